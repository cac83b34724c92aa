"""Choose a column class for each Arrow type, within the limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchcore.dates.arrow import iso_texts
from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.parsers.arrow_columns import (
    VALUE_BYTES,
    NumberColumn,
    NumberListColumn,
    TextColumn,
    distinct_cells,
)
from sketchcore.io.parsers.arrow_times import in_days
from sketchcore.io.python_values import plain_value
from sketchcore.io.table import Cells, CodedColumn, Column


@dataclass(frozen=True)
class Other:
    """A cell that is neither a number nor text, such as a date."""

    text: str

    def __str__(self) -> str:
        return self.text


def typed_column(cells: pa.ChunkedArray, context: Context) -> Column:
    """Wrap an Arrow column of any type."""
    kind, types = cells.type, pa.types
    if isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and any(
        test(kind.value_type) for test in (types.is_floating, types.is_integer, types.is_decimal)
    ):
        return NumberListColumn(cells, lambda: _cell_column(cells, context), context)
    return _cell_column(cells, context)


def _cell_column(cells: pa.ChunkedArray, context: Context) -> Column:
    kind, types = cells.type, pa.types
    if context.exact_cells and (column := _exact_cells(cells, context)):
        return column
    if types.is_dictionary(kind):
        return _coded(cells, context)
    if types.is_null(kind):
        return NumberColumn(cells.cast(pa.float64()), context)
    if types.is_decimal(kind):  # by way of text, which rounds correctly
        return NumberColumn(cells.cast(pa.string()).cast(pa.float64()), context)
    if types.is_floating(kind) or types.is_integer(kind) or types.is_boolean(kind):
        return NumberColumn(cells, context)
    if types.is_string_view(kind):
        context.check_bytes(sum(map(_view_bytes, cells.chunks)), "A column of text")
    if types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind):
        return TextColumn(cells.cast(pa.large_string()), context)
    if types.is_date(kind) or types.is_time(kind):
        values, codes = distinct_cells(cells.cast(pa.string()), context)
        return CodedColumn([value and Other(value) for value in values], codes)
    return CodedColumn([Other(f"a value of type {kind!s:.40}")], np.zeros(len(cells), np.intp))


def _exact_cells(cells: pa.ChunkedArray, context: Context) -> Column | None:
    """Read the types that a table of numbers has no use for. Returns None for all others."""
    kind, types = cells.type, pa.types
    if isinstance(kind, pa.BaseExtensionType):
        return _python_cells(cells, context)
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_time(kind):
        encoded = cells.combine_chunks().dictionary_encode(null_encoding="encode")
        context.check_bytes(VALUE_BYTES * len(encoded.dictionary), "A column of dates")
        return CodedColumn(iso_texts(encoded.dictionary), encoded.indices.to_numpy())
    is_nested = types.is_nested(kind) and context.hints.nested_cells
    if is_nested and types.is_struct(kind) and not kind.num_fields:
        raise pa.ArrowInvalid("it is empty, as in a file that was cut up without schema=open")
    if types.is_decimal(kind) and kind.scale == 0:  # may be an id with more digits than a float
        return TextColumn(cells.cast(pa.large_string()), context)
    if types.is_duration(kind) or types.is_interval(kind):
        return NumberColumn(pa.chunked_array(map(in_days, cells.chunks), pa.float64()), context)
    if "binary" in str(kind).partition("<")[0] or is_nested:
        return _python_cells(cells, context)
    return None


def _python_cells(cells: pa.ChunkedArray, context: Context) -> Cells:
    context.check_bytes(sum(map(_python_bytes, cells.chunks)), "A column read cell by cell")
    try:
        return Cells(plain_value(cells.to_pylist(maps_as_pydicts="strict")))
    except InputError:
        raise
    except (KeyError, ValueError, OverflowError, TypeError) as error:
        raise pa.ArrowInvalid(str(error)) from None


def _python_bytes(cells: pa.Array) -> int:
    """Bound the size of an array as Python objects, in which nothing is shared."""
    kind, types = cells.type, pa.types
    size = VALUE_BYTES * len(cells)
    if isinstance(kind, pa.BaseExtensionType):
        return _python_bytes(cells.storage)
    if types.is_struct(kind):
        return size + sum(_python_bytes(cells.field(i)) for i in range(kind.num_fields))
    if types.is_dictionary(kind) and not types.is_nested(kind.value_type):
        longest = pc.max(pc.binary_length(cells.dictionary.cast(pa.large_string()))).as_py()
        return size + len(cells) * int(longest or 0)
    if isinstance(cells, pa.ListArray | pa.LargeListArray | pa.FixedSizeListArray):
        return size + _python_bytes(cells.values if types.is_map(kind) else cells.flatten())
    if types.is_string_view(kind) or types.is_binary_view(kind):
        return size + _view_bytes(cells)
    if kind.num_fields or types.is_dictionary(kind):
        raise pa.ArrowInvalid(f"its type is {kind}")
    return size + int(cells.nbytes)


def _view_bytes(cells: pa.Array) -> int:
    """Return the total length of string views, which may overlap. Each begins with its length."""
    if not len(cells):
        return 0
    views = np.frombuffer(cells.buffers()[1], "<u4", 4 * len(cells), 16 * cells.offset)
    return int(views[::4].sum())


def _coded(cells: pa.ChunkedArray, context: Context) -> CodedColumn:
    """Read a dictionary column. Chunks often share one dictionary, which is then read once."""
    values: list[Any] = [None]
    codes, last, recode = [np.empty(0, np.intp)], None, np.empty(0, np.intp)
    for chunk in cells.chunks:
        if last is None or not chunk.dictionary.equals(last):
            last = chunk.dictionary
            context.check_bytes(VALUE_BYTES * (len(values) + len(last)), "A column's dictionary")
            words, own = typed_column(pa.chunked_array([last]), context).distinct()
            recode = np.append(own.astype(np.intp) + len(values), 0)
            values += words
        codes.append(recode[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    used, recoded = np.unique(np.concatenate(codes), return_inverse=True)
    column = CodedColumn([values[code] for code in used], recoded)
    column.is_category = pa.types.is_primitive(cells.type.value_type)  # Parquet codes all text
    return column
