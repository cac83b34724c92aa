"""An open summary equals the whole pipeline, refitted, however its rows arrive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sketchcore.feature_names import Kind, column_of, parse_name, stem_of
from sketchcore.fitting import Solver
from sketchcore.settings import Settings
from sketchcore.stored import State, dump_state, load_state
from sketchcore.summaries import Spec
from sketchcore.summaries.summary import MAX_TOTAL_WEIGHT
from tests.support.open_oracle import named_matrix, named_rows, ragged, refit
from tests.support.oracle import decay, through_log

NEW = [{}, {"town": "nowhere", "unseen": 3.0}, {"full": "word", "late": "word", "town": 4.0}]


def summarise(events, y, weights=None, *, cuts=(), shards=False, **settings):
    spec = Spec(Settings(standardize=True, **settings), 0, 1, is_open=True)
    summary = through_log(spec, named_rows(events, y, weights), cuts, shards)
    return load_state(dump_state(State(summary))).summary


def assert_refitted(summary, events, y, weights=None, asked=None):
    coef, predict = refit(events, y, weights)
    fit, asked = Solver(summary).fit(), asked or events + NEW
    assert fit.features == list(coef)
    assert_allclose(fit.coef[0], list(coef.values()), rtol=1e-7, atol=1e-9)
    assert_allclose(fit.predictor().predict(named_matrix(asked))[:, 0], predict(asked), atol=1e-9)


@pytest.mark.parametrize("shards", [False, True])
@pytest.mark.parametrize("cuts", [(), range(120), (1, 2, 50, 51, 100), (70,)], ids=len)
@pytest.mark.parametrize("half_life", [None, 15])
@pytest.mark.parametrize("seed", range(3))
def test_any_batching_gives_the_refitted_pipeline(seed, half_life, cuts, shards):
    events, y = ragged(seed, 120)
    weights = np.random.default_rng(seed).choice([0, 0.5, 3], 120) if seed else None
    summary = summarise(events, y, weights, cuts=cuts, shards=shards, half_life=half_life)
    assert_refitted(summary, events, y, decay(120, half_life) * (1 if weights is None else weights))


@pytest.mark.parametrize("shards", [False, True])
@pytest.mark.parametrize("cuts", [(), (1,), range(400)], ids=len)
@pytest.mark.parametrize("fading", [False, True])
def test_a_wild_first_value_costs_no_digits_once_it_has_no_weight(fading, cuts, shards):
    random = np.random.default_rng(0)
    events = [{"x": 1e12}] + [{"x": random.normal()} if i % 4 else {} for i in range(399)]
    y = np.array([0] + [event.get("x", 1) for event in events[1:]]) + random.normal(size=400)
    weights, half_life = (np.ones(400), 3) if fading else (1.0 * (np.arange(400) > 0), None)
    summary = summarise(events, y, weights, cuts=cuts, shards=shards, half_life=half_life)
    assert_refitted(summary, events, y, weights * decay(400, half_life), events[1:])


def test_rows_without_any_value_are_learned():
    events, y = [{}, {}, {"a": 1.0}, {"a": 3.0}], np.array([1.0, 2, 3, 5])
    assert Solver(summarise(events[:2], y[:2])).fit().intercept == pytest.approx([1.5])
    assert_refitted(summarise(events, y, cuts=[2], shards=True), events, y)


def test_a_rescaled_summary_has_rescaled_weights():
    events, y = ragged(0, 60)
    summary = summarise(events[:25], y[:25], cuts=range(25))
    summary.rescale(0.125)
    summary.merge(summarise(events[25:], y[25:]))
    assert_refitted(summary, events, y, np.where(np.arange(60) < 25, 0.125, 1))


@pytest.mark.parametrize("method", ["exact", "sparse"])
def test_a_summary_rescaled_past_the_heaviest_weight_still_opens(method):
    events, y = ragged(0, 60)
    summary = summarise(events, y, np.full(60, 1e50), method=method)
    summary.rescale(1e30)
    summary.merge(summary)
    reopened = load_state(dump_state(State(summary))).summary
    assert reopened.weight == pytest.approx(MAX_TOTAL_WEIGHT)
    alike = summarise(events, y, method=method)
    assert_allclose(reopened.numbers.weight / reopened.weight, alike.numbers.weight / 60)


def test_a_fit_does_not_change_when_the_summary_grows():
    events, y = ragged(0, 60)
    summary, asked = summarise(events[:3], y[:3]), named_matrix(events)
    fit = Solver(summary).fit()
    summary.add(named_rows(events[3:], y[3:]))
    assert_allclose(
        fit.predictor().predict(asked)[:, 0], refit(events[:3], y[:3])[1](events), atol=1e-9
    )


@pytest.mark.parametrize("column", ["a", "a=b", "a~b", "a:missing", "a:month", "a\\", "a:b", "é\n"])
def test_names_that_would_collide_stay_apart(column):
    stem = stem_of(column)
    assert column_of(stem) == column
    assert parse_name(stem) == (stem, Kind.NUMBER, "")
    assert parse_name(f"{stem}=x=y:missing") == (stem, Kind.LEVEL, "x=y:missing")
    assert parse_name(f"{stem}:missing") == (stem, Kind.MISSING, "")
    assert parse_name(f"{stem}:month=3") == (stem, Kind.CALENDAR, "month=3")
    assert parse_name(f"{stem}~word") == (stem, Kind.WORD, "word")
