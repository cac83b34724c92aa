"""Predictions from a job, and models that learn a dataset."""

import asyncio
from base64 import b64decode
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge

from app.batch import dataset_blocks, dataset_format
from sketchcore.rows import Rows
from tests.batch.serving import SMALL, job_when, ok, refused, submit
from tests.batch.tables import READING, csv, design, homes, ridge, upload_in_thirds
from tests.batch.test_dataset_parts import append, create, npz
from tests.batch.test_stored import SAMPLE

FRAME = homes()


@pytest.fixture(scope="module")
def dataset(service):
    return upload_in_thirds(service, FRAME)


def predict(service, job, **request):
    return service.http.post(f"/v1/jobs/{job}/predict", **request)


def learn(service, name, dataset, key=None, **options):
    headers = {"Idempotency-Key": key} if key else {}
    params = options | {"dataset": dataset}
    return service.http.post(f"/v1/models/{name}/rows", params=params, headers=headers)


def fit(service, name):
    answer = ok(service.http.get(f"/v1/models/{name}/coefficients?alpha=1&standardize=false"))
    return dict(zip(map(str.lower, answer["features"]), np.transpose(answer["coef"]), strict=True))


def assert_fit_of(service, name, frame):
    expected = ridge(frame)
    coef = dict(zip(map(str.lower, expected.feature_names_in_), expected.coef_, strict=True))
    assert fit(service, name) == pytest.approx(coef, rel=1e-6)


def test_a_job_predicts_by_its_columns_after_the_dataset_has_gone(service):
    dataset = upload_in_thirds(service, FRAME)
    job = submit(service, params={"dataset": dataset, "alphas": "1e4,0.01,50", "delete_dataset": 1})
    result = job_when(service, job, "done")["result"]
    assert result["best_alpha"] == 0.01 != result["alpha"]
    service.http.delete(f"/v1/datasets/{dataset}")
    new = homes(6, seed=1)
    for alpha, params in (0.01, {}), (50, {"alpha": 50}):
        answer = ok(predict(service, job, params=params, content=csv(new[["age", "town", "area"]])))
        assert answer["alpha"] == alpha
        assert_allclose(answer["predictions"], ridge(FRAME, alpha).predict(design(new)), rtol=1e-6)
    odd = [{"area": 50, "town": "Bodo", "age": 3}, {"area": None, "town": "Oslo", "age": 3}]
    answer = ok(predict(service, job, json=odd))
    assert answer["predictions"][1] is None
    assert "levels that the job does not know" in " ".join(answer["warnings"])
    assert "only at 10000, 0.01, 50" in refused(
        predict(service, job, params={"alpha": 2}, json=odd), 422
    )
    assert "lacks the job's" in refused(predict(service, job, content="area,age\n1,2\n"), 422)


def test_a_job_predicts_several_targets_and_powers(service):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(6, 20)), rng.normal(size=(6, 2))
    job = submit(service, params={"solver": "chen", "degree": 2, "seed": 0}, content=npz(X, y=y))
    result = job_when(service, job, "done")["result"]
    expected = np.hstack([X, X**2]) @ np.transpose(result["coef"]) + result["intercept"]
    for rows in X, sparse.csr_array(X):
        assert_allclose(ok(predict(service, job, content=npz(rows)))["predictions"], expected)


def test_a_job_that_cannot_predict_says_why(service, store):
    failed = submit(service, json=SMALL | {"weights": [0, 0, 0]})
    job_when(service, failed, "failed")
    assert "Every weight is 0" in refused(predict(service, failed, json=SMALL), 409, "job_failed")
    refused(predict(service, "absent", json=SMALL), 404, "unknown_job")
    old = SAMPLE["ids"]["done"]
    for key, value in SAMPLE["strings"].items():
        if old in key:
            store.set(key, b64decode(value))
    key = f"ridgestream:{{jobs}}:job:{old}"
    store.hset(key, mapping={k: b64decode(v) for k, v in SAMPLE["hashes"][key].items()})
    refused(predict(service, old, json=SMALL), 409, "job_too_old")


@pytest.mark.parametrize(
    "settings",
    [None, {"schema": "open"}, {"targets": ["price"]}, {"features": ["age", "town", "area"]}],
)
def test_a_stream_goes_on_from_a_dataset(service, dataset, name, settings):
    if settings:
        ok(service.http.put(f"/v1/models/{name}", json=settings), 201)
    assert ok(learn(service, name, dataset, "k"), 200 if settings else 201)["rows_accepted"] == 90
    assert ok(learn(service, name, dataset, "k"))["duplicate"]
    assert_fit_of(service, name, FRAME)
    more = homes(30, seed=1)
    ok(service.http.post(f"/v1/models/{name}/rows", content=csv(more)))
    assert_fit_of(service, name, pd.concat([FRAME, more]))


