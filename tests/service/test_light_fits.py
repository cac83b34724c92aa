"""A fit too large for the cache lets go of its matrices, and keeps its answers."""

import pytest
from numpy.testing import assert_allclose

from app.models.views.cached_solver import CachedSolver
from sketchcore.fitting import Penalty
from sketchcore.rows import check_rows
from tests.support.oracle import fit, regression, summarise

X, Y = regression(0, 700, 300, 2)


@pytest.mark.parametrize("alpha", [3.0, "auto", (1.0, 50.0)])
@pytest.mark.parametrize("followed_rows", [0, 2])
def test_answers_stay_and_others_are_worked_out_for_the_same_rows(alpha, followed_rows):
    n, penalty = 600 + followed_rows, Penalty(alpha, True)
    cached = CachedSolver(summary := summarise(X[:600], Y[:600]), None)
    for row in range(600, n):
        cached.solver.fit(penalty).coef.sum()
        summary.add(check_rows(X[row : row + 1], Y[row : row + 1]))
    full = cached.solver.fit(penalty)
    predictions, rmse = full.predictor().predict(X), full.rmse
    light = cached.without_matrices()
    assert light.solver.can_predict_at_once(penalty)
    kept = light.solver.fit(penalty)
    assert (kept.predictor().predict(X) == predictions).all()
    assert (kept.rmse == rmse).all()
    assert light.nbytes < 1.5 * summary.nbytes < cached.nbytes / 3

    summary.add(check_rows(X[n:], Y[n:]))
    assert_allclose(kept.coef_interval().std_error, full.coef_interval().std_error)
    assert_allclose(kept.df, full.df)
    assert_allclose(light.solver.fit(Penalty(3.0)).coef, fit(X, Y, alpha=3).coef)


def test_answers_for_earlier_rows_are_not_kept():
    cached = CachedSolver(summary := summarise(X[:600], Y[:600]), None)
    cached.solver.fit().coef.sum()
    summary.add(check_rows(X[600:], Y[600:]))
    assert_allclose(cached.without_matrices().solver.fit().coef, fit(X, Y).coef)
