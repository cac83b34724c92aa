"""`AlphaFit`: the fit of all targets at one alpha, from a snapshot of the summary."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.fitting.learned_rows import LiveContributions
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.quality import residual_scatter
from sketchcore.fitting.system import Estimate, RidgeSystem
from sketchcore.lazy import cached_property
from sketchcore.linalg import EPS, finite
from sketchcore.prediction.curves import Curves
from sketchcore.prediction.intervals import CoefficientInterval, Noise, Uncertainty
from sketchcore.prediction.inverse import FactoredInverse, Inverse
from sketchcore.prediction.predictor import own_targets
from sketchcore.prediction.terms import Lines, NamedLines, Terms
from sketchcore.rows import Array, Matrix
from sketchcore.summaries.columns.terms import Term


class AlphaFit:
    """A system's solution at `alpha`, and what follows from it. `Fit` describes the parts."""

    system: RidgeSystem
    estimate: Estimate

    def __init__(self, system: RidgeSystem, alpha: float) -> None:
        self.system, self.alpha, self.estimate = system, alpha, system.at(alpha)

    @property
    def problem(self) -> SummaryProblem:
        """The problem that was solved."""
        return self.system.problem

    @cached_property
    def coef(self) -> Array:
        """(targets, features), with an open model's features sorted by name."""
        return self.problem.over_all_features(finite(self.estimate.coef))

    @cached_property
    def intercept(self) -> Array:
        """(targets,)."""
        return finite(self.problem.target_means - self.problem.feature_means @ self.estimate.coef)

    @cached_property
    def residuals(self) -> Array:
        """Each target's weighted sum of squared residuals."""
        return finite(residual_scatter(self.problem, self.estimate.coef))

    @cached_property
    def df(self) -> float:
        """The degrees of freedom, without the intercept."""
        return float(finite(np.array(self.estimate.df)))

    @cached_property
    def scores(self) -> Array:
        """Each target's score, by the system's criterion."""
        return self.system.fit_scores(self.alpha, self.estimate.coef, self.residuals, self.df)

    def alpha_of(self, term: Term) -> float:
        """Return the alpha of one of an open model's terms. That of its line may differ."""
        shares, feature_map = dict(self.system.scaling.shares), self.problem.feature_map
        if feature_map and (penalised := self.system.penalised) is not self.system:
            is_own = feature_map.term == feature_map.terms.index(term)
            if not penalised.problem.live[is_own].any():
                return 0.0
        return self.alpha * shares.get(term, shares.get((), 1.0))

    def terms(self) -> Terms:
        """Return the terms that predict."""
        return lines_of([self])

    def coef_interval(self, level: float) -> CoefficientInterval:
        """Return the coefficients' standard errors and intervals."""
        noise = self._noise
        variances = noise.fading * self.inverse_diagonal(noise.fading * self.alpha)
        std = self.problem.over_all_features(noise.std(variances), noise.std(noise.prior).T)
        return CoefficientInterval(std, *noise.limits(self.coef, std, level))

    def uncertainty(self) -> Uncertainty:
        """Return what the intervals of predictions need. Its inverse asks this fit."""
        problem, d = self.problem, len(self.problem.live)
        has_intercept, centre = problem.spec.settings.fit_intercept, np.zeros((2, d))
        centred, contributions = None, None
        if problem.feature_map:
            centre[0] = -problem.feature_map.baseline
            contributions = LiveContributions(problem, self.estimate.coef)
        elif has_intercept:
            mean = problem.statistics.moments.mean
            centre[:] = mean.high[:d], mean.low[:d]
            centred = Lines(self.coef, problem.target_means - self.coef @ centre[1])
        inverse = _LiveInverse(self, self._noise.fading * self.alpha)
        of_mean = has_intercept / problem.weight
        return Uncertainty(
            self._noise, inverse, problem.live, centre, of_mean, centred, contributions
        )

    def inverse_diagonal(self, alpha: float) -> Array:
        """Return the diagonal of inv(K + alpha S)."""
        return self.system.inverse_diagonal(alpha)

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        """Return (x - centre)' inv(K + alpha S) (x - centre) for each row x."""
        return self.system.inverse_forms(alpha, X, centre)

    @cached_property
    def _noise(self) -> Noise:
        problem, count = self.problem, self.problem.count
        fading = count.squares / count.total
        freedom = count.effective - (self.df + problem.spec.settings.fit_intercept)
        # A residual within the rounding of the sums that it comes from is none.
        residuals = np.where(self.residuals > 4 * EPS * problem.target_scatter, self.residuals, 0.0)
        return Noise(residuals, freedom, fading, self.alpha)


@dataclass(frozen=True)
class _LiveInverse:
    """The `Inverse` of a fit that still has its system."""

    fit: AlphaFit
    alpha: float

    def forms(self, X: Matrix, centre: Array) -> Array:
        return self.fit.inverse_forms(self.alpha, X, centre)

    def pinned(self) -> Inverse:
        if not self.fit.problem.live.any():
            return FactoredInverse(np.empty(0), np.empty((0, 0)))
        return self.fit.system.factored_inverse(self.alpha)


def unsorted_coef(fits: Sequence[AlphaFit]) -> Array:
    """Return (all features, targets) in the problem's order, from one fit or one per target."""
    problem = fits[0].problem
    coef = np.zeros((len(problem.live), len(problem.target_means)))
    coef[problem.live] = own_targets([fit.estimate.coef for fit in fits], axis=1)
    return coef


def lines_of(fits: Sequence[AlphaFit]) -> Terms:
    """Return the terms of one fit for all targets, or of one fit for each target."""
    problem = fits[0].problem
    if (feature_map := problem.feature_map) is None:
        coef, intercept = zip(*((fit.coef, fit.intercept) for fit in fits), strict=True)
        return Lines(own_targets(coef), own_targets(intercept))
    slopes = unsorted_coef(fits)
    at_baseline = problem.target_means + feature_map.baseline @ slopes
    of_lines, of_curves = np.split(slopes, [feature_map.n_lines])
    lines = NamedLines(feature_map.lookup, of_lines, at_baseline)
    return Curves(lines, feature_map.basis, of_curves) if feature_map.basis else lines
