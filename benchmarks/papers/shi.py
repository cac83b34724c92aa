"""Shi and Phillips (2021), Figures 3 and 4: streaming sketches by error, space and time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from benchmarks.datasets import PAPER_SETS, Dataset, high_rank
from benchmarks.papers import rival_sketches
from benchmarks.papers.figures import REFERENCE, curves, grid, styles_of
from benchmarks.papers.measures import dense_solve, timed
from benchmarks.papers.rival_learners import BATCH_ROWS, feed, learners
from benchmarks.race import error
from sketchcore import StreamingRidge
from sketchcore.rows import Array

OURS = ("fd", "rfd", "anchored")
SKETCHES = (*OURS, "incremental SVD", "two-level FD", "random projection", "CountSketch")
TRAINING, QUERY, BOTH = "CPU s, training", "CPU s, one query", "CPU s, a query per batch"
_MAX_EXACT_FEATURES = 2048
_UNSIZED = {
    "exact": REFERENCE | {"marker": "*"},
    "SGD, tuned": {"color": "black", "linestyle": ":", "marker": "o", "markerfacecolor": "black"},
    "SGD, defaults": {"color": "#999999", "linestyle": ":", "marker": "o"},
    "River, tuned": {"color": "black", "linestyle": "-.", "marker": "s", "markerfacecolor": "k"},
    "River, defaults": {"color": "#999999", "linestyle": "-.", "marker": "s"},
}
_STYLES = styles_of(SKETCHES) | _UNSIZED
_SHOWN = {  # a learner that diverges, or a sketch that is all but exact, would flatten the rest
    "coefficient error": {"ylim": (5e-3, 20)},
    "test MSE / exact's": {"yscale": "linear", "ylim": (0.98, 1.36)},
}

Record = dict[str, Any]


def measure(quick: bool) -> DataFrame:
    """The quick form has a quarter of the rows and of the features, and of alpha."""
    shrink = 4 if quick else 1
    n, d = 8192 // shrink, 2048 // shrink
    sizes = (8, 32, 128) if quick else (16, 32, 64, 128, 256, 512)
    records: list[Record] = []
    for make in PAPER_SETS:
        data = make(n=n, d=d)
        records += _by_size(replace(data, alpha=data.alpha / shrink), sizes)
    for features in (d // 8, d // 4, d // 2, d, 2 * d, 4 * d, 8 * d):
        records += _by_shape("features", high_rank(n=256, d=features, n_test=0))
    for rows in (n // 16, n // 4, n):
        records += _by_shape("rows", high_rank(n=rows, d=d, n_test=0))
    return DataFrame(records)


def draw(table: DataFrame) -> dict[str, Figure]:
    return {"shi-error": _draw_errors(table), "shi-time": _draw_times(table)}


def _sketch(method: str, data: Dataset, size: int) -> Any:
    alpha, d = data.alpha, data.X.shape[1]
    match method:
        case "incremental SVD":
            return rival_sketches.IncrementalSvd(alpha, size, d)
        case "two-level FD":
            return rival_sketches.TwoLevelFd(alpha, size, d, seed=size)
        case "random projection":
            return rival_sketches.random_projection(alpha, size, d, seed=size)
        case "CountSketch":
            return rival_sketches.countsketch(alpha, size, d, seed=size)
        case "exact":
            return StreamingRidge(alpha, method="exact", fit_intercept=False)
    return StreamingRidge(alpha, method=method, sketch_size=size, fit_intercept=False)


def _stream(model: Any, data: Dataset, batch_rows: int) -> tuple[Array, Record]:
    """As in the paper, one query is timed, and counted once for each batch."""
    _, training = timed(feed, model, data, batch_rows)
    coef, query = timed(lambda: model.coef_)
    both = training + query * len(data.X) / batch_rows
    return coef, {TRAINING: training, QUERY: query, BOTH: both}


def _by_size(data: Dataset, sizes: tuple[int, ...]) -> Iterator[Record]:
    exact = dense_solve(data.X, data.y, data.alpha)

    def test_error(coef: Array) -> float:
        return float(np.mean((data.X_test @ coef - data.y_test) ** 2))

    def run(method: str, model: Any, size: int | None) -> Record:
        coef, times = _stream(model, data, size or BATCH_ROWS)
        return times | {
            "sweep": "sketch size",
            "data": data.name,
            "method": method,
            "sketch size": size,
            "coefficient error": error(coef, exact),
            "error bound": getattr(model, "error_bound_", None),
            "test MSE / exact's": test_error(coef) / test_error(exact),
        }

    for method, size in product(SKETCHES, sizes):
        yield run(method, _sketch(method, data, size), size)
    yield run("exact", _sketch("exact", data, 0), None)
    for method, make in learners(data, exact).items():
        yield run(method, make(), None)


def _by_shape(sweep: str, data: Dataset) -> Iterator[Record]:
    n, d = data.X.shape
    for method in (*SKETCHES, "exact") if d <= _MAX_EXACT_FEATURES else SKETCHES:
        _, times = _stream(_sketch(method, data, BATCH_ROWS), data, BATCH_ROWS)
        yield times | {"sweep": sweep, "method": method, "rows": n, "features": d}


def _draw_errors(table: DataFrame) -> Figure:
    figure, panels = grid("Shi and Phillips (2021), Figure 4", 3, 4)
    plots = list(product(_SHOWN, ("sketch size", BOTH)))
    for row, (name, rows) in zip(panels, table.groupby("data", sort=False), strict=True):
        for axes, (y, x) in zip(row, plots, strict=True):
            _panel(axes, rows, x, y, name)
            axes.set(**_SHOWN[y])
    return figure


def _draw_times(table: DataFrame) -> Figure:
    figure, panels = grid("Shi and Phillips (2021), Figure 3", 3, 3)
    table = table[table["method"].isin([*SKETCHES, "exact"])]
    table = table[table["data"].isna() | (table["data"] == "high-rank")]
    plots = product(("sketch size", "features", "rows"), (TRAINING, QUERY, BOTH))
    for axes, (x, y) in zip(panels.flat, plots, strict=True):
        _panel(axes, table[table["sweep"] == x], x, y)
    return figure


def _panel(axes: Axes, rows: DataFrame, x: str, y: str, title: str = "") -> None:
    """A method that has no sketch size is a level line across all sizes."""
    unsized = rows[x].isna()
    curves(axes, rows[~unsized], x, y, _STYLES, title)
    if x != BOTH:
        axes.set_xscale("log", base=2)
    for method, level in zip(rows[unsized]["method"], rows[unsized][y], strict=True):
        axes.axhline(level, linewidth=1.3, **_STYLES[method] | {"marker": ""})
