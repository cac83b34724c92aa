"""Mutates sound files of every format and reads them. Only our own errors may come out.

python -m tests.io.fuzz SECONDS [SEED]
"""

import faulthandler
import gzip
import io
import itertools
import logging
import random
import resource
import sys
import time
import warnings
import zipfile
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sketchcore.errors import InputError
from sketchcore.features import list_columns, read_inputs, read_rows, schema_of
from sketchcore.io import split_file
from sketchcore.limits import MIB, Limits
from sketchcore.named_rows import MAX_NUMBER, NamedRows
from sketchcore.options import ReadOptions
from sketchcore.settings import Settings
from sketchcore.stored.log_entries import decode_rows, encode_raw
from sketchcore.summaries import Spec, new_summary
from tests.features.events import ROLES, TIMED, TYPED, random_event
from tests.features.open_models import FORMATS, arrow_stream, as_dicts, parquet, workbook
from tests.io import arrow_files, sparse_files, text_files
from tests.io.reading import case, form, npz, payload, read, saved, xlsx

LIMITS = Limits(max_decoded_bytes=16 * MIB, max_features=10_000, max_rows=100_000)
MEMORY_CAP = 2048 * MIB
TOKENS = [
    *(bytes([byte]) for byte in b'"\n\r,;\t .:-#[]{}\\\0\xff\x80e09'),
    *(b"NaN", b"null", b"true", b"1e999", b"9" * 30, b"1,234", b"NA", b"Total", b"[]", b"{}"),
    *(b'"X":', b'"y":', b"\\ud800", b"\xff\xff\xff\x7f", b"\xef\xbb\xbf", b"\xff\xfe"),
    *(b"01/02/2026", b"T24:00", b"+99:99", b"['a']", b'{"a":{}}', b'"y":{},', b"=", b"~", b"inf"),
]
OPTIONS = [
    *({"target": target} for target in ("0", "-1", "y", "price", "size,age")),
    *({"header": header} for header in (True, False)),
    *({name: "size"} for name in ("categorical", "weight", "ignore", "features")),
    *({"missing": missing} for missing in ("drop", "error")),
    *({"decimal": ","}, {"delimiter": "blanks"}, {"skip_rows": 1}, {"na_values": "5"}),
    *({"encoding": "utf-16"}, {"encoding": "cp932"}, {"columns": "a,b,price"}),
    *({"drop_first": True}, {"n_features": 2}, {"index_base": 1}, {"categorical": "kind"}),
    *({name: "size"} for name in ("text", "exact_levels", "time", "group")),
    *({"schema": "open"}, {"date_format": "ymd"}, {"date_format": "%Y%m%d"}, {"weight": "w"}),
    *({"constant": pair} for pair in ("shop=north", "size=0.5", "y=", "shop")),
]
MAP = pa.map_(pa.string(), pa.int64())


def corpus(workbooks):
    """Groups of sound batches, each with the options that read it."""
    records = [{"size": 1.5, "kind": "u", "y": 2}, {"size": None, "kind": "v", "y": 3}] * 2
    arrays = {"X": [[1, 2.5], [3, 4]], "y": [[1], [2]], "weights": [1, 2]}
    lines = '{"size": 1, "y": "2,5"}\n{"size": 3, "y": 4}\n'
    frame = {"columns": ["size", "y"], "index": [0], "data": [[1, 2]]}
    target = {"target": "y"}
    groups = [
        [(body, {"target": "price"}) for body in text_files.FORMS.values()],
        [('1 2.5 "a b"\n3 ? "c"\n4 5 "d"\n', {"target": "0"}), ("1,2\n3,4\n", {"target": "1"})],
        [(body, target) for body in (records, arrays, lines, frame, {"size": [1], "y": [2]})],
        [(body, target) for body in arrow_files.TABLES.values()],
        [(body, {}) for body in sparse_files.FORMS.values()],
        [(npz(**arrays), {}), (saved(np.savez_compressed, **arrays), {})],
        [(form(X="size,b\n1,2\n3,4", y="p\n1\n2"), {}), (form(file=lines), target)],
    ]
    events = [random_event(random.Random(seed)) | {"g": "u", "t": seed} for seed in range(3)]
    events[0] |= {"when": "31/12/2026 2:05 PM", "price": "1.234,5"}
    nested = pa.table(TYPED | {"y": [1, 2], "map": pa.array([[("k", 1)], None], MAP)})
    is_open, clock = target | {"schema": "open"}, {"time": "t", "group": "g"}
    groups += [
        [(write(events), is_open | more) for write in FORMATS.values() for more in (ROLES, clock)],
        [(arrow_stream(nested), is_open), (parquet(nested), is_open)],
        [
            (body, options | {"schema": "open"})
            for at in (0, 1, 2, 5, 6)
            for body, options in groups[at]
        ],
        [(write(TIMED), target | clock) for write in FORMATS.values()],
    ]
    written = "duckdb_types", "spark_intervals", "fastparquet_timedelta", "fastparquet_index"
    times = pa.table({"t": pa.array([0, 2**57], pa.timestamp("us")), "a": [1, 2], "y": [1, 2]})
    vectors = pa.table({"v": arrow_files.VECTORS, "y": [1, 2, 3, 4]})
    periods = pd.DataFrame({"p": pd.period_range("2020", periods=2, freq="Q"), "y": 1.0})
    files = [
        *(case(f"{name}.parquet") for name in written),
        *(parquet(vectors), arrow_stream(vectors), saved(periods.to_parquet)),
        saved(lambda file: pq.write_table(times, file, use_deprecated_int96_timestamps=True)),
    ]
    groups.append([(body, options) for body in files for options in (target, is_open)])
    if workbooks:
        groups.append([(xlsx(S=[["Title"], ["size", "y"], [1, 2], [3, "4"]]), target)])
        groups[-1].append((workbook(events), is_open))
        marked = [f"merged_cells.{kind}" for kind in ("xlsx", "xls", "xlsb", "ods")]
        marked += ["totals_row.xlsx", "sums.xlsx", "sums.ods"]
        groups[-1] += [(case(name), is_open) for name in marked]
    return [[(payload(b), o, read(b, **o).layout) for b, o in group] for group in groups]


