"""CSV as people save it."""

import numpy as np
import pytest

from sketchcore.errors import FormatError
from sketchcore.io import Payload
from tests.io.reading import dense, form, inputs, numbers, read, refusal
from tests.io.text_files import CLEAN, FORMS, GERMAN, ROWS

LAYOUT = read(CLEAN, target="price").layout


@pytest.mark.parametrize("layout", [None, LAYOUT], ids=["first", "later"])
@pytest.mark.parametrize("name", FORMS)
def test_a_saved_form_reads_as_the_clean_file(name, layout):
    batch = read(FORMS[name], layout, target="price")
    assert numbers(batch) == ROWS
    assert list(map(str.lower, batch.layout.features)) == ["size", "age"]
    assert (batch.dropped, batch.warnings) == (0, [])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Größe"), ("cp1251", "Площадь"), ("cp1250", "Rozloha škol č"), ("cp932", "面積")],
)
def test_a_code_page_is_found_from_an_expected_name_and_remembered(encoding, name):
    first = read(f"{name},{name}2\n1,2\n".encode(encoding), target=name)
    assert first.layout.features == (f"{name}2",)
    assert numbers(read(f"{name}2,{name}\n3,4\n".encode(encoding), first.layout)) == [[3, 4]]
    assert numbers(read(f"{name}2,{name}\n3,4\n", first.layout)) == [[3, 4]]


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "Fläche m²"), ("cp1251", "Общая площадь квартиры в метрах")]
)
def test_a_guessed_code_page_is_pointed_out(encoding, name):
    batch = read(f"{name},y\n1,2\n".encode(encoding), target="y")
    assert batch.layout.features == (name,)
    assert "set encoding" in batch.warnings[0]


def test_a_declared_or_given_code_page_is_used():
    text = "ύψος,y\n1,2\n".encode("iso8859-7")
    assert read(text, target="y", encoding="greek").layout.features == ("ύψος",)
    labelled = Payload(text, "text/csv; charset=ISO-8859-7")
    assert read(labelled, target="y").layout.features == ("ύψος",)
    assert "Line 1 is not valid utf-8" in refusal(text, target="y", encoding="utf-8")


def test_a_stray_byte_does_not_spoil_utf8():
    text = "größe,c,y\n1,é,2\n".encode() + "3,é,4\n".encode("cp1252")
    assert read(text, target="y", categorical="c").layout.features == ("größe", "c=é")


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("a,y\n1,2\n\n3\n", "Row 2 (line 4) has 1 cell, but the header has 2"),
        ("a,y\n1,2,3\n", "Row 1 (line 2) has 3 cells"),
        ("a,y\n1,234,5\n2,345,6\n", "has 3 cells"),
        ('a,y,note\n1,2,"open\n3,4,x\n', "Line 2 opens a quote"),
        ('a,y,note\n1,2, "open\n3,4,x\n5,6,"x"\n', "Line 2 opens a quote"),
        ('a,note,y\n1,"two\nlines",2\nx,z,4\n5,z,6\n', "Row 2 (line 4), column 'a': 'x'"),
        ('a y note\n1 2 "open\n3 4 x\n', "Line 2 opens a quote"),
        ("a,y\nfoo,bar\n1,2\n3,4\n", "Row 1 (line 2), column 'a': 'foo'"),
        ("a,y\n1,2\n0x1F,2\n", "'0x1F' is not a number"),
        ("a,y\n1,2\n1_000,2\n", "'1_000' is not a number"),
        ("a,y\n2.5,2\ntrue,2\n", "'true' is not a number"),
        ("a,y\n1,2\na,y\n3,4\n", "Row 2 (line 3)"),
        ("a,y\n1,\ninf,2\n", "Row 2 (line 3), column 'a' is inf"),
        ("a,y\n1,1e999\n", "column 'y' is inf"),
        ("a,y\n1e101,2\n", "overflow"),
        ("a;y\n1.5;2\n2,5;3\n", "'2,5' is not a number in a table with a decimal point"),
        ("a,a,y\n1,2,3\n", "Two columns are named 'a'"),
        ("a,y\n", "no rows"),
        ("a,y\n,\n", "no rows"),
        ("\n \n", "no rows"),
        ("note,y\nx,1\n", "no column of numbers"),
    ],
)
def test_a_broken_table_is_refused_with_its_place(text, said):
    assert said in refusal(text, target="y")


