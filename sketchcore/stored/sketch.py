"""Store the covariance of a sketched summary."""

from typing import Any

import numpy as np

from sketchcore.rows import Array
from sketchcore.stored.checks import LARGEST, check_range, take_numbers
from sketchcore.stored.dense import DenseCodec, DenseFields
from sketchcore.stored.envelope import Body, corrupt
from sketchcore.summaries import Spec
from sketchcore.summaries.operators.dropped import Anchors
from sketchcore.summaries.sketch.blocks import BlockDiagonal, block_size
from sketchcore.summaries.sketch.fd_sketch import Sketch
from sketchcore.summaries.sketch.summary import ANCHORED_SKETCHES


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
    """The codec of an anchored summary: a sketch, its anchors, and then any blocks."""

    def _fields(self, sketch: Any) -> dict[str, Any]:
        return super()._fields(sketch) | ({"has_blocks": True} if sketch.blocks else {})

    def _arrays(self, sketch: Any) -> list[Array]:
        blocks = [sketch.blocks.rows] if sketch.blocks else []
        return [*super()._arrays(sketch), *sketch.anchors.arrays, *blocks]

    def _read_covariance(self, body: Body, spec: Spec, header: DenseFields) -> Sketch:
        plain, d, t = super()._read_covariance(body, spec, header), spec.n_features, spec.n_targets
        sums = take_numbers(body, "anchor", -LARGEST, LARGEST, 3, d, t).copy()
        square = take_numbers(body, "anchor scatter", 0, LARGEST, t).copy()
        anchors = Anchors(sums[0], sums[1], sums[2], square)
        sketch = ANCHORED_SKETCHES[spec.anchor_version](**vars(plain), anchors=anchors)
        if header.has_blocks:
            rows = take_numbers(body, "block", -LARGEST, LARGEST, d, block_size(sketch.size))
            sketch.blocks = BlockDiagonal(rows.copy())
            check_range(sketch.blocks.diagonal(), "dropped scatter", 0, LARGEST)
            if spec.anchor_version == 2 or len(sketch.rows) > sketch.capacity:
                raise corrupt("its sketch cannot have blocks")
        return sketch
