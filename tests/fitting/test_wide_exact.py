"""Wide exact models are solved by cheaper ways, whose answers are those of the dense matrix."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge

from sketchcore.fitting import Penalty, Solver
from sketchcore.fitting.direct import whole
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.rows import Rows
from sketchcore.settings import Settings
from sketchcore.stored import State, check_consistent, dump_state, load_state
from sketchcore.summaries import Spec, new_summary

OPEN = Spec(Settings(alpha="auto", standardize=True), 0, 2, is_open=True)


def levels(random, n, width=300):
    """Ids of which many are rare, a column of few levels, and numbers with gaps and an offset."""
    ids = np.append(np.arange(width), random.zipf(1.3, n - width) % width)
    shops, x, effects = random.integers(5, size=n), random.normal(size=n), random.normal(size=width)
    events = [
        {"id:other": 1, f"id={i}": 1, "shop:other": 1, f"shop={shop}": 1, "at": 1.7e9 + 1e4 * at}
        | ({"x": 1e3 * x[at]} if at % 7 else {})
        for at, (i, shop) in enumerate(zip(ids, shops, strict=True))
    ]
    y = (2 * x + effects[ids] + shops)[:, None] + random.normal(size=(n, 2))
    return NamedRows(NamedMatrix.from_dicts(events), y, random.lognormal(size=n))


def words(random, n, width=1500):
    """Rows of five words, which overlap."""
    used, effects = [random.choice(width, 5, False) for _ in range(n)], random.normal(size=width)
    events = [{"text:other": 1} | {f"text~{word}": 1 for word in row} for row in used]
    y = effects[used].sum(axis=1)[:, None] + random.normal(size=(n, 2))
    return NamedRows(NamedMatrix.from_dicts(events), y, None)


def one_hot(random, n, width=300):
    ids = np.append(np.arange(width), random.integers(width, size=n - width))
    X = np.column_stack([random.normal(size=(n, 3)) * [1e-3, 1, 1e3], np.eye(width)[ids]])
    y = X[:, 1:2] + X[:, 3:] @ random.normal(size=(width, 2)) + random.normal(size=(n, 2))
    return Rows(sparse.csr_array(X), y, None)


def few_rows(random, n, width=300):
    X = random.normal(size=(n, 5)) @ random.normal(size=(5, width)) + random.normal(size=(n, width))
    return Rows(X * random.lognormal(size=width), X[:, :2] + random.normal(size=(n, 2)), None)


def summary_of(spec, rows):
    summary = new_summary(spec)
    summary.add(rows)
    return summary


def answers(summary, X, alpha):
    fit = Solver(summary).fit(Penalty(alpha))
    found = {name: getattr(fit, name) for name in ("alpha", "coef", "intercept", "df")}
    found["score"] = fit.score or np.inf
    predictor = fit.predictor(intervals=True)
    found["std"] = predictor.predict_interval(X).mean_std
    found["pinned"] = predictor.pinned().predict_interval(X).mean_std
    found["std_error"] = fit.coef_interval().std_error
    assert (fit.method, fit.quality) == ("exact", "exact")
    return found, fit


def assert_alike(ours, theirs):
    for name, expected in theirs.items():
        size = np.max(np.abs(expected), where=np.isfinite(expected), initial=0)
        np.testing.assert_allclose(ours[name], expected, 1e-6, 1e-8 * size, err_msg=name)


@pytest.fixture
def decomposed(monkeypatch):
    """The sizes of the matrices that are factored or decomposed from now on."""
    sizes = []
    for name in ("cholesky", "eigh"):
        original = getattr(np.linalg, name)
        monkeypatch.setattr(np.linalg, name, lambda A, f=original: sizes.append(len(A)) or f(A))
    return sizes


CASES = {
    "levels": (OPEN, levels, 900, 12),
    "levels in sparse form": (replace(OPEN, for_queries=True), levels, 900, 12),
    "a level for each row": (replace(OPEN, for_queries=True), levels, 300, 12),
    "few rows of words": (replace(OPEN, for_queries=True), words, 70, 70),
    "one-hot": (Spec(Settings(), 303, 2), one_hot, 900, 6),
    "no intercept": (Spec(Settings(fit_intercept=False), 303, 2), one_hot, 900, 6),
    "forgetting": (Spec(Settings(half_life=200, standardize=True), 303, 2), one_hot, 900, 12),
    "few dense rows": (Spec(Settings(), 300, 2), few_rows, 60, 60),
}


@pytest.mark.parametrize("case", CASES)
def test_only_small_matrices_are_decomposed_for_the_same_answers(case, monkeypatch, decomposed):
    spec, make, n, most = CASES[case]
    rows = make(np.random.default_rng(0), n)
    X = rows.X[np.arange(0, n, 17)]
    ours, fit = answers(summary_of(spec, rows), X, "auto")
    assert fit.error_bound < 1e-3
    assert max(decomposed) <= most
    fixed = answers(summary_of(spec, rows), X, 0.3)[0]

    monkeypatch.setattr(whole, "_ALWAYS_CHEAP", 10**6)
    dense = summary_of(replace(spec, for_queries=False), rows)
    theirs, dense_fit = answers(dense, X, "auto")
    assert max(decomposed) > 256
    assert_alike(ours, theirs)
    assert_alike(fixed, answers(dense, X, 0.3)[0])
    assert fit.warnings == dense_fit.warnings


def test_two_columns_of_ids_are_decomposed_once_to_choose_alpha(monkeypatch, decomposed):
    """The ids form chains, whose eigenvalues are tiny."""
    random, rows = np.random.default_rng(0), np.tile(np.arange(450), 2)
    ids, n = np.column_stack([rows // 2, (rows + 1 + 2 * (rows // 150)) // 2]), len(rows)
    effects = random.normal(size=ids.max() + 1)
    events = [{"a:other": 1, f"a={a}": 1, "b:other": 1, f"b={b}": 1} for a, b in ids]
    x = random.normal(size=n)
    X = NamedMatrix.from_dicts([event | {"x": at} for event, at in zip(events, x, strict=True)])
    y = (x + effects[ids].sum(axis=1))[:, None] + random.normal(size=(n, 2))
    summary = summary_of(OPEN, NamedRows(X, y, None))
    alpha = Solver(summary).fit().alpha
    assert len(decomposed) == 1
    monkeypatch.setattr(whole, "_ALWAYS_CHEAP", 10**6)
    assert Solver(summary).fit().alpha == alpha
    assert len(decomposed) == 3


@pytest.mark.parametrize("alpha", [0, 1e-9, 1e-3, 5, 1e12])
def test_levels_at_any_alpha_are_within_their_bound_of_scikit_learn(alpha):
    rows = one_hot(np.random.default_rng(1), 900)
    X = rows.X.toarray()[:, 1:]
    fit = Solver(summary_of(Spec(Settings(), 302, 2), replace(rows, X=X))).fit(Penalty(alpha))
    expected = Ridge(alpha, solver="svd").fit(X, rows.y).coef_ if alpha > 1e-6 else None
    if expected is None:
        expected = np.linalg.lstsq(X - X.mean(0), rows.y - rows.y.mean(0), rcond=1e-12)[0].T
    error = np.linalg.norm(fit.coef - expected) / np.linalg.norm(expected)
    assert error <= min(fit.error_bound or 1, 1e-6)


@pytest.mark.parametrize("width", [100, 300])
def test_auto_takes_the_least_score_beside_a_huge_column_without_standardize(width):
    rows = levels(np.random.default_rng(2), 3 * width, width)
    rows = replace(rows, y=np.random.default_rng(0).normal(size=rows.y.shape), weights=None)
    solver = Solver(summary_of(replace(OPEN, settings=Settings()), rows))
    scores = [solver.fit(Penalty(10.0**power)).score for power in range(0, 22, 3)]
    assert solver.fit(Penalty("auto")).score <= 1.0005 * min(scores)


def test_the_default_path_is_that_of_the_dense_matrix(monkeypatch):
    summary = summary_of(OPEN, levels(np.random.default_rng(2), 900))
    ours = Solver(summary).path()
    monkeypatch.setattr(whole, "_ALWAYS_CHEAP", 10**6)
    theirs = Solver(summary).path()
    np.testing.assert_allclose(ours.spectrum, theirs.spectrum, 1e-8)
    for field in ("alpha", "df", "score", "rmse"):
        found, expected = ([getattr(fit, field) for fit in path.fits] for path in (ours, theirs))
        np.testing.assert_allclose(found, expected, 1e-6)


@pytest.mark.parametrize("width", [300, 2100])
def test_merges_in_sparse_form_keep_the_method_the_outliers_and_the_stored_state(width):
    random = np.random.default_rng(3)
    parts = [levels(random, 40, 30), levels(random, 600), levels(random, width + 1, width)]
    parts[1].y[5, 1] = 1e7
    totals = []
    for spec in OPEN, replace(OPEN, for_queries=True):
        total = new_summary(spec)
        for rows, its_spec in zip([*parts, parts[0]], [OPEN, spec, OPEN, spec], strict=True):
            total.rescale(0.5)
            total = total.merge(summary_of(its_spec, rows))
        totals.append(total)
    dense, compact = totals
    assert 4 * compact.nbytes < dense.nbytes or width > 2048
    stored = load_state(dump_state(State(compact))).summary
    check_consistent(stored)
    expected = Solver(dense).fit(Penalty(2))
    assert any("1e+07" in warning for warning in expected.warnings) == (width < 2048)
    for summary in compact, stored:
        fit = Solver(summary).fit(Penalty(2))
        assert (fit.method, fit.warnings) == (expected.method, expected.warnings)
        np.testing.assert_allclose(fit.coef, expected.coef, 0, 1e-7 * abs(expected.coef).max())
