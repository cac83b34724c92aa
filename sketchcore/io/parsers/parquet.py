"""Parse Parquet. Its pages are measured before pyarrow unpacks any of them."""

from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from sketchcore.io.context import Context
from sketchcore.io.parsers.arrow_tables import reading, to_table
from sketchcore.io.parsers.arrow_vectors import wanted_vectors
from sketchcore.io.parsers.parquet_batches import open_parquet, read_batches
from sketchcore.io.parsers.thrift import Decoder
from sketchcore.io.table import Table

# Numbers from parquet.thrift.
_BYTE_ARRAY, _FIXED_LENGTH = 6, 7
_PREFIX_ENCODINGS = {6, 7}  # pyarrow cannot keep these as a dictionary
_FOOTER_GROWTH = 64  # bytes of Python objects for a byte of the footer, at most


@dataclass
class _Sizes:
    n_rows: int = 0
    total: int = 0
    lists: int = 0  # the further bytes of lists, which have more values than rows
    text: set[int] = field(default_factory=set)  # columns, by their number
    longest: dict[int, int] = field(default_factory=dict)  # a bound on a value, if not coded


def parse(data: bytes, context: Context) -> Table:
    """Return the table. Of lists and structs, only vectors are read without `nested_cells`."""
    with reading("Parquet"):
        sizes = _measure(data, context)
        coded = sorted(sizes.text - sizes.longest.keys())
        file = open_parquet(pa.BufferReader(data), read_dictionary=coded)
        schema = file.schema_arrow
        if context.hints.nested_cells or wanted_vectors(schema, context):
            context.check_bytes(sizes.total + sizes.lists, "The Parquet data, once decompressed,")
        context.check_table(sizes.n_rows, len(schema))
        step = max(1, context.limits.max_decoded_bytes // 16 // max(1, sum(sizes.longest.values())))
        batches, size = [], 0
        step = min(step, max(sizes.n_rows, 1))
        for batch in read_batches(file, step, context):
            size += batch.nbytes if sizes.longest else 0
            context.check_bytes(size, "The Parquet data, once decoded,")
            batch.validate(full=True)
            batches.append(batch)
        if sum(map(len, batches)) != sizes.n_rows:
            raise ValueError("it holds other rows than it declares")
        return to_table(pa.Table.from_batches(batches) if batches else pa.table({}), context)


def _measure(data: bytes, context: Context) -> _Sizes:
    length = int.from_bytes(data[-8:-4], "little")
    if not data.endswith(b"PAR1") or length > len(data) - 12:
        raise ValueError("its footer is missing")
    context.check_bytes(_FOOTER_GROWTH * length, "The Parquet footer")
    footer = Decoder(data, len(data) - 8 - length).struct()
    leaves = [element for element in footer[2][1:] if not element.get(5)]
    context.check_table(0, len(leaves))
    sizes, stored = _Sizes(), 0
    for group in footer[4]:
        if group[3] < 0:
            raise ValueError("it has a negative number of rows")
        sizes.n_rows += group[3]
        context.check_table(sizes.n_rows, len(leaves))
        for number, (leaf, chunk) in enumerate(zip(leaves, group[1], strict=True)):
            stored += chunk[3][7]
            if chunk[3][7] < 0 or stored > len(data):
                raise ValueError("its columns are larger than the file")
            n_values = _measure_chunk(data, number, leaf, chunk[3], sizes)
            sizes.lists += max(n_values - group[3], 0) * max(16, leaf.get(2, 0))
            sizes.total += group[3] * max(leaf.get(2, 0), 0) * (leaf[1] == _FIXED_LENGTH)
            context.check_bytes(sizes.total, "The Parquet data, once decompressed,")
    return sizes


def _measure_chunk(
    data: bytes, number: int, leaf: dict[int, Any], chunk: dict[int, Any], sizes: _Sizes
) -> int:
    """Add a column chunk's pages to `sizes`, and return the number of values that they declare."""
    start = min(chunk[9], chunk.get(11, 0) if chunk.get(11, 0) > 0 else chunk[9])
    pages, largest, coded, n_values = Decoder(data, start), 0, True, 0
    while 0 < pages.at < start + chunk[7]:
        page = pages.struct()
        entries = page.get(7, {}).get(1, 0)  # of a dictionary
        if min(page[2], page[3], entries) < 0:
            raise ValueError("a page has a negative size")
        pages.at += page[3]
        sizes.total += page[2] + entries * max(16, leaf.get(2, 0))
        values = max(page.get(5, page.get(8, {})).get(1, 0), 0)
        n_values += values
        sizes.total += 4 * values * (leaf[1] == _BYTE_ARRAY)
        largest = max(largest, page[2], page[3])
        coded &= not {page.get(5, {}).get(2), page.get(8, {}).get(4)} & _PREFIX_ENCODINGS
    if leaf[1] == _BYTE_ARRAY:
        sizes.text.add(number)
        if not coded or number in sizes.longest:
            sizes.longest[number] = max(largest, sizes.longest.get(number, 0))
    return n_values
