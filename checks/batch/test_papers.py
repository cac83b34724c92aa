"""What each paper claims for its algorithm."""

import numpy as np
import pytest
from scipy import linalg, sparse

from sketchcore.batch import solve, to_answer
from sketchcore.batch.sketching import embeddings
from tests.batch.problems import Case, error, make, planted, with_spectrum


@pytest.mark.parametrize("refresh", [False, True])
@pytest.mark.parametrize("embedding", ["uniform", "leverage", "ridge_leverage", "gaussian"])
def test_the_error_of_chowdhury_falls_geometrically(embedding, refresh):
    case = planted(with_spectrum(20, 1000, np.logspace(1, -1, 20)))
    exact = case.exact()[0]
    options = {"embedding": embedding, "refresh": refresh, "sketch_size": 600, "tol": 1e-14}
    errors = [
        error(solve(case.X, case.y, 1, "chowdhury", **options, max_iter=k, seed=0).coef, exact)
        for k in (1, 4, 7, 10)
    ]
    assert (np.array(errors[1:]) / errors[:-1] < 0.5**3).all()


@pytest.mark.parametrize("refresh", [False, True])
def test_chowdhury_grows_a_diverging_sketch_or_fails_by_name(refresh):
    case = make("plain", 40, 3000)
    options = case.arguments | {"solver": "chowdhury", "refresh": refresh, "seed": 0}
    fixed = solve(**options, sketch_size=50)
    assert not fixed.converged
    assert "diverges with a sketch of 50 columns" in fixed.warnings[0]
    assert np.isfinite(fixed.coef).all()
    free = solve(**options)
    assert free.converged
    assert 4 * 40 < free.sketch_size < 3000


def test_leverage_sampling_finds_the_columns_that_uniform_sampling_misses():
    X = np.random.default_rng(0).standard_normal((20, 2000)) * 0.01
    X[:, :20] += 10 * np.eye(20)
    options = {"solver": "chowdhury", "sketch_size": 600, "seed": 0}
    for embedding in ("uniform", "leverage", "ridge_leverage"):
        result = solve(X, planted(X).y, embedding=embedding, **options)
        assert result.converged == (embedding != "uniform")


@pytest.mark.parametrize("embedding", ["gaussian", "srht"])
@pytest.mark.parametrize("momentum", [True, False])
def test_the_sketch_of_ihs_follows_the_effective_dimension_and_not_d(embedding, momentum):
    def final_size(d, effective):
        values = np.where(np.arange(d) < effective, 10, 0.01)
        case = planted(with_spectrum(2048, d, values))
        options = {"embedding": embedding, "momentum": momentum, "seed": 0}
        result = solve(case.X, case.y, solver="ihs", **options)
        assert result.converged
        return result.sketch_size

    narrow, broad, rich = final_size(50, 4), final_size(200, 4), final_size(50, 40)
    assert broad <= 2 * narrow
    assert broad < 200
    assert 4 * broad <= rich < 2048


def test_momentum_and_warm_starts_save_iterations():
    case = planted(with_spectrum(2048, 60, 0.8 ** np.arange(60)))
    options = {"solver": "ihs", "sketch_size": 512, "embedding": "sparse_sign", "seed": 0}
    cold = solve(case.X, case.y, 0.01, **options)
    assert cold.iterations < solve(case.X, case.y, 0.01, momentum=False, **options).iterations
    assert solve(case.X, case.y, alphas=[0.0101, 0.01], **options).iterations < cold.iterations


def test_the_error_of_chen_falls_with_the_root_of_the_sketch_size():
    X = np.random.default_rng(0).standard_normal((20, 8000))
    case = planted(X, targets=3, fit_intercept=False)
    exact = (X.T @ np.linalg.solve(X @ X.T + np.eye(20), case.y)).T

    def mean_error(size):
        options = case.arguments | {"solver": "chen", "sketch_size": size}
        return np.mean([error(solve(**options, seed=seed).coef, exact) for seed in range(4)])

    errors = np.array([mean_error(size) for size in (200, 800, 3200)])
    np.testing.assert_allclose(errors[1:] / errors[:-1], 0.5, atol=0.15)


