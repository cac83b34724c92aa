"""Cells that look like something else get a message that names the setting for them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sketchcore import StreamingRidge, TableRidge
from sketchcore.errors import InputError, LimitError
from tests.features.open_models import arrow_stream, parquet, to_csv
from tests.io.reading import read, refusal

RNG = np.random.default_rng(0)
LOOKALIKES = [
    ("numeric", [f"{1000 + 7 * i} CC" for i in range(30)]),
    ("numeric", ["10,000+", "500+", "0", "1,000,000+"] * 8),
    ("numeric", [f"{i}h {2 * i}m" for i in range(1, 24)]),
    ("numeric", [f"{i} days 05:00:00" for i in range(30)]),
    ("numeric", [f"PT{i}H" for i in range(30)]),
    ("numeric", [*(f"{i}M" for i in range(30)), "201k", "Varies with device"]),
    ("numeric", [f"USD {i}" for i in range(30)]),
    ("numeric", ["1248 CC"]),
    ("numeric", ["PT5H"]),
    ("vectors", ["(0.5, 2)", "(1.5, 3)"]),
    ("vectors", RNG.normal(size=(4, 384)).tolist()),
    ("vectors", RNG.normal(size=(1, 3)).tolist()),
    ("vectors", [str(x) for x in RNG.normal(size=(30, 8))]),
    ("date_format=%Y-%m", [f"2020-{i:02}" for i in range(1, 13)] * 3),
    ("EST", [f"2026-03-{i:02} 08:00:00 EST" for i in range(1, 29)]),
]
LEVELS = [
    ["2wd", "4wd"],
    ["1st", "2nd", "3rd", "4th", "5th", "6th"],
    [f"store {i}" for i in range(9)],
    [f"v{i}" for i in range(9)],
    [f"A-{i}" for i in range(9)],
    [f"{i}{seat}" for i in range(1, 5) for seat in "cefgjlnp"],
    ["(-0.039, 9.75]", "(9.75, 19.5]"],
    ["[0,10)", "[10,20)"],
    ["18-24", "25-34", "65+"],
    [[1, 2], [2, 3], [3]],
    [[1], [2], [3]],
]


def rows(cells):
    y = np.random.default_rng(1).normal(size=len(cells)).tolist()
    return [{"a": at % 3, "c": cell, "y": y[at]} for at, cell in enumerate(cells)]


def about_c(warnings):
    return [text for text in warnings if "Column 'c'" in text]


@pytest.mark.parametrize(("remedy", "cells"), LOOKALIKES)
def test_the_warning_names_the_remedy(remedy, cells):
    events = rows(cells)
    few = events[: 3 if remedy == "vectors" else None]  # as each number would be a level
    found = [TableRidge(1, ignore="y").fit(few, range(len(few))).warnings_]
    for body in events, to_csv(events), parquet(pa.Table.from_pylist(events)):
        found.append(read(body, target="y", schema="open").warnings)
        if len(events) > 1 and "0" not in cells:
            found.append(read(body, target="y").warnings)
    for warnings in found:
        assert remedy in about_c(warnings)[0]
        assert "is an id" not in " ".join(warnings)


@pytest.mark.parametrize("cells", LEVELS)
def test_ordinary_levels_get_none(cells):
    assert read(rows(cells * 4), target="y", schema="open").warnings == []


def test_categorical_says_that_they_are_levels():
    assert read(rows(["1 km", "2 km"]), target="y", schema="open", categorical="c").warnings == []


def test_refusals_name_the_remedy_too():
    fixed = read(rows([1, 2]), target="y").layout
    assert "in numeric" in refusal(rows(["9 km"]), fixed)
    assert "in vectors" in refusal(rows([[0.5, 2]]), fixed)
    long = to_csv(rows(RNG.normal(size=(1, 1536)).tolist()))
    assert "in vectors" in refusal(long, kind=LimitError, target="y", schema="open")


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_a_target_of_words_names_what_would_read_it(schema):
    def message(*targets):
        return refusal([{"a": 1, "y": y} for y in targets], target="y", schema=schema)

    for text in message("yes", "no"), message("yes"), message("cat", None, "dog"):
        assert "task=classification" in text
        assert "1 and 0" in text
    assert "in numeric" in message("5 kg", "7 kg")
    assert "na_values" in message(1, 2, "oops")


@pytest.mark.parametrize("estimator", [TableRidge, StreamingRidge])
def test_so_does_the_library(estimator):
    with pytest.raises(InputError, match="task=classification"):
        estimator().fit([[1], [2]], pd.Series(["yes", "no"]))


def test_a_category_of_whole_numbers_is_one_slope_with_a_warning():
    frame = pd.DataFrame({"c": pd.Categorical([1, 2, 5, 2]), "y": [1.0, 4.0, 2.0, 3.0]})
    model = TableRidge(1).fit(frame[["c"]], frame.y)
    assert model.feature_names_out_.tolist() == ["c"]
    assert "categorical" in about_c(model.warnings_)[0]
    body = arrow_stream(pa.Table.from_pandas(frame))
    for schema in "fixed", "open":
        batch = read(body, target="y", schema=schema)
        assert batch.rows.X.shape == (4, 1)
        assert "categorical" in about_c(batch.warnings)[0]
        assert read(body, target="y", schema=schema, categorical="c").warnings == []


@pytest.mark.parametrize("time", [{}, {"t": "2026-03-01T08:00"}])
@pytest.mark.parametrize("cells", [{}, {"a": None}, {"a": "N/A", "id": 7}, {"b": {}}])
def test_a_row_without_features_is_learned_with_a_warning(time, cells):
    options = {"target": "y", "schema": "open", "ignore": "id", "time": next(iter(time), None)}
    full, empty = {"a": 1, "y": 2} | time, {"y": 500} | time | cells
    layout = read(full, **options).layout
    for events in [empty], [full] * 99 + [empty]:
        batch = read(events, layout)
        assert len(batch.rows) == len(events)
        assert f"without a value for any feature, such as row {len(events)}" in batch.warnings[0]
    assert read(full, layout).warnings == []
    for first in [empty], [full, empty]:
        assert read(empty, read(first, **options).layout).warnings == []


@pytest.mark.parametrize("empty", [[{}], [{"a": "N/A", "id": 7}], pd.DataFrame({"a": [np.nan]})])
def test_the_library_warns_of_a_row_without_features_too(empty):
    def warnings(first):
        model = TableRidge(1, ignore="id").fit(first, [1, 2]).partial_fit([{"a": 3}], [3])
        assert model.warnings_ == []
        assert model.partial_fit(empty, [500]).partial_fit(empty, [500]).n_rows_ == 5
        return model.warnings_

    (warning,) = warnings([{"a": 1}, {"a": 2}])
    assert "without a value for any feature" in warning
    assert warnings([{"a": 1}, {}]) == []
