"""The roles of columns, missing cells, categories, and what the layout remembers."""

import pytest
from pydantic import ValidationError

from sketchcore.errors import LimitError
from sketchcore.features import Layout, list_columns
from sketchcore.features.results import OPEN_KEEPS_GAPS
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from tests.io.reading import LIMITS, dense, form, inputs, numbers, payload, read, refusal

HOMES = "id,day,city,size,w,price\n7,2024-01-31,Oslo,50,1,3\n8,2024-02-01,Bern,60,2,4\n"


def test_text_and_dates_are_left_out_with_a_warning_and_stay_out():
    first = read(HOMES, target="price", weight="w", ignore="id")
    assert (numbers(first), first.rows.weights.tolist()) == ([[50, 3], [60, 4]], [1, 2])
    assert "'day', 'city'" in first.warnings[0]
    later = read("price,W,size,city\n1,5,2,123\n", first.layout)
    assert (numbers(later), later.rows.weights.tolist(), later.warnings) == ([[2, 1]], [5], [])
    assert read({"size": 2, "price": 1, "w": 5}, first.layout).rows.weights.tolist() == [5]
    assert "column 'w'" in refusal("size,price\n1,2", first.layout)
    assert "column 'w' is negative" in refusal({"size": 2, "price": 1, "w": -5}, first.layout)
    assert dense(inputs(HOMES, first.layout).X) == [[50], [60]]


def test_a_stray_word_never_turns_numbers_into_text():
    rows = "".join(f"{n},1,1\n" for n in range(3)) + "n.d.,1,1\n" * 300
    assert "Row 4 (line 5), column 'a': 'n.d.'" in refusal("a,b,y\n" + rows, target="y")
    assert read("a,b,y\n" + rows, target="y", na_values="N.D.").dropped == 300


@pytest.mark.parametrize(("day", "warned"), [(45322, True), (20240131, True), (31, False)])
def test_dates_saved_as_numbers_are_used_with_a_warning(day, warned):
    batch = read(f"sale_date,income,y\n{day},45000,1", target="y")
    assert numbers(batch) == [[day, 45000, 1]]
    assert ["dates: 'sale_date'." in warning for warning in batch.warnings] == [True] * warned


def test_codes_that_are_often_numbers_are_text():
    rows = "".join(f"{'PC ' * (n % 3 == 0)}{n},1,1\n" for n in range(60))
    assert read("ticket,b,y\n" + rows, target="y").layout.features == ("b",)


def test_truth_values_and_percentages_are_numbers():
    assert numbers(read("a,b,y\nTRUE,12.5%,1\nfalse,7%,2", target="y")) == [
        [1, 0.125, 1],
        [0, 0.07, 2],
    ]


def test_an_empty_column_is_left_out_but_one_of_gaps_is_not():
    assert read("a,b,y\n1,,2\n3,,4", target="y").warnings == [
        "Left out as empty: 'b'. A model with schema=open uses a column once it has values."
    ]
    assert "2 in 'b'" in refusal("a,b,y\n1,NA,2\n3,NA,4", target="y")


@pytest.mark.parametrize(
    "gap", ["", " ", "NA", "n/a", "?", "NaN", "null", "#DIV/0!", "-200", "-200,0"]
)
def test_rows_with_missing_cells_are_dropped_or_refused(gap):
    text = f"a;note;y\n1,5;;2\n{gap};x;3\n"
    first = read(text, target="y", na_values="-200")
    assert (numbers(first), first.dropped) == ([[1.5, 2]], 1)
    assert first.warnings[-1] == "Dropped 1 row with missing cells (1 in 'a'). " + OPEN_KEEPS_GAPS
    assert read(f"a;y\n{gap};3", first.layout).rows is None
    assert "Row 2 (line 3), column 'a' is missing" in refusal(text, first.layout, missing="error")


def test_missing_error_is_remembered_for_ingest_only():
    layout = read("a,y\n1,2", target="y", missing="error").layout
    assert "is missing" in refusal("a,y\n,2", layout)
    assert inputs("a\nNA", layout).kept.tolist() == [False]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, "target=. The columns are 'id', 'day', 'city', 'size', 'w', 'price'."),
        ({"target": "prise"}, "Did you mean 'price'? The columns are 'id', 'day'"),
        ({"target": "city"}, "Row 1 (line 2), column 'city': 'Oslo'"),
        ({"target": "price", "ignore": "nope"}, "ignore names 'nope'"),
        ({"target": "price", "features": "size,price"}, "both target and features"),
        ({"target": "price", "categorical": "price"}, "both target and categorical"),
        ({"target": "price", "features": "size,day"}, "column 'day'"),
    ],
)
def test_wrong_options_are_explained(options, said):
    assert said in refusal(HOMES, **options)


@pytest.mark.parametrize(
    "options",
    [{"target": "size"}, {"features": "size"}, {"ignore": "size"}, {"categorical": "city"}],
)
def test_a_later_batch_cannot_contradict_the_first(options):
    layout = read(HOMES, target="price").layout
    assert next(iter(options)) in refusal(HOMES, layout, **options)


def test_comma_lists_give_way_to_a_column_of_that_name():
    text = 'a,b,"a,b",y\n1,2,3,4\n'
    assert read(text, target="y", features="a,b").layout.features == ("a,b",)
    assert numbers(read(text, target="y", features="b, a")) == [[2, 1, 4]]
    layout = read(text, target="y,a").layout
    assert numbers(read(text, layout, target=["a", "y"])) == [[2, 3, 4, 1]]


