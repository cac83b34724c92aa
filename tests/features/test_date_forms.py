"""Versions, months and zones: which cells are dates, and what is said of those that are not."""

import datetime as dt
import json
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest

from sketchcore import TableRidge
from sketchcore.dates import check_date_format
from sketchcore.dates.arrow import iso_texts
from sketchcore.features import describe_columns
from tests.features.open_models import OpenModel, as_dicts, features, parquet, to_csv
from tests.io.reading import inputs, read, refusal

OPEN = {"schema": "open", "target": "y"}
SAMPLES = Path(__file__).parents[1] / "samples" / "dates-of-release-2"


def cell(value, **options):
    """A cell's features. They must not depend on the way in, nor on learning or predicting."""
    events = [{"c": value, "y": 1}]
    first, layout = features(events, **options), read({"y": 1}, **OPEN, **options).layout
    assert features(events, layout) == first == features(to_csv(events), layout)
    assert as_dicts(inputs([{"c": value}], layout).X) == first
    return first[0]


def date_features(iso):
    moment = dt.datetime.fromisoformat(iso)
    days = moment.replace(tzinfo=moment.tzinfo or dt.UTC).timestamp() / 86400
    found = {"c": pytest.approx(days, abs=1e-9), f"c:month={moment.month}": 1}
    found[f"c:weekday={moment.isoweekday()}"] = 1
    return found | ({f"c:hour={moment.hour}": 1} if "T" in iso else {})


def warnings_of(cells, **options):
    rows = [{"c": value, "x": n, "y": n % 3} for n, value in enumerate(cells)]
    return " ".join(read(rows, target="y", **options).warnings)


@pytest.mark.parametrize(
    "text",
    ["6.3.4120", "7.2.3633", "3.24.1001", "2.0.1", "1.2.10", "10.0.2019", "15.01.2507", "4120.3.6"],
)
def test_a_version_is_a_level(text):
    assert cell(text) == {f"c={text}": 1}


def test_versions_need_no_order_of_day_and_month():
    versions = ["6.3.4120", "7.2.3633", "2.0.1", "3.24.1001"]
    assert features([{"c": v, "y": 1} for v in versions]) == [{f"c={v}": 1} for v in versions]


@pytest.mark.parametrize(
    ("text", "iso", "options"),
    [
        ("6.3.2019", "2019-03-06", {}),
        ("5.3.1850", "1850-03-05", {}),
        ("05.03.1750", "1750-03-05", {}),
        ("31.12.9999", "9999-12-31", {}),
        ("01.01.0001", "0001-01-01", {}),
        ("6.3.2150 08:00", "2150-03-06T08:00", {}),
        ("6.3.2150", "2150-03-06", {"date_format": "%d.%m.%Y"}),
    ],
)
def test_dates_with_points_stay_dates(text, iso, options):
    assert cell(text, **options) == date_features(iso)


@pytest.mark.parametrize("versions", [["10.0.2019", "10.1.2019"], ["1.2.10", "10.11.12"]])
def test_versions_of_which_some_are_dates_name_categorical(versions):
    warning = warnings_of(versions * 3, schema="open")
    assert "If they are versions, name the column in categorical" in warning
    assert cell(versions[1], categorical="c") == {f"c={versions[1]}": 1}


MONTHS = {
    "%Y-%m": ("2020-05", "2020-06"),
    "%m/%Y": ("05/2020", "6/2020"),
    "%b %Y": ("May 2020", "June 2020"),
    "%b-%y": ("May-20", "Jun-20"),
    "%Ym%m": ("2020M05", "2020M06"),
}


@pytest.mark.parametrize(("date_format", "months"), MONTHS.items())
def test_a_warning_names_the_format_that_makes_months_dates(date_format, months):
    assert f"date_format={date_format}." in warnings_of(months * 3, schema="open")
    assert "date_format" not in warnings_of(months * 3, schema="open", date_format=date_format)
    found = [cell(month, date_format=date_format) for month in months]
    assert found == [date_features("2020-05-01"), date_features("2020-06-01")]


@pytest.mark.parametrize(
    ("month", "date_format"),
    [(202005, "%Y%m"), ("202005", "YYYYMM"), ("05.2020", "%m.%Y"), ("May 2020", "MMM YYYY")],
)
def test_other_formats_of_months(month, date_format):
    assert cell(month, date_format=date_format) == date_features("2020-05-01")
    assert cell(350010, date_format=date_format) == {"c": 350010}


