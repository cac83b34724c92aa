"""`alpha_per_target` gives each target the fit that it would get alone. Without it, we warn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sketchcore import StreamingRidge, TableRidge
from sketchcore.fitting import Solver
from sketchcore.fitting.choice import ONE_ALPHA_LEFT
from sketchcore.rows import Rows
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary


def rows_of(n, d, seed=0):
    """A target with little noise, and a large one that is mostly noise."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, 6)) @ random.normal(size=(6, d)) + 0.1 * random.normal(size=(n, d))
    signal = X @ random.normal(size=(d, 2)) / d**0.5
    return X, signal * [1, 30] + random.normal(size=(n, 2)) * [0.1, 1000]


def model_of(**settings):
    return StreamingRidge("auto", alpha_per_target=True, **settings)


def shared_warnings(fit):
    return [text for text in fit.warnings if "alpha_per_target" in text]


KINDS = {
    "narrow": (200, 20, {}),
    "wide": (400, 260, {}),
    "dual": (100, 260, {"method": "best", "standardize": True}),
    "rfd": (300, 60, {"sketch_size": 20}),
    "sparse": (200, 20, {"method": "sparse"}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_target_gets_the_fit_that_it_would_get_alone(kind):
    n, d, settings = KINDS[kind]
    X, y = rows_of(n, d)
    model = model_of(**settings).fit(X, y)
    assert model.alpha_[1] > 30 * model.alpha_[0]
    assert not shared_warnings(model.result_)
    tolerance = 0.3 if kind == "rfd" else 1e-3 if kind == "sparse" else 1e-6
    for target in range(2):
        alone = StreamingRidge("auto", **settings).fit(X, y[:, target])
        assert model.alpha_[target] == pytest.approx(alone.alpha_, rel=tolerance)
        ours, theirs = model.predict_interval(X[:4]), alone.predict_interval(X[:4])
        np.testing.assert_allclose(ours.upper[:, target], theirs.upper, tolerance)
        ours, theirs = model.coef_interval(), alone.coef_interval()
        np.testing.assert_allclose(ours.std_error[target], theirs.std_error, tolerance)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).alpha_, model.alpha_, 0.1)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(model.result_)).predict(X), model.predict(X)
    )


@pytest.mark.parametrize("kind", [*KINDS, "anchored"])
def test_a_shared_alpha_that_costs_a_target_is_warned_of(kind):
    n, d, settings = KINDS.get(kind, (300, 60, {"method": "anchored", "sketch_size": 20}))
    X, y = rows_of(n + 200, d)
    shared = StreamingRidge("auto", **settings).fit(X[:n], y[:n])
    [warning] = shared_warnings(shared.result_)
    assert "of target 1 (" in warning
    models = shared, model_of(**settings).fit(X[:n], y[:n])
    before, after = (np.std(model.predict(X[n:])[:, 0] - y[n:, 0]) for model in models)
    assert after < before / 3


@pytest.mark.parametrize("method", ["exact", "sparse"])
@pytest.mark.parametrize(("n", "weight"), [(400, 7.0), (20_000, 1.0)])
def test_the_warning_gives_the_targets_error_at_the_shared_alpha(method, n, weight):
    X, y = rows_of(n, 20)
    fit = StreamingRidge("auto", method=method).fit(X, y, weight).result_
    [warning] = shared_warnings(fit)
    told = float(warning.partition("(about ")[2].split()[0])
    assert told == pytest.approx(fit.rmse[0], rel=0.3)


def test_the_warning_names_the_target_of_a_table():
    X, y = rows_of(200, 8)
    table = pd.DataFrame(X, columns=list("abcdefgh"))
    targets = pd.DataFrame(y, columns=["price", "clicks"])
    [warning] = shared_warnings(TableRidge().fit(table, targets).result_)
    assert "target 'price'" in warning
    assert TableRidge(alpha_per_target=True).fit(table, targets).alpha_.shape == (2,)


@pytest.mark.parametrize("criterion", ["gcv", "evidence"])
@pytest.mark.parametrize(("n", "d"), [(12, 4), (40, 30), (40, 100), (500, 20)])
def test_targets_that_are_alike_get_no_warning(n, d, criterion):
    for seed in range(10):
        random = np.random.default_rng(seed)
        X = random.normal(size=(n, d))
        y = X @ random.normal(size=(d, 10)) / d**0.5 + 0.5 * random.normal(size=(n, 10))
        assert not shared_warnings(StreamingRidge("auto", criterion=criterion).fit(X, y).result_)


def test_a_path_names_each_targets_best_alpha():
    model = model_of().fit(*rows_of(200, 20))
    path = model.path()
    np.testing.assert_array_equal(path.best_alpha, model.alpha_)
    assert {*model.alpha_} <= {fit.alpha for fit in path.fits}
    np.testing.assert_array_equal(model.path([*model.alpha_, 1e-9]).best_alpha, model.alpha_)


def test_one_target_has_one_alpha_and_a_constant_target_does_no_harm():
    X, y = rows_of(200, 20)
    alone = model_of().fit(X, y[:, 0])
    assert isinstance(alone.alpha_, float)
    both = model_of().fit(X, np.column_stack([y[:, 0], np.ones(200)]))
    assert both.alpha_ == pytest.approx([alone.alpha_, 1])
    assert both.result_.warnings == []


def test_predicting_after_each_row_is_the_fit_at_the_chosen_alphas():
    X, y = rows_of(260, 10)
    model = model_of().fit(X[:200], y[:200])
    for at in range(200, 259):
        model.partial_fit(X[at : at + 1], y[at : at + 1])
        found = model.predict(X[at + 1 : at + 2])
        fresh = StreamingRidge(model.alpha_).fit(X[: at + 1], y[: at + 1])
        np.testing.assert_allclose(found, fresh.predict(X[at + 1 : at + 2]), 1e-6)


def test_many_targets_share_few_alphas():
    random = np.random.default_rng(0)
    X = random.normal(size=(100, 5))
    y = X @ random.normal(size=(5, 200)) + random.normal(size=(100, 200))
    assert 5 < len({*model_of().fit(X, y).alpha_}) < 25


def test_a_sparse_summary_past_its_budget_says_that_one_alpha_is_left():
    random = np.random.default_rng(0)
    X = sparse.random_array((3000, 300), density=0.05, rng=random, format="csr")
    settings = Settings(method="sparse", alpha="auto", alpha_per_target=True, max_bytes=60_000)
    summary = new_summary(Spec(settings, 300, 2))
    summary.add(Rows(X, X @ random.normal(size=(300, 2)) + random.normal(size=(3000, 2)), None))
    fit = Solver(summary).fit()
    assert fit.alpha[0] == fit.alpha[1]
    assert ONE_ALPHA_LEFT in fit.warnings
