"""What each kind of cell gives an open model, and what is refused as doubtful."""

import datetime as dt
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from sketchcore.errors import InputError, LimitError
from sketchcore.features import OpenLayout, encode_table
from tests.features.events import TYPED
from tests.features.open_models import (
    arrow_stream,
    as_dicts,
    encode_event,
    features,
    parquet,
    to_csv,
)
from tests.io.reading import read, refusal, xlsx

OPEN = {"schema": "open", "target": "y"}
EVE = (dt.date(2026, 12, 31) - dt.date(1970, 1, 1)).days  # a Thursday


def new_years_eve(hour=None, minute=0, offset=0):
    found = {
        "c": EVE + ((hour or 0) - offset + minute / 60) / 24,
        "c:month=12": 1,
        "c:weekday=4": 1,
    }
    return found if hour is None else found | {f"c:hour={hour}": 1}


def cell(value, **options):
    """A cell's features, which must be the same in a first batch, a later event and a CSV file."""
    events = [{"c": value, "y": 1}]
    first = features(events, **options)
    layout = read({"y": 1}, **OPEN, **options).layout
    assert features(events, layout) == first == features(to_csv(events), layout)
    return first[0]


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        *(
            (number, {"c": 12})
            for number in (12, 12.0, "12", " 12 ", "012", "1.2e1", "$12", "12,0")
        ),
        (0, {"c": 0}),
        ("1.234,5", {"c": 1234.5}),
        ("1,234.5", {"c": 1234.5}),
        ("1.234", {"c": 1.234}),
        *((word, {"c=oslo": 1}) for word in ("oslo", " Oslo ", "\uff2fSLO", "Oslo\u200b")),
        *((truth, {"c=true": 1}) for truth in (True, "True", "TRUE")),
        *((gap, {}) for gap in (None, "", " ", "NA", "None", "-", "nan", "#DIV/0!", {})),
        (["a", "A", 2, 2.0, None, ["b"]], {"c=a": 1, "c=2": 1, "c=b": 1}),
        ([{"sku": "A", "n": 2}], {"c=sku:a": 1, "c=n:2": 1}),
        ("['a', 'b']", {"c=a": 1, "c=b": 1}),
        ("['a' \"b's\"]", {"c=a": 1, "c=b's": 1}),
        ("{'None': True, 'b': None}", {"c.None=true": 1}),
        ("[draft]", {"c=[draft]": 1}),
        ({"a": {"b": 2}, "d": "x"}, {"c.a.b": 2, "c.d=x": 1}),
        ('{"a": 2}', {"c.a": 2}),
        *(
            (word, {f"c={word}": 1})
            for word in ("1.2.26", "31/02/2026", "2026-12", "25:10", "3 pcs")
        ),
    ],
)
def test_a_cell_decides_what_it_is(value, expected):
    assert cell(value) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(
            (day, new_years_eve())
            for day in (
                *("2026-12-31", "2026/12/31", "31.12.2026", "31.12.26", "12/31/2026", "31/12/26"),
                *("31-12-2026", "31 Dec 2026", "31-DEC-26", "December 31st, 2026", "31Dec2026"),
                *("Thursday, December 31, 2026", "2026年12月31日"),
            )
        ),
        *(
            (time, new_years_eve(14, 5))
            for time in (
                *("2026-12-31T14:05:00Z", "2026-12-31 14:05", "12/31/2026 2:05 PM"),
                *("31.12.2026, 14.05.00", "Thu, 31 Dec 2026 14:05:00 GMT", "20261231T140500Z"),
                *("2026-12-31 14:05:00.000000000 UTC", "Dec 31, 2026 at 2:05 p.m."),
            )
        ),
        ("2026-12-31T23:30:00-05:00", new_years_eve(23, 30, -5)),
        ("2026-12-31T00:00:00+0530", new_years_eve(0, 0, 5.5)),
        ("12/31/2026 12:00 AM", new_years_eve(0)),
        ("18:00", {"c": 0.75, "c:hour=18": 1}),
    ],
)
def test_dates_as_people_write_them(text, expected):
    assert cell(text) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("value", "date_format"),
    [(20261231, "%Y%m%d"), ("20261231", "YYYYMMDD"), ("26/12/31", "ymd"), ("2026~365", "%Y~%j")],
)
def test_a_date_format_reads_other_dates(value, date_format):
    assert cell(value, date_format=date_format) == new_years_eve()
    assert cell(202611, date_format=date_format) == {"c": 202611}


