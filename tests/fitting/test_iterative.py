"""Queries on a sparse summary agree with those on an exact one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.operators.sparse import Products
from tests.support.open_oracle import named_rows
from tests.support.oracle import distance, summarise
from tests.support.sparse_rows import ids


@pytest.fixture(scope="module")
def rows():
    return ids(0, 4000, d=400, per_row=4)


@pytest.fixture
def solvers(rows):
    X, y = rows
    return [Solver(summarise(X[:2000], y[:2000], method=m)) for m in ("sparse", "exact")]


@pytest.mark.parametrize("standardize", [False, True])
def test_the_path_and_the_best_alpha(solvers, standardize):
    path, best = (
        solvers[0].path(penalty=Penalty(standardize=standardize)),
        solvers[1].fit(Penalty("auto", standardize=standardize)),
    )
    exact = solvers[1].path([fit.alpha for fit in path.fits], Penalty(standardize=standardize))
    assert (
        solvers[1].fit(Penalty(path.best_alpha, standardize=standardize)).score < 1.001 * best.score
    )
    assert_allclose(path.spectrum, exact.spectrum[: len(path.spectrum)], rtol=1e-2)
    for ours, theirs in zip(path.fits, exact.fits, strict=True):
        assert distance(ours.coef, theirs.coef) <= ours.error_bound + theirs.error_bound < 1e-6
        assert ours.r2 == pytest.approx(theirs.r2)
        assert ours.df == pytest.approx(theirs.df, abs=3)


def test_a_solve_starts_from_the_last_one(rows, monkeypatch):
    products, multiply = [], Products.__matmul__
    monkeypatch.setattr(Products, "__matmul__", lambda *pair: products.append(1) or multiply(*pair))
    X, y = rows
    summary = summarise(X[:3000], y[:3000], method="sparse")
    solver = Solver(summary)
    solver.fit()
    summary.add(check_rows(X[3000:3001], y[3000:3001]))
    products.clear()
    warm, warm_products = solver.fit(), len(products)
    cold = Solver(summary).fit()
    assert warm_products < len(products) - warm_products
    assert distance(warm.coef, cold.coef) <= warm.error_bound + cold.error_bound


def test_the_order_of_an_open_models_rows_does_not_change_its_alpha():
    random = np.random.default_rng(0)
    users = random.integers(400, size=1000)
    rows = named_rows([{"user": f"u{u}"} for u in users], np.sin(users) + random.normal(size=1000))
    fits = []
    for order in np.arange(1000), random.permutation(1000):
        summary = new_summary(Spec(Settings(method="sparse", alpha="auto"), 0, 1, is_open=True))
        for batch in np.split(order, 10):
            summary.add(rows[batch])
        fits.append(Solver(summary).fit())
    assert fits[0].alpha == fits[1].alpha
    assert fits[0].df == pytest.approx(fits[1].df, rel=1e-9)


def test_estimated_intervals_are_near_the_exact_ones(rows, solvers, monkeypatch):
    monkeypatch.setattr("sketchcore.fitting.iterative.system.WIDEST_AUTO_EXACT", 0)
    X, y = rows[0][2000:], rows[1][2000:]
    ours, exact = (solver.fit() for solver in solvers)
    ratios = ours.coef_interval(0.9).std_error / exact.coef_interval(0.9).std_error
    assert abs(ratios - 1).mean() < 0.03
    many, truth = (
        ours.predictor(intervals=True).predict_interval(X, 0.9),
        exact.predictor(intervals=True).predict_interval(X, 0.9),
    )
    assert abs(many.mean_std / truth.mean_std - 1).mean() < 0.09
    assert 0.87 < ((many.lower < y) & (y < many.upper)).mean() < 0.93
    assert_allclose(
        ours.predictor(intervals=True).predict_interval(X[:3], 0.9).mean_std,
        truth.mean_std[:3],
        rtol=2e-3,
    )


def test_at_alpha_0_it_is_least_squares(solvers):
    ours, exact = (solver.fit(Penalty(0)) for solver in solvers)
    assert distance(ours.coef, exact.coef) < 1e-9
    assert ours.warnings == exact.warnings


def test_at_alpha_0_a_very_wide_model_promises_nothing(rows, solvers, monkeypatch):
    monkeypatch.setattr("sketchcore.fitting.iterative.system.WIDEST_AUTO_EXACT", 0)
    ours, exact = (solver.fit(Penalty(0)) for solver in solvers)
    assert ours.error_bound is None
    assert "alpha above 0" in ours.warnings[0]
    assert_allclose(
        ours.predictor().predict(rows[0][:2000]),
        exact.predictor().predict(rows[0][:2000]),
        atol=1e-7,
    )


@pytest.mark.parametrize("half_life", [None, 300])
def test_intervals_count_weighted_rows_as_the_exact_method_does(rows, half_life):
    weights, errors = np.random.default_rng(0).choice([0, 0, 1, 4], 4000), []
    for method in "sparse", "exact":
        summary = summarise(
            *rows, weights, cuts=[900], shards=True, method=method, half_life=half_life
        )
        summary.rescale(0.5)
        errors.append(Solver(summary).fit().coef_interval(0.9).std_error)
    assert_allclose(*errors, rtol=0.01)
