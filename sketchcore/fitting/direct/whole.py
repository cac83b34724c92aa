"""Solve the equations of a covariance that is known in full, in the cheapest exact way."""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.sparse.linalg import ArpackError

from sketchcore.fitting.direct.arrowhead import Arrowhead
from sketchcore.fitting.direct.cholesky import Cholesky, RowCholesky
from sketchcore.fitting.direct.low_rank import low_rank
from sketchcore.fitting.direct.solutions import (
    EigenSolution,
    FactorSolution,
    ShiftedTridiagonal,
    Solution,
)
from sketchcore.fitting.direct.system import DirectSystem
from sketchcore.fitting.direct.tridiagonal import Tridiagonal
from sketchcore.fitting.direct.woodbury import TOLERABLE_ERROR, CovarianceSystem
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.criteria import LEAST_FREEDOM
from sketchcore.fitting.scoring.quality import ScoreTerms, freedom
from sketchcore.fitting.scoring.rare_levels import RareLevels, RareTerms
from sketchcore.lapack import inverse_root
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, dots, row_products
from sketchcore.rows import Array
from sketchcore.summaries.operators.dense import Factored, Whole

_ALWAYS_CHEAP = 256  # features
_TOLERABLE_IN_SCORES = 1e-3  # what rounding moves lies along no row, so a score hardly sees it
_EVEN = 1e4  # columns whose scatters differ by no more gain nothing from a solve that minds scale


