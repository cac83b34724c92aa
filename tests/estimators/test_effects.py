"""`effects` and `explain` of the estimators."""

import doctest

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

from sketchcore import InputError, StreamingRidge, TableRidge
from sketchcore.estimators import by_term
from sketchcore.fitting.effects import bands, tables
from sketchcore.fitting.effects import open as open_terms
from tests.support.effects import (
    assert_centred_with_importances,
    assert_tables_give_contributions,
    rides,
    totals,
)

EVENTS, Y = rides(200)
WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, len(Y))
TWO = np.c_[Y, np.random.default_rng(2).normal(size=len(Y))]


def by_name(effects):
    return {"*".join(term.columns): term for term in effects.terms}


@pytest.mark.parametrize(
    ("settings", "y"),
    [
        ({}, Y),
        ({"method": "sparse", "alpha": 2}, Y),
        ({"alpha_per_target": True}, TWO),
        ({"terms": "curves"}, Y),
        ({"terms": "pairs", "pair_budget": 200, "alpha_per_target": True}, TWO),
        ({"terms": "pairs", "pair_budget": 100, "method": "sparse", "alpha": 2}, Y),
        ({"pairs": [("at", "km"), ("size", "town")], "pair_budget": 200, "alpha": 2}, Y),
    ],
)
def test_tables_contributions_and_predictions_agree(settings, y):
    model = TableRidge(**settings).fit(EVENTS, y, WEIGHTS)
    effects, found = model.effects(interval=0.9), model.explain(EVENTS)
    assert_allclose([effects["intercept"], found["intercept"]], [np.average(y, 0, WEIGHTS)] * 2)
    assert_centred_with_importances(effects["terms"], found["contributions"], WEIGHTS)
    assert_tables_give_contributions(effects.terms, EVENTS[:25], found.contributions[:25])
    assert all((t.lower <= t.values).all() and (t.values <= t.upper).all() for t in effects.terms)
    rows = [*EVENTS, {}, {"km": 99, "town": "new", "at": "2031-07-01", "size": 4, "what": 1}]
    found = model.explain(rows)
    assert_allclose(totals(found.intercept, found.contributions), model.predict(rows), atol=1e-8)


def test_months_and_pairs_are_terms_or_are_left_out_with_a_reason():
    short = TableRidge(1, terms="pairs", pair_budget=100).fit(EVENTS, Y).effects()
    lacking = {"*".join(columns): out.reason for out in short.left_out for columns in out.columns}
    assert "two years" in lacking["at:month"]
    assert any("pair_budget" in out["reason"] for out in short["left_out"])
    assert not set(lacking) & set(by_name(short))
    events, y = rides(200, days=900)
    model = TableRidge(pairs=[("at:month", "km"), ("km", "town")], pair_budget=100).fit(events, y)
    found = model.explain(events[:25]).contributions
    assert_tables_give_contributions(model.effects().terms, events[:25], found)
    assert set(by_name(model.effects(columns="km"))) == {"km", "at:month*km", "km*town"}
    assert list(by_name(model.effects(columns="town*km"))) == ["km*town"]


def test_axes_hold_knots_then_levels_then_a_gap():
    rows = {
        "day": ["2026-03-01", "2026-03-04", "2026-03-02"],
        "clock": ["07:30", "09:00", "08:00"],
        "size": [2, "big", None],
        "note": ["a b", "b", "c"],
        "same": [1, 1, 1],
    }
    terms = by_name(TableRidge(1, text="note").fit(pd.DataFrame(rows), [1, 5, 3]).effects())
    assert {name: (*term.axes, *term.n_knots, *term.n_levels) for name, term in terms.items()} == {
        "day": (["2026-03-01", "2026-03-04"], 2, 0),
        "day:weekday": ([1, 2, 3, 4, 5, 6, 7], 7, 0),
        "clock": (["07:30:00", "09:00:00"], 2, 0),
        "clock:hour": ([7, 8, 9], 3, 0),
        "size": ([2, "big", None], 1, 1),
        "note": (["a", "b", "c"], 0, 3),
    }


def test_top_and_columns_choose_terms():
    model = TableRidge(1).fit(EVENTS, Y)
    every = list(by_name(model.effects()))
    assert (list(by_name(top := model.effects(top=2))), top.n_terms) == (every[:2], len(every))
    assert set(by_name(model.effects(columns="at"))) == {"at", "at:hour", "at:month", "at:weekday"}
    assert set(by_name(model.effects(columns=["at:hour", "km,town"]))) == {"at:hour", "km", "town"}
    for wrong in {"columns": "kms"}, {"top": 0}, {"interval": 95}, {"interval": 0}:
        with pytest.raises(InputError, match=r"no such column|Give a"):
            model.effects(**wrong)