@pytest.mark.parametrize(
    "body",
    [
        np.random.default_rng(0).bytes(500),
        b"%PDF-1.7\n1 0 obj",
        b"<?xml version='1.0'?><rows/>",
        b"\x80\x04\x95" + bytes(20),
        Payload(CLEAN.encode(), "image/png"),
        Payload(CLEAN.encode(), "text/csv", "br"),
    ],
    ids=range(6),
)
def test_other_formats_are_refused_as_such(body):
    refusal(body, kind=FormatError, target="price")


@pytest.mark.parametrize(
    ("text", "by_point", "by_comma"),
    [
        ("a;y\n1,234;2\n", 1234, 1.234),
        ('a,y\n"1,234",2\n', 1234, 1.234),
        ("a;y\n1.234;2", 1.234, 1234),
    ],
)
def test_an_ambiguous_number_asks_for_the_decimal_mark(text, by_point, by_comma):
    message = refusal(text, target="y")
    assert "Row 1 (line 2), column 'a'" in message
    assert "decimal=comma" in message
    for mark, value in ("point", by_point), ("comma", by_comma):
        first = read(text, target="y", decimal=mark)
        assert numbers(first) == numbers(read(text, first.layout, decimal=mark)) == [[value, 2]]
        assert numbers(read(text, first.layout)) == [[value, 2]]


def test_one_cell_anywhere_settles_the_decimal_mark():
    text = "a;y\n" + "1,234;2\n" * 300
    assert numbers(read(text + "1;0,5\n", target="y"))[0] == [1.234, 2]
    assert numbers(read(text + "1;0.5\n", target="y"))[0] == [1234, 2]


@pytest.mark.parametrize(
    ("later", "size"),
    [
        ("size;age;price\n1,234;1;2", 1.234),
        ("size;age;price\n1.234;1;2", 1234),
        ("1,234;1;2", 1.234),
        ("size,age,price\n1.234,1,2", 1.234),
        ("size;age;price\n1.25;1;2", 1.25),
        ({"size": "1.234", "age": 1, "price": 2}, 1.234),
    ],
)
def test_a_short_batch_follows_the_first_unless_plainly_in_another_form(later, size):
    assert numbers(read(later, read(GERMAN, target="price").layout)) == [[size, 1, 2]]


def test_one_mistyped_cell_does_not_overturn_the_settled_mark():
    layout = read(GERMAN, target="price").layout
    assert "ambiguous" in refusal("size;age;price\n1,234;1.5;2", layout)


def test_a_table_without_a_header_goes_by_position():
    first = read('18.0  8  307.  "ford torino"\n15.0  ?  350.  "amc"\n9  4  97.  "vw"', target="0")
    assert (numbers(first), first.dropped) == ([[8, 307, 18], [4, 97, 9]], 1)
    assert (first.layout.features, first.layout.targets) == (("x1", "x2"), ("y",))
    for options in {}, {"target": "0"}, {"target": "first"}:
        assert numbers(read('1 2 3 "a b"', first.layout, **options)) == [[2, 3, 1]]
    assert numbers(read("mpg,cyl,cc,name\n1,2,3,a", first.layout)) == [[2, 3, 1]]
    assert "target names 'x2'" in refusal("1 2 3 a", first.layout, target="2")
    assert "Row 1 (line 1), column 'y'" in refusal("oops 2 3 a\n1 2 3 a", first.layout)
    for text in "2 3", "2 3 a", "1 2 3 a":
        assert dense(inputs(text, first.layout).X) == [[2, 3]]


def test_a_title_above_a_table_without_a_header_is_skipped_and_reported():
    batch = read("My data\n1 2 3\n4 5 6", target="0")
    assert (numbers(batch), batch.warnings) == (
        [[2, 3, 1], [5, 6, 4]],
        ["What is above line 2 was skipped."],
    )


@pytest.mark.parametrize(
    "notes", ["\nSource: a survey\n", ',,\n"Draft, do not cite",,\nSee above,,\n\n']
)
def test_notes_below_an_empty_row_are_skipped_and_reported(notes):
    batch = read(CLEAN + notes, target="price")
    assert (numbers(batch), batch.warnings) == (ROWS, ["The notes below line 5 were skipped."])
    assert "line 5" in refusal(CLEAN + "Cut sho", target="price")


