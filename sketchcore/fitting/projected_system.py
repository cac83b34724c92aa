"""Solve ridge equations in which some features are free of the penalty."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.free_features import free_mask
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.projection import Projection
from sketchcore.fitting.system import Estimate, RidgeSystem, go_on
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, norms, relative_error
from sketchcore.prediction.inverse import Inverse
from sketchcore.prediction.projected_inverse import ProjectedInverse
from sketchcore.rows import Array, Matrix

_FEW_ROWS = 8  # more are worth a factor of the inverse, which then serves all their blocks


class ProjectedSystem(RidgeSystem):
    """The system whose S is 0 at the scaling's `free` features.

    `penalised` is the ordinary system of the `projection`'s reduced problem, which `new_system`
    makes. It chooses alpha, and its solutions are mapped back.
    """

    def __init__(
        self,
        problem: SummaryProblem,
        scaling: Scaling,
        new_system: Callable[[SummaryProblem, Scaling], RidgeSystem],
    ) -> None:
        super().__init__(problem, scaling)
        is_free, self.warnings = free_mask(scaling.free, problem)
        self.projection = Projection(problem, is_free, self.units)
        self._penalised = new_system(self.projection.reduced, scaling._replace(free=()))
        self._pinned: tuple[float, ProjectedInverse] | None = None

    @property
    def penalised(self) -> RidgeSystem:
        return self._penalised

    @property
    def is_approximate(self) -> bool:
        return self.penalised.is_approximate

    def at(self, alpha: float) -> Estimate:
        return _ProjectedEstimate(self, alpha)

    @property
    def has_evidence(self) -> bool:
        return self.penalised.has_evidence

    def fit_scores(self, alpha: float, coef: Array, residuals: Array, df: float) -> Array:
        kept, rank = self.projection.kept, self.projection.rank
        return self._per_row * self.penalised.fit_scores(alpha, coef[kept], residuals, df - rank)

    def best_alpha(
        self, may_stop: Callable[[], None] = go_on, target: int | None = None
    ) -> float | None:
        return self.penalised.best_alpha(may_stop, target)

    @property
    def scored(self) -> Mapping[float, Array]:
        return {alpha: self._per_row * scores for alpha, scores in self.penalised.scored.items()}

    def grid(self) -> list[float]:
        return self.penalised.grid()

    def spectrum(self) -> tuple[Array, float]:
        return self.penalised.spectrum()

    def choice_warnings(self, alpha: float) -> list[str]:
        return self.penalised.choice_warnings(alpha)

    def expect(self, n_alphas: int) -> None:
        self.penalised.expect(n_alphas)

    def inverse_diagonal(self, alpha: float) -> Array:
        inverse, diagonal = self._inverse(alpha), np.empty(len(self.units))
        diagonal[inverse.kept] = self.penalised.inverse_diagonal(alpha)
        diagonal[inverse.absorbed] = 1 / inverse.penalties
        diagonal[inverse.free] = inverse.free_diagonal()
        return diagonal

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        inverse = self._inverse(alpha) if X.shape[0] <= _FEW_ROWS else self.factored_inverse(alpha)
        return inverse.forms(X, centre)

    def factored_inverse(self, alpha: float) -> Inverse:
        if (known := self._pinned) is None or known[0] != alpha:
            known = self._pinned = alpha, self._inverse(alpha).pinned()
        return known[1]

    @property
    def _per_row(self) -> float:
        """What makes the reduced problem's scores errors per row of the whole problem."""
        rows = self.problem.effective_rows / self.penalised.problem.effective_rows
        return rows if self.criterion == "evidence" else rows**2

    def _inverse(self, alpha: float) -> ProjectedInverse:
        of = self.projection
        inner = _InverseOf(self.penalised, alpha) if len(of.kept) else None
        of_free = of.free, of.root, of.lengths, of.unseen, of.slopes
        penalties = alpha * self.units[of.absorbed] ** 2
        return ProjectedInverse(*of_free, of.kept, inner, of.absorbed, penalties)