def test_categories_are_encoded_in_place_and_unknown_levels_reported():
    first = read(HOMES, target="price", features="city,size", categorical="city")
    assert first.layout.features == ("city=Bern", "city=Oslo", "size")
    assert numbers(first) == [[0, 1, 50, 3], [1, 0, 60, 4]]
    later = read("size,city,price\n1, Oslo ,2\n3,Rome,4\n5,NA,6", first.layout)
    assert (numbers(later), later.dropped) == ([[0, 1, 1, 2], [0, 0, 3, 4]], 1)
    assert "does not know: 'Rome'" in later.warnings[-1]
    assert "'Rome'" in inputs({"city": "Rome", "size": 1}, first.layout).warnings[0]


def test_declared_levels_keep_their_order_and_the_first_can_be_dropped():
    levels = {"City": ["Oslo", "Rome", "Bern"]}
    batch = read(HOMES, target="price", features="size,city", levels=levels, drop_first=True)
    assert batch.layout.features == ("size", "city=Rome", "city=Bern")
    assert (numbers(batch), batch.warnings) == ([[50, 0, 0, 3], [60, 0, 1, 4]], [])


def test_a_declared_level_is_never_a_missing_cell():
    first = read("c,y\nNA,1\nEU,2\n,3", target="y", levels={"c": ["EU", "NA"]})
    assert (numbers(first), first.dropped) == ([[0, 1, 1], [1, 0, 2]], 1)
    assert numbers(read("c,y\nNA,1", first.layout)) == [[0, 1, 1]]


def test_a_level_is_the_same_in_every_format():
    layout = read("c;y\n10;1\n2;1\n2,5;0,5\nTRUE;1\n", target="y", categorical="c").layout
    assert layout.features == ("c=2", "c=2.5", "c=10", "c=true")
    records = [{"c": level} for level in (2.0, 2.5, "10.0", True)]
    assert [row.index(1) for row in dense(inputs(records, layout).X)] == [0, 1, 2, 3]


def test_many_levels_give_a_sparse_matrix_up_to_their_limit():
    text = "c,y\n" + "".join(f"L{n:04},{n}\n" for n in range(3000))
    X = read(text, target="y", categorical="c").rows.X
    assert (X.shape, X.indices.tolist()) == ((3000, 3000), list(range(3000)))
    few = Limits(max_levels=100)
    assert "max_levels" in refusal(text, kind=LimitError, limits=few, target="y", categorical="c")


@pytest.mark.parametrize("last", ["Total,6,60", "Total,600,6000", "Sum,6,60\nMean,2,20"])
def test_totals_below_the_data_are_left_out(last):
    batch = read(f"name,a,y\nx,1,10\ny,2,20\nz,3,30\n{last}\n", target="y", ignore="name")
    assert numbers(batch) == [[1, 10], [2, 20], [3, 30]]
    assert "Row 4 (line 5) was left out" in batch.warnings[0]


def test_a_row_that_only_looks_like_a_total_is_kept():
    assert len(read("firm,a,y\nBP,1,10\nEni,2,20\nTotal,3,11", target="y").rows) == 3
    batch = read("a,y\n1,2\n2,3\n3,4\n4,5\n5,7\n15,21", target="y")
    assert len(batch.rows) == 6
    assert "is the sum of the rows above" in batch.warnings[0]


def test_list_columns_needs_no_target_and_forgives_bad_cells():
    def look(body):
        contents = list_columns(payload(body), ReadOptions(), LIMITS)
        return {c.name: c.kind for c in contents.columns}, contents.targets, contents.n_rows

    kinds = {"a": "number", "b": "text", "c": "empty", "d": "number"}
    assert look(";a;b;c;d\n0;1,234;x;;1\n1;2;z;;oops\n;;;;") == (kinds, (), 2)
    assert look("1 2\n3 4") == ({"x0": "number", "x1": "number"}, (), 2)
    assert look({"X": [[1]], "y": [2]}) == ({}, ("y",), 1)
    assert look(form(X="a\n1", y="p\n2")) == ({"a": "number"}, ("p",), 1)


def test_a_stored_layout_keeps_opening_and_reading():
    stored = (
        '{"features":["c=b","x"],"targets":["y"],"named":true,"weight":"w","levels":{"c":["a","b"]},'
        '"drop_first":true,"ignored":["day"],"order":["","day","c","x","w","y"],"missing":"drop",'
        '"na_values":["-1"],"decimal":",","delimiter":";","header":true,"encoding":"cp1252",'
        '"sheet":null,"index_base":null}'
    )
    layout = Layout.model_validate_json(stored)
    batch = read("0;Monday;b;1,234;2;3\n1;Monday;a;-1;2;3", layout)
    assert (numbers(batch), batch.rows.weights.tolist(), batch.dropped) == ([[1, 1.234, 3]], [2], 1)
    assert Layout.model_validate_json(layout.model_dump_json()) == layout


@pytest.mark.parametrize(
    "fault",
    [
        {"features": []},
        {"features": ["a", "a"]},
        {"features": [""]},
        {"targets": ["a"]},
        {"weight": "y"},
        {"ignored": ["b"]},
        {"levels": {"a": ["x"]}},
        {"levels": {"c": []}},
        {"features": ["c=x", "b", "c=z"], "levels": {"c": ["x", "z"]}},
        {"order": ["a", "y"]},
        {"delimiter": '"'},
        {"encoding": "zlib"},
        {"encoding": "punycode"},
        {"index_base": 2},
        {"surprise": 1},
    ],
    ids=str,
)
def test_an_unsound_layout_is_refused(fault):
    with pytest.raises(ValidationError):
        Layout.model_validate({"features": ["a", "b"], "targets": ["y"], "named": True} | fault)
