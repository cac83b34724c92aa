"""Wrap Arrow arrays as a table's columns, so that plain cells are read at pyarrow's speed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchcore.io.context import Context
from sketchcore.io.table import Codes, Column, Mask
from sketchcore.io.text.numerals import NO_NUMBER
from sketchcore.options import Mark
from sketchcore.rows import Array

_HEAD = 1024
_SLICE = 2**16
VALUE_BYTES = 128  # as a Python object, with what is made from it


class TextColumn(Column):
    """A `Column` of strings, as all columns of a CSV file are."""

    def __init__(self, cells: pa.ChunkedArray, context: Context, is_untyped: bool = False) -> None:
        self._cells, self._context, self.is_untyped = cells, context, is_untyped

    def numbers(self, mark: Mark, na_words: frozenset[str]) -> Array | None:
        cells = self._cells
        head = TextColumn(cells[:_HEAD], self._context) if len(cells) > 4 * _HEAD else None
        if head and head.numbers(mark, na_words) is None:
            return None  # a cast goes on to the end after it has failed
        if mark == ",":
            if _holds(cells, b"."):
                return None
            if _holds(cells, b","):
                cells = pc.replace_substring(cells, ",", ".")
        numbers = _cast(cells)
        if numbers is None:
            cells = pc.ascii_trim_whitespace(cells)
            is_gap = pc.is_in(pc.ascii_lower(cells), pa.array(NO_NUMBER | na_words, cells.type))
            numbers = _cast(pc.if_else(is_gap, None, cells))
        return numbers

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        return distinct_cells(self._cells.cast(pa.large_string()), self._context)

    def texts(self, most: int | None = None, holding: str = ".,") -> Iterable[str]:
        if most is not None:
            return list(filter(None, self._cells[:most].to_pylist()))
        if not any(_holds(self._cells, mark.encode()) for mark in holding):
            return ()
        return _values(self._cells)

    def may_hold_objects(self) -> bool:
        cells = self._cells
        if not _holds(cells, b"[") and not _holds(cells, b"{"):
            return False
        return bool(pc.any(pc.match_substring_regex(cells, r"(?s)^(\[.*\]|\{.*\})$")).as_py())


class NumberColumn(Column):
    """A `Column` of floats, integers or booleans."""

    def __init__(self, cells: pa.ChunkedArray, context: Context) -> None:
        self._cells, self._context = cells, context

    def numbers(self, mark: Mark, na_words: frozenset[str]) -> Array:
        numbers: Array = self._cells.cast(pa.float64(), safe=False).to_numpy()
        return numbers

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        cells = self._cells
        if cells.type in (pa.float16(), pa.float32()):  # as 0.1, not 0.10000000149
            cells = cells.cast(pa.float32()).cast(pa.string()).cast(pa.float64())
        return distinct_cells(cells, self._context)

    def has_booleans(self) -> bool:
        return bool(pa.types.is_boolean(self._cells.type))


class NumberListColumn(Column):
    """A `Column` of lists of numbers. `as_cells` makes Python objects of them, which is slow."""

    def __init__(
        self, lists: pa.ChunkedArray, as_cells: Callable[[], Column], context: Context
    ) -> None:
        self._lists, self._as_cells, self._context = lists, as_cells, context

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        return self._as_cells().distinct()

    def number_lists(self) -> tuple[Codes, Array]:
        lengths = pc.list_value_length(self._lists).fill_null(0).to_numpy()
        self._context.check_bytes(8 * int(lengths.sum()), "A column of lists")
        return lengths, pc.list_flatten(self._lists).cast(pa.float64(), safe=False).to_numpy()


def blank_rows(columns: Sequence[pa.ChunkedArray]) -> Mask | None:
    """Return the rows in which every cell is empty, or None if there can be none."""
    if not all(column.null_count for column in columns):
        return None
    blank = np.ones(len(columns[0]), np.bool_)
    for column in columns:
        blank &= column.is_null().to_numpy()
    return blank


def _cast(cells: pa.ChunkedArray) -> Array | None:
    try:
        if len(cells) > _SLICE:  # it would go on to the end after it has failed
            cells[:_HEAD].cast(pa.float64())
        numbers: Array = cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return numbers


def _holds(cells: pa.ChunkedArray, byte: bytes) -> bool:
    return any(byte in bytes(chunk.buffers()[2] or b"") for chunk in cells.chunks)


def distinct_cells(cells: pa.ChunkedArray, context: Context) -> tuple[Sequence[Any], Codes]:
    """Return the values that occur as Python objects, and each row's index into them."""
    encoded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
    context.check_bytes(VALUE_BYTES * len(encoded.dictionary), "A column read cell by cell")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _values(cells: pa.ChunkedArray) -> Iterator[Any]:
    """Yield each value at least once. The first few come early, as a caller often stops there."""
    yield from cells[:64].drop_null().to_pylist()
    cells = cells[64:].unique().drop_null()
    for start in range(0, len(cells), _SLICE):
        yield from cells[start : start + _SLICE].to_pylist()
