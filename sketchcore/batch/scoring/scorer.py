"""Choose alpha before a solve, and score its outcomes, as the options ask."""

import math
from typing import NamedTuple

import numpy as np

from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.scoring.cross_validation import gcv_score
from sketchcore.batch.scoring.search import find_spectrum
from sketchcore.batch.scoring.spectrum import Spectrum

NO_CHOICE = "These rows cannot tell one alpha from another, so 1 is used."


class Score(NamedTuple):
    value: float | None = None
    is_estimate: bool = False
    criterion: str | None = None


class Scorer:
    """The scores of one solve. With `alpha="auto"`, making it sets the alpha of the run."""

    def __init__(self, problem: RowProblem, run: Run) -> None:
        options = self._options = run.options
        self._spectrum: Spectrum | None = None
        self.warnings: list[str] = []
        if options.alpha == "auto" or options.criterion == "evidence":
            self._spectrum, self.warnings = find_spectrum(problem, run)
        if self._spectrum and options.alpha == "auto":
            alpha = self._spectrum.best_alpha(options.criterion)
            run.use(alpha)
            if alpha is None:
                self.warnings.append(NO_CHOICE)

    def score(self, outcome: Outcome) -> Score:
        """Return the score in the targets' squared units. One given alpha has none."""
        system, criterion = outcome.point.system, self._options.criterion or "gcv"
        if self._spectrum:
            scores = self._spectrum.scores(criterion, np.array([system.alpha]), to_choose=False)
            value = float(scores.mean())
            is_estimate = self._spectrum.is_estimate or outcome.is_one_shot
        elif self._options.alphas:
            value, is_estimate = gcv_score(outcome)
        else:
            return Score()
        value *= system.problem.target_unit**2
        return Score(value if math.isfinite(value) else None, is_estimate, criterion)
