"""JSON arrays, records and JSON Lines."""

import subprocess
import sys

import pandas as pd
import pytest

from sketchcore.io import Payload
from tests.io.reading import dense, inputs, numbers, read, refusal

RECORDS = [{"a": 1, "b": 2.5, "y": 3}, {"y": 6, "b": 5.5, "a": 4}]
ROWS = [[1, 2.5, 3], [4, 5.5, 6]]
NAMED = read(RECORDS, target="y").layout
UNNAMED = read({"X": [[1, 2]], "y": [3]}).layout


def test_arrays_keep_their_numbers_and_get_default_names():
    batch = read({"X": [[1, True], [10**25, -0.1]], "y": [[1, 2], [3, 4]], "weights": [0, 2.5]})
    assert numbers(batch) == [[1, 1, 1, 2], [1e25, -0.1, 3, 4]]
    assert batch.rows.weights.tolist() == [0, 2.5]
    assert (batch.layout.features, batch.layout.targets) == (("x0", "x1"), ("y0", "y1"))
    assert not batch.layout.named


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ('{"X": [[1, 2], [3]], "y": [1, 2]}', "Row 2 (X[1]) has 1 value"),
        ('{"X": [[1, 2], 3], "y": [1, 2]}', "Row 2 (X[1]) is no list"),
        ('{"X": [[1, "2"]], "y": [1]}', "Row 1, column 2 (X[0][1]) is '2'"),
        ('{"X": [[1, [2]]], "y": [1]}', "X[0][1]"),
        ('{"X": [[1, null]], "y": [1]}', "Row 1, column 2 (X[0][1]) is missing"),
        ('{"X": [[1, 2], [NaN, 2]], "y": [1, 2]}', "X[1][0]"),
        ('{"X": [[1, 2]], "y": [-Infinity]}', "y[0]"),
        ('{"X": [[1, 1e400]], "y": [1]}', "X[0][1]"),
        ('{"X": [[1, 1e200]], "y": [1]}', "overflow"),
        ('{"X": [[1, %s]], "y": [1]}' % ("9" * 5000), "X[0][1]"),
        ('{"X": [[1, 2]], "y": [1, 2]}', "X has 1 rows but y has 2"),
        ('{"X": [[1, 2]], "y": [1], "weights": [-1]}', "negative"),
        ('{"X": [[1, 2]], "y": [1], "sample_weight": [2]}', "Did you mean 'weights'?"),
        ('{"X": [[1, 2]], "y": [1], "y": [2]}', "key 'y' twice"),
        ('{"X": [[1, 2, 3]], "y": [1]}', "X has 3 columns, but the model has 2 features"),
        ('{"X": [[1, 2]], "y": [[1, 2]]}', "y has 2 columns"),
        ('{"X": [1, 2], "y": [1, 2]}', "list of rows"),
        ('{"X": [], "y": []}', "no rows"),
        ('{"X": [[1, 2]]}', "no y"),
        ('{"X": [[1, 2]], "y": 3}', "must be a list"),
        ('{"X": [[1, 2]], "y": [1]', "not valid at line 1"),
        ("[]", "no rows"),
        ("", "empty"),
    ],
    ids=lambda value: value[:50],
)
def test_bad_arrays_are_refused_with_their_place(body, said):
    assert said in refusal(body, UNNAMED)


def test_options_name_the_columns_of_arrays():
    first = read({"X": [[1, 2]], "y": [3]}, features="a,b", target="price").layout
    assert (first.features, first.targets, first.named) == (("a", "b"), ("price",), True)
    assert numbers(read({"X": [[2, 1]], "y": [3]}, first, features=["b", "a"])) == [[1, 2, 3]]
    assert numbers(read({"price": 3, "b": 2, "a": 1}, first)) == [[1, 2, 3]]
    assert "features names 3" in refusal({"X": [[1, 2]], "y": [3]}, features="a,b,c")


@pytest.mark.parametrize("option", ["weight", "ignore", "categorical"])
def test_an_option_that_arrays_cannot_honour_is_refused(option):
    assert option in refusal({"X": [[1, 2]], "y": [3]}, **{option: "x0"})


def test_arrays_drop_gaps_only_when_asked():
    body = {"X": [[1, None], [3, 4], [5, -200]], "y": [1, 2, 3], "weights": [1, 2, 3]}
    batch = read(body, missing="drop", na_values="-200")
    assert (numbers(batch), batch.rows.weights.tolist(), batch.dropped) == ([[3, 4, 2]], [2], 2)
    assert read({"X": [[1, None]], "y": [1]}, batch.layout).rows is None
    assert "X[1][0]" in refusal({"X": [[None, 1], [1e200, 1]], "y": [1, 2]}, batch.layout)


