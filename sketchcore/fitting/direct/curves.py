"""Solve the equations of curves and pairs, from the last answer if the rows have changed little.

Each new row moves the centres and sizes of all their features a little, so no formula updates the
factor. But the old factor is a nearly perfect preconditioner: a few steps of conjugate gradients
solve the new equations, whose matrix is never formed.
"""

from collections.abc import Callable
from itertools import compress, islice
from typing import NamedTuple, Self

import numpy as np

from sketchcore.conjugate_gradients import conjugate_gradients
from sketchcore.fitting import fit_warnings
from sketchcore.fitting.direct.cholesky import Cholesky
from sketchcore.fitting.direct.solutions import FactorSolution
from sketchcore.fitting.direct.system import DirectEstimate
from sketchcore.fitting.direct.whole import WholeSystem
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.alpha_search import default_grid
from sketchcore.fitting.system import Estimate
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, norms, relative_error, solve_with_factor
from sketchcore.rows import Array

_TOLERANCE = 1e-11
_MOST_STEPS = 30  # which cost about as much as a new factor
_WORN_STEPS = 16  # after so many, the next solve factors anew
_FEWEST_FEATURES = 256  # to be worth an update
_KEPT_FACTORS = 2
_LOOSE_BOUND = 1e-3
_LEAST_EIGENVALUE = 2e8  # of the default path, as a multiple of the rounding of the largest
# A line lies in the span of its curve, so only the penalty tells the two apart. What rounding moves
# between them changes no prediction, so a factor is accepted at a condition this much worse.
_LENIENCE = 1e-3


class _Earlier(NamedTuple):
    """A factor, as in `Cholesky`, and the latest solution, for features at these `places`."""

    places: dict[str, int]
    factor: Array
    lengths: Array
    coef: Array


class CurveSystem(WholeSystem):
    """The system of an exact summary with curves."""

    def __init__(self, problem: SummaryProblem, scaling: Scaling) -> None:
        super().__init__(problem, scaling)
        self._earlier: dict[float, _Earlier] = {}
        vars(self)["_arrowhead"] = None  # it is never nearly all levels

    def reuse(self, previous: Self) -> None:
        self._earlier = dict(previous._earlier)

    def at(self, alpha: float) -> Estimate:
        if (alpha, 0.0) not in self._solutions and (coef := self._updated(alpha)) is not None:
            return _UpdatedEstimate(self, alpha, coef, lambda: DirectEstimate(self, alpha))
        estimate, is_wide = super().at(alpha), len(self.units) >= _FEWEST_FEATURES
        solution = self.solution(alpha) if is_wide and alpha else None
        if isinstance(solution, FactorSolution) and isinstance(factor := solution.factor, Cholesky):
            places = {name: at for at, name in enumerate(self._names)}
            self._earlier = dict(list(self._earlier.items())[1 - _KEPT_FACTORS :])
            self._earlier[alpha] = _Earlier(places, factor.factor, factor.lengths, estimate.coef)
        return estimate

    def grid(self) -> list[float]:
        """Return the default alphas. Smaller ones would fit rounding, each by its own solve."""
        if not (self.scaling.standardize and len(self.units)):  # a huge column would hide the rest
            return super().grid()
        largest = float(self.eigenvalues.max(initial=0))
        return default_grid(_LEAST_EIGENVALUE * self.problem.precision * largest, largest)

    @property
    def _precision(self) -> float:
        return _LENIENCE * self.problem.precision

    @cached_property
    def _names(self) -> list[str]:
        assert self.problem.feature_map is not None
        return list(compress(self.problem.feature_map.names, self.problem.live.tolist()))

    def _updated(self, alpha: float) -> Array | None:
        """Return the solution by way of the earlier factor, or None if that does not serve."""
        if (earlier := self._earlier.pop(alpha, None)) is None:
            return None
        problem, penalty = self.problem, alpha * self.units[:, None] ** 2
        places = np.array([earlier.places.get(name, -1) for name in self._names], np.intp)
        known = np.flatnonzero(places >= 0)
        if len(places) + len(earlier.places) - 2 * len(known) > _MOST_STEPS:
            return None
        at, old_lengths = places[known], earlier.lengths[:, None]
        diagonal = problem.scatter[:, None] + penalty

        def times(x: Array) -> Array:
            return np.asarray(problem.covariance @ x + penalty * x)

        def precondition(residual: Array) -> Array:
            step, sides = residual / diagonal, np.zeros_like(earlier.coef)
            sides[at] = residual[known]
            step[known] = (solve_with_factor(earlier.factor, sides / old_lengths) / old_lengths)[at]
            return step

        start, lengths = np.zeros_like(problem.cross), np.sqrt(diagonal)
        start[known] = earlier.coef[at]
        steps = conjugate_gradients(times, precondition, start, problem.cross - times(start))
        for count, step in enumerate(islice(steps, _MOST_STEPS)):
            left, size = norms(lengths * step.preconditioned), norms(lengths * step.solution)
            if (left <= _TOLERANCE * size).all():
                if count < _WORN_STEPS:
                    coef = np.zeros_like(earlier.coef)
                    coef[at] = step.solution[known]
                    self._earlier[alpha] = earlier._replace(coef=coef)
                return step.solution
        return None


class _UpdatedEstimate(Estimate):
    """The `Estimate` of an update. Only what needs the whole inverse is solved `afresh`."""

    def __init__(
        self, system: CurveSystem, alpha: float, coef: Array, afresh: Callable[[], Estimate]
    ) -> None:
        self._system, self._alpha, self.coef, self._afresh = system, alpha, coef, afresh

    @cached_property
    def bound(self) -> float:
        """The equations are at least their penalty, so the residual over that bounds the error."""
        problem, coef = self._system.problem, self.coef
        roots = np.sqrt(self._alpha) * self._system.units[:, None]
        lengths = np.sqrt(problem.scatter + TINY)[:, None]
        sizes = norms(lengths * coef) + np.sqrt(problem.target_scatter)
        left = abs(problem.cross - problem.covariance @ coef - roots**2 * coef)
        error = norms((left + problem.precision * lengths * sizes) / roots) / roots.min()
        if (bound := relative_error(error, norms(coef))) <= _LOOSE_BOUND:
            return bound
        fresh = self._afresh()
        gap = relative_error(norms(coef - fresh.coef), norms(fresh.coef))
        return float(np.fmin(bound, fresh.bound + (1 + fresh.bound) * gap))

    @property
    def df(self) -> float:
        return self._afresh().df

    @property
    def warnings(self) -> list[str]:
        return fit_warnings.large_rounding(self.bound)
