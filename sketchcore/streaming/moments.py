"""The part of a summary that is always exact: weight, means, scatter and cross moments."""

from dataclasses import dataclass, replace

import numpy as np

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
        """Knuth's two-sum, which leaves in `low` exactly what `high` cannot hold."""
        low = self.low + step
        high = self.high + low
        taken = high - self.high
        rest = (self.high - (high - taken)) + (low - taken)
        return Mean(high.clip(-MAX_VALUE, MAX_VALUE), rest)


@dataclass(frozen=True)
class Moments:
    """`mean` and `scatter` (centred sums of squares) run over the features, then the targets.

    `cross` is (features, targets). `effective_rows` is Kish's (sum w)^2 / sum w^2.
    """

    weight: float
    effective_rows: float
    mean: Mean
    scatter: Array
    cross: Array

    @classmethod
    def empty(cls, n_features: int, n_targets: int) -> "Moments":
        zeros = np.zeros(n_features + n_targets)
        return cls(0.0, 0.0, Mean(zeros, zeros), zeros, np.zeros((n_features, n_targets)))

    def scaled(self, factor: float) -> "Moments":
        return replace(
            self,
            weight=self.weight * factor,
            scatter=self.scatter * factor,
            cross=self.cross * factor,
        )

    def merged(self, other: "Moments") -> tuple["Moments", Array]:
        """Also returns the one row that the gap between the means adds to the covariance."""
        d = len(self.cross)
        if self.weight == 0 or other.weight == 0:
            return (self if self.weight else other), np.empty((0, d))
        share = other.weight / (self.weight + other.weight)
        gap = np.sqrt(self.weight * share) * (other.mean - self.mean)
        pooled = self._pooled(
            other.weight,
            other.effective_rows,
            other.mean,
            other.scatter + gap * gap,
            other.cross + np.outer(gap[:d], gap[d:]),
        )
        return pooled, gap[None, :d]

    def with_rows(self, X: Array, y: Array, weights: Array | None) -> tuple["Moments", Array]:
        """Also returns rows Z such that the covariance grows by Z'Z. Weights are positive."""
        d = len(self.cross)
        each = np.ones(len(X)) if weights is None else weights
        weight = float(each.sum())
        shares = each / weight
        # Measured from one of the rows, a constant column is exactly 0 and an offset is gone.
        heaviest = int(each.argmax())
        Z, Zy = np.subtract(X, X[heaviest], order="C"), np.subtract(y, y[heaviest], order="C")
        centre = np.concatenate([shares @ Z, shares @ Zy])
        mean = Mean(np.concatenate([X[heaviest], y[heaviest]]), np.zeros_like(centre)).moved(centre)
        # Centring this far towards the old mean adds the gap between the means without a new row.
        centre -= np.sqrt(self.weight / (self.weight + weight)) * (mean - self.mean)
        Z -= centre[:d]
        Zy -= centre[d:]
        if weights is not None:
            roots = np.sqrt(weights)[:, None]
            Z *= roots
            Zy *= roots
        scatter = np.concatenate([np.einsum("ij,ij->j", Z, Z), np.einsum("ij,ij->j", Zy, Zy)])
        return self._pooled(weight, 1 / float(shares @ shares), mean, scatter, Z.T @ Zy), Z

    def _pooled(
        self, weight: float, effective_rows: float, mean: Mean, scatter: Array, cross: Array
    ) -> "Moments":
        if self.weight == 0:
            return Moments(weight, max(effective_rows, 1.0), mean, scatter, cross)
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
        )
