"""Repeated rows must not lead `alpha="auto"` to interpolate, in a model or in a batch solve."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sketchcore import StreamingRidge, solve

N_DISTINCT = 300
FEATURES = {
    "relu": lambda angles: np.maximum(angles, 0),
    "smooth": lambda angles: np.tanh(0.1 * angles),  # its eigenvalues fall into the rounding
}
LEARNERS = {
    "exact": lambda X, y: StreamingRidge("auto", method="best").fit(X, y),
    "whole sketch": lambda X, y: StreamingRidge(
        "auto", method="anchored", sketch_size=310, criterion="evidence"
    ).fit(X, y),
    "batch": lambda X, y: solve(X, y, "auto"),
}


def noisy(kind, d, n_repeats):
    random = np.random.default_rng(0)
    columns = random.normal(size=(N_DISTINCT + 500, 8))
    X = FEATURES[kind](columns @ random.normal(size=(8, d)) + 3 * random.normal(size=d))
    y = columns[:, 0] + np.sin(columns[:, 1]) + random.normal(size=len(X))
    learned = np.r_[:N_DISTINCT, :n_repeats]
    return X[learned], y[learned], X[N_DISTINCT:], y[N_DISTINCT:]


def excess(model, X, y, X_new, y_new):
    """The held-out RMSE over that of scikit-learn at its best alpha."""
    peers = [Ridge(alpha).fit(X, y) for alpha in np.logspace(-5, 5, 21)]
    ours, *theirs = (np.linalg.norm(fit.predict(X_new) - y_new) for fit in (model, *peers))
    return ours / min(theirs)


@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize("kind", FEATURES)
@pytest.mark.parametrize(("d", "n_repeats"), [(700, 50), (340, 200)])
def test_the_choice_allows_for_repeats(learner, kind, d, n_repeats):
    X, y, *new = noisy(kind, d, n_repeats)
    assert excess(LEARNERS[learner](X, y), X, y, *new) < 1.05


@pytest.mark.parametrize("learner", ["exact", "batch"])
@pytest.mark.parametrize("noise", [1e-3, 1e-2])
def test_little_noise_in_dependent_columns_is_not_taken_for_repeats(learner, noise):
    random = np.random.default_rng(1)
    X = random.normal(size=(690, 100)) @ random.normal(size=(100, 300))
    y = X[:, 0] / 10 + noise * random.normal(size=len(X))
    X, y, *new = X[:190], y[:190], X[190:], y[190:]
    assert excess(LEARNERS[learner](X, y), X, y, *new) < 1.1


@pytest.mark.parametrize("n_repeats", [0, 50])
def test_gcv_warns_when_repeats_have_misled_it(n_repeats):
    X, y, *new = noisy("relu", 700, n_repeats)
    model = StreamingRidge("auto").fit(X, y)
    warned = [warning for warning in model.result_.warnings if "seem distinct" in warning]
    assert len(warned) == (excess(model, X, y, *new) > 1.2) == (n_repeats > 0)
    assert all("about 300 of the 350" in text and "criterion=evidence" in text for text in warned)
