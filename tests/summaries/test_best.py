"""`method=best` chooses the most accurate summary that fits, and keeps to its choice."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sketchcore import StreamingRidge
from sketchcore.errors import InputError, MismatchError, StateError
from sketchcore.settings import Settings
from sketchcore.stored import State, dump_state, load_state
from sketchcore.stored.envelope import Body, seal, text_arrays
from sketchcore.stored.state_format import MAGIC
from sketchcore.summaries import Spec, new_summary
from tests.support.open_oracle import named_rows
from tests.support.oracle import regression

X, Y = regression(0, 600, 200)
SMALL = 100_000  # too few bytes for the triangle of X


def best(d, t=1, sparse_rows=False, **settings):
    return Spec(Settings(method="best", **settings), d, t, sparse_rows=sparse_rows)


def spec_of(model):
    return load_state(model.to_bytes()).summary.spec


@pytest.mark.parametrize(
    ("spec", "method"),
    [
        (best(1), "exact"),
        (best(5700), "exact"),
        (best(5700, 10), "exact"),
        (best(5700, 200), "anchored"),
        (best(5800), "anchored"),
        (best(8000, max_bytes=2**28), "exact"),
        (best(3000, sketch_size=8), "exact"),
        (best(2048, sparse_rows=True), "exact"),
        (best(2049, sparse_rows=True), "sparse"),
        (best(200, sparse_rows=True, max_bytes=SMALL), "sparse"),
    ],
)
def test_the_choice_follows_the_shape_and_fits(spec, method):
    assert spec.method == method
    assert spec.state_bytes <= spec.settings.max_bytes


@pytest.mark.parametrize(
    ("d", "t", "most"), [(200, 1, SMALL), (12288, 10, 2**27), (10**5, 1, 2**27)]
)
def test_a_sketch_is_the_largest_that_fits_unless_sketch_size_limits_it(d, t, most):
    size = best(d, t, max_bytes=most).sketch_size
    ours, larger = (
        Spec(Settings(method="anchored", sketch_size=s), d, t) for s in (size, size + 1)
    )
    assert ours.state_bytes <= most < larger.state_bytes
    assert best(d, t, max_bytes=most, sketch_size=size - 1).sketch_size == size - 1
    assert best(d, t, max_bytes=most, sketch_size=size + 1).sketch_size == size


def test_too_small_a_budget_is_refused_with_one_that_would_do():
    with pytest.raises(InputError, match=r"smallest takes (\d+) bytes. Raise max_bytes") as error:
        StreamingRidge(method="best", max_bytes=4096).fit(X, Y)
    enough = int(str(error.value).split("takes ")[1].split()[0])
    assert best(200, max_bytes=enough).sketch_size == 1


@pytest.mark.parametrize("max_bytes", [SMALL, 2**27])
def test_it_answers_and_merges_like_the_method_that_it_chose(max_bytes):
    def new():
        return StreamingRidge(method="best", max_bytes=max_bytes)

    spec = spec_of(new().fit(X, Y))

    def explicit():
        return StreamingRidge(method=spec.method, sketch_size=spec.sketch_size)

    expected = explicit().fit(X[:300], Y[:300]).merge(explicit().fit(X[300:], Y[300:]))
    for first, second in ((new, explicit), (explicit, new), (new, new)):
        merged = first().fit(X[:300], Y[:300]).merge(second().fit(X[300:], Y[300:]))
        assert_allclose(merged.coef_, expected.coef_)
        assert merged.result_.method == spec.method


def test_the_choice_outlives_other_budgets_and_size_formulas(monkeypatch):
    model = StreamingRidge(method="best", max_bytes=SMALL).fit(X, Y)
    choice = spec_of(model).choice
    model.set_params(max_bytes=2**27).partial_fit(X[:50], Y[:50])
    monkeypatch.setattr(Spec, "state_bytes", 1)
    for again in (StreamingRidge.from_bytes(model.to_bytes()), pickle.loads(pickle.dumps(model))):
        assert (again.method, spec_of(again).choice) == ("best", choice)
        assert_allclose(again.coef_, model.coef_)


def test_a_later_sketch_size_below_the_choice_is_refused():
    model = StreamingRidge(method="best", max_bytes=SMALL).fit(X, Y)
    with pytest.raises(MismatchError, match="can change once there are rows"):
        model.set_params(sketch_size=2).partial_fit(X, Y)


def test_other_choices_are_refused_with_the_settings_that_merge():
    ours, theirs = (StreamingRidge(method="best", max_bytes=n).fit(X, Y) for n in (SMALL, 80_000))
    size = spec_of(ours).sketch_size
    with pytest.raises(MismatchError, match=f"give method=anchored and sketch_size={size}"):
        ours.merge(theirs)
    assert ours.n_rows_ == 600


def test_a_new_model_goes_on_in_the_form_of_its_first_state_if_it_has_room():
    small, exact = best(200, max_bytes=SMALL), best(200)
    assert small.with_settings(exact.settings).choice == small.choice
    assert exact.with_settings(small.settings).choice == small.choice
    assert Spec(Settings(method="rfd"), 200, 1).with_settings(exact.settings) == exact
    older = replace(small, choice=exact.choice)  # as if another release had counted otherwise
    assert older.with_settings(small.settings).choice == exact.choice


@pytest.mark.parametrize(
    "choice",
    [None, {"method": "rfd"}, {"method": "anchored"}, {"method": "exact", "sketch_size": 3}],
)
def test_state_without_a_sound_choice_is_refused(choice):
    data = dump_state(State(new_summary(best(3))))
    text = Body(MAGIC, data).take_text()
    header = json.dumps(json.loads(text) | {"choice": choice}).encode()
    with pytest.raises(StateError, match="corrupt"):
        load_state(seal(MAGIC, [*text_arrays(header), np.frombuffer(data[24 + len(text) : -4])]))


@pytest.mark.parametrize(
    ("method", "names_per_row", "max_bytes", "expected"),
    [
        ("best", 2100, 2**27, "exact"),
        ("auto", 2100, 2**27, "sparse"),
        ("best", 2100, 2**24, "sparse"),
        ("best", 105, 2**27, "sparse"),
    ],
)
def test_an_open_model_stays_exact_while_it_is_dense_and_fits(
    method, names_per_row, max_bytes, expected
):
    rng = np.random.default_rng(0)
    cell = rng.normal if names_per_row == 2100 else lambda: f"w{rng.integers(10**9)}"
    events = [{f"x{at}": cell() for at in range(names_per_row)} for _ in range(40)]
    summary = new_summary(Spec(Settings(method=method, max_bytes=max_bytes), 0, 1, is_open=True))
    summary.add(named_rows(events, rng.normal(size=40)))
    assert load_state(dump_state(State(summary))).summary.method == expected
