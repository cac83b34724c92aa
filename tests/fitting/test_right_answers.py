"""The kinds of input on which incremental regressions are known to go wrong."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from sketchcore import InputError
from sketchcore.fitting import Solver
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.dense.summary import DenseSummary
from tests.support.oracle import (
    METHODS,
    SKETCHES,
    distance,
    fit,
    rational_ridge,
    regression,
    summarise,
)

every_method = pytest.mark.parametrize("method", METHODS)
BATCHINGS = {
    "whole": {},
    "one by one": {"cuts": range(300)},
    "uneven": {"cuts": (1, 3, 40, 41, 290)},
    "shards": {"cuts": (1, 100, 107, 230), "shards": True},
}
every_batching = pytest.mark.parametrize("batching", BATCHINGS.values(), ids=BATCHINGS)


@every_method
@pytest.mark.parametrize(
    ("X", "y", "alpha", "coef", "intercept"),
    [
        ([[1], [2], [3]], [2, 4, 6], 1, [4 / 3], 4 / 3),
        ([[0], [1]], [1, 3], 0, [2], 1),
        ([[1, 1], [2, 2], [3, 3]], [2, 4, 6], 1, [0.8, 0.8], 0.8),
        ([[5, 7]], [3], 1, [0, 0], 3),
        ([[0.1, 1], [0.1, 2], [0.1, 3]], [2, 4, 6], 1, [0, 4 / 3], 4 / 3),
        ([[1], [2], [4]], [0.1, 0.1, 0.1], 1, [0], 0.1),
    ],
)
def test_small_cases_by_hand(method, X, y, alpha, coef, intercept):
    found = fit(X, y, alpha=alpha, method=method, sketch_size=1)
    assert_allclose(found.coef, [coef], rtol=1e-13)
    assert_allclose(found.intercept, [intercept], rtol=1e-13)
    assert found.error_bound < 1e-11
    assert found.warnings == []


@every_method
@pytest.mark.parametrize("step", [60, 0.25])
@pytest.mark.parametrize("n", [4, 299])
@pytest.mark.parametrize("shards", [False, True])
def test_unix_times_one_row_at_a_time(method, step, n, shards):
    ticks = np.arange(n) ** 2 % 101
    X, y = 1_700_000_000 + step * ticks[:, None], 1 + 2 * ticks
    found = fit(X, y, alpha=0, method=method, cuts=range(n), shards=shards)
    assert_allclose(found.coef, [[2 / step]], rtol=1e-13)
    assert found.warnings == []


@every_method
@pytest.mark.parametrize(
    ("X", "coef"),
    [
        ([[1, 1], [2, 2], [3, 3]], [1, 1]),
        ([[1, 3], [2, 6], [3, 9]], [0.2, 0.6]),
        ([[1, 0.1], [2, 0.1], [3, 0.1]], [2, 0]),
    ],
)
def test_alpha_0_gives_the_minimum_norm_and_says_so(method, X, coef):
    found = fit(X, [2, 4, 6], alpha=0, method=method, sketch_size=1, cuts=(1, 2))
    assert_allclose(found.coef, [coef], rtol=1e-13)
    assert "minimum norm" in found.warnings[0]


@every_method
@pytest.mark.parametrize("alpha", [0, 1e-12])
def test_fewer_rows_than_features_give_the_minimum_norm(method, alpha):
    X, y = regression(0, 12, 50)
    found = fit(X, y, alpha=alpha, method=method, sketch_size=12)
    assert distance(found.coef, np.linalg.pinv(X - X.mean(axis=0), 1e-10).dot(y).T) < 1e-10
    assert "minimum norm" in found.warnings[0]


@every_method
@pytest.mark.parametrize("idle", [1, 50])
def test_rows_without_weight_count_for_nothing(method, idle):
    X, y = regression(1, 60 + idle, 5)
    X[:idle] = 1e90
    weights = np.arange(len(X)) >= idle
    summary = summarise(X, y, weights, cuts=[idle], method=method)
    assert_allclose(Solver(summary).fit().coef[0], Ridge().fit(X[idle:], y[idle:]).coef_)
    with pytest.raises(InputError, match="weight of zero"):
        fit(X[:idle], y[:idle], weights[:idle], method=method)


def test_no_rows_is_refused():
    with pytest.raises(InputError, match="no rows yet"):
        Solver(new_summary(Spec(Settings(), 2, 1))).fit()


@every_method
@every_batching
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_batching_does_not_matter(method, batching, fit_intercept):
    X, y = regression(2, 300, 30, targets=2)
    weights = np.random.default_rng(2).integers(0, 4, 300)
    settings = {"alpha": 200, "fit_intercept": fit_intercept}
    found = fit(X + 2, y, weights, method=method, sketch_size=8, **settings, **batching)
    ridge = Ridge(**settings).fit(np.repeat(X + 2, weights, 0), np.repeat(y, weights, 0))
    assert distance(found.coef, ridge.coef_) <= found.error_bound < 1
    if method == "exact":
        assert found.error_bound < 1e-9
        assert_allclose(found.intercept, ridge.intercept_, rtol=1e-10)


@every_method
def test_sparse_rows_give_what_dense_rows_do(method):
    X, y = regression(3, 300, 30)
    X[abs(X) < 0.5] = 0
    X[:, 0] += 1.7e9
    settings = {"method": method, "sketch_size": 8, "cuts": (1, 5, 100)}
    assert_allclose(fit(sparse.coo_array(X), y, **settings).coef, fit(X, y, **settings).coef, 1e-8)


@pytest.mark.parametrize("half_life", [None, 2, 900])
@pytest.mark.parametrize("full_columns", [True, False])
def test_very_sparse_rows_are_summarised_without_blocks(half_life, full_columns, monkeypatch):
    random = np.random.default_rng(3)
    X = random.normal(1, size=(1500, 100)) * (random.random((1500, 100)) < 0.01)
    if full_columns:
        X[:, 4], X[:, 7] = 1.7e9 + random.random(1500), 0.1
    y, weights = random.normal(50, size=(1500, 2)), random.integers(0, 9, 1500)
    dense = fit(X, y, weights, half_life=half_life)
    monkeypatch.delattr(DenseSummary, "_summarise")
    found = fit(sparse.csr_array(X), y, weights, half_life=half_life, cuts=[700])
    assert distance(found.coef, dense.coef) < 1e-12
    assert_allclose([found.intercept, found.r2], [dense.intercept, dense.r2], rtol=1e-9)
    assert not (full_columns and found.coef[:, 7].any())


def badly_scaled(seed, rank, d):
    """Columns from 1e-7 to 1e8 in size that depend exactly on `rank` of them."""
    random = np.random.default_rng(seed)
    base = random.integers(-99, 99, (300, rank))
    mixing = np.hstack([np.eye(rank), random.integers(-3, 4, (rank, d - rank))])
    scales = 2.0 ** random.permutation(np.linspace(-30, 20, d).round())
    y = base @ random.normal(size=rank) + random.normal(size=300)
    return (base @ mixing + 1000) * scales, y


@every_batching
@pytest.mark.parametrize("alpha", [0, 1e-6, 1, 1e9])
def test_each_coefficient_is_right_when_columns_differ_by_1e15(batching, alpha):
    X, y = badly_scaled(0, 6, 6)
    found, exact = fit(X, y, alpha=alpha, **batching), rational_ridge(X, y, alpha)
    assert_allclose(found.coef[0], exact, rtol=1e-10)
    assert distance(found.coef, exact) <= found.error_bound < 1e-6
    assert found.warnings == []


@pytest.mark.parametrize("method", ["exact", "fd", "anchored"])
@every_batching
def test_a_sketch_as_large_as_the_rank_is_exact_on_badly_scaled_columns(method, batching):
    X, y = badly_scaled(1, 5, 12)
    found = fit(X, y, alpha=1, method=method, sketch_size=5, **batching)
    assert distance(found.coef, rational_ridge(X, y, 1)) < min(1e-9, found.error_bound)
    assert found.quality == "exact"


@pytest.mark.parametrize("method", SKETCHES)
def test_a_column_of_unix_times_does_not_swamp_a_sketch(method):
    X, y = regression(4, 300, 12)
    X[:, 5] = 1.7e12 + 3.6e9 * np.random.default_rng(4).permutation(300)
    found = fit(X, y, alpha=600, method=method, sketch_size=6)
    exact = rational_ridge(X, y, 600)
    assert distance(found.coef, exact) <= found.error_bound < 0.1
    assert found.coef[0, 5] == pytest.approx(exact[5], rel=0.05)


def test_nearly_dependent_columns_are_never_silently_wrong():
    random = np.random.default_rng(5)
    x, wobble, y = random.normal(size=(3, 50))
    for gap in np.geomspace(1e-2, 1e-15, 27):
        for alpha in (0, 1e-14, 1e-8):
            X = np.column_stack([x, x + gap * wobble])
            found = fit(X, y, alpha=alpha)
            if not found.warnings:
                assert distance(found.coef, rational_ridge(X, y, alpha)) <= found.error_bound


@pytest.mark.parametrize("method", SKETCHES)
def test_alpha_0_on_a_shrunk_sketch_answers_and_warns(method):
    X, y = regression(6, 200, 20)
    found = fit(X, y, alpha=0, method=method, sketch_size=4)
    assert distance(found.coef, Ridge(0).fit(X, y).coef_) <= found.error_bound
    assert "sketch is too small" in found.warnings[-1]
