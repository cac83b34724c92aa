"""Datasets that grow by appends, and the listings."""

import io
import json
import select
import socket
from base64 import b64decode
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from tests.batch.serving import ENDLESS, SMALL, endless_body, job_when, ok, refused, submit
from tests.batch.tables import READING, csv, design, homes, ridge, upload_in_thirds
from tests.batch.test_stored import SAMPLE


def npz(X, **arrays):
    file = io.BytesIO()
    if sparse.issparse(X):
        np.savez(file, data=X.data, indices=X.indices, indptr=X.indptr, shape=X.shape, **arrays)
    else:
        np.savez(file, X=X, **arrays)
    return file.getvalue()


def create(service, **request):
    return ok(service.http.post("/v1/datasets", **request), 201)["id"]


def append(service, dataset, key=None, **request):
    headers = {"Idempotency-Key": key} if key else {}
    return service.http.post(f"/v1/datasets/{dataset}/rows", headers=headers, **request)


def solved(service, dataset, **options):
    return ok(service.http.post("/v1/solve", params={"dataset": dataset} | options))


def listed(service, kind, limit=1000):
    found, after = [], ""
    while after is not None:
        page = ok(service.http.get(f"/v1/{kind}", params={"limit": limit, "after": after}))
        assert len(page[kind]) <= limit
        found, after = found + page[kind], page["next"]
    ids = [entry["id"] for entry in found]
    assert ids == sorted(set(ids))
    return dict(zip(ids, found, strict=True))


@pytest.mark.parametrize("drop_first", [False, True])
def test_levels_that_arrive_late_give_the_features_of_one_piece(service, drop_first):
    frame = homes()
    answer = solved(service, upload_in_thirds(service, frame, drop_first=drop_first))
    assert answer["features"] == list(design(frame, drop_first))
    assert_allclose(answer["coef"], ridge(frame, drop_first=drop_first).coef_, rtol=1e-6)


def test_parts_may_differ_in_type_sparsity_and_weights(service):
    rng = np.random.default_rng(0)
    X, y, weights = rng.normal(size=(60, 5)), rng.normal(size=(60, 2)), np.ones(60)
    X[:20], weights[40:] = X[:20].astype("f4"), rng.uniform(1, 3, 20)
    dataset = create(service, content=npz(X[:20].astype("f4"), y=y[:20]))
    assert listed(service, "datasets")[dataset]["stored_bytes"] == 20 * (5 * 4 + 2 * 8)
    ok(append(service, dataset, content=npz(X[20:40], y=y[20:40])))
    assert_allclose(solved(service, dataset)["coef"], Ridge().fit(X[:40], y[:40]).coef_, atol=1e-12)
    last = npz(sparse.csr_array(X[40:]), y=y[40:], weights=weights[40:])
    grown = ok(append(service, dataset, content=last))
    assert (grown["n_rows"], grown["rows_accepted"], grown["n_parts"]) == (60, 20, 3)
    assert_allclose(solved(service, dataset)["coef"], Ridge().fit(X, y, weights).coef_, atol=1e-9)


def test_later_parts_are_read_by_the_first_or_refused(service):
    first = "a;b;y\n1,5;2;3\n2,5;-200;1\n4;1;7\n"
    dataset = create(service, params={"target": "y", "na_values": -200}, content=first)
    grown = ok(append(service, dataset, content="y;b;a\n2;1,250;3\n9;-200;1\n"))
    assert (grown["n_rows"], grown["rows_dropped"]) == (3, 2)
    assert ok(append(service, dataset, content="y;b;a\n9;-200;1\n"))["rows_accepted"] == 0
    before = ok(service.http.get(f"/v1/datasets/{dataset}"))
    for bad, cause in [
        ("a;y\n1;2\n", "lacks the dataset's column 'b'"),
        ("a;b;c;y\n1;2;3;4\n", "unknown column 'c'"),
        ("a;b;y\n1;2;3\n1;x;3\n", "'x' is not a number"),
        (npz(np.ones((1, 3)), y=[1]), "the dataset has 2 features"),
    ]:
        assert cause in refused(append(service, dataset, content=bad), 422)
    assert ok(service.http.get(f"/v1/datasets/{dataset}")) == before
    expected = Ridge().fit([[1.5, 2], [4, 1], [3, 1.25]], [3, 7, 2])
    assert_allclose(solved(service, dataset)["coef"], expected.coef_)
    refused(append(service, "absent", json=SMALL), 404, "unknown_dataset")


def test_racing_appends_count_once_per_key(service):
    frame = homes()
    dataset = create(service, params=READING, content=csv(frame[:10]))
    requests = [(f"k{at}", csv(frame[at : at + 20])) for at in range(10, 90, 20)] * 3
    with ThreadPoolExecutor(12) as pool:
        answers = list(
            pool.map(lambda r: ok(append(service, dataset, r[0], content=r[1])), requests)
        )
    assert sum(not answer["duplicate"] for answer in answers) == 4
    assert {answer["rows_accepted"] for answer in answers} == {20}
    refused(append(service, dataset, "k10", content=csv(frame[:20])), 422, "key_reused")
    assert_allclose(solved(service, dataset)["coef"], ridge(frame).coef_, rtol=1e-6)


