"""The setting `vectors`: a list of numbers gives a column for each."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression

from sketchcore import TableRidge
from sketchcore.errors import InputError, LimitError, MismatchError
from sketchcore.features import OpenLayout, encode_table, list_columns
from sketchcore.features.cells import LONGEST_VECTOR
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from tests.features.open_models import FORMATS, OpenModel, as_dicts, features, parquet, workbook
from tests.io.reading import inputs, payload, read, refusal

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 12)).round(6)
Y = X @ np.arange(12) + RNG.normal(size=90)
EVENTS = [{"c": x, "y": y} for x, y in zip(X.tolist(), Y.tolist(), strict=True)]
EXPECTED = LinearRegression().fit(X, Y)
OPTIONS = {"target": "y", "vectors": "c"}


def rows(*cells):
    return [{"c": cell, "y": 1} for cell in cells]


def slopes(names, coef):
    return [dict(zip(names, coef, strict=True))[f"c[{at}]"] for at in range(12)]


def typed(kind):
    return lambda events: parquet(
        pa.Table.from_pylist(events, pa.schema({"c": kind, "y": pa.float64()}))
    )


def printed(show):
    return lambda events: pd.DataFrame([e | {"c": show(e["c"])} for e in events]).to_csv()


SAVED = FORMATS | {
    "workbook": workbook,
    "list": typed(pa.list_(pa.float64())),
    "large list": typed(pa.large_list(pa.float64())),
    "fixed list": typed(pa.list_(pa.float32(), 12)),
    "numpy": printed(np.array),
    "numpy's scalars": printed(lambda x: list(np.array(x))),
    "tuple": printed(tuple),
    "postgres": printed(lambda x: "{" + ",".join(map(str, x)) + "}"),
    "strings": printed(lambda x: list(map(str, x))),
    "columns": lambda events: {key: [e[key] for e in events] for key in "cy"},
    "spread": lambda events: [
        {f"c[{at}]": x for at, x in enumerate(e["c"])} | {"y": e["y"]} for e in events
    ],
}


@pytest.mark.parametrize("form", SAVED)
def test_every_format_and_batching_gives_scikit_learns_fit(form):
    save, model = SAVED[form], OpenModel(alpha=0, **OPTIONS)
    fit = model.send(save(EVENTS[:70]), *EVENTS[70:75], save(EVENTS[75:])).fit()
    assert slopes(fit.features, fit.coef[0]) == pytest.approx(EXPECTED.coef_, abs=1e-5)
    assert model.predict(save(EVENTS[:3])) == pytest.approx(EXPECTED.predict(X[:3]), abs=1e-4)
    assert model.predict({"c": X[0].tolist()}) == pytest.approx(EXPECTED.predict(X[:1]), abs=1e-4)
    assert model.warnings == []


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"c": list(X)}),
        pd.DataFrame({"c": X.tolist()}),
        pl.DataFrame({"c": X}),
        pl.DataFrame({"c": X.tolist()}),
        pa.table({"c": [[0.0], *X.tolist()]})[1:],
        {"c": X},
        [{"c": x} for x in X],
    ],
)
def test_frames_and_dicts_give_it_too(table):
    model = TableRidge(0, vectors="c").fit(table, Y)
    assert slopes(model.feature_names_out_, model.coef_) == pytest.approx(EXPECTED.coef_)
    assert model.predict([{"c": X[0]}]) == pytest.approx(EXPECTED.predict(X[:1]))


@pytest.mark.parametrize("save", [json.dumps, FORMATS["csv"], typed(pa.list_(pa.float64()))])
def test_a_gap_is_that_of_the_single_columns(save):
    events = rows([1, 2], None, [], [None, 3], [4, -999])
    expected = [{"c[0]": 1, "c[1]": 2}, {}, {}, {"c[1]": 3}, {"c[0]": 4}]
    batch = read(save(events), na_values="-999", **OPTIONS)
    assert as_dicts(batch.rows.X) == expected
    assert [as_dicts(inputs([event], batch.layout).X)[0] for event in events] == expected


def test_text_may_spell_gaps_in_any_usual_way():
    cells = "[1, nan]", "[None, 2]", "[ 3. nan]", "{4,NULL}", "[NA, 5]", "N/A"
    expected = [{"c[0]": 1}, {"c[1]": 2}, {"c[0]": 3}, {"c[0]": 4}, {"c[1]": 5}, {}]
    assert features(rows(*cells), vectors="c") == expected


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ([1, 2, 3], "has 3 numbers, but the column's lists have 2"),
        ([1], "has 1 number, but"),
        ([1, "a"], "item 2 of the list is 'a'"),
        ([[1], [2]], "item 1 of the list"),
        ([1, 1e200], "item 2 is 1e+200"),
        ("[1 inf]", "item 2 is inf"),
        ("[1,5 2,5]", "item 2 of the list"),
        ("[1. 2. ... 9.]", "cut short"),
        (5, "not a list of numbers"),
        ("1 2", "not a list of numbers"),
    ],
)
def test_anything_else_is_refused_with_its_place(cell, words):
    layout = read(rows([1, 2]), **OPTIONS).layout
    body = rows([1, 2], [3, 4], cell)
    with pytest.raises(InputError) as predicting:
        inputs(body, layout)
    for message in refusal(body, **OPTIONS), refusal(body, layout), str(predicting.value):
        assert "Row 3, column 'c'" in message
        assert words in message


def test_a_dropped_row_is_not_read():
    events = [{"c": [1, 2, 3], "y": None}, *rows([1, 2])]
    for body in events, typed(pa.list_(pa.float64()))(events):
        assert features(body, vectors="c") == [{"c[0]": 1, "c[1]": 2}]


def test_the_length_and_the_bytes_are_limited():
    longest = encode_table(rows([0.5] * LONGEST_VECTOR), OpenLayout(vectors=["c"], ignore=["y"]))
    assert longest[0].shape == (1, LONGEST_VECTOR)
    assert "16384" in refusal(rows([0] * (LONGEST_VECTOR + 1)), kind=LimitError, **OPTIONS)
    repeated = parquet(pa.table({"c": pa.array([str([0] * 99)] * 999), "y": [1] * 999}))
    limits = Limits(max_decoded_bytes=10**6)
    assert "max_decoded_bytes" in refusal(repeated, kind=LimitError, limits=limits, **OPTIONS)


def test_a_vector_is_used_whole_and_once():
    layout = read(rows([1, 2]), **OPTIONS).layout
    for event in {"c": [1, 2], "c[1]": 5, "y": 1}, {"c[1]": 5, "c": [1, 2], "y": 1}:
        assert "'c[1]', and a vector" in refusal(event, layout)
    assert "used whole" in refusal(rows([1, 2]), ignore="c[1]", **OPTIONS)
    event = {"a": 1, "b": 2, "user": {"c": [3]}, "y": 1}
    assert features(event, features="a", vectors="user.c") == [{"a": 1, "user.c[0]": 3}]


def test_a_look_at_a_file_lists_the_items_in_order():
    found = list_columns(payload(EVENTS), ReadOptions(vectors="c"), Limits()).columns
    assert [column.name for column in found] == [*(f"c[{at}]" for at in range(12)), "y"]
    assert {(column.kinds, column.missing) for column in found} == {(("number",), 0)}


def test_only_models_with_one_length_merge():
    def fitted(cell):
        return TableRidge(vectors="c").fit([{"a": 1, "c": cell}], [1])

    merged = fitted(None).merge(fitted([1, 2]))
    with pytest.raises(MismatchError, match="lists of 2 in one model and lists of 3"):
        merged.merge(fitted([1, 2, 3]))
    with pytest.raises(InputError, match="lists have 2"):
        merged.predict([{"c": [1]}])


@pytest.mark.parametrize("options", [{}, {"vectors": "c"}, {"features": "c"}])
def test_sparks_objects_are_vectors_without_the_setting(options):
    cells = {"type": 1, "values": [1, 2]}, {"type": 0, "size": 2, "indices": [1], "values": [3]}
    expected = [{"c[0]": 1, "c[1]": 2}, {"c[0]": 0, "c[1]": 3}]
    for body in rows(*cells), pd.DataFrame(rows(*map(json.dumps, cells))).to_csv():
        batch = read(body, target="y", schema="open", **options)
        assert (as_dicts(batch.rows.X), batch.warnings) == (expected, [])
        assert as_dicts(inputs(rows(*cells), batch.layout).X) == expected
    assert features(rows(*cells), ignore="c") == [{}, {}]


def test_a_model_that_began_with_the_single_columns_takes_a_list():
    spark = (Path(__file__).parents[1] / "samples/cases/spark_vectors.parquet").read_bytes()
    layout = read(spark, target="label", schema="open").layout
    expected = [{"features[0]": 1, "features[1]": 2}]
    assert as_dicts(inputs({"features": [1, 2]}, layout).X) == expected
    layout = read("c[0],c[1],y\n1,2,3", target="y", schema="open").layout
    assert as_dicts(inputs({"c": [4, 5]}, layout).X) == [{"c[0]": 4, "c[1]": 5}]
    for other in layout.changed(rules_version=2), layout.changed(ignore=["c[1]"]):
        assert as_dicts(inputs([{"c": [4, 5]}], other).X) == [{"c=4": 1, "c=5": 1}]
