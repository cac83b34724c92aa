"""Rows to send, and the fit that they must give."""

from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

NAMES = ["a", "b", "c"]


def make_rows(n=200, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, 3)).round(4)
    return X, (X @ [1.0, -2.0, 0.5] + 3 + random.normal(size=n)).round(4)


def csv_text(X, y, header="a,b,c,price\n"):
    return header + "".join(",".join(map(str, row)) + "\n" for row in np.c_[X, y].tolist())


def write_csv(path, X, y):
    Path(path).write_text(csv_text(X, y))
    return path


def assert_fit(fit, X, y, weights=None, alpha=1.0):
    """Of exactly these rows: none lost, none twice."""
    expected = Ridge(alpha=alpha).fit(X, y, weights)
    assert fit.n_rows == len(y)
    assert_allclose(fit.coef, expected.coef_, rtol=1e-6, atol=1e-10)
    assert_allclose(fit.intercept, expected.intercept_, rtol=1e-6, atol=1e-10)
