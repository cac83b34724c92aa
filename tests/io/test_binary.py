"""npz, Arrow, Parquet and workbooks."""

import datetime
import zipfile

import numpy as np
import pytest

from sketchcore.errors import FormatError
from sketchcore.io import Payload
from tests.io.arrow_files import TABLES
from tests.io.reading import dense, inputs, npz, numbers, read, refusal, saved, xlsx

X = np.array([[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("array", [X, X.astype(">f8"), np.asfortranarray(X, "f2"), X.astype("u1")])
def test_npz_of_any_real_type_and_order(save, array):
    batch = read(saved(save, X=array, y=[True, False], weights=[1, 2]))
    assert numbers(batch) == [[1, 2, 3, 1], [4, 5, 6, 0]]
    assert batch.rows.weights.tolist() == [1, 2]
    assert batch.rows.X.flags.aligned
    assert dense(inputs(saved(np.save, array), batch.layout).X) == X.tolist()


@pytest.mark.parametrize(
    ("arrays", "said"),
    [
        ({"X": X.astype(object), "y": [1, 2]}, "never unpickled"),
        ({"X": X.astype(complex), "y": [1, 2]}, "real numbers"),
        ({"X": X.astype(str), "y": [1, 2]}, "real numbers"),
        ({"X": np.zeros(2, [("a", "f8")]), "y": [1, 2]}, "named fields"),
        ({"X": X, "y": [1, np.nan]}, "y[1]"),
        ({"X": X, "y": 1}, "y has shape ()"),
        ({"X": X, "y": [1, 2], "sample_weight": [1, 2]}, "'sample_weight'"),
        ({"arr_0": X, "arr_1": [1, 2]}, "no X"),
    ],
)
def test_bad_npz_is_refused(arrays, said):
    assert said in refusal(npz(**arrays))


def test_a_changed_byte_in_npz_is_noticed():
    data = npz(X=[[1.5]], y=[2.0])
    assert "checksum" in refusal(data.replace(np.float64(1.5).tobytes(), bytes(8)))


def test_a_float32_marker_is_matched():
    data = npz(X=np.float32([[1], [-999.9]]), y=[1, 2])
    assert read(data, na_values="-999.9").dropped == 1


def test_another_zip_file_is_another_format():
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr("rows.csv", "a,y\n1,2\n")

    assert "'rows.csv'" in refusal(saved(write), kind=FormatError)


@pytest.mark.parametrize("form", TABLES)
def test_typed_tables(form):
    batch = read(TABLES[form], target="y", categorical="kind")
    assert batch.layout.features == ("a", "n", "ok", "price", "kind=u", "kind=v", "quoted")
    assert numbers(batch) == [[1.5, 1, 1, 0.3, 1, 0, 1.5, 7], [3.5, 3, 0, 12.1, 0, 1, 3, 9]]
    assert (batch.dropped, len(batch.warnings)) == (1, 2)
    assert "'note', 'when', 'tags', 'point'" in batch.warnings[0]
    assert inputs(TABLES[form], batch.layout).kept.tolist() == [True, False, True]


@pytest.mark.parametrize("data", [*TABLES.values(), npz(X=X), xlsx(a=[[1]])], ids=range(10))
def test_a_file_that_is_cut_short_is_refused(data):
    assert "cut short" in refusal(data[:-30], target="y")


@pytest.mark.parametrize("label", ["application/x-npz", "application/vnd.apache.parquet"])
def test_a_wrong_start_under_a_known_label_is_a_broken_file(label):
    assert "does not begin like" in refusal(Payload(b"nonsense", label))


def test_a_workbook_as_people_keep_it():
    day = datetime.date(2024, 1, 31)
    data = xlsx(
        Empty=[],
        Notes=[["Read me"], ["Version", 2]],
        Data=[
            [],
            [None, "Sales in 2024"],
            [None, "Day", " size", None, 2023, "Price"],
            [None, day, 1.5, None, True, "1,234.5"],
            [],
            [None, day, "#DIV/0!", None, True, 1],
            [None, day, "2.5", None, False, 4],
            [None, "Total", 4, None, None, 1239.5],
            [],
            [None, None, "Source: our books"],
        ],
    )
    batch = read(data, target="price")
    assert (batch.layout.features, batch.layout.sheet) == (("size", "2023"), "Data")
    assert (numbers(batch), batch.dropped) == ([[1.5, 1, 1234.5], [2.5, 0, 4]], 1)


def test_the_choice_of_sheet_is_reported_and_remembered():
    data = xlsx(Old=[["a", "y"], [1, 2]], New=[["a", "y"], [3, 4]])
    assert "Only sheet 'Old' was read, not 'New'" in read(data, target="y").warnings[0]
    first = read(data, target="y", sheet="new")
    assert numbers(first) == numbers(read(data, first.layout)) == [[3, 4]]
    assert "has 'Old', 'New'" in refusal(data, target="y", sheet="Newer")


def test_a_bad_cell_is_named_by_its_row_in_the_sheet():
    data = xlsx(S=[[], ["a", "y"], [1, 2], [datetime.date(2024, 1, 2), 2]])
    assert "Row 4 of sheet 'S', column 'a': '2024-01-02'" in refusal(data, target="y")


def test_a_damaged_workbook_is_refused():
    assert "cannot be read" in refusal(b"\xd0\xcf\x11\xe0" + bytes(600), target="y")
