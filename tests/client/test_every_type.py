"""The client sends what `TableRidge` learns, in whatever types, and both are right."""

import dataclasses
import datetime as dt
import enum

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from ridgestream import InvalidInputError
from sketchcore import InputError, TableRidge
from sketchcore.features import OpenLayout, encode_table
from tests.support.typed_cells import MEANINGS
from tests.support.typed_tables import ROUTES, check_each_type, check_seed


@pytest.mark.parametrize("seed", range(len(ROUTES)))
def test_random_tables(service, name, seed):
    check_seed(service.url, name, seed)


def test_each_type_that_travels_as_arrow(client, name, wire):
    flat = [word for word in MEANINGS if word not in ("code", "long code", "tags", "counts")]
    check_each_type(client, name, flat)
    assert b'[{"x":' not in wire.posts[0].content


def test_each_type_of_python_object(client, name):
    check_each_type(client, name, MEANINGS, typed=False, objects=True)


def test_durations_from_a_frame_are_asked_in_dicts_without_options(client, name):
    days = np.arange(1.0, 60)
    client.add_rows(name, pd.DataFrame({"c": pd.to_timedelta(days, "D")}), 3 * days, schema="open")
    for fifty in (dt.timedelta(days=50), np.timedelta64(1200, "h")):
        assert_allclose(client.predict(name, {"c": fifty}, 0), [150])


@pytest.mark.parametrize("schema", ["open", "fixed"])
@pytest.mark.parametrize("as_dicts", [False, True])
def test_a_period_as_the_time_is_its_first_instant(client, name, schema, as_dicts):
    frame = pd.DataFrame({"t": pd.period_range("2025Q1", periods=3, freq="Q"), "a": [1, 2, 4]})
    rows = frame.to_dict("records") if as_dicts else frame
    client.add_rows(name, rows, [1, 2, 3], time="t", period="1d", keep=400, schema=schema)
    assert client.coefficients(name, since="2025-04-01", until="2025-04-02").n_rows == 1


def test_a_fixed_model_keeps_the_levels_that_release_2_gave_it(client, name):
    Size = enum.Enum("Size", {"S": "small"})
    cells = [Size.S, dt.timedelta(days=2), dt.datetime(2026, 1, 2, 3), b"raw"]
    rows = [{"c": cell, "y": at} for at, cell in enumerate(cells)]
    client.add_rows(name, rows, target="y", categorical="c")
    levels = ["Size.S", "2 days, 0:00:00", "2026-01-02 03:00:00", "b'raw'"]
    assert set(client.model(name).features) == {f"c={level}" for level in levels}
    assert_allclose(client.predict(name, pd.DataFrame(rows), 1e-9), range(4), atol=1e-6)


@dataclasses.dataclass
class Point:
    x: int


@pytest.mark.parametrize(
    "rows",
    [
        [{"a": 1}, {"a": 2, "c": {"d": object()}}],
        pd.DataFrame({"a": [1, 2], "c.d": [None, Point(1)]}),
        pl.DataFrame({"a": [1, 2], "c.d": pl.Series([None, 1j], dtype=pl.Object)}),
    ],
)
def test_a_cell_without_meaning_is_refused_unless_it_is_ignored(client, name, rows):
    message = r"Row 2, column 'c.d': .* name its column in ignore"
    with pytest.raises(InputError, match=message):
        TableRidge().fit(rows, [1, 2])
    with pytest.raises(InvalidInputError, match=message):
        client.add_rows(name, rows, [1, 2], schema="open")
    client.create(name, schema="open", ignore="c.d")
    client.add_rows(name, rows, [1, 2], schema="open")
    local = TableRidge(1, ignore=["c.d"]).fit(rows, [1, 2])
    assert_allclose(client.predict(name, rows, 1), local.predict(rows))


