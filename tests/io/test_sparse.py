"""svmlight, CSR and Matrix Market, and the forms that bring X and y apart."""

import numpy as np
import pytest

from sketchcore.io import Payload
from tests.io.reading import dense, form, inputs, numbers, read, refusal, saved
from tests.io.sparse_files import CSR, FORMS, ROWS, X, Y

BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize("name", FORMS)
def test_sparse_forms_agree_and_stay_sparse(name):
    batch = read(FORMS[name])
    assert (numbers(batch), batch.rows.X.format) == (ROWS, "csr")
    assert dense(inputs(FORMS[name], batch.layout).X) == dense(X)


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ({"indices": [0, 3, 1]}, "indices[1] is 3"),
        ({"indices": [0, -1, 1]}, "indices[1] is -1"),
        ({"indices": [0, 1.5, 1]}, "indices[1] is 1.5"),
        ({"indices": [0, 1]}, "differ in length"),
        ({"indptr": [0, 2, 1, 3]}, "indptr"),
        ({"indptr": [0, 2, 3]}, "indptr"),
        ({"shape": [3]}, "shape"),
        ({"format": "dia"}, "CSR"),
        ({"data": [1, 1e300, 1]}, "X[0][2]"),
    ],
)
def test_unsound_csr_is_refused(fault, said):
    assert said in refusal({"X": CSR | fault, "y": Y})


def test_svmlight_keeps_the_first_batchs_base_and_width():
    for first, row in ("1 0:1 2:1", [0, 7, 0, 5]), ("1 1:1 3:1", [7, 0, 0, 5]):
        layout = read(first).layout
        assert numbers(read("5 1:7", layout)) == [row]
        assert dense(inputs("1:7", layout).X) == [row[:3]]
        assert "Row 2 (line 2) has index 4" in refusal("5 1:7\n5 4:1", layout)
    assert "has index 0" in refusal("5 0:7", layout)
    assert numbers(read("5 1:7", n_features=3, index_base=0)) == [[0, 7, 0, 5]]
    assert numbers(read("# Column indices are zero-based\n5 1:7")) == [[0, 7, 5]]


def test_svmlight_after_arrays_must_show_its_base():
    layout = read({"X": CSR, "y": Y}).layout
    assert "index_base" in refusal("5 1:7", layout)
    assert numbers(read("5 3:7", layout)) == [[0, 0, 7, 5]]


@pytest.mark.parametrize(
    "row",
    ["1 2:x", "1 2:1,5", "1,2 2:1", "2:1", "1 -2:1", "1 2:nan", "1 2:1e999", "1 2:1 2:1", "1 2"],
)
def test_a_bad_svmlight_row_is_named(row):
    assert "Row 2 (line 3)" in refusal(f"1 1:1\n\n{row}\n")


def test_times_of_day_are_not_svmlight():
    assert numbers(read("1 10:30 5\n2 11:45 6\n", target="2")) == [[1, 5], [2, 6]]


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("coordinate pattern symmetric\n% c\n\n2 2 1\n2 1", [[0, 1], [1, 0]]),
        ("coordinate integer skew-symmetric\r\n2 2 1\r\n2 1 +3\r\n", [[0, -3], [3, 0]]),
        ("array real general\n2 2\n1\n2e+1\n.5\n4.", [[1, 0.5], [20, 4]]),
        ("array real symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
    ],
)
def test_kinds_of_matrix_market(text, matrix):
    assert dense(read(form(X=f"%%MatrixMarket matrix {text}", y="1\n2")).rows.X) == matrix


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (BANNER + "2 2 1\n1 1 1,5\n", "Line 3 is '1 1 1,5'"),
        (BANNER + "2 2 1\n1 1 1\n2 2 1\n", "Line 4"),
        (BANNER + "2 2 2\n1 1 1\n", "2 entries"),
        ("%%MatrixMarket matrix array real symmetric\n2 2\n1\n2\n", "3 entries"),
        (BANNER + "% c\n2 2 1\n3 1 1\n", "Line 4"),
        (BANNER + "2 2 1\n0 1 1\n", "Line 3"),
        (BANNER.replace("real", "complex") + "2 2 1\n1 1 1 1\n", "header"),
    ],
)
def test_bad_matrix_market_is_refused(text, said):
    assert said in refusal(form(X=text, y="1\n2"))


def test_a_matrix_alone_asks_for_y():
    assert "second file named y" in refusal(BANNER + "1 1 1\n1 1 1\n")


def test_a_form_with_one_file_is_that_file():
    assert numbers(read(form(file="a;y\n1,5;2".encode("utf-16")), target="y")) == [[1.5, 2]]


def test_tables_sent_apart_keep_their_names_and_rows():
    X_text, y_text = ",a,b\n0,1,2\n1,3,4\n2,5,6\n", ",price\n0,7\n1,\n2,9\n"
    first = read(form(X=X_text, y=y_text, weights="1\n2\n3"))
    assert (first.layout.features, first.layout.targets) == (("a", "b"), ("price",))
    assert (numbers(first), first.rows.weights.tolist()) == ([[1, 2, 7], [5, 6, 9]], [1, 3])
    assert numbers(read(form(X="b,a\n2,1", y="3"), first.layout)) == [[1, 2, 3]]
    assert numbers(read(form(X="1,2", y="3"), first.layout)) == [[1, 2, 3]]
    assert numbers(read("price,a,b\n3,1,2", first.layout)) == [[1, 2, 3]]


def test_named_targets_beside_arrays_are_matched_by_name():
    matrix = saved(np.save, [[1.0]])
    layout = read(form(X=matrix, y="p,q\n2,3")).layout
    assert layout.targets == ("p", "q")
    assert numbers(read(form(X=matrix, y="q,p\n3,2"), layout)) == [[1, 2, 3]]
    assert "'r'" in refusal(form(X=matrix, y="q,r\n3,2"), layout)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (form(X="a\n1\n2", y="1"), "X has 2 rows but y has 1"),
        (form(file="a,y\n1,2", target="y"), "query string"),
        (form(file=""), "is empty"),
        (form(X="1 1:2", y="1"), "targets of its own"),
        (form(X="a\n1", y='{"y": '), "In part y"),
        (Payload(form(file="a,y\n1,2").data, "multipart/form-data"), "boundary"),
        (Payload((whole := form(file="a,y\n1,2")).data[:-40], whole.content_type), "cut short"),
    ],
    ids=range(7),
)
def test_a_bad_form_is_refused(body, said):
    assert said in refusal(body)
