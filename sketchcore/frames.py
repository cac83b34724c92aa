"""Turn the columns of data frames into Arrow arrays, or else into lists of plain values.

`TableRidge` learns these columns, and the client sends them. pandas and polars are not imported.
"""

from collections.abc import Callable, Iterator, Mapping, Sized
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from sketchcore.errors import InputError
from sketchcore.io.names import default_features, quote
from sketchcore.io.python_values import plain_cell, plain_label, plain_value

Columns: TypeAlias = list[tuple[str, Any]]  # each name with its values, as the frame holds them
PlainColumn: TypeAlias = pa.ChunkedArray | list[Any]

_ARROW_TYPES = {
    frozenset[type](): pa.null(),
    frozenset({str}): pa.string(),
    frozenset({bool}): pa.bool_(),
    frozenset({int}): pa.int64(),
    frozenset({float}): pa.float64(),
    frozenset({int, float}): pa.float64(),
}
_NOT_CONVERTED = (pa.ArrowException, TypeError, ValueError, OverflowError)


def columns_of(data: Any) -> Columns | None:
    """Return the columns of a frame, a dict of columns or a structured array, or else None.

    An index is no column. Raises `InputError` for a dict whose values are no columns.
    """
    if isinstance(data, np.ndarray):
        return [(name, data[name]) for name in data.dtype.names] if data.dtype.names else None
    if isinstance(data, Mapping):
        if not has_columns(data) or len(set(map(len, data.values()))) > 1:
            raise InputError(
                "X is a dict, but not of columns of one length. Give each column one value per "
                "row, or put a single event in a list."
            )
        return [(str(name), values) for name, values in data.items()]
    if hasattr(data, "iloc") and hasattr(data, "columns"):  # pandas
        return [(str(name), values) for name, values in data.items()]
    if hasattr(data, "get_columns"):  # polars
        return [(values.name, values) for values in data.get_columns()]
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema"):
        if isinstance(data, Iterator):  # a reader, which this would use up
            return None
        table = data if isinstance(data, pa.Table | pa.RecordBatch) else pa.table(data)
        return list(zip(table.column_names, table.columns, strict=True))
    return None


def column_names(table: Any) -> tuple[str, ...] | None:
    """Return the names of a data frame's columns or of a series, if they are distinct strings."""
    if hasattr(type(table), "column_names"):  # Arrow, whose `columns` are the data
        names = tuple(table.column_names)
    elif hasattr(table, "columns"):
        names = tuple(table.columns)
    else:
        names = (getattr(table, "name", None),)
    usable = all(isinstance(name, str) and name for name in names)
    return names if usable and len(set(names)) == len(names) else None


def numbered_columns(rows: Any) -> Columns:
    """Return the columns x0, x1, ... of a 2-d array or a list of rows, or raise `InputError`."""
    array = rows if isinstance(rows, np.ndarray) else np.array(rows, dtype=object)
    if array.shape[:1] == (0,):
        raise InputError("X has no rows. Give at least one.")
    if array.ndim != 2:
        raise InputError(
            f"X is {quote(rows)}, which is no table. Give a data frame, a list of dicts, or a "
            "dense 2-d array."
        )
    columns = np.asarray(array).T if isinstance(array, np.matrix) else array.T
    return list(zip(default_features(array.shape[1]), columns, strict=True))


def has_columns(data: Mapping[Any, Any]) -> bool:
    """Return whether a dict has values, and all are sequences such as lists or arrays."""
    return bool(data) and all(
        isinstance(values, Sized)
        and not isinstance(values, str | bytes | bytearray | Mapping | set | frozenset)
        and getattr(values, "ndim", 1)
        for values in data.values()
    )


def plain_column(
    name: str, values: Any, is_needed: Callable[[str], bool], first_row: int = 0
) -> PlainColumn:
    """Return a column as Arrow, or as plain values if they are of several types or are nested.

    Arrow never guesses a type: it would give all dates one zone, and make numbers of booleans.
    The other arguments are as in `plain_record`.
    """
    if (typed := typed_array(values)) is not None:
        return typed
    cells = python_cells(values)
    if not isinstance(packed := _packed(cells), list):  # they are plain already
        return packed
    try:
        plain = plain_value(cells)
    except InputError:
        plain = [plain_cell(c, row, name, is_needed) for row, c in enumerate(cells, first_row)]
    return _packed(plain)


