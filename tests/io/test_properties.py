"""Seeded properties of the parsing that is our own."""

import csv
import io
import json
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file

import sketchcore.io
from sketchcore.errors import InputError, LimitError
from sketchcore.io import split_file
from sketchcore.io.text.numerals import parse_number
from sketchcore.io.text.records import cells, records
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from tests.io.reading import numbers, read, saved, seeded

DECIMALS = st.builds(
    lambda n, e: Decimal(n).scaleb(-e), st.integers(-(10**9), 10**9), st.integers(0, 4)
)
FLOATS = st.floats(-1e100, 1e100)
NOTATIONS = st.sampled_from(
    [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\u00a0")]
)
TEXT = st.text('ab ,;\t"\n\r|é', max_size=6)


def spell(number, mark, group):
    return f"{number:,f}".translate({ord("."): mark, ord(","): group})


def write(rows, **dialect):
    file = io.StringIO(newline="")
    csv.writer(file, **dialect).writerows(rows)
    return file.getvalue()


@seeded(300)
@given(DECIMALS, NOTATIONS)
def test_a_number_in_any_notation_keeps_its_value(number, notation):
    assert parse_number(spell(number, *notation), notation[0]) == float(number)


@seeded(300)
@given(st.text("0123456789.eE+-", min_size=1, max_size=7))
def test_plain_cells_are_read_as_python_reads_them(text):
    try:
        expected = float(text)
    except ValueError:
        expected = parse_number("-" + text[:-1], ".") if text.endswith("-") else None
    assert parse_number(text, ".") == expected


@seeded(200)
@given(st.lists(st.lists(TEXT, min_size=2, max_size=4), max_size=4), st.sampled_from(",;\t|"))
def test_records_are_those_that_the_csv_module_wrote(rows, delimiter):
    data = write(rows, delimiter=delimiter).encode()
    found = [cells(record.text, delimiter, 10) for record in records(data, delimiter)]
    assert [[cell.strip() for cell in row] for row in found] == [
        [cell.strip() for cell in row] for row in rows
    ]


@seeded(120)
@given(
    rows=st.lists(st.tuples(DECIMALS, DECIMALS, DECIMALS, TEXT), min_size=1, max_size=6),
    notation=NOTATIONS,
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    top=st.sampled_from([None, "", "A title; of sorts, 2024\r\n\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    piece_bytes=st.integers(60, 200),
)
def test_a_table_is_read_right_or_called_ambiguous(
    rows, notation, delimiter, quoting, top, encoding, piece_bytes
):
    spelled = [[*(spell(n, *notation) for n in row[:3]), "n" + row[3]] for row in rows]
    header = [] if top is None else [["a", "b", "y", "note"]]
    text = (top or "") + write(header + spelled, delimiter=delimiter, quoting=quoting)
    data, options = text.encode(encoding), {"target": "2" if top is None else "y"}
    expected = [[float(number) for number in row[:3]] for row in rows]
    marked = [cell for row in spelled for cell in row[:3] if re.search("[.,]", cell)]
    if marked and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in marked):
        options["decimal"] = notation[0]
    whole = read(data, **options)
    assert numbers(whole) == expected
    parts = split_file(io.BytesIO(data), ReadOptions(**options), piece_bytes=piece_bytes)
    options |= {"decimal": notation[0]} if delimiter == "," else {}
    assert [row for p in parts for row in numbers(read(p, whole.layout, **options))] == expected


@seeded(100)
@given(st.lists(st.tuples(FLOATS, FLOATS), min_size=1, max_size=5), st.sampled_from([",", " "]))
def test_every_float_survives_text(rows, delimiter):
    text = write([("a", "y"), *rows], delimiter=delimiter)
    assert numbers(read(text, target="y")) == [list(row) for row in rows]


@seeded(60)
@given(st.lists(st.lists(st.integers(-2, 2), min_size=4, max_size=4), min_size=1), st.booleans())
def test_svmlight_is_read_as_scikit_learn_wrote_it(rows, zero_based):
    table = np.array([*rows, [1, 1, 1, 1]]) / 4
    data = saved(lambda f: dump_svmlight_file(table[:, :3], table[:, 3], f, zero_based=zero_based))
    assert numbers(read(data)) == table.tolist()


@seeded(100)
@given(st.integers(1, 6), st.text('[]{}"\\:x', max_size=8))
def test_depth_counts_brackets_but_not_those_in_text(depth, text):
    note = text
    for _ in range(depth):
        note = [note]
    body = json.dumps([{"a": 1, "y": 2, "note": note, "more": text}])
    try:
        batch = read(body, limits=Limits(max_nesting=5), target="y", features="a")
    except InputError as error:
        batch = type(error)
    assert batch is LimitError if depth + 2 > 5 else numbers(batch) == [[1, 2]]


@seeded(100)
@given(
    st.lists(
        st.fixed_dictionaries(
            {"a": st.integers(-9, 9), "c": st.sampled_from(["u", "v", 7, "new"])}
            | {"w": st.floats(0, 9), "y": st.booleans()},
            optional={"note": TEXT},
        ),
        min_size=1,
        max_size=3,
    ),
    st.booleans(),
)
def test_the_short_cut_for_records_agrees_with_the_long_way(batch, drop_first):
    options = {"target": "y", "weight": "w", "levels": {"c": ["u", "7", "v"]}}
    layout = read("c,a,w,y,note\nu,1,1,1,x", drop_first=drop_first, **options).layout
    short, long = read(batch, layout), read(batch, layout, na_values="forces the long way")
    assert (numbers(short), short.warnings) == (numbers(long), long.warnings)
    assert short.rows.weights.tolist() == long.rows.weights.tolist()


def test_possessive_groups_are_atomic_as_early_python_needs():
    for path in Path(sketchcore.io.__file__).parent.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        for repeat in re.finditer(r"\)([*+?]|\{[^}]*\})\+", source):
            at, depth = repeat.start(), 1
            while depth:
                at -= 1
                depth += {")": 1, "(": -1}.get(source[at], 0)
            assert source.startswith("(?>", at), (path.name, source[at : repeat.end()])
