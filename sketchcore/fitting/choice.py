"""What `alpha=auto` has chosen, and the warnings about that choice."""

import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sketchcore.fitting.fit_warnings import NO_CHOICE
from sketchcore.fitting.penalty import Shares
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.alpha_search import rounded_alpha
from sketchcore.fitting.scoring.shared_alpha import shared_alpha
from sketchcore.fitting.system import RidgeSystem
from sketchcore.fitting.term_alphas import term_alphas
from sketchcore.rows import Array
from sketchcore.summaries.columns.terms import Term

NO_EVIDENCE = (
    "criterion=evidence needs the whole covariance, which a sketch or a wide sparse summary does "
    "not give, so alpha was scored by cross-validation. Leave criterion out, or set it to gcv."
)
ONE_ALPHA_LEFT = (
    "This sparse summary has reached its max_bytes, and keeps the one alpha that it had chosen for "
    "all targets. For an alpha per target, give the alphas as a list."
)
_FEWEST_DISTINCT, _FEWEST_COPIES = 16, 64
_MOST_UNROUNDED = 32  # targets. More have to share alphas, since each costs a solve for all.


class Choice(NamedTuple):
    """One alpha for all targets, or one for each. It is None where the rows cannot tell.

    With curves, each is the median of the terms' alphas, and `shares` has those as its multiples.
    """

    alphas: tuple[float | None, ...]
    criterion: str
    warnings: tuple[str, ...]
    shares: tuple[Shares, ...] = ()


def choose(
    system: RidgeSystem, names: Sequence[str] | None, may_stop: Callable[[], None]
) -> Choice:
    """Search for the best alpha, as the model's settings ask. `names` are those of the targets."""
    problem, warnings = system.problem, criterion_warnings(system)
    if _has_few_examples(problem):
        return Choice((None,), system.criterion, ())
    targets = range(problem.spec.n_targets) if is_per_target(problem) else [None]
    if system.scaling.has_curves and not system.is_approximate:
        return _per_term([term_alphas(system.penalised, target, may_stop) for target in targets])
    alphas = [system.best_alpha(may_stop, target) for target in targets]
    if not any(alphas):
        warnings.append(NO_CHOICE)
    elif alphas[1:] and not system.scored:
        warnings.append(ONE_ALPHA_LEFT)
    elif not alphas[1:] and alphas[0]:
        warnings += shared_alpha(problem, alphas[0], system.scored, names)
    if any(alphas):
        warnings += system.choice_warnings(min(filter(None, alphas)))
    if problem.feature_map or len(alphas) > _MOST_UNROUNDED:
        alphas = [alpha and rounded_alpha(alpha) for alpha in alphas]
    return Choice(tuple(alphas), system.criterion, tuple(warnings))


def _per_term(found: list[dict[Term, float]]) -> Choice:
    """Return the choice of these alphas, for all targets or for each."""
    medians, shares = list[float | None](), list[Shares]()
    for alphas in found:
        of_terms = [alpha for term, alpha in alphas.items() if term] or list(alphas.values())
        medians.append(median := statistics.median(of_terms) if alphas else None)
        shares.append(tuple((term, alpha / (median or 1)) for term, alpha in alphas.items()))
    return Choice(tuple(medians), "evidence", () if any(found) else (NO_CHOICE,), tuple(shares))


def _has_few_examples(problem: SummaryProblem) -> bool:
    """Return whether a classifier has so few rows that any choice would be chance."""
    sample = problem.sample if problem.statistics.classes else None
    return bool(sample and sample.is_whole and are_few(sample.totals / sample.newest))


def are_few(copies: Array) -> bool:
    """Return whether distinct rows with so many copies are too few to judge a classifier by."""
    return len(copies) < _FEWEST_DISTINCT and bool(copies.sum() < _FEWEST_COPIES - 0.5)


def is_per_target(problem: SummaryProblem) -> bool:
    """Return whether there are several targets, and each is to have its own alpha."""
    return problem.spec.settings.alpha_per_target and problem.spec.n_targets > 1


def criterion_warnings(system: RidgeSystem) -> list[str]:
    """Return a warning if the evidence was asked for, and the system scores by something else."""
    asked = system.problem.spec.settings.criterion
    return [NO_EVIDENCE] if asked == "evidence" != system.criterion else []
