"""One frame of many types, as pandas, polars and pyarrow save it."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from tests.io.reading import saved

FRAME = pd.DataFrame(
    {
        "a": [1.5, None, 3.5],
        "n": pd.array([1, 2, 3], "UInt8"),
        "ok": [True, True, False],
        "price": [decimal.Decimal("0.30"), decimal.Decimal(1), decimal.Decimal("12.10")],
        "kind": pd.Categorical(["u", "u", "v"], ["unused", "v", "u"]),
        "quoted": ["1,5", "2", "3"],
        "note": ["a note that is too long to be inlined", None, "x"],
        "when": pd.to_datetime(["2024-01-01"] * 3, utc=True),
        "tags": [[1], [], [2, 3]],
        "point": [{"x": 1, "z": 2}] * 3,
        "y": np.float32([7, 8, 9]),
    },
    index=[5, 1, 3],
)
TABLE = pa.Table.from_pandas(FRAME)
POLARS = pl.from_pandas(FRAME)
VECTOR = pa.struct(  # Spark ML's
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)
VECTORS = pa.array(
    [
        {"type": 1, "values": [1, 2, 0]},
        {"type": 0, "size": 3, "indices": [2], "values": [5]},
        None,
        {"type": 0, "size": 3, "indices": [], "values": []},
    ],
    VECTOR,
)


def stream(file, compression=None):
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(file, TABLE.schema, options=options) as writer:
        writer.write_table(TABLE, max_chunksize=2)


TABLES = {
    "stream": saved(stream),
    "zstd stream": saved(stream, "zstd"),
    "feather": saved(FRAME.to_feather),
    "polars file": saved(POLARS.write_ipc, compression="lz4"),
    "polars stream": saved(POLARS.write_ipc_stream),
    "parquet": saved(FRAME.to_parquet, row_group_size=2),
    "polars parquet": saved(POLARS.write_parquet),
    "delta parquet": saved(
        lambda file: pq.write_table(
            TABLE,
            file,
            use_dictionary=False,
            data_page_version="2.0",
            column_encoding={"quoted": "DELTA_BYTE_ARRAY"},
        )
    ),
}
