"""Every solver x embedding x problem, against a dense solve."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

from sketchcore.batch import solve
from tests.batch.problems import EMBEDDINGS, KINDS, SHAPES, TALL, WIDE, error, make

EVERY = [("tall", solver) for solver in TALL] + [("wide", solver) for solver in WIDE]
ITERATIVE = [(shape, s) for shape, s in EVERY if s in ("pcg", "ihs", "chowdhury")]
ONE_SHOT = {"classical": 400, "hessian": 400, "chen": 280}


@cache
def problem(kind, shape):
    case = make(kind, *SHAPES[shape])
    return case, *case.exact()


def assert_exact(result, case, coef, intercept):
    assert result.converged, result.warnings
    assert result.warnings == []
    assert result.coef.shape == coef.shape
    assert result.residual <= 1e-6
    assert error(result.coef, coef) <= 1e-6
    predicted = case.X @ result.coef.T + result.intercept
    np.testing.assert_allclose(predicted, case.X @ coef.T + intercept, atol=1e-4)


def true_residual(case, coef):
    X = case.X.toarray() if sparse.issparse(case.X) else case.X
    y = case.y.reshape(len(X), -1)
    weights = np.ones(len(X)) if case.weights is None else case.weights
    if case.fit_intercept:
        X, y = X - np.average(X, 0, weights), y - np.average(y, 0, weights)
    coef, weighted = np.atleast_2d(coef).T, X.T * weights
    gradient = weighted @ (X @ coef - y) + case.alpha * coef
    return (np.linalg.norm(gradient, axis=0) / np.linalg.norm(weighted @ y, axis=0)).max()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["plain", "weighted", "decaying"])
def test_the_oracle_is_scikit_learns_ridge(kind, shape):
    case, coef, intercept = problem(kind, shape)
    ridge = Ridge(case.alpha, fit_intercept=case.fit_intercept).fit(case.X, case.y, case.weights)
    assert error(ridge.coef_, coef) < 1e-8
    np.testing.assert_allclose(ridge.intercept_, intercept, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_direct_solves_are_exact(solver, shape, kind):
    case, *exact = problem(kind, shape)
    result = solve(**case.arguments, solver=solver)
    assert_exact(result, case, *exact)
    assert (result.solver, result.sketch_size, result.seed) == ("direct", None, None)


@pytest.mark.parametrize("embedding", [None, *EMBEDDINGS])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("shape", "solver"), ITERATIVE)
def test_iterations_reach_the_exact_solution(solver, shape, kind, embedding):
    case, *exact = problem(kind, shape)
    result = solve(**case.arguments, solver=solver, embedding=embedding, seed=1)
    assert_exact(result, case, *exact)
    assert result.solver == solver
    assert result.iterations == len(result.history)
    assert result.history[-1] == result.residual


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ("tall", {"solver": "ihs", "momentum": False}),
        ("wide", {"solver": "ihs", "momentum": False}),
        ("wide", {"solver": "chowdhury", "refresh": True}),
        ("tall", {"solver": "pcg", "sketch_size": 10}),
    ],
)
def test_variants_reach_it_too(shape, options, kind):
    case, *exact = problem(kind, shape)
    assert_exact(solve(**case.arguments, **options, seed=1), case, *exact)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("solver", "embedding"),
    [("chen", None), *((s, e) for s in ("classical", "hessian") for e in EMBEDDINGS)],
)
def test_one_shot_solvers_are_near_and_say_how_near(solver, embedding, kind):
    case, coef, _ = problem(kind, "wide" if solver == "chen" else "tall")
    averaging = {} if solver == "chen" else {"n_models": 4}
    options = {"embedding": embedding, "sketch_size": ONE_SHOT[solver], "seed": 1, **averaging}
    result = solve(**case.arguments, solver=solver, **options)
    assert not result.converged
    assert result.residual == pytest.approx(true_residual(case, result.coef), rel=1e-6)
    if solver == "chen":  # its guarantee is on the coefficients, and Wang's on the fitted values
        assert 1e-4 < error(result.coef, coef) < 0.45
    else:
        A = case.X - case.X.mean(0) * case.fit_intercept
        assert 1e-4 < error(result.coef @ A.T, coef @ A.T) < 0.45
    assert result.warnings or error(result.coef, coef) < 0.15


@pytest.mark.parametrize("kind", ["weighted", "badly scaled"])
@pytest.mark.parametrize(("shape", "solver"), EVERY)
def test_sparse_gives_what_dense_gives(solver, shape, kind):
    case, *_ = problem(kind, shape)
    options = case.arguments | {"solver": solver, "sketch_size": ONE_SHOT.get(solver), "seed": 2}
    dense = solve(**options)
    for form in (sparse.csr_array, sparse.csc_matrix, np.asfortranarray):
        other = solve(**options | {"X": form(case.X)})
        assert error(other.coef, dense.coef) < 1e-6
        np.testing.assert_allclose(other.intercept, dense.intercept, rtol=1e-5)


@pytest.mark.parametrize(("shape", "solver"), EVERY)
def test_a_path_solves_each_alpha_in_the_order_given(solver, shape):
    case, *_ = problem("weighted", shape)
    options = case.arguments | {"solver": solver, "sketch_size": ONE_SHOT.get(solver), "seed": 3}
    alphas = [1.0, 1000.0, 0.01, 1.0]
    result = solve(**options | {"alpha": None}, alphas=np.array(alphas))
    assert [step.alpha for step in result.path] == alphas
    assert result.alpha == alphas[-1]
    for step in result.path:
        assert error(step.coef, solve(**options | {"alpha": step.alpha}).coef) < 2e-6


@pytest.mark.parametrize(("shape", "solver"), EVERY)
def test_the_reported_seed_repeats_the_answer_and_the_data_is_untouched(solver, shape):
    case, *_ = problem("badly scaled", shape)
    before = case.X.copy(), case.y.copy()
    options = case.arguments | {"solver": solver, "sketch_size": ONE_SHOT.get(solver)}
    first = solve(**options)
    assert np.array_equal(solve(**options, seed=first.seed).coef, first.coef)
    if solver in ONE_SHOT:
        assert not np.array_equal(solve(**options, seed=first.seed + 1).coef, first.coef)
    assert np.array_equal(case.X, before[0])
    assert np.array_equal(case.y, before[1])
