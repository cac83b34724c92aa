"""Small files that claim or unfold to a huge size are refused before memory is spent on them."""

import json
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sketchcore.errors import LimitError
from sketchcore.limits import MIB, Limits
from tests.io.reading import npz, numbers, read, refusal, saved
from tests.io.text_files import COMPRESSORS

BIG = 128 * MIB
# Reads each file with a limit of 8 MiB, in a process that can grow by less than any would take.
CAPPED = """
import json, pathlib, resource, sys
import psutil
from sketchcore.errors import InputError
from sketchcore.io import Payload
from sketchcore.options import ReadOptions
from sketchcore.features import read_rows
from sketchcore.io.parsers import arrow, delimited, matrix_market, parquet
from sketchcore.limits import Limits

limits, options = Limits(max_decoded_bytes=8 * 2**20), ReadOptions(target="y")
read_rows(Payload(b"a,y\\n1,2"), options, None, limits)  # pyarrow reserves its address space
cap = psutil.Process().memory_info().vms + 100 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
answers = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    try:
        answer = repr(read_rows(Payload(path.read_bytes()), options, None, limits).layout.features)
    except InputError as error:
        answer = f"{type(error).__name__}: {error}"
    answers[path.name] = answer, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before
print(json.dumps(answers))
"""


def gzip_bomb():
    packer = zlib.compressobj(1, wbits=31)
    return (packer.compress(bytes(MIB)) + packer.flush()) * (BIG // MIB)


def zip_bomb(name, *, declared=None):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(name, bytes(BIG))
            archive.infolist()[0].file_size = declared or BIG

    return saved(write)


def far_cell():
    book = openpyxl.Workbook()
    book.active.append(["a", "y"])
    book.active["XFD1048576"] = 1
    return saved(book.save)


def arrow(table, compression=None):
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


def parquet(table, **options):
    return saved(lambda file: pq.write_table(table, file, compression="zstd", **options))


def overlapping_views():
    _, view, text = pa.array(["x" * 2**15], pa.string_view()).buffers()
    views = pa.py_buffer(view.to_pybytes()[:16] * 2**12)
    return pa.Array.from_buffers(pa.string_view(), 2**12, [None, views, text])


def bombs():
    long_text = pa.table({"a": ["x" * BIG], "y": [1]})
    ones = np.ones(2**12)
    repeated = pa.DictionaryArray.from_arrays(np.zeros(2**12, np.int32), ["x" * (BIG // 2**12)])
    coded = pa.table({"note": repeated, "a": ones, "y": ones})
    spelled = coded.set_column(0, "note", repeated.dictionary_decode())
    views = coded.set_column(0, "note", overlapping_views())
    sparse = {"data": [], "indices": [], "indptr": [0, 0]}
    market = b"%%MatrixMarket matrix "
    return {
        "gzip": gzip_bomb(),
        **{name: COMPRESSORS[name](bytes(MIB)) * 99 for name in ("bz2", "xz", "zstd", "lz4")},
        "npz": zip_bomb("X.npy"),
        "npz that lies": zip_bomb("X.npy", declared=100),
        "npz of bytes": npz(X=np.zeros((2**21, 1), bool), y=[1]),
        "npy header": saved(np.save, np.zeros((1, 1))).replace(
            b"(1, 1), }" + b" " * 9, b"(1, 1000000000), }"
        ),
        "xlsx": zip_bomb("xl/workbook.xml"),
        "xlsx far cell": far_cell(),
        "arrow zstd": arrow(long_text, "zstd"),
        "arrow nulls": arrow(pa.table({"y": pa.Array.from_buffers(pa.null(), 2**30, [None])})),
        "arrow dictionary": arrow(coded),
        "arrow views": arrow(views),
        "parquet page": parquet(long_text, write_statistics=False),
        "parquet runs": parquet(pa.table({"y": np.zeros(2**21, bool)})),
        "parquet dictionary": parquet(coded, store_schema=False),
        "parquet prefixes": parquet(
            spelled, use_dictionary=False, column_encoding={"note": "DELTA_BYTE_ARRAY"}
        ),
        "csr width": json.dumps({"X": sparse | {"shape": [1, 10**12]}, "y": [1]}).encode(),
        "coo rows": npz(format="coo", data=[], row=[], col=[], shape=[4 * 10**7, 1], y=[1]),
        "svmlight": b"1 999999999999:1",
        "matrix market entries": market + b"coordinate real general\n9 9 9999999999\n",
        "matrix market array": market + b"array real general\n99999 99999\n",
        "json depth": b"[" * 10**4,
        "json objects": b"[" + b"{}," * 2**21 + b"{}]",
        "json keys": json.dumps([{f"k{n}": 1} for n in range(10**4)]).encode(),
        "csv columns": b"y" + b"," * 2**22,
        "csv cells": b"a,b,c,y\n" + b",,,\n" * 2**20,
    }


EXPECTED = {
    **dict.fromkeys(["bz2", "xz", "zstd", "lz4"], "max_decoded_bytes"),
    **dict.fromkeys(["gzip", "npz", "npz of bytes", "xlsx", "xlsx far cell"], "max_decoded_bytes"),
    **dict.fromkeys(["arrow zstd", "arrow views", "coo rows", "csv cells"], "max_decoded_bytes"),
    **dict.fromkeys(["parquet page", "parquet runs", "parquet prefixes"], "max_decoded_bytes"),
    **dict.fromkeys(["matrix market entries", "matrix market array"], "max_decoded_bytes"),
    **dict.fromkeys(["json objects", "json keys"], "max_decoded_bytes"),
    **dict.fromkeys(["csr width", "svmlight"], "max_features"),
    **dict.fromkeys(["npz that lies", "npy header"], "damaged"),
    **dict.fromkeys(["arrow dictionary", "parquet dictionary"], "('a',)"),  # read without unfolding
    "arrow nulls": "max_rows",
    "json depth": "max_nesting",
    "csv columns": "max_columns",
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_bombs_are_refused_under_a_cap_on_memory(tmp_path):
    for name, data in bombs().items():
        assert len(data) < 8 * MIB
        (tmp_path / name).write_bytes(data)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, tmp_path], capture_output=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    answers = json.loads(done.stdout)
    assert answers.keys() == EXPECTED.keys()
    assert {name: said for name, (said, _) in answers.items() if EXPECTED[name] not in said} == {}
    assert {name: kib for name, (_, kib) in answers.items() if kib > 48 * 1024} == {}


@pytest.mark.parametrize(
    ("limit", "body", "options"),
    [
        ("max_rows", {"X": [[1]] * 3, "y": [1] * 3}, {}),
        ("max_rows", "a,y\n1,2\n3,4\n5,6\n", {"target": "y"}),
        ("max_features", {"X": [[1, 2, 3]], "y": [1]}, {}),
        ("max_features", "c,y\nu,1\nv,2\nw,3", {"target": "y", "categorical": "c"}),
        ("max_targets", {"X": [[1]], "y": [[1, 2, 3]]}, {}),
        ("max_targets", "a,p,q,r\n1,2,3,4", {"target": "p,q,r"}),
        ("max_columns", {"a": 1, "b": 2, "y": 3}, {"target": "y"}),
        ("max_levels", "c,y\nu,1\nv,2\nw,3", {"target": "y", "categorical": "c"}),
        ("max_nesting", {"X": [[1]], "y": [1]}, {}),
    ],
)
def test_each_limit_admits_its_value_and_names_itself_beyond(limit, body, options):
    assert read(body, limits=Limits(**{limit: 3}), **options).rows is not None
    assert limit in refusal(body, kind=LimitError, limits=Limits(**{limit: 2}), **options)


def test_a_table_of_16384_columns_is_matched_by_name():
    names, values = [f"c{n}" for n in range(2**14)], list(range(2**14))
    first = read(dict(zip(names, values, strict=True)), target=names[-1])
    text = ",".join(names[::-1]).upper() + "\n" + ",".join(map(str, values[::-1]))
    assert numbers(read(text, first.layout)) == numbers(first) == [values]
