"""Answer queries on an exact summary or a sketch by a direct solve, with an error bound."""

import math
from functools import cached_property, partial

import numpy as np

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.direct.cholesky import Cholesky, RowCholesky
from sketchcore.fitting.direct.row_products import RowProducts
from sketchcore.fitting.direct.solutions import EigenSolution, FactorSolution, Solution
from sketchcore.fitting.direct.woodbury import CovarianceSystem
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.alpha_search import best_alpha, default_grid
from sketchcore.fitting.scoring.quality import gcv_scores, residual_scatter
from sketchcore.fitting.scoring.rare_levels import RareLevels, RareTerms
from sketchcore.linalg import TINY, dots, norms, ratio, relative_error
from sketchcore.rows import Array, Matrix
from sketchcore.summaries.operators.dense import Factored, Whole

# Eigenvectors cost several Cholesky factorisations, and then make each further alpha cheap.
_MOST_FACTORISATIONS = 4


class DirectPenalty:
    """The `Penalty` of a dense summary. `previous` is the one from before the summary changed."""

    def __init__(
        self, problem: SummaryProblem, standardize: bool, previous: "DirectPenalty | None" = None
    ) -> None:
        self.problem, self._standardize = problem, standardize
        self.units = problem.deviations if standardize else np.ones_like(problem.deviations)
        # A penalty of alpha is at least alpha times this on every coefficient.
        self.least = float(self.units.min(initial=np.inf)) ** 2
        self._solutions: dict[tuple[float, float], Solution] = {}
        self._factorisations = 0
        self._products = None
        if isinstance(problem.covariance, Factored) and len(self.units):
            rows = problem.covariance.matrix
            probe = problem.dropped.probe if problem.dropped else rows[:0]
            self._products = RowProducts(rows, probe, self.units)
            if previous and previous._products:
                self._products.follow(previous._products)

    @property
    def is_approximate(self) -> bool:
        """Whether the summary is a sketch that has shrunk."""
        return self.problem.dropped is not None

    @property
    def nbytes(self) -> int:
        """About the bytes held beside the summary."""
        factors = [
            s.factor for s in list(self._solutions.values()) if isinstance(s, FactorSolution)
        ]
        rows = len(self._products.rows) if self._products else len(self.units)
        held = [*factors, vars(self).get("_system"), self._products]
        return 8 * rows * len(self.units) + sum(part.nbytes for part in held if part)

    def at(self, alpha: float) -> "DirectEstimate":
        """Solve at this alpha, in the way of the summary's method."""
        return DirectEstimate(self, alpha)

    def expect(self, n_alphas: int) -> None:
        """Prepare for this many alphas."""
        if n_alphas > _MOST_FACTORISATIONS:
            self._factorisations = _MOST_FACTORISATIONS
        if self._products and n_alphas > 32:
            self._products.expect_many = True

    def best_alpha(self) -> float | None:
        """Return the alpha of least GCV score, or None if the rows cannot tell."""
        return self._best_alpha

    def grid(self) -> list[float]:
        """Return the default alphas: from next to no effect, to leaving next to nothing."""
        spectrum, shrinkage = self.spectrum()
        if shrinkage:
            least = self.problem.shrinkage / float(self.units.max()) ** 2
        else:
            # The spectrum is blind to columns that are far smaller than the largest.
            shortest = float((self.problem.scatter / self.units**2).min(initial=np.inf))
            least = min(float(spectrum.min(initial=np.inf)), shortest)
        grid = default_grid(least, float(spectrum.max(initial=0)) + shrinkage)
        self.expect(len(grid))
        return grid

    def spectrum(self) -> tuple[Array, float]:
        """Return the eigenvalues that alpha is added to, and the most by which they are too low."""
        if not len(self.units):
            return np.empty(0), 0.0
        shrinkage = self.problem.shrinkage / max(self.least, TINY)
        trace = float((self.problem.scatter / self.units**2).sum())
        return self._eigenvalues.copy(), min(shrinkage, trace)

    def inverse_diagonal(self, alpha: float) -> Array:
        """Return the diagonal of inv(K + alpha S), with K as a sketch's method estimates it."""
        return self._nearest(alpha).diagonal() if len(self.units) else np.empty(0)

    def rare_terms(self, alpha: float, coef: Array) -> RareTerms | None:
        """Return what an open model's rare levels add to the score of this fit, if it has any."""
        levels = self._rare_levels
        return levels.at(alpha, coef, self.inverse_diagonal(alpha)) if levels else None

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        """Return (x - centre)' inv(K + alpha S) (x - centre) for each row x of live features."""
        forms, size = np.zeros(X.shape[0]), max(2**20 // max(len(centre), 1), 1)
        for start in range(0, len(forms) if len(centre) else 0, size):
            block = X[start : start + size]
            dense = block if isinstance(block, np.ndarray) else block.toarray()
            forms[start : start + size] = self._nearest(alpha).forms((dense - centre).T)
        return forms

    def restored(self, alpha: float) -> float:
        """Return what the method adds back to a sketch's eigenvalues.

        The robust variant puts back half of the shrinkage. So does `fd` at alpha 0, where it
        would divide by 0.
        """
        return 0.0 if self.problem.method == "fd" and alpha > 0 else self.problem.shrinkage / 2

    def solution(self, alpha: float, extra: float) -> Solution:
        """Solve `(K + alpha S + extra I) coef = c`. The last two solutions are kept."""
        if (found := self._solutions.get((alpha, extra))) is None:
            found = self._by_factor(alpha, extra) or self._by_eigenvectors(alpha, extra)
            self._solutions = dict(list(self._solutions.items())[-1:]) | {(alpha, extra): found}
        return found

    def factored(self, alpha: float) -> Cholesky | None:
        """Return the Cholesky factor of an exact summary's equations, if they have a good one."""
        known = self._solutions.get((alpha, 0.0))
        if isinstance(known, FactorSolution) and isinstance(known.factor, Cholesky):
            return known.factor
        if not (isinstance(covariance := self.problem.covariance, Whole) and len(self.units)):
            return None
        return Cholesky.of(covariance.matrix, alpha * self.units**2, self.problem.precision)

    @cached_property
    def plain_eigenvalues(self) -> Array:
        """The eigenvalues of the covariance in the original units, largest first."""
        if self._standardize:
            return DirectPenalty(self.problem, standardize=False)._eigenvalues
        return self._eigenvalues

    def _nearest(self, alpha: float) -> Solution:
        dropped = self.problem.dropped
        return self.solution(alpha, (dropped and dropped.curvature) or self.restored(alpha))

    def _by_factor(self, alpha: float, extra: float) -> FactorSolution | None:
        problem, products = self.problem, self._products
        # With both a standardised and a plain part in the penalty, no eigenvectors serve twice.
        if self._factorisations >= _MOST_FACTORISATIONS and not (self._standardize and extra):
            return None
        self._factorisations += 1
        if products is None:
            whole = self.factored(alpha)
            return FactorSolution(problem, whole) if whole else None
        penalty = alpha * self.units**2 + extra
        if not (0 < len(products.rows) < len(penalty) or extra) or not penalty.min() > TINY:
            return None
        among_rows = products.among_rows(alpha, extra)
        factor = RowCholesky.of(
            products.rows, penalty, among_rows, problem.scatter, problem.precision
        )
        if factor is None:
            return None
        return FactorSolution(problem, factor, partial(products.with_probe, alpha, extra))

    def _by_eigenvectors(self, alpha: float, extra: float) -> EigenSolution:
        if not (self._standardize and extra):
            return EigenSolution(self.problem, self._system, self.units, alpha + extra)
        units = np.hypot(np.sqrt(alpha) * self.units, np.sqrt(extra))
        return EigenSolution(self.problem, CovarianceSystem.of(self.problem, units), units, 1.0)

    @cached_property
    def _system(self) -> CovarianceSystem:
        return CovarianceSystem.of(self.problem, self.units if self._standardize else None)

    @cached_property
    def _eigenvalues(self) -> Array:
        if self._products is None:
            return self._system.spectral.values
        values = np.linalg.eigvalsh(self._products.among_rows(1.0, 0.0))[::-1]
        return np.asarray(values[values > self.problem.precision * values.max(initial=0)])

    @cached_property
    def _best_alpha(self) -> float | None:
        return best_alpha(self._scores, self.grid())

    def _scores(self, alphas: Array) -> Array:
        """Return the GCV score at each alpha: all at once, where the spectrum is precise enough."""
        problem = self.problem
        residuals, df = np.full((len(alphas), len(problem.target_means)), np.nan), alphas * np.nan
        if len(self.units) and not problem.dropped:
            explained, df = self._system.explained(alphas)
            residuals = problem.target_scatter - explained
        rare = None
        if self._rare_levels:
            basis, cross = self._system.spectral, self._system.cross
            rare = self._rare_levels.by_eigenvectors(basis.values, basis.vectors, cross, alphas)
        for at in np.flatnonzero(np.isnan(df)):
            estimate = self.at(float(alphas[at]))
            residuals[at], df[at] = residual_scatter(problem, estimate.coef), estimate.df
            if rare and (own := self.rare_terms(float(alphas[at]), estimate.coef)):
                rare.residuals[at], rare.free[at] = own.residuals[0], own.free[0]
        if not np.isfinite(residuals).all():
            raise OverflowError
        return gcv_scores(problem, residuals, df, rare)

    @cached_property
    def _rare_levels(self) -> RareLevels | None:
        return RareLevels.of(self.problem)


class DirectEstimate:
    """The `Estimate` of a dense summary.

    The relative error is at most `sketch_bound` from the sketch, and `rounding` from that.
    """

    def __init__(self, penalty: DirectPenalty, alpha: float) -> None:
        self._penalty, self._alpha, problem = penalty, alpha, penalty.problem
        self.coef, self.sketch_bound = problem.cross, 0.0
        self._robust: Solution | None = None
        self._used: Solution | None = None
        if not len(self.coef):
            return
        restored = penalty.restored(alpha)
        self._robust = self._used = penalty.solution(alpha, restored)
        self.coef = self._robust.coef
        if problem.dropped:
            # Lemma 1 of Shi and Phillips, with the measured shrinkage.
            unknown = np.float64(problem.shrinkage - restored)
            self.sketch_bound = float(unknown / (alpha * penalty.least + restored))
            if not problem.dropped.is_proven:
                self.sketch_bound = np.inf
            elif problem.dropped.curvature:
                self._use_anchors()

    @cached_property
    def rounding(self) -> float:
        """The part of the bound that is due to rounding."""
        if self._robust is None:
            return 0.0
        if self._robust.singular and self._penalty.problem.scatter.min() < TINY:
            return np.inf  # what looks like dependence may be squares that underflowed
        return relative_error(self._robust.error, norms(self._robust.coef))

    @property
    def bound(self) -> float:
        """A bound on the relative error of `coef`, or infinity where none holds."""
        total = self.sketch_bound + (1 + self.sketch_bound) * self.rounding
        return total if total >= 0 else np.inf  # 0 times infinity

    @property
    def df(self) -> float:
        """The degrees of freedom, without the intercept."""
        return self._used.df if self._used else 0.0

    @cached_property
    def sketch_size(self) -> int | None:
        """A sketch size that would give a good bound, if the sketch is what spoils it."""
        dropped = self._penalty.problem.dropped
        if not (dropped and dropped.is_proven):
            return None
        if self.bound <= fit_warnings.GOOD_BOUND or self.sketch_bound <= self.rounding:
            return None
        penalty, least_penalty = self._penalty, self._alpha * self._penalty.least
        return fit_warnings.sufficient_size(
            penalty.problem, penalty.plain_eigenvalues, least_penalty
        )

    @property
    def warnings(self) -> list[str]:
        """What the user should know about the solve."""
        problem, found = self._penalty.problem, []
        singular = self._robust is not None and self._robust.singular
        if not problem.dropped and (singular or (self._alpha == 0 and not problem.live.all())):
            found.append(fit_warnings.not_settled(self._alpha))
        if problem.dropped and self._alpha == 0 and problem.method == "fd":
            found.append(fit_warnings.FD_AT_ZERO)
        if problem.dropped and not problem.dropped.is_proven:
            return [*found, fit_warnings.NOT_PROVEN]
        if self.sketch_size is not None:
            least, size = self._penalty.least, self.sketch_size
            return [*found, fit_warnings.small_sketch(problem, least, self.bound, size)]
        return found + fit_warnings.large_rounding(self.bound)

    def _use_anchors(self) -> None:
        """Solve with the anchors, and derive a bound from that of the robust solution."""
        dropped, robust, e = self._penalty.problem.dropped, self.coef, self.bound
        assert dropped
        assert dropped.anchors
        anchors, solution = dropped.anchors, self._penalty.solution(self._alpha, dropped.curvature)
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
            self.sketch_bound += (1 + e) * gap


def _nearest_possible(coef: Array, robust: Array, bound: float) -> Array:
    """Move `coef` into the ball in which the robust solution's bound confines the exact one."""
    if bound >= 0.999:
        return coef
    centre = robust / (1 - bound**2)
    radius, distance = bound * norms(centre), norms(coef - centre)
    return np.where(distance > radius, centre + (coef - centre) * (radius / distance), coef)
