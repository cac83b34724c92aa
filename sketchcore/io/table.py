"""What the parsers give: arrays whose roles are known, or a table whose roles are not yet."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchcore.io.text.numerals import Notation
from sketchcore.rows import Array

Mask: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.integer[Any]]


@dataclass(slots=True)
class Arrays:
    """Unchecked arrays without names: numpy's, or scipy's sparse ones."""

    X: Any
    y: Any = None
    weights: Any = None
    targets: tuple[str, ...] = ()  # if y came as a table with a header
    has_nulls: bool = False  # NaN stands for JSON's null
    index_base: int | None = None
    warnings: list[str] = field(default_factory=list)


class Column(Protocol):
    """A cell is a number, a bool, text, None if it is empty, or another object such as a date."""

    def numbers(self, notation: Notation) -> Array | None:
        """All cells at once, with NaN for missing ones; None if they need a closer look."""

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        """The values that occur, and each row's index into them."""

    def texts(self, most: int | None = None) -> Iterable[str]:
        """The text among the first `most` cells, or at least all that holds a point or comma."""


class Cells:
    """A column of Python values."""

    def __init__(self, values: Sequence[Any]) -> None:
        self._values = values

    def numbers(self, notation: Notation) -> Array | None:
        if set(map(type, self._values)) <= {float, int, bool, type(None)}:
            return np.array(self._values, dtype=np.float64)
        return None

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        # The type is in the key because True == 1, and text stands in for lists and objects.
        codes: dict[tuple[type, Any], int] = {}
        cells = (str(v)[:100] if isinstance(v, list | dict) else v for v in self._values)
        rows = [codes.setdefault((type(cell), cell), len(codes)) for cell in cells]
        return [cell for _, cell in codes], np.array(rows, dtype=np.intp)

    def texts(self, most: int | None = None) -> Iterable[str]:
        return [cell for cell in self._values[:most] if isinstance(cell, str)]


def row_number(row: int) -> str:
    return f"Row {row + 1}"


@dataclass(slots=True)
class Table:
    """Columns are made on demand, so that one left out costs little and cannot be at fault."""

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


Source: TypeAlias = Arrays | Table
