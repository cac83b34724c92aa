"""The setting `numeric`: numbers with units, and durations."""

import json
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

from sketchcore import TableRidge
from sketchcore.errors import InputError, MismatchError
from tests.features.open_models import FORMATS, OpenModel, as_dicts, features, workbook
from tests.io.reading import inputs, read, refusal, seeded

HOUR, MINUTE = 1 / 24, 1 / 1440
NUMBERS = {
    **{"1248 CC": 1248, "1248cc": 1248, "1 248 CC": 1248, "1\u00a0248\u00a0CC": 1248},
    **{"10,000+": 10_000, "10.000+": 10_000, "1,000,000+": 1e6, "5+": 5, "10+ years": 10},
    **{"<5": 5, "> 5 kg": 5, "≤0.5": 0.5, "~3": 3, "ca. 3 m²": 3, "< 1 year": 1, "up to 7": 7},
    **{"$1,200.50": 1200.5, "USD 12": 12, "Rs.500": 500, "R$ 5,50": 5.5, "1.200,50 €": 1200.5},
    **{"-$5": -5, "$-5": -5, "CHF -5": -5, "($5)": -5, "\u22125 °C": -5, "$5/month": 5},
    **{"12%": 0.12, "12,5 %": 0.125, "5% APR": 0.05, "5 percent": 0.05, "<5%": 0.05},
    **{"1,5 kg": 1.5, ".5 l": 0.5, "1e3 Pa": 1000, "5eV": 5, "6.5 l/100km": 6.5, "90 km/h": 90},
    **{"80 m2": 80, "900 sq. ft.": 900, '55"': 55, "36 months": 36, "60W": 60, "60w": 60},
    **{"1.2k": 1200, "3M": 3e6, "1.1M": 1_100_000, "10K+": 1e4, "2bn": 2e9, "1.5 million": 1.5e6},
    **{"£5m": 5e6, "5m €": 5e6, "$1.2B": 1.2e9, "5.5 Lakh": 550_000, "120k km": 120_000},
    **{"5m": 5, "300 K": 300, "5 MB": 5, "5km": 5, "12": 12},
}
DAYS = {
    **{"2h 50m": 170 * MINUTE, "2H 50M": 170 * MINUTE, "2h50": 170 * MINUTE, "19h": 19 * HOUR},
    **{"1h30m0s": 1.5 * HOUR, "2 hours and 5 minutes": 125 * MINUTE, "1,5 h": 1.5 * HOUR},
    **{"90 min": 90 * MINUTE, "3 days": 3, "2 weeks": 14, "500ms": 0.5 / 86400, "1w 2d": 9},
    **{"PT5H": 5 * HOUR, "PT5M": 5 * MINUTE, "P1DT2H": 26 * HOUR, "P2W": 14, "P3D": 3},
    **{"-PT5H": -5 * HOUR, "PT-5H": -5 * HOUR, "PT1.500S": 1.5 / 86400, "P0Y0M1D": 1},
    **{"0 days 05:00:00": 5 * HOUR, "1 day, 5:00:00": 29 * HOUR, "26:30:00": 26.5 * HOUR},
    **{"-1 days +23:00:00": -HOUR, "-1 day, 23:00:00": -HOUR, "-1 days -02:00:00": -26 * HOUR},
    **{"-2h 30m": -2.5 * HOUR, "-1d -12h": -1.5, "1.02:00:00": 26 * HOUR, "-00:30:00": -HOUR / 2},
}
REFUSED = [
    *("many", "km", "5-10", "5 to 10 km", "5 ft 11 in", "1/2", "1 1/2 cups", "1½", "10²", "5x3"),
    *("2:30", "P1M", "1 year 2 months", "50m 2h", "1,200h 5m", "2h -5m", "2026-01-31", "1.2.3 kg"),
    *("5 ± 2", "(5 kg)", "--5 kg", "5 kg?", "A-5", "true", True, [1], "[1, 2]", "5 " + "k" * 200),
]


def rows(cells, y=1):
    return [{"c": cell, "y": y} for cell in cells]


def numbers(cells, layout=None, **options):
    options = options if layout else {"numeric": "c"} | options
    return [row.get("c") for row in features(rows(cells), layout, **options)]


def layout_of(*cells):
    return read(rows(cells), target="y", numeric="c").layout


@pytest.mark.parametrize(("cell", "number"), (NUMBERS | DAYS).items())
def test_a_cell_gives_its_number_in_a_batch_as_an_event_and_to_predict(cell, number):
    layout = layout_of(cell)
    found = [*numbers([cell]), *numbers([cell], layout)]
    found.append(as_dicts(inputs({"c": cell}, layout).X)[0]["c"])
    assert found == pytest.approx([number] * 3, rel=1e-14)


