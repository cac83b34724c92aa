"""`anchored` aims at the default fit within the bytes of its sketch, by either version's rule."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from sklearn.linear_model import Ridge

from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, dump_state, load_state
from sketchcore.summaries import Spec, new_summary
from sketchcore.summaries.sketch.blocks import BlockDiagonal
from tests.support.oracle import distance, regression, summarise, through_log

N, D = 3000, 240


def uneven_scales(random):
    X, scales = random.normal(size=(2 * N, D)), 10 ** random.uniform(-2, 2, D)
    return X * scales, X @ random.normal(size=D) + 5 * random.normal(size=2 * N)


def learned(X, y, version=3, batch=100, shards=False, **settings):
    rows = check_rows(X, y)
    settings = Settings(**{"method": "anchored", "sketch_size": 48, "alpha": "auto", **settings})
    spec = Spec(settings, X.shape[1], rows.y.shape[1], anchor_version=version)
    return through_log(spec, rows, range(0, len(rows), batch), shards)


def test_the_anchor_aims_at_a_standardised_default():
    X, y = uneven_scales(np.random.default_rng(1))
    deviations = X.std(axis=0)
    exact = Ridge(3000).fit(X / deviations, y).coef_
    fit = Solver(learned(X, y, alpha=3000, standardize=True)).fit()
    assert distance(fit.coef * deviations, exact) < 0.1


@pytest.mark.parametrize("size", [1, 2, 9, 48])
def test_the_blocks_fit_into_the_bytes_of_the_sketch(size):
    X, y = regression(0, 400, 101, targets=2)
    rows = check_rows(X, y)
    summary = new_summary(Spec(Settings(method="anchored", sketch_size=size), 101, 2))
    for batch in np.split(np.arange(400), [150, 151, 170, 300, *range(301, 400, 3)]):
        summary.add(rows[batch])
        assert summary.nbytes <= summary.spec.state_bytes
    assert summary.covariance.blocks


def test_a_stored_summary_goes_on_as_the_one_in_memory():
    X, y = regression(1, 700, 150, targets=2)
    summary = learned(X[:500], y[:500], sketch_size=20)
    twin = load_state(dump_state(State(summary))).summary
    for each in summary, twin:
        each.add(check_rows(X[500:], y[500:]))
    assert dump_state(State(twin)) == dump_state(State(summary))


@pytest.mark.parametrize(("ours", "theirs"), [(2, 3), (3, 2)])
def test_the_rules_of_both_versions_merge_and_each_summary_keeps_its_own(ours, theirs):
    X, y = regression(2, 1500, 150)
    options = {"sketch_size": 16, "alpha": 300}
    summary = learned(X[:500], y[:500], ours, **options)
    summary = summary.merge(learned(X[500:1000], y[500:1000], theirs, **options))
    summary.adopt(replace(summary.spec, anchor_version=theirs))
    summary = load_state(dump_state(State(summary))).summary
    summary.add(check_rows(X[1000:], y[1000:]))
    assert summary.spec.anchor_version == ours
    fit = Solver(summary).fit()
    assert distance(fit.coef, Ridge(300).fit(X, y).coef_) < min(fit.error_bound, 0.05)


def test_a_version_2_summary_answers_the_same_from_a_new_model():
    X, y = regression(3, 512, 150)
    old = learned(X, y, 2, batch=16, sketch_size=16, alpha=3)
    new = new_summary(replace(old.spec, anchor_version=3)).merge(old)
    for alpha in 3, "auto":
        expected = Solver(old).fit(Penalty(alpha))
        assert distance(Solver(new).fit(Penalty(alpha)).coef, expected.coef) < 1e-12


@pytest.mark.parametrize("alpha", [0, 1, 1e300, "auto"])
@pytest.mark.parametrize("scale", [1e-140, 1, 1e90])
def test_extreme_values_and_penalties_keep_the_bound_true(scale, alpha):
    X, y = regression(4, 300, 60, targets=2)
    X[:, 0], X[:, 1], X[:200, 2], y[:, 1] = 5, X[:, 3], 0, 0
    summary = summarise(X * scale, y, method="anchored", sketch_size=16, alpha=alpha, cuts=[120])
    summary = load_state(dump_state(State(summary))).summary
    fit = Solver(summary).fit(Penalty(100 * scale**2))
    exact = Ridge(100).fit(X, y).coef_
    assert distance(fit.coef[0] * scale, exact[0]) <= fit.error_bound < 1
    assert not fit.coef[1].any()


@pytest.mark.parametrize("d", [3, 8, 10])
def test_blocks_act_as_the_dense_block_diagonal_matrix(d):
    X = np.random.default_rng(0).normal(size=(30, d)) * 10.0 ** np.arange(d)
    dense = block_diag(*(X[:, at : at + 4].T @ X[:, at : at + 4] for at in range(0, d, 4)))
    blocks = BlockDiagonal.of_products(X, 4)
    np.testing.assert_allclose(blocks @ np.eye(d), dense)
    np.testing.assert_allclose(blocks.diagonal(), dense.diagonal())
    root = blocks.whitening().whiten(np.eye(d))
    np.testing.assert_allclose(root.T @ dense @ root, np.eye(d), atol=1e-9)
