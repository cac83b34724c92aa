"""An open model's batches: headers, roles, dropped rows, limits, warnings, times and groups."""

import io

import numpy as np
import pyarrow as pa
import pytest

from sketchcore.errors import InputError, LimitError, MismatchError
from sketchcore.features import (
    Layout,
    NeedsBatchError,
    OpenLayout,
    group_name,
    list_columns,
    parse_time,
    read_rows,
    schema_of,
)
from sketchcore.io import Payload, split_file
from sketchcore.limits import MIB, Limits
from sketchcore.options import ReadOptions
from tests.features.events import TIMED
from tests.features.open_models import FORMATS, arrow_stream, as_dicts, features, parquet
from tests.io.reading import LIMITS, form, inputs, npz, payload, read, refusal

OPEN = {"schema": "open", "target": "y"}


def layout_of(body, **options):
    return read(body, **OPEN | options).layout


def asked(body, layout, **options):
    return as_dicts(inputs(body, layout, **options).X)


@pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
def test_only_a_row_without_target_or_weight_is_dropped(write):
    events = [{"a": "u", "w": 1, "y": None}, {"a": "v", "y": 1}, {"w": 0, "y": True}]
    batch = read(write(events), **OPEN, weight="w")
    assert (batch.dropped, as_dicts(batch.rows.X), batch.rows.y.tolist()) == (2, [{}], [[1]])
    assert "1 in 'y', 1 in 'w'" in batch.warnings[0]
    assert asked(write(events), batch.layout) == [{"a=u": 1}, {"a=v": 1}, {}]
    assert read(write(events[:1]), **OPEN).rows is None
    assert "column 'y' is missing" in refusal(write(events), **OPEN, missing="error")


def test_faults_in_a_target_or_weight_are_refused():
    layout = layout_of({"y": 1, "w": 1}, weight="w")
    for value in ("soon", "2026-01-01", {"a": 1}, [1]):
        assert "Row 1, column 'y'" in refusal([{"y": value, "w": 1}], layout)
    assert "negative" in refusal({"y": 1, "w": -1}, layout)
    assert "lacks 'y'" in refusal("a,w\n1,2", layout)
    assert "Did you mean 'price'" in refusal({"price": 1}, schema="open", target="prize")


def test_a_batch_may_bring_its_own_weights():
    layout = layout_of({"a": 1, "y": 1})
    for batch in (
        read({"a": 1, "n": 3, "y": 1}, layout, weight="n"),
        read({"X": [{"a": 1}], "y": [1], "weights": [3]}, layout),
        read(form(X="a\n1", y="1", weights="3"), layout),
    ):
        assert (as_dicts(batch.rows.X), batch.rows.weights.tolist()) == ([{"a": 1}], [3])
        assert batch.layout is layout
    assert "no such column" in refusal({"a": 1, "y": 1}, layout, weight="n")


def test_roles_reach_into_objects_and_ignore_letter_case():
    event = {"Order": {"Total": 5, "id": 1}, "user": {"id": 2, "zip": 3}, "meta": {"a": 1}}
    options = {"target": "order.total", "ignore": "meta,order.id", "categorical": "user"}
    batch = read(event, schema="open", **options)
    assert (batch.layout.targets, batch.warnings) == (("Order.Total",), [])
    assert features(event, batch.layout, **options) == [{"user.id=2": 1, "user.zip=3": 1}]
    assert features("ORDER.TOTAL,META\n1,2", batch.layout) == [{}]
    assert features(event, target="order.total", features="user.zip") == [{"user.zip": 3}]
    assert features([{"Y": 1}, {"y": 2}]) == [{}, {}]
    twins = layout_of({"Y": 1, "y": 2, "T": 3, "t": 4}, ignore="t")
    assert asked({"Y": 1, "T": 3, "t": 4}, twins) == [{"Y": 1, "T": 3}]


def test_an_option_may_name_a_column_that_comes_later():
    batch = read({"zip": 1, "y": 1}, **OPEN, categorical="zipp", ignore="zip")
    assert "Did you mean 'zip'" in batch.warnings[0]
    assert features({"zipp": 1, "y": 1}, batch.layout, categorical="zipp") == [{"zipp=1": 1}]


