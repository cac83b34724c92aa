"""Open models equal the scikit-learn pipeline, however the rows are ordered, cut and saved."""

import json
import random
from pathlib import Path

import numpy as np
import pytest

from sketchcore.features import OpenLayout, describe_columns, encode_table
from sketchcore.named_rows import NamedMatrix
from tests.features.events import ROLES, random_event
from tests.features.open_models import (
    FORMATS,
    OpenModel,
    as_dicts,
    encode_event,
    features,
    workbook,
)
from tests.io.reading import read
from tests.support.pipeline_oracle import PipelineOracle

CASES = Path(__file__).parents[1] / "samples" / "cases"


def in_batches(events, rng):
    while events:
        size = rng.choice([1, 1, 2, 7, 40])
        yield rng.choice(list(FORMATS.values()))(events[:size])
        events = events[size:]


@pytest.mark.parametrize("seed", range(12))
def test_ragged_events_give_the_pipelines_answer(seed):
    rng = random.Random(seed)
    events = [random_event(rng) for _ in range(rng.choice([5, 30, 90]))]
    unseen = [random_event(rng) | {"new": "level"} for _ in range(10)]
    half_life = rng.choice([None, 20])
    oracle = PipelineOracle(**ROLES | {"ignore": ["id", "w", "y"]})
    oracle.fit(events, [e["y"] for e in events], [e["w"] for e in events], half_life)

    if half_life is None:
        rng.shuffle(events)
    model, shard = (OpenModel(1.0, half_life, target="y", weight="w", **ROLES) for _ in "ab")
    model.send(*in_batches(events[: len(events) // 2], rng))
    shard.send(*in_batches(events[len(events) // 2 :], rng))
    model.layout.check_mergeable(shard.layout)
    model.summary.merge(shard.summary)

    assert sorted(model.fit().features) == sorted(oracle.features)
    for write in FORMATS.values():
        np.testing.assert_allclose(model.predict(write(unseen)), oracle.predict(unseen), atol=1e-8)


def test_every_format_and_both_paths_give_the_same_features():
    rng = random.Random(0)
    events = [random_event(rng) for _ in range(120)]
    layout = read(events, schema="open", target="y", weight="w", **ROLES).layout
    expected = as_dicts(NamedMatrix.from_dicts(encode_event(event, layout) for event in events))
    assert [features(event, layout)[0] for event in events] == expected
    assert as_dicts(encode_table(events, layout)[0]) == expected
    for name, write in FORMATS.items():
        assert features(write(events), layout) == expected, name
    for got, wanted in zip(features(workbook(events), layout), expected, strict=True):
        assert got == pytest.approx(wanted, rel=1e-14)  # a sheet keeps 16 digits


@pytest.mark.parametrize("size", [1, 2, 6])
def test_the_events_of_a_shop(size):
    lines = (CASES / "events.jsonl").read_text().splitlines()
    expected = json.loads((CASES / "events.expected.json").read_text())
    order = random.Random(size).sample(lines, len(lines))
    model = OpenModel(target="spend")
    model.send(*("\n".join(order[at : at + size]) for at in range(0, 6, size)))
    fit = model.fit()
    assert dict(zip(fit.features, np.ravel(fit.coef), strict=True)) == pytest.approx(
        expected["coef"]
    )
    assert model.predict("\n".join(lines)) == pytest.approx(expected["predictions"])
    (warning,) = describe_columns(model.summary.tally(), model.layout)[1]
    assert "'items' mixes numbers and words" in warning


def test_levels_spelled_in_several_ways():
    body, options = (CASES / "level_spellings.csv").read_bytes(), {"target": "price"}
    batch = read(body, schema="open", categorical="kind", **options)
    assert {"kind=flat", "kind=house", "kind=house."} == {n for n in batch.rows.X.names if "=" in n}
    (warning,) = batch.warnings
    assert "'house' and 'house.'" in warning
    fixed = read(body, categorical="kind", **options)
    assert fixed.layout.levels == {"kind": ("Flat", "flat", "house", "house.")}
    (warning,) = fixed.warnings
    assert "'Flat' and 'flat'; 'house' and 'house.'" in warning


def test_namibias_rows_count():
    body = (CASES / "country_named_na.csv").read_bytes()
    model = OpenModel(target="orders", categorical="country").send(body)
    assert model.summary.n_rows == 4
    assert "country:missing" in model.fit().features
    assert "schema=open" in read(body, target="orders", categorical="country").warnings[0]


def test_a_layout_of_the_library_needs_no_target():
    assert encode_event({"age": 31, "plan": "Pro"}, OpenLayout()) == {
        "age": 31,
        "plan:other": 1,
        "plan=pro": 1,
    }
