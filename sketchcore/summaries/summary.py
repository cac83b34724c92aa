"""The interface that every kind of summary has."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sketchcore.rows import Array, Csr, Rows
from sketchcore.summaries.columns.feature_map import FeatureMap
from sketchcore.summaries.moments import MAX_ROWS, Moments, RowCount
from sketchcore.summaries.operators.dense import Operator
from sketchcore.summaries.operators.dropped import Dropped
from sketchcore.summaries.peaks import NONE, Peaks
from sketchcore.summaries.spec import Spec, check_mergeable

# Beyond what MAX_ROWS checked rows can reach. Only a state merged into itself over and over
# gets here, and is then scaled down as a whole, so that no sequence of merges overflows.
MAX_TOTAL_WEIGHT = 1e67
MAX_MAGNITUDE = 1e275


@dataclass(frozen=True)
class Statistics:
    """What the solver needs of a summary: all rows so far, centred on their means.

    `dropped` is set once a sketch has shrunk, and `feature_map` for an open model, whose
    `stored` are the statistics of its stored columns.
    """

    moments: Moments
    covariance: Operator
    dropped: Dropped | None = None
    feature_map: FeatureMap | None = None
    peaks: Peaks = NONE
    stored: "Statistics | None" = None


class Summary(ABC):
    """All that ridge regression needs to know of some rows. Make one with `new_summary`.

    What a summary holds depends only on the sequence of calls that change it, never on reads.
    """

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.n_rows = 0

    @property
    @abstractmethod
    def weight(self) -> float:
        """The total weight of the rows, after forgetting."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """The bytes that the summary's numbers and names take now."""

    @abstractmethod
    def copy(self) -> Self:
        """Return a summary that can be changed without changing this one."""

    @abstractmethod
    def add(self, rows: Any) -> None:
        """Learn checked rows, newer than all before: `NamedRows` if open, else `Rows`."""

    @abstractmethod
    def merge(self, other: "Summary") -> None:
        """Learn the rows of `other`, as if they came after ours. `other` is not changed."""

    @abstractmethod
    def rescale(self, factor: float) -> None:
        """Multiply the weight of every row so far by `factor`."""

    @abstractmethod
    def statistics(self) -> Statistics:
        """Return the moments and the covariance operator. Later changes do not affect them."""

    @property
    def stamp(self) -> Hashable:
        """A value that differs after each change to the rows or their weights."""
        return (self.n_rows, self.weight) if self.n_rows < MAX_ROWS else object()

    def flush(self) -> None:  # noqa: B027  (a kind without waiting rows has nothing to do)
        """Fold in the raw rows that wait for a fold."""

    @property
    def method(self) -> str:
        """The method by which the rows are held now."""
        return self.spec.method

    def as_kind(self, kind: str) -> "Summary":
        """Return the same rows in the form that a mergeable summary of this kind takes in."""
        return self

    def adopt(self, spec: Spec) -> None:
        """Take on a mergeable spec, that is, other defaults for queries."""
        check_mergeable(spec, self.spec)
        if spec.kind != self.spec.kind:  # `auto` chose differently, and the summary stays as it is
            settings = spec.settings.model_copy(update={"method": "auto", "sketch_size": None})
            spec = replace(self.spec, settings=settings)
        self.spec = spec

    def decay(self, newer_rows: int) -> float:
        """Return the factor by which `half_life` lowers a weight over so many newer rows."""
        half_life = self.spec.settings.half_life
        return float(2.0 ** -(newer_rows / half_life)) if half_life else 1.0

    def decayed_weights(self, weights: Array | None, n_rows: int) -> Array | None:
        """Return a batch's weights after forgetting within the batch. None means all are 1."""
        if not (half_life := self.spec.settings.half_life):
            return weights
        with np.errstate(over="ignore", under="ignore"):
            decay = np.exp2(np.arange(1 - n_rows, 1) / half_life)
            return decay if weights is None else weights * decay

    def _row_count(self, block: Rows) -> RowCount:
        if block.weights is None or block.weights.all():
            return RowCount.of_newest(len(block), self.spec.settings.half_life)
        shares = self.decayed_weights(np.sign(block.weights), len(block))
        assert shares is not None
        return RowCount(float(shares.sum()), float(shares @ shares))


class GrowingSummary(Summary):
    """A summary whose columns can be added to and recombined, as an open model needs."""

    @abstractmethod
    def widen(self, n_features: int) -> None:
        """Grow to this many features. The new ones are 0 in all rows so far."""

    @abstractmethod
    def mapped(self, matrix: Csr, offset: Array) -> Self:
        """Return the summary of the rows `X @ matrix + offset`. This one is not changed."""
