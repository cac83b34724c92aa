"""Curves and pairs equal a dense solve of their definition, however the rows came."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sketchcore import TableRidge
from tests.curves.events import ragged, with_pairs
from tests.support.curves_oracle import DenseFit

ROWS, Y = ragged(240)
NEW = [*ragged(30, seed=1)[0], {"hour": 99.0, "size": -5.0, "flag": 0.5, "mixed": 0.25}]


def assert_equal(found, expected):
    assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("budget", [0, 14, 40, 150, 400])
def test_predictions_and_intervals_equal_the_oracle(budget):
    model, oracle = with_pairs(2, budget).fit(ROWS, Y), DenseFit(ROWS, Y, 2, budget=budget)
    assert_equal(model.predict(NEW), oracle.predict(NEW))
    assert_equal([model.predict([row])[0] for row in NEW], oracle.predict(NEW))
    assert_equal(model.predict_interval(NEW).mean_std, oracle.mean_std(NEW))
    assert_equal(model.result_.df, oracle.shares.sum())
    assert_equal(model.result_.rmse, np.sqrt(oracle.residuals / len(Y)))
    assert sum("*" in name for name in model.feature_names_out_) <= budget


def test_curves_are_pairs_without_a_budget():
    model = TableRidge(2, terms="curves").fit(ROWS, Y)
    assert_equal(model.predict(NEW), DenseFit(ROWS, Y, 2).predict(NEW))


def test_named_pairs_get_the_whole_budget():
    model = TableRidge(2, pairs=[["SIZE", "hour"]], pair_budget=120).fit(ROWS, Y)
    oracle = DenseFit(ROWS, Y, 2, budget=120, named=[("hour", "size")])
    assert_equal(model.predict(NEW), oracle.predict(NEW))
    assert sum(name.startswith("hour*size~") for name in model.feature_names_out_) > 90


def test_weights_forgetting_and_several_targets_equal_the_oracle():
    rng, targets = np.random.default_rng(3), np.column_stack([Y, Y**2])
    weights = rng.lognormal(size=len(Y)) * (rng.random(len(Y)) > 0.1)
    model = with_pairs(half_life=80)
    for start in range(0, len(Y), 70):
        some = slice(start, start + 70)
        model.partial_fit(ROWS[some], targets[some], weights[some])
    faded = weights * 0.5 ** (np.arange(len(Y))[::-1] / 80)
    assert_equal(model.predict(NEW), DenseFit(ROWS, targets, 2, faded, 150).predict(NEW))


def test_the_alphas_are_six_of_mackays_steps():
    alphas = 10.0
    for _ in range(6):
        oracle = DenseFit(ROWS, Y, alphas, budget=150)
        df, sizes = (np.bincount(oracle.group, part) for part in (oracle.shares, oracle.coef**2))
        each = oracle.noise * (df + 3) / (sizes + 3 * np.median(sizes / df))
        each = np.maximum(each, [3 * oracle.noise / Y.var() * (len(n) == 2) for n in oracle.names])
        alphas = dict(zip(oracle.names, each, strict=True))
    model, oracle = with_pairs("auto").fit(ROWS, Y), DenseFit(ROWS, Y, alphas, budget=150)
    assert_equal(model.predict(NEW), oracle.predict(NEW))
    assert_equal(model.predict_interval(NEW).mean_std, oracle.mean_std(NEW))
    assert_equal(model.alpha_, np.median([alpha for name, alpha in alphas.items() if name]))
    assert alphas["hour", "town"] < alphas["late", "mixed"] / 5


@pytest.mark.parametrize("seed", range(6))
def test_no_order_batching_merge_or_storage_changes_the_answer(seed):
    rng, (rows, y) = np.random.default_rng(seed), ragged(120, seed)
    budget, method = int(rng.choice([20, 60, 200])), ["auto", "sparse"][seed % 3 == 2]
    by_size = np.argsort([row.get("size", 0) for row in rows])
    order = [rng.permutation(len(y)), by_size][seed % 2]
    cuts = np.unique([1, 2, *rng.integers(1, len(y), 9)])
    shards = [with_pairs(2, budget, method=method) for _ in range(3)]
    for batch in np.split(order, cuts):
        shards[rng.integers(3)].partial_fit([rows[at] for at in batch], y[batch])
    model = with_pairs(2, budget, method=method)
    for shard in filter(TableRidge.__sklearn_is_fitted__, shards):
        model.merge(TableRidge.from_bytes(shard.to_bytes()))
    model = pickle.loads(pickle.dumps(model))
    assert_equal(model.predict(NEW), DenseFit(rows, y, 2, budget=budget).predict(NEW))
    whole = with_pairs(2, budget).fit(rows, y)
    assert model.feature_names_out_.tolist() == whole.feature_names_out_.tolist()


def test_a_lowered_budget_gives_the_model_that_always_had_it():
    model = with_pairs(2, 400).fit(ROWS[:200], Y[:200]).set_params(pair_budget=40)
    model.partial_fit(ROWS[200:], Y[200:])
    assert_equal(model.predict(NEW), DenseFit(ROWS, Y, 2, budget=40).predict(NEW))
