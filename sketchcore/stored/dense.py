"""Store a dense summary: its moments, its waiting rows, and then its covariance."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Annotated, Any, cast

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
from sketchcore.summaries.dense.gram import Gram, panels, triangle_size
from sketchcore.summaries.dense.summary import DenseSummary, HeldCovariance
from sketchcore.summaries.moments import MAX_ROWS, Mean, Moments, RowCount
from sketchcore.summaries.peaks import Peaks
from sketchcore.summaries.sketch.fd_sketch import MAX_STEPS
from sketchcore.summaries.spec import MOST_PENDING_ROWS


class DenseFields(BaseModel, extra="forbid", strict=True):
    pending_rows: int = Field(ge=0)
    sketch_rows: int = Field(ge=0)
    sketch_steps: int = Field(ge=0, le=MAX_STEPS)
    # Format version 1 lacks the following.
    is_proven: bool = True
    single_rows: int = Field(0, ge=0)
    peaks: int = Field(0, ge=0)
    held_rows: int | None = Field(None, ge=0)  # in place of an exact summary's triangle
    has_blocks: bool = False  # of an anchored sketch
    row_count: list[Annotated[float, Field(ge=0, le=MAX_ROWS)]] | None = Field(
        None, min_length=2, max_length=2
    )


class DenseCodec(ABC):
    """The `Codec` of a dense summary. Its kinds differ only in their covariance."""

    def write(self, summary: DenseSummary[Any]) -> tuple[dict[str, Any], list[Array]]:
        moments, peaks, count = summary.moments, summary.peaks, summary.moments.count
        fields = {
            "pending_rows": len(summary.pending),
            **self._fields(summary.covariance),
            "single_rows": summary.single_rows,
            "peaks": len(peaks),
            "row_count": None if count is None else [float(count.total), float(count.squares)],
        }
        return fields, [
            np.array([moments.weight, moments.effective_rows]),
            *(moments.mean.high, moments.mean.low, moments.scatter, moments.cross),
            *summary.pending,
            *self._arrays(summary.covariance),
            np.array([peaks.columns, peaks.values, peaks.weights], np.float64),
        ]

    def read(self, body: Body, spec: Spec, n_rows: int, fields: dict[str, Any]) -> Summary:
        header = parse_fields(DenseFields, fields)
        # Release 2 let more rows wait in a very wide exact summary.
        is_wide = not spec.kept_rows and spec.n_features > 2 * MOST_PENDING_ROWS
        capacity = MOST_PENDING_ROWS if is_wide else spec.pending_rows
        if header.pending_rows > min(n_rows, capacity - 1):
            raise corrupt(f"it cannot have {header.pending_rows} pending rows")
        if header.sketch_rows > 2 * spec.kept_rows:
            raise corrupt(f"its sketch cannot have {header.sketch_rows} rows")
        if header.held_rows is not None and spec.kept_rows:
            raise corrupt("a sketch cannot have held rows")
        if header.single_rows > header.pending_rows:
            raise corrupt(f"it cannot have {header.single_rows} single rows")
        count = RowCount.of_newest(n_rows - header.pending_rows, spec.settings.half_life)
        moments = _read_moments(body, spec)
        moments = replace(moments, count=RowCount(*header.row_count) if header.row_count else count)
        pending = _read_pending(body, spec, header.pending_rows)
        covariance = self._read_covariance(body, spec, header)
        summary = cast(DenseSummary[Any], new_summary(spec))
        summary.n_rows, summary.moments = n_rows, moments
        summary.pending, summary.covariance = pending, covariance
        summary.single_rows = header.single_rows
        summary.peaks = _read_peaks(body, spec, header.peaks)
        return summary

    def check(self, summary: DenseSummary[Any]) -> None:
        moments, covariance = summary.moments, summary.covariance
        if moments.weight and summary.n_rows == len(summary.pending):
            raise corrupt("it has weight but no rows")
        if not moments.weight and (moments.scatter.any() or covariance.magnitude):
            raise corrupt("it has scatter but no weight")
        check_cross_moments(moments)
        if not self._is_within(covariance, column_lengths(moments.scatter)):
            raise corrupt("its covariance is larger than its scatter allows")

    @abstractmethod
    def _fields(self, covariance: Any, /) -> dict[str, Any]:
        """Return the covariance's fields of the header."""

    @abstractmethod
    def _arrays(self, covariance: Any, /) -> list[Array]:
        """Return the covariance's arrays."""

    @abstractmethod
    def _read_covariance(self, body: Body, spec: Spec, header: DenseFields) -> HeldCovariance:
        """Read those arrays."""

    @abstractmethod
    def _is_within(self, covariance: Any, lengths: Array, /) -> bool:
        """Return whether each product of two columns is within their lengths."""


class ExactCodec(DenseCodec):
    """The codec of an exact summary, which stores the covariance as rows or as one triangle."""

    def _fields(self, gram: Gram) -> dict[str, Any]:
        held = {} if gram.n_rows is None else {"held_rows": gram.n_rows}
        return {"sketch_rows": 0, "sketch_steps": 0, "is_proven": True, **held}

    def _arrays(self, gram: Gram) -> list[Array]:
        return list(gram.arrays)

    def _read_covariance(self, body: Body, spec: Spec, header: DenseFields) -> Gram:
        d, n_rows, root = spec.n_features, header.held_rows, LARGEST**0.5
        if n_rows is None:
            triangle = take_numbers(body, "covariance", -LARGEST, LARGEST, triangle_size(d))
            gram = Gram(d, triangle).copy()  # it shares the stored bytes until it changes
        elif (gram := Gram(d)).has_room_for(n_rows):
            gram.add(take_numbers(body, "held row", -root, root, n_rows, d))
        else:
            raise corrupt(f"it cannot have {n_rows} held rows")
        check_range(gram.diagonal(), "scatter", 0, LARGEST)
        return gram

    def _is_within(self, gram: Gram, lengths: Array) -> bool:
        if gram.triangle is None:
            return bool((np.sqrt(gram.diagonal()) <= lengths[: gram.width]).all())
        return all(
            (abs(gram.triangle[packed]) <= np.outer(lengths[rows], lengths[columns])[mask]).all()
            for rows, columns, packed, mask in panels(gram.width)
        )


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
