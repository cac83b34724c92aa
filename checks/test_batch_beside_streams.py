"""Batch work harms no stream: not through Redis, memory, bytes in flight, processors or a stop."""

import contextlib
import hashlib
import io
import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import psutil
import pytest

from tests.batch.serving import (
    ENDLESS,
    SMALL,
    children,
    endless_body,
    job_when,
    ok,
    refused,
    submit,
    under_way,
    warm_child,
)
from tests.support.processes import wait_for

MB, MIB = 10**6, 2**20


def npz(n_rows, n_features, n_targets=1):
    random, file = np.random.default_rng(0), io.BytesIO()
    X, y = random.normal(size=(n_rows, n_features)), random.normal(size=(n_rows, n_targets))
    np.savez(file, X=X, y=y)
    return {"content": file.getvalue(), "headers": {"Content-Type": "application/x-npz"}}


def alphas(count):
    return {"alphas": ",".join(str(alpha + 1) for alpha in range(count))}


def upload(service, *shape):
    return ok(service.http.post("/v1/datasets", **npz(*shape)), 201)["id"]


def stream(service, **request):
    """Send rows to a model, and check that they are taken."""
    response = service.http.post("/v1/models/stream/rows", **(request or {"json": SMALL}))
    assert response.is_success, response.text


def wait_for_jobs(redis):
    wait_for(lambda: not redis.client.exists("ridgestream:{jobs}:queue"), "the jobs to end", 300)


def resident(process):
    return process.memory_info().rss


