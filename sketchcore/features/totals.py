"""Find the row of totals or means that a report has below its data, which would spoil a fit."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from sketchcore.io.names import name_key, quote
from sketchcore.io.table import Codes, Mask, Table
from sketchcore.io.text.numerals import is_word
from sketchcore.rows import Array

_LABEL = re.compile(
    r"((grand|sub) ?)?(total[se]?|totaal|sum|summe|suma|somme|gesamt|итого|合计|合計"
    r"|(?P<mean>mean|average|avg|mittelwert|moyenne)):?"
)
_MOST_ROWS = 3
_TOLERANCE = 0.01  # for rounding


def without_totals(
    table: Table, filled: Mask, targets: Array, numbers: Collection[int], *, strict: bool = False
) -> tuple[Mask, list[str]]:
    """Take out last rows that are labelled as totals, and whose target bears that out.

    Returns the rows that are left, and warnings. `strict` is for tables whose words are levels,
    where "average" may be one: the label must fit the target, and be the row's only word.
    """
    rows = np.flatnonzero(filled)
    for n_last in range(min(_MOST_ROWS, len(rows) - 2), 0, -1):
        last, above = rows[-n_last:], targets[rows[:-n_last]]
        if all(_summarises(targets[row], above) for row in last):
            labels = [_label(table, int(row), numbers) for row in last]
            if all(labels) and not (strict and _may_be_data(table, last, labels, targets, above)):
                filled = filled.copy()
                filled[last] = False
                return filled, [
                    f"{table.place(int(row))} was left out: it is the {quote(label)} of the others."
                    for row, label in zip(last, labels, strict=True)
                ]
    return filled, []


def unlabelled_total(table: Table, kept: Mask, columns: Sequence[Array], filled: Mask) -> list[str]:
    """Return a warning if the last row is the sum of the others. It may be chance, so it stays."""
    rows = np.flatnonzero(filled)
    if len(rows) < 6 or not kept[rows[-1]] or len(columns) < 2:
        return []
    with np.errstate(all="ignore"):
        for values in columns:
            last = values[rows[-1]]
            if not last or not abs(np.nansum(values[rows[:-1]]) - last) <= 1e-4 * abs(last):
                return []
    place = table.place(int(rows[-1]))
    return [f"{place} is the sum of the rows above it. If it is a total, it should not be sent."]


def _may_be_data(
    table: Table, rows: Codes, labels: Sequence[str | None], targets: Array, above: Array
) -> bool:
    columns = [table.column(index).distinct() for index in range(min(table.width, 50))]
    for row, label in zip(rows, labels, strict=True):
        match = _LABEL.fullmatch(name_key(label or ""))
        cells = [values[codes[row]] for values, codes in columns]
        words = [cell for cell in cells if isinstance(cell, str) and is_word(cell)]
        if len(words) > 1 or not _summarises(targets[row], above, bool(match and match["mean"])):
            return True
    return False


def _summarises(value: float, above: Array, as_mean: bool | None = None) -> bool:
    """Return whether a value is the mean or the total of those above, or just the one asked for.

    A total may be larger than the sum, as this batch may be the last piece of a file.
    """
    above = above[~np.isnan(above)]
    if not len(above):
        return False
    with np.errstate(all="ignore"):
        total, spread = abs(above.sum()), np.abs(above).mean()
        is_mean = abs(value - above.mean()) <= _TOLERANCE * spread
        is_total = abs(value) >= total - _TOLERANCE * max(total, spread)
        return bool((is_mean and as_mean is not False) or (is_total and not as_mean))


def _label(table: Table, row: int, numbers: Collection[int]) -> str | None:
    for index in [index for index in range(table.width) if index not in numbers][:3]:
        cells, codes = table.column(index).distinct()
        cell, once = cells[codes[row]], (codes == codes[row]).sum() == 1
        if isinstance(cell, str) and _LABEL.fullmatch(name_key(cell)) and once:
            return cell
    return None
