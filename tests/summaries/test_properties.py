"""What must hold for every stream."""

import contextlib
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.linear_model import Ridge

from sketchcore import InputError
from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import State, apply_entry, dump_state, encode_merge, encode_rows, load_state
from sketchcore.summaries import Spec, new_summary
from tests.support.oracle import METHODS, SKETCHES, decay, distance, regression, summarise

seeds = st.integers(0, 2**32 - 1)
quick = settings(derandomize=True, max_examples=100, deadline=None, database=None)


def stream(seed, methods):
    """Rows with weights, offsets, a spike and uneven scales, and a way to summarise them."""
    random = np.random.default_rng(seed)
    n, d = random.integers(30, 150), random.integers(3, 25)
    X, y = regression(seed, n, d, targets=random.integers(1, 3))
    X[random.integers(n)] *= random.choice([1, 30])
    X = X * 10 ** random.uniform(-1, 1, d) + random.choice([0, 100]) * random.normal(size=d)
    weights = random.exponential(size=n) * (random.random(n) > 0.1)
    options = {
        "method": random.choice(methods),
        "sketch_size": int(random.integers(1, d)),
        "alpha": 10 ** random.uniform(-1, 5),
        "fit_intercept": bool(random.integers(2)),
        "half_life": random.choice([None, 15.0, 200.0]),
        "cuts": random.integers(n, size=random.integers(12)),
        "shards": bool(random.integers(2)),
    }
    return X, y, weights, options


@quick
@given(seeds)
def test_a_sketch_lacks_at_most_its_shrinkage(seed):
    X, y, weights, options = stream(seed, SKETCHES)
    summary = summarise(X, y, weights, **options)
    summary.flush()
    weights = weights * decay(len(X), options["half_life"])
    centred = X - np.average(X, axis=0, weights=weights)
    whole, rows = (centred.T * weights) @ centred, summary.covariance.rows[:, : X.shape[1]]
    lacking, rounding = np.linalg.eigvalsh(whole - rows.T @ rows), 1e-12 * whole.trace()
    assert -rounding <= lacking[0]
    assert lacking[-1] <= summary.covariance.shrinkage + rounding


@quick
@given(seeds, st.booleans())
def test_every_answer_is_inside_its_bound(seed, standardize):
    X, y, weights, options = stream(seed, METHODS)
    solver = Solver(summarise(X, y, weights, **options))
    weights = weights * decay(len(X), options["half_life"])
    units = np.cov(X.T, aweights=weights, ddof=0).diagonal() ** 0.5 if standardize else 1
    for alpha in options["alpha"] * np.array([0.1, 1, 30]):
        ridge = Ridge(alpha, fit_intercept=options["fit_intercept"], solver="svd")
        found = solver.fit(Penalty(alpha, standardize=standardize))
        exact = ridge.fit(X / units, y, weights).coef_ / units
        assert distance(found.coef, exact) <= found.error_bound
        on_the_solve = [
            text for text in found.warnings if not text.startswith(("One value", "Alpha"))
        ]
        assert bool(on_the_solve) == (found.error_bound > 0.1)
        assert options["method"] != "exact" or distance(found.coef, exact) < 1e-8


@quick
@given(seeds)
def test_the_state_depends_on_the_log_alone(seed):
    X, y, weights, options = stream(seed, METHODS)
    random, rows = np.random.default_rng(seed), check_rows(X, y, weights)
    plain = summarise(X[:9], y[:9], **options | {"cuts": ()})
    disturbed, shard = plain.copy(), summarise(X, y, **options)
    for _ in range(12):
        start = random.integers(len(rows))
        batch = rows[start : start + random.choice([1, 1, 5, 60])]
        entry = encode_merge(shard) if random.random() < 0.2 else encode_rows(plain.spec, batch)
        apply_entry(plain, entry)
        earlier, disturbed = disturbed, disturbed.copy()
        apply_entry(earlier, entry)
        apply_entry(disturbed, entry)
        if random.random() < 0.3:
            Solver(disturbed).fit()
        if random.random() < 0.5:
            disturbed = load_state(dump_state(State(disturbed))).summary
    assert dump_state(State(disturbed)) == dump_state(State(plain))
    assert plain.nbytes <= plain.spec.state_bytes


