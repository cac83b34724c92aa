"""Columns held by pyarrow, read at its speed wherever their cells are plain."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchcore.io.numerals import NO_NUMBER, Notation
from sketchcore.io.table import Codes, Mask
from sketchcore.rows import Array

_SLICE = 2**16


class TextColumn:
    def __init__(self, cells: pa.ChunkedArray) -> None:
        self._cells = cells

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
        return _distinct(self._cells.cast(pa.large_string()))

    def texts(self, most: int | None = None) -> Iterable[str]:
        if most is not None:
            return list(filter(None, self._cells[:most].to_pylist()))
        if not _holds(self._cells, b".") and not _holds(self._cells, b","):
            return ()
        return _values(self._cells.unique().drop_null())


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


def _distinct(cells: pa.ChunkedArray) -> tuple[Sequence[Any], Codes]:
    encoded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _values(cells: pa.Array) -> Iterator[Any]:
    for start in range(0, len(cells), _SLICE):
        yield from cells[start : start + _SLICE].to_pylist()
