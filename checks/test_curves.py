"""Curves and pairs on public tables and streams, through Dask, and past the sparse budget."""

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sketchcore.dask
from benchmarks.curves import MODELS, next_weeks
from benchmarks.curves_data import EIGHT, STREAMS, TUNED, shuffled
from sketchcore import TableRidge
from sketchcore.river import RidgeRegressor

pytestmark = pytest.mark.usefixtures("public_data")


def test_pairs_come_near_boosting_on_the_eight_tables():
    scores = []
    for load in EIGHT.values():
        X, y, *held_out = shuffled(load())
        scores.append([MODELS[name]().fit(X, y).score(*held_out) for name in ("lines", "pairs")])
    lines, pairs = np.transpose(scores)
    assert pairs.mean() >= 0.805
    assert (pairs >= lines - 0.01).all()


@pytest.mark.timeout(600)  # 120 fits
def test_in_time_order_pairs_never_lose_to_lines_and_stay_near_boosting():
    models = [MODELS[name] for name in ("lines", "pairs", "boosting")]
    streams = [STREAMS[name]() for name in ("bikes", "beijing", "electricity", "hotel", "air")]
    lines, pairs, boosting = ([next_weeks(s, model) for s in streams] for model in models)
    assert (np.divide(pairs, lines) <= 1.05).all()
    assert np.exp(np.log(np.divide(pairs, boosting)).mean()) <= 1.15


@pytest.mark.parametrize("name", ["california", "beijing", "ames"])
def test_sorted_partitions_threads_and_one_batch_agree(name):
    X, y, new, _ = shuffled(EIGHT[name]())
    expected, order = TableRidge(terms="pairs").fit(X, y).predict(new), np.argsort(y.to_numpy())
    frame = dd.from_pandas(X.assign(y=y).iloc[order].reset_index(drop=True), npartitions=5)
    by_dask = sketchcore.dask.fit(
        frame.drop(columns="y"), frame["y"], estimator=TableRidge(terms="pairs")
    )
    by_threads = TableRidge(terms="pairs", n_jobs=2).fit(
        X.iloc[np.tile(order, 2)], np.tile(y.iloc[order], 2), 0.5
    )
    assert_allclose(by_dask.predict(new), expected, rtol=0, atol=1e-8 * y.std())
    at_one_alpha = TableRidge(5, terms="pairs").fit(X, y).predict(new)
    assert_allclose(
        by_threads.set_params(alpha=5).predict(new), at_one_alpha, rtol=0, atol=1e-8 * y.std()
    )


def test_pairs_survive_a_sparse_summary_past_its_budget():
    X, y, new, truth = shuffled(EIGHT["bikes"]())
    users = np.random.default_rng(0).integers(50_000, size=len(X))
    model = TableRidge(terms="pairs", pair_budget=600, max_bytes=1_200_000)
    for start in range(0, len(X), 3500):
        some = slice(start, start + 3500)
        model.partial_fit(
            X[some].assign(user=[f"user number {u:060}" for u in users[some]]), y[some]
        )
        assert len(model.to_bytes()) <= 1_200_000
    assert any("rare features were forgotten" in warning for warning in model.warnings_)
    assert TableRidge.from_bytes(model.to_bytes()).score(new, truth) > 0.8


def test_a_loop_of_predicting_and_learning_ends_at_the_fit_of_all_rows():
    X, y, new, _ = shuffled(EIGHT["concrete"]())
    model = RidgeRegressor(3, terms="pairs", pair_budget=100)
    for row, target in zip(X[:300].to_dict("records"), y[:300], strict=True):
        model.predict_one(row)
        model.learn_one(row, target)
    expected = TableRidge(3, terms="pairs", pair_budget=100).fit(X[:300], y[:300]).predict(new)
    assert_allclose([model.predict_one(row) for row in new.to_dict("records")], expected, 1e-8)


def test_no_pair_is_spent_on_a_few_outliers():
    X, y, *held_out = shuffled(
        TUNED["MedExp"]()
    )  # medical costs, of which one is 50 deviations out
    assert TableRidge(terms="pairs").fit(X, y).score(*held_out) > -0.05
