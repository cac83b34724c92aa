"""The part of a summary that is always exact: weight, means, scatter and cross moments."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sketchcore.classes import placed
from sketchcore.named_rows import Indices
from sketchcore.rows import MAX_VALUE, Array

MAX_ROWS = 2**53  # counts stop here, where JSON readers and floats stop being exact


@dataclass(frozen=True)
class Mean:
    """Column means as `high + low`: one float near 1.7e9 would blur Unix times by 2e-7."""

    high: Array
    low: Array

    def __sub__(self, other: "Mean") -> Array:
        return (self.high - other.high) + (self.low - other.low)

    def moved(self, step: Array) -> "Mean":
        """Return the means plus `step`. Knuth's two-sum leaves in `low` what `high` cannot hold."""
        low = self.low + step
        high = self.high + low
        taken = high - self.high
        rest = (self.high - (high - taken)) + (low - taken)
        return Mean(high.clip(-MAX_VALUE, MAX_VALUE), rest)


@dataclass(frozen=True)
class RowCount:
    """A count of the rows of positive weight, each as the share of it that forgetting has left.

    `total` sums these shares, and `squares` their squares. Weights do not enter them.
    """

    total: float
    squares: float

    def __add__(self, other: "RowCount") -> "RowCount":
        total = min(self.total + other.total, MAX_ROWS)
        return RowCount(total, min(self.squares + other.squares, MAX_ROWS))

    def __bool__(self) -> bool:
        return self.total > 0 and self.squares > 0

    @property
    def effective(self) -> float:
        """The number of rows for cross-validation and intervals: Kish's count of the shares."""
        return self.total * (self.total / self.squares)

    @classmethod
    def of_newest(cls, n_rows: int, half_life: float | None) -> "RowCount":
        """Return the count of the newest `n_rows` rows, if all have a positive weight."""
        if not (half_life and n_rows):
            return cls(float(n_rows), float(n_rows))
        rate = -math.log(2) / half_life
        return cls(*(math.expm1(k * rate * n_rows) / math.expm1(k * rate) for k in (1, 2)))

    def scaled(self, factor: float) -> "RowCount":
        """Return the count after all weights were multiplied by `factor`."""
        return RowCount(0.0, 0.0) + RowCount(self.total * factor, self.squares * factor * factor)


@dataclass(frozen=True)
class Moments:
    """The weight and the first and second moments of some rows, but for the features' covariance.

    `mean` and `scatter` (centred sums of squares) run over the features, then the targets.
    `cross` is (features, targets). `effective_rows` is Kish's (sum w)^2 / sum w^2; it stays above
    0 when the weight fades to 0. `count` is None where it was not kept.
    """

    weight: float
    effective_rows: float
    mean: Mean
    scatter: Array
    cross: Array
    count: RowCount | None = None

    @classmethod
    def empty(cls, n_features: int, n_targets: int) -> "Moments":
        """Return the moments of no rows."""
        zeros = np.zeros(n_features + n_targets)
        return cls(0.0, 0.0, Mean(zeros, zeros), zeros, np.zeros((n_features, n_targets)))

    def without_first(self, n_features: int) -> "Moments":
        """Return the moments without so many of the first features."""
        if not n_features:
            return self
        rest = slice(n_features, None)
        mean = Mean(self.mean.high[rest], self.mean.low[rest])
        return replace(self, mean=mean, scatter=self.scatter[rest], cross=self.cross[rest])

    def with_targets(self, places: Indices, n_targets: int) -> "Moments":
        """Return the moments with the targets at these `places` among more. The others are 0."""
        d = len(self.cross)
        high, low, scatter = (
            np.append(values[:d], placed(values[d:], places, n_targets))
            for values in (self.mean.high, self.mean.low, self.scatter)
        )
        cross = placed(self.cross, places, n_targets)
        return replace(self, mean=Mean(high, low), scatter=scatter, cross=cross)

    def scaled(self, factor: float) -> "Moments":
        """Return the moments after all weights were multiplied by `factor`."""
        return replace(
            self,
            weight=self.weight * factor,
            scatter=self.scatter * factor,
            cross=self.cross * factor,
            count=self.count and self.count.scaled(factor),
        )

    def merged(self, other: "Moments") -> tuple["Moments", Array]:
        """Return the moments of both, and a row z such that the covariances sum with z'z added."""
        d = len(self.cross)
        if self.weight == 0 or other.weight == 0:
            heavier = max(self, other, key=lambda side: (side.weight, side.effective_rows))
            return heavier, np.empty((0, len(self.scatter)))
        share = other.weight / (self.weight + other.weight)
        gap = np.sqrt(self.weight) * np.sqrt(share) * (other.mean - self.mean)
        pooled = self._pooled(
            other.weight,
            other.effective_rows,
            other.mean,
            other.scatter + gap * gap,
            other.cross + np.outer(gap[:d], gap[d:]),
            other.count,
        )
        return pooled, gap[None]

    def with_rows(
        self, X: Array, y: Array, weights: Array | None, count: RowCount | None = None
    ) -> tuple["Moments", Array]:
        """Return the moments with these rows added, whose weights must be positive.

        Also returns rows Z, features then targets, such that their covariance grows by Z'Z.
        """
        d = len(self.cross)
        each = np.ones(len(X)) if weights is None else weights
        weight = float(each.sum())
        shares = each / weight
        # Measured from one of the rows, a constant column is exactly 0 and an offset is gone.
        Z = np.concatenate([X, y], axis=1, out=np.empty((len(X), len(self.scatter))))
        origin = Z[each.argmax()].copy()
        Z -= origin
        centre = shares @ Z
        mean = Mean(origin, np.zeros_like(origin)).moved(centre)
        # Centring this far towards the old mean adds the gap between the means without a new row.
        Z -= centre - np.sqrt(self.weight / (self.weight + weight)) * (mean - self.mean)
        if weights is not None:
            Z *= np.sqrt(weights)[:, None]
        scatter, cross = np.einsum("ij,ij->j", Z, Z), Z[:, :d].T @ Z[:, d:]
        return self._pooled(weight, 1 / float(shares @ shares), mean, scatter, cross, count), Z

    def _pooled(
        self,
        weight: float,
        effective_rows: float,
        mean: Mean,
        scatter: Array,
        cross: Array,
        count: RowCount | None,
    ) -> "Moments":
        if self.weight == 0:
            return Moments(weight, max(effective_rows, 1.0), mean, scatter, cross, count)
        total = self.weight + weight
        ours, theirs = self.weight / total, weight / total
        gap = mean - self.mean
        effective_rows = 1 / (ours**2 / self.effective_rows + theirs**2 / effective_rows)
        return Moments(
            total,
            min(max(effective_rows, 1.0), MAX_ROWS),
            # The short step from the heavier side rounds least.
            self.mean.moved(theirs * gap) if ours >= theirs else mean.moved(-ours * gap),
            self.scatter + scatter,
            self.cross + cross,
            None if self.count is None or count is None else self.count + count,
        )