@pytest.mark.parametrize(
    "options",
    [{"schema": "fixed"}, {"target": "a"}, {"text": "a"}, {"ignore": "a"}, {"time": "a"}],
)
def test_later_options_cannot_contradict_the_first(options):
    assert next(iter(options)) in refusal("a,y\n1,2", layout_of("a,y\n1,2"), **options)


def test_options_that_do_not_suit_the_schema_are_refused():
    assert "schema=open" in refusal("a,y\n1,2", target="y", text="a")
    assert "fixed" in refusal("a,y\n1,2", read("a,y\n1,2", target="y").layout, schema="open")
    assert "drop_first" in refusal("a,y\n1,2", **OPEN, drop_first=True)
    assert "two roles" in refusal("a,y\n1,2", **OPEN, text="a", categorical="a")
    with pytest.raises(MismatchError, match="text"):
        OpenLayout(text=("a",)).check_mergeable(OpenLayout())


def test_the_header_of_a_table_of_words_is_found():
    layout = layout_of("city,kind,y\noslo,flat,1")
    assert asked("kind,city\nflat,oslo", layout) == [{"kind=flat": 1, "city=oslo": 1}]
    assert asked("new,other\nu,v", layout) == [{"new=u": 1, "other=v": 1}]
    assert asked("city\nnew york, ny\n\ncity", layout) == [
        {"city=new york, ny": 1},
        {},
        {"city=city": 1},
    ]
    assert asked("city,kind\nm,g\n,\noslo,", layout) == [
        {"city=m": 1, "kind=g": 1},
        {},
        {"city=oslo": 1},
    ]
    assert asked("city\nm\n5\n6", layout) == [{"city=m": 1}, {"city": 5}, {"city": 6}]
    assert len(asked("city,n\nm,L\nf,2\nf,3", layout)) == 3
    assert len(asked("city,n\n,[kg]\nf,2\nf,3", layout)) == 2
    assert features("y,late\n1,city", layout) == [{"late=city": 1}]
    assert features("oslo,flat,1", layout) == [{"city=oslo": 1, "kind=flat": 1}]


def test_a_table_without_a_header_goes_by_position():
    options = {"target": "1", "text": "2", "ignore": "0"}
    layout = layout_of('1\t2.5\tA "good film\n2\t1\tbad', **options)
    assert features("3\t1\ty", layout, **options) == [{"x2~y": 1}]
    assert asked("4\tfine film", layout) == [{"x2~fine": 1, "x2~film": 1}]
    assert "3 were expected" in refusal("3\t1\tu\tv", layout)
    assert "header" in refusal("1,2", layout_of({"a": 1, "y": 2}))


def test_a_lone_quote_in_tab_separated_text_swallows_no_row():
    rows = features('c\ty\n"a\t1\nb"\t2\n"c\td"\t3\n"e\nf"\t4\n"g\t5\n')
    assert rows == [{f"c={level}": 1} for level in ('"a', 'b"', "c\td", "e\nf", '"g')]
    assert features('y\tc\n1\t"a\n\nb"\n2\t"c') == [{"c=a\n\nb": 1}, {'c="c': 1}]


def test_arrays_need_names_unless_they_came_first():
    arrays = {"X": [[1, None]], "y": [2]}
    assert features(arrays, target=()) == features(npz(X=[[1, np.nan]], y=[2])) == [{"x0": 1}]
    named = layout_of(arrays, features="a,b")
    assert features(arrays, named) == asked({"X": [[1, None]]}, named) == [{"a": 1}]
    for layout in (layout_of({"a": 1, "b": 1, "y": 2}), layout_of("a,b,y\n1,2,3")):
        assert "no column names" in refusal(arrays, layout)
        assert features(arrays, layout, features="b,a") == [{"b": 1}]
    assert "sparse" in refusal("1 1:2", **OPEN)