def months(body, layout=None, **options):
    rows = features(body, layout, **options)
    return [int(name[8:]) for row in rows for name in row if name.startswith("c:month")]


def test_day_and_month_are_told_by_a_cell_or_the_user_and_then_kept():
    doubtful = {"c": "01/02/2026", "y": 1}
    message = refusal([{"y": 2}, doubtful], **OPEN)
    assert "Row 2, column 'c'" in message
    assert "date_format" in message
    plain = read({"y": 1}, **OPEN).layout
    assert "date_format" in refusal(doubtful, plain)
    assert months("c,y\n01/02/2026,1\n13/02/2026,1") == [2, 2]
    assert months("d,c,y\n02/13/2026,01/02/2026,1") == [1]
    assert months("c,y\n01.02.2026,1\n03/03/2026,1") == [2, 3]
    for taught, month in (
        (read({"c": "13/02/2026", "y": 1}, plain), 2),
        (read(doubtful, plain, date_format="%m/%d/%Y"), 1),
        (read(doubtful, **OPEN, date_format="dmy"), 2),
    ):
        assert months(doubtful, taught.layout) == [month]
        assert read(doubtful, taught.layout).layout is taught.layout


def test_dates_in_the_other_order_are_never_read_in_silence():
    layout = read("c,y\n13/02/2026,1", **OPEN).layout
    assert "'02/13/2026'" in refusal("c,y\n01/02/2026,1\n02/13/2026,1", layout)
    assert "month first" in read({"c": "02/13/2026", "y": 1}, layout).warnings[0]
    assert months("c,y\n01/02/2026,1", layout, date_format="mdy") == [1]
    assert "date_format" in refusal("c,y\n01.02.2026,1\n02.13.2026,1", **OPEN)
    assert months("c,y\n01/02/2026,1", categorical="c") == []


def test_a_decimal_mark_is_told_by_a_cell_or_the_user_and_then_kept():
    assert "decimal=comma" in refusal({"c": "1,234", "y": 1}, **OPEN)
    assert "decimal=comma" in refusal("c;y\n1.234;1", **OPEN)
    assert "decimal=comma" in refusal('c,d,y\n1.234,"1,5",1', **OPEN)
    assert features('c,d,y\n1.234,"1,5",1.5') == [{"c": 1.234, "d": 1.5}]
    assert features("c;y\n1,234;1\n1.234;1,5") == [{"c": 1.234}, {"c": 1234}]
    assert features('c,y\n"1,234",1.5') == [{"c": 1234}]
    for first in read("c;y\n1,5;1", **OPEN), read("c;y\n1;1", **OPEN, decimal="comma"):
        assert features("c;y\n1.234;1", first.layout) == [{"c": 1234}]
        assert features("c,y\n1.234,1", first.layout) == [{"c": 1.234}]
        assert features({"c": "1.234", "y": 1}, first.layout) == [{"c": 1.234}]


@pytest.mark.parametrize(
    ("values", "level"),
    [
        ((1, 1.0, "1", "1.0", "1.000"), "1"),
        (("01",), "01"),
        ((2.5, "2.50"), "2.5"),
        (
            (123456789012345678901234567, "123456789012345678901234567"),
            "123456789012345678901234567",
        ),
        (("2026-12-31", "2026-12-31T00:00:00"), "2026-12-31"),
        (("INF",), "inf"),
    ],
)
def test_anything_categorical_is_a_level(values, level):
    for value in values:
        assert cell(value, categorical="c") == {f"c={level}": 1}


def test_text_exact_levels_and_markers_of_missing():
    assert cell("Top-10: good, GOOD_é!", text="c") == {
        f"c~{w}": 1 for w in ("top", "10", "good", "é")
    }
    assert cell(12.0, text="c") == cell(["12"], text="c") == {"c~12": 1}
    assert cell("aB", exact_levels="c") == {"c=aB": 1}
    assert cell({"id": 7}, categorical="c") == {"c.id=7": 1}
    for value in (-200, "-200.0", "Unknown"):
        for options in ({}, {"categorical": "c"}):
            assert cell(value, na_values=["-200", "unknown"], **options) == {}
    assert features('{"c": NaN, "y": 1}') == [{}]


