"""Compute each part of a `Fit` when it is first read, from a snapshot of the summary."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.direct.system import DirectEstimate, DirectPenalty
from sketchcore.fitting.intervals import CoefficientInterval, Noise, PredictionInterval
from sketchcore.fitting.scoring.quality import gcv_scores, r_squared, residual_scatter
from sketchcore.fitting.system import Estimate, Penalty
from sketchcore.linalg import finite
from sketchcore.named_rows import AnyMatrix, NamedMatrix
from sketchcore.rows import Array, Matrix
from sketchcore.summaries.columns.feature_map import FeatureMap


@dataclass(frozen=True)
class Context:
    """What a fit's warnings need beside the summary: column names, and earlier warnings."""

    features: Sequence[str] | None = None
    targets: Sequence[str] | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class NamedCoefficients:
    """An open model's `coef` as (features in the map's order, targets), for predicting by name."""

    feature_map: FeatureMap
    coef: Array
    at_baseline: Array

    def predict(self, X: NamedMatrix) -> Array:
        """Return (rows, targets), in time that follows X's values."""
        return np.asarray(self.feature_map.changes(X)[0] @ self.coef + self.at_baseline)

    def predict_event(self, event: Mapping[str, float]) -> Array:
        """Return (targets,) for one row of names and values."""
        features, values = self.feature_map.event_changes(event)
        return np.asarray(np.dot(values, self.coef[features]) + self.at_baseline)


class Answer:
    """The parts of the fit at one alpha. Those that `Fit` has too are described there."""

    def __init__(self, penalty: Penalty, alpha: float, context: Context) -> None:
        self.penalty, self.estimate = penalty, penalty.at(alpha)
        self.alpha, self.context = alpha, context

    penalty: Penalty
    estimate: Estimate

    @cached_property
    def coef(self) -> Array:
        """(targets, features), with an open model's features sorted by name."""
        return self._spread(finite(self.estimate.coef), 0.0)

    @cached_property
    def intercept(self) -> Array:
        """(targets,)."""
        problem = self.penalty.problem
        return finite(problem.target_means - problem.feature_means @ self.estimate.coef)

    @cached_property
    def named(self) -> NamedCoefficients | None:
        """What predicts from names, for an open model."""
        problem = self.penalty.problem
        if (feature_map := problem.feature_map) is None:
            return None
        coef = np.zeros((len(problem.live), len(problem.target_means)))
        coef[problem.live] = self.estimate.coef
        return NamedCoefficients(
            feature_map, coef, problem.target_means + feature_map.baseline @ coef
        )

    @property
    def deviations(self) -> Array:
        """The root mean square of each feature, about its mean if there is an intercept."""
        problem = self.penalty.problem
        return np.asarray(self._spread(np.sqrt(problem.scatter / problem.weight)[:, None], 0.0)[0])

    @property
    def error_bound(self) -> float | None:
        """The bound, or None."""
        return bound if math.isfinite(bound := self.estimate.bound) else None

    @property
    def warnings(self) -> list[str]:
        """All warnings; that of a poor bound comes last."""
        problem, context = self.penalty.problem, self.context
        outliers = fit_warnings.dominant_values(problem, context.features, context.targets)
        return [*context.warnings, *outliers, *self.estimate.warnings]

    @property
    def suggested_sketch_size(self) -> int | None:
        """A size that gives a good bound, if the sketch is too small."""
        return self.estimate.sketch_size if isinstance(self.estimate, DirectEstimate) else None

    @property
    def quality(self) -> Literal["exact", "estimate"]:
        """Whether `r2`, `rmse` and `df` are exact."""
        return "estimate" if self.penalty.is_approximate else "exact"

    @cached_property
    def residuals(self) -> Array:
        """Each target's weighted sum of squared residuals."""
        return finite(residual_scatter(self.penalty.problem, self.estimate.coef))

    @property
    def r2(self) -> Array:
        """(targets,)."""
        return finite(r_squared(self.residuals, self.penalty.problem.target_spread))

    @property
    def rmse(self) -> Array:
        """(targets,)."""
        return finite(np.sqrt(self.residuals) / np.sqrt(self.penalty.problem.weight))

    @cached_property
    def df(self) -> float:
        """Without the intercept."""
        return float(finite(np.array(self.estimate.df)))

    @property
    def score(self) -> float | None:
        """The GCV score, or None where the fit has used up the rows' degrees of freedom."""
        score = self.score_share(np.ones(len(self.residuals)))
        return score if math.isfinite(score) else None

    def score_share(self, counted: Array) -> float:
        """Return the part of the score that is due to the targets with a 1 in `counted`."""
        penalty, rare = self.penalty, None
        if isinstance(penalty, DirectPenalty):
            rare = penalty.rare_terms(self.alpha, self.estimate.coef * counted)
        residuals = (self.residuals * counted)[None]
        return float(gcv_scores(penalty.problem, residuals, np.array([self.df]), rare).item())

    def predict_event(self, event: Mapping[str, float]) -> Array:
        """Return (targets,) for one row of an open model."""
        assert self.named
        return self.named.predict_event(event)

    def coef_interval(self, level: float) -> CoefficientInterval:
        """Return the coefficients' standard errors and intervals."""
        noise = self._noise
        variances = noise.fading * self.inverse_diagonal(noise.fading * self.alpha)
        std = self._spread(noise.std(variances), noise.std(self._prior).T)
        return CoefficientInterval(std, *noise.limits(self.coef, std, level))

    def predict_interval(
        self, X: AnyMatrix, predictions: Array, level: float, weights: Array | None
    ) -> PredictionInterval:
        """Return the intervals around X's `predictions`, for observations of these weights."""
        problem, noise = self.penalty.problem, self._noise
        live, unseen, middle = problem.live, np.zeros(X.shape[0]), predictions
        if isinstance(X, NamedMatrix):
            assert problem.feature_map
            X, unseen = problem.feature_map.changes(X)
            centre = -problem.feature_map.baseline
        elif problem.spec.settings.fit_intercept:
            mean = problem.statistics.moments.mean
            centre = mean.high[: len(live)]
            if isinstance(X, np.ndarray):  # far from the origin, centring first keeps more digits
                X, centre = X - centre, mean.low[: len(live)]
                middle = X @ self.coef.T + (problem.target_means - self.coef @ centre)
        else:
            centre = np.zeros(len(live))
        if not live.all():
            unseen = unseen + _squared_distances(X[:, np.flatnonzero(~live)], centre[~live])
            X, centre = X[:, np.flatnonzero(live)], centre[live]
        of_mean = problem.spec.settings.fit_intercept / problem.weight
        seen = noise.fading * (of_mean + self.inverse_forms(noise.fading * self.alpha, X, centre))
        # What the rows never showed is as uncertain as the prior says.
        mean_variance = seen + np.where(unseen > 0, unseen * self._prior, 0.0)
        std = noise.std(mean_variance + (1.0 if weights is None else 1 / weights))
        limits = noise.limits(middle, std, level)
        return PredictionInterval(predictions, *limits, std, noise.std(mean_variance))

    def inverse_diagonal(self, alpha: float) -> Array:
        """Return the diagonal of inv(K + alpha S)."""
        return self.penalty.inverse_diagonal(alpha)

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        """Return (x - centre)' inv(K + alpha S) (x - centre) for each row x."""
        return self.penalty.inverse_forms(alpha, X, centre)

    @cached_property
    def _noise(self) -> Noise:
        return Noise(self.penalty.problem, self.residuals, self.df)

    @property
    def _prior(self) -> Array:
        """The variance of a coefficient without any rows, over sigma^2."""
        return np.array([1 / self.alpha if self.alpha else np.inf])

    def _spread(self, values: Array, others: Array | float) -> Array:
        """Turn (live features, targets) into (targets, all features in their public order)."""
        problem = self.penalty.problem
        whole = np.full((values.shape[1], len(problem.live)), others)
        whole[:, problem.live] = values.T
        return whole[:, problem.feature_map.order] if problem.feature_map else whole