def test_an_append_renews_all_keys_and_a_delete_leaves_none(service, store):
    dataset = create(service, json=SMALL)

    def keys():
        return list(store.scan_iter(f"ridgestream:dataset:{{{dataset}}}*"))

    def entries():
        index = store.zrange("ridgestream:datasets", 0, -1)
        return [entry for entry in index if entry.startswith((dataset.encode(), b"+"))]

    for key in keys():
        store.expire(key, 50)
    grown = ok(append(service, dataset, "k", json=SMALL))
    refused(append(service, dataset, "k", json=SMALL | {"y": [0, 0, 0]}), 422, "key_reused")
    assert [store.ttl(key) > 80_000 for key in keys()] == [True] * 5
    assert [int(entry.split(b":")[-1]) for entry in entries()] == [grown["stored_bytes"]] == [96]
    ok(service.http.delete(f"/v1/datasets/{dataset}"), 204)
    assert keys() == entries() == []


def test_an_unfinished_upload_cannot_be_used(service, name):
    dataset = create(service, params={"more": True}, json=SMALL)
    assert listed(service, "datasets")[dataset]["complete"] is False
    for route in ("solve", "jobs", f"models/{name}/rows"):
        refused(service.http.post(f"/v1/{route}?dataset={dataset}"), 409, "dataset_incomplete")
    ok(append(service, dataset, json=SMALL))
    assert solved(service, dataset)["n_rows"] == 6


def test_a_job_sees_the_rows_and_levels_of_its_submission(service):
    frame = homes()
    dataset = create(service, params=READING, content=csv(frame[:20]))
    ok(append(service, dataset, content=csv(frame[20:60])))
    blocker = submit(service, params=ENDLESS, **endless_body())
    try:
        job = submit(service, params={"dataset": dataset})
        ok(append(service, dataset, content=csv(frame[60:])))
        for waiting in job, blocker:
            answer = service.http.post(f"/v1/jobs/{waiting}/predict", json={"X": [[1]]})
            refused(answer, 409, "job_unfinished")
    finally:
        ok(service.http.delete(f"/v1/jobs/{blocker}"), 204)
    refused(service.http.post(f"/v1/jobs/{blocker}/predict", json=SMALL), 409, "job_cancelled")
    result = job_when(service, job, "done")["result"]
    assert (result["n_rows"], result["features"]) == (
        60,
        ["area", "town=Oslo", "town=Tromso", "age"],
    )
    assert_allclose(result["coef"], np.delete(ridge(frame[:60]).coef_, 1), rtol=1e-6)


@pytest.mark.parametrize(("kind", "weights"), [("dense", [1, 2, 1, 1]), ("sparse", None)])
def test_a_dataset_of_release_1_takes_appends(service, store, name, kind, weights):
    old = SAMPLE["ids"][kind]
    for key, value in SAMPLE["strings"].items():
        if f"dataset:{{{old}}}" in key:
            store.set(key, b64decode(value))
    key = f"ridgestream:dataset:{{{old}}}"
    store.delete(key)
    store.hset(key, mapping={k: b64decode(v) for k, v in SAMPLE["hashes"][key].items()})
    try:
        grown = ok(append(service, old, json={"X": [[4]], "y": [18]}))
        assert "earlier release" in grown["warnings"][0]
        expected = Ridge().fit([[1], [2], [3], [4]], [2, 4, 6, 18], weights).coef_
        assert_allclose(solved(service, old)["coef"], expected)
        ok(service.http.post(f"/v1/models/{name}/rows?dataset={old}"), 201)
        assert_allclose(ok(service.http.get(f"/v1/models/{name}/coefficients"))["coef"], expected)
    finally:
        ok(service.http.delete(f"/v1/datasets/{old}"), 204)


def test_datasets_and_jobs_are_listed_in_pages(service):
    datasets = [create(service, json=SMALL) for _ in range(3)]
    jobs = [submit(service, params={"dataset": dataset}) for dataset in datasets]
    for job in jobs:
        job_when(service, job, "done")
    found = listed(service, "datasets", 2)
    assert [found[dataset]["stored_bytes"] for dataset in datasets] == [48] * 3
    found = listed(service, "jobs", 2)
    assert [found[job]["dataset"] for job in jobs] == datasets
    assert all(found[job]["stored_bytes"] > 300 for job in jobs)
    ok(service.http.delete(f"/v1/jobs/{jobs[0]}"), 204)
    assert jobs[0] not in listed(service, "jobs")


def test_the_dataset_of_a_client_that_hung_up_can_be_listed_and_deleted(service):
    before, content = listed(service, "datasets").keys(), json.dumps(SMALL).encode()
    head = b"POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
    with socket.create_connection(("127.0.0.1", service.settings["port"])) as caller:
        caller.sendall(head % len(content) + content)
        # A hang-up that comes before the service has taken the body stores nothing.
        select.select([caller], [], [], 60)  # the answer, which holds the id, is never read
    (orphan,) = listed(service, "datasets").keys() - before
    ok(service.http.delete(f"/v1/datasets/{orphan}"), 204)
    assert listed(service, "datasets").keys() == before


def test_an_append_that_is_cut_off_changes_nothing(service):
    dataset = create(service, params={"target": "y"}, content="x,y\n1,2\n")
    head = f"POST /v1/datasets/{dataset}/rows HTTP/1.1\r\nHost: localhost\r\nContent-Length: 12"
    with socket.create_connection(("127.0.0.1", service.settings["port"])) as caller:
        caller.sendall(f"{head}\r\n\r\nx,y\n3,4\n".encode())
    assert ok(append(service, dataset, content="x,y\n5,6\n"))["n_rows"] == 2
