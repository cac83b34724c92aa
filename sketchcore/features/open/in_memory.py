"""Encode data that a program holds in memory: data frames, arrays and lists of dicts."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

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
from sketchcore.io.python_values import plain_record, plain_value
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

    def is_needed(name: str) -> bool:
        return layout.role(name).is_needed

    if isinstance(data, Sequence) and data and all(isinstance(row, Mapping) for row in data):
        try:
            if len(data) <= MOST_EVENTS:
                return NamedMatrix.from_dicts(event_features(e, layout)[0] for e in data), layout
        except NeedsBatchError:
            pass
        source = Records(
            [plain_record(_needed(r, layout), row, is_needed) for row, r in enumerate(data)]
        )
        table, flat = as_table(source, context)[0], flat_columns(source, (), layout, context)
    else:
        table = _table(data, is_needed, context)
        flat = flat_columns(table, header_names(table, _NO_OPTIONS) or (), layout, context)
    if not table.n_rows:
        raise InputError("X has no rows. Give at least one.")
    columns = ColumnBatch(flat, table, layout, layout, context)
    return columns.matrix(table.filled()), columns.kept_layout


def _needed(record: Mapping[Any, Any], layout: OpenLayout) -> dict[Any, Any]:
    return {key: cell for key, cell in record.items() if layout.role(str(key)).is_needed}


def column_values(cells: Any) -> list[Any]:
    """Return the cells of an Arrow column as the plain values that an open model reads."""
    values, codes = _column(cells, Context(_NO_OPTIONS, OPEN_HINTS, None, _NO_LIMITS)).distinct()
    return list(map(plain_value(list(values)).__getitem__, codes.tolist()))


def _table(data: Any, is_needed: Callable[[str], bool], context: Context) -> Table:
    from sketchcore import frames  # only now, as events need no pyarrow

    if isinstance(data, Iterator) or hasattr(type(data), "fetchmany"):
        raise InputError(
            "X is an iterator or a cursor, whose rows cannot be paired with y. Call partial_fit "
            "or predict for each frame or list of dicts."
        )
    found = frames.columns_of(data)
    columns = frames.numbered_columns(data) if found is None else found

    def column(at: int) -> Column:
        name, values = columns[at]
        if context.is_old_model and frames.is_periods(values):  # which it learned as levels
            return Cells(list(map(str, values)))
        return _column(frames.plain_column(name, values, is_needed), context)

    names = [column_name(name) for name, _ in columns]
    return Table(names, len(names), len(columns[0][1] if columns else data), column)


def _column(cells: Any, context: Context) -> Column:
    import pyarrow as pa

    from sketchcore.frames import python_cells
    from sketchcore.io.parsers.arrow_tables import typed_column

    try:
        return Cells(cells) if isinstance(cells, list) else typed_column(cells, context)
    except pa.ArrowException:
        return Cells(plain_value(python_cells(cells)))
