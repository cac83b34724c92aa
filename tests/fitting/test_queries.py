"""The path, the choice of alpha, standardising, quality, advice and forgetting."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score, root_mean_squared_error
from sklearn.preprocessing import StandardScaler

from sketchcore import InputError
from sketchcore.fitting import Penalty, Solver
from tests.support.oracle import METHODS, SKETCHES, decay, distance, fit, regression, summarise

X, Y = regression(0, 400, 60, targets=2, noise=2)
y = Y[:, 0]
WEIGHTS = np.random.default_rng(0).random(400)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_quality_of_an_exact_fit(fit_intercept):
    found = fit(X + 1, Y, WEIGHTS, alpha=7, fit_intercept=fit_intercept)
    scored = {
        "y_pred": found.predictor().predict(X + 1),
        "sample_weight": WEIGHTS,
        "multioutput": "raw_values",
    }
    assert_allclose(found.r2, r2_score(Y, **scored))
    assert_allclose(found.rmse, root_mean_squared_error(Y, **scored))
    centred = X - np.average(X, 0, WEIGHTS) if fit_intercept else X + 1
    values = np.linalg.eigvalsh((centred.T * WEIGHTS) @ centred)
    assert found.df == pytest.approx((values / (values + 7)).sum())
    assert (found.quality, found.criterion, found.suggested_sketch_size) == ("exact", None, None)


@pytest.mark.parametrize("method", ["rfd", "anchored"])
@pytest.mark.parametrize("shards", [False, True])
def test_quality_of_a_sketch_is_a_close_estimate(method, shards):
    settings = {"alpha": 50, "cuts": range(0, 400, 100), "shards": shards}
    found = fit(X, y, method=method, sketch_size=32, **settings)
    assert found.quality == "estimate"
    assert found.r2[0] == pytest.approx(r2_score(y, found.predictor().predict(X)), abs=0.02)
    assert found.df == pytest.approx(fit(X, y, **settings).df, rel=0.1)


def test_the_score_is_generalised_cross_validation():
    found = fit(X, y, alpha=9)
    assert found.score == pytest.approx(found.rmse[0] ** 2 / (1 - found.df / 400) ** 2)


def test_a_path_keeps_the_order_given_and_finds_its_best():
    path = Solver(summarise(X, y)).path([1e5, 0, 5])
    for found, alpha in zip(path.fits, [1e5, 0, 5], strict=True):
        assert_allclose(found.coef[0], Ridge(alpha).fit(X, y).coef_)
    assert (path.best_alpha, path.criterion, path.shrinkage) == (5, "gcv", 0)
    assert_allclose(path.spectrum, np.linalg.svd(X - X.mean(0), compute_uv=False) ** 2, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("standardize", [False, True])
def test_the_default_grid_follows_the_units(method, standardize):
    paths = [
        Solver(summarise(X * unit, y, method=method, sketch_size=16, alpha=unit**2)).path(
            penalty=Penalty(standardize=standardize)
        )
        for unit in (1, 2.0**-30)
    ]
    plain, scaled = ([found.alpha for found in path.fits] for path in paths)
    assert_allclose(scaled, np.multiply(plain, 1 if standardize else 2.0**-60))
    assert paths[0].best_alpha in plain
    assert paths[0].fits[-1].df < 0.1 < 10 < paths[0].fits[0].df


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shards", [False, True])
def test_auto_predicts_within_2_percent_of_the_best_alpha(method, shards):
    X, y = regression(1, 4400, 100, noise=3)
    cuts = range(0, 400, 90)
    solver = Solver(
        summarise(X[:400], y[:400], method=method, sketch_size=40, cuts=cuts, shards=shards)
    )
    fits = [solver.fit(Penalty(alpha)) for alpha in ("auto", *np.geomspace(1e-3, 1e6, 50))]
    errors = [np.mean((found.predictor().predict(X[400:]) - y[400:]) ** 2) for found in fits]
    assert errors[0] < 1.02 * min(errors) < max(errors) / 1.2
    assert fits[0].criterion == ("gcv" if method == "exact" else "sketched_gcv")


def test_auto_does_not_interpolate_noise_in_wide_data():
    X, y = regression(2, 40, 200, noise=5)
    assert Solver(summarise(X, y)).fit(Penalty("auto")).df < 30


def test_auto_says_when_the_rows_cannot_choose():
    found = Solver(summarise([[1, 2]], [3], alpha=4)).fit(Penalty("auto"))
    assert found.alpha == 4
    assert "cannot tell" in found.warnings[0]


@pytest.mark.parametrize("alpha", [-1, np.nan, np.inf, 10**400, "best", True, [[1]]], ids=type)
def test_a_bad_alpha_is_refused(alpha):
    solver = Solver(summarise(X, y))
    with pytest.raises(InputError, match="alpha is"):
        solver.fit(Penalty(alpha))
    with pytest.raises(InputError, match="alpha is"):
        solver.path([1, alpha])


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_standardize_is_ridge_after_a_standard_scaler(fit_intercept):
    wide = np.column_stack([X[:, :8] * np.geomspace(1e-6, 1e6, 8), np.full(400, 3)])
    units = StandardScaler().fit(wide, sample_weight=WEIGHTS).scale_
    ridge = Ridge(30, fit_intercept=fit_intercept).fit(wide / units, y, WEIGHTS)
    found = fit(wide, y, WEIGHTS, alpha=30, fit_intercept=fit_intercept, standardize=True)
    assert_allclose(found.coef[0] * units, ridge.coef_, atol=1e-11)
    assert found.warnings == []


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("standardize", [False, True])
def test_following_the_advice_brings_the_bound_to_a_tenth(method, standardize):
    X, y = regression(3, 600, 150)
    X = X[:, np.arange(150) % 4] + 0.05 * X  # four strong directions, and a long tail
    settings = {"method": method, "standardize": standardize}
    solver = Solver(summarise(X, y, method=method, sketch_size=10))
    warning = solver.fit(Penalty(0.01, standardize=standardize)).warnings[0]
    alpha = float(re.search(r"from alpha (\S+) on", warning)[1])
    assert 0.03 < solver.fit(Penalty(alpha, standardize=standardize)).error_bound <= 0.1
    size = solver.fit(Penalty(alpha / 2.5, standardize=standardize)).suggested_sketch_size
    assert 10 < size < 150
    larger = fit(X, y, sketch_size=size, alpha=alpha / 2.5, **settings)
    assert larger.error_bound <= 0.1
    if method == "anchored":  # which has room for all the directions at that size
        assert (larger.quality, larger.warnings) == ("exact", [])
    else:
        [warning] = larger.warnings  # y lies in the tail, which such an alpha flattens
        assert "too large for good predictions" in warning


@pytest.mark.parametrize("cuts", [(), range(400), (3, 17, 390)], ids=len)
@pytest.mark.parametrize("shards", [False, True])
def test_forgetting_is_weighting_however_the_rows_were_batched(cuts, shards):
    weights = WEIGHTS * (WEIGHTS > 0.2)
    found = fit(X, y, weights, half_life=70, cuts=cuts, shards=shards)
    ridge = Ridge().fit(X, y, weights * decay(400, 70))
    assert distance(found.coef, ridge.coef_) < 1e-11
    assert_allclose(found.intercept, ridge.intercept_)


@pytest.mark.parametrize("method", METHODS)
def test_forgetting_follows_a_change_over_thousands_of_half_lives(method):
    random = np.random.default_rng(4)
    X = random.normal(size=(15_000, 3)) @ random.normal(size=(3, 20))
    X[:-1000] += 1e6
    y = np.where(np.arange(15_000) < 14_000, X[:, 0], -X[:, 7])
    found = fit(X, y, method=method, sketch_size=10, half_life=5, alpha=1e-6)
    assert_allclose(found.predictor().predict(X[-50:])[:, 0], y[-50:], atol=1e-4)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("how", [{}, {"cuts": range(1500)}, {"cuts": range(0, 1500, 100)}], ids=len)
def test_anchored_is_sharper_than_rfd(fit_intercept, how):
    X, y = regression(5, 1500, 120, targets=2)
    weights = np.random.default_rng(5).random(1500)
    settings = {"alpha": 50, "fit_intercept": fit_intercept}
    exact = Ridge(**settings).fit(X + 0.3, y, weights).coef_
    rfd, anchored = (
        distance(fit(X + 0.3, y, weights, method=m, sketch_size=12, **settings, **how).coef, exact)
        for m in ("rfd", "anchored")
    )
    assert anchored < rfd / 2


@pytest.mark.parametrize("size", [1e-160, 1e-200])
def test_no_bound_is_claimed_where_a_columns_squares_underflow(size):
    found = fit([[size, 1], [2 * size, 0], [4 * size, 0]], [1, 2, 3], alpha=0)
    assert found.error_bound is None
    assert found.warnings


def test_predictions_that_cannot_be_made_are_refused():
    found = fit([[0], [1e-140]], [0, 1e100], alpha=0)
    with pytest.raises(InputError, match="row 2 overflows"):
        found.predictor().predict(np.array([[1.0], [1e100]]))
    with pytest.raises(InputError, match="2 features, but the model has 1"):
        found.predictor().predict(np.ones((1, 2)))
