"""Degenerate data gets the right answer, and what cannot be done is refused by name."""

import numpy as np
import pytest
from scipy import sparse

from sketchcore.batch import solve
from sketchcore.batch.matrices import design_matrix, sparse_products
from sketchcore.errors import InputError, LimitError
from tests.batch.problems import SHAPES, Case, error, make, planted, suited


def degenerate(kind, n, d):
    X = np.random.default_rng(0).standard_normal((n, d))
    match kind:
        case "zero and constant columns":
            X[:, 1], X[:, 2] = 0, 0.1
        case "duplicated columns":
            X[:, 1] = X[:, 0]
        case "duplicated rows":
            X[1] = X[0]
        case "a full set of dummies":
            X[:, :3] = np.arange(n)[:, None] % 3 == np.arange(3)
        case "one column":
            X = X[:, :1]
    return planted(X)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("alpha", [0.0, 1.0])
@pytest.mark.parametrize("shape", [(131, 7), (7, 131), (9, 9)])
@pytest.mark.parametrize(
    "kind",
    [
        "nothing odd",
        "zero and constant columns",
        "duplicated columns",
        "duplicated rows",
        "a full set of dummies",
        "one column",
    ],
)
def test_degenerate_matrices_get_the_solution_of_least_norm(kind, shape, alpha, form):
    case = degenerate(kind, *shape)
    case.alpha = alpha
    coef, intercept = case.exact()
    for solver in suited(case.X):
        result = solve(form(case.X), case.y, alpha, solver, seed=0)
        assert result.converged, (solver, result.warnings)
        assert error(result.coef, coef) < 1e-6, solver
        assert result.intercept == pytest.approx(intercept, abs=1e-5)


def test_an_undetermined_solution_is_pointed_out():
    case = degenerate("duplicated columns", 50, 4)
    result = solve(case.X, case.y, alpha=0)
    assert "smallest norm" in result.warnings[0]
    assert result.error_bound is None


@pytest.mark.parametrize("shape", SHAPES.values())
@pytest.mark.parametrize("level", [0.0, 0.1])
def test_a_constant_target_has_coefficients_of_zero(level, shape):
    case = make("plain", *shape)
    for solver in suited(case.X):
        options = {"sketch_size": 100} if solver in ("chen", "classical", "hessian") else {}
        alone = solve(case.X, np.full(shape[0], level), solver=solver, **options)
        assert (alone.converged, alone.residual, alone.error_bound) == (True, 0, 0)
        assert (alone.intercept, alone.warnings, alone.coef.any()) == (level, [], False)
        y = np.column_stack([case.y, np.full(shape[0], level)])
        beside = solve(case.X, y, solver=solver, **options)
        assert beside.coef.any(axis=1).tolist() == [True, False]
        assert beside.converged or options


@pytest.mark.parametrize("alpha", [0.0, 2.0])
@pytest.mark.parametrize("solver", suited(np.empty((1, 3))))
def test_one_row(solver, alpha):
    centred = solve([[1, 2, 3]], [7], alpha, solver)
    assert (centred.coef.tolist(), centred.intercept, centred.converged) == ([0, 0, 0], 7, True)
    plain = solve([[1, 2, 3]], [7], alpha, solver, fit_intercept=False)
    np.testing.assert_allclose(plain.coef, np.array([7, 14, 21]) / (14 + alpha))


@pytest.mark.parametrize("shape", SHAPES.values())
def test_a_sketch_larger_than_the_data_is_the_data(shape):
    case = make("weighted", *shape)
    for solver in set(suited(case.X)) - {"auto", "direct"}:
        result = solve(**case.arguments, solver=solver, sketch_size=10**9)
        assert (result.converged, result.sketch_size) == (True, max(shape))
        assert error(result.coef, case.exact()[0]) < 1e-10


@pytest.mark.parametrize("shape", SHAPES.values())
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e95, 1e95), (1e-90, 1e-200), (1e-90, 1e90)])
def test_extreme_units_change_nothing(x_unit, y_unit, shape):
    case = make("plain", *shape)
    coef = case.exact()[0]
    for solver in ("direct", "pcg", "ihs"):
        result = solve(case.X * x_unit, case.y * y_unit, x_unit**2, solver, False, seed=0)
        assert result.converged, solver
        assert error(result.coef * x_unit / y_unit, coef) < 1e-6


def test_a_weight_of_two_is_a_repeated_row_and_zero_is_none():
    case = make("plain", 30, 4)
    weights = np.arange(30) % 3
    repeated = solve(case.X.repeat(weights, 0), case.y.repeat(weights))
    weighted = solve(case.X, case.y, weights=weights)
    np.testing.assert_allclose(weighted.coef, repeated.coef)
    assert weighted.intercept == pytest.approx(repeated.intercept)