@pytest.mark.parametrize("cell", REFUSED)
def test_anything_else_is_refused_with_its_place(cell):
    for layout, options in (None, {"target": "y", "numeric": "c"}), (layout_of(1), {}):
        message = refusal(rows([5, cell]), layout, **options)
        assert "Row 2, column 'c'" in message
        assert "na_values" in message


@pytest.mark.parametrize("cell", ["inf", "1e200 km", 1e200, "1e999999999k"])
def test_a_huge_number_is_refused(cell):
    assert "Row 2, column 'c'" in refusal(rows([5, cell]), target="y", numeric="c")


@seeded(30)
@given(st.timedeltas(timedelta(days=-999), timedelta(days=999)))
def test_every_printed_duration_is_the_typed_one(duration):
    typed = pd.Timedelta(duration)
    printed = [str(duration), str(typed), typed.isoformat()]
    printed += [pl.Series([duration]).dt.to_string(form)[0] for form in ("iso", "polars")]
    assert numbers(printed) == pytest.approx([duration / timedelta(days=1)] * 5, abs=1e-12)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1 mile", "2 Miles", "3 mi", 4, None, "N/A"], [1, 2, 3, 4, None, None]),
        (["$5", "6 USD", "US$7", "$1.5k"], [5, 6, 7, 1500]),
        (["5m", "2h 50m", "19h"], [5 * MINUTE, 170 * MINUTE, 19 * HOUR]),
        (["5m", "1.2k", "950", "3M"], [5e6, 1200, 950, 3e6]),
        (["5m", "2.5 metres", "7 M"], [5, 2.5, 7]),
        (["300K", "280 K", "5 K"], [300, 280, 5]),
        (["1,248 CC", "1,197.5 CC"], [1248, 1197.5]),
        (["1,248 kg", "0,5 kg", "1.200 kg"], [1.248, 0.5, 1200]),
    ],
)
def test_the_column_decides_what_a_doubtful_cell_means(cells, expected):
    assert numbers(cells) == pytest.approx(expected)
    assert numbers(cells[::-1]) == pytest.approx(expected[::-1])


def test_a_doubtful_comma_groups_thousands_with_a_warning_each_time():
    cells, layout = ["1,248 CC", "998 CC"], layout_of("1,197 CC")
    assert numbers(cells) == numbers(cells, layout) == [1248, 998]
    assert numbers(["$1,248"]) == numbers(["1,248"]) == [1248]
    assert numbers(["1,248 CC", "0,5 CC"], layout) == [1.248, 0.5]
    model = TableRidge(0, numeric="c").fit({"c": cells}, [1248, 998])
    assert model.predict([{"c": "2,000 CC"}]) == pytest.approx([2000])
    for found in read(rows(cells[:1]), layout), inputs(rows(cells[:1]), layout):
        assert "decimal=comma" in found.warnings[0]
    assert "group thousands" in model.warnings_[0]


def test_other_doubtful_marks_are_refused_until_they_are_given():
    for body in rows(["1,248 CC", "1.197 CC"]), "c;y\n1,248 CC;1":
        assert "decimal=point" in refusal(body, target="y", numeric="c")
    assert numbers(["1,248 CC"], decimal="point") == [1248]
    assert numbers(["1,248 CC"], decimal="comma") == [1.248]


def test_na_values_hold_with_and_without_the_unit():
    cells = ["5 bhp", "null bhp", "-999 bhp", -999]
    assert numbers(cells, na_values=["null bhp", "-999"]) == [5, None, None, None]


@pytest.mark.parametrize(
    ("first", "other"),
    [
        *[("9 km", "9 mi"), ("9 km", "9 m"), ("9 km", "5k"), ("9 km", "2h"), ("$5", "5 €")],
        *[("$5", "5%"), ("5 mW", "5 MW"), ("5 Mb", "5 MB"), ("1.2k", "5 kg"), ("2h", "3 km")],
    ],
)
def test_a_second_unit_is_refused_wherever_it_comes(first, other):
    assert "Row 2, column 'c'" in refusal(rows([first, other]), target="y", numeric="c")
    layout = layout_of(first)
    for n_rows in (1, 100):
        assert "one unit" in refusal(rows([other] * n_rows), layout)
        with pytest.raises(InputError, match="one unit"):
            inputs(rows([other] * n_rows), layout)


def test_the_refusal_points_at_the_odd_cell():
    cells = ["9 mi", "5 km", "6 km"]
    assert "Row 1, column 'c': '9 mi'" in refusal(rows(cells), target="y", numeric="c")


