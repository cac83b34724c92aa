"""The two criteria that choose alpha, as functions of plain numbers.

Each returns a score for each fit and target, in the target's squared units. The least is best.
`n` is the effective number of rows, and `weight` the sum of their weights.
"""

import numpy as np

from sketchcore.rows import Array

LEAST_FREEDOM = 1e-6


def freedom(df: Array, *, n: float, n_features: int, has_intercept: bool) -> Array:
    """Return the degrees of freedom that each fit leaves. At `LEAST_FREEDOM` it interpolates."""
    # Like MASS's lm.ridge, leave the intercept out of the count. But where the fit can come near
    # to interpolating, GCV nears 0 / 0 and may dip by chance. There the intercept counts, and so
    # does the noise level, as in the corrected AIC.
    return n - df - (has_intercept + 1 if 2 * n_features >= n else 0)


def gcv(residuals: Array, free: Array, *, n: float, weight: float) -> Array:
    """Return generalised cross-validation's estimate of the squared error on new rows.

    `residuals` is (fits, targets), each a sum of squares, and `free` is each fit's `freedom`.
    """
    free = free[:, None]
    return np.where(free > LEAST_FREEDOM, residuals / weight * (n / free) ** 2, np.inf)


def evidence(
    objective: Array, log_det: Array, free: Array, *, n: float, weight: float, has_intercept: bool
) -> Array:
    """Return a score that falls as the marginal likelihood rises.

    `objective` is (fits, targets): the squared residuals plus the penalty. `log_det` is each fit's
    sum of log(1 + e / alpha) over the eigenvalues e. With fewer rows than features the likelihood
    can rise all the way to alpha 0, so a fit that interpolates is ruled out, as in `gcv`.
    """
    growth = np.exp(log_det / np.float64(n - has_intercept))[:, None]
    is_scored = (free[:, None] > LEAST_FREEDOM) & np.isfinite(growth)
    return np.where(is_scored, objective / weight * growth, np.inf)
