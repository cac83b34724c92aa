"""An answer that was updated row by row equals a fresh one, and costs no factorisation."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from sketchcore import InputError, StreamingRidge, TableRidge
from sketchcore.fitting import Penalty, Solver
from sketchcore.fitting.direct.cholesky import Cholesky
from sketchcore.fitting.direct.system import DirectSystem
from sketchcore.linalg import norms
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, dump_state, load_state
from sketchcore.summaries import Spec, new_summary
from tests.support.open_oracle import named_matrix, named_rows, ragged, refit
from tests.support.oracle import decay, distance, regression, summarise


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(1) or original(*a, **k))
    return calls


def awkward(n):
    """Two targets; columns that are far from 0, dependent, late, or fall silent."""
    X, y = regression(0, n, 8, targets=2)
    X[:, 0] += 1e6
    X[:, 1] = X[:, 2] - X[:, 3]
    X[: n // 2, 4] = X[n // 2 :, 5] = 0
    return X, y, np.random.default_rng(0).choice([0, 0.5, 1, 4], n)


def assert_same(found, fresh, rows):
    assert distance(found.coef, fresh.coef) < 1e-8
    for part in ("intercept", "r2", "rmse", "df", "score"):
        assert_allclose(getattr(found, part), getattr(fresh, part), rtol=1e-7, err_msg=part)
    assert_allclose(
        found.predictor(intervals=True).predict_interval(rows),
        fresh.predictor(intervals=True).predict_interval(rows),
        atol=1e-6,
    )
    assert_allclose(found.coef_interval(), fresh.coef_interval(), rtol=1e-6, atol=1e-9)
    assert (found.warnings, found.n_rows) == (fresh.warnings, fresh.n_rows)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("half_life", [None, 300])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_each_updated_answer_is_the_fresh_one(standardize, half_life, fit_intercept, monkeypatch):
    X, y, weights = awkward(500)
    X[:, 0] -= 0 if fit_intercept else 1e6 - 3
    settings = {"half_life": half_life, "fit_intercept": fit_intercept, "alpha": 2}
    summary, rows = (
        summarise(X[:200], y[:200], weights[:200], **settings),
        check_rows(X, y, weights),
    )
    solver, kept, factorisations = Solver(summary), {}, count_calls(monkeypatch, Cholesky, "of")
    for n in range(201, 501):
        summary.add(rows[n - 1 : n])
        fit = solver.fit(Penalty(standardize=standardize))
        if n % 83 == 0:
            kept[n] = fit, summary.copy()
    assert len(factorisations) < 20
    for n, (fit, then) in kept.items():  # read only now, long after the summary has moved on
        w = weights[:n] * decay(n, half_life)
        units = np.cov(X[:n].T, aweights=w, ddof=0).diagonal() ** 0.5 if standardize else np.ones(8)
        units[units == 0] = 1
        ridge = Ridge(2, fit_intercept=fit_intercept, solver="svd").fit(X[:n] / units, y[:n], w)
        assert distance(fit.coef, ridge.coef_ / units) <= fit.error_bound < 1e-7
        assert_same(fit, Solver(then).fit(Penalty(standardize=standardize)), X[-3:])


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("half_life", [None, 200])
def test_an_open_model_follows_new_levels_and_moving_means(standardize, half_life, monkeypatch):
    events, y = ragged(1, 400)
    weights = np.random.default_rng(1).choice([0, 1, 3], 400)
    rows, settings = named_rows(events, y, weights), Settings(half_life=half_life)
    summary = new_summary(Spec(settings, 0, 1, is_open=True))
    summary.add(rows[:150])
    solver, factorisations = Solver(summary), count_calls(monkeypatch, Cholesky, "of")
    kept, asked = {}, [*events[-3:], {}, {"town": "nowhere", "full": "word", "unseen": 1.0}]
    for n in range(151, 401):
        summary.add(rows[n - 1 : n])
        fit = solver.fit(Penalty(standardize=standardize))
        if n % 66 == 0:
            kept[n] = fit, summary.copy()
    assert len(factorisations) < 40
    for n, (fit, then) in kept.items():
        w = weights[:n] * decay(n, half_life)
        coef, predict = refit(events[:n], y[:n], w, standardize=standardize)
        assert fit.features == list(coef)
        assert distance(fit.coef, list(coef.values())) <= min(fit.error_bound, 1e-8)
        one_by_one = [fit.predictor().predict(named_matrix([event])).item() for event in asked]
        assert_allclose(one_by_one, predict(asked), atol=1e-8)
        assert_same(fit, Solver(then).fit(Penalty(standardize=standardize)), named_matrix(asked))


@pytest.mark.parametrize("first", [{"a": 1.0, "late": 2.0}, {}], ids=["a column", "a gap"])
def test_a_new_level_right_after_a_first_gap(first):
    events = [{"a": float(i), "town": "ab"[i % 2]} for i in range(200)]
    events += [first | {"town": "a"}, {"a": 3.0, "town": "new"}]
    y = np.random.default_rng(0).normal(size=202)
    model = TableRidge(1.0).fit(events[:200], y[:200])
    for i in 200, 201:
        model.partial_fit([events[i]], [y[i]]).predict([events[i]])
    coef, _ = refit(events, y)
    assert dict(zip(model.feature_names_out_, model.coef_, strict=True)) == pytest.approx(coef)


@pytest.mark.parametrize("is_open", [False, True])
def test_auto_depends_on_the_log_and_not_on_who_asked_when(is_open, monkeypatch):
    if is_open:
        rows, spec = named_rows(*ragged(2, 520)), Spec(Settings(), 0, 1, is_open=True)
    else:
        rows, spec = check_rows(*regression(2, 520, 8)), Spec(Settings(), 8, 1)
    summary = new_summary(spec)
    summary.add(rows[:400])
    solver, kept = Solver(summary), []
    choices = count_calls(monkeypatch, DirectSystem, "best_alpha")
    for n in range(401, 521):
        summary.add(rows[n - 1 : n])
        fit = solver.fit(Penalty("auto"))
        if n % 17 == 0:
            kept.append((fit, dump_state(State(summary))))
    assert len(choices) < 12
    for fit, state in kept:
        replica = Solver(load_state(state).summary).fit(Penalty("auto"))
        assert replica.alpha == fit.alpha
        assert distance(fit.coef, replica.coef) <= fit.error_bound + replica.error_bound


def test_auto_sees_every_row_after_a_batch_of_several():
    X, y = regression(3, 405, 8)
    in_parts = Solver(summarise(X, y, cuts=(400, 401, 402))).fit(Penalty("auto"))
    assert in_parts.alpha == pytest.approx(
        Solver(summarise(X, y)).fit(Penalty("auto")).alpha, rel=1e-9
    )


@pytest.mark.parametrize("method", ["exact", "rfd", "anchored", "sparse"])
@pytest.mark.parametrize("half_life", [None, 50])
def test_a_solver_notices_every_change(method, half_life):
    X, y = regression(4, 120, 30)
    settings = {"method": method, "half_life": half_life}
    settings |= {"sketch_size": 8} if method in ("rfd", "anchored") else {}
    summary, rows = summarise(X, y, **settings), check_rows(X, y)
    solver = Solver(summary)
    for change in (
        *3 * [lambda: summary.add(rows[:1])],
        lambda: summary.rescale(0.5),
        lambda: summary.add(rows[1:2]),
        lambda: summary.merge(summarise(X[:9], -y[:9], **settings)),
        summary.flush,
        lambda: summary.add(rows[:50]),
    ):
        solver.fit()
        change()
        assert distance(solver.fit().coef, Solver(summary).fit().coef) < 1e-10


def test_a_row_that_breaks_the_update_is_answered_afresh():
    X, y = regression(5, 103, 5)
    X[101], X[102, 0] = 1e7 * X[101], 1e-300
    summary, rows = summarise(X[:100], y[:100]), check_rows(X, y)
    solver = Solver(summary)
    for n in (101, 102, 103):
        solver.fit()
        summary.add(rows[n - 1 : n])
        found = solver.fit()
        exact = Ridge(solver="svd").fit(X[:n], y[:n]).coef_
        assert distance(found.coef, exact) <= (found.error_bound or np.inf)


def test_a_first_answer_needs_no_spectrum_and_no_inverse(monkeypatch):
    X, y = regression(6, 100, 20)
    monkeypatch.delattr(np.linalg, "eigh")
    fit = Solver(summarise(X, y)).fit()
    with monkeypatch.context() as patch:
        patch.delattr(Cholesky, "inverse")
        assert_allclose(fit.predictor().predict(X)[:, 0], Ridge().fit(X, y).predict(X))
    assert 0 < fit.df < 20


def test_a_fit_is_a_frozen_dataclass():
    fit = StreamingRidge().fit(*regression(6, 100, 3)).result_
    fields = dataclasses.asdict(pickle.loads(pickle.dumps(fit)))
    assert (len(fields), fields["df"]) == (14, fit.df)
    assert dataclasses.replace(fit, alpha=3).r2 == fit.r2
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.df = 0


@pytest.mark.parametrize("alpha", [2, "auto"])
@pytest.mark.parametrize("targets", [1, 2])
def test_a_loop_on_an_estimator_predicts_as_a_fresh_one_does(alpha, targets):
    X, y = regression(7, 400, 6, targets)
    X += 50
    events = [dict(zip("abcdef", row, strict=True)) for row in X.tolist()]
    for model, rows in ((StreamingRidge(alpha), X), (TableRidge(alpha), events)):
        model.fit(rows[:300], y[:300])
        for i in range(300, 400):
            model.standardize = i > 350
            found = model.predict(rows[i : i + 1])
            if i % 9 == 0:
                fresh = pickle.loads(pickle.dumps(model)).predict(rows[i : i + 2])[:1]
                assert_allclose(found, fresh, rtol=1e-9, strict=True)
            model.partial_fit(rows[i : i + 1], y[i].tolist() if targets == 1 else y[i : i + 1])


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e101])
def test_the_short_path_for_one_row_refuses_what_the_long_one_does(bad):
    X, y = regression(8, 50, 3)
    fixed, table = StreamingRidge().fit(X, y), TableRidge().fit([{"a": 1}], [1.0])
    for refused in (
        lambda: fixed.partial_fit(np.array([[1, bad, 2]]), y[0]),
        lambda: fixed.partial_fit(X[:1], [bad]),
        lambda: fixed.partial_fit(X[:1], y[0], bad),
        lambda: fixed.predict(np.array([[1, bad, 2]])),
        lambda: table.partial_fit([{"a": 1}], [bad]),
        lambda: table.partial_fit([{"a": 1}], [1.0], -bad),
        lambda: fixed.set_params(half_life=5).partial_fit(X[:1], y[0]),
        lambda: table.set_params(text="a").partial_fit([{"a": 1}], [1.0]),
    ):
        with pytest.raises(InputError):
            refused()
    assert (fixed.n_rows_, table.n_rows_) == (50, 1)


@pytest.mark.parametrize("method", ["rfd", "anchored"])
@pytest.mark.parametrize("spread", [1.5, 30])
def test_the_standardised_path_of_a_sketch_equals_a_dense_solve(method, spread):
    X, y = regression(9, 200, 90)
    summary = summarise(X * np.geomspace(1, spread, 90), y, method=method, sketch_size=8)
    found = summary.statistics()
    rows, variances = found.covariance.matrix, found.moments.scatter[:90] / 200
    for fit in Solver(summary).path(penalty=Penalty(standardize=True)).fits[::6]:
        alone = Solver(summary).fit(Penalty(fit.alpha, standardize=True))
        assert distance(fit.coef, alone.coef) < 1e-9
        assert fit.df == pytest.approx(alone.df, rel=1e-6)
        if method == "rfd":
            penalty = np.diag(fit.alpha * variances + found.dropped.shrinkage / 2)
            exact = np.linalg.solve(rows.T @ rows + penalty, found.moments.cross)
            assert distance(fit.coef, exact.T) < 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_updates_on_wild_rows_agree_with_a_fresh_solve_within_both_bounds(seed):
    random = np.random.default_rng(seed)
    sizes = random.choice([1e-160, 1e-9, 1, 1, 1, 1e9, 1e90], 4)
    table = random.normal(size=(30, 4)) * sizes * random.choice([0, 1, 1, 1, 1e6], (30, 4))
    rows = check_rows(table[:, :3], table[:, 3], random.choice([0, 1e-9, 1, 1, 1, 1e4], 30))
    settings = Settings(
        alpha=random.choice([0, 1e-300, 1e-6, 1, 1e12]),
        standardize=bool(random.integers(2)),
        fit_intercept=bool(random.integers(2)),
        half_life=random.choice([None, 0.5, 30]),
    )
    summary = new_summary(Spec(settings, 3, 1))
    summary.add(rows[:18])
    solver = Solver(summary)
    for n in range(18, 30):
        summary.add(rows[n : n + 1])
        found, fresh = solver.fit(), Solver(summary).fit()
        if found.error_bound is not None and (fresh.error_bound or 1) < 0.1:
            both = (found.error_bound + fresh.error_bound) / (1 - fresh.error_bound)
            assert norms((found.coef - fresh.coef).T) <= both * norms(fresh.coef.T)