def test_minutes_that_come_alone_follow_the_model():
    assert numbers(["45m"], layout_of("2h 50m")) == pytest.approx([45 * MINUTE])
    assert "write min" in refusal(rows(["2h 50m"]), layout_of("45m"))


def test_a_unit_after_numbers_without_one_gets_a_warning():
    bare = layout_of(5, 7)
    later = read(rows(["9 mi"]), bare)
    assert later.layout.units == {"c": "mi"}
    mixed = read(rows([5, "9 mi"]), target="y", numeric="c")
    for warnings in later.warnings, mixed.warnings, inputs({"c": "9 mi"}, bare).warnings:
        assert ["'mi'" in text and "without a unit" in text for text in warnings] == [True]
    assert read(rows([0, "9 mi"]), target="y", numeric="c").warnings == []
    named = read({"trip_km": 5, "y": 1}, target="y", numeric="trip_km").layout
    assert inputs({"trip_km": "9 km"}, named).warnings == []


def test_a_dropped_row_teaches_no_unit():
    batch = read([*rows(["9 mi"], None), *rows(["5 km"])], target="y", numeric="c")
    assert batch.layout.units == {"c": "km"}


def test_a_target_and_a_key_inside_an_object_can_have_units():
    options = {"target": "y", "numeric": ["y", "car"], "categorical": "car.id"}
    batch = read({"car": {"engine": "1248 CC", "id": 7}, "y": "$1.5k"}, **options)
    assert as_dicts(batch.rows.X) == [{"car.engine": 1248, "car.id=7": 1}]
    assert batch.rows.y.tolist() == [[1500]]
    assert "one unit" in refusal({"y": "5 €"}, batch.layout)


@pytest.mark.parametrize("other", ["text", "categorical", "vectors", "group"])
def test_a_column_in_numeric_has_no_other_role(other):
    assert "two roles" in refusal(rows([1]), target="y", numeric="c", **{other: "c"})


def trips():
    """Rows as people type them, the same as numbers, and the targets."""
    rng = np.random.default_rng(0)
    km, minutes = rng.integers(10, 9000, 30) / 10, rng.integers(61, 600, 30)
    y = 3 * km + 0.5 * minutes + rng.normal(size=30)
    typed = [
        {"far": f"{far} km", "long": f"{long // 60}h {long % 60}m", "y": target}
        for far, long, target in zip(km.tolist(), minutes.tolist(), y.tolist(), strict=True)
    ]
    return typed, np.column_stack([km, minutes / 1440]), y


@pytest.mark.parametrize("save", [*FORMATS.values(), workbook])
def test_every_format_and_batching_gives_scikit_learns_fit(save):
    events, X, y = trips()
    model = OpenModel(alpha=0, target="y", numeric="far,long")
    model.send(save(events[:20]), *events[20:25], save(events[25:]))
    expected = LinearRegression().fit(X, y)
    assert model.fit().coef[0] == pytest.approx(expected.coef_)
    assert model.predict(save(events[:3])) == pytest.approx(expected.predict(X[:3]))
    assert model.warnings == []


def test_a_frame_with_typed_durations_gives_the_same_fit_and_takes_text():
    events, X, y = trips()
    frame = pd.DataFrame(events).drop(columns="y").assign(long=pd.to_timedelta(X[:, 1], "D"))
    model = TableRidge(0, numeric=["far", "long"]).fit(frame, y)
    assert model.coef_ == pytest.approx(LinearRegression().fit(X, y).coef_)
    assert model.predict(events[:1]) == pytest.approx(model.predict(frame[:1]))


def fitted(*cells):
    return TableRidge(1, numeric="c").fit([{"c": cell} for cell in cells], range(len(cells)))


def test_the_library_keeps_the_unit_through_events_merges_and_pickles():
    learned_later = fitted(1, 2).partial_fit([{"c": "3 km"}], [3.0])
    merged = fitted(1, 2).merge(fitted("3 km", "4 km"))
    saved = TableRidge.from_bytes(merged.to_bytes())
    for model in learned_later, merged, saved, pickle.loads(pickle.dumps(merged)):
        with pytest.raises(InputError, match="one unit"):
            model.predict([{"c": "9 mi"}])
        with pytest.raises(MismatchError, match="'km' in one model and numbers in 'mi'"):
            model.merge(fitted("9 mi"))
    assert "without a unit" in json.dumps(learned_later.warnings_)
    assert "'mi'" in fitted(1, 20).check([{"c": "9 mi"}])[0]
