"""Encode whole columns at once: read each distinct cell once, and spread its entries by row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.errors import InputError, LimitError
from sketchcore.feature_names import stem_of
from sketchcore.features.cells import ColumnSpec
from sketchcore.features.columns import NamedColumn
from sketchcore.features.open.entries import MOST_REMEMBERED, entries_of, new_entries
from sketchcore.io.context import Context
from sketchcore.io.names import quote
from sketchcore.io.table import Mask
from sketchcore.lazy import cached_property
from sketchcore.named_rows import MAX_NUMBER, Indices, NamedMatrix
from sketchcore.rows import Array

_FEW = 4  # entries of a cell, as a date with a time of day has
_ENTRY_BYTES = 32  # an index and a value, and as much again while they are put in place


@dataclass(frozen=True)
class EncodedColumn:
    """A column's entries. `cells` has one row per distinct cell, and `codes` picks from them.

    Cell i is in row `rows[i]` of the batch. Without `codes`, each cell is just its one number.
    """

    cells: NamedMatrix
    rows: Indices
    codes: Indices | None

    @cached_property
    def lengths(self) -> Indices | int:
        """The number of entries of each cell, as one number if all have the same."""
        if self.codes is None:
            return 1
        lengths = np.diff(self.cells.indptr)
        longest = int(lengths.max(initial=0))
        is_even = longest <= _FEW and not ((lengths > 0) & (lengths < longest)).any()
        return longest if is_even else lengths[self.codes]


def encode_column(
    column: NamedColumn, spec: ColumnSpec, numbers: Array | None, kept: Mask
) -> EncodedColumn:
    """Encode a column's cells in the `kept` rows. `numbers` is given if it holds only those."""
    stem, chosen = stem_of(column.name), column.in_rows(kept)
    if numbers is not None and not (abs(numbers) > MAX_NUMBER).any():
        chosen &= ~np.isnan(numbers)
        values = numbers[chosen]
        nothing = np.empty(0, np.intp)
        cells = NamedMatrix([stem] if len(values) else [], nothing, nothing, values)
        return EncodedColumn(cells, _kept_rows(column, kept)[chosen], None)
    distinct, codes = column.distinct
    codes = codes[chosen].astype(np.intp)
    endings: dict[str, int] = {}
    indptr, indices, entries = [0], list[int](), list[float]()
    used = np.bincount(codes, minlength=len(distinct)).tolist()
    read = entries_of if len(distinct) <= MOST_REMEMBERED // 4 else new_entries
    try:
        for cell, is_used in zip(distinct, used, strict=True):
            for ending, value in read(spec, cell) if is_used else ():
                indices.append(endings.setdefault(ending, len(endings)))
                entries.append(value)
            indptr.append(len(indices))
    except InputError as error:
        raise error.reworded(f"{column.where_is(len(indptr) - 1)}: {error}") from None
    names = [stem + ending for ending in endings]
    cells = NamedMatrix(names, np.array(indptr), np.array(indices, np.intp), np.array(entries))
    return of_distinct(cells, codes, column, kept)


def of_distinct(
    cells: NamedMatrix, codes: Indices, column: NamedColumn, kept: Mask
) -> EncodedColumn:
    """Return a column whose cells in the `kept` rows are the rows `codes` of `cells`."""
    filled = (np.diff(cells.indptr) > 0)[codes]
    rows = _kept_rows(column, kept)[column.in_rows(kept)]
    return EncodedColumn(cells, rows[filled], codes[filled])


def _kept_rows(column: NamedColumn, kept: Mask) -> Indices:
    """Return each cell's row, counting only the `kept` ones."""
    rows = np.arange(len(kept)) if column.rows is None else column.rows
    return rows if kept.all() else (np.cumsum(kept) - 1)[rows]


def check_values(n_values: int, context: Context) -> None:
    """Refuse a batch whose features would have too many values to hold."""
    context.check_bytes(_ENTRY_BYTES * n_values, "The batch, as features,")


def check_size(n_names: int, n_values: int, column: str, context: Context) -> None:
    """Refuse a batch whose columns so far have too many features or values between them."""
    check_values(n_values, context)
    if n_names > (most := context.limits.max_features):
        raise LimitError(
            f"With column {quote(column)} the batch has over {most} features, which is the limit. "
            "Name a column of ids in ignore and one of lists of numbers in vectors, send smaller "
            "batches, or raise max_features."
        )


def side_by_side(columns: Sequence[EncodedColumn], n_rows: int, context: Context) -> NamedMatrix:
    """Return one matrix with the entries of all the columns."""
    indptr = np.zeros(n_rows + 1, np.intp)
    for column in columns:
        indptr[1:][_rows(column, n_rows)] += column.lengths
    np.cumsum(indptr, out=indptr)
    check_values(int(indptr[-1]), context)
    indices, values = np.empty(indptr[-1], np.intp), np.ones(indptr[-1])
    names: list[str] = []
    free = indptr[:-1].copy()  # each row's next unused place
    for column in columns:
        cells, rows, lengths = column.cells, _rows(column, n_rows), column.lengths
        if column.codes is None:
            indices[free[rows]], values[free[rows]] = len(names), cells.values
        elif isinstance(lengths, int):
            places = free[rows]
            for step in range(lengths):
                source = cells.indptr[:-1].clip(max=len(cells.values) - lengths) + step
                indices[places + step] = (cells.indices[source] + len(names))[column.codes]
                if (cells.values[source] != 1).any():
                    values[places + step] = cells.values[source][column.codes]
        else:
            ends = np.cumsum(lengths)
            steps = np.arange(ends[-1] if len(ends) else 0)
            source = np.repeat(cells.indptr[1:][column.codes] - ends, lengths) + steps
            target = np.repeat(free[rows] + lengths - ends, lengths) + steps
            indices[target] = (cells.indices + len(names))[source]
            if (cells.values != 1).any():
                values[target] = cells.values[source]
        free[rows] += lengths
        names += cells.names
    return NamedMatrix(names, indptr, indices, values)


def _rows(column: EncodedColumn, n_rows: int) -> Indices | slice:
    return slice(None) if len(column.rows) == n_rows else column.rows
