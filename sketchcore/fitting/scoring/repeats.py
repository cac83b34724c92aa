"""Estimate from a path of fits how many of the rows are distinct, where there are few of them.

A repeated row is met exactly along with its twin. To a criterion that looks like proof that there
is no noise, so it sends alpha to 0.
"""

from collections.abc import Callable

import numpy as np

from sketchcore.linalg import EPS, ratio
from sketchcore.rows import Array

_WEAKEST = 0.1  # the share of the directions that are taken to hold only noise
_LEVEL = 0.005  # degrees of freedom that grow by less than this share have reached the rank
_ROUNDING = 1e-10  # of the residuals, as a share of the targets' scatter
_LEAST_TO_WARN = 50  # rows
_NEARLY_ALL = 0.9


def may_hide_repeats(n: float, n_features: int) -> bool:
    """Return whether there are enough features to meet half of the rows exactly."""
    return n <= 2 * n_features


def distinct_rows(
    residuals: Array, penalties: Array, df: Array, *, n: float, n_features: int, has_intercept: bool
) -> float:
    """Return how many of `n` rows are distinct, or `n` if nothing shows that some are repeats.

    The fits are by rising alpha, from the least that can be solved precisely. `residuals` and
    `penalties` are (fits, targets). Each distinct row adds a degree of freedom to the first fit, or
    the noise's variance to its objective; and the weakest directions show that variance. If most
    rows add nothing, or every feature is used up, a close fit means that there is little noise.
    """
    if len(df) < 2 or not n / 2 <= df[0] < n_features - 1:
        return n
    rounding = _ROUNDING * residuals[-1]
    if df[0] - df[1] < _LEVEL * df[0] and (2 * residuals[0] > residuals[1] + rounding).any():
        return n  # what is left at the full rank is noise, however little
    objective, later = residuals + penalties, np.argmax(df <= (1 - _WEAKEST) * df[0])
    rise = np.maximum(objective[later] - objective[0], EPS * objective[0])
    unfitted = ratio(objective[0], rise) * (df[0] - df[later])
    return min(n, float(np.round(has_intercept + df[0] + unfitted.max())))


def misled_by_repeats(df: float, n: float, distinct: Callable[[], float]) -> list[str]:
    """Return a warning if GCV's fit, with `df`, all but meets rows of which some seem repeated."""
    if n < _LEAST_TO_WARN or df < _NEARLY_ALL * n / 2:
        return []
    rows = distinct()
    if df < _NEARLY_ALL * rows or rows > n - 2:
        return []
    return [
        f"Only about {rows:,.0f} of the {n:,.0f} rows seem distinct. Unless the target has no "
        "noise, the repeats have led cross-validation to an alpha that is far too small. Set "
        "criterion=evidence, which allows for them."
    ]
