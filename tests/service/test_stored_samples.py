"""Data directories that earlier versions wrote must keep opening, whole.

Each holds a model of every method with a snapshot and a log after it, all made from `rows.npz`;
a model of named columns; one without rows; an idempotency key; a dataset; and a finished job.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from tests.support.producers import assert_fits
from tests.support.redis_server import connect
from tests.support.service import Service

SAMPLES = sorted((Path(__file__).parents[1] / "samples" / "data-dir").iterdir())


@pytest.fixture(scope="module", params=SAMPLES, ids=lambda sample: sample.name)
def sample(request):
    return request.param


@pytest.fixture(scope="module")
def opened(sample, tmp_path_factory):
    directory = tmp_path_factory.mktemp("sample")
    shutil.copytree(sample / "data", directory / "data")
    with closing(Service(directory)) as service:
        yield service.start()


@pytest.fixture
def rows(sample):
    with np.load(sample / "rows.npz") as stored:
        return stored["X"].astype(float), stored["y"].astype(float)


@pytest.fixture
def answers(sample):
    """What the version that wrote the sample answered."""
    return json.loads((sample / "answers.json").read_text())


@pytest.mark.parametrize("method", ["exact", "fd", "rfd", "anchored"])
def test_each_method_answers_as_it_did_and_goes_on_learning(opened, rows, answers, method):
    with connect(opened.redis_url) as redis:
        assert redis.keys(f"*{{{method}}}*:snapshot")
        assert redis.xlen(*redis.keys(f"*{{{method}}}*:log"))
    url, (X, y) = f"/v1/models/{method}", rows
    before = opened.http.get(f"{url}/coefficients").json()
    assert before["coef"] == pytest.approx(answers[method])
    opened.http.post(f"{url}/rows", json={"X": X[:50].tolist(), "y": y[:50].tolist()})
    fit = opened.http.get(f"{url}/coefficients").json()
    exact = Ridge(fit["alpha"]).fit(np.vstack([X, X[:50]]), np.hstack([y, y[:50]])).coef_
    assert fit["n_rows"] == len(y) + 50
    assert np.linalg.norm(fit["coef"] - exact) <= fit["error_bound"] * np.linalg.norm(exact)
    assert fit["error_bound"] < 2 * before["error_bound"]


def test_columns_and_keys_are_remembered(opened):
    def post(table, key):
        headers = {"Idempotency-Key": key}
        return opened.http.post("/v1/models/flats/rows", content=table, headers=headers).json()

    assert post("area;town;price\n54,5;Oslo;210\n80;Rome;305\n", "first")["duplicate"]
    assert not post("price;area;town\n7;1,250;Oslo\n", "second")["duplicate"]
    answer = opened.http.get("/v1/models/flats/coefficients")
    assert_fits(answer, [[54.5, 1, 0], [80, 0, 1], [1.25, 1, 0]], [210, 305, 7])
    assert opened.http.get("/v1/models/empty").json()["half_life"] == 100


def test_the_dataset_and_the_job(opened, rows, answers):
    X, y = rows
    solved = opened.http.post(f"/v1/solve?dataset={answers['dataset']}").json()
    finished = opened.http.get(f"/v1/jobs/{answers['job']}").json()["result"]
    for result in (solved, finished):
        assert result["coef"] == pytest.approx(Ridge().fit(X[:30], y[:30]).coef_)
