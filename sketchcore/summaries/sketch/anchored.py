"""Correct an FD sketch by the effect of its discarded rows on a guess of the solution.

A shrink drops rows R with targets g. The solve needs E = R'R only times the solution x, and
E x = E a + E (x - a) for any guess a, the anchor. The first term is kept, and in the second a
rough curvature stands for E. So the error scales with |x - a|, not |x|.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from sketchcore.linalg import norms
from sketchcore.rows import Array
from sketchcore.summaries.operators.dropped import Anchors, Dropped
from sketchcore.summaries.sketch.blocks import BlockDiagonal, block_size
from sketchcore.summaries.sketch.fd_sketch import Sketch

LARGEST_TERM = 1e250  # as for a row's square, so that no sum overflows


@dataclass(frozen=True)
class Aim:
    """The fit that the anchors should be near to. Any anchor is valid, so it is never stored.

    The penalty is `alpha` times `squared_units`, and an alpha of None is for the rows to choose.
    A sketch that will be merged into `past` aims at the fit of both, and `n_rows` counts both.
    """

    alpha: float | None = None
    squared_units: Array | float = 1.0
    n_rows: float = 0.0
    past: "AnchoredSketch | None" = None


@dataclass
class AnchoredSketch(Sketch):
    """A sketch with the sums that a solve needs of its anchors. A subclass chooses the anchors.

    It may also keep `blocks`, those along the diagonal of E, in the room of as many rows.
    """

    anchors: Anchors = field(kw_only=True)
    blocks: BlockDiagonal | None = field(default=None, kw_only=True)
    aim: Aim = field(default=Aim(), kw_only=True)

    @property
    def capacity(self) -> int:
        return super().capacity - (block_size(self.size) if self.blocks else 0)

    @property
    def nbytes(self) -> int:
        return super().nbytes + sum(array.nbytes for array in self._sums)

    @property
    def magnitude(self) -> float:
        return max(super().magnitude, *(float(abs(array).max()) for array in self._sums))

    @property
    def anchor(self) -> Array:
        """The mean of the anchors, as (features, targets). It is 0 until something is dropped."""
        with np.errstate(over="ignore"):
            return self.anchors.total / (self.shrinkage or np.inf)

    def scale(self, factor: float) -> None:
        super().scale(factor)
        self.anchors = self.anchors.scaled(factor)
        self.blocks = self.blocks and self.blocks * factor

    def curvature(self) -> float:
        """Estimate the typical eigenvalue of the discarded covariance."""
        return min(typical_eigenvalue(self.probe[:, : self.n_features]), self.shrinkage)

    def completed(self, dropped: Dropped) -> Dropped:
        return replace(dropped, anchors=self.anchors, curvature=self.curvature())

    @property
    def _sums(self) -> list[Array]:
        return [*self.anchors.arrays, *([self.blocks.rows] if self.blocks else [])]

    def _add_dropped(self, other: Sketch) -> None:
        assert isinstance(other, AnchoredSketch)
        self.anchors += other.anchors
        super()._add_dropped(other)


def typical_eigenvalue(probe: Array) -> float:
    """Estimate trace(E^2) / trace(E), for the matrix E of which `probe` holds random sums."""
    products = probe @ probe.T
    trace = float(products.trace())
    if trace == 0:
        return 0.0
    np.fill_diagonal(products, 0)  # different sums are independent, a sum and itself are not
    share = float(((products / trace) ** 2).sum()) * len(probe) / (len(probe) - 1)
    return trace * max(share, 1 / probe.shape[1])


def is_safe(anchor: Array, largest_eigenvalue: float) -> np.typing.NDArray[np.bool_]:
    """Return for each target whether its anchor is small enough for no product to overflow."""
    lengths = norms(anchor)
    return np.maximum(lengths, lengths**2) * max(largest_eigenvalue, 1) <= LARGEST_TERM
