"""Summarise rows for `fd`, `rfd` and `anchored`: exact moments, and a sketched covariance."""

from typing import Self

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
        d, width = spec.n_features, spec.n_features + spec.n_targets
        sketch = Sketch(spec.kept_rows, d, np.empty((0, width)), np.zeros((spec.probe_rows, width)))
        super().__init__(spec, sketch)

    @property
    def least_rows_per_thread(self) -> int | None:
        return max(self.spec.kept_rows, 2**17 // self.spec.n_features)

    def flush_if_lossless(self) -> None:
        """Leave the rows waiting, as adding them to the sketch may shrink it."""

    def row_feed(self) -> None:
        return None

    def statistics(self) -> Statistics:
        d, twin = self.spec.n_features, self.copy()
        newest = twin._count_pending()
        moments, sketch = twin.moments, twin.covariance
        rows = np.concatenate([sketch.rows, newest])
        features, targets = rows[:, :d], rows[:, d:]
        if sketch.shrinkage == 0 and sketch.is_proven:
            return Statistics(moments, Factored(features), peaks=twin.peaks)
        dropped = Dropped(
            shrinkage=sketch.shrinkage,
            probe=sketch.probe[:, :d],
            probe_targets=sketch.probe[:, d:],
            cross=moments.cross - features.T @ targets,
            target_scatter=(moments.scatter[d:] - (targets**2).sum(axis=0)).clip(0),
            is_proven=sketch.is_proven,
            is_robust=self.method != "fd",
        )
        return Statistics(moments, Factored(features), sketch.completed(dropped), peaks=twin.peaks)

    def _rows_since_checkpoint(self, share: int) -> int:
        """Return 0: no solution follows a sketch row by row, so each row needs a solve anyway."""
        return 0


class AnchoredSummary(SketchedSummary):
    """A sketched summary that also keeps what its discarded rows did to a guess of the fit."""

    covariance: AnchoredSketch

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.covariance = AnchoredSketch(
            **vars(self.covariance),
            anchors=Anchors.none(spec.n_features, spec.n_targets),
            prior=Prior(spec.settings.numeric_alpha),
        )

    @property
    def depends_on_defaults(self) -> bool:
        return True

    @property
    def least_rows_per_thread(self) -> None:
        """None: each anchor is good because it has seen all the rows before it."""

    def adopt(self, spec: Spec) -> None:
        super().adopt(spec)
        self.covariance.prior = Prior(spec.settings.numeric_alpha)

    def take_anchor(self, past: Self) -> None:
        self.covariance.prior = past.covariance.as_prior()
