"""A batch solve chooses alpha, scores a path, and predicts."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import Ridge, RidgeCV

from sketchcore import InputError, StreamingRidge, solve
from sketchcore.batch import SolveOptions, choose_step, solve_rows
from sketchcore.batch.scoring import search
from sketchcore.rows import check_rows
from tests.batch.problems import SHAPES, Case, make, planted, suited
from tests.batch.serving import SMALL, body, job_when, ok, refused, submit


def dense_scores(case, alpha):
    """GCV and the evidence, from the hat matrix of the rows that have weight."""
    X = case.X.toarray() if sparse.issparse(case.X) else case.X
    w = np.ones(len(X)) if case.weights is None else case.weights
    X, y, w = X[w > 0], case.y.reshape(len(X), -1)[w > 0], w[w > 0]
    if case.fit_intercept:
        X, y = X - np.average(X, 0, w), y - np.average(y, 0, w)
    A, b, n = np.sqrt(w)[:, None] * X, np.sqrt(w)[:, None] * y, len(X)
    left, roots, _ = np.linalg.svd(A, full_matrices=False)
    fitted = roots**2 / (roots**2 + alpha)
    residuals = b - left @ (fitted[:, None] * (left.T @ b))
    free = n - fitted.sum() - (case.fit_intercept and 2 * X.shape[1] >= n)
    growth = np.exp(np.log1p(roots**2 / alpha).sum() / (n - case.fit_intercept))
    return {
        "gcv": (residuals**2).sum(0).mean() / w.sum() * (n / free) ** 2,
        "evidence": (residuals * b).sum(0).mean() / w.sum() * growth,
    }


def decaying(n, d, targets=2, **options):
    X = np.random.default_rng(0).standard_normal((n, d)) / np.arange(1, d + 1) ** 0.8
    y = X @ np.random.default_rng(1).standard_normal((d, targets))
    return Case(X, 3 + y + 0.2 * np.random.default_rng(2).standard_normal(y.shape), **options)


def without_alpha(case):
    return case.arguments | {"alpha": None}


@pytest.fixture
def estimated(monkeypatch):
    """Take the way of large problems, and never fall back on the Gram matrix."""
    monkeypatch.setattr(search, "_EXACT_ORDER", 0)
    monkeypatch.setattr(search, "_by_gram", None)


@pytest.mark.parametrize("criterion", ["gcv", "evidence"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["plain", "weighted", "sparse", "badly scaled"])
def test_each_step_of_a_path_has_the_score_of_a_dense_solve(kind, shape, criterion):
    case, alphas = make(kind, *SHAPES[shape]), [3e3, 30, 1e6]
    expected = [dense_scores(case, alpha)[criterion] for alpha in alphas]
    for solver in suited(case.X):
        result = solve(
            **without_alpha(case), solver=solver, alphas=alphas, criterion=criterion, seed=0
        )
        assert result.criterion == criterion
        for step, score in zip(result.path, expected, strict=True):
            if step.score is None:  # it interpolates
                assert step.predict(case.X) == pytest.approx(case.y, abs=1e-5) or solver == "chen"
            elif solver == "chen" and criterion == "gcv":  # its own error comes on top
                assert step.score > 0.8 * score
            else:
                assert step.score == pytest.approx(score, 0.2 if step.score_is_estimate else 1e-5)
        assert solver != "direct" or not result.score_is_estimate


@pytest.mark.parametrize("criterion", ["gcv", "evidence"])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("shape", [(300, 40), (60, 200)])
def test_a_criterion_chooses_what_it_chooses_in_a_model(
    shape, fit_intercept, standardize, criterion
):
    case = decaying(*shape, weights=np.arange(shape[0]) % 4.0, fit_intercept=fit_intercept)
    options = {"alpha": "auto", "standardize": standardize, "criterion": criterion}
    model = StreamingRidge(fit_intercept=fit_intercept, **options)
    model.fit(case.X, case.y, sample_weight=case.weights)
    assert solve(**case.arguments | options).alpha == pytest.approx(model.alpha_, rel=0.1)


@pytest.mark.parametrize("shape", [(900, 30), (30, 900)])
def test_auto_gives_each_solver_the_answer_of_the_alpha_that_it_reports(shape):
    X, y = (case := decaying(*shape)).X, case.y
    choices = [solve(X, y, "auto", criterion=name).alpha for name in ("gcv", "evidence")]
    for solver in suited(X):
        result = solve(X, y, "auto", solver, seed=3)
        assert result.alpha == result.best_alpha == max(choices)
        assert (result.coef == solve(X, y, result.alpha, solver, seed=3).coef).all()
        assert result.score == pytest.approx(dense_scores(case, result.alpha)["gcv"])


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("shape", [(1100, 700), (700, 1100)])
def test_an_estimated_spectrum_chooses_as_well_as_the_exact_one(shape, form, estimated):
    case = decaying(*shape, weights=np.arange(shape[0]) % 8.0)
    case.y[:, 0] += 0.5 * np.random.default_rng(5).standard_normal(shape[0])
    result = solve(form(case.X), case.y, "auto", weights=case.weights, criterion="evidence")
    scores = [dense_scores(case, result.alpha * f)["evidence"] for f in (1, 1.3, 1 / 1.3)]
    assert (result.score_is_estimate, result.seed, result.warnings) == (True, None, [])
    assert result.score == pytest.approx(scores[0], rel=0.08)  # the probes vary by 2.5%
    assert scores[0] < 1.003 * min(scores)


def test_the_estimate_finds_a_signal_behind_long_columns_of_noise(estimated):
    X = np.random.default_rng(0).standard_normal((3000, 1000))
    y = X[:, 100:].sum(axis=1) + np.random.default_rng(1).standard_normal(3000)
    X[:, :100] *= np.logspace(2, 3.5, 100)
    assert solve(X, y, "auto").score < 2


def test_very_many_targets_are_scored_by_some_of_them(estimated):
    case = decaying(1800, 1500, targets=60)
    case.X[:, 100:], case.y[:, :5] = 0, 7
    result = solve(case.X, case.y, "auto")
    case.X = case.X[:, :100]
    assert result.score == pytest.approx(dense_scores(case, result.alpha)["gcv"], rel=0.15)


def test_a_search_keeps_to_the_memory_limit_and_reports_its_progress(estimated):
    case, seen = decaying(1500, 1200), []
    rows, options = check_rows(case.X, case.y), SolveOptions(alpha="auto", solver="pcg", seed=0)
    tracemalloc.start()
    result = solve_rows(rows, options, max_solve_bytes=2**22, on_progress=seen.append)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2**22
    assert (result.converged, result.warnings) == (True, [])
    searching = [progress.iterations for progress in seen if progress.residual is None]
    assert searching == list(range(len(searching))) != [0]
    assert seen[-1].alpha == result.alpha


def test_a_search_that_runs_out_of_room_says_so():
    case = decaying(400, 300)
    assert search.UNSETTLED in solve(case.X, case.y, "auto", max_solve_bytes=20_000).warnings


@pytest.mark.parametrize("shape", [(200, 8), (40, 100)])
def test_a_column_of_unix_times_does_not_hide_the_others(shape):
    case = planted(np.random.default_rng(0).standard_normal(shape), noise=0.1)
    plain = solve(case.X, case.y, "auto")
    times = 1.7e12 + 1e9 * np.random.default_rng(9).random((shape[0], 1))
    result = solve(np.hstack([case.X, times]), case.y, "auto", criterion="gcv")
    assert result.score == pytest.approx(plain.score, rel=0.15)


@pytest.mark.parametrize("shape", [(1500, 400), (400, 1500)])
@pytest.mark.parametrize("solver", ["direct", "pcg", "ihs"])
def test_probes_estimate_the_scores_of_a_larger_path(solver, shape):
    case, alphas = decaying(*shape, weights=np.arange(shape[0]) % 8.0), [0.03, 1, 30]
    for step in solve(**without_alpha(case), solver=solver, alphas=alphas, seed=0).path:
        assert step.score_is_estimate
        assert step.score == pytest.approx(dense_scores(case, step.alpha)["gcv"], rel=0.06)


def test_a_target_that_the_shared_alpha_harms_is_named():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 20))
    y = np.column_stack([1e3 * rng.normal(size=200), X.sum(axis=1) + 0.1 * rng.normal(size=200)])
    (warning,) = solve(X, y, "auto").warnings
    assert "the error of target 2 (about" in warning
    assert solve(X, y[:, 1], "auto").warnings == []


def test_auto_predicts_as_well_as_leave_one_out():
    case = decaying(2200, 500)
    X, y, X_test, y_test = case.X[:200], case.y[:200], case.X[200:], case.y[200:]
    ours, theirs = (
        np.std(fit.predict(X_test) - y_test)
        for fit in (solve(X, y, "auto", "chowdhury"), RidgeCV(np.logspace(-5, 5, 41)).fit(X, y))
    )
    assert ours < 1.02 * theirs


@pytest.mark.parametrize("scale", [1e-170, 1e90])
def test_the_choice_does_not_depend_on_the_scale_of_the_targets(scale):
    case = decaying(100, 10)
    expected = solve(case.X, case.y, "auto").alpha
    assert solve(case.X, scale * case.y, "auto").alpha == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    ("X", "y"), [([[1, 2]], [3]), ([[1], [2], [4], [5]], [3] * 4), ([[1]] * 4, [1, 2, 3, 5])]
)
def test_rows_that_cannot_tell_get_alpha_1_and_a_warning(X, y):
    result = solve(X, y, "auto")
    assert result.alpha == 1
    assert "cannot tell" in result.warnings[0]


def test_an_interpolating_or_unfinished_step_has_no_score_and_is_not_the_best():
    case = decaying(20, 50)
    result = solve(case.X, case.y, alphas=[1, 0])
    assert (result.path[1].score, result.best_alpha) == (None, 1)
    case = decaying(300, 100)
    assert (
        solve(case.X, case.y, None, "pcg", alphas=[1e-3], sketch_size=2, max_iter=1).score is None
    )


def test_one_given_alpha_is_not_scored():
    result = solve([[1], [2], [4]], [1, 2, 3], 2)
    assert (result.score, result.criterion, result.best_alpha) == (None, None, None)


@pytest.mark.parametrize("targets", [1, 3])
def test_a_path_predicts_at_its_best_alpha_or_a_given_one(targets):
    case = planted(np.random.default_rng(0).standard_normal((80, 30)), targets)
    result = solve(case.X, case.y, alphas=[1e-3, 10, 1e4])
    assert (result.best_alpha, result.alpha) == (10, 1e4)
    for given, alpha in [(None, 10), (1e-3, 1e-3)]:
        expected = Ridge(alpha).fit(case.X, case.y).predict(case.X)
        assert result.predict(case.X, given) == pytest.approx(expected)
        assert result.predict(sparse.csr_matrix(case.X), given) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"no solution at alpha 2, only at 0\.001, 10, 10000"):
        result.predict(case.X, 2)
    with pytest.raises(InputError, match="X has 29 columns, but the solve had 30"):
        result.predict(case.X[:, 1:])
    with pytest.raises(InputError, match="row 1 overflows"):
        replace(result.path[0], coef=1e300 * result.coef).predict(1e50 * case.X)


def test_a_path_without_scores_needs_an_alpha():
    assert choose_step([1, 2], [None, None], 2) == 1
    with pytest.raises(InputError, match="Give alpha, as one of 1, 2"):
        choose_step([1, 2], [None, None])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": "best"}, "alpha: .*number.*or 'auto'"),
        ({"alpha": "auto", "alphas": [1]}, "Give one of them"),
        ({"criterion": "gcv"}, "give alpha=auto or alphas"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SolveOptions.checked(**options)


def test_the_service_chooses_what_the_library_chooses(service):
    case = decaying(60, 12)
    options = {"alpha": "auto", "standardize": True, "criterion": "evidence"}
    expected = solve(case.X, case.y, **options)
    job = job_when(service, submit(service, params=options, **body(case)), "done")
    for answer in job["result"], ok(service.http.post("/v1/solve", params=options, **body(case))):
        assert (answer["alpha"], answer["score"]) == pytest.approx((expected.alpha, expected.score))
        assert (answer["criterion"], answer["best_alpha"]) == ("evidence", answer["alpha"])
        assert answer["coef"] == pytest.approx(expected.coef)
    response = service.http.post("/v1/solve?alpha=auto&alpha_per_target=true", json=SMALL)
    assert "'alpha_per_target' is unknown here" in refused(response, 422)