def test_one_event_is_not_taken_for_a_table():
    layout = layout_of({"X": [1, 2], "tags": ["a"], "y": 1})
    assert asked({"user": {"age": 3}}, layout) == [{"user.age": 3}]
    assert asked({"u": {"a": 1}, "v": {"a": 2}}, layout) == [{"u.a": 1, "v.a": 2}]
    assert asked({}, layout) == asked({"tags": []}, layout) == [{}]
    assert "one record" in inputs({"tags": ["a", "b"]}, layout).warnings[0]
    assert asked(Payload(b'{"n": [1, 2]}', "application/x-ndjson"), layout) == [
        {"n=1": 1, "n=2": 1}
    ]
    for table in ({"n": [1, 2]}, {"n": {"0": 1, "1": 2}}, {"rows": [{"n": 1}, {"n": 2}]}):
        assert asked(table, layout) == [{"n": 1}, {"n": 2}]
    assert features({"n": ["a", "b"], "y": [1, 2]}, layout) == [{"n=a": 1}, {"n=b": 1}]


def test_a_row_of_totals_is_left_out_but_a_level_called_average_is_not():
    batch = read("name,a,y\nu,1,2\nv,2,4\nw,1,3\nTotal,4,9", **OPEN)
    assert len(batch.rows) == 3
    assert "'Total'" in batch.warnings[0]
    assert len(features("grade,y\ngood,2\nbad,4\naverage,7")) == 3
    assert len(features("grade,city,y\ngood,u,2\nbad,v,4\naverage,u,3")) == 3


def test_pieces_of_a_parquet_file_keep_their_lists():
    file = parquet(pa.table({"tags": [["a"], ["b"]], "user": [{"n": 1}] * 2, "y": [1, 2]}))
    hints = schema_of(ReadOptions(**OPEN), None).hints
    pieces = list(split_file(io.BytesIO(file), hints=hints, piece_bytes=1))
    assert [features(piece)[0] for piece in pieces] == features(file)
    cut_for_fixed = next(split_file(io.BytesIO(file)))
    assert "'tags'" in refusal(cut_for_fixed, **OPEN)


def test_limits_refuse_by_name():
    layout = layout_of({"y": 1})

    def refused(body, **limits):
        return refusal(body, layout, kind=LimitError, limits=Limits(**limits))

    assert "max_columns" in refused({"y": 1, "u": dict.fromkeys("abcde", 1)}, max_columns=4)
    assert "max_features" in refused({"y": 1, "u": list("abcde")}, max_features=4)
    assert "max_rows" in refused([{"y": 1}] * 3, max_rows=2)
    assert "1000 characters" in refused({"y": 1, "k" * 1001: 1})
    assert "text or ignore" in refused({"y": 1, "c": "v" * 1001})
    assert asked({"c": "v" * 1001}, layout) == [{}]
    nulls = pa.ListArray.from_arrays([0, 10**6], pa.nulls(10**6))
    assert "max_decoded" in refused(
        arrow_stream(pa.table({"c": nulls, "y": [1]})), max_decoded_bytes=MIB
    )


def test_a_batch_may_have_more_levels_than_a_fixed_column():
    batch = read("id,y\n" + "".join(f"u{n},1\n" for n in range(12_000)), **OPEN)
    assert batch.rows.X.shape == (12_000, 12_001)


@pytest.mark.parametrize(
    ("name", "cell", "words"),
    [
        ("c", lambda n: n / 7 if n else "many", "mixes numbers and words: 'many'"),
        ("c", lambda n: f"u{n}", "hardly repeat"),
        ("customer_id", lambda n: n % 7, "an id or a code"),
        ("c", lambda n: n + 1, "an id or a code"),
        ("c", lambda n: 20260101 + n % 28, "may hold dates"),
        ("sold at", lambda n: 45_322 + n / 7, "may hold dates"),
        ("c", lambda n: ["new york", "New-York"][n % 2], "'new york' and 'new-york'"),
        ("c", lambda n: 2 * (n % 10) + 0.5, "all but equals the target"),
        ("c", lambda n: n % 7 or "2026-01-01", "mixes numbers and dates"),
        ("c", lambda n: ["A+", "A-", "1.5x", "15x"][n % 4], None),
        ("paid", lambda n: n % 7, None),
    ],
)
def test_what_looks_mistaken_is_pointed_out(name, cell, words):
    warnings = read([{name: cell(n), "y": n % 10} for n in range(100)], **OPEN).warnings
    assert [words in warning and repr(name) in warning for warning in warnings] == [True] * bool(
        words
    )


