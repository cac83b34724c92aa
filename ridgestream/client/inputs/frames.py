"""Turn a data frame into an Arrow table, or into plain rows if Arrow would change its cells."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from ridgestream.client.inputs.cells import Destination, fixed_value, is_simple
from ridgestream.client.inputs.encodings import CATEGORY
from ridgestream.errors import InvalidInputError
from sketchcore.errors import InputError
from sketchcore.features.columns import NamedColumn
from sketchcore.features.lookalikes import category_warning, is_category
from sketchcore.features.open.in_memory import plain_table, table_context
from sketchcore.frames import (
    Columns,
    PlainColumn,
    decoded,
    is_periods,
    label_cells,
    plain_column,
    python_cells,
    typed_array,
)
from sketchcore.io.names import first_repeat, quote
from sketchcore.io.parsers.arrow_columns import NumberColumn
from sketchcore.io.python_values import NARROW_FLOATS, SCALARS, plain_value
from sketchcore.io.table import Cells, Column


class Frame:
    """A frame's columns. Each is Arrow, or Python cells whose encoding depends on the model."""

    def __init__(self, columns: Columns) -> None:
        self._names = [name for name, _ in columns]
        self._columns = [_if_simple(name, values) for name, values in columns]
        # These travel as periods, since a fixed or an older model may have learned their count.
        self._periods = {at: values for at, (_, values) in enumerate(columns) if is_periods(values)}

    def __len__(self) -> int:
        return len(self._columns[0]) if self._columns else 0

    def needs_model(self, to: Destination) -> bool:
        return any(isinstance(column, list) for column in self._columns)

    def converted(self, to: Destination, first_row: int) -> pa.Table | list[dict[str, Any]]:
        """Return a table, or records if Arrow cannot hold some column as the model reads it."""
        if not to.is_open:
            return self._table(list(map(_for_fixed_model, self._columns)))
        columns = self._plain(to, first_row)
        arrays = [_as_arrow(name, c, to) for name, c in zip(self._names, columns, strict=True)]
        if all(array is not None for array in arrays):
            return self._table(arrays)
        names, rows = self._rows(columns, to)
        if (twice := first_repeat(filter(None, names))) is not None:
            raise InvalidInputError(f"Two columns are named {quote(twice)}. Rename one.")
        return [dict(zip(names, row, strict=True)) for row in rows]

    def rows(self, to: Destination, first_row: int) -> list[list[Any]]:
        """Return the rows for an open model, without the names of the columns."""
        return list(map(list, self._rows(self._plain(to, first_row), to)[1]))

    def _table(self, columns: list[pa.ChunkedArray]) -> pa.Table:
        """Return a table whose slices carry only their own rows. It marks categories of numbers."""
        for at, periods in self._periods.items():
            columns[at] = pa.chunked_array([pa.array(periods)])
        arrays = list(map(decoded, columns))
        fields = [
            pa.field(name, array.type, metadata=CATEGORY if _is_number_category(column) else None)
            for name, array, column in zip(self._names, arrays, columns, strict=True)
        ]
        return pa.table(arrays, schema=pa.schema(fields))

    def _plain(self, to: Destination, first_row: int) -> list[PlainColumn]:
        named = zip(self._names, self._columns, strict=True)
        return [_plain(name, column, to, first_row) for name, column in named]

    def _rows(self, columns: list[PlainColumn], to: Destination) -> tuple[list[str], Iterator[Any]]:
        """Return the names and the rows of plain values that the service would read from Arrow."""
        names, values, context = list[str](), list[list[Any]](), table_context(to.layout)
        for named in zip(self._names, columns, strict=True):
            table = plain_table([named], len(self), context)
            for at, name in enumerate(table.names or ()):  # a struct gives several
                names.append(name)
                values.append(_values(name, table.column(at), to))
            to.warnings.extend(table.warnings)
        return names, zip(*values, strict=True)


