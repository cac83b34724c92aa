"""What the direct solves of an exact summary and of a sketch share."""

from abc import abstractmethod
from collections.abc import Callable, Mapping

import numpy as np

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.direct.solutions import EigenSolution, FactorSolution, Solution
from sketchcore.fitting.direct.woodbury import TOLERABLE_ERROR, CovarianceSystem
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.alpha_search import best_alpha, default_grid
from sketchcore.fitting.scoring.quality import (
    ScoreTerms,
    evidence_scores,
    gcv_scores,
    residual_scatter,
)
from sketchcore.fitting.scoring.repeats import distinct_rows, may_hide_repeats, misled_by_repeats
from sketchcore.fitting.system import Estimate, RidgeSystem, go_on
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, finite, norms, relative_error
from sketchcore.prediction.inverse import FactoredInverse, in_dense_blocks
from sketchcore.rows import Array, Matrix
from sketchcore.summaries.operators.dense import Factored, Whole

# A decomposition costs several Cholesky factorisations, and then makes each further alpha cheap.
_MOST_FACTORISATIONS = 4


class DirectSystem(RidgeSystem):
    """A system that is solved by a Cholesky factor, or by eigenvectors if those serve better."""

    def __init__(self, problem: SummaryProblem, scaling: Scaling) -> None:
        super().__init__(problem, scaling)
        # A penalty of alpha is at least alpha times this on every coefficient.
        self.least = float(self.units.min(initial=np.inf)) ** 2
        self._solutions: dict[tuple[float, float], Solution] = {}
        self._factorisations = 0
        self._scored: dict[float, Array] = {}  # so that a search that was stopped resumes

    @property
    def is_approximate(self) -> bool:
        return self.problem.dropped is not None

    def at(self, alpha: float) -> Estimate:
        return DirectEstimate(self, alpha)

    def expect(self, n_alphas: int) -> None:
        if n_alphas > _MOST_FACTORISATIONS:
            self._factorisations = _MOST_FACTORISATIONS

    @property
    def has_evidence(self) -> bool:
        return not self.is_approximate

    def fit_scores(self, alpha: float, coef: Array, residuals: Array, df: float) -> Array:
        if self.criterion != "evidence":
            return super().fit_scores(alpha, coef, residuals, df)
        log_det = 0.0
        if len(self.units):
            log_det = self.solution(alpha).log_det if alpha else np.inf
        penalties = (alpha**0.5 * norms(coef * self.units[:, None])) ** 2
        terms = ScoreTerms(residuals[None], np.array([df]), penalties[None], np.array([log_det]))
        return np.asarray(self._scores_of(terms)[0])

    def best_alpha(
        self, may_stop: Callable[[], None] = go_on, target: int | None = None
    ) -> float | None:
        def scores_of(alphas: Array) -> Array:
            scores = self._scores(may_stop, alphas)
            return scores.mean(axis=1) if target is None else scores[:, target]

        grid = self.grid()
        may_stop()  # the grid may have taken a decomposition
        return best_alpha(scores_of, grid)

    def choice_warnings(self, alpha: float) -> list[str]:
        n = self.problem.effective_rows
        if self.criterion != "gcv" or not may_hide_repeats(n, len(self.units)):
            return []
        df = float(self._quick_terms(np.array([alpha])).df[0])
        # An alpha that is too small for a quick score leaves next to no freedom.
        return misled_by_repeats(n if np.isnan(df) else df, n, lambda: self._distinct_rows)

    @property
    def scored(self) -> Mapping[float, Array]:
        return self._scored

    def grid(self) -> list[float]:
        return self._grid

    @cached_property
    def _grid(self) -> list[float]:
        """The default alphas: from next to no effect, to leaving next to nothing."""
        least, largest = self._eigenvalue_range() if len(self.units) else (np.inf, 0.0)
        if (shrinkage := self._shrinkage) and (dropped := self.problem.dropped):
            least = dropped.least / float(self.units.max()) ** 2
        else:
            # The spectrum is blind to columns that are far smaller than the largest.
            least = min(least, float((self.problem.scatter / self.units**2).min(initial=np.inf)))
        grid = default_grid(least, largest + shrinkage)
        self.expect(len(grid))
        return grid

    def score(self, alpha: float) -> float:
        """Return the mean score of the targets. It is kept for the next call."""
        return float(self._scores(go_on, np.array([alpha])).mean())

    def spectrum(self) -> tuple[Array, float]:
        return self.eigenvalues.copy() if len(self.units) else np.empty(0), self._shrinkage

    def inverse_diagonal(self, alpha: float) -> Array:
        return self._nearest(alpha).diagonal() if len(self.units) else np.empty(0)

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        return in_dense_blocks(lambda columns: self._nearest(alpha).forms(columns), X, centre)

    def factored_inverse(self, alpha: float) -> FactoredInverse:
        return self._nearest(alpha).factored_inverse()

    def solution(self, alpha: float, extra: float = 0.0) -> Solution:
        """Solve `(K + alpha S + extra I) coef = c`. The last two solutions are kept."""
        if (found := self._solutions.get((alpha, extra))) is None:
            found = self._solve(alpha, extra)
            self._solutions = dict(list(self._solutions.items())[-1:]) | {(alpha, extra): found}
        return found

    @property
    @abstractmethod
    def eigenvalues(self) -> Array:
        """The eigenvalues that alpha is added to, largest first."""

    @abstractmethod
    def _by_factor(self, alpha: float, extra: float) -> FactorSolution | None:
        """Return `solution` from a Cholesky factor, or None if that would be inaccurate."""

    @abstractmethod
    def _to_decompose(self) -> Whole | Factored:
        """Return the covariance in the form whose eigenvectors cost least."""

    def _solve(self, alpha: float, extra: float) -> Solution:
        # With both a scaled and a plain part in the penalty, no eigenvectors serve twice.
        is_mixed = bool(extra) and not self.scaling.is_plain
        if not self._has_many_alphas or is_mixed:
            self._factorisations += 1
            if found := self._by_factor(alpha, extra):
                return found
        if not is_mixed:
            return EigenSolution(self.problem, self._eigen, self.units, alpha + extra)
        units = np.hypot(np.sqrt(alpha) * self.units, np.sqrt(extra))
        system = CovarianceSystem.of(self.problem, self._to_decompose(), units)
        return EigenSolution(self.problem, system, units, 1.0)

    @property
    def _has_many_alphas(self) -> bool:
        """Whether one decomposition is due, in place of a factor for each alpha."""
        return self._factorisations >= _MOST_FACTORISATIONS

    def _nearest(self, alpha: float) -> Solution:
        """Return the solution whose equations are the best guess of the true ones."""
        return self.solution(alpha)

    def _eigenvalue_range(self) -> tuple[float, float]:
        """Return the least and the largest of `eigenvalues`."""
        return float(self.eigenvalues.min(initial=np.inf)), float(self.eigenvalues.max(initial=0))

    @property
    def _shrinkage(self) -> float:
        """The most by which an eigenvalue is too low."""
        trace = float((self.problem.scatter / self.units**2).sum())
        return min(self.problem.shrinkage / max(self.least, TINY), trace)

    @cached_property
    def _eigen(self) -> CovarianceSystem:
        units = None if self.scaling.is_plain else self.units
        return CovarianceSystem.of(self.problem, self._to_decompose(), units)

    def _quick_terms(self, alphas: Array) -> ScoreTerms:
        """Return what the scores need, as far as that takes no solve for each alpha."""
        if self.problem.dropped or not len(self.units):
            return ScoreTerms.unknown(len(alphas), len(self.problem.target_means))
        return self._eigen.terms(alphas, TOLERABLE_ERROR)

    def _scores(self, may_stop: Callable[[], None], alphas: Array) -> Array:
        """Return the scores as (alphas, targets)."""
        known, wanted = self._scored, alphas.tolist()
        if new := [alpha for alpha in wanted if alpha not in known]:
            terms = self._quick_terms(np.array(new))
            is_known = ~np.isnan(terms.df)
            finite(terms.residuals[is_known])
            quick = zip(new, self._scores_of(terms), is_known, strict=True)
            known.update((alpha, scores) for alpha, scores, is_good in quick if is_good)
        for alpha in new:
            if alpha not in known:
                may_stop()
                known[alpha] = self._careful_scores(alpha)
        return np.array([known[alpha] for alpha in wanted]).reshape(-1, self.problem.n_targets)

    def _scores_of(self, terms: ScoreTerms) -> Array:
        if self.criterion == "evidence":
            return evidence_scores(self.problem, terms, self._distinct_rows)
        return gcv_scores(self.problem, terms.residuals, terms.df, terms.rare)

    @cached_property
    def _distinct_rows(self) -> float:
        """The number of rows for the evidence, to which a repeat is none."""
        n, d = self.problem.effective_rows, len(self.units)
        if not may_hide_repeats(n, d):
            return n
        terms = self._quick_terms(np.array(self.grid()))
        path = [part[~np.isnan(terms.df)] for part in (terms.residuals, terms.penalties, terms.df)]
        has_intercept = self.problem.spec.settings.fit_intercept
        return distinct_rows(*path, n=n, n_features=d, has_intercept=has_intercept)

    def _careful_scores(self, alpha: float) -> Array:
        """Return each target's score, from the solution at this alpha."""
        estimate = self.at(alpha)
        residuals = finite(residual_scatter(self.problem, estimate.coef))
        return self.fit_scores(alpha, estimate.coef, residuals, estimate.df)


