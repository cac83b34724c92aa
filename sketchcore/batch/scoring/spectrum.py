"""Describe a problem by its eigenvalues, from which each alpha's score follows without a solve."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sketchcore.batch.row_problem import RowProblem
from sketchcore.fitting.scoring import criteria
from sketchcore.fitting.scoring.alpha_search import best_alpha, default_grid
from sketchcore.fitting.scoring.repeats import distinct_rows, may_hide_repeats
from sketchcore.lazy import cached_property
from sketchcore.linalg import EPS, dots
from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.settings import Criterion

GRAM_PRECISION = 64 * EPS  # an eigenvalue of `B'B` below this share of the largest is rounding
_RESOLVED = 100 * GRAM_PRECISION  # an alpha below this share of it fits that rounding


@dataclass(frozen=True)
class Spectrum:
    """The positive eigenvalues of `B'B`, or the nodes of a quadrature that stands in for them.

    Attributes:
        values: (values,).
        counts: (values,), how many eigenvalues each stands for.
        shares: (values, targets), each target's sum of squares along each value's direction.
        rest: (targets,), the sum of squares that no direction explains.
        targets: Which of the problem's targets these are. Of very many, an estimate takes a few.
    """

    problem: RowProblem
    values: Array
    counts: Array
    shares: Array
    rest: Array
    targets: Indices
    is_estimate: bool

    @classmethod
    def of(
        cls,
        problem: RowProblem,
        values: Array,
        along: Array,
        counts: Array | None = None,
        precision: float = GRAM_PRECISION,
        targets: Indices | None = None,
    ) -> Self:
        """Make it from the `right_side` of these targets `along` each eigenvector."""
        targets = np.arange(along.shape[1]) if targets is None else targets
        kept = values > precision * values.max()
        shares = along[kept] ** 2 if problem.dual else along[kept] ** 2 / values[kept, None]
        whole = dots(problem.b, problem.b)[targets]
        if problem.dual:
            rest = dots(along[~kept], along[~kept])
        else:  # what is left after cancellation must not pass for a perfect fit
            rest = np.maximum(whole - shares.sum(axis=0), GRAM_PRECISION * whole)
        # Some of the targets are scaled to stand for all of them.
        squares = problem.target_squares
        sizes = problem.target_sizes[targets] * (squares.mean() / (squares[targets].mean() or 1))
        each = np.ones(kept.sum()) if counts is None else counts[kept]
        rest = (rest + problem.unexplained[targets]) * sizes
        return cls(problem, values[kept], each, shares * sizes, rest, targets, counts is not None)

    def scores(self, criterion: Criterion, alphas: Array, to_choose: bool = True) -> Array:
        """Return the criterion as (alphas, targets), in squares of the problem's `target_unit`.

        Scores `to_choose` by are a model's, which rule out the fits that all but interpolate.
        """
        problem, column = self.problem, alphas[:, None]
        left = column / (self.values + column)  # the part of each direction that is not fitted
        df = self.values / (self.values + column) @ self.counts
        n, weight, intercept = problem.n_counted, problem.weight, problem.has_intercept
        free = problem.freedom(df, to_choose)
        if criterion == "gcv":
            return criteria.gcv(self.rest + left**2 @ self.shares, free, n=n, weight=weight)
        objective = self.rest + left @ self.shares
        log_det = np.log1p(self.values / column) @ self.counts
        rows = self._distinct_rows
        return criteria.evidence(
            objective, log_det, free - (n - rows), n=rows, weight=weight, has_intercept=intercept
        )

    @cached_property
    def _distinct_rows(self) -> float:
        """The number of rows for the evidence, to which a repeat is none."""
        n, d = self.problem.n_counted, self.problem.A.shape[1]
        # An estimate that chooses a tiny alpha does not settle, and gives way to the exact values.
        if self.is_estimate or not len(self.values) or not may_hide_repeats(n, d):
            return n
        least = _RESOLVED * float(self.values.max())
        column = np.array([alpha for alpha in self.grid() if alpha > least])[:, None]
        left, kept = column / (self.values + column), self.values / (self.values + column)
        path = self.rest + left**2 @ self.shares, (left * kept) @ self.shares, kept @ self.counts
        return distinct_rows(*path, n=n, n_features=d, has_intercept=self.problem.has_intercept)

    def best_alpha(self, criterion: Criterion | None) -> float | None:
        """Return the alpha of least score, or None if all score alike.

        Without a criterion it is the larger of the two choices. Each of them errs mostly towards
        too small an alpha: GCV where the rows differ in leverage, and the evidence where the
        signal lies in a few strong directions.
        """
        if criterion is None:
            choices = (self.best_alpha("gcv"), self.best_alpha("evidence"))
            return max((alpha for alpha in choices if alpha is not None), default=None)
        if not len(self.values):
            return None
        return best_alpha(lambda alphas: self.scores(criterion, alphas).mean(axis=1), self.grid())

    def grid(self) -> list[float]:
        return default_grid(float(self.values.min()), float(self.values.max()))