def test_a_format_of_years_leaves_the_numbers_of_other_columns_alone():
    rows = [{"c": 2020, "area": 1950, "y": 1}]
    assert features(rows, time="c", date_format="%Y") == [
        date_features("2020-01-01") | {"area": 1950}
    ]


@pytest.mark.parametrize("given", ["%m", "%d/%m", "%Y-%d", "%Y-%W", "%Y-%m %H", "YYYY-QQ", "soon"])
def test_a_format_must_give_a_day_a_month_or_a_year(given):
    with pytest.raises(ValueError, match="%Y-%m"):
        check_date_format(given)


@pytest.mark.parametrize("schema", ["fixed", "open"])
@pytest.mark.parametrize(
    "text",
    ["2024-04", "4/2024", "April 2024", "2024Q2", "2024-W14", "2024-04-01T02:00[Europe/Oslo]"],
)
def test_the_time_column_needs_no_format(schema, text):
    rows = [{"t": text, "x": 1, "y": 1}]
    first = read(rows, target="y", time="t", schema=schema)
    for batch in first, read(rows, first.layout), read(to_csv(rows), first.layout):
        assert batch.times.tolist() == [dt.datetime(2024, 4, 1, tzinfo=dt.UTC).timestamp()]


def test_months_stay_dates_in_a_model_that_is_exported_without_its_slices():
    layout = read([{"c": "2024-04", "y": 1}], **OPEN, time="c").layout.unsliced()
    assert as_dicts(inputs([{"c": "2024-05"}], layout).X) == [date_features("2024-05-01")]


@pytest.mark.parametrize(
    "text",
    [
        "2026-07-01T09:00+02:00[Europe/Oslo]",
        "2026-07-01T09:00+02:00[GMT+02:00]",
        "2026-07-01T09:00[Europe/Oslo][u-ca=iso8601]",
        "2026-07-01 09:00:00 +0200 CEST",
        "2026-07-01 09:00:00.000000000 +0200 CEST m=+0.000012",
        "2026-07-01 09:00:00 +0200 +02",
        "2026-07-01 09:00:00+02",
        "2026-07-01 09:00:00.000 Europe/Oslo",
        "01-JUL-26 09.00.00.000000 AM EUROPE/OSLO",
        "01.07.2026 09:00 Europe/Oslo",
        "Wed Jul 01 2026 09:00:00 GMT+0200 (Central European Summer Time)",
        "Wed Jul 01 2026 09:00:00 GMT+0200 (Mitteleuropäische Sommerzeit)",
        "Wed Jul 01 09:00:00 GMT+02:00 2026",
        "Wed Jul 1 09:00:00 2026 +0200",
        "Wed, 01 Jul 2026 09:00:00 +0200 (CEST)",
        "01/Jul/2026:09:00:00 +0200",
    ],
)
def test_timestamps_as_programs_print_them(text):
    assert cell(text) == date_features("2026-07-01T09:00+02:00")


@pytest.mark.parametrize(
    ("text", "iso"),
    [
        ("2026-03-01 08:00:00 +0000 UTC", "2026-03-01T08:00Z"),
        ("2026-03-01T08:00Z[UTC]", "2026-03-01T08:00Z"),
        ("Sun Mar  1 08:00:00 UTC 2026", "2026-03-01T08:00Z"),
        ("Sun Mar  1 08:00:00 2026", "2026-03-01T08:00Z"),
        ("2026-03-01 08:00 US/Eastern", "2026-03-01T08:00-05:00"),
        ("2050-07-01 08:00 US/Eastern", "2050-07-01T08:00-04:00"),
        ("2026-10-25 02:30 Europe/Oslo", "2026-10-25T02:30+02:00"),  # the first of two
        ("2026-10-25T02:30+01:00[Europe/Oslo]", "2026-10-25T02:30+01:00"),
        ("1930-01-01 00:00:00+00:19:32", "1930-01-01T00:00+00:19:32"),
    ],
)
def test_the_offset_is_that_of_the_zone_on_that_day(text, iso):
    assert cell(text) == date_features(iso)


@pytest.mark.parametrize(
    "text", ["2026-03-01T08:00Z error", "2026-03-01 08:00 +01:00 (shipped)", "08:00 Europe/Oslo"]
)
def test_other_words_after_a_time_are_no_zone(text):
    assert cell(text) == {f"c={text.lower()}": 1}


