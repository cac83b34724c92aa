"""Each route, through the client."""

import asyncio
import inspect
import re

import dask.dataframe
import httpx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import ridgestream
from ridgestream import (
    AsyncClient,
    Client,
    ConflictError,
    InvalidInputError,
    JobError,
    NotFoundError,
    RidgestreamError,
)
from sketchcore import StreamingRidge
from tests.client.rows import NAMES, assert_fit, make_rows

X, y = make_rows()


def test_the_export_list():
    expected = """AccessError AsyncClient AsyncWriter Client Coefficients Columns ConflictError
        Dataset Effects Explanation Group History InvalidInputError Job JobError Model ModelEntry
        NotFoundError Outliers PartialWriteError Predictions Probabilities Quantiles Receipt
        RidgePath RidgestreamError Solution UnavailableError Writer"""
    assert ridgestream.__all__ == expected.split()
    for name in ridgestream.__all__:
        exported = getattr(ridgestream, name)
        assert exported.__name__ == name
        assert issubclass(exported, RidgestreamError) == name.endswith("Error")


def test_both_clients_have_the_same_methods():
    def methods(kind, closing):
        names = {name for name in dir(kind) if not name.startswith("_")} - {closing}
        return {name: inspect.signature(getattr(kind, name)).parameters for name in names}

    assert methods(Client, "close") == methods(AsyncClient, "aclose")


def test_no_route_is_without_a_method(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    routes = {re.sub(r"/v1/|/\{\w+\}", "", path) for path in paths if path.startswith("/v1/")}
    of_a_model = ("rows", "coefficients", "path", "predict", "state", "merge", "history", "groups")
    of_a_model += ("effects", "outliers")
    covered = {"models", "columns", "solve", "datasets", "datasets/rows", "jobs", "jobs/predict"}
    assert routes == covered | {f"models/{route}" for route in of_a_model}


def test_a_models_life(client, name, monkeypatch):
    monkeypatch.setattr("ridgestream.client.calls.models._PAGE", 2)
    names = [f"{name}-{number}" for number in range(3)]
    for each in names:
        created = client.create(each, alpha=np.float64(5), features=pd.Index(NAMES), targets="p")
    assert (created.alpha, created.features, created.targets) == (5, NAMES, ["p"])
    assert [entry.name for entry in client.models() if entry.name in names] == names
    with pytest.raises(ConflictError, match="exists with alpha"):
        client.create(names[0], alpha=6)
    with pytest.raises(InvalidInputError, match="finite"):
        client.create(name, half_life=float("nan"))
    client.delete(names[0])
    with pytest.raises(NotFoundError) as refused:
        client.model(names[0])
    assert refused.value.status == 404
    assert refused.value.request_id


@pytest.mark.parametrize("bad", ["", "..", "{}/state", "{}?x=1", "{}#", "{} "])
def test_a_name_never_leads_to_another_model_or_route(client, name, bad):
    client.create(name)
    with pytest.raises(InvalidInputError):
        client.delete(bad.format(name))
    assert client.model(name).name == name


def test_alpha_path_and_standardize(client, name):
    client.add_rows(name, X, y)
    assert_fit(client.coefficients(name, 30), X, y, alpha=30)
    scaled = Ridge(alpha=30).fit(X / X.std(axis=0), y)
    assert_allclose(client.coefficients(name, 30, standardize=True).coef, scaled.coef_ / X.std(0))
    path = client.path(name, np.array([1e-3, 1e20]), top=1)
    assert (path.best_alpha, path.features) == (1e-3, ["x1"])
    chosen = client.coefficients(name, "auto")
    assert_allclose(client.predict(name, X, "auto"), X @ chosen.coef + chosen.intercept)


def test_columns(client):
    found = client.columns([{"a": 1, "note": "text"}])
    assert [(c.name, c.kind) for c in found.columns] == [("a", "number"), ("note", "text")]


def test_an_answer_may_have_new_fields(client, name, wire):
    answer = {"rows_accepted": 1, "rows_dropped": 0, "duplicate": False, "warnings": [], "new": 7}
    wire.plan = [httpx.Response(200, json=answer)]
    assert client.add_rows(name, X[:1], y[:1]).new == 7


def test_state_goes_both_ways(client, name):
    client.merge(name, StreamingRidge().fit(X[:50], y[:50]))
    client.add_rows(f"{name}-2", X[50:], y[50:])
    state = client.export(f"{name}-2")
    assert [client.merge(name, state, key="k").duplicate for _ in range(2)] == [False, True]
    with pytest.raises(ConflictError, match="already has rows"):
        client.merge(name, state, restore=True)
    assert_fit(client.coefficients(name), X, y)
    assert_allclose(StreamingRidge.from_bytes(client.export(name)).coef_, Ridge().fit(X, y).coef_)


def test_dask_is_merged_once_with_the_models_settings(client, name, wire):
    client.create(name, half_life=50)
    frame = dask.dataframe.from_pandas(pd.DataFrame(X, columns=NAMES).assign(p=y), npartitions=3)
    wire.plan = ["lose"]
    assert client.merge_dask(name, frame, "p", scheduler="sync").rows_accepted == 200
    fit = client.coefficients(name)
    assert_fit(fit, X, y, 0.5 ** (np.arange(200)[::-1] / 50))
    assert fit.features == NAMES


def test_solves_datasets_and_jobs(client, wire):
    assert_fit(client.solve(X, y, alpha=3, solver="pcg", tol=1e-10), X, y, alpha=3)
    dataset = client.create_dataset(pd.DataFrame(X, columns=NAMES).assign(p=y), target="p")
    assert client.dataset(dataset.id).features == NAMES
    assert [step.alpha for step in client.solve(dataset=dataset, alphas=[1, 2]).path] == [1, 2]
    job = client.submit(dataset=dataset, alpha=5)
    assert_fit(client.wait(job), X, y, alpha=5)
    assert client.job(job.id).status == "done"
    client.delete_job(job)
    client.delete_dataset(dataset)
    with pytest.raises(NotFoundError):
        client.solve(dataset=dataset)
    with pytest.raises(InvalidInputError, match="either rows or a dataset"):
        client.solve(X, y, dataset=dataset)


@pytest.mark.parametrize(
    ("status", "error", "message"),
    [
        ("failed", {"status": 413, "detail": "Too slow."}, "Too slow."),
        ("cancelled", None, "was cancelled"),
        ("running", None, "is still running"),
    ],
)
def test_waiting_for_a_job_without_a_result(status, error, message):
    job = {"id": "j", "status": status, "attempts": 1, "progress": None, "result": None}
    transport = httpx.MockTransport(lambda _: httpx.Response(200, json=job | {"error": error}))
    with Client(transport=transport) as client, pytest.raises(JobError, match=message):
        client.wait("j", timeout=0.01)


def test_the_async_client(name, wire):
    async def produce():
        async with AsyncClient(batch_bytes=1000) as client:
            with pytest.raises(NotFoundError):
                await client.coefficients(name)
            await asyncio.gather(*(client.add_rows(name, X[i::4], y[i::4]) for i in range(4)))
            return await client.coefficients(name)

    wire.plan = ["lose", "refuse", "lose"]
    assert_fit(asyncio.run(produce()), X, y)
