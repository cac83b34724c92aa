"""Stored state: what opens, and what is refused by name."""

import json
import struct
import tracemalloc
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError

from sketchcore import InputError, LimitError, MismatchError, StateError
from sketchcore.fitting import Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, apply_entry, dump_state, encode_merge, encode_rows, load_state
from sketchcore.summaries import Spec, check_mergeable, new_summary
from tests.support.oracle import METHODS, regression, summarise

SAMPLES = Path(__file__).parents[1] / "samples" / "state"
X, y = regression(0, 61, 12)


def stored(method="exact"):
    return dump_state(State(summarise(X, y, method=method, sketch_size=8, cuts=[60])))


def opened(data):
    """The header and the numbers, read as docs/state-format.md lays them out."""
    end = 24 + int.from_bytes(data[16:24], "little")
    return json.loads(data[24:end]), np.frombuffer(data[end:-4], "<f8").copy()


def sealed(header, numbers, version=2):
    text = header if isinstance(header, bytes) else json.dumps(header).encode()
    body = struct.pack("<Q", len(text)) + text + numbers.tobytes()
    data = struct.pack("<4sIQ", b"RSST", version, len(body) + 20) + body
    return data + struct.pack("<I", zlib.crc32(data))


@pytest.mark.parametrize("method", METHODS)
def test_samples_of_format_1_still_open(method):
    state = load_state((SAMPLES / f"{method}-1.state").read_bytes())
    known = json.loads((SAMPLES / "coefficients.json").read_text())[method]
    found = Solver(state.summary).fit()
    assert_allclose(found.coef, known["coef"], rtol=1e-9)
    assert_allclose(found.intercept, known["intercept"], rtol=1e-9)
    assert (found.method, found.n_rows, state.targets) == (method, 61, ("price", "cost"))
    state.summary.merge(state.summary)
    assert Solver(state.summary).fit().n_rows == 122


@pytest.mark.parametrize("method", METHODS)
def test_a_restore_is_the_same_state_with_its_names(method):
    names, extra = tuple("abcdefghijkø"), {"n": 2**53 + 1, "deep": [{"a": None}]}
    data = dump_state(State(load_state(stored(method)).summary, names, ("y",), extra))
    state = load_state(data)
    assert (state.features, state.targets, state.extra) == (names, ("y",), extra)
    restored = new_summary(state.summary.spec)
    apply_entry(restored, encode_merge(state.summary))
    assert dump_state(State(restored)) == stored(method)


def test_every_cut_and_every_flipped_byte_is_refused():
    data = stored()
    for at in range(len(data)):
        with pytest.raises(StateError, match="cut short"):
            load_state(data[:at])
        with pytest.raises(StateError):
            load_state(data[:at] + bytes([data[at] ^ 16]) + data[at + 1 :])
    with pytest.raises(StateError, match="corrupt"):
        load_state(data + b"\0")


def test_a_newer_version_is_refused():
    with pytest.raises(StateError, match="version 4, which is newer"):
        load_state(sealed(*opened(stored()), version=4))


@pytest.mark.parametrize("method", ["exact", "rfd"])
@pytest.mark.parametrize(
    "change",
    [
        {"n_features": 11},
        {"n_features": 2**31},
        {"n_targets": 0},
        {"n_rows": -1},
        {"n_rows": 0},
        {"n_rows": 2**53 + 1},
        {"pending_rows": 10**30},
        {"sketch_rows": 10**12},
        {"features": ["a"]},
        {"features": ["a"] * 12},
        {"settings": {"alpha": float("nan")}},
        {"settings": {"method": "rfd", "sketch_size": 10}},
        {"surprise": 1},
    ],
    ids=str,
)
def test_a_header_that_does_not_fit_is_refused_before_allocating(method, change):
    header, numbers = opened(stored(method))
    tracemalloc.start()
    with pytest.raises(StateError, match="corrupt"):
        load_state(sealed(header | change, numbers))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize("text", [b"", b"\xff", b"[]", b'{"extra":' + b"[" * 100_000], ids=len)
def test_a_header_that_is_no_json_object_is_refused(text):
    with pytest.raises(StateError, match="header"):
        load_state(sealed(text, np.zeros(3)))


def test_a_small_state_that_would_grow_past_the_limit_is_refused():
    data = dump_state(State(summarise(np.ones((1, 5000)), [1], sketch_size=4000)))
    with pytest.raises(LimitError, match="limit is 10000000"):
        load_state(data, max_bytes=10**7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e300])
