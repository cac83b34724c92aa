"""Word the warnings of a fit, each with its remedy."""

import math
from collections.abc import Sequence

import numpy as np

from sketchcore.feature_names import column_of
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.rows import Array

GOOD_BOUND = 0.1
NO_CHOICE = "These rows cannot tell one alpha from another, so the model's own is used."
FD_AT_ZERO = "`fd` has no solution at alpha 0 once it has shrunk, so this is `rfd`'s."
NOT_PROVEN = (
    "A sparse summary that had reached its max_bytes was merged into this sketch, so no error "
    "bound holds. For one, let a new sketch learn those rows themselves."
)
DEPENDENT_LEVELS = (
    "At alpha 0, features that are 0 or 1 depend on each other, as all levels of a column do. That "
    "is expected, and predictions for rows like those learned are sound. Their coefficients are "
    "the solution of minimum norm, so compare levels only by their differences."
)
DEPENDENT_FREE = (
    "Some unpenalized columns depend on each other, so no alpha settles their coefficients. This "
    "is the solution of minimum norm. Take one of them out of unpenalized."
)
_MOST_NAMED = 3


def not_unique(alpha: float) -> str:
    """Return the warning for equations that are singular."""
    return (
        f"At alpha {alpha:g} these rows do not settle the coefficients: some features are "
        "constant or, as far as float64 can tell, depend on others, or there are too few rows. "
        "This is the solution of minimum norm. Use a larger alpha, or leave such features out."
    )


def large_rounding(bound: float) -> list[str]:
    """Return a warning if rounding alone makes the error bound poor."""
    if bound <= GOOD_BOUND:
        return []
    return [
        f"Rounding is large beside these coefficients: {meaning(bound)}. "
        "Use a larger alpha, or leave out features that nearly depend on others."
    ]


def slow_iterations(alpha: float, bound: float) -> list[str]:
    """Return a warning if alpha is too small for an iterative solve to prove a good bound."""
    if alpha == 0:
        return [
            "At alpha 0 the sparse method has no error bound, and if features depend on each "
            "other, as levels do, this is one of many solutions. Those predict alike for rows like "
            "the learned ones. For a bound, use an alpha above 0."
        ]
    if bound <= GOOD_BOUND:
        return []
    proven = f"the error bound is {bound:.3g}" if math.isfinite(bound) else "no error bound holds"
    return [
        f"This alpha is too small for the iterative solve of these rows: {proven}. "
        "Use a larger alpha, or `standardize`."
    ]


def sufficient_size(problem: SummaryProblem, eigenvalues: Array, least_penalty: float) -> int:
    """Return a sketch size at which the same rows give a bound of at most GOOD_BOUND.

    Frequent Directions shrinks by at most (scatter beyond the top k directions) / (size - k),
    and the sketch's own eigenvalues understate those directions, so this errs on the safe side.
    """
    spec, allowed = problem.spec, least_penalty / alpha_per_shrinkage(problem)
    top = np.cumsum(np.concatenate([[0], eigenvalues]))
    beyond = (problem.scatter.sum() - top).clip(problem.shrinkage)
    size = float((np.arange(len(top)) + beyond / allowed).min())
    if problem.dropped and problem.dropped.anchors:
        size *= 2  # it shrinks only half of its directions
    return math.ceil(min(max(size, spec.kept_rows + 1), spec.n_features, problem.n_rows))


def dominant_values(
    problem: SummaryProblem, features: Sequence[str] | None, targets: Sequence[str] | None
) -> list[str]:
    """Return a warning for each column in which one value holds nearly all of the variance."""
    found = problem.statistics.peaks.dominant(problem.statistics.moments)
    n_targets, warnings = len(problem.target_means), []
    for at, value, share in found[:_MOST_NAMED]:
        if at < 0:
            name, effect = "the target", "every coefficient"
            if targets or n_targets > 1:
                name += f" {targets[at]!r}" if targets else f" number {n_targets + at + 1}"
        elif problem.feature_map:
            name, effect = f"column {column_of(problem.feature_map.names[at])!r}", "its coefficient"
        else:
            name = f"column {features[at]!r}" if features else f"column {at + 1}"
            effect = "its coefficient"
        warnings.append(
            f"One value, {value:.6g}, holds nearly all of the variance of {name} "
            f"({math.floor(1000 * share) / 10:g}%), so that one row decides {effect}. If the value "
            "is a mistake, learn the rows again without it; a served model with `period` can take "
            "that period back. If it is real, consider the column's logarithm."
        )
    if len(found) > _MOST_NAMED:
        warnings[-1] += f" The same holds for {len(found) - _MOST_NAMED} more columns."
    return warnings


def meaning(bound: float) -> str:
    """Return what an error bound says, in words."""
    if not math.isfinite(bound):
        return "no error bound holds for their distance from exact ridge"
    amount = f"{bound:.0%} of" if bound < 10 else f"{bound:.3g} times"
    return (
        f"the error bound is {bound:.3g}, so the coefficients may differ from exact ridge's by "
        f"{amount} their length"
    )


def alpha_per_shrinkage(problem: SummaryProblem) -> float:
    """Return alpha / shrinkage where the bound is GOOD_BOUND. `fd`'s also covers `anchored`."""
    dropped = problem.dropped
    is_halved = dropped and dropped.is_robust and not dropped.anchors
    return (1 / GOOD_BOUND - 1) / 2 if is_halved else 1 / GOOD_BOUND