@quick
@given(seeds)
@example(345)  # a column whose variance underflows
def test_extreme_values_give_finite_answers_or_a_refusal(seed):
    random = np.random.default_rng(seed)
    n, d = random.integers(1, 60), random.integers(1, 8)
    sizes = random.choice(
        [0, 1e-320, 1e-160, 1e-30, 1, 1e30, 1e100], (random.choice([1, n]), d + 1)
    )
    table = random.choice([-1, -0.3, 0.7, 1], (n, d + 1)) * sizes
    summary = summarise(
        table[:, :d],
        table[:, d],
        random.choice([0, 5e-324, 1e-200, 1, 1e50], n) if random.integers(2) else None,
        method=random.choice(METHODS),
        sketch_size=int(random.integers(1, 4)),
        fit_intercept=bool(random.integers(2)),
        half_life=random.choice([None, 1e-310, 0.02, 1e300]),
        cuts=random.integers(n, size=4),
        shards=bool(random.integers(2)),
    )
    solver = Solver(load_state(encode_merge(summary)).summary)
    for alpha in (0, 1e-320, 1, 1e300, "auto"):
        with contextlib.suppress(InputError):
            found = solver.fit(Penalty(alpha, standardize=bool(random.integers(2))))
            numbers = [found.alpha, found.df, found.error_bound or 0, found.score or 0]
            assert np.isfinite([*numbers, *found.coef[0], *found.intercept, *found.r2]).all()


@pytest.mark.parametrize("method", METHODS)
def test_merging_a_state_into_itself_never_overflows(method):
    X, y = regression(0, 40, 6)
    summary = summarise(X * 1e99, y * 1e99, np.full(40, 1e50), method=method, sketch_size=2)
    for _ in range(250):
        apply_entry(summary, encode_merge(summary))
    found = Solver(load_state(dump_state(State(summary))).summary).fit(Penalty(1e275))
    assert found.n_rows == 2**53
    assert np.isfinite(found.coef).all()


@pytest.mark.parametrize("method", ["rfd", "anchored"])
def test_a_sketch_of_wide_sparse_rows_stays_small(method):
    n, d = 400, 20_000
    rows = check_rows(sparse.random_array((n, d), density=1e-3, rng=0), np.arange(n))
    summary = new_summary(Spec(Settings(method=method, sketch_size=4), d, 1))
    tracemalloc.start()
    summary.add(rows)
    Solver(summary).fit(), Solver(summary).fit(Penalty(0, standardize=True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * summary.spec.state_bytes < 8 * n * d / 2


def test_a_covariance_wider_than_one_panel():
    X, y = regression(0, 400, 300)
    found = Solver(summarise(X, y, cuts=(1, 2, 50, 399))).fit()
    assert distance(found.coef, Ridge().fit(X, y).coef_) < 1e-11


@pytest.mark.parametrize("method", SKETCHES)
@pytest.mark.parametrize("shards", [False, True])
@pytest.mark.parametrize("first_scale", [1, 1e9])
def test_processors_that_choose_other_signs_agree(method, shards, first_scale, monkeypatch):
    X, y = regression(0, 300, 30)
    X[:, 0] *= first_scale
    options = {"method": method, "sketch_size": 6, "cuts": range(2, 300, 50), "shards": shards}
    expected = Solver(summarise(X, y, **options)).fit()
    eigh, svd, random = np.linalg.eigh, np.linalg.svd, np.random.default_rng(0)

    def other_eigh(matrix):
        values, vectors = eigh(matrix)
        return values, vectors * random.choice([-1, 1], values.shape)[..., None, :]

    def other_svd(matrix):
        left, values, right = svd(matrix)
        return -left, values, -right

    monkeypatch.setattr(np.linalg, "eigh", other_eigh)
    monkeypatch.setattr(np.linalg, "svd", other_svd)
    found = Solver(summarise(X, y, **options)).fit()
    assert distance(found.coef, expected.coef) < 1e-6
    assert found.rmse == pytest.approx(expected.rmse)


@pytest.mark.parametrize("method", ["exact", "rfd"])
def test_lapack_failing_to_converge_is_survived(method, monkeypatch):
    X, y = regression(0, 100, 12)
    X[:, 0] *= 1e9
    expected = Solver(summarise(X, y, method=method, sketch_size=4)).fit()

    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "eigh", fail)
    monkeypatch.setattr(np.linalg, "svd", fail)
    found = Solver(summarise(X, y, method=method, sketch_size=4)).fit()
    assert distance(found.coef, expected.coef) < 1e-9
