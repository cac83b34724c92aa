"""`target_range` drops and counts rows on every way in, and leaves the fit of the others."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from sklearn.linear_model import Ridge

import sketchcore.dask
from sketchcore import InputError, StreamingRidge, TableRidge
from sketchcore.options import ModelOptions

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(40, 2))
Y = 5 + X @ [1, -0.5]
Y[[0, 7, 8, 20, 39]] = -3, 0, 10, 600, 10.5
KEPT = (Y >= 0) & (Y <= 10)
ROWS = [{"a": a, "b": b, "y": y} for (a, b), y in zip(X.tolist(), Y.tolist(), strict=True)]
EXPECTED = Ridge(2).fit(X[KEPT], np.log1p(Y[KEPT])).coef_
SETTINGS = {"alpha": 2, "standardize": False, "log_target": True, "target_range": [0, 10]}

each_estimator = pytest.mark.parametrize("kind", [StreamingRidge, TableRidge])


@pytest.mark.parametrize(
    ("given", "expected"),
    [("0,120", "0,120"), (" ,1.5", ",1.5"), ([-1, None], "-1,"), ((-np.inf, np.inf), None)],
)
def test_it_is_a_pair_or_text_with_open_ends(given, expected):
    options = ModelOptions(target_range=given)
    assert (options.model_dump()["target_range"], options.schema_) == (expected, None)


@pytest.mark.parametrize("given", ["5", "1,2,3", "a,b", [2, 1], [np.nan, 1], [True, 2], 5, {0, 1}])
def test_anything_else_is_refused(given):
    with pytest.raises(ValidationError, match="low"):
        ModelOptions(target_range=given)


def row_by_row(model):
    for at, row in enumerate(ROWS):
        event = X[at : at + 1] if type(model) is StreamingRidge else [{k: row[k] for k in "ab"}]
        model.partial_fit(event, [row["y"]])
    return model


def merged(model):
    for rows in slice(1), slice(1, 30), slice(30, 40):
        model.merge(type(model)(**SETTINGS).partial_fit(X[rows], Y[rows]))
    return model


@each_estimator
@pytest.mark.parametrize(
    "learn",
    [
        lambda model: model.fit(X, Y, np.ones(40)),
        row_by_row,
        merged,
        lambda model: pickle.loads(pickle.dumps(merged(model))),
        lambda model: type(model).from_bytes(merged(model).to_bytes()),
        lambda model: sketchcore.dask.fit(
            da.from_array(X, 13), da.from_array(Y, 13), estimator=model, scheduler="sync"
        ),
    ],
)
def test_an_estimator_learns_the_other_rows_and_counts(kind, learn):
    model = learn(kind(**SETTINGS))
    assert_allclose(model.coef_, EXPECTED)
    assert (model.n_rows_, model.n_rows_dropped_, tuple(model.target_range)) == (37, 3, (0, 10))
    assert "Dropped 3 rows" in model.warnings_[0]


@each_estimator
def test_any_target_drops_its_row_and_the_range_can_change(kind):
    model = kind(target_range=(None, 10))
    with pytest.raises(InputError, match="Every row"):
        model.fit(X[:1], [[1, 11]])
    assert "Dropped 1 row " in model.partial_fit(X[:1], [[1, 11]]).warnings_[0]
    model.set_params(target_range=None).partial_fit(X[:1], [[1, 11]])
    model.merge(kind(target_range=(0, 1)).fit(X[:2], [[1, 1], [2, 1]]))
    assert (model.n_rows_, model.n_rows_dropped_) == (2, 2)


@each_estimator
def test_log_target_names_a_row_by_its_place_among_all(kind):
    model = kind(log_target=True, target_range=(-5, 5)).fit(X[:1], [1])
    with pytest.raises(InputError, match="Row 2, target is -2"):
        model.partial_fit(X[:2], [-9, -2])
    assert model.n_rows_dropped_ == 0


def coefficients(http, name, query=""):
    return http.get(f"/v1/models/{name}/coefficients?{query}").raise_for_status().json()["coef"]


@pytest.mark.parametrize("schema", ["fixed", "open"])
@pytest.mark.parametrize("way", ["batch", "events", "dataset"])
def test_the_service_learns_the_other_rows_and_counts(service, name, schema, way):
    http, url = service.http, f"/v1/models/{name}/rows?target=y"
    http.put(f"/v1/models/{name}", json=SETTINGS | {"schema": schema}).raise_for_status()
    answers = [http.post(url, json=ROWS[0]).json()]
    if way == "dataset":
        dataset = http.post("/v1/datasets?target=y", json=ROWS[1:]).json()["id"]
        answers.append(http.post(f"/v1/models/{name}/rows?dataset={dataset}").json())
    else:
        with ThreadPoolExecutor(8) as pool:
            bodies = ROWS[1:] if way == "events" else [ROWS[1:]]
            answers += pool.map(lambda body: http.post(url, json=body).json(), bodies)
    assert_allclose(coefficients(http, name), EXPECTED)
    counts = [sum(answer[key] for answer in answers) for key in ("rows_accepted", "rows_dropped")]
    assert counts == [37, 3]
    for answer in answers:
        warned = [text for text in answer["warnings"] if "target_range=0,10" in text]
        assert [int(text.split()[1]) for text in warned] == [answer["rows_dropped"]][: len(warned)]
        assert bool(warned) == bool(answer["rows_dropped"])


def test_the_other_rows_keep_their_times_and_groups(service, name):
    http, url = service.http, f"/v1/models/{name}"
    rows = [row | {"t": at, "g": "pq"[at % 2]} for at, row in enumerate(ROWS)]
    query = "target=y&time=t&period=10&group=g&target_range=0,10"
    http.post(f"{url}/rows?{query}", json=[*rows, rows[0] | {"g": "r"}]).raise_for_status()
    chosen = KEPT & (np.arange(40) % 2 == 0) & (np.arange(40) >= 20)
    expected = Ridge(1).fit(X[chosen], Y[chosen]).coef_
    assert_allclose(coefficients(http, name, "group=p&since=20"), expected)
    assert http.get(url).json()["slices"]["n_groups"] == 2


def test_patch_changes_it_for_later_rows_and_a_retry_stays_a_retry(service, name):
    http, url = service.http, f"/v1/models/{name}"

    def send(query, key):
        return http.post(f"{url}/rows?{query}", json=ROWS, headers={"Idempotency-Key": key})

    assert send("target=y&target_range=0,", "first").json()["rows_dropped"] == 1
    state = http.get(f"{url}/state").content
    assert http.patch(url, json={"target_range": [0, 10]}).json()["target_range"] == [0, 10]
    assert send("", "first").json()["duplicate"]
    assert "target_range=0, contradicts" in send("target_range=0,", "second").text
    assert send("target_range=0,10", "second").json()["rows_dropped"] == 3
    http.post(f"{url}/merge", content=state).raise_for_status()
    assert http.put(url, json=http.get(url).json()["settings"]).status_code == 200
    assert "target_range" not in http.patch(url, json={"target_range": None}).json()["settings"]
    assert send("", "third").json()["rows_dropped"] == 0
    assert http.get(url).json()["n_rows"] == 39 + 37 + 39 + 40


@pytest.mark.parametrize("way", ["batch", "sliced", "dataset"])
def test_a_retry_has_the_first_counts_whatever_the_range_is_now(service, name, way):
    http, url = service.http, f"/v1/models/{name}"
    rows = [{"a": 1, "t": 1, "y": y} for y in (99, 8, 2)]
    slices = {"time": "t", "period": 1} if way == "sliced" else {}
    http.put(url, json={"targets": ["y"], **slices}).raise_for_status()
    request = {"json": rows}
    if way == "dataset":
        request = {
            "params": {"dataset": http.post("/v1/datasets?target=y", json=rows).json()["id"]}
        }

    def send(ends, key):
        http.patch(url, json={"target_range": ends}).raise_for_status()
        found = http.post(f"{url}/rows", headers={"Idempotency-Key": key}, **request).json()
        advises = "rows again" in str(found["warnings"])
        return found["rows_accepted"], found["rows_dropped"], found["duplicate"], advises

    assert send([0, 1], "some") == (0, 3, False, True)
    assert send([0, 10], "some") == (2, 1, False, True)
    assert send(None, "all") == (3, 0, False, False)
    for ends in [0, 5], [0, 1], None:
        assert send(ends, "some") == (2, 1, True, False)
        assert send(ends, "all") == (3, 0, True, False)
    assert send([0, 1], "none") == (0, 3, False, True)
    assert http.get(f"{url}/coefficients").json()["n_rows"] == 5


def test_a_reversed_range_is_explained():
    with pytest.raises(InputError, match=r"is \(1, 0\): the low end comes first, so write 0,1\."):
        TableRidge(target_range=(1, 0)).fit(X, Y)
