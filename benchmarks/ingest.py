"""The library's ingest beside its peers, and how it scales. Each run ends with one solve.

python -m benchmarks.ingest
"""

from functools import partial

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse
from river import linear_model, optim
from sklearn.decomposition import IncrementalPCA
from sklearn.linear_model import Ridge, SGDRegressor
from threadpoolctl import threadpool_limits

from benchmarks.datasets import low_rank
from benchmarks.race import THREADS, Side, race, report, timed
from sketchcore import StreamingRidge
from sketchcore.rows import Array, Matrix

BATCH = 1024


def batches(X: Matrix, y: Array, size: int = BATCH) -> list[tuple[Matrix, Array]]:
    return [(X[i : i + size], y[i : i + size]) for i in range(0, len(y), size)]


def ours(X: Matrix, y: Array, alpha: float, sketch_size: int | None) -> Array:
    model = StreamingRidge(alpha, sketch_size=sketch_size)
    for batch in batches(X, y):
        model.partial_fit(*batch)
    return model.coef_


def woodbury(directions: Array, squares: Array, cross: Array, shift: float) -> Array:
    along = directions @ cross
    return directions.T @ (along / (squares + shift)) + (cross - directions.T @ along) / shift


def papers_loop(X: Array, y: Array, alpha: float, size: int, transposed: bool) -> Array:
    """Robust FD as Shi and Phillips (2021) write it: an SVD for every `size` rows.

    LAPACK is faster on the transposed rows.
    """
    sketch, shrinkage = np.zeros((size, X.shape[1])), 0.0
    for block, _ in batches(X, y, size):
        rows = np.vstack([sketch, block])
        left, values, right = np.linalg.svd(rows.T if transposed else rows, full_matrices=False)
        V = left if transposed else right.T
        squares = values[:size] ** 2 - values[size] ** 2
        sketch, shrinkage = (V[:, :size] * np.sqrt(squares)).T, shrinkage + values[size] ** 2
    return woodbury(V[:, :size].T, squares, X.T @ y, alpha + shrinkage / 2)


def incremental_pca(X: Array, y: Array, alpha: float, size: int, batch: int) -> Array:
    pca = IncrementalPCA(size)
    for block, _ in batches(X, y, batch):
        pca.partial_fit(block, check_input=False)
    return woodbury(pca.components_, pca.singular_values_**2, X.T @ (y - y.mean()), alpha)


def exact_covariance(X: Array, y: Array, exact: Array) -> Array:
    """Ingest alone: its d^3 solve is not timed, and would give `exact`."""
    gram = np.zeros((X.shape[1], X.shape[1]), order="F")
    for block, _ in batches(X, y):
        scipy.linalg.blas.dsyrk(1.0, block.T, beta=1.0, c=gram, overwrite_c=True)
    return exact


def sgd(X: Array, y: Array, alpha: float) -> Array:
    model = SGDRegressor(alpha=alpha / len(y), shuffle=False)
    for batch in batches(X, y):
        model.partial_fit(*batch)
    return model.coef_


def river(frames: list[tuple[pd.DataFrame, pd.Series]], l2: float) -> Array:
    model = linear_model.LinearRegression(optim.SGD(0.1), l2=l2)
    for frame in frames:
        model.learn_many(*frame)
    return np.array([model.weights[name] for name in frames[0][0]])


def sketch_against_peers() -> None:
    data = low_rank(n_test=0)
    problem = data.X, data.y, data.alpha
    sides = [
        Side("rfd", partial(ours, *problem, 64)),
        Side("an SVD per shrink", partial(papers_loop, *problem, 64, False)),
        Side("an SVD per shrink, transposed", partial(papers_loop, *problem, 64, True)),
        *(
            Side(f"IncrementalPCA, batches of {b}", partial(incremental_pca, *problem, 64, b))
            for b in (64, 128, 256)
        ),
    ]
    rfd, loop, transposed, *pcas = race(sides, Ridge(data.alpha).fit(data.X, data.y).coef_)
    report("rfd ingest, d = 2048, l = 64", rfd, loop, 8)
    report("the same", rfd, transposed, 8)
    report("the same", rfd, min(pcas, key=lambda outcome: outcome.seconds), 6)


def sketch_against_exact() -> None:
    data = low_rank(n=4096, d=16384, n_test=0)
    exact = Ridge(data.alpha).fit(data.X, data.y).coef_
    sides = [
        Side("rfd", partial(ours, data.X, data.y, data.alpha, 64), [1]),
        Side("syrk", partial(exact_covariance, data.X, data.y, exact), [1]),
    ]
    report("rfd ingest, d = 16384, l = 64", *race(sides, exact, rounds=2), 15)


def exact_against_sgd() -> None:
    random = np.random.default_rng(0)
    X = random.normal(size=(204_800, 100))
    y = X @ random.normal(size=100) + random.normal(size=len(X))
    frames = [(pd.DataFrame(block), pd.Series(targets)) for block, targets in batches(X, y)]
    sides = [
        Side("exact", partial(ours, X, y, 1.0, None)),
        Side("SGDRegressor.partial_fit", partial(sgd, X, y, 1.0)),
        Side("River learn_many", partial(river, frames, 1 / len(y))),
    ]
    exact, *peers = race(sides, Ridge().fit(X, y).coef_, rounds=10)
    for peer in peers:
        report("exact ingest, d = 100", exact, peer, 1)


def scaling() -> None:
    random = np.random.default_rng(0)

    def seconds(n: int, d: int, size: int, threads: int = 1, density: float = 1) -> float:
        X = random.normal(size=(n, d))
        if density < 1:
            X = scipy.sparse.csr_array(X * (random.random((n, d)) < density))
        with threadpool_limits(threads):
            return min(timed(partial(ours, X, np.ones(n), 1.0, size)) for _ in range(3))

    n, d, size = 8192, 2048, 64
    base, square = seconds(n, d, size), random.normal(size=(d, d))
    with threadpool_limits(1):
        peak = 2 * d**3 / min(timed(lambda: square @ square) for _ in range(3))
    # Counted as for the paper's shrink, every l rows: a Gram matrix of 2l rows, and l mixtures.
    share = 8 * size * d * n / base / peak
    print(f"rfd, d = {d}, l = {size}, one thread: {n / base:,.0f} rows/s")
    print(f"    {share:.0%} of dgemm's {peak / 1e9:.0f} GFLOP/s, at 8 l d operations per row")
    for change, other in {
        f"{THREADS[-1]} threads": partial(seconds, n, d, size, THREADS[-1]),
        "sparse rows, 1% filled": partial(seconds, n, d, size, density=0.01),
        "10 times d": partial(seconds, n, 10 * d, size),
        "10 times l": partial(seconds, n, d, 10 * size),
        "10 times the rows": partial(seconds, 10 * n, d, size),
    }.items():
        print(f"    {change}: {other() / base:.2f} times as long", flush=True)


def main() -> None:
    sketch_against_peers()
    sketch_against_exact()
    exact_against_sgd()
    scaling()


if __name__ == "__main__":
    main()
