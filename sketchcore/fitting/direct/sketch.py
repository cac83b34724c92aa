"""Solve the equations of a sketch, with a bound on the error that its shrinking has caused."""

import math
from functools import partial
from typing import Self, cast

import numpy as np

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.direct.cholesky import RowCholesky
from sketchcore.fitting.direct.row_products import RowProducts
from sketchcore.fitting.direct.solutions import FactorSolution, Solution
from sketchcore.fitting.direct.system import DirectEstimate, DirectSystem
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.system import Estimate
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, dots, norms, ratio
from sketchcore.rows import Array
from sketchcore.summaries.operators.dense import Factored
from sketchcore.summaries.operators.dropped import Anchors, Dropped


class SketchSystem(DirectSystem):
    """The system of a covariance B'B that is held as its few rows B."""

    def __init__(self, problem: SummaryProblem, scaling: Scaling) -> None:
        super().__init__(problem, scaling)
        rows = cast(Factored, problem.covariance).matrix
        probe = problem.dropped.probe if problem.dropped else rows[:0]
        self._products = RowProducts(rows, probe, self.units)

    @cached_property
    def eigenvalues(self) -> Array:
        values = np.linalg.eigvalsh(self._products.among_rows(1.0, 0.0))[::-1]
        return np.asarray(values[values > self.problem.precision * values.max(initial=0)])

    @cached_property
    def plain_eigenvalues(self) -> Array:
        """The eigenvalues of the covariance in the original units, largest first."""
        plain = self if self.scaling.is_plain else SketchSystem(self.problem, Scaling())
        return plain.eigenvalues

    def at(self, alpha: float) -> Estimate:
        dropped = self.problem.dropped
        return SketchEstimate(self, alpha, dropped) if dropped else super().at(alpha)

    def reuse(self, previous: Self) -> None:
        self._products.reuse(previous._products)

    def expect(self, n_alphas: int) -> None:
        super().expect(n_alphas)
        self._products.expect_many |= n_alphas > 32

    def _to_decompose(self) -> Factored:
        return cast(Factored, self.problem.covariance)

    def _nearest(self, alpha: float) -> Solution:
        if not (dropped := self.problem.dropped):
            return super()._nearest(alpha)
        return self.solution(alpha, dropped.curvature or dropped.restored(alpha))

    def _by_factor(self, alpha: float, extra: float) -> FactorSolution | None:
        problem, products, penalty = self.problem, self._products, alpha * self.units**2 + extra
        if not (0 < len(products.rows) < len(penalty) or extra) or not penalty.min() > TINY:
            return None
        among_rows = products.among_rows(alpha, extra)
        factor = RowCholesky.of(
            products.rows, penalty, among_rows, problem.scatter, problem.precision
        )
        if factor is None:
            return None
        discarded = partial(_discarded_df, problem.scatter, products, factor, alpha, extra)
        return FactorSolution(problem, factor, discarded if problem.dropped else None)


class SketchEstimate(DirectEstimate):
    """The `Estimate` of a sketch that has shrunk.

    The relative error is at most `_sketch_bound` from the sketch, and `rounding` from that.
    """

    def __init__(self, system: SketchSystem, alpha: float, dropped: Dropped) -> None:
        restored = dropped.restored(alpha)
        super().__init__(system, alpha, restored)
        self._system, self._dropped, self._used = system, dropped, self._solution
        self._sketch_bound = 0.0
        if self._solution is None:
            return
        # Lemma 1 of Shi and Phillips, with the measured shrinkage.
        unknown = np.float64(dropped.shrinkage - restored)
        self._sketch_bound = float(unknown / (alpha * system.least + restored))
        if not dropped.is_proven:
            self._sketch_bound = np.inf
        elif dropped.anchors and dropped.curvature:
            self._use_anchors(dropped.anchors)

    @property
    def bound(self) -> float:
        total = self._sketch_bound + (1 + self._sketch_bound) * self.rounding
        return total if total >= 0 else np.inf  # 0 times infinity

    @property
    def df(self) -> float:
        if not (self._used and (by_feature := self._dropped.by_feature)):
            return self._used.df if self._used else 0.0
        values, units = self._system.eigenvalues, self._system.units
        df = ratio(values, values + self._alpha).sum() + by_feature.df(self._alpha * units**2)
        return min(float(df), len(units), self._problem.n_rows)

    @cached_property
    def sketch_size(self) -> int | None:
        is_good = self.bound <= fit_warnings.GOOD_BOUND or self._sketch_bound <= self.rounding
        if is_good or not self._dropped.is_proven:
            return None
        system, least_penalty = self._system, self._alpha * self._system.least
        return fit_warnings.sufficient_size(self._problem, system.plain_eigenvalues, least_penalty)

    @property
    def warnings(self) -> list[str]:
        dropped, size = self._dropped, self.sketch_size
        found = [fit_warnings.FD_AT_ZERO] if self._alpha == 0 and not dropped.is_robust else []
        if not dropped.is_proven:
            return [*found, fit_warnings.NOT_PROVEN]
        if size is None:
            return found + fit_warnings.large_rounding(self.bound)
        return found  # `advice` words what a small sketch costs

    def _use_anchors(self, anchors: Anchors) -> None:
        """Solve with the anchors, and derive a bound from that of the robust solution."""
        dropped, robust, e = self._dropped, self.coef, self.bound
        solution = self._system.solution(self._alpha, dropped.curvature)
        plain = solution.coef
        surplus = anchors.pull - dropped.curvature / dropped.shrinkage * anchors.total
        correction = solution.solve(surplus)
        # Any multiple of the anchors would have done: take the one nearest to the result. It
        # fades them out at alphas far from the one that they were made for.
        along, against = dots(anchors.total, plain), dots(anchors.total, correction)
        multiple = np.nan_to_num(along / (anchors.square + against)).clip(0, 2)
        coef = _nearest_possible(plain - multiple * correction, robust, e)
        # |coef - exact| <= |coef - robust| + e |exact|, and |robust| <= (1 + e) |exact|.
        gaps = norms(coef - robust)
        if math.isfinite(gaps.sum()):
            gap = float(ratio(gaps, norms(robust)).max())
            self.coef, self._used = coef, solution
            self._sketch_bound += (1 + e) * gap


def _discarded_df(
    scatter: Array, products: RowProducts, factor: RowCholesky, alpha: float, extra: float
) -> float:
    """Estimate the degrees of freedom in the rows that a sketch has discarded."""
    row_scatter, probe_scatter = products.scatters
    weights = 1 / factor.penalty
    sampled, lost = float(probe_scatter @ weights), float((scatter - row_scatter) @ weights)
    df = max(sampled - factor.explained(products.with_probe(alpha, extra)), 0.0)
    # The trace is known, unless it has cancelled, so the probe need only share it out.
    return df / sampled * lost if sampled and lost > 1e3 * factor.rounding_error else df


def _nearest_possible(coef: Array, robust: Array, bound: float) -> Array:
    """Move `coef` into the ball in which the robust solution's bound confines the exact one."""
    if bound >= 0.999:
        return coef
    centre = robust / (1 - bound**2)
    radius, distance = bound * norms(centre), norms(coef - centre)
    return np.where(distance > radius, centre + (coef - centre) * (radius / distance), coef)
