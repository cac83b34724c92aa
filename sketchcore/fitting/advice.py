"""Advise on a fit whose summary has lost something: what that costs, and what would help.

The remedy that keeps predictions good comes first. A larger alpha always lowers a sketch's error
bound, so it is offered only together with what it does to the estimated error of predictions.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from sketchcore import remedies
from sketchcore.fitting.alpha_fit import AlphaFit
from sketchcore.fitting.direct.system import DirectSystem
from sketchcore.fitting.fit_warnings import GOOD_BOUND, alpha_per_shrinkage, meaning
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.linalg import TINY
from sketchcore.settings import MAX_ALPHA
from sketchcore.summaries.operators.sparse import SparseCovariance

_CLEARLY_WORSE = 0.03  # as a share of the error of predictions
_MOST_TRIALS = 3  # smaller alphas, each of which costs a solve of the sketch
_NO_ROOM = (
    "This service has no room for a much larger summary. That would take fewer features, fewer "
    "slices if the model has them, or a higher MAX_STATE_BYTES."
)


def of_summary(fits: Sequence[AlphaFit], room: float, *, is_chosen: bool) -> list[str]:
    """Return the warnings about what the summary has lost, for one fit or one for each target.

    `room` is as in `remedies`. If alpha `is_chosen` by `auto`, it is not too large.
    """
    problem = fits[0].problem
    covariance = problem.covariance
    if isinstance(covariance, SparseCovariance) and covariance.folded_alpha is not None:
        return [_past_budget(problem, covariance.evicted, room)]
    if not problem.dropped or not problem.live.any():
        return []
    if poor := [fit for fit in fits if fit.estimate.sketch_size]:
        worst = max(poor, key=lambda fit: fit.estimate.bound)
        return [_small_sketch(worst, room, is_shared=len(fits) == 1)]
    return [] if is_chosen or fits[1:] else _large_alpha(fits[0], room)


def sketch_size(fits: Sequence[AlphaFit], room: float) -> int | None:
    """Return a sketch size that gives a good bound, if the sketch is too small and that fits."""
    size = max(fit.estimate.sketch_size or 0 for fit in fits)
    return size if size and remedies.allows_sketch_size(fits[0].problem.spec, size, room) else None


def of_intervals(problem: SummaryProblem, method: str, room: float) -> str:
    """Return the warning for intervals that are only estimates."""
    exact = remedies.exact_method(problem.spec, room)
    remedy = f" For exact ones, learn the rows again with {exact}." if exact else ""
    return (
        f"These intervals are estimates, as method {method} does not invert the whole "
        f"covariance.{remedy}"
    )


def _past_budget(problem: SummaryProblem, evicted: int, room: float) -> str:
    forgotten = f" To make room, rare features were forgotten {evicted:,} times." if evicted else ""
    larger = remedies.larger_budget(problem.spec, room)
    remedy = f"For exact ones, learn the rows again with {larger}." if larger else _NO_ROOM
    return (
        "The summary has reached its budget, max_bytes, so the coefficients are approximate "
        f"and have no error bound.{forgotten} {remedy}"
    )


def _small_sketch(fit: AlphaFit, room: float, *, is_shared: bool) -> str:
    """Return the warning for a poor bound. If the fit `is_shared` by all targets, so is a score."""
    problem, bound = fit.problem, fit.estimate.bound
    if problem.dropped and problem.dropped.anchors:
        cause = (
            f"The sketch is too small to prove these coefficients: {meaning(bound)}. The bound of "
            "`anchored` is loose, and its predictions are usually far closer than that."
        )
    else:
        cause = f"The sketch is too small for this alpha: {meaning(bound)}."
    return " ".join([cause, _better_summary(problem, room), *_larger_alpha(fit) * is_shared])


def _better_summary(problem: SummaryProblem, room: float) -> str:
    if better := remedies.more_accurate(problem.spec, room):
        return f"For the best predictions, learn the rows again with {better}, and use alpha=auto."
    beyond = _NO_ROOM if room < math.inf else "A larger sketch would be closer still."
    return f"For the best predictions from this summary, use alpha=auto. {beyond}"


def _larger_alpha(fit: AlphaFit) -> list[str]:
    """Return a sentence on the alpha from which the bound is good, and on what that costs."""
    problem, system = fit.problem, cast(DirectSystem, fit.system)
    alpha = float(np.float64(problem.shrinkage) * alpha_per_shrinkage(problem) / system.least)
    if not max(TINY, fit.alpha) < alpha < MAX_ALPHA:
        return []
    step = 10.0 ** (math.floor(math.log10(alpha)) - 2)  # round up, so that the bound holds
    alpha = (alpha // step + 1) * step
    good = f"bound is within {GOOD_BOUND} from alpha {alpha:.6g} on"
    own = system.score(fit.alpha)  # first, while the system still holds that solution
    loss = _loss(system.score(alpha), own)
    if loss < _tolerance(problem):
        change = f"{loss:.0%} larger" if loss >= 0.005 else "no larger"
        return [f"The {good}, where the estimated error of predictions is {change}."]
    cost = f"{loss:,.0%} larger there" if math.isfinite(loss) else "unknown there"
    return [
        f"Do not raise alpha for the sake of the bound: the {good}, but the estimated error of "
        f"predictions is {cost}."
    ]


def _large_alpha(fit: AlphaFit, room: float) -> list[str]:
    """Return a warning if a smaller alpha clearly predicts better, although its bound is worse."""
    if not 1e-100 < fit.alpha < MAX_ALPHA:
        return []
    problem, system = fit.problem, cast(DirectSystem, fit.system)
    # Powers of ten, so that the fits along a path share their trials. Far above the spectrum all
    # alphas score alike, so the trials begin no higher than the mean of what the sketch holds.
    held = float((problem.scatter / system.units**2).sum()) / problem.spec.kept_rows
    first = math.floor(math.log10(max(min(fit.alpha / 3, held), TINY)))
    best, least = fit.alpha, system.score(fit.alpha)
    for power in range(first, first - _MOST_TRIALS, -1):
        if (score := system.score(10.0**power)) >= least:
            break
        best, least = 10.0**power, score
    loss = _loss(system.score(fit.alpha), least)
    if not _tolerance(problem) <= loss < math.inf:
        return []
    return [
        f"Alpha {fit.alpha:g} is too large for good predictions: their estimated error is "
        f"{loss:,.0%} larger than at alpha {best:g}. A small error bound says only that the fit is "
        f"close to exact ridge at the same alpha. {_better_summary(problem, room)}"
    ]


def _loss(score: float, reference: float) -> float:
    """Return the share by which one estimated error of predictions passes another."""
    is_known = 0 < reference < math.inf
    return math.sqrt(score / reference) - 1 if is_known else 0.0 if score < math.inf else math.inf


def _tolerance(problem: SummaryProblem) -> float:
    """Return the loss from which an alpha is clearly worse. Few rows give a rough score."""
    return max(_CLEARLY_WORSE, 2 / math.sqrt(problem.effective_rows))