@pytest.mark.parametrize("value", ["inf", 1e200, "12e456", 10**150])
def test_a_number_out_of_range_is_refused_by_its_place(value):
    layout = read({"y": 1}, **OPEN).layout
    events = [{"y": 1}, {"c": value, "y": 1}]
    assert "Row 2, column 'c'" in refusal(events, layout)
    assert "Row 2 (line 3), column 'c'" in refusal(to_csv(events), layout)


def test_names_that_collide_stay_distinct():
    event = {"a": "b", "a=b": 2, "a:missing": 3, "a~b": "c", "y": 1}
    assert features(event) == [{"a=b": 1, r"a\=b": 2, r"a\:missing": 3, r"a\~b=c": 1}]


def test_a_dotted_key_is_the_nested_column():
    layout = read({"y": 1}, **OPEN).layout
    events = [{"a.b": 1, "y": 1}, {"a": {"b": 2}, "a.b": None, "y": 1}]
    assert features(events, layout) == features(events) == [{"a.b": 1}, {"a.b": 2}]
    assert "two values for the column 'a.b'" in refusal({"a.b": 1, "a": {"b": 2}, "y": 1}, layout)
    assert "twice" in refusal('{"a": {"b": 1, "b": 2}, "y": 1}', layout)


def test_typed_cells_read_as_their_text_does():
    records = [dict(zip(TYPED, row, strict=True)) for row in zip(*TYPED.values(), strict=True)]
    records[0] |= {"wait": 0.25}
    expected = features(json.dumps([record | {"y": 1} for record in records], default=str))
    assert {"at:hour=23", "naive:hour=0", "user.plan.name=pro", "flag=true"} <= expected[0].keys()
    table = pa.table(TYPED | {"y": [1, 1]})
    assert features(arrow_stream(table)) == features(parquet(table)) == expected
    layout = OpenLayout(ignore=("y",))
    frames = pd.DataFrame(TYPED), table.to_pandas(), table.to_pandas(types_mapper=pd.ArrowDtype)
    for data in (table, TYPED, table.to_pylist(), frames[0].to_dict("records"), *frames):
        assert as_dicts(encode_table(data, layout)[0]) == expected
    in_polars = as_dicts(encode_table(pl.from_arrow(table.drop_columns("at")), layout)[0])
    assert in_polars == [{n: v for n, v in row.items() if n[:2] != "at"} for row in expected]


def test_a_sheets_midnight_is_a_time_of_day_among_times():
    rows = [[dt.datetime(2026, 12, 31, hour), dt.date(2026, 12, 31), True, 1] for hour in (0, 1)]
    first, _ = features(xlsx(S=[["c", "d", "e", "y"], *rows]))
    assert first == new_years_eve(0) | {"d": EVE, "d:month=12": 1, "d:weekday=4": 1, "e=true": 1}


def test_frames_of_other_types():
    frame = pd.DataFrame(
        {
            "kind": pd.Categorical(["A", None]),
            "mixed": [np.int64(1), "x"],
            "n": pd.array([None, 2], "Int64"),
            "bin": pd.cut([1, 9], [0, 5, 10]),
            7: np.array([0.5, np.nan], np.float32),
        }
    )
    assert as_dicts(encode_table(frame, OpenLayout())[0]) == [
        {"kind=a": 1, "mixed": 1, "bin=(0, 5]": 1, "7": 0.5},
        {"mixed=x": 1, "n": 2, "bin=(5, 10]": 1},
    ]
    assert as_dicts(encode_table(np.eye(2), OpenLayout())[0])[0] == {"x0": 1, "x1": 0}


@pytest.mark.parametrize("data", [[], [1, 2], {"a": 1}, "text", [{"a": object()}], pd.DataFrame()])
def test_what_is_no_table_is_refused(data):
    with pytest.raises(InputError):
        encode_table(data, OpenLayout())


def test_an_event_that_holds_itself_is_refused():
    event = {}
    event["a"] = event
    with pytest.raises(LimitError):
        encode_event(event, OpenLayout())


def test_a_used_layout_pickles_and_compares_as_a_new_one():
    layout = OpenLayout(text=("note",))
    encode_event({"note": "secret"}, layout)
    assert pickle.loads(pickle.dumps(layout)) == layout == OpenLayout(text=("note",))
    assert b"roles" not in pickle.dumps(layout)
