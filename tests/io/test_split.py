"""The pieces of a file, read in turn, give the rows of the whole."""

import gzip
import io
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sketchcore.errors import InputError
from sketchcore.io import split_file
from sketchcore.options import ReadOptions
from tests.io.reading import inputs, npz, numbers, read, refusal, saved

FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)).round(4), columns=["ä", "y"])
FRAME["note"] = ['two\nlines, "quoted"', "plain"] * 20
CSV = FRAME.to_csv(index=False)
SVMLIGHT = "".join(f"{n} {n % 3 + 1}:0.5\n" for n in range(60)) + "1 0:1 9:2\n"
FILES = {
    "csv": CSV.encode(),
    "title": ("A title\n\n" + CSV + ",,\n" * 200).replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": CSV.replace("\n", "\r").encode("cp1252"),
    "utf-16": CSV.encode("utf-16"),
    "gzip": gzip.compress(CSV.encode()),
    "lines": FRAME.to_json(orient="records", lines=True).encode(),
    "parquet": saved(FRAME.to_parquet, row_group_size=15),
    "feather": saved(FRAME.to_feather),
    "stream": saved(pl.from_pandas(FRAME).write_ipc_stream),
    "svmlight": SVMLIGHT.encode(),
}


class Pipe:
    """Cannot seek, and gives fewer bytes than were asked for."""

    def __init__(self, data):
        self._file = io.BytesIO(data)

    def read(self, size):
        return self._file.read(min(size, 97))


def pieces(data, size=200, **options):
    return list(split_file(io.BytesIO(data), ReadOptions(**options), piece_bytes=size))


def read_in_turn(parts, **options):
    layout, rows = None, []
    for piece in parts:
        batch = read(piece, layout, **options)
        layout, rows = batch.layout, rows + numbers(batch)
    return rows


@pytest.mark.parametrize("name", FILES)
def test_pieces_hold_every_row_once_from_a_file_or_a_pipe(name):
    parts = pieces(FILES[name], target="y")
    assert len(parts) > 2
    assert read_in_turn(parts, target="y") == numbers(read(FILES[name], target="y"))
    assert list(split_file(Pipe(FILES[name]), ReadOptions(target="y"), piece_bytes=200)) == parts


@pytest.mark.parametrize("name", ["csv", "title", "cr", "lines"])
@pytest.mark.parametrize("size", [64, 10**6])
def test_pieces_without_their_headers_join_to_the_file(name, size):
    first, *rest = pieces(FILES[name], size, target="y")
    assert first.data + b"".join(p.data[p.header_bytes :] for p in rest) == FILES[name]


def test_a_table_without_a_header_repeats_no_row():
    data = "".join(f"{n} {n / 2}\n" for n in range(100)).encode("utf-8-sig")
    assert read_in_turn(pieces(data, target="1"), target="1") == [[n, n / 2] for n in range(100)]


def test_a_layout_shows_a_header_of_numbers():
    layout = read("900,902,y\n1,2,3", target="y").layout
    parts = split_file(
        io.BytesIO(b"902,900\n" + b"2,1\n" * 9), earlier=layout.earlier, piece_bytes=12
    )
    assert [row for part in parts for row in inputs(part, layout).X.tolist()] == [[1, 2]] * 9


def test_no_empty_line_of_a_single_column_is_lost_at_a_cut():
    layout = read("a,y\n1,2", target="y").layout
    kept = [inputs(piece, layout).kept for piece in pieces(b"a\n" + b"1\n\n\n" * 20 + b"1\n", 7)]
    assert np.concatenate(kept).tolist() == [True, False, False] * 20 + [True]


@pytest.mark.parametrize(
    "data",
    [npz(X=np.eye(30), y=np.ones(30)), FRAME.to_json(orient="records", indent=1).encode()],
    ids=range(2),
)
def test_what_cannot_be_cut_comes_whole(data):
    assert [piece.data for piece in pieces(data)] == [data]


@pytest.mark.parametrize(
    ("data", "place"),
    [
        (b"Title\n" + FILES["csv"] + b"line 1,2,x\n", "Line 63, column 'ä': 'line 1'"),
        (FILES["cr"] + b"1\r", "Line 62 has 1 cell"),
        (FILES["lines"] + b'{"\\u00e4": NaN, "y": 1}\n', "Line 41, column 'ä'"),
        (FILES["lines"] + b'{"y": \n', "not valid at line 42"),
        (SVMLIGHT.encode() + b"1 2:1 2:1\n", "Line 62 has index 2 twice"),
        (saved(FRAME.assign(y=[1] * 39 + [np.inf]).to_parquet), "Row 40, column 'y'"),
    ],
    ids=range(6),
)
def test_an_error_in_a_later_piece_is_traced_to_the_file(data, place):
    first, *_, last = pieces(data, target="y")
    assert place in last.trace(refusal(last, read(first, target="y").layout))


@pytest.mark.parametrize("name", ["gzip", "parquet", "utf-16", "stream"])
def test_a_file_that_is_cut_short_is_an_input_error(name):
    with pytest.raises(InputError):
        pieces(FILES[name][:-21])


def test_memory_does_not_grow_with_the_file():
    def peak(megabytes):
        file = io.BytesIO(b"a,y\n" + b"1.25,20\n" * (2**17 * megabytes))
        tracemalloc.start()
        try:
            assert sum(1 for _ in split_file(file, piece_bytes=2**20)) >= megabytes
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(48) < 1.2 * peak(8)