def mutate(data, rng):
    if data.startswith(b"PK") and rng.random() < 0.7:  # past the checksums
        source, file = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
        chosen = rng.choice(source.namelist())
        with zipfile.ZipFile(file, "w") as archive:
            for name in source.namelist():
                content = source.read(name)
                archive.writestr(name, mutate(content, rng) if name == chosen else content)
        return file.getvalue()
    data, keep_length = bytearray(data), b"\0" in data and rng.random() < 0.9
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        new = rng.choice([rng.choice(TOKENS), rng.randbytes(1), data[other : other + 12], b""])
        data[at : at + (len(new) if keep_length else rng.choice([0, 1, 1, 4, 20]))] = new
    return gzip.compress(data) if rng.random() < 0.02 else bytes(data)


def check_matrix(X, n_rows, layout):
    if layout.feature_names:
        assert X.shape == (n_rows, len(layout.features))
        assert np.isfinite(X.sum())
        return
    assert len(as_dicts(X)) == n_rows  # which also checks that no name repeats or is unused
    assert (abs(X.values) <= MAX_NUMBER).all()
    logged = decode_rows(encode_raw(NamedRows(X, np.zeros((n_rows, 1)))))
    assert logged.X.names == list(X.names)
    new_summary(Spec(Settings(), 0, 1, is_open=True)).add(logged)


def check(batch, options, layout, action):
    """Whether the batch was accepted; what is accepted must be sound."""
    try:
        if action == "split":
            file, hints = io.BytesIO(batch.data), schema_of(options, None).hints
            list(split_file(file, options, hints=hints, piece_bytes=40, limits=LIMITS))
        elif action == "list":
            list_columns(batch, options, LIMITS)
        elif action == "predict":
            result = read_inputs(batch, options, layout, LIMITS)
            assert result.kept.all() or layout.feature_names
            if result.X is not None:
                check_matrix(result.X, result.kept.sum(), layout)
        else:
            result = read_rows(batch, options, layout if action == "later" else None, LIMITS)
            settled, rows = result.layout, result.rows
            assert settled.model_validate_json(settled.model_dump_json()) == settled
            if rows is not None:
                check_matrix(rows.X, len(rows), settled)
                assert rows.y.shape == (len(rows), len(settled.targets))
                assert np.isfinite(rows.y.sum())
                if settled.time:
                    assert np.isfinite(result.times).sum() == len(rows)
                if settled.group:
                    assert (result.groups.codes >= 0).sum() == len(rows)
    except InputError as error:
        str(error).encode()
        if error.__cause__ is not None:  # only the last-resort guard caught it
            raise
        return False
    return True


def cases(seed, workbooks=False):
    rng, groups = random.Random(seed), corpus(workbooks)
    weights = [3, 1, 3, 3, 2, 1, 1, 6, 3, 3, 2, 4, 0.1][: len(groups)]
    while True:
        batch, options, layout = rng.choice(rng.choices(groups, weights)[0])
        if rng.random() < 0.3:
            options = options | rng.choice(OPTIONS) | rng.choice(OPTIONS)
        if rng.random() < 0.1:
            layout = rng.choice(rng.choice(groups))[2]
        action = rng.choice(["first", "first", "later", "later", "predict", "list", "split"])
        yield replace(batch, data=mutate(batch.data, rng)), ReadOptions(**options), layout, action


def main(seconds, seed=0):
    faulthandler.enable()
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    logging.disable()  # the multipart parser logs each fault
    warnings.simplefilter("error")
    counts, end = Counter(), time.process_time() + seconds
    for trial in itertools.takewhile(lambda _: time.process_time() < end, cases(seed, True)):
        began = time.process_time()
        try:
            counts["accepted" if check(*trial) else "refused"] += 1
            assert time.process_time() - began < 2, "slow"
        except Exception as error:
            counts["failed"] += 1
            print(f"{error.__cause__ or error!r}: {trial!r:.1500}", flush=True)
    print(dict(counts))
    return int(counts["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
