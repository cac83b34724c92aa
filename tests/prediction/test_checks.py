"""Rows to predict are checked against the learned ones, and what is unread widens the interval."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sketchcore import TableRidge
from sketchcore.prediction import document

KM = np.arange(1.0, 41)
RAIN = np.arange(40) % 3 == 0
TRIPS = [{"km": km, "rain": bool(rain)} for km, rain in zip(KM.tolist(), RAIN, strict=True)]
MINUTES = 3 * KM + 5 * RAIN + np.random.default_rng(0).normal(size=40)


def one_by_one():
    model = TableRidge()
    for row, minutes in zip(TRIPS, MINUTES.tolist(), strict=True):
        model.partial_fit([row], [minutes]).predict([row])
    return model


@pytest.fixture(
    scope="module",
    params=[
        lambda: TableRidge().fit(TRIPS, MINUTES),
        lambda: TableRidge(method="sparse").fit(pd.DataFrame(TRIPS), MINUTES),
        one_by_one,
    ],
    ids=["batch", "sparse", "one by one"],
)
def model(request):
    return request.param()


@pytest.mark.parametrize("times", [1, 100])
def test_clean_rows_get_no_warning(model, times):
    asked = [{"km": 9, "rain": True}, {"km": "60", "rain": "FALSE"}, {"km": -5.5, "rain": False}]
    assert model.check(asked * times) == []


@pytest.mark.parametrize("n_clean", [0, 2, 200])
@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"km": "9 km", "rain": True}, [["'km'", "'9 km'", "from 1 to 40", "in numeric"]]),
        ({"km": [9], "rain": True}, [["'km'", "has words"]]),
        ({"kms": 9, "rain": True}, [["'kms'", "Did you mean 'km'?"], ["'km' is missing"]]),
        ({"KM": 9, "rain": True}, [["'KM'", "Did you mean 'km'?"], ["'km' is missing"]]),
        ({"km": "n/a", "rain": True}, [["'km' is missing"]]),
        ({"km": 9}, [["'rain' is missing"]]),
        ({"km": 9000, "rain": True}, [["'km'", "9000", "from 1 to 40"]]),
        ({"km": -100, "rain": True}, [["'km'", "-100", "from 1 to 40"]]),
        ({"km": 9, "rain": 1}, [["'rain'", "true and false"]]),
        ({"km": 9, "rain": "yes"}, [["'rain'", "not learned ('yes')"]]),
        ({"km": "1970-01-10", "rain": True}, [["'km' has dates"]]),
        ({"km": 9, "rain": True, "trip": {"kind": "a"}}, [["'trip.kind'", "unknown"]]),
    ],
    ids=str,
)
def test_each_unusual_cell_is_named_with_its_row(model, row, expected, n_clean):
    warnings = model.check([*(TRIPS * 5)[:n_clean], row])
    assert len(warnings) == len(expected), warnings
    for warning, parts in zip(warnings, expected, strict=True):
        assert all(part in warning for part in [*parts, f"in row {n_clean + 1}"]), warning


@pytest.mark.parametrize("km", [{"km": "9 km"}, {"kms": 9}, {"km": None}, {}], ids=str)
def test_the_interval_is_as_wide_as_not_knowing_the_column_makes_it(model, km):
    found = model.predict_interval([km | {"rain": True}, {"km": 9, "rain": True}], level=0.9)
    assert found.std[0] == pytest.approx(np.std(3 * KM), rel=0.05)
    assert found.mean_std[0] == pytest.approx(np.std(3 * KM), rel=0.05)
    assert found.lower[0] < 32 < found.upper[0]
    assert found.std[1] == pytest.approx(1, rel=0.3)


def shops(n=3000):
    """Two columns nearly cancel, two nearly repeat, and one is often missing."""
    random = np.random.default_rng(0)
    a, b, c, d = random.normal(size=(4, n))
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(700, size=n), "D")
    town = random.choice(["oslo", "rome", "bern"], n, p=[0.8, 0.1, 0.1])
    frame = pd.DataFrame({"a": a, "a2": a + 0.3 * b, "c": c, "c2": c + 0.3 * d, "day": days})
    frame = frame.assign(town=town, seldom=np.where(b > 1, random.normal(size=n), np.nan))
    y = 9 * (frame.a - frame.a2) + 2 * (frame.c + frame.c2) + 8 * (town == "oslo")
    y += 6 * (days.day_of_week > 4) + 5 * frame.seldom.fillna(0) + random.normal(size=n)
    return frame, np.column_stack([y, 1 - 2 * y])


@pytest.mark.parametrize(
    "lacking", [["a"], ["a", "a2"], ["c", "c2"], ["day"], ["a", "a2", "c", "c2", "day"]], ids=str
)
def test_columns_that_are_missing_together_add_their_joint_variance(lacking):
    frame, y = shops()
    model = TableRidge(1e-3).fit(frame[:2000], y[:2000])
    asked = frame[2000:].drop(columns=lacking)
    full, found = model.predict_interval(frame[:2000]), model.predict_interval(asked)
    lost = model.predict(frame[:2000].drop(columns=lacking)) - full.predictions
    added = found.std**2 - (blind_to_nothing(model, asked).std ** 2)
    assert_allclose(added, np.tile((lost**2).mean(axis=0), (1000, 1)), rtol=1e-6)
    covered = (found.lower < y[2000:]) & (y[2000:] < found.upper)
    assert covered.mean() > 0.92


def blind_to_nothing(model, rows):
    predictor = model._fit.predictor(intervals=True)
    predictor.learned = None
    return predictor.predict_interval(model._inputs(rows))


def test_a_word_adds_the_variance_also_of_a_column_that_had_gaps():
    frame, y = shops()
    model, row = TableRidge(1).fit(frame, y[:, 0]), frame.iloc[0].to_dict()
    std = model.predict_interval([row | {"seldom": None}, row | {"seldom": "1,2 kg"}]).std
    # The noise, the prior of a new word at alpha 1, and the column.
    assert_allclose(std**2, [1, 1 + 1 + 5**2], rtol=0.15)
    assert model.check([row | {"seldom": None}]) == []


def test_hundreds_of_missing_columns_give_the_spread_of_the_target():
    random = np.random.default_rng(0)
    X = random.normal(size=(1500, 300)) + random.normal(size=(1500, 1))
    model = TableRidge().fit(X, X.sum(axis=1) + random.normal(size=1500))
    assert model.predict_interval([{}]).std == pytest.approx(X.sum(axis=1).std(), rel=0.01)
    assert len(model.check([{}])) == 21


def test_a_batch_of_many_levels_and_words():
    rows = [{"id": f"u{n}", "note": f"w{n} all", "km": n} for n in range(400)]
    model = TableRidge(1, text=["note"]).fit(rows, np.arange(400))
    assert model.check([*rows, rows[0] | {"note": "new"}]) == []
    level, far = model.check([*rows, rows[0] | {"id": "new"}, rows[0] | {"km": 1e4}])
    assert ("('new') in row 401" in level, "(10000) in row 402" in far) == (True, True)


def test_a_missing_vector_is_one_warning():
    vectors = np.random.default_rng(0).normal(size=(60, 30))
    model = TableRidge(vectors=["v"]).fit([{"v": v} for v in vectors], vectors.sum(axis=1))
    [warning] = model.check([{"v": vectors[0]}, {}, {"v": None}])
    assert "'v' is missing in 2 rows from row 2 on" in warning


def test_the_future_a_new_month_and_new_words_are_no_surprise():
    first = datetime.datetime(2026, 1, 1, 8)
    rows = [{"at": first + datetime.timedelta(days=n), "note": f"a w{n % 3}"} for n in range(25)]
    model = TableRidge(text=["note"]).fit(rows, np.arange(25))
    assert model.check([{"at": "2026-02-03T23:00", "note": "never seen"}]) == []
    [warning] = model.check([{"at": "2062-02-03", "note": "a"}])
    assert "(2062-02-03)" in warning
    assert "dates from 2026-01-01 to 2026-01-25" in warning
    assert "'at'" in model.check([{"at": 1767225600, "note": "a"}])[0]


def test_the_target_and_ignored_columns_are_no_unknown_ones():
    frame = pd.DataFrame(TRIPS).assign(minutes=MINUTES, id=range(40))
    model = TableRidge(ignore=["id"]).fit(frame.drop(columns="minutes"), frame.minutes)
    assert model.check(frame) == []


def test_the_checks_follow_what_is_learned_later():
    model, asked = TableRidge().fit(TRIPS, MINUTES), [{"km": 500, "wind": 3}]
    before = model._fit
    assert len(model.check(asked)) == 3
    assert model.partial_fit(asked, [1500]).check(asked) == []
    assert len(before.learned.check(model._inputs(asked)).findings) == 3


def test_a_pinned_predictor_checks_and_widens_alike(model):
    live = model._fit.predictor(intervals=True)
    pinned = document.from_json(document.to_json(live))
    X = model._inputs([{"km": "9 km", "rain": 1}, {}, {"km": 900, "rain": True}, TRIPS[0]])
    assert pinned.learned.check(X).findings == live.learned.check(X).findings
    assert pinned.learned.check(X).is_unusual.tolist() == [True, True, True, False]
    assert_allclose(pinned.predict_interval(X), live.predict_interval(X), rtol=1e-6)