@pytest.mark.parametrize("size", [8, 100])
def test_chen_computes_equation_3(size):
    case = make("plain", 20, 500)
    rng = np.random.default_rng(5)
    C = embeddings.srht(embeddings.countsketch([case.X.T], 2 * size, rng), size, rng)[0].T
    dagger = np.linalg.pinv(C).T
    expected = case.X.T @ dagger @ np.linalg.pinv(case.alpha * dagger + C) @ case.y
    result = solve(**case.arguments, solver="chen", sketch_size=size, seed=5)
    assert error(result.coef, expected) < 1e-10


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("size", [150, None])
def test_degree_is_chen_on_the_powers(size, form):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (30, 100)) * (rng.random((30, 100)) < 0.5)
    case = Case(np.hstack([X, X**2, X**3]), rng.standard_normal((30, 2)), rng.random(30))
    options = case.arguments | {"solver": "chen", "sketch_size": size, "seed": 0}
    expanded, result = solve(**options), solve(**options | {"X": form(X)}, degree=3)
    assert error(result.coef, expanded.coef) < 1e-9
    np.testing.assert_allclose(result.intercept, expanded.intercept)
    names = to_answer(result, [f"x{j}" for j in range(100)], ["a", "b"], n_rows=30)["features"]
    assert names[::100] == ["x0", "x0^2", "x0^3"]


@pytest.mark.parametrize("solver", ["classical", "hessian"])
def test_wangs_solvers_compute_equations_3_and_4(solver):
    case = make("plain", 300, 8)
    SX, Sy = embeddings.gaussian([case.X, case.y[:, None]], 50, np.random.default_rng(5))
    right = SX.T @ Sy[:, 0] if solver == "classical" else case.X.T @ case.y
    result = solve(**case.arguments, solver=solver, embedding="gaussian", sketch_size=50, seed=5)
    assert error(result.coef, np.linalg.solve(SX.T @ SX + np.eye(8), right)) < 1e-10


def excess_objective(case, **options):
    def objective(coef):
        return np.sum((case.X @ coef.T - case.y) ** 2) + case.alpha * np.sum(coef**2)

    results = (solve(**case.arguments, **options, seed=seed) for seed in range(10, 18))
    return np.mean([objective(result.coef) for result in results]) - objective(case.exact()[0])


@pytest.mark.parametrize("embedding", ["uniform", "shrinked_leverage", "srht", "countsketch"])
def test_averaging_divides_the_classical_sketchs_excess_objective(embedding):
    X = np.random.default_rng(0).standard_normal((2048, 10))
    case = planted(X, targets=8, fit_intercept=False)
    options = {"solver": "classical", "embedding": embedding, "sketch_size": 200}
    one, four, sixteen = (excess_objective(case, **options, n_models=g) for g in (1, 4, 16))
    assert one / four == pytest.approx(4, rel=0.35)
    assert one / sixteen == pytest.approx(16, rel=0.35)


@pytest.mark.parametrize("solver", ["classical", "hessian"])
def test_partitions_use_every_row_once_and_so_beat_as_many_samples(solver):
    X = np.random.default_rng(0).standard_normal((2001, 10))
    case = planted(X, targets=8, fit_intercept=False, alpha=100.0)
    dealt = excess_objective(case, solver=solver, n_models=4, partition=True)
    drawn = excess_objective(case, solver=solver, n_models=4, embedding="uniform", sketch_size=500)
    assert dealt < drawn / 4


def test_srht_is_the_walsh_hadamard_transform():
    (S,) = embeddings.srht([np.eye(100)], 128, np.random.default_rng(0))
    unsigned = np.rint(S / S[0]).astype(int)  # rows of H form a group, so one can divide
    assert set(map(tuple, unsigned)) == set(map(tuple, linalg.hadamard(128)[:, :100]))
    np.testing.assert_allclose(S.T @ S, np.eye(100), atol=1e-12)
