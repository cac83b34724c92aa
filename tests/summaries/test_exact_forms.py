"""An exact summary holds rows while they are smaller, and then one triangle."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import Ridge

from sketchcore import StreamingRidge
from sketchcore.errors import LimitError, StateError
from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, check_consistent, dump_state, load_state
from sketchcore.stored.envelope import Body, seal, text_arrays
from sketchcore.stored.state_format import MAGIC
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.dense.gram import Gram
from tests.support.open_oracle import named_rows, ragged, refit
from tests.support.oracle import decay, distance, regression, summarise, through_log

D = 300  # just too wide for one panel


def covariance(X, weights):
    centred = X - np.average(X, axis=0, weights=weights)
    return centred.T @ (centred * weights[:, None])


@pytest.mark.parametrize("shards", [False, True])
@pytest.mark.parametrize("half_life", [None, 40])
@pytest.mark.parametrize(
    ("n", "cuts"),
    [(2, [1]), (100, [1, 2, 60]), (150, []), (151, []), (420, [20, 30, 400]), (420, [400, 410])],
)
def test_either_form_has_the_covariance_and_the_fit_of_the_rows(n, cuts, half_life, shards):
    X, y = regression(n, n, D, 2)
    X += 1e4
    weights = np.random.default_rng(n).random(n)
    weights[5::7] = 0
    summary = summarise(X, y, weights, cuts=cuts, shards=shards, half_life=half_life)
    summary = load_state(dump_state(State(summary))).summary
    check_consistent(summary)
    assert summary.nbytes <= summary.spec.state_bytes
    weights = weights * decay(n, half_life)
    found, expected = summary.statistics().covariance, covariance(X, weights)
    assert_allclose(found.matrix, expected, atol=1e-11)
    assert (found.matrix == found.matrix.T).all()
    assert_allclose(found @ X[:2].T, expected @ X[:2].T, atol=1e-5)
    exact = Ridge(solver="svd").fit(X, y, weights).coef_
    assert distance(Solver(summary).fit(Penalty()).coef, exact) < 1e-9


@pytest.mark.parametrize("sizes", [(40, 50), (100, 100), (20, 400), (400, 20), (400, 400)])
def test_flushed_summaries_merge_in_any_forms_and_leave_the_other_alone(sizes):
    X, y = regression(0, sum(sizes), D)
    ours, theirs = (
        summarise(X[at], y[at], half_life=90) for at in np.split(np.r_[: len(X)], sizes[:1])
    )
    ours.flush(), theirs.flush()
    before = dump_state(State(theirs))
    ours.merge(theirs).rescale(0.5)
    assert (ours.covariance.triangle is None) == (len(X) < D // 2)
    assert_allclose(
        ours.statistics().covariance.matrix, covariance(X, decay(len(X), 90) / 2), atol=1e-11
    )
    assert dump_state(State(theirs)) == before


def test_the_state_grows_with_the_rows_up_to_one_triangle():
    X, y = np.random.default_rng(0).normal(size=(2, 3000)), [1.0, 2.0]
    assert len(StreamingRidge(method="exact").fit(X[:1], y[:1]).to_bytes()) < 130_000
    X, y = regression(0, 400, D)
    for n in (1, 50, 150, 151, 400):
        size = len(StreamingRidge().fit(X[:n], y[:n]).to_bytes())
        assert 0 < size - 8 * min(n * D, D * (D + 1) // 2) < 8 * 10 * D


def test_many_sparse_rows_give_the_same_triangle_as_dense_ones():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(700, 600)) * (rng.random((700, 600)) < 0.02)
    X[:, [3, 256, 599]] = 1e5 + rng.normal(size=(700, 3))
    weights = rng.random(700)
    summary = summarise(sparse.csr_array(X), rng.normal(size=700), weights)
    assert_allclose(summary.statistics().covariance.matrix, covariance(X, weights), atol=1e-8)


def test_reads_change_nothing_and_keep_their_answers():
    X, y = regression(0, 500, D)
    read, unread = (new_summary(Spec(Settings(half_life=200), D, 1)) for _ in range(2))
    seen = []
    for stop in range(50, 501, 50):
        for summary in (read, unread):
            summary.add(check_rows(X[stop - 50 : stop], y[stop - 50 : stop]))
        Solver(read).fit(Penalty("auto")).coef.sum()
        seen.append((stop, read.statistics().covariance))
        assert dump_state(State(read)) == dump_state(State(unread))
    for n, found in seen:
        assert_allclose(found.matrix, covariance(X[:n], decay(n, 200)), atol=1e-11)


@pytest.mark.parametrize(("old", "new"), [(0, 5), (5, 9), (200, 300), (256, 257), (300, 600)])
@pytest.mark.parametrize("n", [3, 400])
def test_new_columns_are_zero(old, new, n):
    Z, gram = np.random.default_rng(0).normal(size=(n, old)), Gram(old)
    gram.add(Z)
    assert_allclose(gram.widened(new).symmetric(), np.pad(Z.T @ Z, (0, new - old)), atol=1e-11)


@pytest.mark.parametrize("shards", [False, True])
def test_a_wide_open_model_of_few_rows_holds_rows(shards):
    (events, y), rng = ragged(0, 90), np.random.default_rng(0)
    for number, event in enumerate(events):
        event |= {f"x{at}": rng.normal(at) for at in range(D if number < 40 else D + 30)}
    spec = Spec(Settings(standardize=True), 0, 1, is_open=True)
    summary = through_log(spec, named_rows(events, y), [20, 40, 70], shards)
    summary.flush()
    assert len(dump_state(State(summary))) < 0.8 * 4 * summary.width**2
    fit, (expected, _) = Solver(summary).fit(Penalty()), refit(events, y)
    assert_allclose(fit.coef[0], [expected[name] for name in fit.features], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("held_rows", "value", "cause"),
    [
        (4, None, "more numbers"),
        (6, None, "fewer numbers"),
        (None, None, "fewer numbers"),
        (151, None, "cannot have 151 held rows"),
        (-1, None, "held_rows"),
        (5, np.nan, "held row holds nan"),
        (5, 1e200, "held row holds 1e.200"),
        (5, 1e3, "larger than its scatter"),
    ],
)
def test_held_rows_are_checked(held_rows, value, cause):
    summary = summarise(*regression(0, 5, D))
    summary.flush()
    summary.peaks = summary.peaks[:0]  # so that the rows come last
    data = dump_state(State(summary))
    body = Body(MAGIC, data)
    text = body.take_text()
    numbers = np.frombuffer(data[24 + len(text) : -4]).copy()
    numbers[-1] = numbers[-1] if value is None else value
    header = json.dumps(json.loads(text) | {"held_rows": held_rows}).encode()
    with pytest.raises(StateError, match=cause):
        StreamingRidge.from_bytes(seal(MAGIC, [*text_arrays(header), numbers]))


def test_a_few_open_rows_count_against_a_limit_as_the_triangle_that_they_can_become():
    events = [{f"x{at}": float(at + row) for at in range(D)} for row in range(2)]
    summary = through_log(
        Spec(Settings(), 0, 1, is_open=True), named_rows(events, [1, 2]), [], False
    )
    summary.flush()
    summary.adopt(Spec(Settings(max_bytes=200_000), 0, 1, is_open=True))
    data = dump_state(State(summary))
    assert len(data) < 200_000
    with pytest.raises(LimitError, match="limit is 200000"):
        load_state(data, max_bytes=200_000)


def test_a_very_wide_state_opens_with_as_many_waiting_rows_as_release_2_allowed():
    X, y = np.random.default_rng(0).normal(size=(256, 6000)), np.arange(256.0)
    summary = new_summary(Spec(Settings(method="exact"), 6000, 1))
    summary = summary.with_pending(list(np.column_stack([X, y, np.ones(256)])[:255]))
    summary = load_state(dump_state(State(summary))).summary
    summary.add(check_rows(X[255:], y[255:]))
    assert not summary.pending
    assert_allclose(summary.covariance.diagonal(), 256 * X.var(axis=0))
