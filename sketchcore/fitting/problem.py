"""Turn a summary into the ridge problem to solve: pending rows counted, constant columns out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sketchcore.errors import InputError
from sketchcore.linalg import rounding_of_sums
from sketchcore.rows import Array
from sketchcore.summaries.columns.feature_map import FeatureMap
from sketchcore.summaries.moments import RowCount
from sketchcore.summaries.operators import Operator
from sketchcore.summaries.operators.dropped import Dropped
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import Statistics, Summary


@dataclass(frozen=True)
class SummaryProblem:
    """The ridge problem of a summary at one moment. Later changes to the summary do not affect it.

    Arrays over features hold only the `live` ones; the others' coefficients are exactly 0.
    `scatter`, `target_scatter` and `cross` are about the means if there is an intercept, and
    about 0 if not. `target_spread` is always about the mean. `dropped` is set once a sketch has
    shrunk. `precision` is the relative rounding error assumed of the sums.
    """

    spec: Spec
    n_rows: int
    statistics: Statistics
    live: NDArray[np.bool_]
    weight: float
    effective_rows: float
    count: RowCount
    feature_means: Array
    target_means: Array
    deviations: Array
    scatter: Array
    target_scatter: Array
    target_spread: Array
    cross: Array
    covariance: Operator
    dropped: Dropped | None
    precision: float
    feature_map: FeatureMap | None

    @classmethod
    def of(cls, summary: Summary) -> "SummaryProblem":
        """Read the summary without changing it. Raises `InputError` if no row has weight."""
        if summary.n_rows == 0:
            raise InputError("The model has no rows yet. Add some first.")
        found, settings = summary.statistics(), summary.spec.settings
        moments, covariance, dropped = found.moments, found.covariance, found.dropped
        d, feature_map = len(moments.cross), found.feature_map
        if moments.weight == 0:
            raise _without_weight(has_faded=moments.effective_rows > 0)
        means, scatter, cross = moments.mean.high, moments.scatter, moments.cross
        if not settings.fit_intercept:
            offset = np.sqrt(moments.weight) * means
            scatter, cross = scatter + offset**2, cross + np.outer(offset[:d], offset[d:])
            covariance, means = covariance.with_row(offset[:d]), np.zeros_like(means)
        live = (scatter[:d] > 0) | cross.any(axis=1)
        deviations = np.sqrt(moments.scatter[:d][live]) / np.sqrt(moments.weight)
        if feature_map:
            deviations = feature_map.scales[live]
        if not live.all():
            covariance = covariance.of_features(live)
            dropped = dropped and dropped.of_features(live)
        precision = rounding_of_sums(summary.n_rows, d)
        return cls(
            spec=summary.spec,
            n_rows=summary.n_rows,
            statistics=found,
            live=live,
            weight=moments.weight,
            effective_rows=moments.effective_rows,
            count=moments.count or RowCount.of_newest(summary.n_rows, settings.half_life),
            feature_means=means[:d][live],
            target_means=means[d:],
            deviations=np.where(deviations > 0, deviations, 1.0),
            scatter=scatter[:d][live],
            target_scatter=scatter[d:],
            target_spread=moments.scatter[d:],
            cross=cross[live],
            covariance=covariance,
            dropped=dropped,
            precision=precision * (feature_map.cancellation if feature_map else 1),
            feature_map=feature_map,
        )

    @property
    def shrinkage(self) -> float:
        """The most that a sketch has taken from any eigenvalue of the covariance."""
        return self.dropped.shrinkage if self.dropped else 0.0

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
