"""A wide exact model chooses alpha from one reduction, with the answers of the eigenvectors."""

import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sketchcore import StreamingRidge, lapack
from sketchcore.fitting.direct import whole


def cosines(random, n, d):
    """Random features of three numbers, which nearly depend on each other."""
    return np.cos(random.normal(size=(n, 3)) @ random.normal(size=(3, d)) + random.uniform(0, 6, d))


def repeated(random, n, d):
    X = random.normal(size=(n, d))
    X[:, 1], X[:, 5] = X[:, 0], X[:, 2] + X[:, 3]
    return X


def rows_of(make, n, d=270):
    random = np.random.default_rng(0)
    X = make(random, n, d)
    return X, X @ random.normal(size=(d, 6)) + random.normal(size=(n, 6)) * np.logspace(-1, 1, 6)


@pytest.fixture
def decomposed(monkeypatch):
    """The routine and size of each factorisation or decomposition from now on."""
    calls, call = [], lapack._call

    def recorded(name, *arguments):
        if name in ("dsytrd", "dpotrf", "dpstrf"):
            calls.append((name, arguments[1]))
        call(name, *arguments)

    monkeypatch.setattr(lapack, "_call", recorded)
    for name in ("cholesky", "eigh", "eigvalsh"):
        f = getattr(np.linalg, name)
        monkeypatch.setattr(np.linalg, name, lambda A, f=f: calls.append((f, len(A))) or f(A))
    return calls


@pytest.mark.parametrize("criterion", ["gcv", "evidence"])
@pytest.mark.parametrize("n", [60, 265, 700])
@pytest.mark.parametrize("make", [cosines, repeated])
def test_one_reduction_serves_the_search_and_the_fit_of_each_target(make, n, criterion, decomposed):
    X, y = rows_of(make, n)
    model = StreamingRidge("auto", criterion=criterion, alpha_per_target=True).fit(X, y)
    decomposed.clear()
    fit = model.result_
    [(routine, size)] = decomposed
    assert routine == "dsytrd"
    assert size <= (n + 1 if n == 60 else 270)
    expected = Ridge(fit.alpha, solver="svd").fit(X, y).coef_
    errors = np.linalg.norm(fit.coef - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert errors.max() <= fit.error_bound < 1e-4


SCALES = {
    "even": 1.0,
    "two huge columns": np.append([1e9, 1e9], np.ones(268)),
    "ten decades": np.logspace(-5, 5, 270),
    "all tiny": 1e-100,
    "all huge": 1e60,
}


@pytest.mark.parametrize("scales", SCALES)
@pytest.mark.parametrize(("make", "n"), [(cosines, 300), (repeated, 60)])
def test_the_choice_is_that_of_the_eigenvectors(make, n, scales, monkeypatch):
    X, y = rows_of(make, n)
    X = X * SCALES[scales]
    ours = StreamingRidge("auto").fit(X, y).result_
    monkeypatch.setattr(whole, "_ALWAYS_CHEAP", 10**6)
    theirs = StreamingRidge("auto").fit(X, y).result_
    assert (ours.alpha, ours.df, ours.score) == pytest.approx(
        (theirs.alpha, theirs.df, theirs.score), rel=2e-3, abs=0
    )
    assert ours.warnings == theirs.warnings


def test_a_tiny_column_that_explains_the_target_is_found():
    X, y = rows_of(cosines, 700)
    X[:, 0] = 1e-6 * y[:, -1]
    assert StreamingRidge("auto").fit(X, y[:, -1]).score(X, y[:, -1]) > 0.999


@pytest.mark.parametrize(
    ("alpha", "n", "squares"), [("auto", 900, 2.5), (1, 900, 4.2), (1, 50, 0.5)]
)
def test_a_fit_needs_few_matrices_of_features_by_features(alpha, n, squares):
    X, y = rows_of(repeated, n, 1100)
    model = StreamingRidge(alpha).fit(X, y)
    tracemalloc.start()
    try:
        fit, peak = model.result_, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < squares * 8 * 1100**2
    expected = Ridge(fit.alpha).fit(X, y).coef_
    assert np.linalg.norm(fit.coef - expected) <= fit.error_bound * np.linalg.norm(expected)


@pytest.mark.parametrize(("n", "d"), [(1, 1), (5, 9), (200, 130)])
def test_pivoted_cholesky_gives_as_many_rows_as_the_rank(n, d):
    Z = np.random.default_rng(0).normal(size=(n, d))
    rows, pivots = lapack.pivoted_cholesky(Z.T @ Z, 1e-10)
    assert len(rows) == min(n, d)
    np.testing.assert_allclose(rows.T @ rows, Z.T @ Z, atol=1e-10)
    assert not np.tril(rows[:, pivots], -1).any()
