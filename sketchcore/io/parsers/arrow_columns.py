"""Columns held by pyarrow, read at its speed wherever their cells are plain."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchcore.errors import InputError, LimitError
from sketchcore.io.context import Context
from sketchcore.io.names import quote
from sketchcore.io.table import Codes, Column, Mask, Table
from sketchcore.io.text.header import column_name
from sketchcore.io.text.numerals import NO_NUMBER, Notation
from sketchcore.rows import Array

_SLICE = 2**16
_VALUE_BYTES = 128  # as a Python object, with what is made from it


class TextColumn:
    def __init__(self, cells: pa.ChunkedArray, context: Context) -> None:
        self._cells, self._context = cells, context

    def numbers(self, notation: Notation) -> Array | None:
        cells = self._cells
        if notation.mark == ",":
            if _holds(cells, b"."):
                return None
            if _holds(cells, b","):
                cells = pc.replace_substring(cells, ",", ".")
        numbers = _cast(cells)
        if numbers is None:
            cells = pc.ascii_trim_whitespace(cells)
            markers = pa.array(NO_NUMBER | notation.na_words, cells.type)
            gaps = pc.is_in(pc.ascii_lower(cells), markers)
            numbers = _cast(pc.if_else(gaps, None, cells))
        return numbers

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        return _distinct(self._cells.cast(pa.large_string()), self._context)

    def texts(self, most: int | None = None) -> Iterable[str]:
        if most is not None:
            return list(filter(None, self._cells[:most].to_pylist()))
        if not _holds(self._cells, b".") and not _holds(self._cells, b","):
            return ()
        return _values(self._cells.unique().drop_null())


class NumberColumn:
    def __init__(self, cells: pa.ChunkedArray, context: Context) -> None:
        self._cells, self._context = cells, context

    def numbers(self, notation: Notation) -> Array:
        numbers: Array = self._cells.cast(pa.float64(), safe=False).to_numpy()
        return numbers

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        cells = self._cells
        if cells.type in (pa.float16(), pa.float32()):  # as 0.1, not 0.10000000149
            cells = cells.cast(pa.float32()).cast(pa.string()).cast(pa.float64())
        return _distinct(cells, self._context)

    def texts(self, most: int | None = None) -> Iterable[str]:
        return ()


class CodedColumn:
    """Values that repeat, kept once each: spelling them all out could take any amount of memory."""

    def __init__(self, values: Sequence[Any], codes: Codes) -> None:
        self._values, self._codes = values, codes

    def numbers(self, notation: Notation) -> None:
        return None

    def distinct(self) -> tuple[Sequence[Any], Codes]:
        return self._values, self._codes

    def texts(self, most: int | None = None) -> Iterable[str]:
        cells = self._values if most is None else [self._values[c] for c in self._codes[:most]]
        return [cell for cell in cells if isinstance(cell, str)]


@dataclass(frozen=True)
class Other:
    """A cell that is neither a number nor text, such as a date."""

    text: str

    def __str__(self) -> str:
        return self.text


def to_table(table: pa.Table, context: Context) -> Table:
    """For a table that has passed `validate`."""
    context.check_table(table.num_rows, table.num_columns)
    index_level = "__index_level_"  # how pandas stores an index without a name
    table = table.select([i for i, n in enumerate(table.column_names) if index_level not in n])
    columns = table.columns

    def column(index: int) -> Column:
        try:
            return _typed(columns[index], context)
        except pa.ArrowException as error:
            raise InputError(
                f"Column {quote(table.column_names[index])} cannot be read ({error!s:.100}). "
                "Convert it to numbers or text, or name it in ignore."
            ) from None

    names = [column_name(name) for name in table.column_names]
    return Table(names, len(names), table.num_rows, column)


def _typed(cells: pa.ChunkedArray, context: Context) -> Column:
    kind, types = cells.type, pa.types
    if types.is_dictionary(kind):
        return _coded(cells, context)
    if types.is_null(kind):
        return NumberColumn(cells.cast(pa.float64()), context)
    if types.is_decimal(kind):  # by way of text, which rounds correctly
        return NumberColumn(cells.cast(pa.string()).cast(pa.float64()), context)
    if types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        return NumberColumn(cells, context)
    if types.is_string_view(kind):  # views may overlap; each begins with its length
        views = (np.frombuffer(c.buffers()[1], "<u4", 4 * len(c)) for c in cells.chunks if len(c))
        context.check_bytes(sum(int(view[::4].sum()) for view in views), "A column of text")
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return TextColumn(cells.cast(pa.large_string()), context)
    if types.is_date(kind) or types.is_time(kind):
        values, codes = _distinct(cells.cast(pa.string()), context)
        return CodedColumn([value and Other(value) for value in values], codes)
    return CodedColumn([Other(f"a value of type {kind!s:.40}")], np.zeros(len(cells), np.intp))


def _coded(cells: pa.ChunkedArray, context: Context) -> CodedColumn:
    """Chunks often share one dictionary, which is then read once."""
    values: list[Any] = [None]
    codes, last, recode = [np.empty(0, np.intp)], None, np.empty(0, np.intp)
    for chunk in cells.chunks:
        if last is None or not chunk.dictionary.equals(last):
            last = chunk.dictionary
            context.check_bytes(_VALUE_BYTES * (len(values) + len(last)), "A column's dictionary")
            words, own = _typed(pa.chunked_array([last]), context).distinct()
            recode = np.append(own + len(values), 0)
            values += words
        codes.append(recode[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    used, recoded = np.unique(np.concatenate(codes), return_inverse=True)
    return CodedColumn([values[code] for code in used], recoded)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a damaged file makes pyarrow, or a walk over its headers, raise into ours."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise LimitError(f"The {name} data does not fit in memory. Send smaller batches.") from None
    except Exception as error:
        raise InputError(
            f"The {name} data is damaged or cut short: {quote(str(error))}. "
            "Send the whole file unchanged (with curl: --data-binary)."
        ) from None


def blank_rows(columns: Sequence[pa.ChunkedArray]) -> Mask | None:
    """The rows in which every cell is empty, if there are any."""
    if not all(column.null_count for column in columns):
        return None
    blank = np.ones(len(columns[0]), np.bool_)
    for column in columns:
        blank &= column.is_null().to_numpy()
    return blank


def _cast(cells: pa.ChunkedArray) -> Array | None:
    try:
        if len(cells) > _SLICE:  # a cast goes on to the end after it has failed
            cells[:64].cast(pa.float64())
        numbers: Array = cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    return numbers


def _holds(cells: pa.ChunkedArray, byte: bytes) -> bool:
    return any(byte in bytes(chunk.buffers()[2] or b"") for chunk in cells.chunks)


def _distinct(cells: pa.ChunkedArray, context: Context) -> tuple[Sequence[Any], Codes]:
    encoded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
    context.check_bytes(_VALUE_BYTES * len(encoded.dictionary), "A column read cell by cell")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _values(cells: pa.Array) -> Iterator[Any]:
    for start in range(0, len(cells), _SLICE):
        yield from cells[start : start + _SLICE].to_pylist()
