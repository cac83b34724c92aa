"""Within its budget, the sparse summary is exact, however its rows arrive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from sketchcore.errors import MismatchError
from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, check_consistent, dump_state, load_state
from sketchcore.summaries import Spec, new_summary
from tests.summaries import test_open
from tests.support.open_oracle import ragged
from tests.support.oracle import decay, distance, summarise
from tests.support.sparse_rows import dense_ridge, ids


def reloaded(summary):
    check_consistent(summary)
    return load_state(dump_state(State(summary))).summary


def assert_exact(summary, X, y, weights=None, *, bound=1e-6, **options):
    fit = Solver(reloaded(summary)).fit(Penalty(2.0, standardize=options.get("standardize", False)))
    assert (fit.method, fit.warnings) == ("sparse", [])
    assert distance(fit.coef, dense_ridge(X, y, 2.0, weights, **options)[0]) <= fit.error_bound
    assert fit.error_bound < bound
    return fit


@pytest.mark.parametrize("per_row", [2, 30])
@pytest.mark.parametrize(("cuts", "shards"), [(range(0, 5000, 37), False), ((1, 2500, 4900), True)])
@pytest.mark.parametrize(
    ("half_life", "options"),
    [(None, {}), (700, {"standardize": True}), (None, {"fit_intercept": False})],
)
def test_any_batching_equals_a_dense_solve(half_life, options, cuts, shards, per_row):
    X, y = ids(0, 5000, per_row=per_row, targets=2)
    weights = np.random.default_rng(0).choice([0, 0.5, 3], 5000) if options else np.ones(5000)
    settings = {"method": "sparse", "half_life": half_life, **options}
    summary = summarise(X, y, weights if options else None, cuts=cuts, shards=shards, **settings)
    assert_exact(summary, X, y, weights * decay(5000, half_life), **options)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("n", [300, 6000])
def test_dense_columns_with_large_offsets_lose_no_digits(n, standardize):
    X, y = ids(1, n)
    noise = np.random.default_rng(1).normal(size=(n, 2))
    dense = np.column_stack([1.7e9 + 1e3 * np.arange(n), 1e9 + noise[:, 0], np.full(n, 0.1)])
    early = np.where(np.arange(n) < 0.6 * n, 5 + noise[:, 1], 0)
    X, y = sparse.hstack([dense, early[:, None], X], format="csr"), 1e8 + y + noise[:, :1]
    summary = summarise(X, y, cuts=range(0, n, 250), method="sparse")
    assert (summary.gram is not None) == (n > 300)
    fit = assert_exact(summary, X, y, standardize=standardize, bound=1e-5)
    assert fit.coef[0, 2] == 0
    assert_allclose(fit.coef[0, :2], dense_ridge(X, y, 2, standardize=standardize)[0][0, :2], 1e-7)


def test_a_rescaled_summary_has_rescaled_weights():
    X, y = ids(2, 5000)
    summary = summarise(X[:4000], y[:4000], cuts=[3900], method="sparse")
    summary.rescale(0.125)
    summary.merge(summarise(X[4000:], y[4000:], method="sparse"))
    summary.merge(summary)
    assert_exact(summary, X, y, np.where(np.arange(5000) < 4000, 0.25, 2))


@pytest.mark.parametrize(("per_row", "most"), [(2, 0.3), (40, 1.0)])
def test_the_state_follows_the_values_and_not_the_width(per_row, most):
    X, y = ids(3, 20_000 // per_row * 2, d=100 * per_row, per_row=per_row)
    X.resize(len(y), 2**30)
    summary = summarise(X, y, cuts=range(0, len(y), 500), method="sparse")
    assert summary.nbytes <= most * (12 * X.nnz + 12 * len(y))
    assert abs(len(dump_state(State(summary))) - summary.nbytes) < 600


def test_neither_reads_nor_a_reload_change_what_is_stored():
    X, y = ids(4, 6000)
    rows, spec = check_rows(X, y), Spec(Settings(method="sparse"), 300, 1)
    plain, read = new_summary(spec), new_summary(spec)
    for start in range(0, 6000, 1000):
        plain.add(rows[start : start + 1000])
        read.add(rows[start : start + 1000])
        Solver(read).fit()
        read = reloaded(read)
    assert dump_state(State(plain)) == dump_state(State(read))


@pytest.mark.parametrize("n", [40, 3000])
@pytest.mark.parametrize("into", ["sparse", "rfd"])
def test_an_automatic_sparse_summary_merges_with_an_automatic_sketch(into, n):
    X, y = ids(5, n + 20, d=2049)
    ours, theirs = (new_summary(Spec(Settings(), 2049, 1, sparse_rows=s)) for s in (True, False))
    ours.add(check_rows(X[:n], y[:n]))
    theirs.add(check_rows(X[n:], y[n:]))
    assert (ours.method, theirs.method) == ("sparse", "rfd")
    exact = Solver(summarise(X, y, method="sparse")).fit(Penalty(30.0))
    if into == "rfd":
        ours, theirs = theirs, ours
    kind, merged = type(ours), ours.merge(theirs)
    assert type(ours) is kind
    fit = Solver(reloaded(merged)).fit(Penalty(30.0))
    assert (fit.method, fit.n_rows) == ("rfd", n + 20)
    assert distance(fit.coef, exact.coef) <= fit.error_bound + exact.error_bound < 0.2
    assert fit.r2 == pytest.approx(exact.r2, abs=0.02)


def test_a_summary_that_was_asked_to_be_sparse_takes_no_sketch():
    X, y = ids(5, 5, d=2049)
    with pytest.raises(MismatchError, match="method is rfd, not sparse"):
        summarise(X, y, method="sparse").merge(summarise(X, y))


@pytest.mark.parametrize(("cuts", "shards"), [(range(120), False), ((1, 2, 50, 51, 100), True)])
@pytest.mark.parametrize("half_life", [None, 15])
def test_a_sparse_open_model_is_the_refitted_pipeline(half_life, cuts, shards):
    events, y = ragged(0, 120)
    settings = {"method": "sparse", "half_life": half_life}
    summary = test_open.summarise(events, y, cuts=cuts, shards=shards, **settings)
    test_open.assert_refitted(summary, events, y, decay(120, half_life))


@pytest.mark.parametrize("shards", [False, True])
def test_an_open_model_turns_sparse_as_it_grows_and_stays_exact(shards, monkeypatch):
    monkeypatch.setattr("sketchcore.summaries.open.growth.WIDEST_AUTO_EXACT", 150)
    events, y = ragged(1, 900)
    events = [event | {"user": f"u{i // 3}"} for i, event in enumerate(events)]
    for n, method in (300, "exact"), (900, "sparse"):
        summary = test_open.summarise(events[:n], y[:n], cuts=range(0, n, 100), shards=shards)
        assert Solver(summary).fit().method == method
        test_open.assert_refitted(summary, events[:n], y[:n])
