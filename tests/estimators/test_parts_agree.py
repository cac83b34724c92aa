"""Partitions and models that are read apart agree on their cells, or say that they do not."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sketchcore import MismatchError, TableRidge
from sketchcore.dask import fit
from tests.support.pipeline_oracle import PipelineOracle

COMMA, POINT, EITHER, WHOLE = ["1,5", "2,25"], ["1.5", "2.25"], ["1.234", "2.500"], ["3", "4"]
DAY_FIRST, MONTH_FIRST = ["13/01/2026", "01/02/2026"], ["01/13/2026", "01/02/2026"]


def fit_partitions(columns, **parameters):
    """Each column is a list of partitions of two cells."""
    frame = pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})
    frame["y"] = np.arange(len(frame)) ** 2.0
    partitioned = dd.from_pandas(frame, npartitions=len(frame) // 2)
    return fit(partitioned, "y", estimator=TableRidge(1, **parameters), scheduler="sync"), frame


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [EITHER, COMMA]}, "0 reads column 'a' with a decimal point, but partition 1"),
        ({"a": [COMMA, *[WHOLE] * 9, EITHER]}, "comma, but partition 10 reads 'a'"),
        ({"a": [["1,234", "1,5"], ["1,234", "1,234.5"]]}, "Convert the text to numbers"),
        ({"a": [EITHER, WHOLE], "b": [WHOLE, COMMA]}, "'a' with a decimal point.*'b'.*comma"),
        ({"a": [EITHER, COMMA], "b": [POINT, POINT]}, "'a' with a decimal point"),
        ({"a": [["1.234", "none"], COMMA]}, "'a' with a decimal point"),
        ({"km": [["1.234 km", "3 km"], ["1,5 km", "2 km"]]}, "'km' with a decimal point"),
        ({"km": [WHOLE, ["1 km", "3 km"], ["1 mi", "2 mi"]]}, "'km' holds.*km.*mi"),
        ({"a": [DAY_FIRST, MONTH_FIRST]}, "'a' with the day first.*month first.*date_format"),
        ({"a": [["01.02.2026"] * 2, ["01.13.2026"] * 2]}, "'a' with the day first.*month first"),
        (
            {"a": [DAY_FIRST, ["", ""]], "b": [["01/02/2026", ""], MONTH_FIRST]},
            "'b' with the day first",
        ),
    ],
)
def test_partitions_that_disagree_are_refused(columns, message):
    with pytest.raises(MismatchError, match=message):
        fit_partitions(columns, numeric=["km"])


def test_partitions_that_agree_give_the_fit_of_the_numbers_and_read_later_rows_alike():
    columns = {"a": [WHOLE, COMMA, ["1.234", "0,5"]], "at": [["", ""], DAY_FIRST, DAY_FIRST]}
    model, frame = fit_partitions(columns)
    days = [None, None, *["2026-01-13", "2026-02-01"] * 2]
    rows = pd.DataFrame({"a": [3, 4, 1.5, 2.25, 1234, 0.5], "at": days})
    expected = PipelineOracle(1).fit(rows, frame.y).predict(rows)
    assert_allclose(model.predict(rows), expected)
    assert_allclose(model.predict([{"a": "2,250", "at": "01/02/2026"}]), expected[3])
    assert not [warning for warning in model.warnings_ if "merged" in warning]


def test_columns_may_differ_in_their_marks_as_in_a_whole_table():
    model, frame = fit_partitions({"a": [COMMA] * 2, "b": [POINT] * 2, "c": [EITHER] * 2})
    assert_allclose(model.coef_, TableRidge(1).fit(frame.drop(columns="y"), frame.y).coef_)


def model_of(cells, **parameters):
    return TableRidge(1, **parameters).fit({"a": cells}, [1, 2])


@pytest.mark.parametrize(
    ("ours", "theirs", "parameters", "word"),
    [
        (EITHER, COMMA, {}, "decimal comma"),
        (COMMA, EITHER, {}, "decimal comma"),
        (DAY_FIRST, MONTH_FIRST, {}, "'a' has the day or the month first"),
        (["2026-01"] * 2, ["2026-02"] * 2, {"date_format": "%Y-%m"}, "date_format='%Y-%m'"),
        (WHOLE, ["1", "-999"], {"na_values": ["-999"]}, "na_values=['-999']"),
        (COMMA, COMMA, {}, None),
        (POINT, EITHER, {}, None),
        (DAY_FIRST, ["2026-01-01"] * 2, {}, None),
    ],
)
def test_a_merge_warns_of_other_readings(service, name, ours, theirs, parameters, word):
    first, second = model_of(ours), model_of(theirs, **parameters)
    for model in (first, second):
        answer = service.http.post(f"/v1/models/{name}/merge", content=model.to_bytes())
    warnings = answer.raise_for_status().json()["warnings"]
    assert [word in warning for warning in warnings] == ([True] if word else [])
    assert [warning for warning in first.merge(second).warnings_ if "merged" in warning] == warnings


def test_a_merge_of_fixed_models_warns_of_another_mark(service, name):
    for part, cell in enumerate(("1.234", "1,5")):
        url, rows = f"/v1/models/{name}-{part}", f"a\ty\n{cell}\t1\n2\t2\n"
        service.http.post(f"{url}/rows?schema=fixed&target=y", content=rows).raise_for_status()
        state = service.http.get(f"{url}/state").content
        answer = service.http.post(f"/v1/models/{name}/merge", content=state).raise_for_status()
        assert ["decimal comma" in warning for warning in answer.json()["warnings"]] == [
            True
        ] * part


def test_a_merged_model_takes_on_the_readings_that_it_lacked(service, name):
    first = TableRidge(1).fit([{"a": 1}, {"a": 2}], [1, 2])
    second = TableRidge(1).fit({"a": COMMA, "at": DAY_FIRST}, [3, 9])
    url, asked = f"/v1/models/{name}", [{"a": "1,234", "at": "01/02/2026"}]
    for model in (first, second):
        service.http.post(f"{url}/merge", content=model.to_bytes()).raise_for_status()
    expected = first.merge(second).predict([{"a": 1.234, "at": "2026-02-01"}])
    assert_allclose(first.predict(asked), expected)
    answer = service.http.post(f"{url}/predict", json=asked, params={"alpha": 1})
    assert_allclose(answer.raise_for_status().json()["predictions"], expected)


def test_a_stated_date_order_outlasts_a_merge():
    model = model_of(MONTH_FIRST, date_format="mdy").merge(model_of(DAY_FIRST))
    assert model.predict([{"a": "01/02/2026"}]) == model.predict([{"a": "2026-01-02"}])
    assert any("day or the month first" in warning for warning in model.warnings_)


def test_a_dotted_date_with_the_month_first_gets_a_warning():
    model, _ = fit_partitions({"at": [["13.02.2026"] * 2, ["01.13.2026"] * 2]})
    assert any("has the month first" in warning for warning in model.warnings_)