def column_names(y: Any) -> tuple[str, ...] | None:
    """Return the names of a frame's columns or of a series, if it has any."""
    found = getattr(y, "column_names", None) or getattr(y, "columns", [getattr(y, "name", None)])
    return tuple(found) if all(isinstance(name, str) and name for name in found) else None


def _if_simple(name: str, values: Any) -> PlainColumn:
    """Return a column as Arrow if that suits every model, or else as its Python cells."""
    if (typed := typed_array(values)) is not None:
        return typed
    cells = python_cells(values)
    kinds: set[Any] = set(map(type, cells))
    is_plain = all(map(is_simple, kinds)) and not kinds & NARROW_FLOATS  # which may be labels
    return plain_column(name, cells, lambda _: True) if is_plain else cells


def _plain(name: str, column: PlainColumn, to: Destination, first_row: int) -> PlainColumn:
    if isinstance(column, list) and to.has_labels(name):
        with suppress(InputError):  # `plain_column` names the row
            column = label_cells(column)
    return plain_column(name, column, to.needs, first_row)


def _for_fixed_model(column: PlainColumn) -> pa.ChunkedArray:
    if not isinstance(column, list):
        return column
    if not NARROW_FLOATS.isdisjoint(map(type, column)):  # widened, as in records
        column = [float(cell) if type(cell) in NARROW_FLOATS else cell for cell in column]
    with suppress(pa.ArrowException, TypeError, ValueError, OverflowError):
        return pa.chunked_array([pa.array(column, from_pandas=True)])
    cells = list(map(fixed_value, column))
    if all(cell is None or isinstance(cell, int | float) for cell in cells):
        with suppress(OverflowError):
            numbers = [None if cell is None else float(cell) for cell in cells]
            return pa.chunked_array([numbers], pa.float64())
    # As text, a column of mixed types gets the service's verdict, which names the stray cell.
    texts = [None if cell is None else str(cell).encode(errors="replace") for cell in cells]
    return pa.chunked_array([texts], pa.string())


def _as_arrow(name: str, column: PlainColumn, to: Destination) -> pa.ChunkedArray | None:
    """Return a column as Arrow: as text if it mixes words and numbers. None if that changes it."""
    if not isinstance(column, list):
        return column
    kinds = set(map(type, column))
    if to.has_labels(name):  # which come back with their types
        return None
    if not kinds <= SCALARS or (float in kinds and not to.takes_numbers(name)):
        return None
    texts = [None if cell is None else _exact_text(cell) for cell in column]
    with suppress(UnicodeError):
        return pa.chunked_array([texts], pa.string())
    return None


def _exact_text(cell: Any) -> str:
    """Return a cell as text. A number gets no point, since 1.234 could be read as 1234."""
    mantissa, _, exponent = (text := str(cell)).partition("e")
    if type(cell) is not float or "." not in mantissa:
        return text
    whole, _, fraction = mantissa.removesuffix(".0").partition(".")
    return f"{int(whole + fraction)}e{int(exponent or 0) - len(fraction)}" if fraction else whole


def _values(name: str, column: Column, to: Destination) -> Any:
    """Return a column's plain values, and note the warning that its type would have got."""
    if isinstance(column, Cells):
        return column.values
    if to.takes_numbers(name) and not to.has_labels(name):
        if isinstance(column, NumberColumn) and not column.has_booleans():
            return plain_value(column.numbers(".", frozenset()))  # as a level, a float32 is rounded
        role = to.layout.role(name)
        if role.is_feature and not role.special and is_category(NamedColumn(name, column, str)):
            to.warnings.append(category_warning(name))
    values, codes = column.distinct()
    return list(map(plain_value(list(values)).__getitem__, codes.tolist()))


def _is_number_category(column: Any) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else pa.null()
    return bool(pa.types.is_integer(kind) or pa.types.is_float64(kind) or pa.types.is_float32(kind))
