"""`standardize` means in a batch solve what it means in a model."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from sketchcore import InputError, StreamingRidge, solve
from sketchcore.batch.matrices import design_matrix
from tests.batch.problems import EMBEDDINGS, KINDS, SHAPES, error, make, planted, suited


def standardised(case):
    """The case with its columns divided by their deviations, and those deviations."""
    X = case.X.toarray() if sparse.issparse(case.X) else case.X
    spread = np.sqrt(np.average((X - np.average(X, 0, case.weights)) ** 2, 0, case.weights))
    units = np.where(spread > 1e-14, spread, 1)
    return replace(case, X=X / units), units


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", KINDS)
def test_each_solver_does_what_it_does_on_standardised_columns(kind, shape, fit_intercept):
    case = replace(make(kind, *SHAPES[shape]), alpha=30.0, fit_intercept=fit_intercept)
    plain, units = standardised(case)
    exact = plain.exact()[0]
    for solver in suited(case.X):
        result = solve(**case.arguments, solver=solver, standardize=True, seed=0)
        expected = solve(**plain.arguments, solver=solver, seed=0)
        assert error(result.coef * units, expected.coef) < 1e-5, solver
        assert result.predict(case.X) == pytest.approx(expected.predict(plain.X), abs=1e-3)
        if result.error_bound is not None:
            assert error(result.coef, exact / units) <= result.error_bound + 1e-10, solver
        if solver not in ("chen", "classical", "hessian"):
            assert result.converged, solver
            assert error(result.coef * units, exact) < 2e-6, solver


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("embedding", EMBEDDINGS)
def test_each_embedding_sketches_the_standardised_columns(embedding, shape):
    n, d = SHAPES[shape]
    case = planted(np.random.default_rng(0).normal(1, 1, (n, d)) * np.logspace(-3, 3, d))
    plain, units = standardised(case)
    options = {"solver": "pcg", "embedding": embedding, "sketch_size": 99, "max_iter": 2, "seed": 0}
    result = solve(**case.arguments, standardize=True, **options)
    assert error(result.coef * units, solve(**plain.arguments, **options).coef) < 1e-8


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_it_agrees_with_a_model_also_on_constant_columns(fit_intercept, form):
    case = make("weighted", 200, 8)
    case.X[:, 2], case.X[:, 3] = 0.1, 0
    case.X[:, 4] = np.where(case.weights > 0, 7.3, -1)
    model = StreamingRidge(alpha=50, standardize=True, fit_intercept=fit_intercept)
    model.fit(case.X, case.y, sample_weight=case.weights)
    result = solve(
        form(case.X), case.y, 50, "auto", fit_intercept, weights=case.weights, standardize=True
    )
    assert error(result.coef, model.coef_) < 1e-8
    assert result.intercept == pytest.approx(model.intercept_)


@pytest.mark.parametrize("sketch_size", [40, 10_000])
def test_each_power_is_standardised_by_its_own_deviation(sketch_size):
    case = make("weighted", 12, 30)
    plain, units = standardised(replace(case, X=np.hstack([case.X, case.X**2])))
    options = {"solver": "chen", "sketch_size": sketch_size, "seed": 0}
    result = solve(**case.arguments, degree=2, standardize=True, **options)
    expected = solve(**plain.arguments, **options)
    assert error(result.coef * units, expected.coef) < 1e-8
    assert result.predict(case.X) == pytest.approx(expected.predict(plain.X))


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("shape", [(8000, 50), (50, 8000)])
def test_dense_data_is_neither_changed_nor_copied(shape, fit_intercept, monkeypatch):
    monkeypatch.setattr(design_matrix, "BLOCK_ENTRIES", 2**13)
    X = np.random.default_rng(0).standard_normal(shape)
    X.flags.writeable = False
    tracemalloc.start()
    solve(X, X[:, 0], "auto", fit_intercept=fit_intercept, standardize=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_column_too_small_to_measure_is_refused(form):
    X = np.random.default_rng(0).standard_normal((20, 2)) * [1, 1e-170]
    with pytest.raises(InputError, match="cannot be standardised"):
        solve(form(X), X[:, 1] * 1e170, standardize=True)
