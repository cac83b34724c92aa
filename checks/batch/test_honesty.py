"""What `converged`, `error_bound` and the warnings say is true, also on hostile data."""

import json
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import sparse

from sketchcore.batch import solve, to_answer
from tests.batch.problems import EMBEDDINGS, Case, error, make, planted, suited, with_spectrum


def in_150_digits(case):
    """The exact coefficients, where no solve in float64 could serve as the oracle."""
    with localcontext(prec=150):
        exactly = np.vectorize(Decimal, otypes=[object])
        X, y, weights = exactly(case.X), exactly(case.y), exactly(case.weights)
        if case.fit_intercept:
            X, y = X - weights @ X / weights.sum(), y - weights @ y / weights.sum()
        roots = np.sqrt(weights)
        X, y, wide = X * roots[:, None], y * roots, len(X) < X.shape[1]
        system = np.column_stack([X @ X.T, y] if wide else [X.T @ X, X.T @ y])
        system[np.diag_indices(len(system))] += Decimal(case.alpha or 1e-60)
        for i in range(len(system)):
            pivot = system[i] / system[i, i]
            system -= np.outer(system[:, i], pivot)
            system[i] = pivot
        return (X.T @ system[:, -1] if wide else system[:, -1]).astype(float)


def hostile(rng):
    short, long = rng.choice([3, 6, 12]), rng.choice([13, 60, 300])
    n, d = (short, long) if rng.random() < 0.5 else (long, short)
    X = rng.standard_normal((n, d))
    if rng.random() < 0.3:
        X = with_spectrum(n, d, np.logspace(0, -rng.integers(1, 8), short))
    if rng.random() < 0.4:
        X *= 10 ** rng.uniform(-3, 5, d)
    if rng.random() < 0.3:
        X[:, 0] = 1.7e9 + rng.uniform(0, 10.0 ** rng.integers(1, 11), n)
    if rng.random() < 0.2:
        X[:, -1] = X[:, 0]
    if rng.random() < 0.2:
        X[-1] = X[0]
    return planted(
        X,
        noise=rng.choice([1e-3, 1]),
        weights=rng.uniform(0.1, 3, n),
        alpha=float(rng.choice([0, 1e-8, 1e-3, 1, 1e4])),
        fit_intercept=bool(rng.random() < 0.7),
    )


@pytest.mark.parametrize("seed", range(60))
def test_no_claim_is_false_on_hostile_data(seed):
    rng = np.random.default_rng(seed)
    case = hostile(rng)
    exact = in_150_digits(case)
    for solver in suited(case.X):
        options = {"X": sparse.csr_array(case.X)} if rng.random() < 0.4 else {}
        if solver not in ("auto", "direct", "chen"):
            options["embedding"] = str(rng.choice(EMBEDDINGS))
        if solver in ("chen", "classical", "hessian"):
            options["sketch_size"] = int(rng.choice([2, 30, 200]))
        result = solve(**case.arguments | options, solver=solver, seed=seed)
        off = error(result.coef, exact)
        json.dumps(to_answer(result, [], [], n_rows=0), allow_nan=False)
        assert off <= 1e-6 or not result.converged, solver
        assert result.error_bound is None or off <= result.error_bound, solver
        assert result.converged or result.warnings or ("sketch_size" in options and off < 0.2)


@pytest.mark.parametrize("solver", ["pcg", "ihs"])
def test_a_small_gradient_is_not_taken_for_convergence(solver):
    case = make("badly scaled", 701, 23)
    exact = case.exact()[0]
    start, end = solve(case.X, case.y, alphas=[10, 1], solver=solver, tol=1e-4, seed=0).path
    # The warm start is far off, although the column of times makes its gradient look small.
    X, y = case.X - case.X.mean(0), case.y - case.y.mean()
    gradient = X.T @ (X @ start.coef - y) + start.coef
    assert np.linalg.norm(gradient) < 1e-4 * np.linalg.norm(X.T @ y)
    assert error(start.coef, exact) > 0.1
    assert end.converged
    assert error(end.coef, exact) < 1e-4


def test_auto_finds_a_direction_that_the_gradient_hardly_shows():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((4000, 900))
    X[:, 1] = X[:, 0] + 1e-4 * rng.standard_normal(4000)
    coef = np.concatenate([[5, -5], rng.standard_normal(898)])
    result = solve(X, X @ coef, alpha=1e-12)
    assert result.converged
    assert error(result.coef, coef) < 1e-6


@pytest.mark.parametrize("solver", ["pcg", "ihs", "chowdhury"])
def test_running_out_of_iterations_is_reported(solver):
    case = make("plain", 21, 2000)
    result = solve(**case.arguments, solver=solver, max_iter=2, seed=0)
    assert (result.converged, result.iterations) == (False, 2)
    assert "ran out of iterations" in result.warnings[0]


@pytest.mark.parametrize("solver", ["direct", "pcg", "ihs", "chowdhury"])
def test_a_tol_below_rounding_ends_soon_and_says_so(solver):
    case = make("plain", 21, 2000)
    result = solve(**case.arguments, solver=solver, tol=1e-30, seed=0)
    assert not result.converged
    assert "Rounding" in result.warnings[0]
    assert result.iterations < 500
    assert error(result.coef, case.exact()[0]) < 1e-12


def test_the_bound_is_useful_and_covers_an_unfinished_solve():
    case = make("plain", 701, 23)
    case.alpha = 5000.0
    exact = case.exact()[0]
    early = solve(**case.arguments, solver="pcg", max_iter=2, seed=0)
    assert error(early.coef, exact) <= early.error_bound <= 5 * error(early.coef, exact)
    assert 0 < solve(**case.arguments).error_bound < 1e-12


def test_a_failure_anywhere_on_a_path_shows_at_the_top():
    X = with_spectrum(21, 603, np.logspace(0, -2, 21))
    options = {"solver": "chowdhury", "sketch_size": 22, "seed": 0}
    result = solve(X, planted(X).y, alphas=[1e-6, 100], **options)
    assert [step.converged for step in result.path] == [False, True]
    assert not result.converged
    assert result.warnings[0].startswith("At alpha 1e-06: The solve did not converge")


def test_a_huge_column_that_hides_the_others_is_not_called_solved():
    X = np.array([[1700006060.0, 0.1], [1700005540.0, 0.1]])
    case = Case(X, np.array([3.0, 4.0]), np.ones(2), 1e-8, False)
    result = solve(**case.arguments, solver="chowdhury")
    assert not result.converged or error(result.coef, in_150_digits(case)) < 1e-6
