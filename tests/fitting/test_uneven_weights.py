"""`alpha=auto` under uneven weights, and the advice at alpha 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.linear_model import LinearRegression, RidgeCV

from sketchcore import StreamingRidge, TableRidge


def one_heavy_row():
    random = np.random.default_rng(0)
    X = random.normal(size=(30, 3))
    return X, 2 * X.sum(axis=1) + random.uniform(-0.1, 0.1, 30), np.r_[40.0, np.ones(29)]


@pytest.mark.parametrize("step", [30, 7, 1])
@pytest.mark.parametrize(
    "make",
    [
        TableRidge,
        lambda: TableRidge(method="sparse"),
        lambda: StreamingRidge("auto"),
        lambda: StreamingRidge("auto", half_life=500),
        lambda: StreamingRidge("auto", method="rfd", sketch_size=2),
    ],
)
def test_one_heavy_row_does_not_flatten_the_fit(make, step):
    X, y, weights = one_heavy_row()
    model = make()
    for start in range(0, 30, step):
        rows = slice(start, start + step)
        model.merge(make().fit(X[rows], y[rows], weights[rows]))
    assert_allclose(model.coef_, 2, atol=0.1)


def test_log_normal_weights_miss_no_more_than_leave_one_out():
    missed = []
    for seed in range(8):
        random = np.random.default_rng(seed)
        X, coef = random.normal(size=(200, 50)), random.normal(size=50)
        y, weights = X @ coef + 2 * random.normal(size=200), random.lognormal(0, 2, 200)
        models = StreamingRidge("auto"), RidgeCV(np.logspace(-3, 6, 41))
        missed.append([((m.fit(X, y, weights).coef_ - coef) ** 2).sum() for m in models])
    ours, theirs = np.mean(missed, axis=0)
    assert ours < 1.15 * theirs


@pytest.mark.parametrize("max_bytes", [2**27, 2**16], ids=["exact", "folded"])
def test_a_wide_sparse_model_under_uneven_weights(max_bytes):
    random = np.random.default_rng(0)
    X = sparse.random_array((3000, 400), density=0.02, rng=0, format="csr")
    coef, weights = random.normal(size=400), np.r_[3000.0, np.ones(2999)]
    y = X @ coef + 0.1 * random.normal(size=3000)
    model = StreamingRidge("auto", method="sparse", max_bytes=max_bytes).fit(X, y, weights)
    assert np.linalg.norm(model.coef_ - coef) < 0.3 * np.linalg.norm(coef)


def test_rows_without_weight_do_not_count():
    X, y, weights = one_heavy_row()
    padded = StreamingRidge("auto").fit(
        np.tile(X, (3, 1)), np.tile(y, 3), np.r_[weights, np.zeros(60)]
    )
    assert padded.alpha_ == pytest.approx(StreamingRidge("auto").fit(X, y, weights).alpha_)


def levels_and_a_number():
    random = np.random.default_rng(0)
    town, area = random.integers(3, size=40), random.uniform(30, 90, 40)
    return town, area, 3 * area + 10 * town + random.normal(size=40)


@pytest.mark.parametrize("standardize", [False, True])
def test_levels_at_alpha_0_get_no_advice_to_raise_it(standardize):
    town, area, y = levels_and_a_number()
    X = np.column_stack([area, np.eye(3)[town]])
    events = [{"area": a, "town": "abc"[t]} for a, t in zip(area, town, strict=True)]
    for kind, rows in (TableRidge, events), (StreamingRidge, X):
        model = kind(0, standardize=standardize).fit(rows, y)
        assert_allclose(model.predict(rows), LinearRegression().fit(X, y).predict(X))
        [warning] = model.result_.warnings
        assert "That is expected" in warning
        assert "larger alpha" not in warning


def test_other_dependence_at_alpha_0_still_gets_it():
    town, area, y = levels_and_a_number()
    twice = StreamingRidge(0).fit(np.column_stack([area, 2 * area, np.eye(3)[town]]), y)
    a_level_each = StreamingRidge(0).fit(np.eye(40), y)
    for model in twice, a_level_each:
        assert "larger alpha" in model.result_.warnings[0]
