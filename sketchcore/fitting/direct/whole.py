"""Solve the equations of a covariance that is held whole."""

from functools import cached_property
from typing import cast

from sketchcore.fitting.direct.cholesky import Cholesky
from sketchcore.fitting.direct.solutions import FactorSolution
from sketchcore.fitting.direct.system import DirectSystem
from sketchcore.fitting.scoring.rare_levels import RareLevels, RareTerms
from sketchcore.rows import Array
from sketchcore.summaries.operators.dense import Whole


class WholeSystem(DirectSystem):
    """The system of a features x features covariance."""

    @property
    def eigenvalues(self) -> Array:
        return self._eigen.spectral.values

    def rare_terms(self, alpha: float, coef: Array) -> RareTerms | None:
        levels = self._rare_levels
        return levels.at(alpha, coef, self.inverse_diagonal(alpha)) if levels else None

    def cholesky(self, alpha: float) -> Cholesky | None:
        if isinstance(known := self._solutions.get((alpha, 0.0)), FactorSolution):
            return cast(Cholesky, known.factor)
        if not len(self.units):
            return None
        return Cholesky.of(self._covariance.matrix, alpha * self.units**2, self.problem.precision)

    @property
    def _covariance(self) -> Whole:
        return cast(Whole, self.problem.covariance)

    @cached_property
    def _rare_levels(self) -> RareLevels | None:
        return RareLevels.of(self.problem, self._covariance)

    def _by_factor(self, alpha: float, extra: float) -> FactorSolution | None:
        factor = self.cholesky(alpha)
        return FactorSolution(self.problem, factor) if factor else None

    def _rare_terms_by_eigenvectors(self, alphas: Array) -> RareTerms | None:
        if not self._rare_levels:
            return None
        basis, cross = self._eigen.spectral, self._eigen.cross
        return self._rare_levels.by_eigenvectors(basis.values, basis.vectors, cross, alphas)
