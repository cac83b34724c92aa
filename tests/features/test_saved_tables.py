"""A table with units, months and zone names gives one fit, however people save or type it."""

import json
import re
from datetime import datetime
from itertools import cycle
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.features.open_models import FORMATS, OpenModel, to_csv, workbook
from tests.io.reading import inputs, read, refusal
from tests.support.pipeline_oracle import PipelineOracle

RNG = np.random.default_rng(0)
OSLO = ZoneInfo("Europe/Oslo")
OPTIONS = {"target": "y", "numeric": "far,long", "date_format": "%Y-%m"}
FAR, MINUTES = (RNG.integers(100, 40_000, 12) / 10).tolist(), RNG.integers(61, 600, 12).tolist()
SEEN = [datetime(2026, 3, 22 + i % 10, 8 + i % 3, 30, tzinfo=OSLO) for i in range(12)]
MONTHS = [f"2020-{i + 1:02}" for i in range(12)]
Y = (np.add(FAR, MINUTES) + RNG.normal(size=12)).round(2).tolist()
PLAIN = [
    {"far": far, "long": minutes / 1440, "month": f"{month}-01", "seen": seen.isoformat()}
    for far, minutes, month, seen in zip(FAR, MINUTES, MONTHS, SEEN, strict=True)
]
TYPINGS = {
    "usual": ("{} km", "{}h {}m", "{:%Y-%m-%dT%H:%M}{}[Europe/Oslo]"),
    "tight": ("{}KM", "PT{}H{}M", "{:%Y-%m-%d %H:%M:%S %z %Z}"),
    "loose": (" {:,}\xa0Kms ", "0 days {:02}:{:02}:00", "{:%Y-%m-%d %H:%M} Europe/Oslo"),
}
SAVINGS = FORMATS | {
    "workbook": workbook,
    "excel": lambda rows: to_csv(rows).encode("utf-8-sig"),
    "unicode text": lambda rows: to_csv(rows, "\t").encode("utf-16"),
    "decimal commas": lambda rows: to_csv(rows, ";").replace(",", "").replace(".", ","),
    "title": lambda rows: "Trips\r\n\r\n" + to_csv(rows),
    "reversed columns": lambda rows: to_csv([dict(reversed(row.items())) for row in rows]),
}


def typed(typing):
    km, duration, time = TYPINGS[typing]
    return [
        {
            "far": km.format(far),
            "long": duration.format(*divmod(minutes, 60)),
            "month": month,
            "seen": time.format(seen, seen.isoformat()[-6:]),
        }
        for far, minutes, month, seen in zip(FAR, MINUTES, MONTHS, SEEN, strict=True)
    ]


def with_target(rows):
    return [row | {"y": y} for row, y in zip(rows, Y, strict=True)]


@pytest.fixture(scope="module")
def expected():
    return PipelineOracle(1).fit(PLAIN, Y).predict(PLAIN)


@pytest.mark.parametrize(("saving", "typing"), [*zip(SAVINGS, cycle(TYPINGS)), ("json", "loose")])
def test_the_rows_to_learn_and_to_predict_are_read_alike(saving, typing, expected):
    saved, usual = SAVINGS[saving], typed("usual")
    for learned, asked in [
        (saved(with_target(typed(typing))), json.dumps(usual)),
        (json.dumps(with_target(usual)), saved(typed(typing))),
    ]:
        model = OpenModel(**OPTIONS).send(learned)
        assert model.predict(asked) == pytest.approx(expected)
        assert model.warnings == inputs(asked, model.layout).warnings == []


@pytest.mark.parametrize("saving", SAVINGS)
def test_without_the_settings_a_warning_names_each(saving):
    body = SAVINGS[saving](with_target(typed("usual")))
    far, long, month = read(body, target="y", schema="open").warnings
    assert re.search("'far'.*numeric", far)
    assert re.search("'long'.*numeric", long)
    assert "date_format=%Y-%m" in month


def test_a_cell_in_another_unit_is_named():
    rows = with_target(typed("usual"))
    rows[3]["far"] = "9 mi"
    assert "'far': '9 mi' has another unit" in refusal(to_csv(rows), **OPTIONS)


@pytest.mark.parametrize("header", ["far,town", "far away,town"])
@pytest.mark.parametrize("sign", ",;|")
def test_the_blanks_before_units_are_no_delimiter(header, sign):
    layout = read({"first": 1, "y": 1}, target="y", schema="open").layout
    text = f"{header}\n1 km,Oslo\n2 km,Molde\n3 km,Oslo\n".replace(",", sign)
    assert {"town=molde", header.replace(",town", "=2 km")} <= set(inputs(text, layout).X.names)
