"""Summarise rows for `fd`, `rfd` and `anchored`: exact moments, and a sketched covariance."""

from dataclasses import replace
from typing import Self

import numpy as np

from sketchcore.linalg import TINY
from sketchcore.rows import Array, Rows
from sketchcore.summaries.dense.summary import DenseSummary
from sketchcore.summaries.moments import Moments
from sketchcore.summaries.operators.dense import Factored
from sketchcore.summaries.operators.dropped import Anchors, Dropped
from sketchcore.summaries.peaks import Peaks
from sketchcore.summaries.sketch.anchored import Aim, AnchoredSketch
from sketchcore.summaries.sketch.anchored_v2 import AnchoredSketchV2
from sketchcore.summaries.sketch.fd_sketch import Sketch
from sketchcore.summaries.sketch.preconditioned import PreconditionedSketch
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import Statistics

ANCHORED_SKETCHES: dict[int, type[AnchoredSketch]] = {2: AnchoredSketchV2, 3: PreconditionedSketch}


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
        kind = ANCHORED_SKETCHES[spec.anchor_version]
        anchors = Anchors.none(spec.n_features, spec.n_targets)
        self.covariance = kind(**vars(self.covariance), anchors=anchors)
        self._past: AnchoredSummary | None = None

    @property
    def depends_on_defaults(self) -> bool:
        return True

    @property
    def least_rows_per_thread(self) -> None:
        """None: each anchor is good because it has seen all the rows before it."""

    def adopt(self, spec: Spec) -> None:
        super().adopt(replace(spec, anchor_version=self.spec.anchor_version))

    def take_anchor(self, past: Self) -> None:
        self._past = past.copy()
        self._past._aim(past.moments)

    def _count(self, block: Rows) -> Array:
        Z = super()._count(block)
        self._aim(self.moments)
        return Z

    def _absorb(self, moments: Moments, covariance: Sketch | Array, peaks: Peaks) -> None:
        self._aim(self.moments.merged(moments)[0])
        super()._absorb(moments, covariance, peaks)

    def _aim(self, moments: Moments) -> None:
        """Aim the next anchors at the model's default fit, for rows with these moments."""
        settings, past = self.spec.settings, self._past
        moments = past.moments.merged(moments)[0] if past else moments
        squared_units: Array | float = 1.0
        if settings.standardize and moments.weight:
            variances = moments.scatter[: self.spec.n_features] / moments.weight
            squared_units = np.where(variances > TINY, variances, 1.0)
        alpha = None if settings.alpha == "auto" else settings.alpha
        n_rows = moments.count.effective if moments.count else moments.effective_rows
        self.covariance.aim = Aim(alpha, squared_units, n_rows, past.covariance if past else None)