@pytest.mark.parametrize(
    ("rows", "features"),
    [
        ([[1, "a"], [2, "b"], [None, "a"]], ["x0", "x0:missing", "x1=a", "x1=b"]),
        ([[1, True], [2, False], [5, True]], ["x0", "x1=false", "x1=true"]),
        (np.ma.masked_equal([[1], [9], [3]], 9), ["x0", "x0:missing"]),
        (np.array([[1], [2], [5]], "m8[D]"), ["x0"]),
    ],
)
def test_rows_without_names_may_hold_any_cells(client, name, rows, features):
    client.add_rows(name, rows, [1, 5, 2], schema="open")
    local = TableRidge(1).fit(rows, [1, 5, 2])
    assert sorted(client.model(name).features) == local.feature_names_out_.tolist() == features
    assert_allclose(client.predict(name, rows, 1), local.predict(rows))


def test_a_frame_that_travels_as_json_keeps_its_targets_name_and_its_levels(client, name):
    frame = pd.DataFrame({"tags": [["a"], []], "size": np.array([0.1, 0.2], np.float32)})
    client.create(name, schema="open", categorical="size")
    client.add_rows(name, frame, pd.Series([1, 2], name="price"))
    model = client.model(name)
    assert (model.targets, sorted(model.features)) == (
        ["price"],
        ["size=0.1", "size=0.2", "tags=a"],
    )


def test_a_fixed_model_still_counts_periods(client, name):
    frame = pd.DataFrame({"month": pd.period_range("2020-01", periods=9, freq="M")})
    assert "count since 1970" in client.add_rows(name, frame, 2.0 * np.arange(9)).warnings[0]
    assert_allclose(client.coefficients(name, 0).coef, [2])


def test_a_table_ridge_of_release_2_still_takes_periods_as_levels():
    frame = pd.DataFrame({"month": pd.PeriodIndex(["2020-01", None], freq="M")})
    names = encode_table(frame, OpenLayout(rules_version=2))[0].names
    assert [name for name in names if "=" in name] == ["month=2020-01"]


def test_a_model_that_learned_true_as_1_in_arrays_is_asked_so(client, name):
    with client.writer(name, schema="open") as writer:
        for x, rain in ((1.5, True), (2.5, False), (4.0, True), (7.0, False)):
            writer.add([x, rain], 3 * x + 5 * rain)
    assert_allclose(client.predict(name, [[9.0, True]], 0), [32])


@pytest.mark.parametrize("beside", [{}, {"tags": [["a"], []] * 4}], ids=["arrow", "json"])
def test_a_category_of_whole_numbers_is_one_slope_with_a_warning(client, name, beside):
    zone, y = [1, 1, 2, 2, 5, 5, 9, 9], [3, 3, 6, 6, 15, 15, 27, 27]
    frame = pd.DataFrame({"zone": pd.Categorical(zone), **beside})
    local = TableRidge(1e-9).fit(frame, y)
    receipt = client.add_rows(name, frame, y, schema="open")
    [warning] = [said for said in receipt.warnings if "categorical" in said]
    assert warning in local.warnings_
    assert_allclose([client.coefficients(name, 1e-9).coef[-1], local.coef_[-1]], 3)
    declared = client.add_rows(f"{name}-2", frame, y, schema="open", categorical="zone")
    assert warning not in declared.warnings


@pytest.mark.parametrize("beside", [{}, {"tags": [[]] * 3}], ids=["arrow", "json"])
def test_sparks_vectors_in_memory_are_numbers(client, name, beside):
    dense = {"type": 1, "size": None, "indices": None, "values": [1.0, 1.0]}
    vectors = [dense | {"type": 0, "size": 2, "indices": [at], "values": [2.0]} for at in (0, 1)]
    fields = {"type": pa.int8(), "size": pa.int32(), "indices": pa.list_(pa.int32())}
    kind = pa.struct(fields | {"values": pa.list_(pa.float64())})
    X, y = {"v": pa.array([*vectors, dense | {"values": [0.0, 0.0]}], kind), **beside}, [6, -4, 0]
    client.add_rows(name, X, y, schema="open")
    for coef in (client.coefficients(name, 1e-9).coef, TableRidge(1e-9).fit(X, y).coef_):
        assert_allclose(coef, [3, -2], rtol=1e-6)
