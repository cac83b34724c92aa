"""Correct an FD sketch by the effect of its discarded rows on a guess of the solution.

A shrink drops rows R with targets g. The solve needs R'R only times the solution x, and
R'R x = R'R a + R'R (x - a) for any guess a, the anchor. The first term is kept exactly, and the
second is taken as a constant curvature times (x - a). So the error scales with |x - a|, not |x|.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sketchcore.linalg import norms, row_eigen
from sketchcore.rows import Array
from sketchcore.summaries.operators.dropped import Anchors, Dropped
from sketchcore.summaries.sketch.fd_shrink import Shrink
from sketchcore.summaries.sketch.fd_sketch import Sketch

_LARGEST_TERM = 1e250  # as for a row's square, so that no sum overflows


@dataclass(frozen=True)
class Prior:
    """A penalty `strength * |a - mean|^2` that guides the anchors a, beside the sketch's rows."""

    strength: float
    mean: Array | float = 0.0


@dataclass
class AnchoredSketch(Sketch):
    """A sketch with anchors. Any anchor is valid, so `prior` is only a hint and is not stored."""

    anchors: Anchors = field(kw_only=True)
    prior: Prior = field(kw_only=True)

    @property
    def spared(self) -> int:
        """Half of the directions: lowering the strongest would make the discarded part uneven."""
        return self.size // 2

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(array.nbytes for array in self.anchors.arrays)

    @property
    def magnitude(self) -> float:
        return max(super().magnitude, *(float(abs(a).max()) for a in self.anchors.arrays))

    def scale(self, factor: float) -> None:
        super().scale(factor)
        self.anchors = self.anchors.scaled(factor)

    def merge(self, other: Sketch) -> None:
        assert isinstance(other, AnchoredSketch)
        self.anchors += other.anchors
        super().merge(other)

    def curvature(self) -> float:
        """Estimate the typical eigenvalue of the discarded covariance E: trace(E^2) / trace(E)."""
        probe = self.probe[:, : self.n_features]
        products = probe @ probe.T
        trace = float(products.trace())
        if trace == 0:
            return 0.0
        np.fill_diagonal(products, 0)  # different sums are independent, a sum and itself are not
        share = float(((products / trace) ** 2).sum()) * len(probe) / (len(probe) - 1)
        return min(trace * max(share, 1 / self.n_features), self.shrinkage)

    def completed(self, dropped: Dropped) -> Dropped:
        return replace(dropped, anchors=self.anchors, curvature=self.curvature())

    def as_prior(self) -> Prior:
        """Return this sketch's solution as a prior for another that will see the next rows."""
        anchor = self._guess(*row_eigen(self.rows[:, : self.n_features]))
        return Prior(self.prior.strength + self.curvature(), anchor)

    def _drop(self, shrink: Shrink) -> None:
        X, y = self.rows[:, : self.n_features], self.rows[:, self.n_features :]
        # A shrink without loss has not found the eigenvectors, and needs no anchor.
        if shrink.delta:
            anchor = self._guess(shrink.values, shrink.vectors, shrink.delta)
            dropped = (shrink.vectors * shrink.lost) @ shrink.vectors.T
            cross, pull = np.hsplit(X.T @ (dropped @ np.hstack([y, X @ anchor])), 2)
            square = shrink.delta * (anchor**2).sum(axis=0)
            self.anchors += Anchors(cross, pull, shrink.delta * anchor, square)
        super()._drop(shrink)

    @np.errstate(all="ignore")
    def _guess(self, values: Array, vectors: Array, least_shift: float = 0.0) -> Array:
        """Return the anchored solution so far, (features, targets), from the eigenpairs of X X'."""
        X, y = self.rows[:, : self.n_features], self.rows[:, self.n_features :]
        anchors, curvature = self.anchors, self.curvature()
        start = self.prior.strength * self.prior.mean + anchors.cross - anchors.pull
        if curvature:
            start += curvature / self.shrinkage * anchors.total
        shift = max(self.prior.strength + curvature, least_shift)
        start /= shift
        step = vectors @ (vectors.T @ (y - X @ start) / (values + shift)[:, None])
        anchor = start + X.T @ step
        lengths = norms(anchor)
        safe = np.maximum(lengths, lengths**2) * max(values.max(initial=0), 1) <= _LARGEST_TERM
        return np.where(safe, anchor, 0.0)
