"""Say when to renew what takes about a second: the alphas of curves, and a calibration."""

import math
from dataclasses import dataclass

import numpy as np

from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.rows import Array
from sketchcore.summaries import Summary
from sketchcore.summaries.columns.terms import Term

_MOST_NEW_ROWS = 0.05
_NEAR = 0.01
_MOST_GROWTH = 1.25  # of the weight, or of a target's scatter
_MOST_TERM_GROWTH = 2
_FEW_ROWS = 10  # a term with no more than their scatter can wait


@dataclass(frozen=True)
class Extent:
    """How much some rows say: the `totals` of weight and targets' scatter, and each term's."""

    n_rows: int
    totals: Array
    terms: dict[Term, float]

    @classmethod
    def of(cls, problem: SummaryProblem) -> "Extent":
        """Measure the problem of an open model."""
        assert problem.feature_map is not None
        names, group = problem.feature_map.alpha_groups
        scatter = problem.scatter / Scaling(standardize=True, has_curves=True).units(problem) ** 2
        sums = np.bincount(group[problem.live], scatter, len(names)).tolist()
        totals = np.append(problem.weight, problem.target_scatter)
        return cls(problem.n_rows, totals, dict(zip(names, sums, strict=True)))

    def is_near(self, summary: Summary) -> bool:
        """Return whether a summary of these rows and some more has at most 1% more of them."""
        counted = min(self.n_rows, 2 * (summary.spec.settings.half_life or math.inf))
        has_few_more = summary.n_rows - self.n_rows <= _NEAR * counted
        return has_few_more and bool(summary.weight <= (1 + 2 * _NEAR) * self.totals[0])

    def is_outgrown_by(self, problem: SummaryProblem) -> bool:
        """Return whether these rows and some more are another problem than these alone."""
        counted = min(self.n_rows, 2 * (problem.spec.settings.half_life or math.inf))
        if problem.n_rows - self.n_rows > _MOST_NEW_ROWS * counted:
            return True
        now, few = Extent.of(problem), _FEW_ROWS * problem.weight / problem.effective_rows
        return bool((now.totals > _MOST_GROWTH * self.totals).any()) or any(
            scatter > _MOST_TERM_GROWTH * self.terms.get(term, 0.0) + few
            for term, scatter in now.terms.items()
        )
