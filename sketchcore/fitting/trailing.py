"""Say when to renew what takes about a second: the alphas of curves, and a calibration."""

import math
from dataclasses import dataclass

import numpy as np

from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.rows import Array
from sketchcore.settings import Settings
from sketchcore.summaries.columns.terms import Term

_MOST_NEW_ROWS = 0.05
MOST_GROWTH = 1.25  # of the weight, or of a target's scatter
_MOST_TERM_GROWTH = 2
_FEW_ROWS = 10  # a term with no more than their scatter can wait


def has_outgrown(before: int, n_rows: int, settings: Settings) -> bool:
    """Return whether there are too many more rows than `before`, beside those still remembered."""
    return n_rows - before > _MOST_NEW_ROWS * min(before, 2 * (settings.half_life or math.inf))


@dataclass(frozen=True)
class Extent:
    """How much some rows say: the `totals` of weight and targets' scatter, and each term's."""

    n_rows: int
    totals: Array
    terms: dict[Term, float]

    @classmethod
    def of(cls, problem: SummaryProblem) -> "Extent":
        """Measure a problem that has curves."""
        assert problem.feature_map is not None
        names, group = problem.feature_map.alpha_groups
        scatter = problem.scatter / Scaling(standardize=True, has_curves=True).units(problem) ** 2
        sums = np.bincount(group[problem.live], scatter, len(names)).tolist()
        totals = np.append(problem.weight, problem.target_scatter)
        return cls(problem.n_rows, totals, dict(zip(names, sums, strict=True)))

    def is_outgrown_by(self, problem: SummaryProblem) -> bool:
        """Return whether these rows and some more need other alphas than these alone."""
        if has_outgrown(self.n_rows, problem.n_rows, problem.spec.settings):
            return True
        now, few = Extent.of(problem), _FEW_ROWS * problem.weight / problem.effective_rows
        return bool((now.totals > MOST_GROWTH * self.totals).any()) or any(
            scatter > _MOST_TERM_GROWTH * self.terms.get(term, 0.0) + few
            for term, scatter in now.terms.items()
        )