@contextlib.contextmanager
def unread(service, method, path):
    """A request whose answer has begun and is then not read. Yields its status."""
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        connection.settimeout(120)
        connection.connect(("127.0.0.1", service.settings["port"]))
        connection.sendall(f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        yield int(connection.recv(12)[9:])


@pytest.mark.parametrize(
    ("settings", "maxmemory", "refusal", "most"),
    [
        ({"max_dataset_bytes": 20 * MB}, 200 * MB, (413, "too_many_jobs"), 35 * MB),
        ({}, 100 * MB, (507, "store_full"), 80 * MB),
    ],
    ids=["at the limit", "on a Redis far smaller than the default limit"],
)
def test_results_leave_room_for_streams(
    start_service, start_redis, settings, maxmemory, refusal, most
):
    redis = start_redis(f"maxmemory {maxmemory}")
    service = start_service(redis_url=redis.url, **settings)
    dataset = {"dataset": upload(service, 50, 5000)}
    counts = [100] * 20 + [50, 25, 12, 6, 3, 2, 1, 1, 1, 1, 1, 1]
    answers = [service.http.post("/v1/jobs", params=dataset | alphas(n)) for n in counts]
    wait_for_jobs(redis)
    stream(service)
    assert redis.client.info("memory")["used_memory"] < most

    assert "Delete" in refused(answers[19], *refusal)
    for job in (answer.json()["id"] for answer in answers if answer.is_success):
        job_when(service, job, "done")  # what is accepted has its room
        ok(service.http.delete(f"/v1/jobs/{job}"), 204)
    job = job_when(service, submit(service, params=dataset | alphas(100)), "done")
    assert len(job["result"]["path"]) == 100


def test_datasets_leave_room_for_streams(start_service, start_redis):
    redis = start_redis(f"maxmemory {40 * MB}")
    service, rows = start_service(redis_url=redis.url), npz(1000, 250)
    answers = [service.http.post("/v1/datasets", **rows) for _ in range(20)]
    assert answers[8].status_code == 201
    assert "free for models" in refused(answers[-1], 507, "store_full")
    stream(service, **npz(2000, 500))


def test_a_large_result_costs_little_memory_and_none_for_long(start_service, start_redis):
    redis = start_redis(f"maxmemory {300 * MB}")
    service = start_service(redis_url=redis.url, cache_bytes=64 * MIB, max_inflight_bytes=64 * MIB)
    worker = psutil.Process(service.process.pid)
    stream(service)
    at_start = resident(worker)
    job = submit(service, params=alphas(100), **npz(20, 2500, 10))
    wait_for_jobs(redis)

    def read():
        digest = hashlib.sha256()
        with service.http.stream("GET", f"/v1/jobs/{job}") as response:
            for piece in response.iter_raw():
                digest.update(piece)
        return response.status_code, response.num_bytes_downloaded, digest.digest()

    peak = before = resident(worker)
    with ThreadPoolExecutor(16) as pool:
        readers = [pool.submit(read) for _ in range(16)]
        while wait(readers, timeout=0.02).not_done:
            peak = max(peak, resident(worker))
            stream(service)
    ((status, size, _),) = {reader.result() for reader in readers}
    assert (status, size > 50 * MB) == (200, True)
    assert peak < before + 64 * MIB
    assert resident(worker) < at_start + 64 * MIB

    with contextlib.ExitStack() as stack:
        for _ in range(16):
            assert stack.enter_context(unread(service, "GET", f"/v1/jobs/{job}")) == 200
        stream(service)
        assert resident(worker) < at_start + 64 * MIB
    assert len(job_when(service, job, "done")["result"]["path"]) == 100
    assert [event for event in service.events if "exception" in event] == []


def test_an_idle_child_gives_back_what_a_large_result_took(start_service):
    service = start_service()
    small = resident(warm_child(service))
    X = {"data": [1, 2, 3], "indices": [0, 1, 2], "indptr": [0, 1, 2, 3], "shape": [3, 500_000]}
    job_when(service, submit(service, params=alphas(9), json=SMALL | {"X": X}), "done")

    def are_small():
        return all(resident(child) < small + 64 * MIB for child in children(service))

    wait_for(are_small, "the memory to be given back", 5, ignoring=psutil.NoSuchProcess)


def test_unread_answers_and_batch_bodies_leave_streams_their_share(start_service):
    service = start_service(max_inflight_bytes=16 * MIB)
    ok(service.http.put("/v1/models/wide", json={"method": "exact"}), 201)
    ok(service.http.post("/v1/models/wide/rows", **npz(2000, 1800)))
    solve = f"/v1/solve?dataset={upload(service, 20, 5000)}&alphas={alphas(100)['alphas']}"
    for method, path in ("POST", solve), ("GET", "/v1/models/wide/state"):
        with unread(service, method, path) as status:
            assert status == 200
            refused(service.http.request(method, path), 429, "busy")
            stream(service)
        wait_for(lambda: service.http.request(method, path).is_success, "room")  # noqa: B023

    head = f"POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Length: {40 * MIB}\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.settings["port"])) as connection:
        connection.sendall(head.encode() + bytes(39 * MIB))
        refused(service.http.post("/v1/solve", json=SMALL), 429, "busy")
        stream(service)


def signal_all(service, number):
    """As systemd does. The solvers get it a moment earlier, which is the worse order."""
    solvers = children(service)
    others = {*service.descendants(), psutil.Process(service.process.pid)} - {*solvers}
    for group in solvers, others:
        for process in group:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)
        time.sleep(0.5)
    return service.process.wait(60)


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGTERM, 2)]
)
def test_a_signal_to_every_process_queues_the_job_again(start_service, number, workers):
    service = start_service(workers=workers, drain_seconds=10)  # the embedded store gets it too
    job = submit(service, params=ENDLESS, **endless_body())
    job_when(service, job, under_way)
    assert signal_all(service, number) == 0

    service.settings |= {"max_running_jobs": 0, "workers": 1}
    found = ok(service.start().http.get(f"/v1/jobs/{job}"))
    assert (found["status"], found["attempts"], found["error"]) == ("queued", 0, None)


def test_a_solve_that_a_stop_cuts_off_can_be_tried_again(start_service):
    service = start_service(drain_seconds=1)
    child = warm_child(service)
    idle = child.cpu_times().user
    with ThreadPoolExecutor() as pool:
        solving = pool.submit(service.http.post, "/v1/solve", params=ENDLESS, **endless_body())
        wait_for(lambda: child.cpu_times().user > idle + 0.05, "the solve to start")
        assert signal_all(service, signal.SIGTERM) == 0
    assert "DRAIN_SECONDS" in refused(solving.result(), 503, "unavailable")
    assert solving.result().headers["retry-after"]


def test_a_child_outlives_the_signal_from_its_start_and_yields_in_every_thread(
    start_service, monkeypatch
):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    service = start_service()
    (child,) = wait_for(lambda: children(service), "a child, which still imports numpy")
    child.terminate()
    assert warm_child(service) == child
    assert os.getsid(child.pid) == os.getsid(service.process.pid)
    tasks = [thread.id for thread in child.threads()] if sys.platform == "linux" else [child.pid]
    ours = os.getpriority(os.PRIO_PROCESS, service.process.pid)
    assert {os.getpriority(os.PRIO_PROCESS, task) for task in tasks} == {min(ours + 5, 19)}
