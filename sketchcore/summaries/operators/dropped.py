"""What is known of the rows R that a sketch B has discarded, where K = B'B + R'R."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchcore.linalg import low_quartile, ratio
from sketchcore.rows import Array


@dataclass(frozen=True)
class Anchors:
    """Sums over all shrinks, each with its own anchor a and loss delta. One column per target."""

    cross: Array  # R'g
    pull: Array  # R'R a
    total: Array  # delta a
    square: Array  # delta |a|^2

    @classmethod
    def none(cls, n_features: int, n_targets: int) -> "Anchors":
        zeros = np.zeros((n_features, n_targets))
        return cls(zeros, zeros, zeros, np.zeros(n_targets))

    @classmethod
    def at(cls, anchor: Array, loss: float, cross: Array, pull: Array) -> "Anchors":
        """Return the sums of rows that were all dropped at this anchor."""
        return cls(cross, pull, loss * anchor, loss * (anchor**2).sum(axis=0))

    @property
    def arrays(self) -> tuple[Array, ...]:
        return self.cross, self.pull, self.total, self.square

    def __add__(self, other: "Anchors") -> "Anchors":
        return Anchors(*map(np.add, self.arrays, other.arrays))

    def of_features(self, kept: NDArray[np.bool_]) -> "Anchors":
        return Anchors(self.cross[kept], self.pull[kept], self.total[kept], self.square)

    def scaled(self, factor: float) -> "Anchors":
        return Anchors(*(array * factor for array in self.arrays))


class ByFeature(NamedTuple):
    """The diagonal of R'R, and the typical eigenvalue of R'R along each feature."""

    scatter: Array
    typical: Array

    def df(self, penalty: Array) -> float:
        """Estimate the degrees of freedom in R, given the penalty on each feature."""
        return float(ratio(self.scatter, self.typical + penalty).sum())


@dataclass(frozen=True)
class Dropped:
    """What a solve may use of the discarded rows R and their targets g.

    `cross` is R'g and `target_scatter` is |g|^2. `probe` and `probe_targets` are the same random
    sums of R and of g. No eigenvalue of R'R exceeds `shrinkage`, if `is_proven`. All methods
    but `fd` are robust, and put half of the shrinkage back.
    """

    shrinkage: float
    probe: Array
    probe_targets: Array
    cross: Array
    target_scatter: Array
    anchors: Anchors | None = None
    curvature: float = 0.0
    is_proven: bool = True
    is_robust: bool = True
    by_feature: ByFeature | None = None

    @property
    def least(self) -> float:
        """The size of what was dropped, far below which an alpha makes no difference."""
        return (self.by_feature and low_quartile(self.by_feature.scatter)) or self.shrinkage

    def restored(self, alpha: float) -> float:
        """Return what a solve adds back to the sketch's eigenvalues.

        `fd` adds nothing, except at alpha 0, where it would divide by 0.
        """
        return self.shrinkage / 2 if self.is_robust or alpha == 0 else 0.0

    def fitted_scatter(self, coef: Array) -> Array:
        """Estimate |R coef|^2 for each target. Returns (targets,).

        The part along g is known exactly, so the better the fit, the less is left to chance.
        """
        along = np.einsum("ij,ij->j", coef, self.cross)
        slope = np.where(self.target_scatter > 0, along / self.target_scatter, 0)
        across = ((self.probe @ coef - slope * self.probe_targets) ** 2).sum(axis=0)
        fitted: Array = across + slope * along
        return fitted

    def of_features(self, kept: NDArray[np.bool_]) -> "Dropped":
        """Return the same for the kept columns only."""
        anchors = self.anchors and self.anchors.of_features(kept)
        by_feature = self.by_feature and ByFeature(*(values[kept] for values in self.by_feature))
        probe, cross = self.probe[:, kept], self.cross[kept]
        return replace(self, probe=probe, cross=cross, anchors=anchors, by_feature=by_feature)
