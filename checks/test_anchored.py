"""`anchored` predicts nearly as the exact fit does, in batches of any size."""

import numpy as np
import pytest
from sklearn.linear_model import RidgeCV

from sketchcore.fitting import Solver
from tests.summaries.test_anchored import D, N, learned, uneven_scales
from tests.support.oracle import regression


def lags(random):
    """The next value of a slow series, whose weak directions hold the signal."""
    series = np.convolve(random.normal(size=2 * N + D + 99), 0.97 ** np.arange(100), "valid")
    windows = np.lib.stride_tricks.sliding_window_view(series, D + 1)
    return windows[:, :D], windows[:, D]


def noisy(random):
    return regression(random.integers(100), 2 * N, D, noise=5)


def error(model, X, y):
    return np.sqrt(np.mean((np.ravel(model.predict(X)) - np.ravel(y)) ** 2))


@pytest.mark.parametrize("batch", [7, 90, 1000], ids=["trickle", "logged rows", "summarised"])
@pytest.mark.parametrize("make", [lags, uneven_scales, noisy])
def test_held_out_error_is_near_that_of_the_exact_fit(make, batch):
    X, y = make(np.random.default_rng(0))
    exact = RidgeCV(np.logspace(-4, 5, 19)).fit(X[:N], y[:N])
    fit = Solver(learned(X[:N], y[:N], batch=batch)).fit()
    assert fit.quality == "estimate"
    assert error(fit.predictor(), X[N:], y[N:]) < 1.05 * error(exact, X[N:], y[N:])
