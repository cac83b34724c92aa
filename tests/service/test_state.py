"""Export, merge and restore."""

import gzip

import numpy as np
import pytest

from tests.support.producers import assert_fits, noisy_rows, state_of

X, Y = noisy_rows(np.random.default_rng(0), 20, 3)
STATE = state_of(X, Y)


def exported(service, name, table, **options):
    service.http.post(f"/v1/models/{name}/rows", params={"target": "y", **options}, content=table)
    return service.http.get(f"/v1/models/{name}/state").content


def test_a_restore_brings_back_settings_columns_and_how_files_are_read(service, name):
    service.http.put(f"/v1/models/{name}", json={"alpha": 7, "categorical": ["c"]})
    state = exported(service, name, "a;c;y\n1,5;u;2\n2,25;v;3\n4;u;9\n")
    assert service.http.post(f"/v1/models/{name}-b/merge", content=state).status_code == 201
    for model in (name, f"{name}-b"):
        assert service.http.post(
            f"/v1/models/{model}/rows", content="a;c;y\n1,234;v;5\n"
        ).is_success
    rows = [[1.5, 1, 0], [2.25, 0, 1], [4, 1, 0], [1.234, 0, 1]]
    answer = service.http.get(f"/v1/models/{name}-b/coefficients")
    assert_fits(answer, rows, [2, 3, 9, 5])
    assert answer.json()["alpha"] == 7
    assert answer.json()["features"] == service.http.get(f"/v1/models/{name}").json()["features"]


def test_a_merge_counts_once_under_its_key(service, name):
    def merge(state, query=""):
        headers = {"Idempotency-Key": "k"}
        return service.http.post(f"/v1/models/{name}/merge{query}", content=state, headers=headers)

    assert merge(STATE, "?restore=true").json()["rows_accepted"] == 20
    assert merge(STATE, "?restore=true").json()["duplicate"]
    assert merge(gzip.compress(STATE)).json()["duplicate"]
    assert merge(state_of(X[:5], Y[:5])).status_code == 422
    twice = service.http.post(f"/v1/models/{name}/merge?restore=true", content=STATE)
    assert twice.status_code == 409
    assert_fits(service.http.get(f"/v1/models/{name}/coefficients"), X, Y)


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    "state",
    [b"", b"a,b\n1,2\n", STATE[:-1], STATE[:20], STATE + b"x", flipped(STATE, len(STATE) // 2)],
    ids=["empty", "csv", "short", "shorter", "longer", "flipped"],
)
def test_broken_state_creates_nothing(service, name, state):
    assert service.http.post(f"/v1/models/{name}/merge", content=state).status_code == 422
    assert service.http.get(f"/v1/models/{name}").status_code == 404


@pytest.mark.parametrize(
    ("state", "word"),
    [
        (state_of(X[:, :2], Y), "features"),
        (state_of(X, Y, fit_intercept=False), "fit_intercept"),
        (state_of(X, Y, half_life=5), "half_life"),
        (state_of(X, Y, method="rfd", sketch_size=2), "rfd"),
    ],
    ids=["width", "intercept", "half_life", "method"],
)
def test_state_of_another_shape_is_refused_by_name(service, name, state, word):
    service.http.post(f"/v1/models/{name}/merge", content=STATE)
    answer = service.http.post(f"/v1/models/{name}/merge", content=state)
    assert answer.status_code == 409
    assert word in answer.json()["detail"]
    assert_fits(service.http.get(f"/v1/models/{name}/coefficients"), X, Y)


@pytest.mark.parametrize("settled", [True, False])
def test_columns_in_another_order_are_not_mixed_up(service, name, settled):
    state = exported(service, f"{name}-source", "b,a,y\n1,2,3\n")
    service.http.put(f"/v1/models/{name}", json={"features": ["a", "b"]})
    if settled:
        exported(service, name, "a,b,y\n1,2,3\n")
    answer = service.http.post(f"/v1/models/{name}/merge", content=state)
    assert answer.status_code == 409
    assert "'a'" in answer.json()["detail"]


def test_state_without_names_takes_the_declared_ones(service, name):
    service.http.put(f"/v1/models/{name}", json={"features": ["a", "b", "c"], "targets": ["t"]})
    assert service.http.post(f"/v1/models/{name}/merge", content=STATE).status_code == 200
    service.http.post(f"/v1/models/{name}/rows", json=[{"t": 1, "c": 2, "b": 3, "a": 4}])
    answer = service.http.get(f"/v1/models/{name}/coefficients")
    assert_fits(answer, np.vstack([X, [4, 3, 2]]), [*Y, 1])
