"""Past a limit the refusal names the setting, and comes before the memory is spent."""

import contextlib
import gzip
import json
import select
import socket
import sys

import numpy as np
import psutil
import pytest

from tests.support.processes import wait_for
from tests.support.producers import state_of
from tests.support.service import Service

MIB = 2**20
ROWS = {"X": [[1], [2], [3]], "y": [2, 4, 6]}
LIMITS = {
    "max_body_bytes": 4 * MIB,
    "max_decoded_bytes": 8 * MIB,
    "max_inflight_bytes": 2 * MIB,
    "max_state_bytes": MIB,
    "max_features": 5000,
    "max_targets": 3,
    "max_levels": 4,
    "max_models": 3,
    "max_sketched_cells": 10**7,
}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    directory = tmp_path_factory.mktemp("limited")
    with contextlib.closing(Service(directory, auto_create=False, threads=1, **LIMITS)) as service:
        service.start()
        if sys.platform == "linux":
            process = psutil.Process(service.process.pid)
            cap = process.memory_info().data + 400 * MIB
            process.rlimit(psutil.RLIMIT_DATA, (cap, cap))
        yield service


@pytest.fixture
def limited(running):
    running.http.put("/v1/models/m")
    yield running
    for model in running.http.get("/v1/models").json()["models"]:
        running.http.delete(f"/v1/models/{model['name']}")


def assert_past(answer, setting):
    assert answer.status_code == 413, answer.text
    assert setting in answer.json()["detail"].lower()


def next_status(connection):
    with connection.makefile("rb", buffering=0) as answer:
        status = int(answer.readline().split()[1])
        while answer.readline().strip():
            pass
    return status


@contextlib.contextmanager
def declaring(service, length, expect):
    """A request without its body, once the service has asked for that (100) or refused it."""
    with socket.create_connection(("127.0.0.1", service.settings["port"]), 30) as connection:
        head = f"POST /v1/models/m/rows HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}"
        connection.sendall(f"{head}\r\nExpect: 100-continue\r\n\r\n".encode())
        assert next_status(connection) == expect
        yield connection


def test_a_declared_length_is_refused_before_the_body(limited):
    with declaring(limited, 10**12, expect=413) as connection:
        assert b"MAX_BODY_BYTES" in connection.recv(1000)


def test_a_body_of_undeclared_length(limited):
    chunks = (b" " * MIB for _ in range(5))
    assert_past(limited.http.post("/v1/models/m/rows", content=chunks), "max_body_bytes")


@pytest.mark.parametrize("route", ["POST m/rows", "POST m/merge", "PUT other"])
def test_two_gigabytes_of_gzip(limited, route):
    method, path = route.split()
    bomb = gzip.compress(b"1" * 16 * MIB) * 128
    headers = {"Content-Encoding": "gzip"}
    answer = limited.http.request(method, f"/v1/models/{path}", content=bomb, headers=headers)
    assert_past(answer, "max_decoded_bytes")


@pytest.mark.parametrize(
    ("body", "setting"),
    [
        ({"X": [[1] * 5001], "y": [1]}, "max_features"),
        ({"X": [[1]], "y": [[1, 2, 3, 4]]}, "max_targets"),
        ({"X": [[1] * 2000], "y": [1]}, "max_state_bytes"),
    ],
    ids=["features", "targets", "state"],
)
def test_a_first_batch_that_makes_the_model_too_large(limited, body, setting):
    assert_past(limited.http.post("/v1/models/m/rows", json=body), setting)
    assert limited.http.post("/v1/models/m/rows", json=ROWS).status_code == 200


def test_state_that_is_too_large(limited):
    state = state_of(np.eye(600), np.ones(600))
    assert limited.http.post("/v1/models/m/merge", content=state).status_code == 413


@pytest.mark.parametrize(
    ("settings", "setting"),
    [
        ({"categorical": {"c": list("abcde")}}, "max_levels"),
        ({"features": [f"f{j}" for j in range(2000)]}, "max_state_bytes"),
    ],
    ids=["levels", "state"],
)
def test_settings_that_no_batch_could_fit(limited, settings, setting):
    assert_past(limited.http.put("/v1/models/other", json=settings), setting)


def test_an_answer_that_would_be_too_large(limited):
    limited.http.put("/v1/models/wide", json={"sketch_size": 2})
    assert limited.http.post("/v1/models/wide/rows", json={"X": [[1] * 2000], "y": [1]}).is_success
    alphas = ",".join(map(str, range(1, 200)))
    assert_past(limited.http.get(f"/v1/models/wide/path?alphas={alphas}"), "max_decoded_bytes")


def test_a_small_sparse_body_that_would_be_long_work(limited):
    limited.http.put("/v1/models/wide", json={"sketch_size": 2})
    X = {"data": [], "indices": [], "indptr": [0] * 5001, "shape": [5000, 5000]}
    answer = limited.http.post("/v1/models/wide/rows", json={"X": X, "y": [0] * 5000})
    assert_past(answer, "max_sketched_cells")


def test_the_number_of_models(limited):
    for name in "ab":
        assert limited.http.put(f"/v1/models/{name}").status_code == 201
    assert_past(limited.http.put("/v1/models/c"), "max_models")
    limited.http.delete("/v1/models/a")
    assert limited.http.put("/v1/models/c").status_code == 201


def test_bytes_in_flight(limited):
    body, most = json.dumps(ROWS).ljust(2 * MIB).encode(), 3 * MIB // 2

    def post():
        return limited.http.post("/v1/models/m/rows", content=body).status_code

    with declaring(limited, len(body), 100) as first, declaring(limited, len(body), 100) as second:
        assert post() == 200  # what is only declared holds nothing
        for connection in (first, second):
            connection.sendall(body[:most])
        (refused,), _, _ = select.select([first, second], [], [], 30)
        assert next_status(refused) == 429
        assert post() == 429  # the other connection still holds its bytes
    wait_for(lambda: post() == 200, "the bytes to be released")


def test_an_operator_can_turn_creation_by_ingest_off(limited):
    assert limited.http.post("/v1/models/unknown/rows", json=ROWS).status_code == 404
