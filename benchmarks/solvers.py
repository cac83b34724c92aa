"""Compare `auto` with scikit-learn's solvers in time, coefficient error and peak memory.

    python -m benchmarks.solvers [--scale 0.25] [ROW ...]

Each of scikit-learn's iterative solvers gets about the loosest `tol` at which it comes within 1e-6,
found in runs that are not timed. One that is inaccurate and twice as slow as Cholesky is left out.
The row `auto-alpha` compares the held-out error of `alpha="auto"` on the digits with `RidgeCV`'s.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, sparse
from sklearn.linear_model import Ridge, RidgeCV

from benchmarks import wide_sets
from benchmarks.race import THREADS, Side, error, parse_rows, race, report
from sketchcore.batch import solve
from sketchcore.batch.options import SolverName
from sketchcore.rows import Array

ACCURACY = 1e-6


def decaying(n: int, d: int) -> Array:
    """Singular values close to 1/j, in directions that mix all the columns."""
    X = np.random.default_rng(0).standard_normal((n, d))
    X /= np.sqrt(n) * np.arange(1, d + 1)
    return np.asarray(fft.dct(X, norm="ortho", overwrite_x=True))


def gaussian(n: int, d: int) -> Array:
    return np.random.default_rng(0).standard_normal((n, d))


def scattered(n: int, d: int) -> Any:
    """Thirty entries to a row, anywhere."""
    rng = np.random.default_rng(0)
    return sparse.random_array((n, d), density=min(1, 30 / d), rng=rng, format="csr")


def wordlike(n: int, d: int) -> Any:
    """Fifty entries to a row, in columns whose frequencies follow Zipf's law."""
    rng = np.random.default_rng(0)
    columns = (d ** rng.random(50 * n)).astype(np.int32)
    rows = np.arange(n, dtype=np.int32).repeat(50)
    return sparse.csr_array((np.full(50 * n, 50**-0.5), (rows, columns - 1)), shape=(n, d))


PROBLEMS: dict[str, tuple[Callable[[int, int], Any], int, int, float]] = {
    "decaying": (decaying, 16384, 4096, 1e-4),
    "tall": (gaussian, 100_000, 500, 1.0),
    "tall-decaying": (decaying, 100_000, 500, 1e-4),
    "thin": (gaussian, 1_000_000, 20, 1.0),
    "wide": (gaussian, 500, 50_000, 1.0),
    "wide-decaying": (lambda n, d: decaying(d, n).T.copy(), 2000, 20_000, 1e-4),
    "square": (gaussian, 2500, 2500, 1.0),
    "sparse": (scattered, 200_000, 10_000, 1.0),
    "sparse-wide": (wordlike, 20_000, 200_000, 1.0),
    "sparse-wide-even": (scattered, 20_000, 200_000, 1.0),
    "sparse-thin": (scattered, 200_000, 300, 1.0),
    "small": (gaussian, 200, 10, 1.0),
    "medium": (gaussian, 5000, 200, 1.0),
}


def ridge(X: Any, y: Array, alpha: float, solver: str, tol: float = 1e-4) -> Array:
    return np.asarray(Ridge(alpha, solver=solver, tol=tol, max_iter=10**5).fit(X, y).coef_)


def tuned(fit: Callable[[float], Array], exact: Array, patience: float) -> float | None:
    """About the loosest `tol` that is accurate enough, or None if one run exceeds the patience."""
    tol = ACCURACY
    while tol > 1e-16:
        started = time.perf_counter()
        excess = error(fit(tol), exact) / ACCURACY
        if excess <= 1:
            return tol
        if time.perf_counter() - started > patience:
            break
        tol /= max(2, min(excess, 1000))  # the error is roughly proportional to tol
    return None


def peers(X: Any, y: Array, alpha: float, exact: Array, patience: float) -> Iterator[Side]:
    """Its Cholesky takes no sparse data with an intercept; `svd` and `sag` are far slower."""
    if not sparse.issparse(X):
        yield Side("cholesky", partial(ridge, X, y, alpha, "cholesky"))
    for solver in ("sparse_cg", "lsqr"):
        fit = partial(ridge, X, y, alpha, solver)
        if tol := tuned(fit, exact, patience):
            yield Side(f"{solver}, tol {tol:.0e}", partial(fit, tol))


def compare(problem: str, scale: float) -> None:
    make, n, d, alpha = PROBLEMS[problem]
    X = make(max(10, int(n * scale)), max(10, int(d * scale)))
    rng = np.random.default_rng(1)
    y = X @ rng.standard_normal(X.shape[1])
    y += 0.1 * y.std() * rng.standard_normal(len(y))
    started = time.perf_counter()
    exact = ridge(X, y, alpha, "sparse_cg" if sparse.issparse(X) else "cholesky", 1e-14)
    seconds = time.perf_counter() - started

    result = solve(X, y, alpha, seed=0)
    choice = f"auto ({result.solver}, sketch {result.sketch_size}, {result.iterations} iterations)"
    sides = [
        Side(choice, lambda: solve(X, y, alpha, seed=0).coef),
        *peers(X, y, alpha, exact, patience=2 * seconds + 0.1),
    ]
    if seconds > 3:  # large products never gain from fewer threads
        sides = [replace(side, threads=THREADS[-1:]) for side in sides]
    ours, *theirs = race(sides, exact, rounds=max(1, min(30, int(1 / seconds))))
    work = "auto, {}, {} x {}".format(problem, *X.shape)
    best = min(theirs, key=lambda peer: peer.seconds)
    if problem == "decaying":
        report(f"{work}, against Cholesky", ours, theirs[0])
    report(work, ours, best)


def compare_choice(scale: float) -> None:
    """`ihs` on all the digits and `chowdhury` on a wide part, each with `alpha="auto"`."""
    d, n = int(4096 * scale), int(wide_sets.N_ROWS * scale)
    digits = wide_sets.digits(d, n)
    parts: dict[SolverName, int] = {"ihs": n, "chowdhury": n // 6}
    for solver, n_rows in parts.items():
        X, y = digits.X[:n_rows], digits.y[:n_rows]
        ours = solve(X, y, "auto", solver, seed=0)
        one_solve = solve(X, y, ours.alpha, solver, seed=0)
        started = time.perf_counter()
        theirs = RidgeCV(np.logspace(-4, 4, 41)).fit(X, y)
        seconds = time.perf_counter() - started
        rmse, baseline = (digits.rmse(fit.predict(digits.X_test)) for fit in (ours, theirs))
        print(
            f"{solver}, alpha=auto, digits, {n_rows} x {d}: {rmse / baseline:.3f} of the RMSE\n"
            f"    {solver}: alpha {ours.alpha:.3g}, RMSE {rmse:.4g}, {ours.seconds:.3g} s, or "
            f"{one_solve.seconds:.3g} s with that alpha given\n"
            f"    RidgeCV: alpha {theirs.alpha_:.3g}, RMSE {baseline:.4g}, {seconds:.3g} s",
            flush=True,
        )


ROWS = {name: partial(compare, name) for name in PROBLEMS} | {"auto-alpha": compare_choice}


def main(problems: Sequence[str] = (), scale: float = 1.0) -> None:
    with warnings.catch_warnings(action="ignore"):  # scikit-learn's, about the tol being tried
        for problem in problems or ROWS:
            ROWS[problem](scale)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1.0, help="shrink both sides by this")
    arguments = parse_rows(parser, ROWS)
    main(arguments.rows, arguments.scale)
