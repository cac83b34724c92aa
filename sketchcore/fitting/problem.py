"""Turn a summary into the ridge problem to solve: pending rows counted, constant columns out."""

import copy
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sketchcore.errors import InputError
from sketchcore.lazy import cached_property
from sketchcore.linalg import rounding_of_sums
from sketchcore.rows import Array
from sketchcore.summaries.moments import RowCount
from sketchcore.summaries.sample.sample import Sample
from sketchcore.summaries.summary import Summary


class SummaryProblem:
    """The ridge problem of a summary at one moment. Later changes to the summary do not affect it.

    Arrays over features hold only the `live` ones; the others' coefficients are exactly 0.
    `scatter`, `target_scatter` and `cross` are about the means if there is an intercept, and
    about 0 if not. `target_spread` is always about the mean. `dropped` is set once a sketch has
    shrunk. `precision` is the relative rounding error assumed of the sums.

    If free features were projected out of it, `unprojected` is the problem of the same live
    features before that.
    """

    unprojected: "SummaryProblem | None" = None

    def __init__(self, summary: Summary) -> None:
        """Read the summary without changing it. Raises `InputError` if no row has weight."""
        if summary.n_rows == 0:
            raise InputError("The model has no rows yet. Add some first.")
        self.spec, self.n_rows = summary.spec, summary.n_rows
        self.statistics = found = summary.statistics()
        moments, covariance, dropped = found.moments, found.covariance, found.dropped
        d, settings = len(moments.cross), summary.spec.settings
        if moments.weight == 0:
            raise _without_weight(has_faded=moments.effective_rows > 0)
        self.weight = moments.weight
        self.count = moments.count or RowCount.of_newest(summary.n_rows, settings.half_life)
        # Kish's count of the weights would fall below the features where the weights are uneven,
        # and cross-validation would then choose a flat fit.
        self.effective_rows = self.count.effective

        means, scatter, cross = moments.mean.high, moments.scatter, moments.cross
        if not settings.fit_intercept:
            offset = np.sqrt(moments.weight) * means
            scatter, cross = scatter + offset**2, cross + np.outer(offset[:d], offset[d:])
            covariance, means = covariance.with_row(offset[:d]), np.zeros_like(means)
        self.live = live = (scatter[:d] > 0) | cross.any(axis=1)
        self.has_constants = not live.all()
        if self.has_constants:
            covariance = covariance.of_features(live)
            dropped = dropped and dropped.of_features(live)
        self.covariance, self.dropped, self.cross = covariance, dropped, cross[live]
        self.feature_means, self.target_means = means[:d][live], means[d:]
        self.scatter, self.target_scatter = scatter[:d][live], scatter[d:]
        self.target_spread = moments.scatter[d:]

        self.n_targets = len(self.target_means)
        self.feature_map = found.feature_map
        self.precision = rounding_of_sums(summary.n_rows, d)
        deviations = np.sqrt(moments.scatter[:d][live]) / np.sqrt(moments.weight)
        if self.feature_map:
            deviations = self.feature_map.scales[live]
            self.precision *= self.feature_map.cancellation
        self.deviations: Array = np.where(deviations > 0, deviations, 1.0)

    @property
    def shrinkage(self) -> float:
        """The most that a sketch has taken from any eigenvalue of the covariance."""
        return self.dropped.shrinkage if self.dropped else 0.0

    @cached_property
    def sample(self) -> Sample | None:
        """The sample, if the model keeps one."""
        return self.statistics.sample() if self.statistics.sample else None

    @property
    def class_weights(self) -> Array:
        """The weight of each class. A regression is one class."""
        shares = self.target_means.clip(0) if self.statistics.classes else np.ones(1)
        return self.weight * shares

    @property
    def is_binary(self) -> NDArray[np.bool_]:
        """Which live features have the mean and the variance of one that is always 0 or 1."""
        moments, d = self.statistics.moments, len(self.live)
        means, variances = moments.mean.high[:d][self.live], moments.scatter[:d][self.live]
        return np.isclose(variances / self.weight, means * (1 - means), rtol=1e-6, atol=0)

    def among(self, kept: NDArray[np.bool_]) -> Self:
        """Return the problem of some of the live features, for a summary that is no sketch."""
        part = copy.copy(self)
        part.live = self.live.copy()
        part.live[self.live] = kept
        part.covariance, part.cross = self.covariance.of_features(kept), self.cross[kept]
        part.feature_means, part.scatter = self.feature_means[kept], self.scatter[kept]
        part.deviations = self.deviations[kept]
        return part

    @property
    def n_lines(self) -> int:
        """How many of the live features come before those of curves and pairs."""
        return int(
            np.count_nonzero(self.live[: self.feature_map.n_lines if self.feature_map else None])
        )

    def over_all_features(self, values: Array, others: Array | float = 0.0) -> Array:
        """Turn (live features, targets) into (targets, all features in their public order)."""
        whole = np.full((values.shape[1], len(self.live)), others)
        whole[:, self.live] = values.T
        return whole[:, self.feature_map.order] if self.feature_map else whole


def _without_weight(*, has_faded: bool) -> InputError:
    if has_faded:
        return InputError(
            "The rows with weight have faded away under half_life, and all newer rows have a "
            "weight of zero, so there is nothing to fit. Add rows with a positive weight."
        )
    return InputError(
        "All rows so far have a weight of zero, so there is nothing to fit. "
        "Add rows with a positive weight."
    )
