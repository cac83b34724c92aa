"""Parquet and Arrow as Spark, DuckDB, Dask, fastparquet and pandas write them."""

import datetime
import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sketchcore.errors import LimitError
from sketchcore.features import schema_of
from sketchcore.features.open.read import OPEN_HINTS
from sketchcore.io import split_file
from sketchcore.io.context import Context
from sketchcore.io.parsers.arrow_tables import to_table
from sketchcore.options import ReadOptions
from tests.features.open_models import OpenModel, arrow_stream, as_dicts, features, parquet
from tests.io.arrow_files import VECTOR, VECTORS
from tests.io.reading import LIMITS, case, dense, inputs, numbers, read, refusal, saved


def as_pushed(data, layout=None, **options):
    options = ReadOptions(**options)
    hints, earlier = schema_of(options, layout).hints, layout and layout.earlier
    [piece] = split_file(io.BytesIO(data), options, hints=hints, earlier=earlier)
    return piece


@pytest.fixture(params=[lambda data, *_, **__: data, as_pushed], ids=["uploaded", "pushed"])
def learn(request):
    """`read`, of a whole file or of the piece that `push` makes of it."""
    return lambda data, *layout, **o: read(request.param(data, *layout, **o), *layout, **o)


def rows_of(batch):
    return as_dicts(batch.rows.X)


def old_model(*columns):
    layout = read({"y": 1} | dict.fromkeys(columns, 1), target="y", schema="open").layout
    return layout.changed(rules_version=2)


@pytest.mark.parametrize("year", [1, 2026, 9999])
def test_int96_timestamps_are_read_as_int64_ones(learn, year):
    times = [datetime.datetime(year, 12, 31, 5), None, datetime.datetime(2020, 1, 1)]
    columns = {"t": times, "y": [1, 2, 3]}
    for table in pa.table(columns), pa.table(columns | {"t": [{"at": t} for t in times]}):
        file = saved(lambda f, t=table: pq.write_table(t, f, use_deprecated_int96_timestamps=True))
        assert rows_of(learn(file, target="y", schema="open")) == features(parquet(table))


def test_spark_vectors_give_their_slopes(learn):
    data = case("spark_vectors.parquet")
    batch = learn(data, target="label")
    assert (batch.layout.features, batch.warnings) == (("features[0]", "features[1]"), [])
    assert (np.array(dense(batch.rows.X)) @ [3, -2]).tolist() == batch.rows.y.ravel().tolist()
    assert numbers(learn(data, batch.layout)) == numbers(batch)
    model = OpenModel(alpha=1e-9, target="label").send(as_pushed(data, schema="open"))
    assert np.ravel(model.fit().coef) == pytest.approx([3, -2])
    assert model.predict(data) == pytest.approx(batch.rows.y.ravel(), abs=1e-6)


@pytest.mark.parametrize("write", [parquet, arrow_stream])
def test_vectors_that_are_dense_sparse_missing_or_nested(write):
    expected = [[1, 2, 0], [0, 0, 5], [], [0, 0, 0]]
    for name, cells in ("v", VECTORS), ("v.w", pa.StructArray.from_arrays([VECTORS], ["w"])):
        rows = features(write(pa.table({"v": cells, "y": [1, 2, 3, 4]})))
        assert rows == [{f"{name}[{at}]": v for at, v in enumerate(row)} for row in expected]


def test_a_fixed_model_with_other_features_takes_vectors_only_if_asked(learn):
    data = parquet(pa.table({"a": [1, 2, 3, 4], "v": VECTORS, "y": [1, 2, 3, 4]}))
    first = learn(data, target="y")
    assert first.layout.features == ("a",)
    assert "Left out as text or dates: 'v'" in first.warnings[0]
    assert numbers(learn(data, first.layout)) == numbers(first)
    asked = learn(data, target="y", features="a,v[2]")
    assert numbers(asked) == numbers(learn(data, asked.layout)) == [[1, 0, 1], [2, 5, 2], [4, 0, 4]]


@pytest.mark.parametrize(
    ("vector", "said"),
    [
        ({"type": 1, "values": [1]}, "Row 2 has a vector of size 1"),
        ({"type": 0, "size": 3, "indices": [3], "values": [1]}, "damaged"),
        ({"type": 0, "size": 3, "indices": [0], "values": [1, 2]}, "damaged"),
    ],
)
def test_bad_vectors_are_refused_unless_ignored(vector, said):
    cells = pa.array([{"type": 1, "values": [1, 2, 3]}, vector], VECTOR)
    data = parquet(pa.table({"v": cells, "a": [1, 2], "y": [1, 2]}))
    assert said in refusal(data, target="y", schema="open")
    layout = read(data, target="y", schema="open", ignore="v").layout
    assert features(data, layout) == [{"a": 1}, {"a": 2}]


