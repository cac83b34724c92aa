"""Solves, datasets and jobs over HTTP, when nothing goes wrong but the request."""

import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from sketchcore.batch import solve
from tests.batch.problems import error, make
from tests.batch.serving import (
    ENDLESS,
    SMALL,
    body,
    endless_body,
    job_when,
    ok,
    refused,
    submit,
    under_way,
)

CSV = b"size,kind,price\n1,a,2\n2,b,5\n3,a,6\n4,b,\n5,b,11\n"


def test_a_table_is_read_with_its_options_and_solved_along_a_path(service):
    query = "target=price&categorical=kind&alphas=10,1&alphas=0.1"
    headers = {"Content-Encoding": "gzip"}
    answer = ok(
        service.http.post(f"/v1/solve?{query}", content=gzip.compress(CSV), headers=headers)
    )
    assert (answer["n_rows"], answer["rows_dropped"], answer["targets"]) == (4, 1, ["price"])
    assert answer["features"][0] == "size"
    X, y = [[1, 1, 0], [2, 0, 1], [3, 1, 0], [5, 0, 1]], [2, 5, 6, 11]
    for step, alpha in zip(answer["path"], (10, 1, 0.1), strict=True):
        np.testing.assert_allclose(step["coef"], solve(X, y, alpha).coef)


@pytest.mark.parametrize("route", ["solve", "jobs"])
@pytest.mark.parametrize(
    ("query", "rows", "status", "words"),
    [
        ("solver=direct&embedding=srht", SMALL, 422, "direct cannot use embedding"),
        ("solver=chen", SMALL, 422, "chen is for wide data"),
        ("solvr=ihs", SMALL, 422, "Did you mean solver?"),
        ("alpha=nan", SMALL, 422, "alpha cannot be"),
        ("alphas=1,-1", SMALL, 422, "alphas cannot be"),
        ("", {"X": [[1], [2]], "y": [1]}, 422, "2 rows"),
        ("", None, 422, "There are no rows"),
        ("dataset=abc", None, 404, "no dataset abc"),
        ("dataset=a}b", None, 422, "dataset cannot be"),
        ("dataset=abc", SMALL, 422, "Both a dataset and a body"),
        ("dataset=abc&target=y", None, 422, "target cannot be used with a dataset"),
    ],
)
def test_a_bad_request_is_refused_at_once(service, route, query, rows, status, words):
    assert words in refused(service.http.post(f"/v1/{route}?{query}", json=rows), status)


@pytest.mark.parametrize(("kind", "shape"), [("weighted", (30_000, 40)), ("sparse", (701, 23))])
def test_a_dataset_is_uploaded_once_and_solved_often(service, store, kind, shape):
    case = make(kind, *shape)
    response = service.http.post("/v1/datasets", **body(case))
    dataset = ok(response, 201)
    assert ok(service.http.get(response.headers["location"])) == dataset
    assert (dataset["n_rows"], dataset["n_features"]) == shape
    assert (dataset["sparse"], dataset["weighted"]) == (kind == "sparse", True)
    life = datetime.fromisoformat(dataset["expires_at"]) - datetime.now(UTC)
    assert timedelta(hours=23) < life < timedelta(hours=25)
    keys = store.keys(f"*{dataset['id']}*")
    assert all(store.ttl(key) > 23 * 3600 for key in keys)
    assert max(store.memory_usage(key) for key in keys) < 6 * 2**20

    for case.alpha in (1.0, 500.0):
        query = {"dataset": dataset["id"], "alpha": case.alpha}
        answer = ok(service.http.post("/v1/solve", params=query))
        assert error(answer["coef"], case.exact()[0]) < 1e-9
    job = job_when(service, submit(service, params=query), "done")
    assert job["result"]["coef"] == answer["coef"]

    ok(service.http.delete(f"/v1/datasets/{dataset['id']}"), 204)
    assert store.keys(f"*{dataset['id']}*") == []
    for method in ("GET", "DELETE"):
        refused(service.http.request(method, f"/v1/datasets/{dataset['id']}"), 404)


