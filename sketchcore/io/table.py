"""What the parsers return: arrays, a table, or JSON records."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchcore.options import Mark
from sketchcore.rows import Array

Mask: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.integer[Any]]

_MOST_WARNINGS = 20


@dataclass(slots=True)
class Arrays:
    """Unchecked arrays without names: numpy's, or scipy's sparse ones."""

    X: Any
    y: Any = None  # this and the weights may also be a `Table`, as a form's parts and labels are
    weights: Any = None
    targets: tuple[str, ...] = ()  # the header of y
    has_nulls: bool = False  # NaN stands for JSON's null
    index_base: int | None = None
    has_unknown_column: Mask | None = None  # the rows to predict that lost an unlearned index
    warnings: list[str] = field(default_factory=list)


class Column(ABC):
    """A table's column. A cell is a number, a bool, text, a list, an object, or None if empty."""

    is_category = False  # whether its type says that its cells are codes, as a pandas category does
    is_untyped = False  # whether its format cannot tell 1 from "1" or 1.0, as in text and sheets

    @abstractmethod
    def distinct(self) -> tuple[Sequence[Any], Codes]:
        """Return the values that occur, and each row's index into them."""

    def numbers(self, mark: Mark, na_words: frozenset[str]) -> Array | None:
        """Return all cells as numbers, with NaN if missing, or None if some may be neither."""
        return None

    def texts(self, most: int | None = None, holding: str = ".,") -> Iterable[str]:
        """Return the text among the first `most` cells, or at least all with one of `holding`."""
        return ()

    def number_lists(self) -> tuple[Codes, Array] | None:
        """Return each cell's length and all items in turn, if its type is a list of numbers."""
        return None

    def has_booleans(self) -> bool:
        """Return whether some cell is a bool, which `numbers` gives as 1 or 0."""
        return False

    def may_hold_objects(self) -> bool:
        """Return False if no cell is text that spells a list or an object."""
        return any(map(spells_object, self.texts()))


class Cells(Column):
    """A column of Python values."""

    def __init__(self, values: Sequence[Any], is_untyped: bool = False) -> None:
        self.values = values
        self.types, self.is_untyped = set(map(type, values)), is_untyped

    def numbers(self, mark: Mark, na_words: frozenset[str]) -> Array | None:
        if self.types <= {float, int, bool, type(None)}:
            with suppress(OverflowError):  # an integer that no float can hold
                return np.array(self.values, dtype=np.float64)
        return None

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        # The type is in the key because True == 1. Each list or object counts as distinct.
        codes: dict[tuple[type, Any], int] = {}
        nested = (
            {id(cell): cell for cell in self.values if type(cell) in (list, dict)}
            if self.types & {list, dict}
            else {}
        )
        cells = (
            (id(v) if type(v) in (list, dict) else v for v in self.values)
            if nested
            else self.values
        )
        keys = zip(map(type, self.values), cells, strict=True)
        rows = [codes.setdefault(key, len(codes)) for key in keys]
        values = [nested[cell] if kind in (list, dict) else cell for kind, cell in codes]
        return values, np.array(rows, dtype=np.intp)

    def texts(self, most: int | None = None, holding: str = ".,") -> Iterable[str]:
        cells = self.values[:most] if str in self.types else ()
        return [cell for cell in cells if isinstance(cell, str)]

    def has_booleans(self) -> bool:
        return bool in self.types


class CodedColumn(Column):
    """A `Column` of distinct values and a code per row, which can be far smaller than its cells."""

    def __init__(self, values: Sequence[Any], codes: Codes) -> None:
        self._values, self._codes = values, codes

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        return self._values, self._codes

    def texts(self, most: int | None = None, holding: str = ".,") -> Iterable[str]:
        cells = self._values if most is None else [self._values[c] for c in self._codes[:most]]
        return [cell for cell in cells if isinstance(cell, str)]

    def has_booleans(self) -> bool:
        return any(type(cell) is bool for cell in self._values)


def spells_object(text: str) -> bool:
    """Return whether text begins and ends as a list or an object does."""
    return text[:1] + text[-1:] in ("[]", "{}")


def row_number(row: int) -> str:
    """Return a row's place for a message, counted from 1."""
    return f"Row {row + 1}"


@dataclass(slots=True)
class Table:
    """A parsed table. `column` makes a column on demand, so an unused one cannot be at fault."""

    names: list[str] | None  # None: no header. "": a column without a name
    width: int
    n_rows: int
    column: Callable[[int], Column]
    place: Callable[[int], str] = row_number  # where a row is, for messages
    ordered: bool = True  # False for records, whose keys may come in any order
    is_report: bool = False  # text or a sheet, which may end with totals
    blank: Mask | None = None  # rows with nothing in them
    targets: Sequence[int] = ()  # the columns that were sent apart, as y
    weight: int | None = None
    delimiter: str | None = None
    sheet: str | None = None
    warnings: list[str] = field(default_factory=list)

    def warn(self, warning: str) -> None:
        """Add a warning about a column, unless it or many others have been given."""
        if len(self.warnings) < _MOST_WARNINGS and warning not in self.warnings:
            self.warnings.append(warning)

    def filled(self) -> Mask:
        """Return the rows that hold anything."""
        return np.ones(self.n_rows, np.bool_) if self.blank is None else ~self.blank


@dataclass(slots=True)
class Records:
    """JSON objects, one per row, as they were parsed. `record_table` makes a table of them."""

    rows: list[dict[str, Any]]
    place: Callable[[int], str] = row_number
    warnings: Sequence[str] = ()


Source: TypeAlias = Arrays | Table | Records
