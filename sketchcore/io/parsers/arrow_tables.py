"""Turn an Arrow table into ours: choose its columns, flatten them, and warn of odd ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from sketchcore.errors import InputError, LimitError
from sketchcore.io.context import Context
from sketchcore.io.names import name_key, quote
from sketchcore.io.parsers.arrow_columns import (
    NumberColumn,
)
from sketchcore.io.parsers.arrow_times import period_frequency, period_starts
from sketchcore.io.parsers.arrow_types import typed_column
from sketchcore.io.parsers.arrow_vectors import is_vector, with_vector_items
from sketchcore.io.table import Column, Table
from sketchcore.io.text.header import column_name

_CONTROL = r"[\x00-\x08\x0e-\x1f]"


def to_table(table: pa.Table, context: Context) -> Table:
    """Return an Arrow table as ours. It must have passed `validate`."""
    context.check_table(table.num_rows, table.num_columns)
    table = table.select([i for i, n in enumerate(table.column_names) if not _is_index(n, context)])
    warnings = [
        f"Column {quote(field.name)} holds vectors, which this model has always read as levels. "
        "A new model reads them as numbers."
        for field in table.schema
        if is_vector(field.type) and context.is_old_model and context.expects(f"{field.name}.type")
    ]
    table = _flat(table, context)
    fields, columns = list(table.schema), table.columns

    def column(index: int) -> Column:
        try:
            wrapped, warning = _named_column(fields[index], columns[index], context)
        except pa.ArrowException as error:
            raise InputError(
                f"Column {quote(fields[index].name)} cannot be read ({error!s:.100}). "
                "Convert it to numbers or text, or name it in ignore."
            ) from None
        if warning:
            result.warn(f"Column {quote(names[index])} {warning}")
        return wrapped

    names = [column_name(name) for name in table.column_names]
    result = Table(names, len(names), table.num_rows, column, warnings=warnings)
    return result


def _is_index(name: str, context: Context) -> bool:
    """Return whether a column is an index without a name, as pandas and Dask store it."""
    return "__index_level_" in name or (name == "__null_dask_index__" and not context.expects(name))


def _flat(table: pa.Table, context: Context) -> pa.Table:
    """Return the table with a column for each field of a struct, and for each item of a vector."""

    def has_fields(kind: pa.DataType) -> bool:
        is_object = pa.types.is_struct(kind) and (context.is_old_model or not is_vector(kind))
        return bool(is_object and kind.num_fields)

    while context.hints.nested_cells and any(map(has_fields, table.schema.types)):
        parts = [table.select([index]) for index in range(table.num_columns)]
        parts = [part.flatten() if has_fields(part.field(0).type) else part for part in parts]
        schema = pa.schema(field for part in parts for field in part.schema)
        context.check_table(table.num_rows, len(schema))
        table = pa.table([cells for part in parts for cells in part.columns], schema=schema)
    return with_vector_items(table, context)


def _named_column(field: pa.Field, cells: pa.ChunkedArray, context: Context) -> tuple[Column, str]:
    """Wrap a file's column, by its type and its role. Also returns the end of a warning, or ""."""
    kind, types, warning = field.type, pa.types, ""
    if types.is_floating(kind):  # as below, but sooner, for wide tables
        return NumberColumn(cells, context), warning
    if frequency := period_frequency(field):
        cells, warning = _periods(field.name, cells, frequency, context)
    if types.is_interval(kind) and context.is_old_model:
        warning = "holds intervals, which are now read as days. This model saw them as one level."
    is_categorical = name_key(field.name) in context.categorical
    if context.hints.exact_cells:
        is_known = context.earlier and not context.is_old_model and context.expects(field.name)
        if not (is_categorical or is_known) and any(map(_holds_raw_bytes, cells.chunks)):
            warning = (
                "holds bytes that are not text, and each value is a level. Convert it to numbers "
                "or text, or name it in ignore, or in categorical if it holds codes."
            )
    elif is_categorical and types.is_nested(kind):
        warning = "holds lists or objects, which are all one level. Use schema=open for them."
    elif is_categorical and not (types.is_decimal(kind) or types.is_date(kind)):
        context = replace(context, hints=replace(context.hints, exact_cells=True))
    return typed_column(cells, context), warning


def _periods(
    name: str, cells: pa.ChunkedArray, frequency: str, context: Context
) -> tuple[pa.ChunkedArray, str]:
    """Return pandas' periods as dates for a model that takes those, and the end of a warning."""
    if context.hints.exact_cells and not context.is_old_model:
        return period_starts(cells, frequency), ""
    if name_key(name) in map(name_key, context.time_and_group[:1]):
        return period_starts(cells, frequency), "holds periods, read as their first instants."
    warning = "holds periods, read as their count since 1970. A new open model reads them as dates."
    return cells.cast(pa.int64()), warning


def _holds_raw_bytes(cells: pa.Array) -> bool:
    """Return whether an array has binary values that are not text."""
    kind = cells.type
    if isinstance(kind, pa.BaseExtensionType):
        return kind.extension_name != "arrow.uuid" and _holds_raw_bytes(cells.storage)
    if "binary" not in str(kind):
        return False
    if pa.types.is_dictionary(kind):
        return _holds_raw_bytes(cells.dictionary)
    if pa.types.is_struct(kind):
        return any(map(_holds_raw_bytes, cells.flatten()))
    if pa.types.is_nested(kind):
        return hasattr(cells, "values") and _holds_raw_bytes(cells.values)
    try:
        text = cells.cast(pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return True
    return bool(pc.any(pc.match_substring_regex(text, _CONTROL)).as_py())


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn any error that a damaged file causes inside the block into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise LimitError(f"The {name} data does not fit in memory. Send smaller batches.") from None
    except pa.ArrowNotImplementedError as error:
        raise InputError(
            f"The {name} data uses what cannot be read: {quote(str(error))}. Convert columns of "
            "unusual types, such as Int128, to Float64 or text, and save it again."
        ) from None
    except Exception as error:
        raise InputError(
            f"The {name} data is damaged or cut short: {quote(str(error))}. "
            "Send the whole file unchanged (with curl: --data-binary)."
        ) from None
