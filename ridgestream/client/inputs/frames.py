"""Turn data frames into Arrow tables or records. Neither pandas nor polars is imported."""

import contextlib
from collections.abc import Mapping
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from ridgestream.client.inputs.cells import NESTED, plain
from ridgestream.errors import InvalidInputError

Columns: TypeAlias = list[tuple[Any, Any]]  # each name with its values


def columns_of(X: Any) -> Columns | None:
    """Return a frame's columns, or None if `X` has no column names. An index is no column."""
    if isinstance(X, np.ndarray):
        return [(name, X[name]) for name in X.dtype.names] if X.dtype.names else None
    if isinstance(X, Mapping):
        return list(X.items())
    if hasattr(X, "iloc"):
        # pandas numbers the columns that it was given no names for.
        named = X.ndim == 2 and list(X.columns) != list(range(X.shape[1]))
        return list(X.items()) if named else None
    if hasattr(X, "__arrow_c_stream__") and hasattr(X, "schema"):
        table = pa.table(X.to_arrow() if hasattr(X, "to_arrow") else X)
        return list(zip(table.column_names, table.columns, strict=True))
    return None


def as_table(columns: Columns) -> pa.Table:
    """Return the columns as an Arrow table whose slices carry only their own rows."""
    if len({len(values) for _, values in columns}) > 1:
        raise InvalidInputError("The columns differ in length. Give each one value per row.")
    arrays = [_sliceable(_column(values)) for _, values in columns]
    return pa.table(arrays, [str(name) for name, _ in columns])


def as_records(columns: Columns) -> list[dict[Any, Any]]:
    """Return the columns as one dict per row, with the cells as they are."""
    names = [str(name) for name, _ in columns]
    if len(set(names)) < len(names):
        raise InvalidInputError("Two columns have the same name. Rename one.")
    cells = (v.to_pylist() if hasattr(v, "to_pylist") else v for _, v in columns)
    return [dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True)]


def has_loose_cells(columns: Columns) -> bool:
    """Whether Arrow could change some cells: Python lists or dicts, or truths among numbers."""
    for _, values in columns:
        kinds = _object_types(values)
        truths = {bool, np.bool_} & kinds
        if any(issubclass(k, NESTED) for k in kinds) or (truths and kinds - truths - {type(None)}):
            return True
    return False


def column_names(y: Any) -> tuple[str, ...] | None:
    """Return the names of a frame's columns or of a series, if it has any."""
    found = getattr(y, "column_names", None) or getattr(y, "columns", [getattr(y, "name", None)])
    return tuple(found) if all(isinstance(name, str) and name for name in found) else None


def _object_types(values: Any) -> set[type]:
    """Return the types in a column of Python objects. A typed column gives none."""
    is_objects = isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype("O")
    return set(map(type, values)) if is_objects else set()


def _has_unlike_dates(values: Any) -> bool:
    """Whether dates differ in type or offset. Arrow would make them all like the first."""
    if not any(issubclass(kind, date) for kind in _object_types(values)):
        return False
    cells = (cell for cell in values if plain(cell) is not None)
    return len({(type(cell), str(getattr(cell, "tzinfo", None))) for cell in cells}) > 1


def _sliceable(column: Any) -> Any:
    """Return categories and string views as text, as their slices take all the text along."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return column.cast(pa.large_string()) if pa.types.is_string_view(column.type) else column


def _column(values: Any) -> Any:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if not _has_unlike_dates(values):
        with contextlib.suppress(pa.ArrowException, TypeError, OverflowError):
            return pa.array(values, from_pandas=True)
    cells = [plain(cell) for cell in values]
    if all(cell is None or isinstance(cell, int | float) for cell in cells):
        return pa.array([None if cell is None else float(cell) for cell in cells], pa.float64())
    # As text, a column of mixed types gets the service's verdict, which names the stray cell.
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
