"""Warn when the alpha that all targets share clearly costs one of them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.rows import Array

_PER_TARGET = "Set alpha_per_target to choose an alpha for each."
_MOST_NAMED = 3
_CLEAR_COST = 1.5  # the ratio of two scores that is worth a warning, given many rows
_NEGLIGIBLE = 1e-4  # of a target's variance


def shared_alpha(
    problem: SummaryProblem,
    alpha: float,
    scored: Mapping[float, Array],
    names: Sequence[str] | None,
) -> list[str]:
    """Return a warning if some target scores clearly better at another than the shared alpha."""
    if problem.spec.n_targets == 1 or not scored:
        return []
    shared = scored[min(scored, key=lambda tried: abs(math.log(tried) - math.log(alpha)))]
    best = np.min(list(scored.values()), axis=0)
    variances, remedy = problem.target_spread / problem.weight, _PER_TARGET
    return harmed_targets(shared, best, variances, problem.effective_rows, names, remedy)


def harmed_targets(
    shared: Array, best: Array, variances: Array, n: float, names: Sequence[str] | None, remedy: str
) -> list[str]:
    """Return a warning for the targets whose `shared` score is clearly above their `best`."""
    # The logarithm of a score from n rows is off by about the root of 2 / n, by chance.
    clear = _CLEAR_COST * np.exp(4 * math.sqrt(2 / n))
    matters = shared > best + _NEGLIGIBLE * variances
    harmed = np.flatnonzero(matters & (shared > clear * best) & np.isfinite(shared))
    if not len(harmed):
        return []
    worst = sorted(harmed.tolist(), key=lambda at: best[at] / shared[at])[:_MOST_NAMED]
    costs = [
        f"{repr(names[at]) if names else at + 1} (about {shared[at] ** 0.5:.2g} in place of "
        f"{best[at] ** 0.5:.2g})"
        for at in worst
    ]
    more = f" and {len(harmed) - len(worst)} more" if len(harmed) > len(worst) else ""
    return [
        "All targets share one alpha, which mostly suits those with the largest errors. That "
        f"raises the error of target{'s' * (len(harmed) > 1)} {', '.join(costs)}{more}. {remedy}"
    ]
