"""What `alpha=auto` has chosen, and the warnings about that choice."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sketchcore.fitting.fit_warnings import NO_CHOICE
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.alpha_search import rounded_alpha
from sketchcore.fitting.system import RidgeSystem
from sketchcore.rows import Array

NO_EVIDENCE = (
    "criterion=evidence needs the whole covariance, which a sketch or a wide sparse summary does "
    "not give, so alpha was scored by cross-validation. Leave criterion out, or set it to gcv."
)
ONE_ALPHA_LEFT = (
    "This sparse summary has reached its max_bytes, and keeps the one alpha that it had chosen for "
    "all targets. For an alpha per target, give the alphas as a list."
)
_PER_TARGET = "Set alpha_per_target to choose an alpha for each."
_MOST_NAMED = 3
_MOST_UNROUNDED = 32  # targets. More have to share alphas, since each costs a solve for all.
_CLEAR_COST = 1.5  # the ratio of two scores that is worth a warning, given many rows
_NEGLIGIBLE = 1e-4  # of a target's variance


class Choice(NamedTuple):
    """One alpha for all targets, or one for each. It is None where the rows cannot tell."""

    alphas: tuple[float | None, ...]
    criterion: str
    warnings: tuple[str, ...]


def choose(
    system: RidgeSystem, names: Sequence[str] | None, may_stop: Callable[[], None]
) -> Choice:
    """Search for the best alpha, as the model's settings ask. `names` are those of the targets."""
    problem, warnings = system.problem, criterion_warnings(system)
    targets = range(problem.spec.n_targets) if is_per_target(problem) else [None]
    alphas = [system.best_alpha(may_stop, target) for target in targets]
    if not any(alphas):
        warnings.append(NO_CHOICE)
    elif alphas[1:] and not system.scored:
        warnings.append(ONE_ALPHA_LEFT)
    elif not alphas[1:] and alphas[0]:
        warnings += shared_alpha(problem, alphas[0], system.scored, names)
    if problem.feature_map or len(alphas) > _MOST_UNROUNDED:
        alphas = [alpha and rounded_alpha(alpha) for alpha in alphas]
    return Choice(tuple(alphas), system.criterion, tuple(warnings))


def is_per_target(problem: SummaryProblem) -> bool:
    """Return whether there are several targets, and each is to have its own alpha."""
    return problem.spec.settings.alpha_per_target and problem.spec.n_targets > 1


def criterion_warnings(system: RidgeSystem) -> list[str]:
    """Return a warning if the evidence was asked for, and the system scores by something else."""
    asked = system.problem.spec.settings.criterion
    return [NO_EVIDENCE] if asked == "evidence" != system.criterion else []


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
