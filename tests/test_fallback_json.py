"""Without orjson, JSON is read and written as with it."""

import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sketchcore import fallback_json, fast_json

pytest.importorskip("orjson")

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)


def both(call):
    """Return the outcome with each module, in a form that tells 1 from 1.0, and 0.0 from -0.0."""
    outcomes = []
    for module in (fallback_json, fast_json):
        try:
            outcomes.append(repr(call(module)))
        except module.JSONDecodeError:
            outcomes.append("not read")
        except module.JSONEncodeError:
            outcomes.append("not written")
    return outcomes


@settings(max_examples=60, derandomize=True, deadline=None)
@given(VALUES)
def test_values_are_written_and_read_alike(value):
    for call in (
        lambda module: json.loads(module.dumps(value)),
        lambda module: json.loads(module.dumps(value, default=str)),
        lambda module: module.loads(json.dumps(value)),
    ):
        ours, theirs = both(call)
        assert ours == theirs


@pytest.mark.parametrize(
    "text",
    [
        *(str(edge + step) for edge in (-(2**63), 2**64) for step in (-1, 0)),
        *("1e308", "1e309", "[-1E+999]", "1e-999", "9" * 400, "9" * 400 + ".5", "-0", "-0.0"),
        *("0.0000123456789012345678901", "NaN", "[Infinity]", "01", "", "1 2", " 1\n", "[1,]"),
        *('{"a":1,"a":2}', '"\\ud800"', '"\ud800"', '"\t"', "\ufeff1", b'"\xff"', memoryview(b"1")),
    ],
    ids=lambda text: ascii(text if isinstance(text, str) else bytes(text))[:30],
)
def test_edges_are_read_alike(text):
    ours, theirs = both(lambda module: module.loads(text))
    assert ours == theirs


def test_names_take_the_same_bytes():
    """Stored names have a checksum, and their size counts against a summary's budget."""
    names = [chr(code) for code in (*range(0x180), 0x2028, 0xFFFF, 0x1F600)]
    assert fallback_json.dumps(names) == fast_json.dumps(names)


@dataclass
class Point:
    x: float | None


def test_other_types_are_written_alike():
    moment = datetime(2026, 3, 1, 8, 0, 0, 1500)
    cells = [moment, moment.replace(tzinfo=UTC), date(2026, 3, 1), time(8), timedelta(1), {1}, b"a"]
    grid = np.array([[0.1, np.nan], [np.inf, 3]])
    arrays = [grid, grid.T, grid[:, 0], np.arange(2), np.float64(0.1), np.int64(1), np.True_]
    for call in (
        lambda module: module.dumps([*cells, Point(None)], default=str),
        lambda module: module.dumps(Point(1.5)),
        lambda module: module.dumps(arrays, default=lambda array: array.tolist()),
        lambda module: module.dumps([{1}], default=lambda array: array.tolist()),
        lambda module: module.dumps([object()]),
        lambda module: module.dumps("\ud800"),
        lambda module: module.dumps_with_arrays([*arrays, module.Fragment(b'{"a":[0.1]}')]),
    ):
        ours, theirs = both(call)
        assert ours == theirs