def typed_array(values: Any) -> pa.ChunkedArray | None:
    """Return a column as Arrow if it has a type that every reader of Arrow knows, or else None."""
    with suppress(*_NOT_CONVERTED):
        array = _as_arrow(values)
        if array is not None and _is_common(array.type):
            return _chunked(array)
    return None


def python_cells(values: Any) -> list[Any]:
    """Return a column's cells as the Python objects that they are, or that they stand for."""
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):  # Arrow inside pandas
        values = pa.array(values)
    if hasattr(values, "to_pylist"):
        if "extension<pandas." in str(values.type):  # periods and intervals
            return python_cells(decoded(_chunked(values)).to_pandas())
        try:
            return list(values.to_pylist(maps_as_pydicts="strict"))
        except (KeyError, *_NOT_CONVERTED) as error:
            raise InputError(
                f"A column of the type {values.type} cannot be read ({error!s:.100}). Convert it "
                "to numbers or text."
            ) from None
    return list(values.to_list() if hasattr(values, "to_list") else values)


def label_cells(values: Any) -> list[Any]:
    """Return a column of labels as plain values, which are the same whatever holds them."""
    if (typed := typed_array(values)) is not None:
        typed = decoded(typed)
        if typed.type in (pa.float16(), pa.float32()):
            return list(plain_label(typed.to_numpy()))
    elif isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        return label_cells(np.ravel(values))
    return list(plain_label(python_cells(values)))


def is_periods(values: Any) -> bool:
    """Return whether a column has pandas' type for periods."""
    return type(getattr(values, "dtype", None)).__name__ == "PeriodDtype"


def decoded(array: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return an array with plain values in place of a dictionary's codes, and of views."""
    is_coded = pa.types.is_dictionary(array.type)
    kind = array.type.value_type if is_coded else array.type
    if pa.types.is_string_view(kind) or pa.types.is_binary_view(kind):
        kind = pa.large_string() if pa.types.is_string_view(kind) else pa.large_binary()
    if not is_coded:
        return array.cast(kind)
    return pa.chunked_array([c.dictionary.cast(kind).take(c.indices) for c in array.chunks], kind)


def _as_arrow(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    dtype = getattr(values, "dtype", None)
    if hasattr(type(values), "to_arrow"):  # polars, which hands over the addresses of objects
        return None if "Object" in str(dtype) else values.to_arrow()
    if dtype is None or getattr(values, "ndim", 1) != 1:
        return None
    array = getattr(values, "array", values)  # of a series or an index of pandas
    if hasattr(array, "categories"):
        levels = plain_column("", array.categories, lambda _: True)
        if isinstance(levels, list):
            return None
        codes = pa.array(array.codes, mask=array.codes < 0)
        return pa.DictionaryArray.from_arrays(codes, levels.combine_chunks())
    if hasattr(array, "sp_values"):
        return _as_arrow(np.asarray(array))
    if is_periods(array):
        return pa.array(array.start_time)
    return None if dtype == np.dtype("O") else pa.array(values, from_pandas=True)


def _is_common(kind: pa.DataType) -> bool:
    types = pa.types
    if isinstance(kind, pa.BaseExtensionType) or types.is_interval(kind):
        return False
    if types.is_dictionary(kind):
        return not types.is_nested(kind.value_type) and _is_common(kind.value_type)
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    if is_list or types.is_struct(kind) or types.is_map(kind):
        fields = [kind.field(at).type for at in range(kind.num_fields)]
        return bool(fields) and all(map(_is_common, fields))
    return not kind.num_fields


def _packed(cells: list[Any]) -> PlainColumn:
    """Return plain values as Arrow if one type holds them all exactly, or else as they are."""
    kind = _ARROW_TYPES.get(frozenset(map(type, cells)) - {type(None)})
    if kind is not None:
        with suppress(*_NOT_CONVERTED):
            return _chunked(pa.array(cells, kind, from_pandas=True))
    return cells


def _chunked(array: Any) -> pa.ChunkedArray:
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