@pytest.mark.parametrize("zone", ["EST", "CET", "IST"])
def test_a_bare_abbreviation_gets_a_warning_whose_remedy_works(zone):
    text, date_format = f"2026-03-01 08:00:00 {zone}", "%Y-%m-%d %H:%M:%S %Z"
    assert cell(text) == {f"c={text.lower()}": 1}
    assert f"date_format={date_format}." in warnings_of([text] * 3, schema="open")
    assert cell(text, date_format=date_format) == date_features("2026-03-01T08:00")


def test_a_time_that_cannot_be_read_is_named_with_the_remedy():
    cells = ["2026-03-01", "2026-03-01 08:00 Europe/Olso"]
    for schema in "fixed", "open":
        assert "Europe/Olso' is no date. An abbr" in warnings_of(cells, schema=schema, time="c")
    assert "date_format=%b-%y" in refusal([{"t": "May-20", "x": 1, "y": 1}], target="y", time="t")


@pytest.mark.parametrize("zone", ["Europe/Oslo", "US/Eastern", "Australia/Lord_Howe", "UTC"])
@pytest.mark.parametrize(("unit", "per_second"), [("s", 1), ("ns", 10**9)])
def test_arrow_timestamps_follow_their_zone_in_any_year(zone, unit, per_second):
    random = np.random.default_rng(0)
    changes = 2531955600 + 900 * np.arange(-8, 8)  # around Europe's change in March 2050
    seconds = [*random.integers(-5e8, 9e9, 200).tolist(), *changes.tolist()]
    cells = pa.array([None, *(second * per_second for second in seconds)], pa.timestamp(unit, zone))
    first, *texts = iso_texts(cells)
    expected = [dt.datetime.fromtimestamp(second, ZoneInfo(zone)).isoformat() for second in seconds]
    assert [first, *(dt.datetime.fromisoformat(t).isoformat() for t in texts)] == [None, *expected]


def test_a_parquet_file_keeps_daylight_saving_after_2037():
    at = pa.array([dt.datetime(2050, 7, 1, 7, tzinfo=dt.UTC)], pa.timestamp("us", "Europe/Oslo"))
    found = features(parquet(pa.table({"c": at, "y": [1]})))
    assert found == [date_features("2050-07-01T09:00+02:00")]


def test_a_model_of_release_2_reads_dates_as_it_did_and_says_so():
    """Release 2 learned zone names as levels, and versions as dates."""
    sample = json.loads((SAMPLES / "table.json").read_text())
    rows, y = sample["rows"], sample["y"]
    model = TableRidge.from_bytes((SAMPLES / "table.state").read_bytes())
    assert model.predict(rows) == pytest.approx(sample["predictions"])
    assert model.predict(rows[:1]) == pytest.approx(sample["predictions"][:1])
    model = TableRidge.from_bytes(model.partial_fit(rows * 9, y * 9).to_bytes())
    assert model.partial_fit(rows[:1], y[:1]).feature_names_out_.tolist() == sample["features"]
    for column in "'at'", "'build'":
        [warning] = [w for w in model.warnings_ if column in w and "earlier release" in w]
        assert "new model" in warning
    assert {"at:hour=8", "build=6.3.4120"} <= set(model.fit(rows, y).feature_names_out_)
    assert "earlier release" not in " ".join(model.warnings_)


def test_a_merge_of_both_readings_says_so():
    sample = json.loads((SAMPLES / "table.json").read_text())
    model = TableRidge(alpha=0.1).fit(sample["rows"], sample["y"])
    model.merge(TableRidge.from_bytes((SAMPLES / "table.state").read_bytes()))
    assert any("'at'" in w and "earlier release" in w for w in model.warnings_)
    assert any("'build'" in w and "versions" in w for w in model.warnings_)


def test_months_in_digits_get_a_warning_that_names_their_format():
    months = [202001 + n % 12 for n in range(24)]
    assert "date_format=%Y%m." in warnings_of(months, schema="open")


def test_months_that_came_before_their_format_are_pointed_out():
    rows = [{"c": "2020-05", "y": 1}, {"c": "2020-06", "y": 2}]
    model = OpenModel(target="y").send(rows)
    model.options["date_format"] = "%Y-%m"
    _, warnings = describe_columns(model.send(rows).summary.tally(), model.layout)
    assert "came before the date_format" in " ".join(warnings)