@dataclass(frozen=True)
class _InverseOf:
    """The `Inverse` that asks a system."""

    system: RidgeSystem
    alpha: float

    def forms(self, X: Matrix, centre: Array) -> Array:
        return self.system.inverse_forms(self.alpha, X, centre)

    def pinned(self) -> Inverse:
        return self.system.factored_inverse(self.alpha)


class _ProjectedEstimate(Estimate):
    def __init__(self, system: ProjectedSystem, alpha: float) -> None:
        self._system, self._alpha, self._inner = system, alpha, system.penalised.at(alpha)
        self.coef = system.projection.coef(self._inner.coef)

    @property
    def df(self) -> float:
        return self._inner.df + self._system.projection.rank

    @cached_property
    def bound(self) -> float:
        """The error of the penalised coefficients, which passes on to the free, and their own.

        Rounding moves each equation by at most `moved` times its feature's length, and so that of
        a residual by as much times its `reach`.
        """
        system, of = self._system, self._system.projection
        if system.is_approximate:
            return np.inf
        moved = _moved(system.problem, self.coef)
        errors = np.fmin(self._by_inner_bound(moved), self._by_penalty(moved))
        if self._alpha:  # at 0, a dependence has to be taken as exact
            gains = of.reach[of.absorbed] / (self._alpha * system.units[of.absorbed] ** 2)
            errors = errors + 2 * _length(gains) * moved  # as much again was taken for rounding
        passed_on = _length(np.delete(of.slopes, of.free, axis=0))
        gain = _length(of.root) * _length(of.root * of.lengths[:, None]) * len(of.free) ** 0.5
        return relative_error((1 + passed_on) * errors + gain * moved, norms(self.coef))

    def _by_inner_bound(self, moved: Array) -> Array:
        """Return each target's error. The inner bound knows nothing of what has cancelled."""
        of, inner = self._system.projection, self._inner
        cancelled = (of.reach[of.kept] / np.sqrt(of.reduced.scatter + TINY)).max(initial=1)
        widening = np.fmax(cancelled * moved / _moved(of.reduced, inner.coef), 1)
        errors = widening * norms(inner.coef) * inner.bound
        return np.where(np.isnan(errors), np.inf, errors)

    def _by_penalty(self, moved: Array) -> Array | float:
        """Return each target's error, as no eigenvalue of the equations is below the penalty."""
        of, coef, units = self._system.projection, self._inner.coef, self._system.penalised.units
        if not (self._alpha and len(units)):
            return np.inf
        pull = of.reduced.covariance @ coef + self._alpha * coef * units[:, None] ** 2
        left = abs(of.reduced.cross - pull) + np.outer(of.reach[of.kept], moved)
        return np.asarray(norms(left / units[:, None]) / (self._alpha * units.min()))

    @property
    def warnings(self) -> list[str]:
        system, of = self._system, self._system.projection
        is_good = self._alpha and self.bound <= fit_warnings.GOOD_BOUND
        found = [*system.warnings, *(inner := [] if is_good else self._inner.warnings)]
        if (of.unseen.any(axis=1) & ~system.problem.is_binary[of.free]).any():
            found.append(fit_warnings.DEPENDENT_FREE)
        if len(of.absorbed) and not self._alpha:
            found.append(fit_warnings.not_unique(0))
        is_told = inner or system.is_approximate
        return found if is_told else found + fit_warnings.large_rounding(self.bound)


def _moved(problem: SummaryProblem, coef: Array) -> Array:
    """Return for each target how far rounding may move an equation, in units of its length."""
    sizes = np.sqrt(problem.scatter) @ abs(coef) + np.sqrt(problem.target_scatter)
    return np.asarray(problem.precision * sizes)


def _length(values: Array) -> float:
    return float(norms(values.reshape(-1, 1))[0])
