"""How far the held-out error of alpha="auto" is above that of the best alpha on a wide grid.

PUBLIC_DATA=... python -m benchmarks.auto_alpha
"""

import argparse

import numpy as np
from sklearn.linear_model import RidgeCV

from benchmarks.datasets import PAPER_SETS, Dataset, gasoline
from sketchcore import StreamingRidge
from sketchcore.settings import Criterion

GRID = np.geomspace(1e-8, 1e8, 97)
SHARDS = 4


def held_out_errors(data: Dataset, size: int | None, criterion: Criterion = "gcv") -> list[float]:
    """Mean squared errors: first of "auto", then along GRID. The summary is made by merging."""
    model = StreamingRidge("auto", sketch_size=size, criterion=criterion)
    for X, y in zip(np.array_split(data.X, SHARDS), np.array_split(data.y, SHARDS), strict=True):
        model.merge(StreamingRidge(sketch_size=size).fit(X, y))
    fits = [model.result_, *model.path(GRID).fits]
    return [np.mean((fit.predict(data.X_test)[:, 0] - data.y_test) ** 2) for fit in fits]


def leave_one_out_errors(data: Dataset) -> list[float]:
    """The same for scikit-learn's choice, which needs all the rows."""
    predictions = RidgeCV(GRID).fit(data.X, data.y).predict(data.X_test)
    return [np.mean((predictions - data.y_test) ** 2), *held_out_errors(data, None)[1:]]


def report(name: str, method: str, draws: list[list[float]]) -> None:
    table = np.array(draws)
    mean = table.mean(axis=0)
    hindsight = table[:, 0] / table[:, 1:].min(axis=1) - 1
    print(
        f"| {name} | {method} | {mean[0]:.4g} | {mean[0] / mean[1:].min() - 1:z.1%} "
        f"| {np.median(hindsight):z.1%} | {hindsight.max():z.1%} |",
        flush=True,
    )


def report_sizes(draws: list[Dataset], sizes: list[int | None]) -> None:
    for size in sizes:
        errors = [held_out_errors(data, size) for data in draws]
        report(draws[0].name, f"rfd {size}" if size else "exact", errors)
    errors = [held_out_errors(data, None, "evidence") for data in draws]
    report(draws[0].name, "exact, by the evidence", errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3, help="of each of the paper's sets")
    parser.add_argument("--splits", type=int, default=100, help="of the 60 gasoline rows")
    arguments = parser.parse_args()
    print("| data | method | error | above the best alpha | per draw: median | worst |")
    print("|---|---|---|---|---|---|")
    for make in PAPER_SETS:
        report_sizes([make(seed) for seed in range(arguments.draws)], [None, 32, 64, 256])
    splits = [gasoline(seed) for seed in range(arguments.splits)]
    report_sizes(splits, [None, 8, 16, 256])
    report("gasoline", "RidgeCV", [leave_one_out_errors(data) for data in splits])


if __name__ == "__main__":
    main()
