"""Store the exact and the sketched summaries: moments, waiting rows, then the covariance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from sketchcore.rows import MAX_VALUE, MAX_WEIGHT, Array
from sketchcore.stored.checks import (
    HEAVIEST,
    LARGEST,
    check_cross_moments,
    check_range,
    column_lengths,
    parse_fields,
    take_numbers,
)
from sketchcore.stored.envelope import Body, corrupt
from sketchcore.summaries import Spec, Summary, new_summary
from sketchcore.summaries.dense.gram import Gram
from sketchcore.summaries.dense.summary import DenseSummary
from sketchcore.summaries.moments import MAX_ROWS, Mean, Moments, RowCount
from sketchcore.summaries.operators.dropped import Anchors
from sketchcore.summaries.peaks import Peaks
from sketchcore.summaries.sketch.anchored import AnchoredSketch, Prior
from sketchcore.summaries.sketch.fd_sketch import MAX_STEPS, Sketch


class _Fields(BaseModel, extra="forbid", strict=True):
    pending_rows: int = Field(ge=0)
    sketch_rows: int = Field(ge=0)
    sketch_steps: int = Field(ge=0, le=MAX_STEPS)
    # Format version 1 lacks the following.
    is_proven: bool = True
    single_rows: int = Field(0, ge=0)
    peaks: int = Field(0, ge=0)
    row_count: list[Annotated[float, Field(ge=0, le=MAX_ROWS)]] | None = Field(
        None, min_length=2, max_length=2
    )


def write(summary: DenseSummary[Any]) -> tuple[dict[str, Any], Iterator[Array]]:
    """Return the summary's own fields of the JSON header, and its arrays."""
    sketch = summary.covariance if isinstance(summary.covariance, Sketch) else None
    count = summary.moments.count
    fields = {
        "pending_rows": len(summary.pending),
        "sketch_rows": len(sketch.rows) if sketch else 0,
        "sketch_steps": sketch.steps if sketch else 0,
        "is_proven": sketch.is_proven if sketch else True,
        "single_rows": summary.single_rows,
        "peaks": len(summary.peaks),
        "row_count": None if count is None else [float(count.total), float(count.squares)],
    }
    return fields, _arrays(summary)


def read(body: Body, spec: Spec, n_rows: int, fields: dict[str, Any]) -> Summary:
    """Rebuild the summary from untrusted fields and arrays. Raises `StateError`."""
    header = parse_fields(_Fields, fields)
    if header.pending_rows > min(n_rows, spec.pending_rows - 1):
        raise corrupt(f"it cannot have {header.pending_rows} pending rows")
    if header.sketch_rows > 2 * spec.kept_rows:
        raise corrupt(f"its sketch cannot have {header.sketch_rows} rows")
    if header.single_rows > header.pending_rows:
        raise corrupt(f"it cannot have {header.single_rows} single rows")
    count = RowCount.of_newest(n_rows - header.pending_rows, spec.settings.half_life)
    moments = _read_moments(body, spec)
    moments = replace(moments, count=RowCount(*header.row_count) if header.row_count else count)
    pending = _read_pending(body, spec, header.pending_rows)
    covariance = _read_sketch(body, spec, header) if spec.kept_rows else _read_gram(body, spec)
    summary = new_summary(spec)
    assert isinstance(summary, DenseSummary)
    summary.n_rows, summary.moments = n_rows, moments
    summary.pending, summary.covariance = pending, covariance
    summary.single_rows, summary.peaks = header.single_rows, _read_peaks(body, spec, header.peaks)
    return summary


def check(summary: DenseSummary[Any]) -> None:
    """Raise `StateError` unless each product of two columns is within their lengths."""
    moments, covariance, d = summary.moments, summary.covariance, summary.spec.n_features
    lengths = column_lengths(moments.scatter)
    if moments.weight and summary.n_rows == len(summary.pending):
        raise corrupt("it has weight but no rows")
    if not moments.weight and (moments.scatter.any() or covariance.magnitude):
        raise corrupt("it has scatter but no weight")
    check_cross_moments(moments)
    if isinstance(covariance, Gram):
        rows = enumerate(covariance.upper)
        possible = all((abs(row[i:]) <= lengths[i] * lengths[i:d]).all() for i, row in rows)
    else:
        possible = bool((np.linalg.norm(covariance.rows, axis=0) <= lengths).all())
    if not possible:
        raise corrupt("its covariance is larger than its scatter allows")


