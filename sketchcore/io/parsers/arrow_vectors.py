"""Take an Arrow column of Spark ML's vectors apart into the columns `c[0]`, `c[1]`, ..."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchcore.errors import InputError, LimitError
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, name_key, quote
from sketchcore.io.spark_vectors import FIELDS, SPARSE
from sketchcore.io.table import Codes
from sketchcore.rows import Array


def is_vector(kind: pa.DataType) -> bool:
    """Return whether a type is the one that Spark gives its vectors."""
    if not pa.types.is_struct(kind) or tuple(field.name for field in kind) != FIELDS:
        return False
    form, size, indices, values = (field.type for field in kind)
    return (
        all(isinstance(part, pa.ListType | pa.LargeListType) for part in (indices, values))
        and all(map(pa.types.is_integer, (form, size, indices.value_type)))
        and pa.types.is_floating(values.value_type)
    )


def wanted_vectors(schema: pa.Schema, context: Context) -> set[str]:
    """Return the names of the columns of vectors that the model learns from.

    The fixed schema leaves out all that is nested, so it takes them only if their items are asked
    for, or if the table has nothing else to learn from.
    """
    names = {field.name for field in schema if is_vector(field.type)}
    if not names:
        return names
    asked = context.vectors | {name_key(name).rpartition("[")[0] for name in context.mentioned()}
    options, earlier = context.options, context.earlier
    if earlier:
        takes_all, others = context.hints.nested_cells and not context.is_old_model, earlier.inputs
    else:
        takes_all, others = context.hints.nested_cells or not _has_inputs(schema, context), ()
    unasked = {name_key(name) for name in Finder(schema.names).expand([*options.ignore, *others])}
    return {n for n in names if name_key(n) in asked or (takes_all and name_key(n) not in unasked)}


def _has_inputs(schema: pa.Schema, context: Context) -> bool:
    options, types = context.options, pa.types
    if options.features or options.categorical:
        return True
    taken = set(map(name_key, context.mentioned()))
    tests = types.is_integer, types.is_floating, types.is_decimal, types.is_boolean
    others = (field.type for field in schema if name_key(field.name) not in taken)
    return any(test(kind) for kind in others for test in tests)


def with_vector_items(table: pa.Table, context: Context) -> pa.Table:
    """Return the table with a column for each item in place of each wanted column of vectors."""
    wanted = wanted_vectors(table.schema, context)
    if not wanted:
        return table
    fields, columns = list[pa.Field](), list[pa.ChunkedArray | Array]()
    for field, cells in zip(table.schema, table.columns, strict=True):
        if field.name in wanted and is_vector(field.type):
            items = _items(field.name, cells.combine_chunks(), len(fields), context)
            fields += [pa.field(f"{field.name}[{at}]", pa.float64()) for at in range(len(items))]
            columns += list(items)
        else:
            fields.append(field)
            columns.append(cells)
    return pa.table(columns, schema=pa.schema(fields))


def vector_sizes(cells: pa.StructArray) -> Codes:
    """Return the number of items in each vector, which is 0 for a missing one."""
    form, size, _, values = cells.flatten()
    sizes = pc.if_else(pc.equal(form, SPARSE), size, pc.list_value_length(values))
    counts: Codes = sizes.cast(pa.int64()).fill_null(0).to_numpy()
    return counts


def _items(name: str, cells: pa.StructArray, columns_before: int, context: Context) -> Array:
    """Return the vectors as the columns of a matrix. A missing vector is all NaN."""
    sizes, is_missing = vector_sizes(cells), cells.is_null().to_numpy(zero_copy_only=False)
    width = int(sizes.max(initial=0))
    if (differs := (sizes != width) & ~is_missing).any():
        row = int(differs.argmax())
        raise InputError(
            f"Row {row + 1} has a vector of size {sizes[row]} in column {quote(name)}, and another "
            f"row one of size {width}. Give all the same size, or name the column in ignore."
        )
    try:
        context.check_table(len(cells), columns_before + width)
    except LimitError as error:
        remedy = f"Or name the vectors {quote(name)} in ignore, or save the rows as libsvm."
        raise error.reworded(f"{error} {remedy}") from None
    form, _, indices, values = cells.flatten()
    is_sparse = pc.equal(form, SPARSE).fill_null(False).to_numpy(zero_copy_only=False)
    lengths, n_indices = (p.value_lengths().fill_null(0).to_numpy() for p in (values, indices))
    given = indices.flatten().cast(pa.int64()).fill_null(-1).to_numpy()
    if (n_indices != lengths * is_sparse).any() or ((given < 0) | (given >= width)).any():
        raise InputError(
            f"A vector in column {quote(name)} is damaged. Give each value its own index, below "
            "the size."
        )
    rows = np.repeat(np.arange(len(cells)), lengths)
    places = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[rows]
    places[is_sparse[rows]] = given
    items = np.zeros((width, len(cells)))
    items[places, rows] = values.flatten().cast(pa.float64()).to_numpy(zero_copy_only=False)
    items[:, is_missing] = np.nan
    return items
