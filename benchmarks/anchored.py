"""The coefficient error of `anchored` beside `rfd` and one pass of tuned SGD, and what it costs.

PUBLIC_DATA=... python -m benchmarks.anchored
"""

import argparse
import itertools
import time

import numpy as np
from sklearn.linear_model import Ridge, SGDRegressor

from benchmarks.datasets import PAPER_SETS, Dataset
from benchmarks.race import error
from sketchcore.fitting import LiveFit, Solver
from sketchcore.rows import Array, check_rows
from sketchcore.settings import Settings
from sketchcore.stored import apply_entry, encode_rows
from sketchcore.summaries import Spec, new_summary

SIZES = (32, 64, 128)


def spec_for(data: Dataset, method: str, size: int) -> Spec:
    return Spec(Settings(method=method, sketch_size=size, alpha=data.alpha), data.X.shape[1], 1)


def stream(data: Dataset, spec: Spec, batch: int) -> tuple[LiveFit, float]:
    """The fit and the seconds of ingest, through log entries as in the service."""
    summary, rows = new_summary(spec), check_rows(data.X, data.y)
    start = time.perf_counter()
    for at in range(0, len(rows), batch):
        piece = rows[at : at + batch]
        apply_entry(
            summary, encode_rows(spec, piece, summary if spec.needs_anchor(piece) else None)
        )
    seconds = time.perf_counter() - start
    return Solver(summary).fit(), seconds


def rfd_of_equal_bytes(data: Dataset, anchored: Spec) -> Spec:
    """The smallest that is at least as large."""
    larger = (spec_for(data, "rfd", size) for size in itertools.count(anchored.sketch_size))
    return next(spec for spec in larger if spec.state_bytes >= anchored.state_bytes)


def tuned_sgd(X: Array, y: Array, alpha: float, exact: Array) -> SGDRegressor:
    """One pass without an intercept: the best of 72 settings, chosen with the answer in hand."""
    unit = 1 / (np.mean(np.sum(X**2, axis=1)) + alpha / len(X))
    settings = itertools.product(2.0 ** np.arange(-8, 4), (0, 0.25, 0.5), (False, True))
    passes = (
        SGDRegressor(
            alpha=alpha / len(X),
            fit_intercept=False,
            eta0=step * unit,
            power_t=power,
            average=average,
            shuffle=False,
        ).partial_fit(X, y)
        for step, power, average in settings
    )
    return min(passes, key=lambda sgd: error(sgd.coef_, exact))


def main(batch: int = 1024) -> None:
    columns = "data, size, rfd, anchored, gain, rfd at equal bytes, SGD, bounds, bytes, ingest time"
    print(f"| {columns.replace(', ', ' | ')} |\n{'|---' * 10}|")
    gains = []
    for make in PAPER_SETS:
        data = make()
        exact = Ridge(data.alpha).fit(data.X, data.y).coef_
        centred = data.X - data.X.mean(axis=0), data.y - data.y.mean()
        sgd = error(tuned_sgd(*centred, data.alpha, exact).coef_, exact)
        for size in SIZES:
            plain, sharp = spec_for(data, "rfd", size), spec_for(data, "anchored", size)
            specs = plain, sharp, rfd_of_equal_bytes(data, sharp)
            fits, seconds = zip(*(stream(data, spec, batch) for spec in specs), strict=True)
            rfd, anchored, equal = (error(fit.coef, exact) for fit in fits)
            gains.append(rfd / anchored)
            print(
                f"| {data.name} | {size} | {rfd:.3f} | {anchored:.3f} | {gains[-1]:.1f}x "
                f"| {equal:.3f} | {sgd:.3f} | {fits[0].error_bound:.2f}, {fits[1].error_bound:.2f} "
                f"| {sharp.state_bytes / plain.state_bytes:.2f}x "
                f"| {seconds[1] / seconds[0]:.2f}x |",
                flush=True,
            )
    print(f"\nMedian gain: {np.median(gains):.1f}x")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", type=int, default=1024, help="rows per log entry")
    main(parser.parse_args().batch)