def test_an_existing_model_matches_columns_and_levels_by_name(service, dataset, name):
    before = homes(30, seed=1)
    content = csv(before[["w", "age", "price", "town", "area", "id"]])
    ok(service.http.post(f"/v1/models/{name}/rows", params=READING, content=content), 201)
    ok(learn(service, name, dataset, "k"))
    assert_fit_of(service, name, pd.concat([before, FRAME]))
    other = create(service, params=READING, content=content)
    refused(learn(service, name, other, "k"), 422, "key_reused")


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_named_matrices_are_matched_by_name(service, name, form):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(20, 3)), rng.normal(size=(20, 2))
    first = {"params": {"features": "a,b,c", "target": "u,v"}, "content": npz(X[:8], y=y[:8])}
    ok(service.http.post(f"/v1/models/{name}/rows", **first), 201)
    content = npz(form(X[8:, ::-1]), y=y[8:, ::-1])
    for features, target in ("c,b,z", "v,u"), ("c,b,a", "v,z"):
        wrong = create(service, params={"features": features, "target": target}, content=content)
        assert "'z'" in refused(learn(service, name, wrong), 422)
    right = create(service, params={"features": "c,b,a", "target": "v,u"}, content=content)
    ok(learn(service, name, right))
    assert_allclose(list(fit(service, name).values()), Ridge().fit(X, y).coef_.T)


def test_what_a_model_cannot_learn_is_refused_whole(service, dataset, name):
    assert "periods or groups" in refused(learn(service, name, dataset, period="1d"), 422)
    assert "cannot be used with a dataset" in refused(
        learn(service, name, dataset, decimal=","), 422
    )
    both = service.http.post(f"/v1/models/{name}/rows?dataset={dataset}", json=SMALL)
    assert "Both" in refused(both, 422)
    refused(learn(service, name, "absent"), 404, "unknown_dataset")
    refused(service.http.get(f"/v1/models/{name}"), 404)
    ok(service.http.post(f"/v1/models/{name}/rows?target=price", content="area,price\n1,2\n"), 201)
    assert "unknown columns 'town', 'age'" in refused(learn(service, name, dataset), 422)
    assert ok(learn(service, name, dataset, ignore="town,age"))["rows_accepted"] == 90
    assert ok(service.http.get(f"/v1/models/{name}"))["n_rows"] == 91


def test_a_dataset_of_several_blocks_is_one_entry(service, name):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((45_000, 60), "f4")
    y = X @ rng.normal(size=60) + rng.normal(size=len(X))
    dataset = create(service, content=npz(X[:40_000], y=y[:40_000]))
    ok(append(service, dataset, content=npz(X[40_000:], y=y[40_000:])))
    assert ok(learn(service, name, dataset), 201)["rows_accepted"] == len(X)
    assert_allclose(list(fit(service, name).values()), Ridge().fit(X.astype(float), y).coef_)
    ok(service.http.delete(f"/v1/datasets/{dataset}"), 204)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_blocks_cross_chunks_and_stay_small(monkeypatch, is_sparse):
    for module in dataset_blocks, dataset_format:
        monkeypatch.setattr(module, "CHUNK_BYTES", 64)
    monkeypatch.setattr(dataset_blocks, "_BLOCK_CELLS", 50)
    rng = np.random.default_rng(0)
    X = rng.integers(1, 9, (101, 7)) * (rng.random((101, 7)) < 0.4) * 1.0
    rows = Rows(sparse.csr_array(X) if is_sparse else X, rng.random((101, 2)), rng.random(101))
    shape = {"n_rows": 101, "width": 7, "n_targets": 2, "weighted": True, "is_float32": True}
    part = dataset_format.Part(**shape, nonzeros=rows.X.nnz if is_sparse else None)
    chunks = list(dataset_format.pack(rows, part))

    async def chunk(_, key):
        return key

    async def read():
        stored = SimpleNamespace(contents=SimpleNamespace(parts=[part]), keys_of=lambda _: chunks)
        found = dataset_blocks.blocks(SimpleNamespace(chunk=chunk), stored)
        return [dataset_format.join(pieces) async for pieces in found]

    blocks = asyncio.run(read())
    assert max(block.X.size for block in blocks) <= 75
    whole = dataset_format.join(blocks)
    assert_array_equal(whole.X.toarray() if is_sparse else whole.X, X)
    assert_array_equal(np.c_[whole.y, whole.weights], np.c_[rows.y, rows.weights])


@pytest.mark.parametrize(
    "settings", [{}, {"schema": "open"}, {"targets": ["p"]}, {"features": ["a", "b"]}]
)
def test_a_file_without_a_header_keeps_the_places_of_its_columns(service, name, settings):
    rng = np.random.default_rng(0)
    a, _, y, b, w = cells = rng.uniform(1, 2, (5, 30)).round(3)
    content = "\n".join(";".join(map(str, row)) for row in cells.T).replace(".", ",")
    dataset = create(
        service, params={"target": 2, "ignore": 1, "weight": 4, "decimal": ","}, content=content
    )
    ok(service.http.put(f"/v1/models/{name}", json=settings), 201)
    ok(learn(service, name, dataset))
    ok(service.http.post(f"/v1/models/{name}/rows", content=content))
    assert_allclose(list(fit(service, name).values()), Ridge().fit(np.c_[a, b], y, 2 * w).coef_)
