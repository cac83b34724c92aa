"""Compute many small exact summaries at once, as the rows of one array.

A model can have thousands of slices, and a Python call for each would cost far more than their
arithmetic. A row of a *stack* holds the fields of `Parts` for a summary of `width` columns:
features and then targets. The formulas are those of `Moments`.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.summaries.dense.exact import ExactSummary
from sketchcore.summaries.dense.gram import Gram
from sketchcore.summaries.moments import MAX_ROWS, Mean, Moments, RowCount
from sketchcore.summaries.peaks import Peaks
from sketchcore.summaries.spec import Spec


class Parts(NamedTuple):
    """The columns of a stack. `n_weighted` is the number of rows with a positive weight.

    `peak` is each column's value that adds most to its scatter, and `scatter` is the upper
    triangle of the centred sums of products.
    """

    weight: Array
    effective_rows: Array
    n_weighted: Array
    high: Array
    low: Array
    peak: Array
    peak_weight: Array
    scatter: Array

    @property
    def mean(self) -> Mean:
        """The columns' means."""
        return Mean(self.high, self.low)


def row_length(width: int) -> int:
    """Return how many numbers a summary of so many columns takes in a stack."""
    return 3 + 4 * width + width * (width + 1) // 2


def split(stack: Array, width: int) -> Parts:
    """Return views of a stack's parts."""
    vectors = (stack[:, 3 + at * width : 3 + (at + 1) * width] for at in range(4))
    return Parts._make([*stack[:, :3].T, *vectors, stack[:, 3 + 4 * width :]])


@lru_cache(maxsize=16)
def triangle(width: int) -> tuple[Indices, Indices]:
    """Return the row and the column of each number of a triangle."""
    rows, columns = np.triu_indices(width)
    return rows, columns


def summarise(tables: Array) -> Array:
    """Return a stack for (summaries, rows, width + 1) tables, whose last column is the weight."""
    count, width, values = len(tables), tables.shape[2] - 1, tables[:, :, :-1]
    weights = np.ascontiguousarray(tables[:, :, -1])
    total = weights.sum(axis=1)
    shares = weights / _positive(total)[:, None]
    # Measured from one of the rows, a constant column is exactly 0 and an offset is gone.
    origin = values[np.arange(count), weights.argmax(axis=1)]
    Z = values - origin[:, None]
    centre = shares[:, None] @ Z
    Z -= centre
    mean = Mean(origin, np.zeros_like(origin)).moved(centre[:, 0])
    largest, smallest = values.max(axis=1), values.min(axis=1)
    peak = np.where(largest - mean.high >= mean.high - smallest, largest, smallest)
    peak_weight = np.ones_like(peak)
    if len(weighted := np.flatnonzero((weights != 1).any(axis=1))):
        Z *= np.sqrt(weights)[:, :, None]
        farthest = abs(Z[weighted]).argmax(axis=1)
        peak[weighted] = values[weighted[:, None], farthest, np.arange(width)]
        peak_weight[weighted] = weights[weighted[:, None], farthest]
    rows, columns = triangle(width)
    scatter = (Z.transpose(0, 2, 1) @ Z).reshape(count, -1).take(rows * width + columns, axis=1)
    counts = _effective((shares * shares).sum(axis=1)), (weights > 0).sum(axis=1)
    return np.column_stack([total, *counts, mean.high, mean.low, peak, peak_weight, scatter])


def merge_pairs(older: Array, newer: Array, width: int) -> Array:
    """Return a stack whose summaries each merge one of `older` with one of `newer`."""
    ours, theirs = split(older, width), split(newer, width)
    total = ours.weight + theirs.weight
    our_share, their_share = ours.weight / _positive(total), theirs.weight / _positive(total)
    gap = theirs.mean - ours.mean
    # The short step from the heavier side rounds least.
    heavier = (ours.weight >= theirs.weight)[:, None]
    start = Mean(np.where(heavier, ours.high, theirs.high), np.where(heavier, ours.low, theirs.low))
    mean = start.moved(np.where(heavier, their_share[:, None], -our_share[:, None]) * gap)
    gap *= (np.sqrt(ours.weight) * np.sqrt(their_share))[:, None]
    rows, columns = triangle(width)
    scatter = gap.take(rows, axis=1)
    scatter *= gap.take(columns, axis=1)
    scatter += ours.scatter
    scatter += theirs.scatter
    is_ours = _peak_scatter(ours, mean.high) >= _peak_scatter(theirs, mean.high)
    return np.column_stack(
        [
            total,
            _effective(our_share**2 / ours.effective_rows + their_share**2 / theirs.effective_rows),
            ours.n_weighted + theirs.n_weighted,
            mean.high,
            mean.low,
            np.where(is_ours, ours.peak, theirs.peak),
            np.where(is_ours, ours.peak_weight, theirs.peak_weight),
            scatter,
        ]
    )


def merge_all(spec: Spec, stack: Array, factors: Array, count: RowCount) -> ExactSummary:
    """Return the summary of a whole stack, each of whose weights is multiplied by its factor.

    The caller sets its `n_rows`.
    """
    d, width = spec.n_features, spec.n_features + spec.n_targets
    parts, summary = split(stack, width), ExactSummary(spec)
    weights = parts.weight * factors
    if (total := float(weights.sum())) == 0:
        return summary
    shares, heaviest = weights / total, weights.argmax()
    origin = Mean(parts.high[heaviest], parts.low[heaviest])
    gaps = parts.mean - origin
    centre = shares @ gaps
    gaps = (gaps - centre) * np.sqrt(weights)[:, None]
    upper = gaps.T @ gaps
    upper[triangle(width)] += np.where(weights > 0, factors, 0) @ parts.scatter
    effective = float(_effective((shares**2 / parts.effective_rows).sum()))
    mean, scatter, cross = origin.moved(centre), upper.diagonal().copy(), upper[:d, d:].copy()
    summary.moments = Moments(total, effective, mean, scatter, cross, count)
    summary.covariance = Gram.of_matrix(upper[:d, :d])
    strongest = (factors[:, None] * _peak_scatter(parts, mean.high)).argmax(axis=0)
    at = strongest, np.arange(width)
    peaks = Peaks(
        np.r_[:d, d - width : 0], parts.peak[at], (parts.peak_weight[at] * factors[at[0]])
    )
    summary.peaks = peaks.strongest(summary.moments)
    return summary


def _peak_scatter(parts: Parts, means: Array) -> Array:
    return parts.peak_weight * (parts.peak - means) ** 2


def _effective(squared_shares: Array) -> Array:
    return (1 / _positive(squared_shares)).clip(1, MAX_ROWS)


def _positive(values: Array) -> Array:
    """Return the values with 1 in place of 0, to divide by."""
    return np.where(values > 0, values, 1.0)