def test_a_vector_cannot_claim_any_size():
    cells = pa.array([{"type": 0, "size": 2**31 - 1, "indices": [], "values": []}], VECTOR)
    assert "libsvm" in refusal(
        parquet(pa.table({"v": cells, "y": [1]})), kind=LimitError, target="y"
    )


def test_an_old_model_reads_as_it_did_and_says_so(learn):
    data = parquet(pa.table({"v": VECTORS, "y": [1, 2, 3, 4]}))
    batch = learn(data, old_model("v.type", "v.values"))
    assert "v.values=5" in batch.rows.X.names
    assert "A new model reads them as numbers" in batch.warnings[0]
    assert (
        "bytes that are not text" in learn(case("duckdb_interval.parquet"), old_model()).warnings[0]
    )


def test_a_duckdb_interval_is_a_duration():
    model = OpenModel(alpha=1e-9, target="y").send(case("duckdb_interval.parquet"))
    assert np.ravel(model.fit().coef) == pytest.approx([2])
    cells = pa.array([None, (1, -2, 6 * 3600 * 10**9)], pa.month_day_nano_interval())
    data = arrow_stream(pa.table({"c": cells, "y": [1, 2]}))
    assert features(data) == [{}, {"c": 28.25}]
    assert "now read as days" in read(data, old_model("c")).warnings[0]


def test_the_other_types_of_duckdb(learn):
    data, uuid = case("duckdb_types.parquet"), "00000000-0000-0000-0000-00000000000"
    batch = learn(data, target="y", schema="open")
    assert rows_of(batch)[1] == {
        **{"wait": 32.25, "nested.w=1": 1, "nested.v": 0.5, f"id={uuid}1": 1, "huge": 1e22},
        **{"kind=b": 1, "clock": 0.25, "clock:hour=6": 1, "doc.k": 1, "price": 0.25},
        "blob=\\xff\x01": 1,
    }
    [warning] = batch.warnings
    assert warning.startswith("Column 'blob' holds bytes that are not text")
    assert not learn(data, target="y", schema="open", categorical="blob").warnings
    fixed = learn(data, target="y", features="price", categorical="id,wait")
    assert fixed.layout.levels == {"id": (f"{uuid}0", f"{uuid}1"), "wait": ("2.25", "32.25")}
    assert dense(inputs(data, fixed.layout).X) == dense(fixed.rows.X)


def test_durations_that_spark_and_fastparquet_store_as_other_types(learn):
    spark = learn(case("spark_intervals.parquet"), target="y", schema="open", ignore="v,x")
    assert rows_of(spark)[2] == {"c": 49 / 24, "m": 60}
    days = rows_of(learn(case("fastparquet_timedelta.parquet"), target="y", schema="open"))
    assert [24 * row["c"] for row in days] == pytest.approx([1, 2, 30, 50])


@pytest.mark.parametrize("schema", ["fixed", "open"])
@pytest.mark.parametrize(
    ("writer", "name"), [("dask", "__null_dask_index__"), ("fastparquet", "index")]
)
def test_an_unnamed_index_is_left_out_unless_a_model_has_learned_it(learn, schema, writer, name):
    def columns(batch):
        return set(batch.layout.feature_names or batch.rows.X.names)

    data = case(f"{writer}_index.parquet")
    assert columns(learn(data, target="y", schema=schema)) == {"x"}
    layout = read({name: 1, "x": 1, "y": 1}, target="y", schema=schema).layout
    assert columns(learn(data, layout)) == {"x", name}


@pytest.mark.parametrize(
    "frequency", ["Y", "Y-MAR", "Q", "Q-JAN", "M", "2M", "W", "W-WED", "D", "h", "min", "s", "ms"]
)
def test_a_period_of_pandas_is_its_first_instant(learn, frequency):
    periods = pd.PeriodIndex(["1961-03-05 07:08", None, "2026-11-30 23:59"], freq=frequency)
    frame = pd.DataFrame({"c": periods, "y": 1.0})
    expected = features(saved(frame.assign(c=periods.start_time).to_parquet))
    assert rows_of(learn(saved(frame.to_parquet), target="y", schema="open")) == expected


def test_periods_as_a_program_without_pandas_sees_them(learn):
    about = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "M"}'}
    schema = pa.schema([pa.field("c", pa.int64(), metadata=about), ("y", pa.int64())])
    table = pa.table({"c": [600], "y": [1]}, schema)
    context = Context(ReadOptions(), OPEN_HINTS, None, LIMITS)
    assert to_table(table, context).column(0).distinct()[0][0].startswith("2020-01-01 00:00")
    batch = learn(parquet(table), target="y")
    assert numbers(batch) == [[600, 1]]
    assert "count since 1970" in batch.warnings[0]


def test_a_type_that_pyarrow_lacks_is_not_called_damage():
    assert "such as Int128" in refusal(case("polars_int128.parquet"), target="y")
