"""`auto` beside scikit-learn's solvers: time, coefficient error and peak memory.

    python -m benchmarks.solvers [--scale 0.25] [--repeats 3] [PROBLEM ...]

Each of scikit-learn's iterative solvers gets the loosest `tol` at which it comes within 1e-6,
found in runs that are not timed, and each side gets the better of one thread and all.
"""

import argparse
import os
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import fft, sparse
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_limits

from sketchcore.batch import solve
from sketchcore.rows import Array

ACCURACY = 1e-6
_HOPELESS = 4.0  # a solver that takes this many times the best so far is not tuned further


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
    "decaying": (decaying, 32768, 4096, 1e-4),
    "tall": (gaussian, 100_000, 500, 1.0),
    "tall-decaying": (decaying, 100_000, 500, 1e-4),
    "thin": (gaussian, 1_000_000, 20, 1.0),
    "wide": (gaussian, 500, 50_000, 1.0),
    "wide-decaying": (lambda n, d: decaying(d, n).T.copy(), 2000, 30_000, 1e-4),
    "square": (gaussian, 3000, 3000, 1.0),
    "sparse": (scattered, 200_000, 10_000, 1.0),
    "sparse-wide": (wordlike, 20_000, 200_000, 1.0),
    "sparse-thin": (scattered, 200_000, 300, 1.0),
    "small": (gaussian, 200, 10, 1.0),
    "medium": (gaussian, 5000, 200, 1.0),
}


@dataclass(frozen=True)
class Measure:
    name: str
    seconds: float
    error: float
    peak_bytes: int

    def __str__(self) -> str:
        megabytes = self.peak_bytes / 1e6
        return f"{self.name} | {self.seconds:.3g} s | {self.error:.0e} | {megabytes:.3g} MB"


def timed(fit: Callable[[], Array]) -> tuple[float, Array]:
    started = time.perf_counter()
    coef = fit()
    return time.perf_counter() - started, coef


def error(coef: Array, exact: Array) -> float:
    return float(np.linalg.norm(coef - exact) / np.linalg.norm(exact))


def measure(name: str, fit: Callable[[], Array], exact: Array, repeats: int) -> Measure:
    tracemalloc.start()
    first, coef = timed(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    repeats = max(repeats, min(100, int(0.2 / first)))  # a short run is noisy
    seconds = []
    for threads in {1, os.cpu_count() or 1}:
        with threadpool_limits(threads):
            seconds += [timed(fit)[0] for _ in range(repeats)]
    return Measure(name, min(seconds), error(coef, exact), peak)


def ridge(X: Any, y: Array, alpha: float, solver: str, tol: float = 1e-4) -> Array:
    return np.asarray(Ridge(alpha, solver=solver, tol=tol, max_iter=10**5).fit(X, y).coef_)


def peers(X: Any, y: Array, alpha: float, exact: Array, repeats: int) -> Iterator[Measure]:
    """Its Cholesky takes no sparse data with an intercept; `svd` and `sag` never come near."""
    best = np.inf
    if not sparse.issparse(X):
        yield (
            found := measure("cholesky", partial(ridge, X, y, alpha, "cholesky"), exact, repeats)
        )
        best = found.seconds
    for solver in ("sparse_cg", "lsqr"):
        for tol in np.logspace(-5, -15, 21):
            fit = partial(ridge, X, y, alpha, solver, tol)
            seconds, coef = timed(fit)
            if error(coef, exact) <= ACCURACY:
                yield (found := measure(solver, fit, exact, repeats))
                best = min(best, found.seconds)
                break
            if seconds > _HOPELESS * best:
                break


def compare(problem: str, scale: float, repeats: int) -> Iterator[str]:
    make, n, d, alpha = PROBLEMS[problem]
    X = make(max(10, int(n * scale)), max(10, int(d * scale)))
    rng = np.random.default_rng(1)
    y = X @ rng.standard_normal(X.shape[1])
    y += 0.1 * y.std() * rng.standard_normal(len(y))
    exact = ridge(X, y, alpha, "sparse_cg" if sparse.issparse(X) else "cholesky", 1e-14)

    result = solve(X, y, alpha, seed=0)
    choice = f"{result.solver}, sketch {result.sketch_size}, {result.iterations} iterations"
    ours = measure(choice, lambda: solve(X, y, alpha, seed=0).coef, exact, repeats)
    theirs = list(peers(X, y, alpha, exact, repeats))
    best = min(theirs, key=lambda peer: peer.seconds)
    for peer in theirs:
        if peer is best or (problem == "decaying" and peer.name == "cholesky"):
            shape = "{} x {}".format(*X.shape)
            yield f"| {problem}, {shape} | {ours} | {peer} | {peer.seconds / ours.seconds:.2f}x |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help=f"any of {', '.join(PROBLEMS)}; default: all")
    parser.add_argument("--scale", type=float, default=1.0, help="shrink both sides by this")
    parser.add_argument("--repeats", type=int, default=3, help="the best of so many runs counts")
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - set(PROBLEMS):
        parser.error(f"there is no problem {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")  # scikit-learn's, about the tolerances that are being tried
    print(
        "| problem | auto | time | error | memory | scikit-learn | time | error | memory | gain |"
    )
    print("|---" * 10 + "|")
    for problem in arguments.problems or PROBLEMS:
        for line in compare(problem, arguments.scale, arguments.repeats):
            print(line, flush=True)


if __name__ == "__main__":
    main()
