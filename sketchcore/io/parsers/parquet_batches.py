"""Read a Parquet file's rows as its writer meant them, where pyarrow's types would mislead."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sketchcore import fast_json
from sketchcore.io.context import Context
from sketchcore.io.names import name_key
from sketchcore.io.parsers.arrow_times import in_days, months_in_days, period_frequency
from sketchcore.io.parsers.arrow_vectors import wanted_vectors

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_NANOSECOND_REACH = 2**63 // 10**6 - 1  # in milliseconds from 1970: the years 1677 to 2262

Convert = Callable[[pa.Array], pa.Array]


def open_parquet(source: Any, **options: Any) -> pq.ParquetFile:
    """Open a file. Its INT96 timestamps come in microseconds if nanoseconds might wrap around.

    Others stay in nanoseconds, since `push` knows a file by the bytes of its pieces.
    """
    file = pq.ParquetFile(source, coerce_int96_timestamp_unit="ms", **options)
    leaves = {at: leaf for at, leaf in enumerate(file.schema) if leaf.physical_type == "INT96"}
    if not leaves:
        return file
    is_far = any(leaf.path != leaf.name for leaf in leaves.values()) or any(  # nested: not searched
        (pc.max(pc.abs(cells.view(pa.int64()))).as_py() or 0) > _NANOSECOND_REACH
        for batch in file.reader.iter_batches(2**16, range(file.num_row_groups), [*leaves], False)
        for cells in batch.columns
    )
    return pq.ParquetFile(source, coerce_int96_timestamp_unit="us" if is_far else "ns", **options)


def read_batches(file: pq.ParquetFile, n_rows: int, context: Context) -> Iterator[pa.RecordBatch]:
    """Yield the rows. Lists and structs can be large, so those of no use are left empty."""
    schema = file.schema_arrow
    vectors = wanted_vectors(schema, context)
    leaves, wanted, skipped = 0, list[int](), set[int]()
    for index, column in enumerate(schema):
        count = _count_leaves(column.type)
        is_nested = pa.types.is_nested(getattr(column.type, "storage_type", column.type))
        if is_nested and not context.hints.nested_cells and column.name not in vectors:
            skipped.add(index)
        else:
            wanted += range(leaves, leaves + count)
        leaves += count
    if not wanted:
        raise ValueError("it has no plain columns")
    conversions = {} if context.is_old_model else _conversions(file, context)
    names = _names(schema, context)
    periods = {at: f.metadata for at, f in enumerate(schema) if period_frequency(f)}
    for group in range(file.num_row_groups):
        for batch in file.reader.iter_batches(n_rows, [group], wanted, use_threads=False):
            arrays = batch.columns
            for index in sorted(skipped):
                arrays.insert(index, pa.repeat(pa.scalar({}, pa.struct([])), len(batch)))
            for index in conversions.keys() - skipped:
                arrays[index] = conversions[index](arrays[index])
            batch = pa.record_batch(arrays, names)
            for index, about in periods.items():
                field = batch.schema.field(index).with_metadata(about or {})
                batch = batch.set_column(index, field, arrays[index])
            yield batch


def _count_leaves(kind: pa.DataType) -> int:
    kind = getattr(kind, "storage_type", kind)
    return sum(_count_leaves(kind.field(i).type) for i in range(kind.num_fields)) or 1


def _names(schema: pa.Schema, context: Context) -> list[str]:
    """Return the columns' names. fastparquet calls an index without a name `index`."""
    about = _metadata(schema, b"pandas")
    is_unnamed = "fastparquet" in str(about.get("creator")) and about["index_columns"] == ["index"]
    if is_unnamed and not context.expects("index"):
        return ["__index_level_0__" if name == "index" else name for name in schema.names]
    return list(schema.names)


def _conversions(file: pq.ParquetFile, context: Context) -> dict[int, Convert]:
    """Return, by column, what turns the bytes or integers of a duration into one, or into days."""
    schema, conversions = file.schema_arrow, dict[int, Convert]()
    about, spark = _metadata(schema, b"pandas"), _metadata(schema, _SPARK_SCHEMA)
    declared = {c.get("field_name"): c.get("pandas_type") for c in about.get("columns", ())}
    if context.hints.exact_cells:  # else an integer is of more use than a duration
        declared |= {column["name"]: column["type"] for column in spark.get("fields", ())}
    end = 0
    for index, column in enumerate(schema):
        kind = column.type
        start, end = end, end + _count_leaves(kind)
        if pa.types.is_floating(kind):
            continue
        own = [file.schema[leaf].converted_type == "INTERVAL" for leaf in range(start, end)]
        words = str(declared.get(column.name)).split()[:2]
        if any(own) and (context.hints.exact_cells or name_key(column.name) in context.categorical):
            conversions[index] = partial(_intervals, is_interval=own)
        elif words == ["timedelta64"] and pa.types.is_time64(kind):
            conversions[index] = partial(pa.Array.view, target_type=pa.duration(kind.unit))
        elif words[:1] == ["interval"] and kind == pa.int64():
            conversions[index] = partial(pa.Array.view, target_type=pa.duration("us"))
        elif words[:1] == ["interval"] and kind == pa.int32():
            conversions[index] = months_in_days
    return conversions


def _intervals(cells: pa.Array, is_interval: list[bool]) -> pa.Array:
    """Return the array with days at those of its leaves that are intervals."""
    if not any(is_interval):
        return cells
    if pa.types.is_list(cells.type):
        items = _intervals(cells.values, is_interval)
        return pa.ListArray.from_arrays(cells.offsets, items, mask=cells.is_null())
    if pa.types.is_struct(cells.type):
        fields = []
        for field in cells.flatten():
            count = _count_leaves(field.type)
            fields.append(_intervals(field, is_interval[:count]))
            is_interval = is_interval[count:]
        names = [field.name for field in cells.type]
        return pa.StructArray.from_arrays(fields, names, mask=cells.is_null())
    return in_days(cells) if cells.type == pa.binary(12) else cells


def _metadata(schema: pa.Schema, key: bytes) -> dict[str, Any]:
    """Return what a writer has noted about the columns. A file can be read without it."""
    try:
        about = fast_json.loads((schema.metadata or {}).get(key, b"{}"))
    except fast_json.JSONDecodeError:
        return {}
    return about if type(about) is dict else {}
