"""One look for all plots: a method has its own colour and its own marker, in every panel."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pandas import DataFrame
from PIL import Image

# Okabe and Ito's colour-blind safe palette, less the yellow that white paper swallows.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = "os^vDPX"
REFERENCE = {"color": "black", "linestyle": "--", "marker": ""}
STOPPED = {"color": "black", "linestyle": "", "marker": "x", "markersize": 10}
_LEGEND_ENTRY_INCHES = 2.4

Styles = dict[str, dict[str, Any]]


def styles_of(methods: Sequence[str]) -> Styles:
    return {name: {"color": COLOURS[i], "marker": MARKERS[i]} for i, name in enumerate(methods)}


def grid(title: str, n_rows: int, n_columns: int, **sharing: Any) -> tuple[Figure, Any]:
    size = max(2.8 * n_columns, 9), 2.4 * n_rows + 1
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure, figure.subplots(n_rows, n_columns, **sharing)


def curves(
    axes: Axes, table: DataFrame, x: str, y: str, styles: Styles, title: str = "", log: str = "xy"
) -> None:
    """A line for each method, in the table's order. The columns' names label the axes."""
    for method, rows in table.groupby("method", sort=False):
        look = {"markersize": 5, "markerfacecolor": "none", "linewidth": 1.3} | styles[method]
        axes.plot(rows[x], rows[y], label=method, **look)
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize="medium")
    axes.set(**{f"{side}scale": "log" for side in log})
    axes.grid(color="#e6e6e6")
    axes.tick_params(labelsize="small")
    axes.tick_params(which="minor", labelbottom=False, labelleft=False)


def save(figure: Figure, path: Path) -> None:
    """With one legend for all panels, and in few colours, which makes the file far smaller."""
    lines = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        lines.update(zip(labels, handles, strict=True))
    n_rows = math.ceil(len(lines) / (figure.get_figwidth() // _LEGEND_ENTRY_INCHES))
    columns = math.ceil(len(lines) / n_rows)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=columns, frameon=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)
