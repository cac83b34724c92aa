"""Choose alpha before a solve, and score its outcomes, as the options ask."""

import math
from typing import NamedTuple

import numpy as np

from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.scoring.cross_validation import SMALL_ORDER, gcv_score
from sketchcore.batch.scoring.search import find_spectrum
from sketchcore.batch.scoring.spectrum import Spectrum
from sketchcore.fitting.scoring.shared_alpha import harmed_targets

_NO_CHOICE = "These rows cannot tell one alpha from another, so 1 is used."
_OWN_ALPHAS = "Solve such a target by itself, to choose an alpha for it."
_UNSOLVED = 1e-2  # a residual at which an iteration has not come near the solution
_RESOLVED = 30  # an estimate of the dual flatters alphas this far below the one that it chose


class Score(NamedTuple):
    value: float | None = None
    is_estimate: bool = False
    criterion: str | None = None


class Scorer:
    """The scores of one solve. With `alpha="auto"`, making it sets the alpha of the run."""

    def __init__(self, problem: RowProblem, run: Run) -> None:
        self._problem, self._run, options = problem, run, run.options
        self._spectrum: Spectrum | None = None
        self.warnings: list[str] = []
        if options.alpha == "auto" or options.criterion == "evidence":
            run.report(0)
            self._spectrum, self.warnings = find_spectrum(problem, run)
        if self._spectrum and options.alpha == "auto":
            alpha = self._spectrum.best_alpha(options.criterion)
            run.use(alpha)
            self.warnings += _shared_alpha(self._spectrum, alpha) if alpha else [_NO_CHOICE]

    def score(self, outcome: Outcome) -> Score:
        """Return the score in the targets' squared units. One given alpha has none."""
        options, point = self._run.options, outcome.point
        if not (options.alphas or options.alpha == "auto"):
            return Score()
        criterion = options.criterion or "gcv"
        if not (outcome.converged or outcome.is_one_shot or point.residual < _UNSOLVED):
            return Score(criterion=criterion)
        if not self._spectrum and self._is_small_and_iterated(outcome):
            self._spectrum = find_spectrum(self._problem, self._run)[0]
        if self._spectrum:
            scores = self._spectrum.scores(criterion, np.array([point.system.alpha]), False)
            value = float(scores.mean())
            is_estimate = self._spectrum.is_estimate or outcome.is_one_shot
        else:
            value, is_estimate = gcv_score(outcome)
        value *= self._problem.target_unit**2
        return Score(value if math.isfinite(value) else None, is_estimate, criterion)

    def _is_small_and_iterated(self, outcome: Outcome) -> bool:
        """Whether the exact spectrum costs less than to iterate on probes."""
        order = outcome.inverse.order
        is_iterated = outcome.inverse.of != "data" and not outcome.is_one_shot
        return is_iterated and order <= SMALL_ORDER and self._run.fits(order, order)


def _shared_alpha(spectrum: Spectrum, alpha: float) -> list[str]:
    """Return a warning if some target scores clearly better at another alpha."""
    problem, targets = spectrum.problem, spectrum.targets
    least = alpha / _RESOLVED if spectrum.is_estimate and problem.dual else 0
    alphas = np.array([alpha, *(other for other in spectrum.grid() if other > least)])
    scores = np.zeros((len(alphas), len(problem.target_squares)))
    scores[:, targets] = spectrum.scores("gcv", alphas) * problem.target_unit**2
    variances = problem.target_squares / problem.weight * problem.target_unit**2
    shared, best = scores[0], scores.min(axis=0)
    return harmed_targets(shared, best, variances, problem.n_counted, None, _OWN_ALPHAS)
