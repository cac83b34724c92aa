"""Periods and groups over HTTP: every selection, history, clocks, limits, export and merge."""

import itertools
import time

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score

from sketchcore import StreamingRidge
from tests.support import open_oracle
from tests.support.sliced_rows import (
    DAY,
    FEATURES,
    START,
    date,
    days_of,
    query,
    send,
    shop_rows,
    weights,
)

ROWS = shop_rows(0)
RANGES = [{}, {"since": 2}, {"until": 5}, {"window": 4}, {"since": 1, "until": 9, "window": 3}]
OWNERS = [{}, {"group": "south"}, {"group": "tiny", "pool": 20}]
SELECTIONS = [
    span | decay | owner
    for span, decay, owner in itertools.product(RANGES, [{}, {"half_life": 1.5}], OWNERS)
]


def events_of(frame):
    return [
        {column: cell for column, cell in row.items() if cell == cell}
        for row in frame[FEATURES].to_dict("records")
    ]


def refit(frame, w, is_open):
    """scikit-learn's coefficients by name, and its predictions for a frame."""
    frame, w = frame[w > 0], w[w > 0]
    if is_open:
        coef, predict = open_oracle.refit(events_of(frame), frame.y.to_numpy(), w)
        return coef, lambda rows: predict(events_of(rows))
    ridge = Ridge(solver="svd").fit(frame[FEATURES], frame.y, w)
    return dict(zip(FEATURES, ridge.coef_, strict=True)), lambda rows: ridge.predict(rows[FEATURES])


def ragged(frame):
    """Gaps in one column, and in another words among the numbers, one of them late."""
    random, late = np.random.default_rng(1), np.where(days_of(frame) > 4, "new", "few")
    mixed = frame.b.astype(object).where(random.random(len(frame)) < 0.7, late)
    return frame.assign(a=frame.a.where(random.random(len(frame)) < 0.8), b=mixed)


@pytest.fixture(scope="module", params=["exact", "sparse", "open"])
def model(request, service):
    """The name of a model that has learned the rows, those rows, and whether it is open."""
    name, is_open = f"sliced-{request.param}", request.param == "open"
    settings = (
        {"schema": "open", "alpha": 1, "ignore": ["at"]} if is_open else {"method": request.param}
    )
    assert service.http.put(f"/v1/models/{name}", json=settings).status_code == 201
    frame = ragged(ROWS) if is_open else ROWS
    assert send(service, name, frame[:250]).is_success
    assert send(service, name, frame[250:], pieces=8).is_success
    return name, frame, is_open


def get(service, name, route="coefficients", **parameters):
    answer = service.http.get(f"/v1/models/{name}/{route}", params=parameters)
    assert answer.status_code == 200, answer.text
    return answer.json()


def refusal(answer, status):
    assert answer.status_code == status, answer.text
    return answer.json()["detail"]


def test_every_selection_is_the_fit_of_its_rows(service, model):
    name, frame, is_open = model
    for selection in SELECTIONS:
        fit = get(service, name, **query(**selection))
        coef, _ = refit(frame, weights(frame, **selection), is_open)
        assert dict(zip(fit["features"], fit["coef"], strict=True)) == pytest.approx(coef, abs=1e-9)
        assert fit["n_rows"] == np.count_nonzero(weights(frame, **selection | {"pool": 0}))


@pytest.mark.parametrize(
    "selection",
    [{}, {"window": 3, "half_life": 2}, {"since": 1, "window": 4, "group": "tiny", "pool": 9}],
    ids=str,
)
def test_history_is_a_walk_forward_loop(service, model, selection):
    name, frame, is_open = model
    answer, day, predict = get(service, name, "history", **query(**selection)), days_of(frame), None
    is_own = weights(frame, since=selection.get("since"), group=selection.get("group")) > 0
    for today, entry in zip(np.unique(day[is_own]), answer["history"], strict=True):
        own = frame[is_own & (day == today)]
        assert (entry["start"], entry["n_rows"]) == (date(today), len(own))
        if predict is None:
            assert (entry["rmse"], entry["r2"]) == (None, None)
        else:
            errors = own.y - predict(own)
            assert entry["rmse"] == pytest.approx(np.average(errors**2, weights=own.w) ** 0.5, 1e-8)
            if len(own) > 1:
                r2 = r2_score(own.y, predict(own), sample_weight=own.w)
                assert entry["r2"] == pytest.approx(r2, 1e-8)
        coef, predict = refit(frame, weights(frame, **selection, until=today + 1), is_open)
        assert entry["coef"] == pytest.approx(
            [coef.get(f, 0) for f in answer["features"]], abs=1e-9
        )
    top = get(service, name, "history", top=1, **query(**selection))
    at = answer["features"].index(*top["features"])
    assert [entry["coef"] for entry in top["history"]] == [
        [e["coef"][at]] for e in answer["history"]
    ]


