"""A date's curve follows the rules that keep predictions of the future sound."""

from datetime import date, timedelta

import numpy as np
from numpy.testing import assert_allclose

from sketchcore import TableRidge
from tests.curves.events import with_pairs


def daily(n_days):
    rng, days = np.random.default_rng(0), [date(2023, 1, 1) + timedelta(n) for n in range(n_days)]
    hours = rng.integers(24, size=n_days).tolist()
    rows = [{"day": day.isoformat(), "hr": hr} for day, hr in zip(days, hours, strict=True)]
    weekend = np.array([day.isoweekday() > 5 for day in days])
    december = np.array([day.month == 12 for day in days])
    y = np.arange(n_days) / 50 + weekend * np.array(hours) / 6 + 3 * december
    return rows, y + rng.normal(0, 0.1, n_days)


def used(model):
    names = model.feature_names_out_[model.coef_ != 0]
    return {name.split("~")[0].split("=")[0] for name in names}


def test_beyond_the_last_date_only_the_calendar_moves():
    model = with_pairs("auto").fit(*daily(300))  # its last day is Friday, 2023-10-27
    days = "2023-10-27", "2023-11-03", "2031-11-07", "2023-11-04"
    rows = [{"day": day, "hr": 18} for day in days]
    last, next_week, years_on, saturday = model.predict(rows)
    assert_allclose([next_week, years_on, model.predict(rows[2:3])[0]], last)
    assert_allclose(saturday - last, 3, atol=0.5)
    assert_allclose(np.diff(model.predict_interval(rows[:3]).std), 0, atol=1e-12)


def test_months_take_part_once_the_rows_span_two_years():
    short, long = (with_pairs("auto").fit(*daily(n_days)) for n_days in (729, 730))
    assert used(short) == {"day", "hr", "day:weekday", "day:weekday*hr"}
    assert used(long) - used(short) == {"day:month", "day:month*hr", "day:month*day:weekday"}


def test_the_count_of_days_is_paired_only_if_named():
    model = TableRidge(pairs=[["day", "hr"]], pair_budget=30).fit(*daily(100))
    assert {name for name in used(model) if "*" in name} == {"day*hr"}
    assert any(name.startswith("day~[2023-01-") for name in model.feature_names_out_)


def test_times_of_day_and_durations_get_curves():
    minutes = np.random.default_rng(0).integers(1440, size=(2, 600))
    rows = [{"at": f"{a // 60:02}:{a % 60:02}:00", "took": f"PT{b}M"} for a, b in minutes.T]
    y = np.sin(minutes[0] / 100) + np.cos(minutes[1] / 200)
    assert (
        with_pairs("auto", numeric=["took"]).fit(rows[:500], y[:500]).score(rows[500:], y[500:])
        > 0.99
    )


def test_the_held_level_is_that_of_the_last_weeks_and_not_of_the_last_days():
    rng, start = np.random.default_rng(0), date(2024, 1, 1)
    levels = np.append(rng.normal(0, 1, 197), [3, 3, 3])  # each day has its own accident
    rows = [{"day": (start + timedelta(n)).isoformat()} for n in range(200) for _ in range(10)]
    model = TableRidge(terms="curves").fit(rows, np.repeat(levels, 10) + rng.normal(0, 1, 2000))
    week = [{"day": (start + timedelta(n)).isoformat()} for n in range(200, 207)]
    assert abs(model.predict(week).mean()) < 1