class PerTargetAnswer:
    """The parts of a fit in which each target has its own alpha, from one `Answer` per target."""

    named: NamedCoefficients | None

    def __init__(self, answers: list[Answer]) -> None:
        self._answers, first = answers, answers[0]
        self.coef = _own_rows([answer.coef for answer in answers])
        self.intercept = _own_rows([answer.intercept for answer in answers])
        self.deviations, self.quality, self.named = first.deviations, first.quality, None
        if first.named:
            parts = [answer.named for answer in answers if answer.named]
            coef = _own_rows([part.coef.T for part in parts]).T.copy()
            at_baseline = _own_rows([part.at_baseline for part in parts])
            self.named = NamedCoefficients(first.named.feature_map, coef, at_baseline)

    @property
    def error_bound(self) -> float | None:
        """The worst bound, or None."""
        worst = max(answer.estimate.bound for answer in self._answers)
        return worst if math.isfinite(worst) else None

    @property
    def warnings(self) -> list[str]:
        """The distinct warnings of all targets."""
        return list(dict.fromkeys(text for answer in self._answers for text in answer.warnings))

    @property
    def suggested_sketch_size(self) -> int | None:
        """The largest size that any target needs."""
        return max(answer.suggested_sketch_size or 0 for answer in self._answers) or None

    @property
    def r2(self) -> Array:
        """(targets,)."""
        return _own_rows([answer.r2 for answer in self._answers])

    @property
    def rmse(self) -> Array:
        """(targets,)."""
        return _own_rows([answer.rmse for answer in self._answers])

    @property
    def df(self) -> Array:
        """(targets,)."""
        return np.array([answer.df for answer in self._answers])

    @property
    def score(self) -> float | None:
        """The mean of the targets' GCV scores."""
        own = np.eye(len(self._answers))
        score = sum(answer.score_share(own[j]) for j, answer in enumerate(self._answers))
        return float(score) if math.isfinite(score) else None

    def coef_interval(self, level: float) -> CoefficientInterval:
        """Return each target's intervals at its own alpha."""
        each = [answer.coef_interval(level) for answer in self._answers]
        return CoefficientInterval(*map(_own_rows, zip(*each, strict=True)))

    def predict_interval(
        self, X: AnyMatrix, predictions: Array, level: float, weights: Array | None
    ) -> PredictionInterval:
        """Return each target's intervals at its own alpha."""
        each = [answer.predict_interval(X, predictions, level, weights) for answer in self._answers]
        parts = zip(*each, strict=True)
        return PredictionInterval(*(_own_rows([one.T for one in part]).T for part in parts))


def _own_rows(arrays: Sequence[Array]) -> Array:
    """Return row j of array j, for each j."""
    return np.array([array[j] for j, array in enumerate(arrays)])


def _squared_distances(X: Matrix, centre: Array) -> Array:
    """Return |x - centre|^2 for each row. It is exactly 0 for a row that equals `centre`."""
    if isinstance(X, np.ndarray):
        return np.asarray(((X - centre) ** 2).sum(axis=1))
    far, near = np.flatnonzero(centre), X[:, np.flatnonzero(centre == 0)]
    return np.asarray(_squared_distances(X[:, far].toarray(), centre[far]) + (near * near).sum(1))
