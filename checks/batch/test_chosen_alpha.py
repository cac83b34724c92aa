"""On real data, the alpha that a batch solve chooses predicts about as well as `RidgeCV`'s."""

import numpy as np
import pytest
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import StandardScaler

from benchmarks import datasets, wide_sets
from sketchcore import solve

ALPHAS = np.logspace(-5, 6, 45)


def squared_error(fit, X, y):
    return np.mean((fit.predict(X).reshape(y.shape) - y) ** 2)


@pytest.mark.parametrize(("solver", "n", "d"), [("ihs", 2400, 1200), ("chowdhury", 1200, 2400)])
@pytest.mark.parametrize("make", wide_sets.FOUR_SETS, ids=lambda make: make.__name__)
def test_wide_sets_come_within_three_percent(public_data, make, solver, n, d):
    data = make(d, n)
    ours = solve(data.X, data.y, "auto", solver, seed=0)
    theirs = RidgeCV(ALPHAS, gcv_mode="eigen").fit(data.X, data.y)
    assert (ours.converged, ours.warnings) == (True, [])
    assert data.rmse(ours.predict(data.X_test)) < 1.03 * data.rmse(theirs.predict(data.X_test))


@pytest.mark.parametrize("standardize", [False, True])
def test_gasoline_comes_within_three_percent_over_many_splits(public_data, standardize):
    ours = theirs = 0
    for data in map(datasets.gasoline, range(20)):
        result = solve(data.X, data.y, "auto", "chowdhury", standardize=standardize, seed=0)
        ours += squared_error(result, data.X_test, data.y_test)
        scaled = StandardScaler(with_std=standardize).fit(data.X).transform
        ridge = RidgeCV(ALPHAS).fit(scaled(data.X), data.y)
        theirs += squared_error(ridge, scaled(data.X_test), data.y_test)
    assert ours**0.5 < 1.03 * theirs**0.5
