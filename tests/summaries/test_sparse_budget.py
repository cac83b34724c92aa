"""Past `max_bytes`, a summary stays within it, says so, and predicts nearly as well."""

import numpy as np
import pytest
from scipy import sparse

from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, check_consistent, dump_state, load_state
from sketchcore.summaries import Spec, new_summary
from tests.support.open_oracle import named_matrix, named_rows, ragged
from tests.support.oracle import distance, summarise
from tests.support.sparse_rows import ids


def learn(spec, rows, size, *, shards=False):
    """Check the stored size after each batch, and go on from the stored bytes."""
    summary = new_summary(spec)
    for start in range(0, len(rows), size):
        if shards:
            shard = new_summary(spec)
            shard.add(rows[start : start + size])
            summary.merge(shard)
        else:
            summary.add(rows[start : start + size])
        state = dump_state(State(summary))
        assert len(state) <= spec.settings.max_bytes
        summary = load_state(state).summary
        check_consistent(summary)
    assert summary.n_rows == len(rows)
    return summary


def r2(fit, X, y):
    return 1 - ((fit.predictor().predict(X).ravel() - y.ravel()) ** 2).mean() / y.var()


def assert_says_so(fit, forgotten):
    assert (fit.method, fit.error_bound, fit.quality) == ("sparse", None, "estimate")
    assert "max_bytes" in fit.warnings[0]
    assert ("forgotten" in fit.warnings[0]) == forgotten


@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"fit_intercept": False}])
def test_a_fold_does_not_move_the_fit(options):
    X, y = ids(0, 1500, per_row=10, targets=2)
    X = sparse.hstack([X, 50 + y[:, :1] ** 2], format="csr")
    exact, folded = (
        Solver(summarise(X, y, method="sparse", max_bytes=size, **options)).fit()
        for size in (2**20, 20_000)
    )
    assert_says_so(folded, forgotten=False)
    assert distance(folded.coef, exact.coef) < 1e-4
    assert folded.r2 == pytest.approx(exact.r2, abs=1e-5)


@pytest.mark.parametrize(
    ("size", "options"), [(250, {}), (2000, {"shards": True}), (250, {"half_life": 3000})]
)
def test_a_small_budget_predicts_nearly_as_well(size, options):
    X, y = ids(1, 8000, d=600, per_row=8)
    settings = {"method": "sparse", "alpha": "auto", "half_life": options.get("half_life")}
    whole = summarise(X[:6000], y[:6000], **settings)
    spec = Spec(Settings(max_bytes=whole.nbytes // 8, **settings), 600, 1)
    summary = learn(spec, check_rows(X[:6000], y[:6000]), size, shards="shards" in options)
    fit, exact = Solver(summary).fit(), Solver(whole).fit()
    assert_says_so(fit, forgotten=False)
    assert r2(fit, X[6000:], y[6000:]) > r2(exact, X[6000:], y[6000:]) - 0.01
    assert 1 / 3 < fit.alpha / exact.alpha < 3


@pytest.mark.parametrize("is_open", [False, True])
def test_ids_that_never_return_make_way_for_new_ones(is_open):
    random, n = np.random.default_rng(2), 12_000
    user, item = np.arange(n) // 20 + random.integers(30, size=n), random.integers(20, size=n)
    y = random.normal(size=n)[user] + random.normal(size=20)[item] + 0.3 * random.normal(size=n)
    if is_open:
        events = [{"user": f"ü{u}", "item": f"i{i}"} for u, i in zip(user, item, strict=True)]
        rows = named_rows(events, y)
    else:
        places = np.arange(n).repeat(2), np.column_stack([item, 20 + user]).ravel()
        rows = check_rows(sparse.csr_array((np.ones(2 * n), places), shape=(n, 5000)), y)
    held_out = (np.arange(n) > n - 600) & (np.arange(n) % 3 == 0)
    spec = Spec(Settings(max_bytes=16_000), 0 if is_open else 5000, 1, is_open, sparse_rows=True)
    fit = Solver(learn(spec, rows[np.flatnonzero(~held_out)], 400)).fit(Penalty(0.1))
    assert_says_so(fit, forgotten=True)
    assert r2(fit, rows[np.flatnonzero(held_out)].X, y[held_out]) > 0.9


@pytest.mark.parametrize("shards", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_an_open_model_survives_a_new_column_in_every_row(weighted, shards):
    events, y = ragged(3, 600)
    events = [event | {f"key{i}": [1.0 * i, "x"][i % 2]} for i, event in enumerate(events)]
    weights = 1.0 * (np.arange(600) >= 200) if weighted else None
    spec = Spec(Settings(max_bytes=12_000, standardize=True), 0, 1, is_open=True)
    fit = Solver(learn(spec, named_rows(events, y, weights), 100, shards=shards)).fit()
    assert_says_so(fit, forgotten=True)
    assert fit.coef[0, fit.features.index("full")] == pytest.approx(1, abs=0.2)
    assert r2(fit, named_matrix(events), y) > 0.5


def test_a_sketch_that_takes_in_a_folded_summary_promises_nothing():
    X, y = ids(4, 1020, d=2049, per_row=5)
    folded = new_summary(Spec(Settings(max_bytes=50_000), 2049, 1, sparse_rows=True))
    folded.add(check_rows(X[:1000], y[:1000]))
    sketch = summarise(X[1000:], y[1000:])
    sketch.merge(folded)
    check_consistent(sketch)
    fit = Solver(load_state(dump_state(State(sketch))).summary).fit(Penalty(5.0))
    assert (fit.method, fit.error_bound) == ("rfd", None)
    assert r2(fit, X, y) > 0.6


def test_rows_sorted_by_their_target_do_not_drive_alpha_away():
    X, y = ids(5, 5000, d=400, per_row=4)
    rows = check_rows(X[:4000], y[:4000])[np.argsort(y[:4000, 0])]
    spec = Spec(Settings(method="sparse", alpha="auto", max_bytes=22_000), 400, 1)
    fit, exact = (
        Solver(learn(spec, rows, 250)).fit(),
        Solver(summarise(rows.X, rows.y)).fit(Penalty("auto")),
    )
    assert r2(fit, X[4000:], y[4000:]) > r2(exact, X[4000:], y[4000:]) - 0.1
