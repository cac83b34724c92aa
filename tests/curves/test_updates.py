"""After a few more rows, a model with curves updates its answer and keeps its alphas."""

import numpy as np
from numpy.testing import assert_allclose

from sketchcore.fitting.direct.cholesky import Cholesky
from tests.curves.events import ragged, with_pairs

ROWS, Y = ragged(1000)
NEW = ragged(20, seed=1)[0]


def test_an_update_needs_no_new_factor_and_equals_a_fresh_fit(monkeypatch):
    model, sizes, factor = with_pairs(2, 300).fit(ROWS[:960], Y[:960]), [], Cholesky.of
    model.predict(NEW)
    monkeypatch.setattr(Cholesky, "of", lambda K, *rest: sizes.append(len(K)) or factor(K, *rest))
    for start, stop in (960, 961), (961, 964), (964, 990):
        model.partial_fit(ROWS[start:stop], Y[start:stop]).predict(NEW)
        assert model.error_bound_ < 1e-6
    assert not sizes
    fresh = with_pairs(2, 300).fit(ROWS[:990], Y[:990])
    assert_allclose(model.coef_, fresh.coef_, atol=1e-9)
    assert_allclose(model.result_.effects, fresh.result_.effects, atol=1e-9)
    assert_allclose(model.result_.df, fresh.result_.df)
    assert sizes


def test_the_alphas_trail_by_at_most_a_twentieth_of_the_rows():
    model = with_pairs("auto", 40).fit(ROWS[:800], Y[:800])
    first = model.alpha_
    assert model.partial_fit(ROWS[800:840], Y[800:840]).alpha_ == first
    later = model.partial_fit(ROWS[840:841], Y[840:841]).alpha_
    assert later != first
    assert_allclose(later, with_pairs("auto", 40).fit(ROWS[:841], Y[:841]).alpha_)


def test_a_merge_and_heavy_rows_choose_the_alphas_afresh():
    model = with_pairs("auto", 40).fit(ROWS[:800], Y[:800])
    model.predict(NEW)
    model.merge(with_pairs("auto", 40).fit(ROWS[800:805], Y[800:805]))
    assert_allclose(model.alpha_, with_pairs("auto", 40).fit(ROWS[:805], Y[:805]).alpha_)
    model.partial_fit(ROWS[805:810], Y[805:810], 100)
    weights = np.repeat([1, 100], [805, 5])
    assert_allclose(model.alpha_, with_pairs("auto", 40).fit(ROWS[:810], Y[:810], weights).alpha_)


def test_each_target_can_have_its_own_alphas():
    noise = np.random.default_rng(0).normal(size=300)
    both = with_pairs("auto", 40, alpha_per_target=True).fit(ROWS[:300], np.c_[Y[:300], noise])
    for at, y in enumerate([Y[:300], noise]):
        alone = with_pairs("auto", 40).fit(ROWS[:300], y)
        assert_allclose(both.predict(NEW)[:, at], alone.predict(NEW), atol=1e-8)


def test_shared_alphas_do_not_depend_on_the_targets_units():
    targets = np.c_[Y[:300], np.cos(Y[:300])]
    plain, scaled = (with_pairs("auto", 40).fit(ROWS[:300], targets * [1, by]) for by in (1, 1e6))
    assert_allclose(scaled.predict(NEW) / [1, 1e6], plain.predict(NEW), atol=1e-8)


def test_each_point_of_a_path_has_one_alpha_for_all():
    model = with_pairs("auto", 40).fit(ROWS[:300], Y[:300])
    path = model.path()
    best = min(path.fits, key=lambda fit: np.inf if fit.score is None else fit.score)
    assert (path.best_alpha, path.criterion) == (best.alpha, "evidence")
    assert_allclose(best.coef[0], model.set_params(alpha=best.alpha).coef_, atol=1e-8)


def test_a_new_column_or_a_target_that_starts_to_vary_chooses_the_alphas_afresh():
    newer = [row | {"new": float(at % 7)} for at, row in enumerate(ROWS[960:])]
    for y, rows in (Y, ROWS[:960] + newer), (np.append(np.ones(960), Y[960:]), ROWS):
        model = with_pairs("auto", 40).fit(rows[:960], y[:960])
        model.predict(NEW)
        fresh = with_pairs("auto", 40).fit(rows, y)
        assert_allclose(model.partial_fit(rows[960:], y[960:]).alpha_, fresh.alpha_)
