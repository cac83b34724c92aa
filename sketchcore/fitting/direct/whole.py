"""Solve the equations of a covariance that is known in full, in the cheapest exact way."""

from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import ArpackError

from sketchcore.fitting.direct.arrowhead import Arrowhead
from sketchcore.fitting.direct.cholesky import Cholesky
from sketchcore.fitting.direct.low_rank import low_rank
from sketchcore.fitting.direct.solutions import FactorSolution, Solution
from sketchcore.fitting.direct.system import DirectSystem
from sketchcore.fitting.scoring.rare_levels import RareLevels, RareTerms
from sketchcore.lazy import cached_property
from sketchcore.linalg import dots
from sketchcore.rows import Array
from sketchcore.summaries.operators.dense import Factored, Whole

_ALWAYS_CHEAP = 256  # features
_TOLERABLE_IN_SCORES = 1e-3  # what rounding moves lies along no row, so a score hardly sees it


class WholeSystem(DirectSystem):
    """The system of an exact covariance, which may be held densely or sparsely.

    With d features, the first form that the covariance has is used:

    - an `Arrowhead`, if all but m features are levels that never share a row: d m^2 per alpha;
    - `low_rank` rows, if there are only n of them: d n^2 for all alphas;
    - the dense matrix: d^3 / 3 for one alpha, and about 30 times that for all.

    The last also takes over where the equations are too near to singular for the first.
    """

    @cached_property
    def eigenvalues(self) -> Array:
        if not self._arrowhead:
            return self._eigen.spectral.values
        values = np.linalg.eigvalsh(self._whole.in_units(self.units).matrix)[::-1]
        return np.asarray(values[values > self.problem.precision * values[0]])

    def rare_terms(self, alpha: float, coef: Array) -> RareTerms | None:
        levels = self._rare_levels
        return levels.at(alpha, coef, self.inverse_diagonal(alpha)) if levels else None

    def cholesky(self, alpha: float) -> Cholesky | None:
        known = self._solutions.get((alpha, 0.0))
        if isinstance(known, FactorSolution) and isinstance(known.factor, Cholesky):
            return known.factor
        if not len(self.units):
            return None
        return Cholesky.of(self._whole.matrix, alpha * self.units**2, self.problem.precision)

    @cached_property
    def _whole(self) -> Whole:
        return self.problem.covariance.whole()

    @cached_property
    def _arrowhead(self) -> Arrowhead | None:
        return Arrowhead.of(self.problem) if len(self.units) > _ALWAYS_CHEAP else None

    @cached_property
    def _rare_levels(self) -> RareLevels | None:
        return RareLevels.of(self.problem)

    def _to_decompose(self) -> Whole | Factored:
        return (len(self.units) > _ALWAYS_CHEAP and low_rank(self.problem)) or self._whole

    def _solve(self, alpha: float, extra: float) -> Solution:
        factor = self._arrowhead and self._arrowhead.factor(alpha * self.units**2)
        if factor and factor.is_accurate(self.problem.precision):
            return FactorSolution(self.problem, factor)
        return super()._solve(alpha, extra)

    def _by_factor(self, alpha: float, extra: float) -> FactorSolution | None:
        factor = self.cholesky(alpha)
        return FactorSolution(self.problem, factor) if factor else None

    def _eigenvalue_range(self) -> tuple[float, float]:
        if self._arrowhead:
            with suppress(ArpackError):
                return self._arrowhead.eigenvalue_range(self.units, self.problem.precision)
        return super()._eigenvalue_range()

    def _quick_terms(self, alphas: Array) -> tuple[Array, Array, RareTerms | None]:
        if self._arrowhead:
            return self._terms_by_elimination(self._arrowhead, alphas)
        if len(self.units) > _ALWAYS_CHEAP:  # a careful score costs a second decomposition
            explained, df = self._eigen.explained(alphas, _TOLERABLE_IN_SCORES)
            residuals = self.problem.target_scatter - explained
        else:
            residuals, df, _ = super()._quick_terms(alphas)
        if not self._rare_levels:
            return residuals, df, None
        basis, cross = self._eigen.spectral, self._eigen.cross
        rare = self._rare_levels.by_eigenvectors(basis.values, basis.vectors, cross, alphas)
        return residuals, df, rare

    def _terms_by_elimination(
        self, covariance: Arrowhead, alphas: Array
    ) -> tuple[Array, Array, RareTerms | None]:
        problem, levels = self.problem, self._rare_levels
        shape = len(alphas), len(levels.features) if levels else 0, len(problem.target_means)
        residuals, df = np.zeros(shape[::2]), np.full(len(alphas), np.nan)
        rare = RareTerms(np.zeros(shape), np.zeros(shape[:2]))
        for at, alpha in enumerate(alphas.tolist()):
            factor = covariance.factor(alpha * self.units**2)
            if factor and factor.rounding_error(problem.precision) <= _TOLERABLE_IN_SCORES:
                coef, df[at] = factor.solve(problem.cross)[0], factor.df
                explained = dots(coef, 2 * problem.cross - covariance @ coef)
                residuals[at] = problem.target_scatter - explained
                if levels:
                    rare.residuals[at], rare.free[at] = levels.at(alpha, coef, factor.diagonal())
        return residuals, df, rare if levels else None