def test_a_null_in_arrays_gets_no_prediction():
    result = inputs({"X": [[1, None], [3, 4]]}, UNNAMED)
    assert (result.kept.tolist(), dense(result.X)) == ([False, True], [[3, 4]])


@pytest.mark.parametrize("layout", [None, NAMED])
@pytest.mark.parametrize(
    "body",
    [
        RECORDS,
        {"rows": RECORDS},
        '{"a": 1, "b": 2.5, "y": 3}\r\n\r\n{"y": 6, " B": "5.5", "A": 4}',
        '{\n "a": 1, "b": 2.5, "y": 3\n}\n{\n "a": 4, "b": 5.5, "y": 6\n}',
        '```json\n{"a": 1, "b": "2,5", "y": 3}\n{"a": 4, "b": "5,5", "y": 6}\n```\n',
        {"a": [1, 4], "b": [2.5, 5.5], "y": [3, 6]},
        {"X": [{"a": 1, "b": 2.5}, {"b": 5.5, "a": 4}], "y": [3, 6]},
        pd.DataFrame(RECORDS).to_json(),
        pd.DataFrame(RECORDS).to_json(orient="split"),
        pd.DataFrame(RECORDS).to_json(orient="records", lines=True).encode("utf-16"),
    ],
    ids=range(10),
)
def test_every_shape_of_records_gives_the_same_rows(body, layout):
    batch = read(body, layout, target="y")
    assert (numbers(batch), batch.layout.features) == (ROWS, ("a", "b"))


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ('{"a": 1, "y": 3}', "lacks the model's column 'b'"),
        ('{"a": 1, "b": 2, "c": 0, "y": 3}', "unknown column 'c'"),
        ('[{"a": 1, "b": 2, "y": 3}, {"a": 1, "y": 3}]', "Row 2 lacks the key 'b'"),
        ('[{"a": 1, "b": 2, "y": 3}, {"a": 1, "bb": 2, "y": 3}]', "unknown column 'bb'"),
        ('{"a": 1, "b": 2, "y": 3}\n{"a": 1, "b": 2, "a": 0, "y": 3}', "line 2) has the key 'a'"),
        ('{"a": 1, "b": 2, "\\u0061": 0, "y": 3}', "key 'a' twice"),
        ('{"a": 1, "b": 2, "y": 3}\n\n{"a": 1, "b": NaN, "y": 3}', "Row 2 (line 3), column 'b'"),
        ('{"a": 1, "b": 2, "y": 3}\n{"a": 1e300, "b": 2, "y": 3}', "Row 2 (line 2), column 'a'"),
        ('[{"a": 1, "b": "two", "y": 3}]', "column 'b': 'two' is not a number"),
        ('[{"a": 1, "b": {"c": 2}, "y": 3}]', "column 'b'"),
        ('[{"a": 1, "b": 2, "y": 3}, 4]', "Row 2 is 4, not a record"),
        ('{"a": 1, "b": 2, "y": 3, "\\ud800": 1}', "surrogate"),
    ],
)
def test_bad_records_are_refused_and_named(body, said):
    assert said in refusal(body, NAMED)


def test_null_is_a_missing_cell():
    batch = read([*RECORDS, {"a": None, "b": 1, "y": 1}], NAMED)
    assert (numbers(batch), batch.dropped) == (ROWS, 1)
    assert batch.layout is NAMED
    assert "Every row has a missing cell" in refusal({"a": None, "b": 1, "y": 1}, target="y")


def test_text_that_is_left_out_need_not_be_in_every_record():
    batch = read([RECORDS[0], RECORDS[1] | {"remark": "at 10:30"}], target="y")
    assert numbers(batch) == ROWS
    assert "'remark'" in batch.warnings[0]
    assert dense(inputs({"remark": "x", "b": 2, "a": 1}, batch.layout).X) == [[1, 2]]


def test_names_that_differ_only_in_case_stay_apart():
    layout = read({"T": 1, "t": 2, "y": 3}, target="y").layout
    assert numbers(read([{"y": "3", "t": 2, "T": 1}], layout)) == [[1, 2, 3]]
    assert "column 'T'" in refusal({"t": 2, "y": 3}, layout)


def test_records_do_not_go_by_position():
    assert "unknown columns 'a', 'b'" in refusal(RECORDS, UNNAMED, target="y")


def test_a_json_label_on_other_text_is_explained():
    assert "Content-Type" in refusal(Payload(b"a,y\n1,2\n", "application/json"), target="y")


def test_json_loads_no_heavy_parser():
    code = """
import sys
from sketchcore.features import *
from sketchcore.io import *
from sketchcore.options import ReadOptions
from sketchcore.limits import Limits
for body in b'{"X": [[1]], "y": [2]}', b'{"a": 1, "c": "text", "y": "2"}':
    read_rows(Payload(body), ReadOptions(target="y"), None, Limits())
print({"pyarrow", "python_calamine", "pandas"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"