@pytest.mark.parametrize("most_entries", [1, 10, 2**21])
def test_bands_are_those_of_least_squares(most_entries, monkeypatch):
    monkeypatch.setattr(bands, "_MOST_ENTRIES", most_entries)
    frame = pd.DataFrame(EVENTS)[["km", "town"]].fillna("d")
    X = pd.get_dummies(frame, dtype=float).to_numpy()
    X = X - (means := X.mean(axis=0))
    coef, freedom = np.linalg.pinv(X) @ Y, len(Y) - 5
    covariance = np.linalg.pinv(X.T @ X) * np.sum((Y - Y.mean() - X @ coef) ** 2) / freedom
    terms = by_name(TableRidge(1e-7).fit(frame, Y).effects(interval=0.9))
    km = (np.array([[frame.km.min()], [frame.km.max()]]) - means[0]) * np.eye(5)[0]
    for term, rows in (terms["km"], km), (terms["town"], np.c_[[0] * 4, np.eye(4) - means[1:]]):
        half = stats.t.ppf(0.95, freedom) * np.sqrt(np.diag(rows @ covariance @ rows.T))
        assert_allclose([term.lower, term.upper], [rows @ coef - half, rows @ coef + half], 1e-5)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("method", ["exact", "sparse", "rfd"])
def test_each_feature_of_an_array_is_a_term(method, fit_intercept):
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(3, 2, (600, 8)), rng.random(600) < 0.3, np.zeros(600)]
    y, size = X @ rng.normal(size=10) + rng.normal(size=600), 4 if method == "rfd" else None
    model = StreamingRidge(method=method, sketch_size=size, fit_intercept=fit_intercept).fit(X, y)
    effects, found = model.effects(interval=0.9), model.explain(sparse.csr_array(X))
    assert_allclose(totals(found.intercept, found.contributions), model.predict(X))
    assert_centred_with_importances(effects.terms, found.contributions)
    terms = by_name(effects)
    assert (terms["x8"].axes, "x9" in terms) == ([[0, 1]], False)
    assert_allclose(terms["x0"].axes[0], X[:, 0].mean() + X[:, 0].std() * np.array([-2, 2]))
    assert_allclose(terms["x0"].values, model.coef_[0] * X[:, 0].std() * np.array([-2, 2]))
    named = StreamingRidge().fit(pd.DataFrame({"a": X[:, 0]}), y)
    assert list(named.explain(X[:1, :1]).contributions[0]) == ["a"]


def test_a_wide_row_lists_its_own_terms_and_the_sum_of_the_rest():
    rows = [{f"c{i}": i % 7, f"c{i + 1}": "on"} for i in range(1100)]
    model = TableRidge(1).fit(rows, np.arange(1100) % 5)
    found = model.explain([rows[3], {}])
    assert list(map(set, found.contributions)) == [{"c3", "c4", "(absent)"}, {"(absent)"}]
    assert_allclose(totals(found.intercept, found.contributions), model.predict([rows[3], {}]))


def test_an_answer_that_is_cut_short_says_so(monkeypatch):
    model = TableRidge(1).fit(EVENTS, Y)
    monkeypatch.setattr(tables, "MOST_LEVELS", 1)
    (town,) = model.effects(columns="town").terms
    assert (town.axes, town.n_levels) == ([["a", None]], [3])
    monkeypatch.setattr(tables, "MOST_TERMS", 4)
    monkeypatch.setattr(open_terms, "_PRODUCTS", (1, 1))
    found = model.effects()
    assert len(found.terms) == 4
    assert "4 most important of 8 terms" in found.warnings[0]
    assert "is an estimate" in found.warnings[1]


def test_a_column_named_like_another_term_keeps_its_own_contribution():
    rows = [event | {"at:hour": at % 3} for at, event in enumerate(EVENTS)]
    model = TableRidge(1).fit(rows, Y)
    found = model.explain(rows[:1])
    assert {"at:hour", "at:hour (2)"} <= set(found.contributions[0])
    assert_allclose(totals(found.intercept, found.contributions), model.predict(rows[:1]))


def test_a_fit_that_follows_single_rows_is_explained():
    model = TableRidge(1).fit(EVENTS[:190], Y[:190])
    for event, y in zip(EVENTS[190:], Y[190:], strict=True):
        model.partial_fit([event], [y]).predict([event])
    assert_centred_with_importances(model.effects().terms, model.explain(EVENTS).contributions)


def test_a_fit_without_a_varying_column_has_only_its_intercept():
    for model, X in (TableRidge(), [{"a": 1}] * 2), (StreamingRidge(), [[1]] * 2):
        effects = model.fit(X, [1, 3]).effects(interval=0.9)
        assert (effects.intercept, effects.terms) == (2, [])
        assert model.explain(X).contributions == [{}, {}]


def test_the_examples_run():
    assert doctest.testmod(by_term) == (0, 8)