def test_predict_gives_each_row_its_own_group_and_an_unknown_one_all_rows(service, model):
    name, frame, is_open = model
    rows = ROWS[:3].assign(shop=["south", "north", "west"])[[*FEATURES, "shop"]]
    answer = service.http.post(
        f"/v1/models/{name}/predict?window=5d", json=rows.to_dict("records")
    ).json()
    expected = [
        refit(frame, weights(frame, window=5, group=group), is_open)[1](rows)[at]
        for at, group in enumerate(["south", "north", None])
    ]
    assert answer["predictions"] == pytest.approx(expected, abs=1e-8)
    assert sum("'west' is unknown" in warning for warning in answer["warnings"]) == 1


def test_export_and_merge_carry_the_slices(service, model, name):
    source, frame, is_open = model
    state = service.http.get(f"/v1/models/{source}/state").content
    for status in (201, 200):
        assert service.http.post(f"/v1/models/{name}/merge", content=state).status_code == status
    fit = get(service, name, **query(window=4, group="south"))
    coef, _ = refit(frame, 2 * weights(frame, window=4, group="south"), is_open)
    assert fit["coef"] == pytest.approx([coef[feature] for feature in fit["features"]], abs=1e-9)

    part = service.http.get(f"/v1/models/{source}/state", params=query(since=5)).content
    assert "keeps slices" in refusal(
        service.http.post(f"/v1/models/{name}/merge", content=part), 409
    )
    plain = f"/v1/models/{name}-plain"
    assert service.http.post(f"{plain}/merge", content=part).status_code == 201
    assert "has slices" in refusal(service.http.post(f"{plain}/merge", content=state), 409)
    older = frame[days_of(frame) < 5].to_csv(index=False, float_format="%.17g")
    assert service.http.post(f"{plain}/rows", content=older).is_success
    assert get(service, f"{name}-plain")["coef"] == pytest.approx(get(service, source)["coef"])
    if not is_open:
        assert StreamingRidge.from_bytes(part).coef_ == pytest.approx(
            get(service, source, **query(since=5))["coef"]
        )


@pytest.mark.parametrize("method", ["fd", "rfd", "anchored"])
def test_a_sketch_of_slices_is_within_its_bound(service, name, method):
    frame = shop_rows(2, n=900, days=(0, 1, 2), width=12)
    X = frame.drop(columns=["y", "w", "at", "shop"])
    size = 5 if method == "anchored" else 8  # it keeps more rows, and at 8 would lose nothing
    settings = {"method": method, "sketch_size": size, "alpha": 3000}
    service.http.put(f"/v1/models/{name}", json=settings)
    send(service, name, frame, pieces=4)
    selection = {"window": 2, "half_life": 1, "group": "south", "pool": 50}
    fit = get(service, name, **query(**selection))
    exact = Ridge(3000).fit(X, frame.y, weights(frame, **selection)).coef_
    assert np.linalg.norm(fit["coef"] - exact) <= fit["error_bound"] * np.linalg.norm(exact)
    assert 1e-6 < fit["error_bound"] < 0.5
    assert len(get(service, name, "history")["history"]) == 3


def test_times_round_outwards_and_groups_are_paged(service, name):
    send(service, name, ROWS)
    fit = get(service, name, since="2023-11-16 13:00", until=START + 5 * DAY + 1)
    assert (fit["since"], fit["until"]) == (date(1), date(6))
    assert fit["coef"] == get(service, name, **query(since=1, until=6))["coef"]
    assert get(service, name, since="0001-01-01", until="9999-12-31")["n_rows"] == len(ROWS)
    first = get(service, name, "groups", limit=2)
    rest = get(service, name, "groups", after=first["next"])
    counts = [tuple(group.values()) for group in first["groups"] + rest["groups"]]
    assert (counts, rest["next"]) == (sorted(ROWS.shop.value_counts().items()), None)
    for parameters, status, words in [
        ({"group": "west"}, 404, "no group 'west'"),
        (query(since=4, until=5), 422, "no rows in this range"),
        (query(since=4, until=2), 422, "since is not before until"),
        ({"since": START + 9, "until": START + 5}, 422, "since is not before until"),
        ({"window": "7"}, 422, "a unit"),
        ({"pool": 3}, 422, "Add group="),
        ({"since": 1000 * START}, 422, "milliseconds"),
    ]:
        answer = service.http.get(f"/v1/models/{name}/coefficients", params=parameters)
        assert words in refusal(answer, status)


