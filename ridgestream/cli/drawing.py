"""Draw curves, bars and shaded grids as lines of text."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from rich.cells import cell_len, set_cell_size

Array = NDArray[np.float64]

_WIDTH, _HEIGHT = 60, 8  # of a plot, in characters
_BAR_WIDTH = 30
_WIDEST_LABEL = 28
_WIDEST_SHADE = 8


@dataclass(frozen=True)
class Pen:
    """The characters to draw with. `shades` rise from the lowest value to the highest.

    A character of a curve is a small grid of dots. `bits` gives each dot's bit, row by row, and
    `glyphs` the character for each sum of bits.
    """

    bits: tuple[tuple[int, ...], ...]
    glyphs: str
    bar: str
    rule: str
    band: str
    shades: str


_BRAILLE = " " + "".join(map(chr, range(0x2801, 0x2900)))
UNICODE = Pen(((1, 8), (2, 16), (4, 32), (64, 128)), _BRAILLE, "█", "│", "░", "·░▒▓█")
ASCII = Pen(((1,),), " *", "#", "|", ".", ".:+*#")


def pen_for_stdout() -> Pen:
    """Return `UNICODE` if standard output can encode its characters, and else `ASCII`."""
    try:
        (UNICODE.glyphs + UNICODE.shades + UNICODE.rule).encode(sys.stdout.encoding or "utf-8")
    except UnicodeEncodeError:
        return ASCII
    return UNICODE


def number(value: float) -> str:
    """Return a value with as many digits as a drawing needs."""
    if np.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"


def curve(
    pen: Pen, x: Array, y: Array, band: tuple[Array, Array] | None, ends: tuple[str, str]
) -> list[str]:
    """Return the plot of a line through the points, over its band. `ends` label the first and last.

    The band is NaN where it has no limit.
    """
    x, bits = (x - x[0]) / (x[-1] - x[0]), np.array(pen.bits)
    known = np.concatenate([y, *(band or ())])
    low, high = np.nanmin(known), np.nanmax(known)

    def dot_rows(values: Array, n_rows: int) -> NDArray[np.intp]:
        return _steps(values, low, high, n_rows)

    n_rows, n_columns = _HEIGHT * len(bits), _WIDTH * bits.shape[1]
    # Each column of dots spans the line's values within it, so a narrow peak is not missed.
    at = np.append(np.linspace(0, 1, 16 * n_columns), x)
    rows = n_rows - 1 - dot_rows(np.interp(at, x, y), n_rows)
    columns, dots = _steps(at, 0, 1, n_columns), np.zeros((n_rows, n_columns), bool)
    for column in range(n_columns):
        own = rows[columns == column]
        dots[own.min() : own.max() + 1, column] = True
    sums = (dots.reshape(_HEIGHT, len(bits), _WIDTH, -1) * bits[:, None]).sum(axis=(1, 3))
    cells = np.array(list(pen.glyphs))[sums]
    if band:
        middles = (np.arange(_WIDTH) + 0.5) / _WIDTH
        least, most = (
            dot_rows(np.interp(middles, x, np.nan_to_num(limits, nan=edge)), _HEIGHT)
            for limits, edge in zip(band, (low, high), strict=True)
        )
        heights = np.arange(_HEIGHT)[::-1, None]
        cells[(sums == 0) & (least <= heights) & (heights <= most)] = pen.band
    labels = _aligned([number(high), *[""] * (_HEIGHT - 2), number(low)])
    lines = [f"{a} {pen.rule}{''.join(row)}" for a, row in zip(labels, cells, strict=True)]
    gap = " " * max(_WIDTH - len(ends[0]) - len(ends[1]), 1)
    return [*lines, f"{' ' * len(labels[0])}  {ends[0]}{gap}{ends[1]}"]


def bars(pen: Pen, labels: Sequence[str], values: Array, notes: Sequence[str]) -> list[str]:
    """Return a line for each value, with a bar to the left or the right of 0, and then its note."""
    low, high = min(values.min(), 0.0), max(values.max(), 0.0)
    unit = (high - low) / _BAR_WIDTH or 1.0
    left, right, lines = round(-low / unit), round(high / unit), []
    texts = _aligned(list(map(number, values)))
    for label, text, value, note in zip(_aligned(labels), texts, values, notes, strict=True):
        below, above = (pen.bar * round(max(sign * value, 0) / unit) for sign in (-1, 1))
        lines.append(f"{label}  {text}  {below:>{left}}{pen.rule}{above:<{right}}  {note}")
    return lines


def grid(pen: Pen, rows: Sequence[str], columns: Sequence[str], values: Array) -> list[str]:
    """Return a shade for each value, the labels of the columns that have room, and a legend."""
    low, high = values.min(), values.max()
    width = max(min(_WIDTH // len(columns), _WIDEST_SHADE), 1)
    shades, labels = _steps(values, low, high, len(pen.shades)), _aligned(rows)
    lines = [
        f"{label} {pen.rule}{''.join(pen.shades[shade] * width for shade in row)}"
        for label, row in zip(labels, shades.tolist(), strict=True)
    ]
    below, margin = "", " " * (cell_len(labels[0]) + 2)
    for at, label in enumerate(map(_short, columns)):
        if (room := at * width - cell_len(below)) >= 0:
            below += f"{' ' * room}{label} "
    return [*lines, margin + below, f"{margin}{number(low)} {pen.shades} {number(high)}"]


def _steps(values: Array, low: float, high: float, n_steps: int) -> NDArray[np.intp]:
    """Return which of so many equal steps from `low` to `high` each value is in."""
    shares = (values - low) / (high - low) if high > low else np.full(values.shape, 0.5)
    return np.asarray((shares * n_steps).astype(np.intp).clip(0, n_steps - 1))


def _aligned(labels: Sequence[str]) -> list[str]:
    labels = list(map(_short, labels))
    width = max(map(cell_len, labels))
    return [" " * (width - cell_len(label)) + label for label in labels]


def _short(label: str) -> str:
    is_short = cell_len(label) <= _WIDEST_LABEL
    return label if is_short else f"{set_cell_size(label, _WIDEST_LABEL - 3)}..."
