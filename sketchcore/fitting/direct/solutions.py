"""The solution of one set of ridge equations, by a factor, a reduction or eigenvectors.

The classes answer in the original units, and compute all but `coef` when it is first read.
"""

from collections.abc import Callable

import numpy as np

from sketchcore.fitting.direct.arrowhead import ArrowheadFactor
from sketchcore.fitting.direct.cholesky import Cholesky, RowCholesky
from sketchcore.fitting.direct.tridiagonal import Tridiagonal
from sketchcore.fitting.direct.woodbury import CovarianceSystem
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.quality import log_determinants
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, dots, eigen
from sketchcore.prediction.inverse import FactoredInverse, forms_outside
from sketchcore.rows import Array


class FactorSolution:
    """The solution of well-conditioned equations. `discarded_df` is for a shrunk sketch."""

    singular = False

    def __init__(
        self,
        problem: SummaryProblem,
        factor: "Cholesky | RowCholesky | ArrowheadFactor | ShiftedTridiagonal",
        discarded_df: Callable[[], float] | None = None,
    ) -> None:
        self.problem, self.factor, self._discarded_df = problem, factor, discarded_df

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
        return self.factor.df + (self._discarded_df() if self._discarded_df else 0.0)

    @property
    def log_det(self) -> float:
        """The logarithm of the equations' determinant, less that of the penalty alone."""
        return self.factor.log_det

    def solve(self, sides: Array) -> Array:
        """Return the solution for other right-hand sides."""
        return self.factor.solve(sides)[0]

    def diagonal(self) -> Array:
        """Return the diagonal of the inverse."""
        return self.factor.diagonal()

    def forms(self, sides: Array) -> Array:
        """Return x' inverse x for each column x."""
        return dots(sides, self.factor.apply(sides))

    def factored_inverse(self) -> FactoredInverse:
        """Return the inverse as plain data."""
        return self.factor.factored_inverse()

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        return self.factor.solve(self.problem.cross)


class EigenSolution:
    """The solution of any equations. `system` has each column divided by its unit."""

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

    @property
    def log_det(self) -> float:
        """The logarithm of the equations' determinant, less that of the penalty alone."""
        return self._system.basis_for(self._shift).log_determinant(self._shift)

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
        """Return x' inverse x for each column x. It is infinite where the rows say nothing."""
        basis, sides = self._system.basis_for(self._shift), sides / self._units[:, None]
        coordinates = basis.vectors.T @ sides
        inside = dots(coordinates, basis.inverse(self._shift).apply(coordinates))
        return inside + forms_outside(basis.outside(sides), sides, self._shift)

    def factored_inverse(self) -> FactoredInverse:
        """Return the inverse as plain data."""
        basis = self._system.basis_for(self._shift)
        inverse = basis.inverse(self._shift).apply(np.eye(basis.vectors.shape[1]))
        lengths = np.sqrt(inverse.diagonal())[:, None]  # which may differ by many powers of ten
        values, vectors = eigen(inverse / lengths / lengths.T)
        root = basis.vectors @ (lengths * vectors * np.sqrt(values))
        span = None if basis.is_complete else basis.vectors
        return FactoredInverse(self._units, root, span, self._shift)


class ShiftedTridiagonal:
    """A `Tridiagonal` at one alpha. It answers as `Cholesky`, and holds no matrix of its own.

    For the inverse as a whole it calls `solve_anew`, and lets go of that solution again.
    """

    def __init__(
        self, equations: Tridiagonal, alpha: float, solve_anew: Callable[[], "Solution"]
    ) -> None:
        self._equations, self._alpha, self._solve_anew = equations, alpha, solve_anew
        self.gain, self.df = equations.gain(alpha), float(equations.df(np.array([alpha]))[0])
        self.log_det = float(log_determinants(equations.values, np.array([alpha]))[0])

    def apply(self, sides: Array) -> Array:
        """Return the inverse times (features, any) `sides`."""
        return self._equations.apply(self._alpha, sides)

    def solve(self, cross: Array) -> tuple[Array, Array]:
        """Return the solution after refinement, and the length of its last step."""
        return self._equations.solve(self._alpha, cross)

    def diagonal(self) -> Array:
        """Return the diagonal of the inverse."""
        return self._diagonal

    def factored_inverse(self) -> FactoredInverse:
        """Return the inverse as plain data."""
        return self._solve_anew().factored_inverse()

    @cached_property
    def _diagonal(self) -> Array:
        return self._solve_anew().diagonal().copy()  # a view would keep the inverse


Solution = FactorSolution | EigenSolution
