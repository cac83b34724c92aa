"""Summarise rows for `fd`, `rfd` and `anchored`: exact moments, and a sketched covariance."""

from dataclasses import replace

import numpy as np

from sketchcore.summaries.dense.summary import DenseSummary
from sketchcore.summaries.operators.dense import Factored
from sketchcore.summaries.operators.dropped import Anchors, Dropped
from sketchcore.summaries.sketch.anchored import AnchoredSketch, Prior
from sketchcore.summaries.sketch.fd_sketch import Sketch
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import Statistics


class SketchedSummary(DenseSummary[Sketch]):
    """A summary of about 3 x sketch_size x features numbers, however many rows it has seen."""

    def __init__(self, spec: Spec) -> None:
        d, t = spec.n_features, spec.n_targets
        parts = spec.kept_rows, d, np.empty((0, d + t)), np.zeros((spec.probe_rows, d + t))
        if spec.is_anchored:
            prior = Prior(spec.settings.numeric_alpha)
            super().__init__(spec, AnchoredSketch(*parts, anchors=Anchors.none(d, t), prior=prior))
        else:
            super().__init__(spec, Sketch(*parts))

    def adopt(self, spec: Spec) -> None:
        super().adopt(spec)
        if isinstance(self.covariance, AnchoredSketch):
            self.covariance.prior = Prior(spec.settings.numeric_alpha)

    def statistics(self) -> Statistics:
        d, settled = self.spec.n_features, self.copy()
        newest = settled._count_pending()
        moments, sketch = settled.moments, settled.covariance
        rows = np.concatenate([sketch.rows, newest])
        features, targets = rows[:, :d], rows[:, d:]
        if sketch.shrinkage == 0 and sketch.is_proven:
            return Statistics(moments, Factored(features), peaks=settled.peaks)
        dropped = Dropped(
            shrinkage=sketch.shrinkage,
            probe=sketch.probe[:, :d],
            probe_targets=sketch.probe[:, d:],
            cross=moments.cross - features.T @ targets,
            target_scatter=(moments.scatter[d:] - (targets**2).sum(axis=0)).clip(0),
            is_proven=sketch.is_proven,
        )
        if isinstance(sketch, AnchoredSketch):
            dropped = replace(dropped, anchors=sketch.anchors, curvature=sketch.curvature())
        return Statistics(moments, Factored(features), dropped, peaks=settled.peaks)
