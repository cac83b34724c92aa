"""How far the held-out error of alpha="auto" is above that of the best alpha on a wide grid.

PUBLIC_DATA=... python -m benchmarks.auto_alpha
"""

import argparse
from collections.abc import Callable

import numpy as np

from benchmarks.datasets import PAPER_SETS, Dataset, gasoline
from sketchcore import StreamingRidge

GRID = np.geomspace(1e-8, 1e8, 97)
SHARDS = 4


def held_out_errors(data: Dataset, size: int | None) -> np.ndarray:
    """Mean squared errors: first of "auto", then along GRID. The summary is made by merging."""
    model = StreamingRidge("auto", sketch_size=size)
    for X, y in zip(np.array_split(data.X, SHARDS), np.array_split(data.y, SHARDS), strict=True):
        model.merge(StreamingRidge(sketch_size=size).fit(X, y))
    fits = [model.result_, *model.path(GRID).fits]
    return np.array([np.mean((fit.predict(data.X_test)[:, 0] - data.y_test) ** 2) for fit in fits])


def report(make: Callable[[int], Dataset], draws: int, sizes: list[int | None]) -> None:
    errors: dict[int | None, list[np.ndarray]] = {size: [] for size in sizes}
    for seed in range(draws):
        data = make(seed)
        for size in sizes:
            errors[size].append(held_out_errors(data, size))
    for size, runs in errors.items():
        table = np.array(runs)
        mean = table.mean(axis=0)
        hindsight = table[:, 0] / table[:, 1:].min(axis=1) - 1
        print(
            f"| {data.name} | {f'rfd {size}' if size else 'exact'} | {mean[0]:.4g} "
            f"| {mean[0] / mean[1:].min() - 1:.1%} | {np.median(hindsight):.1%} "
            f"| {hindsight.max():.1%} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3, help="of each of the paper's sets")
    parser.add_argument("--splits", type=int, default=100, help="of the 60 gasoline rows")
    arguments = parser.parse_args()
    print("| data | method | error | above the best alpha | per draw: median | worst |")
    print("|---|---|---|---|---|---|")
    for make in PAPER_SETS:
        report(make, arguments.draws, [None, 32, 64, 256])
    report(gasoline, arguments.splits, [None, 8, 16, 256])


if __name__ == "__main__":
    main()