@pytest.mark.parametrize("order", ["rising", "falling"])
def test_the_merged_past_loses_no_row_whatever_their_order(service, name, order):
    send(service, name, ROWS.sort_values("at", ascending=order == "rising"), pieces=7, keep=3)
    for selection in ({}, {"until": 6}, {"since": 6}, {"group": "south"}, {"window": 4}):
        coef, _ = refit(ROWS, weights(ROWS, **selection), False)
        assert get(service, name, **query(**selection))["coef"] == pytest.approx([*coef.values()])
    for selection in ({"since": 5}, {"until": 2}, {"window": 5}):
        answer = service.http.get(f"/v1/models/{name}/coefficients", params=query(**selection))
        assert "merged past" in refusal(answer, 422)
    assert "are merged" in get(service, name, half_life="2d")["warnings"][0]
    for parameters, days in ({}, [0, 6, 7, 9]), ({"window": "2d"}, [7, 9]):
        history = get(service, name, "history", **parameters)["history"]
        assert [entry["start"] for entry in history] == list(map(date, days))


def test_a_counter_as_time(service, name):
    send(service, name, ROWS.assign(at=days_of(ROWS) / 10), period=0.1)
    fit = get(service, name, since=0.3, until=0.7, half_life=0.2)
    coef, _ = refit(ROWS, weights(ROWS, since=3, until=7, half_life=2), False)
    assert (fit["since"], fit["until"], fit["coef"]) == (0.3, 0.7, pytest.approx([*coef.values()]))
    assert "holds dates" in refusal(
        send(service, name, ROWS.assign(at="2020-01-01"), period=None), 422
    )


def test_with_the_time_of_arrival_a_retry_is_still_a_duplicate(service, name):
    def post():
        body, key = {"X": [[1], [2]], "y": [2, 4]}, {"Idempotency-Key": "k"}
        return service.http.post(f"/v1/models/{name}/rows?period=0.01s", json=body, headers=key)

    assert post().status_code == 201
    time.sleep(0.02)
    assert post().json()["duplicate"]
    assert [entry["n_rows"] for entry in get(service, name, "history")["history"]] == [2]


def test_bad_clocks(service, name):
    def with_time(at):
        return send(service, name, ROWS[:5].assign(at=[START] * 4 + [at]))

    assert "looks like milliseconds" in refusal(with_time(1000 * START), 422)
    assert service.http.get(f"/v1/models/{name}").status_code == 404
    assert with_time(int(time.time()) + DAY - 60).json()["rows_accepted"] == 5
    assert "more than a day ahead" in refusal(with_time(int(time.time()) + DAY + 60), 422)
    assert with_time(None).json()["rows_dropped"] == 1
    assert get(service, name)["n_rows"] == 9


def test_an_outlier_in_a_slice_is_named(service, name):
    spoiled = ROWS.copy()
    spoiled.loc[(ROWS.shop == "north").argmax(), "a"] = 1e6
    for model, options in (name, {}), (f"{name}-unweighted", {"weight": None, "ignore": "w"}):
        send(service, model, spoiled, pieces=6, **options)
        assert ["column 'a'" in warning for warning in get(service, model)["warnings"]] == [True]
        assert get(service, model, group="south")["warnings"] == []


def test_intervals_count_a_half_life_as_forgetting_in_summaries_and_rows_alike(
    service, model, name
):
    source, frame, is_open = model
    settings = {"schema": "open", "alpha": 1} if is_open else {}
    service.http.put(f"/v1/models/{name}", json=settings)
    send(service, name, frame, group=None, ignore=["at", "shop"] if is_open else "shop")
    ours, theirs = (get(service, m, half_life="1d", interval=0.9) for m in (source, name))
    assert ours["std_error"] == pytest.approx(theirs["std_error"], 1e-6)
