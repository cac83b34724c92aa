"""`criterion=evidence` is the marginal likelihood, however an exact covariance is solved."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import BayesianRidge

from sketchcore.fitting import Penalty, Solver
from sketchcore.fitting.choice import NO_EVIDENCE
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.rows import Rows
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary


def dense(random, n, d):
    X = random.normal(size=(n, d)) / np.arange(1, d + 1) ** 0.7 + 0.1
    return X, X @ random.normal(size=(d, 2)) + random.normal(size=(n, 2)) * [0.5, 1] + 3


def levels(random, n, d):
    ids = np.append(np.arange(d), random.zipf(1.3, n - d) % d)
    X = np.eye(d)[ids]
    return X, X @ random.normal(size=(d, 2)) + random.normal(size=(n, 2))


def uneven(random, n, d):
    X, y = dense(random, n, d)
    return X * np.append(1e8, np.ones(d - 1)), y


def solver_of(X, y, weights=None, **settings):
    settings = Settings(**{"alpha": "auto", "criterion": "evidence"} | settings)
    summary = new_summary(Spec(settings, X.shape[1], y.shape[1], sparse_rows=sparse.issparse(X)))
    summary.add(Rows(X, y, weights))
    return Solver(summary)


def oracle(X, y, alpha, weights=None, fit_intercept=True, standardize=False, half_life=None):
    """The score from a QR factorisation of the rows, stacked on the roots of the penalty."""
    n, d = X.shape
    fading = 0.5 ** (np.arange(n)[::-1] / half_life) if half_life else np.ones(n)
    w = fading * (1 if weights is None else weights)
    centred = X - np.average(X, 0, w)
    units = np.sqrt(np.average(centred**2, 0, w)) if standardize else 1
    if fit_intercept:
        X, y = centred, y - np.average(y, 0, w)
    rows = np.column_stack([X / units / alpha**0.5, y]) * np.sqrt(w)[:, None]
    R = np.linalg.qr(np.vstack([rows, np.eye(d, rows.shape[1])]), mode="r")
    log_det, count = 2 * np.log(abs(R.diagonal()[:d])).sum(), fading.sum() ** 2 / (fading @ fading)
    objective = (R[d:, d:] ** 2).sum(axis=0).mean()
    return objective / w.sum() * np.exp(log_det / (count - fit_intercept))


SHAPES = {
    "narrow": (dense, 90, 12),
    "narrow, uneven": (uneven, 90, 12),
    "narrow, few rows": (dense, 40, 100),
    "wide": (dense, 400, 260),
    "wide, uneven": (uneven, 300, 260),
    "dual": (dense, 80, 260),
    "levels": (levels, 500, 260),
}
SETTINGS = [{}, {"fit_intercept": False}, {"standardize": True, "half_life": 300}]


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("shape", SHAPES)
def test_auto_takes_the_least_of_the_true_scores(shape, settings):
    (make, n, d), random = SHAPES[shape], np.random.default_rng(0)
    (X, y), weights = make(random, n, d), random.uniform(0.5, 2, n)
    solver = solver_of(X, y, weights, **settings)
    fixed = solver.fit(Penalty(3.0))  # before there is a decomposition
    assert fixed.score == pytest.approx(oracle(X, y, 3.0, weights, **settings), rel=1e-7)

    fit = solver.fit()
    assert (fit.criterion, fit.warnings) == ("evidence", [])
    alphas = fit.alpha * np.array([1 / 1.2, 1, 1.2])
    expected = [oracle(X, y, alpha, weights, **settings) for alpha in alphas]
    path = solver.path(alphas)
    np.testing.assert_allclose([each.score for each in path.fits], expected, 1e-7)
    assert (path.criterion, path.best_alpha, np.argmin(expected)) == ("evidence", fit.alpha, 1)


@pytest.mark.parametrize(("n", "d"), [(200, 30), (500, 260), (120, 260)])
def test_alpha_is_that_of_bayesian_ridge(n, d):
    X, y = dense(np.random.default_rng(1), n, d)
    theirs = BayesianRidge(fit_intercept=False, tol=1e-9).fit(X, y[:, 0])
    ours = solver_of(X, y[:, :1], fit_intercept=False).fit()
    assert ours.alpha == pytest.approx(theirs.lambda_ / theirs.alpha_, rel=0.03)


def test_an_open_model_with_rare_levels_scores_as_its_indicators_do():
    X, y = levels(np.random.default_rng(2), 300, 80)
    events = [{"id:other": 1, f"id={at}": 1} for at in X.argmax(axis=1)]
    summary = new_summary(Spec(Settings(alpha="auto", method="best"), 0, 2, is_open=True))
    summary.add(NamedRows(NamedMatrix.from_dicts(events), y, None))
    fit = Solver(summary).fit()
    assert fit.criterion == "evidence"
    assert fit.score == pytest.approx(oracle(X, y, fit.alpha))
    assert fit.score < min(oracle(X, y, fit.alpha * factor) for factor in (0.6, 1.6))


@pytest.mark.parametrize("d", [200, 300])
def test_a_few_repeated_rows_do_not_send_alpha_to_zero(d):
    X, y = dense(np.random.default_rng(3), 100, d)
    again = np.r_[:100, :8]
    once, repeated = solver_of(X, y).fit(), solver_of(X[again], y[again]).fit()
    assert 0.5 < repeated.alpha / once.alpha < 2


def test_without_noise_few_rows_keep_a_degree_of_freedom_and_their_intervals():
    random = np.random.default_rng(4)
    X = random.normal(size=(60, 300)) / np.arange(1, 301)
    fit = solver_of(X, X @ random.normal(size=(300, 1))).fit()
    assert 50 < fit.df < 58
    assert np.isfinite(fit.predictor(intervals=True).predict_interval(X[:2]).upper).all()


@pytest.mark.parametrize(
    ("settings", "criterion", "warns"),
    [
        ({"criterion": None}, "gcv", False),
        ({"criterion": None, "method": "best"}, "evidence", False),
        ({"criterion": "gcv", "method": "best"}, "gcv", False),
        ({"criterion": None, "method": "best", "max_bytes": 20_000}, "sketched_gcv", False),
        ({"sketch_size": 8}, "sketched_gcv", True),
        ({"method": "anchored", "sketch_size": 8}, "sketched_gcv", True),
    ],
    ids=str,
)
def test_the_answer_names_the_criterion_that_was_used(settings, criterion, warns):
    solver = solver_of(*dense(np.random.default_rng(5), 300, 80), **settings)
    for answer in solver.fit(), solver.path([1, 10]):
        assert (answer.criterion, NO_EVIDENCE in answer.warnings) == (criterion, warns)


@pytest.mark.parametrize("settings", [{"method": "sparse"}, {"sketch_size": 64}], ids=str)
def test_other_summaries_give_the_evidence_while_they_hold_the_whole_covariance(settings):
    X, y = dense(np.random.default_rng(6), 40, 100)
    fit, exact = solver_of(X, y, **settings).fit(), solver_of(X, y).fit()
    assert fit.criterion == "evidence"
    assert (fit.alpha, fit.score) == pytest.approx((exact.alpha, exact.score))


def test_a_wide_sparse_summary_says_that_it_has_no_evidence():
    random = np.random.default_rng(7)
    X = sparse.random_array((600, 3000), density=0.003, rng=random, format="csr")
    fit = solver_of(X, X @ random.normal(size=(3000, 1))).fit()
    assert (fit.method, fit.criterion, NO_EVIDENCE in fit.warnings) == ("sparse", "gcv", True)


def test_a_change_of_criterion_takes_effect_at_once():
    X, y = dense(np.random.default_rng(8), 60, 40)
    solver, penalty = solver_of(X, y, criterion="gcv"), Penalty("auto", False)
    before, spec = solver.predictor(penalty).predict(X), solver.summary.spec
    solver.summary.adopt(replace(spec, settings=Settings(criterion="evidence")))
    after = solver.predictor(penalty).predict(X)
    np.testing.assert_allclose(after, solver_of(X, y).predictor(penalty).predict(X))
    assert not np.allclose(before, after)
