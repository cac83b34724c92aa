"""What `auto` chooses, and how much memory each solver takes."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy import fft, sparse
from sklearn.linear_model import Ridge

from sketchcore.batch import solve
from sketchcore.batch.matrices import design_matrix
from tests.batch.problems import TALL, WIDE, error


def targets_for(X):
    rng = np.random.default_rng(1)
    return X @ rng.standard_normal(X.shape[1]) + 0.01 * rng.standard_normal(X.shape[0])


def test_auto_needs_no_sketch_for_a_flat_spectrum():
    X = np.random.default_rng(0).standard_normal((6000, 900))
    result = solve(X, targets_for(X), alpha=100)
    assert (result.solver, result.converged, result.sketch_size) == ("pcg", True, None)
    assert error(result.coef, solve(X, targets_for(X), 100, "direct").coef) < 1e-6


def test_auto_gives_up_on_iterating_when_that_is_slow():
    X = np.random.default_rng(0).standard_normal((900, 900))
    result = solve(X, targets_for(X), alpha=1e-3)
    assert (result.solver, result.converged) == ("direct", True)
    assert 1 < result.iterations < 20


def test_auto_sketches_a_decaying_spectrum_when_a_gram_matrix_costs_too_much():
    n, d = 3000, 2100
    X = fft.dct(
        np.random.default_rng(0).standard_normal((n, d)) / np.arange(1, d + 1), norm="ortho"
    )
    result = solve(X, targets_for(X), alpha=1e-4 * n, seed=0, max_solve_bytes=8 * d * (d - 1))
    assert (result.solver, result.converged) == ("pcg", True)
    assert result.sketch_size < d
    assert result.iterations < 30
    assert result.error_bound < 1e-4


@cache
def large(form, wide):
    rng = np.random.default_rng(0)
    if form == "sparse":
        X = sparse.random_array((40_000, 100), density=0.1, rng=rng, format="csr")
        return X.T.tocsr() if wide else X
    X = rng.standard_normal((20_000, 50))
    return np.ascontiguousarray(X.T) if wide else X


def peak_bytes(X, **options):
    y, weights = targets_for(X), np.linspace(1, 2, X.shape[0])
    tracemalloc.start()
    try:
        result = solve(X, y, 1000, weights=weights, seed=0, **options)
        return tracemalloc.get_traced_memory()[1], result
    finally:
        tracemalloc.stop()


CHOICES = [
    *((False, {"solver": solver}) for solver in TALL),
    *((True, {"solver": solver}) for solver in WIDE),
    (False, {"solver": "classical", "embedding": "gaussian", "sketch_size": 200}),
    (False, {"solver": "hessian", "embedding": "srht"}),
    (False, {"solver": "classical", "partition": True, "n_models": 8}),
    (True, {"solver": "chowdhury", "embedding": "ridge_leverage"}),
    (True, {"solver": "chen", "degree": 3}),
]


@pytest.mark.parametrize("form", ["dense", "sparse"])
@pytest.mark.parametrize(("wide", "options"), CHOICES, ids=str)
def test_memory_stays_within_one_copy_and_the_sketch(wide, options, form, monkeypatch):
    monkeypatch.setattr(design_matrix, "BLOCK_ENTRIES", 2**15)  # small beside this data, as usual
    X = large(form, wide)
    copy = X.nbytes if form == "dense" else X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    peak, result = peak_bytes(X, **options)
    sketch = 8 * (result.sketch_size or 0) * min(X.shape)
    vectors = 16 * 8 * max(X.shape) * options.get("degree", 1)
    assert peak < copy + 4 * sketch + vectors


def test_plain_dense_data_is_not_copied_at_all():
    X = large("dense", wide=False)
    y = targets_for(X)
    tracemalloc.start()
    solve(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 5


@pytest.mark.parametrize("weighted", [False, True])
def test_frequent_words_cost_a_wide_solve_few_iterations(weighted):
    """The diagonal alone needs over 60."""
    rng = np.random.default_rng(0)
    n, d = 3000, 20_000
    places = np.arange(n).repeat(50), (d ** rng.random(50 * n)).astype(int) - 1
    X = sparse.csr_array((np.full(50 * n, 0.2), places), shape=(n, d))
    y, weights = X @ rng.standard_normal((d, 2)), rng.uniform(0, 2, n) if weighted else None
    result = solve(X, y, weights=weights)
    exact = Ridge(solver="sparse_cg", tol=1e-12).fit(X, y, weights).coef_
    assert (result.converged, result.sketch_size) == (True, None)
    assert result.iterations < 35
    assert np.linalg.norm(result.coef - exact) <= 1e-6 * np.linalg.norm(exact)
