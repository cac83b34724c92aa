"""The solution of one set of ridge equations, by a Cholesky factor or by eigenvectors.

Both classes answer in the original units, and compute all but `coef` when it is first read.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from sketchcore.fitting.direct.cholesky import Cholesky, RowCholesky
from sketchcore.fitting.direct.woodbury import CovarianceSystem
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.linalg import TINY, dots, norms
from sketchcore.rows import Array


class FactorSolution:
    """For well-conditioned equations. `with_probe` gives B inv(D) Q' for a sketch's probe Q."""

    singular = False

    def __init__(
        self,
        problem: SummaryProblem,
        factor: Cholesky | RowCholesky,
        with_probe: Callable[[], Array] | None = None,
    ) -> None:
        self.problem, self.factor, self._with_probe = problem, factor, with_probe

    @property
    def coef(self) -> Array:
        """The solution, as (features, targets)."""
        return self._solved[0]

    @cached_property
    def error(self) -> Array:
        """For each target, a bound on the distance that rounding has moved `coef`."""
        problem, (coef, step) = self.problem, self._solved
        sizes = np.sqrt(problem.scatter + TINY) @ abs(coef) + np.sqrt(problem.target_scatter)
        return np.asarray(
            self.factor.gain * problem.precision * len(coef) ** 0.5 * sizes + 2 * step
        )

    @cached_property
    def df(self) -> float:
        """The degrees of freedom, with an estimate of those in a sketch's discarded rows."""
        problem, factor = self.problem, self.factor
        if not problem.dropped:
            return factor.df
        assert isinstance(factor, RowCholesky)
        assert self._with_probe
        probe_scatter, lost_scatter = problem.discarded_scatter
        weights = 1 / factor.penalty
        sampled, lost = float(probe_scatter @ weights), float(lost_scatter @ weights)
        df = max(sampled - factor.explained(self._with_probe()), 0.0)
        # The trace is known, unless it has cancelled, so the probe need only share it out.
        return factor.df + (df / sampled * lost if sampled and lost > 1e3 * factor.blur else df)

    def solve(self, sides: Array) -> Array:
        """Return the solution for other right-hand sides."""
        return self.factor.solve(sides)[0]

    def diagonal(self) -> Array:
        """Return the diagonal of the inverse."""
        return self.factor.diagonal()

    def forms(self, sides: Array) -> Array:
        """Return x' inverse x for each column x."""
        return dots(sides, self.factor.apply(sides))

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        return self.factor.solve(self.problem.cross)


class EigenSolution:
    """For any equations, and for many alphas. `system` has each column divided by its unit."""

    def __init__(
        self, problem: SummaryProblem, system: CovarianceSystem, units: Array, shift: float
    ) -> None:
        self.problem, self._system, self._units, self._shift = problem, system, units, shift
        solution = system.solve(shift)
        self.coef: Array = solution.x / units[:, None]
        self.error: Array = solution.error / units.min()
        self.singular, self._df = solution.singular, solution.df

    @cached_property
    def df(self) -> float:
        """The degrees of freedom, with an estimate of those in a sketch's discarded rows."""
        if not self.problem.dropped:
            return self._df
        spread = self._system.discarded_variance
        values = np.append(self._system.spectral.values, 0)
        return self._df + float((spread / (values + self._shift)).sum())

    def solve(self, sides: Array) -> Array:
        """Return the solution for other right-hand sides."""
        units = self._units[:, None]
        return self._system.with_cross(sides / units).solve(self._shift).x / units

    def diagonal(self) -> Array:
        """Return the diagonal of the inverse; of the pseudo-inverse if there is no penalty."""
        basis = self._system.basis_for(self._shift)
        inside = dots(basis.vectors.T, basis.inverse(self._shift).apply(basis.vectors.T))
        outside = basis.outside_shares() / self._shift if self._shift else 0.0
        return np.asarray((inside + outside) / self._units**2)

    def forms(self, sides: Array) -> Array:
        """Return x' inverse x for each column x. It is infinite where nothing settles it."""
        basis, sides = self._system.basis_for(self._shift), sides / self._units[:, None]
        coordinates = basis.vectors.T @ sides
        inside = dots(coordinates, basis.inverse(self._shift).apply(coordinates))
        outside = norms(basis.outside(sides))
        is_rounding = outside <= 1e-7 * norms(sides)
        return np.asarray(inside + np.where(is_rounding, 0.0, outside**2 / np.float64(self._shift)))


Solution = FactorSolution | EigenSolution
