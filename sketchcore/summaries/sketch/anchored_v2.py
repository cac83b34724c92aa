"""The anchored sketch of format versions 1 and 2, which the models of those releases keep.

Their logs and slices hold rows that are sketched only when they are read, so another rule would
change their answers.
"""

from dataclasses import dataclass

import numpy as np

from sketchcore.linalg import row_eigen
from sketchcore.rows import Array
from sketchcore.summaries.operators.dropped import Anchors
from sketchcore.summaries.sketch.anchored import AnchoredSketch, is_safe
from sketchcore.summaries.sketch.fd_shrink import plan_shrink


@dataclass
class AnchoredSketchV2(AnchoredSketch):
    """Each shrink has an anchor of its own, found with one curvature for all directions."""

    def _shrink(self, n_arrived: int) -> None:
        X, y = np.hsplit(self.rows, [self.n_features])
        shrink = plan_shrink(X, self.size, spared=self.size // 2)
        # A shrink without loss has not found the eigenvectors, and needs no anchor.
        if shrink.delta:
            anchor = self._guess(shrink.values, shrink.vectors, shrink.delta)
            dropped = (shrink.vectors * shrink.lost) @ shrink.vectors.T
            cross, pull = np.hsplit(X.T @ (dropped @ np.hstack([y, X @ anchor])), 2)
            self.anchors += Anchors.at(anchor, shrink.delta, cross, pull)
        self._drop(shrink)

    @np.errstate(all="ignore")
    def _guess(self, values: Array, vectors: Array, least_shift: float = 0.0) -> Array:
        """Return the anchored solution so far, (features, targets), from the eigenpairs of X X'."""
        X, y = np.hsplit(self.rows, [self.n_features])
        curvature, start = self.curvature(), self.anchors.cross - self.anchors.pull
        strength = 1.0 if self.aim.alpha is None else self.aim.alpha
        if isinstance(past := self.aim.past, AnchoredSketchV2):
            strength += past.curvature()
            start += strength * past._guess(*row_eigen(past.rows[:, : self.n_features]))
        if curvature:
            start += curvature * self.anchor
        shift = max(strength + curvature, least_shift)
        start /= shift
        step = vectors @ (vectors.T @ (y - X @ start) / (values + shift)[:, None])
        anchor = start + X.T @ step
        return np.where(is_safe(anchor, values.max(initial=0)), anchor, 0.0)