class DirectEstimate(Estimate):
    """The `Estimate` of equations that are known in full, so that only rounding is in error."""

    def __init__(self, system: DirectSystem, alpha: float, extra: float = 0.0) -> None:
        self._problem, self._alpha = system.problem, alpha
        self._solution = system.solution(alpha, extra) if len(system.units) else None
        self.coef = self._solution.coef if self._solution else system.problem.cross

    @cached_property
    def rounding(self) -> float:
        """A bound on the relative error that is due to rounding."""
        if self._solution is None:
            return 0.0
        if self._solution.singular and self._problem.scatter.min() < TINY:
            return np.inf  # what looks like dependence may be squares that underflowed
        return relative_error(self._solution.error, norms(self._solution.coef))

    @property
    def bound(self) -> float:
        return self.rounding if self.rounding >= 0 else np.inf

    @property
    def df(self) -> float:
        return self._solution.df if self._solution else 0.0

    @property
    def warnings(self) -> list[str]:
        singular = self._solution is not None and self._solution.singular
        is_ambiguous = singular or (self._alpha == 0 and self._problem.has_constants)
        found = [fit_warnings.not_unique(self._alpha)] if is_ambiguous else []
        if singular and self._alpha == 0 and self._only_levels_depend():
            found = [fit_warnings.DEPENDENT_LEVELS]
        return found + fit_warnings.large_rounding(self.bound)

    def _only_levels_depend(self) -> bool:
        """Return whether there are rows to spare, which settle each feature that is not 0 or 1."""
        problem, is_number = self._problem, ~self._problem.is_binary
        if self._solution is None or problem.effective_rows <= self.df + 1.5:
            return False
        # A random mix of those coefficients has a finite variance only if each of them has.
        mix = np.random.default_rng(0).uniform(1, 2, len(is_number)) * is_number
        return bool(np.isfinite(self._solution.forms((mix * problem.deviations)[:, None])).all())