@pytest.mark.parametrize("kind", ["plain", "sparse"])
@pytest.mark.parametrize("shape", SHAPES.values())
def test_small_blocks_give_the_same_answers(kind, shape, monkeypatch):
    case = make(kind, *shape)
    choices = [{"solver": "direct"}, {"solver": "pcg", "embedding": "srht", "max_iter": 1}]
    whole = [solve(**case.arguments, **options, seed=0) for options in choices]
    monkeypatch.setattr(design_matrix, "BLOCK_ENTRIES", 50)
    monkeypatch.setattr(design_matrix, "_PANEL", 5)
    for products in (0, 10**6):
        monkeypatch.setattr(design_matrix, "SPARSE_PRODUCT_COST", products)
        for options, expected in zip(choices, whole, strict=True):
            result = solve(**case.arguments, **options, seed=0)
            assert error(result.coef, expected.coef) < 1e-10
            assert result.iterations == 1


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("rows_filled", [1, 40])
def test_sparse_products_on_several_threads(layout, rows_filled, monkeypatch):
    monkeypatch.setattr(sparse_products, "_LEAST_SHARE", 2)
    monkeypatch.setattr(sparse_products, "_threads", lambda: 3)
    rng = np.random.default_rng(0)
    X, columns = rng.random((50, 30)) * (rng.random((50, 30)) < 0.4), rng.random((30, 2))
    X[rows_filled:] = 0
    product = sparse_products.times(sparse.csr_array(X).asformat(layout), columns)
    np.testing.assert_allclose(product, X @ columns)


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ("tall", {"solver": "chen"}, "chen is for wide data.*701 rows.*classical"),
        ("tall", {"solver": "chowdhury"}, "chowdhury is for wide data"),
        ("wide", {"solver": "hessian"}, "hessian is for tall data.*chowdhury"),
        ("tall", {"solver": "direct", "sketch_size": 5}, "direct cannot use sketch_size.*pcg"),
        ("tall", {"solver": "auto", "embedding": "srht"}, "auto cannot use embedding"),
        ("tall", {"solver": "ihs", "degree": 2}, "ihs cannot use degree.*chen"),
        ("tall", {"solver": "pcg", "n_models": 2}, "pcg cannot use n_models"),
        ("tall", {"solver": "classical", "tol": 0.1}, "classical cannot use tol"),
        ("wide", {"solver": "chen", "max_iter": 3}, "chen cannot use max_iter"),
        ("tall", {"solver": "hessian", "partition": True, "sketch_size": 9}, "n_models alone"),
        ("tall", {"solver": "hessian", "partition": True, "n_models": 702}, "Lower n_models"),
        ("tall", {"solver": "lasso"}, "solver: .*'direct'"),
        ("tall", {"alpha": -1}, "alpha: .*greater than or equal to 0"),
        ("tall", {"alpha": np.nan}, "alpha: "),
        ("tall", {"alpha": 1, "alphas": [2]}, "Both alpha and alphas"),
        ("tall", {"alphas": []}, "alphas is empty"),
        ("tall", {"weights": np.zeros(701)}, "Every weight is 0"),
    ],
)
def test_refusals_name_the_cause(shape, options, words):
    case = make("plain", *SHAPES[shape])
    with pytest.raises(InputError, match=words):
        solve(case.X, case.y, **options)


def test_numbers_that_float64_cannot_square_are_refused():
    with pytest.raises(InputError, match="Column 1 is so small"):
        solve([[1e-200], [3e-200]], [1, 2], alpha=0)
    with pytest.raises(InputError, match="lower the degree"):
        solve([[1e60, 1], [0, 2]], [1, 2], solver="chen", degree=2)


@pytest.mark.parametrize(
    "options",
    [{"solver": "direct"}, {"solver": "pcg", "sketch_size": 50_000}, {"solver": "classical"}],
)
def test_a_matrix_past_the_limit_is_refused_before_it_is_allocated(options):
    X = sparse.eye_array(300_000, 200_000, format="csr")
    with pytest.raises(LimitError, match=r"max_solve_bytes.*auto"):
        solve(X, np.arange(300_000), **options)


def test_auto_solves_what_is_too_large_for_a_gram_matrix():
    X = sparse.eye_array(300_000, 200_000, format="csr")
    result = solve(X, np.arange(300_000), fit_intercept=False)
    assert (result.solver, result.converged, result.sketch_size) == ("pcg", True, None)
    np.testing.assert_allclose(result.coef, np.arange(200_000) / 2)


@pytest.mark.parametrize("solver", ["ihs", "chowdhury"])
def test_a_sketch_that_cannot_grow_says_so(solver):
    case = Case(np.random.default_rng(0).standard_normal((30, 3000)), np.arange(30.0))
    result = solve(**case.arguments, solver=solver, seed=0, max_solve_bytes=8 * 30 * 120)
    assert not result.converged
    assert "larger sketch than max_solve_bytes" in result.warnings[0]
