"""Measure how well coefficients fit the rows, and how well they should predict new ones."""

import numpy as np

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.rare_levels import RareTerms
from sketchcore.linalg import dots
from sketchcore.rows import Array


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
    """Return the generalised cross-validation score of each fit, or infinity if it interpolates.

    `residuals` is (fits, targets), and `df` is (fits,). The `rare` levels are scored each by its
    own leverage, and the rest of the residual by the mean leverage of what remains.
    """
    n, has_intercept = problem.effective_rows, problem.spec.settings.fit_intercept
    # Like MASS's lm.ridge, leave the intercept out of the count. But where the fit can come near
    # to interpolating, the score nears 0 / 0 and may dip by chance. There the intercept counts,
    # and so does the noise level, as in the corrected AIC.
    free = n - df - (has_intercept + 1 if 2 * len(problem.scatter) >= n else 0)
    n_shared, apart = n, 0.0
    if rare is not None:
        n_shared, free = n - rare.free.shape[1], free - rare.free.sum(axis=1)
        residuals = residuals - rare.residuals.sum(axis=1)
        each = np.where(rare.free > 0, rare.residuals.mean(axis=2) / rare.free**2, np.inf)
        apart = each.sum(axis=1) / problem.weight
    # What is left of a residual after cancellation must not pass for a perfect fit.
    resolved = np.maximum(residuals, problem.precision * problem.target_scatter)
    mean = resolved.sum(axis=1) / residuals.shape[1] / problem.weight
    return np.where(free > 1e-6, mean * (n_shared / free) ** 2 + apart, np.inf)
