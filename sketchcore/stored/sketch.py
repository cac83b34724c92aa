"""Store the covariance of a sketched summary."""

from typing import Any

import numpy as np

from sketchcore.rows import Array
from sketchcore.stored.checks import LARGEST, take_numbers
from sketchcore.stored.dense import DenseCodec, DenseFields
from sketchcore.stored.envelope import Body
from sketchcore.summaries import Spec
from sketchcore.summaries.operators.dropped import Anchors
from sketchcore.summaries.sketch.anchored import AnchoredSketch, Prior
from sketchcore.summaries.sketch.fd_sketch import Sketch


class SketchCodec(DenseCodec):
    """The codec of a sketched summary: its shrinkage, its rows and its probe."""

    def _fields(self, sketch: Sketch) -> dict[str, Any]:
        n_rows, steps = len(sketch.rows), sketch.steps
        return {"sketch_rows": n_rows, "sketch_steps": steps, "is_proven": sketch.is_proven}

    def _arrays(self, sketch: Sketch) -> list[Array]:
        return [np.array([sketch.shrinkage]), sketch.rows, sketch.probe]

    def _read_covariance(self, body: Body, spec: Spec, header: DenseFields) -> Sketch:
        d, width, root = spec.n_features, spec.n_features + spec.n_targets, LARGEST**0.5
        shrinkage = take_numbers(body, "shrinkage", 0, LARGEST, 1).item()
        rows = take_numbers(body, "sketch", -root, root, header.sketch_rows, width).copy()
        probe = take_numbers(body, "probe", -root, root, spec.probe_rows, width).copy()
        steps, is_proven = header.sketch_steps, header.is_proven
        return Sketch(spec.kept_rows, d, rows, probe, shrinkage, steps, is_proven)

    def _is_within(self, sketch: Sketch, lengths: Array) -> bool:
        return bool((np.linalg.norm(sketch.rows, axis=0) <= lengths).all())


class AnchoredCodec(SketchCodec):
    """The codec of an anchored summary: a sketch, and then its anchors."""

    def _arrays(self, sketch: Any) -> list[Array]:
        return [*super()._arrays(sketch), *sketch.anchors.arrays]

    def _read_covariance(self, body: Body, spec: Spec, header: DenseFields) -> Sketch:
        sketch, d, t = super()._read_covariance(body, spec, header), spec.n_features, spec.n_targets
        sums = take_numbers(body, "anchor", -LARGEST, LARGEST, 3, d, t).copy()
        square = take_numbers(body, "anchor scatter", 0, LARGEST, t).copy()
        anchors, alpha = Anchors(sums[0], sums[1], sums[2], square), spec.settings.numeric_alpha
        return AnchoredSketch(**vars(sketch), anchors=anchors, prior=Prior(alpha))
