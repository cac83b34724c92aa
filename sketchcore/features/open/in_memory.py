"""Encode data that a program holds in memory: data frames, arrays and lists of dicts."""

import sys
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.cells import NeedsBatchError
from sketchcore.features.events import MOST_EVENTS
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.open.from_columns import ColumnBatch
from sketchcore.features.open.from_events import event_features
from sketchcore.features.open.nesting import flat_columns
from sketchcore.features.open.read import OPEN_HINTS, as_table
from sketchcore.features.roles import header_names
from sketchcore.io.context import Context
from sketchcore.io.names import default_features, quote
from sketchcore.io.python_values import plain_value
from sketchcore.io.table import Cells, Column, Records, Table
from sketchcore.io.text.header import column_name
from sketchcore.limits import Limits
from sketchcore.named_rows import NamedMatrix
from sketchcore.options import ReadOptions

_NO_LIMITS = Limits(**dict.fromkeys(Limits.model_fields, sys.maxsize))
_NO_OPTIONS = ReadOptions()


def encode_table(
    data: Any, layout: OpenLayout, *, predicting: bool = False
) -> tuple[NamedMatrix, OpenLayout]:
    """Return the features of every row, and the layout with what the rows taught it.

    `data` is a pandas or polars frame, an Arrow table, a list of dicts, a dict of columns, or a
    2-d array, whose columns are named x0, x1, ... Raises `InputError` for other data, and for a
    cell that cannot be read. With `predicting`, a level that is too long is just unknown.
    """
    context = Context(_NO_OPTIONS, OPEN_HINTS, layout.earlier, _NO_LIMITS, predicting)
    if isinstance(data, Sequence) and data and all(isinstance(row, Mapping) for row in data):
        try:
            if len(data) <= MOST_EVENTS:
                return NamedMatrix.from_dicts(event_features(e, layout)[0] for e in data), layout
        except NeedsBatchError:
            pass
        source = Records([_plain_record(record, layout) for record in data])
        table, flat = as_table(source, context)[0], flat_columns(source, (), layout, context)
    else:
        table = _table(data, context)
        flat = flat_columns(table, header_names(table, _NO_OPTIONS) or (), layout, context)
    if not table.n_rows:
        raise InputError("X has no rows. Give at least one.")
    columns = ColumnBatch(flat, table, layout, layout, context)
    return columns.matrix(table.filled()), columns.kept_layout


def _plain_record(record: Mapping[Any, Any], layout: OpenLayout) -> dict[str, Any]:
    return {
        name: plain_value(cell)
        for key, cell in record.items()
        if layout.role(name := str(key)).is_needed
    }


def _table(data: Any, context: Context) -> Table:
    if hasattr(data, "iloc") and hasattr(data, "columns"):  # pandas
        return _of_columns(data.columns, len(data), lambda at: data.iloc[:, at], context)
    if hasattr(data, "to_arrow") and hasattr(data, "columns"):  # polars
        return _of_columns(data.columns, len(data), data.to_series, context)
    if hasattr(data, "column_names"):  # Arrow
        return _of_columns(data.column_names, len(data), data.column, context)
    if isinstance(data, Mapping):
        columns = list(data.values())
        lengths = {
            len(c) if isinstance(c, Sized) and not isinstance(c, str | Mapping) else -1
            for c in columns
        }
        if len(lengths) != 1 or -1 in lengths:
            raise InputError(
                "X is a dict, but not of columns of one length. Put a single event in a list."
            )
        return _of_columns(list(data), lengths.pop(), columns.__getitem__, context)
    array = data if isinstance(data, np.ndarray) else np.array(data, dtype=object)
    if array.shape[:1] == (0,):
        raise InputError("X has no rows. Give at least one.")
    if array.ndim != 2:
        raise InputError(
            f"X is {quote(data)}, which is no table. Give a data frame, a list of dicts, or a "
            "dense 2-d array."
        )
    return _of_columns(
        default_features(array.shape[1]), len(array), lambda at: array[:, at], context
    )


def _of_columns(names: Any, n_rows: int, values: Callable[[int], Any], context: Context) -> Table:
    tidy = [column_name(str(name)) for name in names]
    return Table(tidy, len(tidy), n_rows, lambda at: _column(values(at), context))


def _column(values: Any, context: Context) -> Column:
    """Hand typed columns to Arrow. Python objects are taken one by one, as Arrow would guess."""
    import pyarrow as pa

    from sketchcore.io.parsers.arrow_tables import typed_column

    if str(getattr(values, "dtype", "object")).lower() != "object" or hasattr(values, "type"):
        try:
            cells = values.to_arrow() if hasattr(values, "to_arrow") else values
            if not isinstance(cells, pa.Array | pa.ChunkedArray):
                cells = pa.array(cells, from_pandas=True)
            kind = getattr(cells.type, "value_type", cells.type)
            if not isinstance(kind, pa.BaseExtensionType):  # such as the periods of pandas
                chunked = pa.chunked_array([cells]) if isinstance(cells, pa.Array) else cells
                return typed_column(chunked, context)
        except (pa.ArrowException, TypeError):
            pass
    cells = values.to_pylist() if hasattr(values, "to_pylist") else values
    return Cells([plain_value(cell) for cell in cells])
