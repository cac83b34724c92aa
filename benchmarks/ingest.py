"""Time the library's ingest beside its peers. Each run ends with one solve.

python -m benchmarks.ingest [ROW ...]
"""

import argparse
import cProfile
import pstats
from collections.abc import Sequence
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
from benchmarks.race import SPIN_SECONDS, THREADS, Side, parse_rows, race, report, timed
from sketchcore import StreamingRidge
from sketchcore.rows import Array, Matrix

BATCH = 1024


def batches(X: Matrix, y: Array, size: int = BATCH) -> list[tuple[Matrix, Array]]:
    return [(X[i : i + size], y[i : i + size]) for i in range(0, len(y), size)]


def ours(
    X: Matrix, y: Array, alpha: float, sketch_size: int | None, n_jobs: int | None = None
) -> Array:
    model = StreamingRidge(alpha, sketch_size=sketch_size, n_jobs=n_jobs)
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
    report("rfd ingest, d = 2048, l = 64", rfd, loop)
    report("the same", rfd, transposed)
    report("the same", rfd, min(pcas, key=lambda outcome: outcome.seconds))


def threads_against_incremental_pca() -> None:
    data = low_rank(n_test=0)
    problem, cores = (data.X, data.y, data.alpha), THREADS[-1]

    def in_one_batch() -> Array:
        return StreamingRidge(data.alpha, sketch_size=64, n_jobs=cores).fit(data.X, data.y).coef_

    sides = [
        Side(f"rfd, n_jobs={cores}", partial(ours, *problem, 64, cores), [cores]),
        Side(f"rfd, n_jobs={cores}, one batch", in_one_batch, [cores]),
        Side("rfd, n_jobs=None", partial(ours, *problem, 64)),
        *(
            Side(f"IncrementalPCA, batches of {b}", partial(incremental_pca, *problem, 64, b))
            for b in (64, 128, 256)
        ),
    ]
    exact = Ridge(data.alpha).fit(data.X, data.y).coef_
    stream, whole, alone, *pcas = race(sides, exact, pause=SPIN_SECONDS)
    pca = min(pcas, key=lambda outcome: outcome.seconds)
    report(f"rfd ingest on {cores} cores, d = 2048, l = 64, batches of {BATCH}", stream, pca)
    report("the same", stream, alone)
    report("the same in one batch", whole, pca)


def sketch_against_exact() -> None:
    data = low_rank(n=2048, d=16384, n_test=0)
    exact = Ridge(data.alpha).fit(data.X, data.y).coef_
    sides = [
        Side("rfd", partial(ours, data.X, data.y, data.alpha, 64), [1]),
        Side("syrk", partial(exact_covariance, data.X, data.y, exact), [1]),
    ]
    report("rfd ingest, d = 16384, l = 64", *race(sides, exact, rounds=2))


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
        report("exact ingest, d = 100", exact, peer)


def sketch_against_dgemm() -> None:
    data, size = low_rank(n_test=0), 64
    (n, d), ingest = data.X.shape, partial(ours, data.X, data.y, data.alpha, size)
    square = data.X[:d]
    with threadpool_limits(1), cProfile.Profile() as profile:
        ingest()
    with threadpool_limits(1):
        times = [(timed(ingest), timed(lambda: square @ square)) for _ in range(3)]
    seconds, product = np.min(times, axis=0)
    # Counted as for the paper's shrink, every l rows: a Gram matrix of 2l rows, and l mixtures.
    rate, peak = 8 * size * d * n / seconds, 2 * d**3 / product
    print(f"rfd, d = {d}, l = {size}, one thread: {n / seconds:,.0f} rows/s")
    print(f"    {rate / peak:.0%} of dgemm's {peak / 1e9:.0f} GFLOP/s, at 8 l d operations per row")
    stats = pstats.Stats(profile).get_stats_profile()
    for name, spent in sorted(stats.func_profiles.items(), key=lambda item: -item[1].tottime)[:5]:
        print(f"    {spent.tottime / stats.total_tt:.0%} of the time in {name}", flush=True)


def scaling() -> None:
    random = np.random.default_rng(0)

    def seconds(n: int, d: int, size: int, threads: int = 1, density: float = 1) -> float:
        X = random.normal(size=(n, d))
        if density < 1:
            X = scipy.sparse.csr_array(X * (random.random((n, d)) < density))
        with threadpool_limits(threads):
            first = timed(ingest := partial(ours, X, np.ones(n), 1.0, size))
            return first if first > 2 else min(first, timed(ingest), timed(ingest))

    n, d, size = 8192, 2048, 64
    base = seconds(n, d, size)
    print(f"rfd, {n} rows, d = {d}, l = {size}, one thread: {base:.2f} s")
    for change, other in {
        f"{THREADS[-1]} threads": partial(seconds, n, d, size, THREADS[-1]),
        "sparse rows, 1% filled": partial(seconds, n, d, size, density=0.01),
        "10 times d": partial(seconds, n, 10 * d, size),
        "10 times l": partial(seconds, n, d, 10 * size),
        "10 times the rows": partial(seconds, 10 * n, d, size),
    }.items():
        print(f"    {change}: {other() / base:.2f} times as long", flush=True)


ROWS = {
    "sketch": sketch_against_peers,
    "threads": threads_against_incremental_pca,
    "dgemm": sketch_against_dgemm,
    "wide": sketch_against_exact,
    "exact": exact_against_sgd,
    "scaling": scaling,
}


def main(rows: Sequence[str] = ()) -> None:
    for row in rows or ROWS:
        ROWS[row]()


if __name__ == "__main__":
    main(parse_rows(argparse.ArgumentParser(description=__doc__.splitlines()[0]), ROWS).rows)
