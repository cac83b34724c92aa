"""Public data, streamed over HTTP in uneven batches, against scikit-learn and published values."""

import io
import json
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from benchmarks.tables import TABLES as OPEN_TABLES
from checks.known import NIST_DEGREES, NIST_WELL_POSED, TABLES, read_nist, read_table
from tests.features.open_models import FORMATS
from tests.support.pipeline_oracle import PipelineOracle
from tests.support.producers import assert_fits


def stream(service, name, X, y, **settings):
    service.http.put(f"/v1/models/{name}", json=settings).raise_for_status()
    cuts = np.unique(np.geomspace(1, len(X) - 1, 9).astype(int))
    for part in np.split(np.arange(len(X)), cuts):
        body = io.BytesIO()
        np.savez(body, X=X[part], y=y[part])
        service.http.post(f"/v1/models/{name}/rows", content=body.getvalue()).raise_for_status()


def fit(service, name, **query):
    return service.http.get(f"/v1/models/{name}/coefficients", params=query)


@pytest.mark.parametrize("method", ["exact", "fd", "rfd"])
@pytest.mark.parametrize("table", TABLES)
def test_tables_give_scikit_learns_answer(service, name, public_data, table, method):
    X, y = read_table(public_data, table)
    size = {} if method == "exact" else {"sketch_size": min(X.shape)}
    stream(service, name, X, y, method=method, **size)
    for alpha in (0.01, 1, 1000):
        answer = fit(service, name, alpha=alpha)
        assert_fits(answer, X, y, rtol=1e-8)
        assert answer.json()["warnings"] == []


def nist(service, name, public_data, problem):
    """The answer at alpha 0, and the certified intercept and coefficients."""
    X, y, intercept, coef = read_nist(public_data, problem)
    stream(service, name, X, y, fit_intercept=intercept is not None)
    return fit(service, name, alpha=0).json(), intercept or 0.0, coef


@pytest.mark.parametrize("problem", NIST_WELL_POSED)
def test_nist_to_ten_digits(service, name, public_data, problem):
    found, intercept, coef = nist(service, name, public_data, problem)
    np.testing.assert_allclose([found["intercept"], *found["coef"]], [intercept, *coef], 1e-10)


@pytest.mark.parametrize("problem", NIST_DEGREES)
def test_harder_nist_sets_are_never_silently_wrong(service, name, public_data, problem):
    found, _, coef = nist(service, name, public_data, problem)
    error = np.linalg.norm(found["coef"] - coef) / np.linalg.norm(coef)
    if problem == "Filip":  # float64 cannot solve its normal equations, and the answer says so
        assert found["error_bound"] is None
        assert any("no error bound holds" in warning for warning in found["warnings"])
    else:
        assert error <= found["error_bound"] <= 0.1
        assert found["warnings"] == []


@pytest.mark.parametrize("size", [64, 256])
@pytest.mark.parametrize("method", ["fd", "rfd"])
def test_sketches_of_temperatures_stay_inside_their_bounds(
    service, name, temperatures, method, size
):
    X, y, exact = temperatures
    stream(service, name, X, y, method=method, sketch_size=size)
    for alpha, coef in exact.items():
        found = fit(service, name, alpha=alpha).json()
        assert np.linalg.norm(found["coef"] - coef) <= found["error_bound"] * np.linalg.norm(coef)
        on_the_bound = [text for text in found["warnings"] if not text.startswith("Alpha")]
        assert bool(on_the_bound) == (found["error_bound"] > 0.1)


@pytest.fixture(scope="module")
def temperatures(public_data):
    series = pd.read_csv(public_data / "beijing_pm25_hourly.csv")["TEMP"].to_numpy(float)
    shingles = np.lib.stride_tricks.sliding_window_view(series, 2049)[:8192]
    X, y = shingles[:, :-1], shingles[:, -1]
    return X, y, {alpha: Ridge(alpha=alpha).fit(X, y).coef_ for alpha in (1e3, 1e7)}


def test_glmnets_coefficients_on_hitters(service, name, public_data, published):
    frame = pd.read_csv(public_data / "Hitters.csv", index_col=0)
    for column, level in {"League": "N", "Division": "W", "NewLeague": "N"}.items():
        frame[column] = (frame[column] == level).astype(int)
    rows = f"/v1/models/{name}/rows?target=Salary"
    assert service.http.post(rows, content=frame.to_csv(index=False)).json()["rows_dropped"] == 59
    for known, rtol in zip(published["hitters"]["fits"], (1e-4, 5e-3), strict=True):
        found = fit(service, name, alpha=known["equivalent_alpha"], standardize=True).json()
        values = dict(zip(found["features"], found["coef"], strict=True))
        assert values | {"(Intercept)": found["intercept"]} == pytest.approx(
            known["published"], rtol
        )


def test_the_choice_of_mass_on_longley(service, name, public_data, published):
    table = (public_data / "longley_R.csv").read_bytes()
    service.http.post(f"/v1/models/{name}/rows?target=GNP.deflator", content=table)
    query = {"alphas": ",".join(str(k / 10_000) for k in range(1001)), "standardize": True}
    path = service.http.get(f"/v1/models/{name}/path", params=query).json()
    assert path["best_alpha"] == published["longley"]["published_gcv_lambda"]
    at_zero = min(path["path"], key=lambda point: point["alpha"])
    values = dict(zip(path["features"], at_zero["coef"], strict=True))
    expected = published["longley"]["published_coef_lambda_0"]
    assert values | {"(Intercept)": at_zero["intercept"]} == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("table", ["ames", "bikes"])
def test_open_shards_in_mixed_formats_give_the_pipelines_answer(service, name, public_data, table):
    """Two models each get every other batch, the first as single events, and are then merged."""
    source = OPEN_TABLES[table]()
    frame = source.frame.sample(1500, random_state=0).dropna(subset=source.target)
    events = json.loads(frame.to_json(orient="records"))
    asked, learned = events[:300], events[300:]
    options = {"target": source.target, "schema": "open", "ignore": list(source.ids)}
    bodies = [json.dumps(event) for event in learned[:20]]
    for at, write in zip(range(20, len(learned), 200), cycle(FORMATS.values())):
        bodies.append(write(learned[at : at + 200]))
    for body, shard in zip(bodies, cycle([name, f"{name}-b"])):
        path = f"/v1/models/{shard}/rows"
        service.http.post(path, params=options, content=body).raise_for_status()
    state = service.http.get(f"/v1/models/{name}-b/state").content
    service.http.post(f"/v1/models/{name}/merge", content=state).raise_for_status()

    found = service.http.post(f"/v1/models/{name}/predict", json=asked).json()
    y = [event[source.target] for event in learned]
    oracle = PipelineOracle(found["alpha"], ignore=[*source.ids, source.target]).fit(learned, y)
    np.testing.assert_allclose(found["predictions"], oracle.predict(asked), 0, 1e-8 * np.std(y))
