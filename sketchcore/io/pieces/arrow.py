"""Cut Parquet and Arrow files into Arrow streams."""

from collections.abc import Iterable, Iterator
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from sketchcore.io.context import Context
from sketchcore.io.parsers.arrow_tables import reading
from sketchcore.io.parsers.arrow_vectors import is_vector, vector_sizes
from sketchcore.io.parsers.parquet_batches import open_parquet, read_batches
from sketchcore.io.payload import NoRowsError, Piece
from sketchcore.limits import MIB

_MEDIA_TYPE = "application/vnd.apache.arrow.stream"


def stream_pieces(file: IO[bytes], size: int) -> Iterator[Piece]:
    """Yield an Arrow stream in pieces of about `size` bytes."""
    with reading("Arrow"):
        yield from _pieces(pa.ipc.open_stream(file), size)


def file_pieces(file: IO[bytes], size: int) -> Iterator[Piece]:
    """Yield an Arrow file in pieces of about `size` bytes."""
    with reading("Arrow"):
        reader = pa.ipc.open_file(file)
        yield from _pieces(map(reader.get_batch, range(reader.num_record_batches)), size)


def parquet_pieces(file: IO[bytes], size: int, context: Context) -> Iterator[Piece]:
    """Yield a Parquet file in pieces. Lists and structs of no use to the model are left empty."""
    with reading("Parquet"):
        width = max(len(pq.ParquetFile(file).schema_arrow), 1)
        # With a buffer for each column, a row group is not read into memory whole.
        source = open_parquet(file, buffer_size=max(16 * MIB // width, 2**12), pre_buffer=False)
        batches = read_batches(source, max(size // (8 * width), 1), context)
        yield from _pieces(batches, size)


def _pieces(batches: Iterable[pa.RecordBatch], size: int) -> Iterator[Piece]:
    """Cut large batches and gather small ones, so that the first piece is a fair sample."""
    held: list[pa.RecordBatch] = []
    held_bytes = rows_before = 0
    for batch in batches:
        batch.validate(full=True)
        row_bytes = max(batch.nbytes // max(len(batch), 1), 8 * batch.num_columns, 1)
        for cells in batch.columns:  # a sparse vector grows when it is read
            row_bytes += int(vector_sizes(cells).max(initial=0)) if is_vector(cells.type) else 0
        step = max(size // row_bytes, 1)
        for at in range(0, len(batch), step):
            part = batch.slice(at, step)
            if held and held_bytes + row_bytes * len(part) > size:
                yield _piece(held, rows_before)
                rows_before += sum(map(len, held))
                held, held_bytes = [], 0
            held.append(part)
            held_bytes += row_bytes * len(part)
    if not held:
        raise NoRowsError("The table has no rows. Send at least one.")
    yield _piece(held, rows_before)


def _piece(batches: list[pa.RecordBatch], rows_before: int) -> Piece:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batches[0].schema) as writer:
        for batch in batches:
            writer.write_batch(_compact(batch))
    return Piece(sink.getvalue().to_pybytes(), _MEDIA_TYPE, rows_before=rows_before)


def _compact(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Copy sliced string views, which would otherwise take all the text of their batch along."""
    columns = [
        column.cast(pa.large_string()).cast(column.type)
        if pa.types.is_string_view(column.type)
        else column
        for column in batch.columns
    ]
    return pa.record_batch(columns, schema=batch.schema)