def test_aligned_columns_may_have_spaces_in_their_names():
    batch = read("fixed acidity  pH   quality\n7.4            3.5  5\n", target="quality")
    assert (batch.layout.features, numbers(batch)) == (("fixed acidity", "pH"), [[7.4, 3.5, 5]])


def test_a_word_in_the_first_row_of_data_is_not_taken_for_a_header():
    assert "Row 1 (line 1), column 'x0'" in refusal("oops,2,3\n4,5,6\n7,8,9", target="-1")


def test_columns_names_a_table_without_a_header():
    layout = read("1,2,3\n", columns="p,a,b", target="p").layout
    assert (layout.features, numbers(read("4,5,6", layout))) == (("a", "b"), [[5, 6, 4]])
    assert "by position" in refusal("1,2,3\n", target="p")


def test_declared_names_fit_a_table_without_a_header_unless_the_target_is_a_position():
    batch = read("1,2,3\n", features="a,b", target="p")
    assert (numbers(batch), batch.layout.features) == ([[1, 2, 3]], ("a", "b"))
    assert "read as 'a', 'b', 'p'" in batch.warnings[0]
    assert "name them all in columns" in refusal("1,2,3\n", features="a,b", target="0")
    apart = read(form(X="1,2", y="3", weights="4"), features="a,b")
    assert (numbers(apart), apart.layout.features) == ([[1, 2, 3]], ("a", "b"))
    assert read(form(X="1,2", y="3", weights="4"), apart.layout).rows.weights.tolist() == [4]


def test_a_later_batch_may_lack_the_header():
    batch = read("1,2,3\n", read("a,y,b\n0,0,0", target="y").layout)
    assert numbers(batch) == [[1, 3, 2]]
    assert "no header" in batch.warnings[0]


def test_after_arrays_a_table_must_say_where_its_target_is():
    layout = read({"X": [[1, 2]], "y": [3]}).layout
    assert "by position" in refusal("1,2,3", layout)
    assert numbers(read("1,2,3", layout, target="0")) == [[2, 3, 1]]
    batch = read("p,a,b\n1,2,3", layout, target="p")
    assert (numbers(batch), len(batch.warnings)) == ([[2, 3, 1]], 1)


def test_names_may_be_numbers():
    layout = read("900,902,octane\n0.1,0.2,85\n", target="octane").layout
    assert dense(inputs("902,900\n2,1\n", layout).X) == [[1, 2]]
    assert read("2019,2020\n1,2\n", target="2020").layout.features == ("2019",)
    assert "header=true" in refusal("0,1,2\n5,6,7\n", target="2")
    assert numbers(read("0,1,2\n5,6,7\n", target="2", header=True)) == [[5, 6, 7]]
    assert len(read("0,1,2\n5,6,7\n", target="2", header=False).rows) == 2


def test_skip_rows_and_delimiter_settle_the_rest():
    text = "2 variables\n1 2\n\n5:6\n7:8\n"
    assert numbers(read(text, target="1", skip_rows=3, delimiter=":")) == [[5, 6], [7, 8]]


def test_predictions_stay_aligned_with_rows():
    result = inputs("age,size\n1,2\nNA,3\n,\n\n4,5\n", LAYOUT)
    assert (result.kept.tolist(), dense(result.X)) == ([True, False, False, True], [[2, 1], [5, 4]])
    assert inputs("size,age,price\n1,2,\n", LAYOUT).kept.tolist() == [True]
    assert inputs("size,age\n1,\n", LAYOUT).X is None


@pytest.mark.parametrize("gap", ["", '""', " ", "NA"])
def test_an_empty_line_of_a_single_column_is_a_missing_cell(gap):
    result = inputs(f"a\n1,5\n{gap}\n2,5\n\n", read("a;y\n1,5;2", target="y").layout)
    assert (result.kept.tolist(), dense(result.X)) == ([True, False, True], [[1.5], [2.5]])


def test_a_row_longer_than_a_parser_block_is_read():
    assert numbers(read(f"a,note,y\n1,{'x' * 2**22},2\n3,z,4", target="y")) == [[1, 2], [3, 4]]
