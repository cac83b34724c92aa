"""Queries over many groups, periods or alphas: groups without a fit, limits, and the cache."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from app.models.views.cached_solver import CachedSolver
from sketchcore.fitting import Penalty
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.rows import Rows
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary
from tests.support.sliced_rows import FEATURES, date, days_of, query, send, shop_rows, weights


@pytest.mark.parametrize("schema", ["fixed", "open"])
@pytest.mark.parametrize(
    ("fault", "selection", "words"),
    [
        ("weightless", {}, "has only rows of weight 0"),
        ("weightless lately", {"window": 3}, "has only rows of weight 0 in this range"),
        ("old", {"half_life": 0.001}, "has only rows of weight 0"),
        ("old", {"window": 3}, "has no rows in this range"),
        ("taken back", {}, "is unknown"),
    ],
)
def test_a_group_without_weight_gets_the_fit_of_all_rows(
    service, name, schema, fault, selection, words
):
    frame, url = shop_rows(0), f"/v1/models/{name}"
    is_south, is_late = frame.shop == "south", days_of(frame) > 5
    if fault.startswith("weightless"):
        frame.loc[is_south & (is_late | (fault == "weightless")), "w"] = 0
    elif fault == "old":
        frame = frame[~(is_south & is_late)]
    send(service, name, frame, schema=schema, ignore="at" if schema == "open" else None)
    if fault == "taken back":
        service.http.delete(f"{url}/rows?group=south").raise_for_status()
        frame = frame[~is_south]

    def expected(group):
        w = weights(frame, group=group, **selection)
        return Ridge(1).fit(frame[FEATURES], frame.y, w).predict(asked[FEATURES])

    asked = frame[FEATURES][:3].assign(shop=["south", "north", "south"])
    options, body = (
        query(**selection) | {"alpha": 1, "standardize": False},
        asked.to_csv(index=False),
    )
    for more, predictions in [
        ({}, np.where(asked.shop == "south", expected(None), expected("north"))),
        ({"group": "south"}, expected(None)),
    ]:
        answer = service.http.post(f"{url}/predict", params=options | more, content=body).json()
        np.testing.assert_allclose(answer["predictions"], predictions, 1e-7)
        assert sum(f"Group 'south' {words}" in warning for warning in answer["warnings"]) == 1
    refusal = service.http.get(f"{url}/coefficients", params=options | {"group": "south"})
    assert refusal.is_client_error
    assert "'south'" in refusal.json()["detail"]


@pytest.mark.parametrize("selection", [{}, {"group": "north", "pool": 50, "half_life": 2}])
def test_slices_with_many_levels_give_the_fit_and_the_state_of_their_rows(service, name, selection):
    frame, url = shop_rows(1, n=1500), f"/v1/models/{name}"
    frame["id"] = [f"u{i % 300}" for i in range(len(frame))]
    send(service, name, frame, schema="open", ignore="at")
    X, options = pd.get_dummies(frame[[*FEATURES, "id"]], prefix_sep="="), query(**selection)
    expected = Ridge(2).fit(X, frame.y, weights(frame, **selection))
    state = service.http.get(f"{url}/state", params=options | {"since": date(0)}).content
    service.http.post(f"{url}-copy/merge", content=state).raise_for_status()
    for model, chosen in (url, options), (f"{url}-copy", {}):
        params = chosen | {"alpha": 2, "standardize": False}
        fit = service.http.get(f"{model}/coefficients", params=params).json()
        assert fit["method"] == "exact"
        coef = pd.Series(fit["coef"], fit["features"])[X.columns]
        np.testing.assert_allclose(coef, expected.coef_, atol=1e-8)


def test_answers_that_fan_out_past_the_limit_are_refused(start_service, name):
    service, url = start_service(max_decoded_bytes=32 * 3000), f"/v1/models/{name}"
    rows = pd.DataFrame({"id": [f"u{i}" for i in range(200)], "at": np.arange(200) // 10})
    options = {"target": "y", "schema": "open", "time": "at", "period": 1, "ignore": "at"}
    body = rows.assign(y=np.arange(200) % 7).to_csv(index=False)
    service.http.post(f"{url}/rows", params=options, content=body).raise_for_status()
    # With a window, no fit has more than 10 of the 200 features that the entries must list.
    for route, remedy in ("history", "top"), ("history?window=1", "top"), ("path", "fewer alphas"):
        refusal = service.http.get(f"{url}/{route}")
        assert (refusal.status_code, refusal.json()["code"]) == (413, "answer_too_large")
        assert remedy in refusal.json()["detail"]
    for route in "history?top=5", "history?window=1&since=10", "path?alphas=1,2":
        assert service.http.get(f"{url}/{route}").is_success


def dense_rows(random):
    return Rows(random.normal(size=(300, 200)), random.normal(size=(300, 1)), None)


def named_rows(random):
    events = [{"id:other": 1, f"id={i}": 1, "x": random.normal()} for i in range(600)]
    return NamedRows(NamedMatrix.from_dicts(events), random.normal(size=(600, 1)), None)


@pytest.mark.parametrize(
    ("spec", "make"),
    [
        (Spec(Settings(), 200, 1), dense_rows),
        (Spec(Settings(sketch_size=40), 200, 1), dense_rows),
        (Spec(Settings(method="sparse"), 0, 1, is_open=True), named_rows),
    ],
    ids=["exact", "sketch", "open"],
)
def test_the_cache_counts_what_a_solver_and_its_fits_hold(spec, make):
    def ask(solver):
        for penalty in Penalty("auto", True), Penalty(1, False):
            fit = solver.fit(penalty)
            assert fit.df
            assert fit.coef_interval()
            assert fit.predictor()

    def used_solver():
        rows, cached = make(np.random.default_rng(0)), CachedSolver(new_summary(spec), None)
        cached.solver.summary.add(rows)
        ask(cached.solver)
        cached.solver.summary.add(rows[:1])
        cached.use(ask)
        return cached

    used_solver()  # fills the caches of Python and of the libraries
    tracemalloc.start()
    try:
        cached = used_solver()
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 0.9 * held < cached.nbytes < 1.3 * held
    assert cached.without_fits().nbytes < cached.nbytes / 2
