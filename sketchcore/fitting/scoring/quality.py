"""Measure how well coefficients fit the rows, and how well they should predict new ones."""

from typing import NamedTuple

import numpy as np

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring import criteria
from sketchcore.fitting.scoring.rare_levels import RareTerms
from sketchcore.linalg import dots
from sketchcore.rows import Array


class ScoreTerms(NamedTuple):
    """What the scores of some fits need. Where `df` is NaN, the fit's terms are unknown.

    `residuals` and `penalties` are (fits, targets): the two sums that a fit minimises. `df` and
    `log_det` are (fits,). Only the evidence reads `penalties` and `log_det`, and only GCV `rare`.
    """

    residuals: Array
    df: Array
    penalties: Array
    log_det: Array
    rare: RareTerms | None = None

    @classmethod
    def unknown(cls, n_fits: int, n_targets: int) -> "ScoreTerms":
        """Return terms that are yet to be filled in."""
        residuals, penalties = np.zeros((2, n_fits, n_targets))
        return cls(residuals, np.full(n_fits, np.nan), penalties, np.zeros(n_fits))


def log_determinants(eigenvalues: Array, alphas: Array) -> Array:
    """Return the sum of log(1 + eigenvalue / alpha) for each alpha."""
    return np.asarray(np.log1p(eigenvalues / alphas[:, None]).sum(axis=1))


def residual_scatter(problem: SummaryProblem, coef: Array) -> Array:
    """Return each target's weighted sum of squared residuals, for (live features, targets)."""
    fitted = problem.covariance.energy(coef) - 2 * dots(coef, problem.cross)
    if problem.dropped:
        fitted += problem.dropped.fitted_scatter(coef)
    return np.asarray((problem.target_scatter + fitted).clip(0))


def r_squared(residuals: Array, spread: Array) -> Array:
    """Return each target's R^2. As in scikit-learn, a constant target's is 1 if met, else 0."""
    return np.where(spread > 0, 1 - residuals / np.where(spread > 0, spread, 1), residuals == 0)


def gcv_scores(
    problem: SummaryProblem, residuals: Array, df: Array, rare: RareTerms | None = None
) -> Array:
    """Return the generalised cross-validation score of each fit and target.

    `residuals` is (fits, targets), and `df` is (fits,). The `rare` levels are scored each by its
    own leverage, and the rest of the residual by the mean leverage of what remains.
    """
    n, free, apart = problem.effective_rows, freedom(problem, df), 0.0
    if rare is not None:
        n, free = n - rare.free.shape[1], free - rare.free.sum(axis=1)
        residuals, own = residuals - rare.residuals.sum(axis=1), rare.free[:, :, None]
        apart = np.where(own > 0, rare.residuals / own**2, np.inf).sum(axis=1) / problem.weight
    return criteria.gcv(_resolved(problem, residuals), free, n=n, weight=problem.weight) + apart


def evidence_scores(problem: SummaryProblem, terms: ScoreTerms, n: float) -> Array:
    """Return the evidence's score of each fit and target, if the rows count as `n`."""
    return criteria.evidence(
        _resolved(problem, terms.residuals + terms.penalties),
        terms.log_det,
        freedom(problem, terms.df) - (problem.effective_rows - n),
        n=n,
        weight=problem.weight,
        has_intercept=problem.spec.settings.fit_intercept,
    )


def freedom(problem: SummaryProblem, df: Array) -> Array:
    """Return the degrees of freedom that each fit leaves of the problem's rows."""
    n, d, settings = problem.effective_rows, len(problem.scatter), problem.spec.settings
    return criteria.freedom(df, n=n, n_features=d, has_intercept=settings.fit_intercept)


def _resolved(problem: SummaryProblem, squares: Array) -> Array:
    """Return the sums, such that what cancellation has left cannot pass for a perfect fit."""
    return np.maximum(squares, problem.precision * problem.target_scatter)
