"""A whole column read by its `ColumnSpec`, with the place of each cell for messages."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from sketchcore.features.cells import ColumnSpec
from sketchcore.io.names import quote
from sketchcore.io.table import Cells, Codes, Column, Mask, row_number
from sketchcore.io.text.numerals import parse_number
from sketchcore.lazy import cached_property
from sketchcore.named_rows import MAX_NUMBER
from sketchcore.options import Mark
from sketchcore.rows import Array

_DATE_NAME = re.compile(r"date|datum|fecha|day\b|time", re.IGNORECASE)
_DATES = (25_000, 60_000), (19_000_000, 21_000_000)


@dataclass(frozen=True)
class Levels:
    """A categorical column: each row's index into `names`, or -1 where the cell is missing."""

    names: list[str]
    codes: Codes

    @classmethod
    def of(cls, cells: Iterable[str | None]) -> "Levels":
        """Return the column that has these levels. None is missing."""
        index: dict[str, int] = {}
        codes = [-1 if name is None else index.setdefault(name, len(index)) for name in cells]
        return cls(list(index), np.array(codes, np.intp))

    def take(self, rows: Mask) -> "Levels":
        """Return the chosen rows, with only the levels that they have."""
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.names) + 1)[1:] > 0
        recoded = np.append(np.cumsum(used) - 1, -1)
        return Levels(list(compress(self.names, used)), recoded[codes])


@dataclass
class NamedColumn:
    """A column with its name. If only some rows have a cell in it, `rows` says which."""

    name: str
    cells: Column
    place: Callable[[int], str]
    rows: Codes | None = None
    parse: Callable[[str, Mark], float | None] = parse_number  # finds the number in a cell's text

    @classmethod
    def absent(cls, name: str) -> "NamedColumn":
        """Return a column in which no row has a cell."""
        return cls(name, Cells([]), row_number, np.empty(0, np.intp))

    @cached_property
    def distinct(self) -> tuple[Sequence[Any], Codes]:
        """The values that occur, and each cell's index into them."""
        return self.cells.distinct()

    def where(self, cell: int) -> str:
        """Return the row and column of a cell, for a message."""
        row = cell if self.rows is None else int(self.rows[cell])
        return f"{self.place(row)}, column {quote(self.name)}"

    def where_is(self, code: int) -> str:
        """Return the row and column in which a distinct value first occurs."""
        return self.where(int((self.distinct[1] == code).argmax()))

    def only_numbers(self, spec: ColumnSpec) -> Array | None:
        """Return a column that holds only numbers and gaps (NaN), parsed at once, or else None."""
        if spec.dates.takes_numbers or (spec.role != "number" and self.cells.has_booleans()):
            return None
        numbers = self.cells.numbers(spec.mark or ".", spec.na_words)
        return None if numbers is None else spec.without_markers(numbers)

    def levels(self, name_of: Callable[[Any], str | None]) -> Levels:
        """Return the cells as levels, which a spec's `level` or `group` names."""
        cells, codes = self.distinct
        levels = Levels.of(map(name_of, cells))
        return Levels(levels.names, levels.codes[codes])

    def times(self, spec: ColumnSpec) -> tuple[Array, bool]:
        """Return the spec's `time` of each cell, and whether any is a date."""
        if spec.keeps_numbers and (numbers := self.only_numbers(spec)) is not None:
            return np.where(abs(numbers) <= MAX_NUMBER, numbers, np.nan), False
        cells, codes = self.distinct
        times = [spec.time(cell) for cell in cells]
        return np.array([time for time, _ in times])[codes], any(is_date for _, is_date in times)

    def in_rows(self, rows: Mask) -> Mask:
        """Return which cells are in these rows of the batch."""
        return rows.copy() if self.rows is None else rows[self.rows]

    def by_row(self, values: np.ndarray, n_rows: int, gap: float) -> np.ndarray:
        """Return one value per row of the batch, with `gap` where the column has no cell."""
        if self.rows is None:
            return values
        spread = np.full(n_rows, gap, values.dtype)
        spread[self.rows] = values
        return spread


def is_empty(column: Column) -> bool:
    """Return whether every cell is empty or only spaces."""
    cells, _ = column.distinct()
    return all(cell is None or (isinstance(cell, str) and not cell.strip()) for cell in cells)


def looks_like_dates(name: str, numbers: Array) -> bool:
    """Return whether a column is named like dates and has numbers such as 45322 or 20240131."""
    if not _DATE_NAME.search(name):
        return False
    known = numbers[~np.isnan(numbers)]
    return any(len(known) and low < known.min() and known.max() < high for low, high in _DATES)