def test_a_job_keeps_its_result_and_not_its_rows(service, store):
    before = set(store.keys("ridgestream:dataset:*"))
    job_id = submit(service, json=SMALL, params={"alpha": 0})
    job = job_when(service, job_id, "done")
    assert (job["attempts"], job["error"]) == (1, None)
    assert job["result"]["coef"] == pytest.approx([2])
    assert all(store.ttl(key) > 0 for key in store.keys(f"*{job_id}*"))
    ok(service.http.delete(f"/v1/jobs/{job_id}"), 204)
    refused(service.http.get(f"/v1/jobs/{job_id}"), 404)
    assert store.keys(f"*{job_id}*") == []
    assert set(store.keys("ridgestream:dataset:*")) == before


def test_a_job_fails_with_what_a_solve_would_have_answered(service):
    rows = SMALL | {"weights": [0, 0, 0]}
    job = job_when(service, submit(service, json=rows), "failed")
    detail = refused(service.http.post("/v1/solve", json=rows), 422)
    code = {"code": "invalid_input", "type": "urn:ridgestream:problem:invalid_input"}
    assert (job["error"], job["result"]) == ({"status": 422, "detail": detail, **code}, None)


def test_jobs_report_progress_wait_their_turn_and_can_be_cancelled(service):
    dataset = ok(service.http.post("/v1/datasets", json=SMALL), 201)["id"]
    running = submit(service, params=ENDLESS, **endless_body())
    try:
        first = job_when(service, running, under_way)["progress"]["iterations"]
        job_when(service, running, lambda job: job["progress"]["iterations"] > first)
        cancelled, orphaned = (submit(service, params={"dataset": dataset}) for _ in range(2))
        last = submit(service, json=SMALL)
        assert ok(service.http.get(f"/v1/jobs/{last}"))["status"] == "queued"
        ok(service.http.post("/v1/solve", json=SMALL))
        ok(service.http.delete(f"/v1/jobs/{cancelled}"), 204)
        ok(service.http.delete(f"/v1/datasets/{dataset}"), 204)
    finally:
        ok(service.http.delete(f"/v1/jobs/{running}"), 204)
    job_when(service, last, "done")
    assert job_when(service, running, "cancelled")["result"] is None
    assert job_when(service, cancelled, "cancelled")["attempts"] == 0
    assert f"no dataset {dataset}" in job_when(service, orphaned, "failed")["error"]["detail"]


@pytest.mark.parametrize(("route", "statuses"), [("datasets", (201, 200)), ("jobs", (202, 202))])
def test_a_retry_with_the_same_key_makes_nothing_new(service, name, route, statuses):
    def post(rows):
        return service.http.post(f"/v1/{route}", json=rows, headers={"Idempotency-Key": name})

    first, second = (ok(post(SMALL), status) for status in statuses)
    assert first["id"] == second["id"]
    assert "Idempotency-Key" in refused(post(SMALL | {"y": [1, 1, 2]}), 422)
    if route == "jobs":
        job_when(service, first["id"], "done")
        assert ok(post(SMALL), 202)["attempts"] == 1
    ok(service.http.delete(f"/v1/{route}/{first['id']}"), 204)


def test_corrupt_records_are_named_and_can_be_deleted(service, store):
    dataset = ok(service.http.post("/v1/datasets", json=SMALL), 201)["id"]
    job = submit(service, params={"dataset": dataset})
    job_when(service, job, "done")

    store.setrange(store.keys(f"*{dataset}*:1")[0], 10, b"!")
    detail = refused(service.http.post("/v1/solve", params={"dataset": dataset}), 409)
    assert f"dataset {dataset} is corrupt" in detail
    store.hset(f"ridgestream:dataset:{{{dataset}}}", "record", b"nonsense")
    store.hset(f"ridgestream:{{jobs}}:job:{job}", "request", b"nonsense")
    for path in (f"/v1/datasets/{dataset}", f"/v1/jobs/{job}"):
        assert "is corrupt" in refused(service.http.get(path), 409)
        ok(service.http.delete(path), 204)
        refused(service.http.get(path), 404)


@pytest.mark.parametrize("route", ["solve", "jobs", "datasets"])
def test_options_that_only_a_model_can_honour_are_refused_by_name(service, route):
    url = f"/v1/{route}?target=price&categorical=kind"
    for option in (
        "schema=open",
        "text=a",
        "exact_levels=a",
        "date_format=dmy",
        "time=",
        "group=a",
    ):
        answer = service.http.post(f"{url}&{option}", content=CSV)
        assert answer.status_code == 422
        assert f"cannot use {option.partition('=')[0]}" in answer.json()["detail"]
    ok(service.http.post("/v1/solve?target=price&schema=fixed", content=CSV))
