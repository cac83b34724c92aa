"""What a sheet says beside its values: formulas, totals and merged cells."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sketchcore.errors import LimitError
from tests.features.open_models import OpenModel, as_dicts, features
from tests.io.reading import case, dense, inputs, numbers, read, refusal, saved, xlsx


def merged(rows, *areas):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in areas:
        book.active.merge_cells(area)
    return saved(book.save)


def edited(data, part, old, new):
    source = zipfile.ZipFile(io.BytesIO(data))
    assert old in source.read(part)

    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            for name in source.namelist():
                content = source.read(name)
                archive.writestr(name, content.replace(old, new) if name == part else content)

    return saved(write)


SHEET = "xl/worksheets/sheet1.xml"


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_the_placeholders_of_xlsxwriter_are_refused_but_not_needed_to_predict(schema):
    data = case("uncalculated_formulas.xlsx")
    said = refusal(data, target="y", schema=schema)
    assert "Row 2 of sheet 'Sheet1' has a formula in column 'y'" in said
    assert "Open the workbook in Excel and save it" in said
    assert inputs(data, read("a,b,y\n1,2,3", target="y", schema=schema).layout).kept.sum() == 6


def test_results_that_the_writer_supplied_are_read():
    data = edited(
        case("uncalculated_formulas.xlsx"), SHEET, b"<v>0</v></c></row>", b"<v>7</v></c></row>"
    )
    assert read(data, target="y").rows.y.ravel().tolist() == [7] * 6


def test_placeholders_that_another_program_has_saved_again_get_a_warning():
    data = edited(case("uncalculated_formulas.xlsx"), "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    assert "All formulas in column 'y' give 0" in read(data, target="y").warnings[0]


def test_the_empty_formulas_of_openpyxl_are_refused_where_they_are_used():
    data = xlsx(S=[[], [None, "a", "y", "b"], [None, 1, 2, 3], [None, 4, 5, "=B4*2"]])
    assert "Row 4 of sheet 'S' has a formula in column 'b'" in refusal(data, target="y")
    assert numbers(read(data, target="y", ignore="b")) == [[1, 2], [4, 5]]
    below_all_values = xlsx(S=[["a", "y"], [1, 2], ["=A2+1", "=B2+1"]])
    assert "Row 3" in refusal(below_all_values, target="y", schema="open")
    assert "header has a formula" in refusal(xlsx(S=[["=1+1", "y"], [1, 2]]), target="y")


def test_an_empty_formula_in_ods_is_refused():
    result = (
        b'office:value-type="float" office:value="9" calcext:value-type="float"><text:p>9</text:p>'
    )
    assert "Row 3" in refusal(edited(case("sums.ods"), "content.xml", result, b">"), target="y")


def test_a_formula_far_from_the_table_is_too_large():
    book = openpyxl.Workbook()
    book.active.append(["a", "y"])
    book.active["XFD1048576"] = "=1"
    assert "stray cell" in refusal(saved(book.save), kind=LimitError, target="y")


@pytest.mark.parametrize(("kind", "schema"), [("xlsx", "fixed"), ("xlsx", "open"), ("ods", "open")])
def test_the_totals_of_a_table_are_no_row(kind, schema):
    batch = read(case(f"totals_row.{kind}"), target="y", schema=schema)
    assert batch.rows.y.ravel().tolist() == [-1, 4, 1, 6, 3, 14]
    assert (batch.dropped, batch.warnings) == (0, ["Left out as totals: row 8."])


def test_declared_totals_need_no_formula():
    data = edited(case("totals_row.xlsx"), SHEET, b"SUBTOTAL(109,", b"MAX(")
    assert len(read(data, target="y").rows) == 6


@pytest.mark.parametrize("kind", ["xlsx", "ods"])
def test_a_row_of_sums_is_left_out_and_an_error_is_missing(kind):
    batch = read(case(f"sums.{kind}"), target="y")  # b is 1 / (a - 3)
    assert (numbers(batch), batch.dropped) == ([[2, -1, 6], [4, 1, 12], [5, 0.5, 15]], 1)


def test_subtotals_are_left_out_but_not_a_row_with_one_estimated_cell():
    north = [["n", 1, 2], ["n", 3, 4], ["n in all", "=SUM(B2:B3)", "=AVERAGE(C2:C3)"]]
    rows = [["shop", "a", "y"], *north, ["s", 5, 6], ["s", "=AVERAGE(B2:B5)", 7]]
    data = edited(xlsx(S=rows), SHEET, b"B5)</f><v />", b"B5)</f><v>3</v>")
    batch = read(data, target="y")
    assert (numbers(batch), batch.dropped) == ([[1, 2], [3, 4], [5, 6], [3, 7]], 0)


@pytest.mark.parametrize("kind", ["xlsx", "xls", "xlsb", "ods"])
def test_a_merged_cell_counts_in_each_of_its_rows(kind):
    model = OpenModel(alpha=1e-9, target="y").send(case(f"merged_cells.{kind}"))
    assert model.predict({"shop": "south", "a": 2}) == pytest.approx([106])
    assert not model.warnings


def test_merged_cells_for_a_fixed_model_and_for_an_old_one():
    data = case("merged_cells.xlsx")
    layout = read(data, target="y", categorical="shop").layout
    assert dense(inputs(data, layout).X) == [[s == 0, s, a] for s in (0, 1) for a in (1, 2, 3, 4)]
    old = read("shop,a,y\nnorth,1,2", target="y", schema="open").layout.changed(rules_version=2)
    assert "Merged cells now count in each of their rows" in read(data, old).warnings[0]


def test_a_number_spans_columns_but_titles_and_labels_do_not():
    rows = [["Sales"], [None, "a", "b", "y"], [0, 1, None, 2], [1, 3, 4, 5], [2, 6, 7, 8]]
    data = merged([*rows, ["Total", None, None, 15]], "A1:C1", "B3:C3", "A6:C6")
    assert numbers(read(data, target="y")) == [[1, 1, 2], [3, 4, 5], [6, 7, 8]]


def test_merged_cells_that_overlap_are_refused():
    area = b'<mergeCell ref="A2:A5"/>'
    data = edited(case("merged_cells.xlsx"), SHEET, area, b'<mergeCell ref="A1:XFD1048576"/>' * 99)
    assert "overlap" in refusal(data, target="y")


def test_the_levels_of_a_header_as_pandas_writes_them():
    paths = [(g, y, q) for g in ("sales", "cost") for y in (2023, 2024) for q in ("q1", "q2")]
    columns = pd.MultiIndex.from_tuples([*paths, ("y", "", "")])
    frame = pd.DataFrame(np.arange(18).reshape(2, 9), pd.Index(["n", "s"], name="shop"), columns)
    row = features(saved(lambda file: frame.to_excel(file, engine="openpyxl")))[1]
    assert row == {"shop=s": 1} | {".".join(map(str, p)): 9 + at for at, p in enumerate(paths)}


def test_a_column_under_a_group_keeps_its_own_name_if_that_is_unique():
    rows = [["id", "size", None, "y"], [None, "width", "height"], [1, 2, 3, 4], [5, 6, 7, 8]]
    data = merged(rows, "A1:A2", "B1:C1", "D1:D2")
    batch = read(data, target="y")
    assert batch.layout.features == ("id", "width", "height")
    assert (numbers(batch), batch.warnings) == (rows[2:], [])
    for name in ("size.width", "size"):  # a model's own name for it comes first
        layout = read({name: 1, "y": 1}, target="y", schema="open").layout
        assert as_dicts(read(data, layout).rows.X)[0] == {"id": 1, name: 2, "height": 3}


def test_the_first_row_of_data_is_no_level_of_the_header():
    rows = [["name", None, "a", "y"], ["Ada", "King", 1, 2], ["Bo", "Ek", 3, 4], ["Cy", "Li", 5, 6]]
    assert numbers(read(merged(rows, "A1:B1"), target="y")) == [[1, 2], [3, 4], [5, 6]]
