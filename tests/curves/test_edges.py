"""Curves keep working on odd values, and beside many levels or words."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sketchcore import InputError, TableRidge
from tests.curves.events import ragged, with_pairs

RNG = np.random.default_rng(0)
X, OTHER = RNG.uniform(0, 1, (2, 500))
Y = np.sin(6 * X) + (X - 0.5) * OTHER + RNG.normal(0, 0.05, 500)


def records(**columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def streamed(rows, y, size=100, **parameters):
    model = with_pairs("auto", 60, **parameters)
    for start in range(0, len(y), size):
        model.partial_fit(rows[start : start + size], y[start : start + size])
    return model


@pytest.mark.parametrize(
    "x",
    [
        1e-300 * X,
        1e99 * X,
        -1e99 * X,
        1.7e9 + 100 * X,
        np.append(1e99, X[1:]),
        np.append(-1e15, X[1:]),
    ],
    ids=["tiny", "huge", "huge and negative", "Unix times", "one wild", "one wild below"],
)
def test_a_curve_is_found_at_any_scale(x):
    rows = records(x=x.tolist(), other=OTHER.tolist(), constant=[7] * 500)
    model = streamed(rows[:400], Y[:400])
    assert model.score(rows[400:], Y[400:]) > 0.97
    whole = with_pairs("auto", 60).fit(rows[:400], Y[:400])
    assert_allclose(model.predict(rows[400:]), whole.predict(rows[400:]), atol=1e-6)


@pytest.mark.parametrize("n_rows", [1, 2, 3, 50])
def test_a_constant_target_is_predicted(n_rows):
    rows = records(x=X.tolist(), other=OTHER.tolist())
    model = with_pairs("auto").fit(rows[:n_rows], np.full(n_rows, 3.0))
    assert_allclose(model.predict(rows[-5:]), 3)


def test_constant_columns_give_the_mean():
    model = with_pairs("auto").fit([{"a": 1, "b": "x"}] * 20, Y[:20])
    assert_allclose(model.predict([{"a": 5, "b": "y"}, {}]), Y[:20].mean())
    assert_allclose(model.predict([{}]), Y[:20].mean())


def test_a_target_without_noise_is_met_without_a_warning():
    rows = records(x=X.tolist(), other=OTHER.tolist())
    model = with_pairs("auto").fit(rows, 2 * X - OTHER)
    assert_allclose(model.predict([{"x": 0.3, "other": 0.1}, {"x": 3, "other": 0}]), [0.5, 6], 1e-3)
    assert not model.warnings_


@pytest.mark.parametrize("half_life", [None, 100])
def test_a_column_that_trends_for_ever_keeps_its_trend_and_the_size_of_the_state(half_life):
    model, sizes = with_pairs("auto", 60, half_life=half_life), []
    for start in range(0, 5000, 500):
        rows = records(count=range(start, start + 500), x=X.tolist())
        y = np.sin(6 * X) + np.arange(start, start + 500) / 100 + OTHER / 10
        if start:
            assert np.abs(model.predict(rows[:50]) - y[:50]).mean() < 0.2
        sizes.append(len(model.partial_fit(rows, y).to_bytes()))
    assert max(sizes) < 1.2 * sizes[0]


def test_a_column_of_lists_has_no_pairs_in_any_order():
    rows, y = ragged(100)
    rows[-1] = rows[-1] | {"town": ["oslo", "molde"]}
    forwards, backwards = streamed(rows, y, 30), streamed(rows[::-1], y[::-1], 30)
    assert not any("town" in name and "*" in name for name in forwards.feature_names_out_)
    assert_allclose(forwards.predict(rows), backwards.predict(rows), atol=1e-8)


def test_more_pairs_than_budget_leave_only_curves():
    table = RNG.integers(0, 4, (200, 13)).astype(float)
    with_none, curves = with_pairs(1, 77), TableRidge(1, terms="curves")
    assert_allclose(with_none.fit(table, Y[:200]).coef_, curves.fit(table, Y[:200]).coef_)
    assert len(with_pairs(1, 78).fit(table, Y[:200]).coef_) == len(curves.coef_) + 78


def test_many_numeric_columns_share_the_knots_and_too_many_have_none():
    table = RNG.normal(size=(12, 700)).round(1)
    names = TableRidge(1, terms="curves").fit(table[:, :300], Y[:12]).feature_names_out_
    assert 900 < sum("~[" in name for name in names) <= 2048
    crowded = TableRidge(1, terms="pairs").fit(table, Y[:12])
    assert_allclose(crowded.coef_, TableRidge(1).fit(table, Y[:12]).coef_, atol=1e-10)


def with_many_levels(n=3000):
    rng = np.random.default_rng(1)
    x, other, user = rng.uniform(0, 1, n), rng.integers(2, size=n), rng.integers(400, size=n)
    y = np.sin(6 * x) * (1 + other) + rng.normal(0, 0.5, 400)[user] + rng.normal(0, 0.1, n)
    words = [" ".join(f"w{word}" for word in row) for row in rng.integers(4000, size=(n, 3))]
    return records(x=x.tolist(), other=other.tolist(), user=[f"u{u}" for u in user], note=words), y


def test_beside_many_words_the_sparse_summary_finds_curves_pairs_and_levels():
    rows, y = with_many_levels()
    model = streamed(rows[:2500], y[:2500], 1000, text=["note"])
    assert model.method_ == "sparse"
    without_words = with_pairs("auto", 60, ignore=["note"]).fit(rows[:2500], y[:2500])
    assert model.score(rows[2500:], y[2500:]) > without_words.score(rows[2500:], y[2500:]) - 0.005
    assert without_words.score(rows[2500:], y[2500:]) > 0.98


def test_a_budget_too_small_for_curves_is_refused():
    with pytest.raises(InputError, match=r"terms=curves needs a max_bytes of at least \d+"):
        TableRidge(terms="curves", max_bytes=100_000).fit([{"x": 1}], [1])


def test_a_fit_is_pickled_as_plain_data():
    rows, y = ragged(100)
    model = with_pairs().fit(rows, y)
    inputs, fit = model._inputs(rows), pickle.loads(pickle.dumps(model.result_))
    assert_allclose(fit.predict(inputs)[:, 0], model.predict(rows))


def test_a_treatment_of_0_or_1_has_one_coefficient_and_a_tight_interval():
    treated = np.random.default_rng(2).integers(2, size=500)
    rows = records(x=X.tolist(), other=OTHER.tolist(), treated=treated.tolist())
    model = with_pairs("auto", 60, unpenalized=["treated"]).fit(rows, Y + 2 * treated)
    at, interval = model.feature_names_out_.tolist().index("treated"), model.coef_interval()
    assert 1.97 < interval.lower[at] < 2 < interval.upper[at] < 2.03
    assert [term.alpha == 0 for term in model.effects(top=2).terms] == [True, False]


@pytest.mark.parametrize("seed", range(3))
def test_without_a_penalty_rows_that_have_faded_do_not_spoil_the_newest(seed):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(1500, 2))
    y = np.sin(2 * table[:, 0]) + 0.3 * rng.normal(size=1500)
    model = TableRidge(0, terms="curves", half_life=10).fit(table, y)
    assert abs(model.predict(table[-10:]) - y[-10:]).max() < 1
