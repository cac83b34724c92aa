"""`RowFilter`: which rows of a table are kept, with their times and groups."""

from collections.abc import Mapping

import numpy as np

from sketchcore.dates import date_advice
from sketchcore.errors import InputError
from sketchcore.features.cells import ColumnSpec
from sketchcore.features.columns import Levels, NamedColumn
from sketchcore.features.results import AnyLayout, Batch, among_kept
from sketchcore.io.names import quote
from sketchcore.io.table import Mask, Table
from sketchcore.named_rows import AnyRows
from sketchcore.rows import MAX_VALUE, MAX_WEIGHT, Array, out_of_range


class RowFilter:
    """The rows of a table that hold anything (`filled`), and those that lack a needed cell."""

    def __init__(self, table: Table) -> None:
        self._table, self.filled = table, table.filled()
        self._missing: dict[str, Mask] = {}
        self._times: Array | None = None
        self._times_are_dates = False
        self._groups: Levels | None = None
        self._unreadable: dict[str, str] = {}  # why some of a column's cells count as missing

    def require(self, column: str, is_missing: Mask, why: str | None = None) -> None:
        """Drop the rows that lack a cell in this column. Say `why` if a filled one counts so."""
        if is_missing.any():
            self._missing[column] = is_missing
            self._unreadable |= {column: why} if why else {}

    def read_times(self, column: NamedColumn, spec: ColumnSpec) -> None:
        """Read the time column, which each row needs."""
        times, self._times_are_dates = column.times(spec)
        self._times = column.by_row(times, self._table.n_rows, np.nan)
        if (is_missing := np.isnan(self._times)).any():
            self.require(column.name, is_missing, _no_time(column, spec, times))

    def read_groups(self, column: NamedColumn, spec: ColumnSpec, *, needed: bool) -> None:
        """Read the group column."""
        groups = column.levels(spec.group)
        self._groups = Levels(groups.names, column.by_row(groups.codes, self._table.n_rows, -1))
        if needed:
            self.require(column.name, self._groups.codes < 0)

    def complete(self, policy: str | None, remedy: str) -> Mask:
        """Return the rows that lack nothing. With the policy `error`, refuses any other."""
        kept = self.filled.copy()
        for is_missing in self._missing.values():
            kept &= ~is_missing
        if policy == "error" and self.n_dropped(kept):
            row = int((self.filled & ~kept).argmax())
            name = next(name for name, is_missing in self._missing.items() if is_missing[row])
            why = f" ({self._unreadable[name]})" if name in self._unreadable else ""
            raise InputError(
                f"{self._cell(row, name)} is missing{why}. Fill it in, or use {remedy}."
            )
        return kept

    def n_dropped(self, kept: Mask) -> int:
        """Return how many filled rows are not kept."""
        return int(np.count_nonzero(self.filled & ~kept))

    def describe_gaps(self) -> str:
        """Say which columns have the most missing cells."""
        counts = {name: int((mask & self.filled).sum()) for name, mask in self._missing.items()}
        worst = sorted(filter(counts.get, counts), key=lambda name: -counts[name])
        parts = [f"{counts[name]} in {quote(name)}" for name in worst[:5]]
        gaps = ", ".join(parts + ["..."] * (len(worst) > 5)) or "empty rows"
        return "; ".join([gaps, *self._unreadable.values()])

    def block(
        self,
        columns: Mapping[str, Array],
        kept: Mask,
        low: float = -MAX_VALUE,
        high: float = MAX_VALUE,
    ) -> Array:
        """Return the kept rows of these columns. Refuses a number out of range by its row."""
        rows = slice(None) if kept.all() else np.flatnonzero(kept)
        block = np.empty((np.count_nonzero(kept), len(columns)), order="F")
        for at, numbers in enumerate(columns.values()):
            block[:, at] = numbers[rows]
        if block.size and (block.min() < low or block.max() > high):
            row, at = divmod(int(((block < low) | (block > high)).argmax()), len(columns))
            cell = self._cell(int(np.flatnonzero(kept)[row]), list(columns)[at])
            raise _bad_number(cell, float(block[row, at]), high)
        return block

    def weights(self, column: str, numbers: Array, kept: Mask) -> Array:
        """Return the weights of the kept rows. Refuses one out of range."""
        return self.block({column: numbers}, kept, 0, MAX_WEIGHT)[:, 0]

    def weights_or_ones(self, column: str, numbers: Array, kept: Mask) -> Array:
        """Return `weights` for rows to predict, in which a missing one is 1."""
        return self.weights(column, np.where(np.isnan(numbers), 1.0, numbers), kept)

    def groups(self, kept: Mask) -> Levels | None:
        """Return the groups of the kept rows, if the model has groups."""
        return self._groups and self._groups.take(kept)

    def batch(
        self, rows: AnyRows | None, layout: AnyLayout, kept: Mask, warnings: list[str]
    ) -> Batch:
        """Return the encoded rows with their times and groups."""
        times, groups = None if self._times is None else self._times[kept], self.groups(kept)
        dropped, place = self.n_dropped(kept), among_kept(kept, self._table.place)
        return Batch(rows, layout, dropped, warnings, times, self._times_are_dates, groups, place)

    def _cell(self, row: int, column: str) -> str:
        return f"{self._table.place(row)}, column {quote(column)}"


def _no_time(column: NamedColumn, spec: ColumnSpec, times: Array) -> str | None:
    """Name the first word that stands where a time should, with the remedy."""
    cells, codes = column.distinct
    for code in np.unique(codes[np.isnan(times)]).tolist():
        if type(cell := cells[code]) is str and spec.level(cell) is not None:
            advice = date_advice(cell, spec.dates) or "Correct it, or give its date_format."
            return f"{quote(cell)} is no date. {advice.removesuffix('.')}"
    return None


def _bad_number(cell: str, value: float, limit: float) -> InputError:
    """Return the refusal of a number that is not finite, too large, or a negative weight."""
    if not np.isfinite(value):
        return InputError(f"{cell} is {value}, not a finite number. Correct it or drop the row.")
    if abs(value) <= limit:
        return InputError(f"{cell} is negative ({value:g}). Use weights of 0 or more.")
    return out_of_range(cell, value, limit)