class WholeSystem(DirectSystem):
    """The system of an exact covariance, which may be held densely or sparsely.

    With d features, the first form that the covariance has is used:

    - an `Arrowhead`, if all but m features are levels that never share a row: d m^2 per alpha;
    - rows, if there are only n of them: d n^2 for the dual;
    - the dense matrix: d^3 / 3 for one alpha, and about 10 times that for all.

    Many alphas share one `Tridiagonal`. Eigenvectors take its place for few features, for the rare
    levels' scores, and where the equations are too near to singular.
    """

    @cached_property
    def eigenvalues(self) -> Array:
        if self._arrowhead:
            values = np.linalg.eigvalsh(self._whole.scaled_copy(self.units))[::-1]
            return np.asarray(values[values > self.problem.precision * values[0]])
        return self._tridiagonal.values if self._is_reduced else self._eigen.spectral.values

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

    def shrunk(self, penalty: Array, cross: Array) -> tuple[Array, Array]:
        if isinstance(covariance := self._smallest, Factored):
            rows = covariance.matrix / np.sqrt(penalty)
            inner = inverse_root(row_products(rows) + np.eye(len(rows))) @ rows
            sides = cross / np.sqrt(penalty)[:, None]
            coef = (sides - inner.T @ (inner @ sides)) / np.sqrt(penalty)[:, None]
            return coef, dots(inner, inner)
        matrix = covariance.matrix.copy(order="C")
        matrix.flat[:: len(matrix) + 1] += penalty
        root = inverse_root(matrix)
        # By scipy's BLAS, as the threads of numpy's would still spin during the next factorisation.
        coef = dtrmm(1.0, root.T, dtrmm(1.0, root.T, cross, trans_a=1))
        return coef, 1 - penalty * dots(root, root)

    @property
    def _precision(self) -> float:
        """The relative error of the sums that a Cholesky factor must bear."""
        return self.problem.precision

    @cached_property
    def _whole(self) -> Whole:
        return self.problem.covariance.whole()

    @cached_property
    def _arrowhead(self) -> Arrowhead | None:
        return Arrowhead.of(self.problem) if len(self.units) > _ALWAYS_CHEAP else None

    @cached_property
    def _rare_levels(self) -> RareLevels | None:
        """The levels that GCV scores apart. The evidence needs no such help."""
        return None if self.criterion == "evidence" else RareLevels.of(self.problem)

    @property
    def _is_reduced(self) -> bool:
        """Whether many alphas are served by `_tridiagonal`."""
        return len(self.units) > _ALWAYS_CHEAP and not (self._arrowhead or self._rare_levels)

    @cached_property
    def _tridiagonal(self) -> Tridiagonal:
        return Tridiagonal(self.problem, self._smallest, self.units)

    @cached_property
    def _scatter(self) -> Array:
        """Each column's, in the units of alpha."""
        return self.problem.scatter / self.units**2

    @cached_property
    def _held(self) -> Whole | Factored:
        """The covariance, as fewer rows than features if the summary holds it so."""
        rows, d = self._whole.factored, len(self.units)
        return rows if rows and d > _ALWAYS_CHEAP and 0 < len(rows.matrix) < d else self._whole

    @cached_property
    def _smallest(self) -> Whole | Factored:
        """`_held`, or else the few rows that can be recovered from it."""
        can_recover = self._held is self._whole and len(self.units) > _ALWAYS_CHEAP
        return (can_recover and low_rank(self.problem, self._whole)) or self._held

    def _to_decompose(self) -> Whole | Factored:
        return self._smallest

    def _solve(self, alpha: float, extra: float) -> Solution:
        factor = self._arrowhead and self._arrowhead.factor(alpha * self.units**2)
        if factor and factor.is_accurate(self.problem.precision):
            return FactorSolution(self.problem, factor)
        if not (self._has_many_alphas and self._is_reduced):
            return super()._solve(alpha, extra)
        equations = self._tridiagonal
        anew = partial(_solve_anew, self.problem, self._held, self._eigen, self.units, alpha)
        is_precise = equations.noise <= TOLERABLE_ERROR * (equations.least + alpha)
        is_even = self._scatter.max() <= _EVEN * self._scatter.min()
        if not (is_precise or (is_even and alpha >= equations.least_alpha)):
            return anew()
        return FactorSolution(self.problem, ShiftedTridiagonal(equations, alpha, anew))

    def _by_factor(self, alpha: float, extra: float) -> FactorSolution | None:
        return _by_factor(self.problem, self._held, alpha * self.units**2, self._precision)

    def _eigenvalue_range(self) -> tuple[float, float]:
        if self._arrowhead:
            with suppress(ArpackError):
                return self._arrowhead.eigenvalue_range(self.units, self.problem.precision)
        return super()._eigenvalue_range()

    def _quick_terms(self, alphas: Array) -> ScoreTerms:
        if self._arrowhead:
            return self._terms_by_elimination(self._arrowhead, alphas)
        if self._is_reduced:
            return self._tridiagonal.terms(alphas)
        if len(self.units) > _ALWAYS_CHEAP:  # a careful score costs a second decomposition
            terms = self._eigen.terms(alphas, _TOLERABLE_IN_SCORES)
        else:
            terms = super()._quick_terms(alphas)
        if not self._rare_levels:
            return terms
        basis, cross = self._eigen.spectral, self._eigen.cross
        rare = self._rare_levels.by_eigenvectors(basis.values, basis.vectors, cross, alphas)
        return terms._replace(rare=rare)

    def _careful_scores(self, alpha: float) -> Array:
        problem = self.problem
        if not self._is_reduced:
            return super()._careful_scores(alpha)
        if not self._may_gain_from_tiny_alphas:
            return np.full(problem.n_targets, np.inf)
        # Where the score is flat, a tiny alpha must not win by the rounding of its residuals.
        rounding = problem.precision * problem.target_scatter / problem.weight
        return super()._careful_scores(alpha) + rounding

    @cached_property
    def _may_gain_from_tiny_alphas(self) -> bool:
        """Whether the best alpha may be below all that `_tridiagonal` scores.

        Each of those takes a solve of its own. Where columns nearly depend on each other, the grid
        always reaches down to them, but they only fit rounding. They matter if a whole column is
        that small, or if a score still falls on the way there.
        """
        least = self._tridiagonal.least_scored
        terms = self._tridiagonal.terms(least * np.array([1.0, 3.0]))
        if freedom(self.problem, terms.df)[0] <= LEAST_FREEDOM:
            return False  # a smaller alpha interpolates too
        last, before = self._scores_of(terms)
        return bool(self._scatter.min() < 100 * least or (last < before).any())

    def _terms_by_elimination(self, covariance: Arrowhead, alphas: Array) -> ScoreTerms:
        problem, levels = self.problem, self._rare_levels
        shape = len(alphas), len(levels.features) if levels else 0, len(problem.target_means)
        terms = ScoreTerms.unknown(*shape[::2])
        rare = RareTerms(np.zeros(shape), np.zeros(shape[:2]))
        for at, alpha in enumerate(alphas.tolist()):
            factor = covariance.factor(alpha * self.units**2)
            if factor and factor.rounding_error(problem.precision) <= _TOLERABLE_IN_SCORES:
                coef = factor.solve(problem.cross)[0]
                explained = dots(coef, 2 * problem.cross - covariance @ coef)
                terms.residuals[at] = problem.target_scatter - explained
                terms.penalties[at] = dots(coef, factor.penalty[:, None] * coef)
                terms.df[at], terms.log_det[at] = factor.df, factor.log_det
                if levels:
                    rare.residuals[at], rare.free[at] = levels.at(alpha, coef, factor.diagonal())
        return terms._replace(rare=rare) if levels else terms


def _by_factor(
    problem: SummaryProblem, covariance: Whole | Factored, penalty: Array, precision: float
) -> FactorSolution | None:
    """Solve by a Cholesky factor, which for rows is the dual's. None if that is inaccurate."""
    factor: Cholesky | RowCholesky | None = None
    if isinstance(covariance, Whole):
        factor = Cholesky.of(covariance.matrix, penalty, precision)
    elif penalty.min() > TINY:
        rows = covariance.matrix
        products = row_products(rows / np.sqrt(penalty))
        factor = RowCholesky.of(rows, penalty, products, problem.scatter, precision)
    return FactorSolution(problem, factor) if factor else None


def _solve_anew(
    problem: SummaryProblem,
    covariance: Whole | Factored,
    eigen: CovarianceSystem,
    units: Array,
    alpha: float,
) -> Solution:
    """Solve without the reduction. It is no method, so that a solution holds no system."""
    found = _by_factor(problem, covariance, alpha * units**2, problem.precision)
    return found or EigenSolution(problem, eigen, units, alpha)