def test_columns_are_listed_with_their_profiles():
    events = [{"a": 1, "u": {"at": "2026-01-01"}, "d": "01/02/2026"}, {"a": "x", "e": None}]
    found = list_columns(payload(events), ReadOptions(schema="open"), LIMITS)
    assert [(c.name, c.kinds, c.missing, c.levels) for c in found.columns] == [
        ("a", ("number", "level"), 0, 1),
        ("u.at", ("date",), 0.5, 0),
        ("d", (), None, None),
        ("e", (), 1, 0),
    ]
    assert ["mixes" in found.warnings[0], "date_format" in found.warnings[1]] == [True, True]
    fixed = list_columns(payload("c,n\nu,1\nv,"), ReadOptions(), LIMITS)
    assert [(c.kind, c.kinds, c.missing) for c in fixed.columns] == [
        ("text", ("level",), 0),
        ("number", ("number",), 0.5),
    ]


@pytest.mark.parametrize("schema", ["fixed", "open"])
@pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
def test_rows_come_with_their_time_and_group(schema, write):
    options = {"schema": schema, "target": "y", "time": "t", "group": "g"}
    first = read(write(TIMED), **options)
    usable = read(write(TIMED[:3:2]), first.layout, **options)
    assert (first.dropped, usable.dropped) == (3, 0)
    for batch in first, usable:
        assert (batch.times.tolist(), batch.times_are_dates) == ([86_400, 60], True)
        assert (batch.groups.names, batch.groups.codes.tolist()) == (["north", "7"], [0, 1])
    assert not read(write(TIMED[2:3]), first.layout).times_are_dates
    assert inputs(write(TIMED[2:]), first.layout).groups.codes.tolist() == [0, -1, 1]
    assert inputs(write([{"a": 1}]), first.layout).groups.codes.tolist() == [-1]
    assert group_name("7.0", first.layout) == "7"


def test_time_is_a_feature_only_of_an_open_model_that_does_not_ignore_it():
    options = {"target": "y", "time": "t", "group": "g"}
    assert read(TIMED, **options).layout.features == ("a",)
    assert features(TIMED, **options)[1] == {"t": 60, "a": 3}
    assert features(TIMED, **options, ignore="t")[1] == {"a": 3}
    assert "names" in refusal({"X": [[1]], "y": [1]}, read(TIMED, **options).layout)
    assert "'t'" in refusal("g,a,y\nu,1,1", read(TIMED, **options).layout)


def test_a_fixed_models_time_may_be_typed_or_need_a_format():
    table = pa.table(
        {"t": pa.array([60_000], pa.timestamp("ms", "Asia/Tokyo")), "a": [1], "y": [1]}
    )
    layout = (batch := read(parquet(table), target="y", time="t")).layout
    assert batch.times.tolist() == [60]
    doubtful = {"t": "02/01/1970", "a": 1, "y": 1}
    assert "date_format" in refusal(doubtful, layout)
    taught = read(doubtful, layout, date_format="dmy").layout
    assert read(doubtful, Layout.model_validate_json(taught.model_dump_json())).times == [86_400]
    assert "time" not in read("a,y\n1,2", target="y").layout.model_dump()


def test_a_querys_time():
    assert parse_time("1970-01-02") == parse_time("1970-01-02T01:00:00 01:00") == 86_400
    assert parse_time("12.5") == 12.5
    for text in ("soon", "01/02/2026", "12:00", "inf"):
        with pytest.raises(InputError, match="not a time"):
            parse_time(text)


@pytest.mark.parametrize("schema", ["fixed", "open"])
def test_records_read_singly_cannot_affect_each_other(schema):
    layout = read({"a": 1, "y": 1}, target="y", schema=schema).layout
    events = [{"a": 1, "y": 1}] * 200
    assert len(read_rows(payload(events), ReadOptions(), layout, LIMITS, singly=True).rows) == 200
    for odd in ({"a": "1,5", "y": 1}, {"a": 1, "y": None}, {"a": "13/02/2026", "y": 1}):
        with pytest.raises(NeedsBatchError):
            read_rows(payload([*events, odd]), ReadOptions(), layout, LIMITS, singly=True)


def test_a_column_that_is_not_used_cannot_be_at_fault():
    body = 'a,b,c,y\n1,01/02/2026,"1,234",2'
    assert features(body, features="a") == features(body, ignore="b,c") == [{"a": 1}]