def _arrays(summary: DenseSummary[Any]) -> Iterator[Array]:
    moments, covariance = summary.moments, summary.covariance
    yield np.array([moments.weight, moments.effective_rows])
    yield from (moments.mean.high, moments.mean.low, moments.scatter, moments.cross)
    yield from summary.pending
    if isinstance(covariance, Gram):
        yield covariance.packed()
    else:
        yield from (np.array([covariance.shrinkage]), covariance.rows, covariance.probe)
    if isinstance(covariance, AnchoredSketch):
        yield from covariance.anchors.arrays
    peaks = summary.peaks
    yield np.array([peaks.columns, peaks.values, peaks.weights], np.float64)


def _read_moments(body: Body, spec: Spec) -> Moments:
    d, t = spec.n_features, spec.n_targets
    weight = take_numbers(body, "weight", 0, HEAVIEST, 1).item()
    effective = take_numbers(body, "effective row count", 1 if weight else 0, MAX_ROWS, 1).item()
    high = take_numbers(body, "mean", -MAX_VALUE, MAX_VALUE, d + t)
    low = take_numbers(body, "mean", -MAX_VALUE * 1e-15, MAX_VALUE * 1e-15, d + t)
    scatter = take_numbers(body, "scatter", 0, LARGEST, d + t)
    cross = take_numbers(body, "cross moment", -LARGEST, LARGEST, d, t)
    return Moments(weight, effective, Mean(high.copy(), low.copy()), scatter.copy(), cross.copy())


def _read_pending(body: Body, spec: Spec, count: int) -> list[Array]:
    width = spec.n_features + spec.n_targets + 1
    table = take_numbers(body, "pending row", -MAX_VALUE, MAX_VALUE, count, width)
    check_range(table[:, -1], "pending weight", 0, MAX_WEIGHT)
    return list(table.copy())


def _read_peaks(body: Body, spec: Spec, count: int) -> Peaks:
    if count > spec.n_features + spec.n_targets:
        raise corrupt(f"it cannot have {count} peaks")
    columns = take_numbers(body, "peak column", -spec.n_targets, spec.n_features - 1, count)
    values = take_numbers(body, "peak", -MAX_VALUE, MAX_VALUE, count)
    weights = take_numbers(body, "peak weight", 0, HEAVIEST, count)
    return Peaks(columns.astype(np.intp), values.copy(), weights.copy())


def _read_gram(body: Body, spec: Spec) -> Gram:
    d = spec.n_features
    gram = Gram.unpacked(take_numbers(body, "covariance", -LARGEST, LARGEST, d * (d + 1) // 2), d)
    check_range(gram.upper.diagonal(), "scatter", 0, LARGEST)
    return gram


def _read_sketch(body: Body, spec: Spec, header: _Fields) -> Sketch:
    d, width, root = spec.n_features, spec.n_features + spec.n_targets, LARGEST**0.5
    shrinkage = take_numbers(body, "shrinkage", 0, LARGEST, 1).item()
    rows = take_numbers(body, "sketch", -root, root, header.sketch_rows, width)
    probe = take_numbers(body, "probe", -root, root, spec.probe_rows, width)
    parts = spec.kept_rows, d, rows.copy(), probe.copy(), shrinkage, header.sketch_steps
    if not spec.is_anchored:
        return Sketch(*parts, is_proven=header.is_proven)
    sums = take_numbers(body, "anchor", -LARGEST, LARGEST, 3, d, spec.n_targets).copy()
    square = take_numbers(body, "anchor scatter", 0, LARGEST, spec.n_targets).copy()
    anchors = Anchors(sums[0], sums[1], sums[2], square)
    return AnchoredSketch(
        *parts,
        is_proven=header.is_proven,
        anchors=anchors,
        prior=Prior(spec.settings.numeric_alpha),
    )