def test_no_number_may_be_huge_or_not_finite(method, value):
    header, numbers = opened(stored(method))
    for at in range(len(numbers)):
        with pytest.raises(StateError, match=r"not a finite number|out of range|negative"):
            load_state(sealed(header, np.where(np.arange(len(numbers)) == at, value, numbers)))


@pytest.mark.parametrize(("at", "what"), [(0, "weight"), (28, "scatter"), (66, "pending weight")])
def test_negative_weight_or_scatter_is_refused(at, what):
    header, numbers = opened(stored())
    numbers[at] = -1
    with pytest.raises(StateError, match=f"its {what} holds -1, which is negative"):
        load_state(sealed(header, numbers))


@pytest.mark.parametrize("method", ["exact", "rfd"])
@pytest.mark.parametrize("at", [41, 70])
def test_moments_that_no_rows_could_give_are_not_merged(method, at):
    header, numbers = opened(stored(method))
    numbers[at] = 1e6
    with pytest.raises(StateError, match="larger than its scatter allows"):
        encode_merge(load_state(sealed(header, numbers)).summary)


@pytest.mark.parametrize("method", METHODS)
def test_forged_numbers_that_are_accepted_never_break_a_later_fold(method):
    header, honest = opened(stored(method))
    random, merged = np.random.default_rng(0), 0
    for _ in range(120):
        numbers, model = honest.copy(), load_state(stored(method)).summary
        at = random.integers(len(numbers), size=2)
        numbers[at] = random.choice([0, 1e-320, -1, 1e60, -1e100, 3e138, 1e277], 2)
        try:
            entry = encode_merge(load_state(sealed(header, numbers)).summary)
        except StateError:
            continue
        merged += 1
        for applied in (entry, entry, encode_rows(model.spec, check_rows(X, y)), entry):
            apply_entry(model, applied)
        with suppress(InputError):
            found = Solver(load_state(dump_state(State(model))).summary).fit()
            assert np.isfinite(found.coef).all()
    assert merged > 10


@pytest.mark.parametrize(
    ("settings", "shape", "message"),
    [
        ({}, (4, 1), "number of features is 4, not 3"),
        ({}, (3, 2), "number of targets is 2, not 1"),
        ({"method": "fd"}, (3, 1), "method is fd, not rfd"),
        ({"sketch_size": 9}, (3, 1), "sketch_size is 9, not 2"),
        ({"fit_intercept": False}, (3, 1), "fit_intercept is False, not True"),
        ({"half_life": 5}, (3, 1), "half_life is 5.0, not None"),
    ],
)
def test_another_kind_of_summary_is_refused_by_name(settings, shape, message):
    ours = Spec(Settings(sketch_size=2), 3, 1)
    check_mergeable(ours, Spec(Settings(method="rfd", sketch_size=2, alpha=9), 3, 1))
    with pytest.raises(MismatchError, match=message):
        new_summary(ours).merge(
            new_summary(Spec(Settings(**{"sketch_size": 2} | settings), *shape))
        )


def test_a_batch_travels_in_its_smaller_form_and_only_in_the_right_shape():
    spec, rows = Spec(Settings(), 12, 1), check_rows(*regression(0, 5000, 12))
    assert len(encode_rows(spec, rows[:1])) < 200
    assert len(encode_rows(spec, rows)) < spec.state_bytes
    with pytest.raises(InputError, match="X has 12 features, but the model has 11"):
        encode_rows(Spec(Settings(), 11, 1), rows[:1])


@pytest.mark.parametrize(
    ("settings", "d", "resolved"),
    [
        ({}, 2048, ("exact", None)),
        ({}, 2049, ("rfd", 256)),
        ({"sketch_size": 8}, 3, ("rfd", 8)),
        ({"method": "exact", "sketch_size": 8}, 9999, ("exact", None)),
    ],
)
def test_auto_resolves_by_width(settings, d, resolved):
    spec = Spec(Settings(**settings), d, 1)
    assert (spec.method, spec.sketch_size) == resolved


@pytest.mark.parametrize(
    "bad", [{"alpha": np.inf}, {"half_life": 0}, {"sketch_size": True}, {"size": 3}], ids=str
)
def test_bad_settings_are_refused(bad):
    with pytest.raises(ValidationError, match=next(iter(bad))):
        Settings(**bad)
