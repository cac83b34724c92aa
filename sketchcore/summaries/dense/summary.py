"""What the exact and the sketched summaries share: moments, and rows that wait for a flush."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from sketchcore.rows import Array, Rows
from sketchcore.summaries.buffered import BufferedSummary
from sketchcore.summaries.moments import MAX_ROWS, Moments
from sketchcore.summaries.peaks import NONE, Peaks
from sketchcore.summaries.spec import Spec, check_mergeable
from sketchcore.summaries.summary import MAX_MAGNITUDE, MAX_TOTAL_WEIGHT, Summary


class HeldCovariance(Protocol):
    """A centred covariance as a summary holds it: whole, or as a sketch."""

    @property
    def nbytes(self) -> int:
        """The bytes of its numbers."""

    @property
    def magnitude(self) -> float:
        """The largest size of any sum of products in it."""

    def copy(self) -> Self:
        """Return a covariance that can be changed without changing this one."""

    def scale(self, factor: float) -> None:
        """Multiply the weight of all rows by `factor`."""

    def add(self, Z: Array) -> None:
        """Add Z'Z, for rows Z of features and then targets."""

    def merge(self, other: Self) -> None:
        """Add another covariance of the same shape."""


Covariance = TypeVar("Covariance", bound=HeldCovariance)


class DenseSummary(BufferedSummary[Array], Generic[Covariance]):
    """A summary of the moments and the covariance of dense rows.

    Both are always centred; without an intercept, the solver undoes that.
    Each `pending` row is one array of its features, targets and weight.
    """

    def __init__(self, spec: Spec, covariance: Covariance) -> None:
        super().__init__(spec)
        self.moments = Moments.empty(spec.n_features, spec.n_targets)
        self.peaks, self._capacity = NONE, spec.pending_rows
        self.covariance: Covariance = covariance

    @property
    def weight(self) -> float:
        return self._weight_with_pending(self.moments.weight, [row[-1] for row in self.pending])

    @property
    def nbytes(self) -> int:
        vectors = 3 * self.moments.scatter.nbytes + self.moments.cross.nbytes
        return vectors + self.covariance.nbytes + sum(row.nbytes for row in self.pending)

    def copy(self) -> Self:
        twin = super().copy()
        twin.covariance = self.covariance.copy()
        return twin

    def add(self, rows: Rows) -> None:
        self.spec.check_shape(rows)
        if len(rows) < (capacity := self._capacity):
            weights = np.ones((len(rows), 1)) if rows.weights is None else rows.weights[:, None]
            self._wait(list(np.concatenate([_dense(rows), rows.y, weights], axis=1)), capacity)
        else:
            self._start_run()
            self._summarise(rows)
            self.n_rows = min(self.n_rows + len(rows), MAX_ROWS)

    def add_one(self, row: Array) -> None:
        if (capacity := self._capacity) > 1:
            self._wait([row], capacity)
        else:
            super().add_one(row)

    def merge(self, other: Summary) -> Self:
        check_mergeable(self.spec, other.spec)
        other = other.as_kind(self.spec.kind)
        assert isinstance(other, DenseSummary)
        if other is self:
            other = self.copy()
        other, covariance = other._offered_to(self.spec)
        self._start_run()
        self._forget(other.n_rows - len(other.pending))
        self._absorb(other.moments, covariance, other.peaks)
        self.pending, self.single_rows = list(other.pending), other.single_rows
        self.n_rows = min(self.n_rows + other.n_rows, MAX_ROWS)
        self._saturate()
        return self

    def rescale(self, factor: float) -> None:
        self._start_run()  # their weights could leave the range that a stored row may have
        self._scale(factor)
        self._saturate()

    def flush(self) -> None:
        if self.pending:
            self.covariance.add(self._count_pending())

    def _count_pending(self) -> Array:
        """Move the pending rows into the moments, and return the rows that the covariance lacks."""
        d = self.spec.n_features
        table = np.reshape(self._take_pending(), (-1, d + self.spec.n_targets + 1))
        return self._count(Rows(table[:, :d], table[:, d:-1], table[:, -1].copy()))

    def _summarise(self, rows: Rows) -> None:
        """Add the rows in blocks small enough to be made dense, and to stay in the cache."""
        spec = self.spec
        fitting_cache = 2**18 // (spec.n_features + spec.n_targets)
        size = max(fitting_cache, 2 * spec.kept_rows or min(spec.n_features, 1024))
        for block in pieces(rows, size):
            self.covariance.add(self._count(block))

    def _count(self, block: Rows) -> Array:
        """Put a block in the moments, and return the rows that the covariance now lacks."""
        self._forget(len(block))
        weighted, before = self._weighted(block), self.moments
        if not len(weighted):
            if block.weights is not None and block.weights.any():  # they have faded already
                self.moments = replace(before, effective_rows=max(before.effective_rows, 1.0))
            return np.empty((0, len(before.scatter)))
        X, y, weights = _dense(weighted), weighted.y, weighted.weights
        self.moments, Z = before.with_rows(X, y, weights, self._row_count(block))
        newer = Peaks.of_block(X, y, weights, Z, before, self.moments)
        self.peaks = (self.peaks.of_lone_row(before) + newer).strongest(self.moments)
        return Z

    def _offered_to(self, spec: Spec) -> tuple[Self, Covariance | Array]:
        """Return this summary and its covariance, as one with that spec can take them in."""
        return self, self.covariance

    def _absorb(self, moments: Moments, covariance: Covariance | Array, peaks: Peaks) -> None:
        """Add other rows, whose covariance is of our kind, or is given as rows."""
        peaks = self.peaks.of_lone_row(self.moments) + peaks.of_lone_row(moments)
        self.moments, gap = self.moments.merged(moments)
        self.peaks = peaks.strongest(self.moments)
        if isinstance(covariance, np.ndarray):
            self.covariance.add(covariance)
        else:
            self.covariance.merge(covariance)
        self.covariance.add(gap)

    def _forget(self, newer_rows: int) -> None:
        if (factor := self._decay(newer_rows)) != 1:
            self._scale(factor)

    def _weighted(self, block: Rows) -> Rows:
        """Return the block after forgetting within it, less the rows of weight 0."""
        weights = self._decayed_weights(block.weights, len(block))
        weighted = Rows(block.X, block.y, weights)
        return weighted if weights is None or weights.all() else weighted[np.flatnonzero(weights)]

    def _saturate(self) -> None:
        moments = self.moments
        largest = max(
            self.covariance.magnitude, moments.scatter.max(), abs(moments.cross).max(initial=0)
        )
        excess = max(moments.weight / MAX_TOTAL_WEIGHT, float(largest) / MAX_MAGNITUDE)
        if excess > 1:
            self._scale(1 / excess)

    def _scale(self, factor: float) -> None:
        if self.moments.weight * factor == 0:
            factor = 0.0  # nothing may outlive the weight that it belongs to
        self.moments, self.peaks = self.moments.scaled(factor), self.peaks.scaled(factor)
        self.covariance.scale(factor)


def pieces(rows: Rows, size: int) -> Iterator[Rows]:
    """Yield the rows in runs of `size`."""
    if len(rows) <= size:
        return iter([rows])
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _dense(rows: Rows) -> Array:
    return rows.X if isinstance(rows.X, np.ndarray) else rows.X.toarray()
