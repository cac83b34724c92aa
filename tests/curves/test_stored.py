"""The stored plan of curves is checked, and a summary without its rows still scores a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sketchcore import StateError, TableRidge
from sketchcore.prediction import predictor
from sketchcore.stored import open as open_codec
from tests.curves.events import ragged, with_pairs

ROWS, Y = ragged(200)


def change(variable, **fields):
    return lambda plan: plan["variables"][variable].update(fields)


@pytest.mark.parametrize(
    "forge",
    [
        lambda plan: plan.update(cap=plan["budget"]),
        lambda plan: plan.update(knots=2),
        lambda plan: plan["variables"].pop("town"),
        lambda plan: plan["variables"]["hour"]["knots"].reverse(),
        change("hour", floor=3.0),
        change("size", floor=None),
        change("hour", range=[5.0, 6.0]),
        change("size", knots=[], range=[], floor=None),
        change("town", levels=["oslo", "bergen", "molde"]),
        change("town", flags=["has_gap", "has_date"]),
        change("town", flags=["is_odd"]),
    ],
)
def test_a_plan_that_no_rows_give_is_refused(forge, monkeypatch):
    write = open_codec.write_plan

    def forged(plan):
        forge(fields := write(plan))
        return fields

    monkeypatch.setattr(open_codec, "write_plan", forged)
    with pytest.raises(StateError, match=r"corrupt|cut short"):
        TableRidge.from_bytes(with_pairs(2, 60).fit(ROWS[:80], Y[:80]).to_bytes())


def test_a_summary_scores_its_own_fit_exactly_and_one_with_other_knots_closely():
    def errors(model, rows, y):
        summary = with_pairs().fit(rows, y)._fitted.summary
        return summary.squared_errors(model._fit.linear())[0][0]

    model = with_pairs().fit(ROWS, Y)
    assert_allclose(errors(model, ROWS, Y), ((model.predict(ROWS) - Y) ** 2).sum())
    rows, y = ragged(400, seed=5)
    assert_allclose(errors(model, rows, y), ((model.predict(rows) - y) ** 2).sum(), rtol=0.15)


def test_a_summary_scores_later_dates_with_the_days_held():
    rows = [{"day": f"2024-{month:02}-{day:02}"} for month in (1, 2) for day in range(1, 29)]
    y = np.arange(56.0)
    model, later = (TableRidge(1, terms="curves").fit(rows[at], y[at]) for at in np.s_[:28, 28:])
    found = later._fitted.summary.squared_errors(model._fit.linear())[0]
    assert_allclose(found, ((model.predict(rows[28:]) - y[28:]) ** 2).sum())


def test_intervals_in_blocks_of_rows_are_the_same(monkeypatch):
    model, weights = with_pairs().fit(ROWS, Y), np.arange(1, 51)
    whole = model.predict_interval(ROWS[:50], 0.9, weights)
    monkeypatch.setattr(predictor, "_MOST_FEATURE_VALUES", 2000)
    assert_allclose(model.predict_interval(ROWS[:50], 0.9, weights), whole)
