"""`Sample`: the distinct rows of highest priority (Duffield, Lund and Thorup, 2007).

A row's priority is its weight over a number between 0 and 1 that comes from its hash. So without
forgetting, a sample depends only on the set of rows, and that of a union follows from its parts'.

Each *stratum* has its own part of the room. A classifier's strata are its classes. Of a regression,
the rows whose target is 0 are one of two: they are often most rows, but few distinct ones.
"""

from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchcore.classes import Classes, positions
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices, NamedMatrix, NamedRows
from sketchcore.rows import Array
from sketchcore.summaries.row_runs import Run, join_runs
from sketchcore.summaries.sample.hashing import Hashes, row_hashes, uniform

_LARGEST_ROW = 1 / 16  # of the bytes. A larger one would leave no room for the rows after it
_HEAVIEST_SHARE = 0.02  # of the total weight: the most that chance can make one row stand for
_STANDARD_ERRORS = 3
_FADED = 1e-3
# A merge goes by the highest threshold. Among many slices of fewer rows, one would be very high.
_LEAST_IN_SLICE = 8


class Room(NamedTuple):
    """The most `rows` and `nbytes` of a sample. Each stratum keeps `least` rows in any case."""

    rows: int
    nbytes: int
    least: int = 0

    def of_slice(self, share: float) -> "Room":
        """Return the room of a slice with this share. The shares of all slices add up to 2."""
        rows, nbytes = min(8 * share, 1) * self.rows, min(4 * share, 1) * self.nbytes
        return Room(int(rows), int(nbytes), _LEAST_IN_SLICE)


@dataclass(frozen=True, eq=False)
class Sample:
    """Distinct `rows`, each with the weight that it came with. It never changes.

    `newest` is what forgetting has left of the weight of a row's newest copy, and `totals` the sum
    of that over its copies. A stratum has all its rows whose priority is above its threshold.
    """

    rows: NamedRows
    hashes: Hashes
    newest: Array
    totals: Array
    thresholds: Array

    @classmethod
    def empty(cls, n_targets: int) -> "Sample":
        """Return the sample of no rows."""
        rows, none = NamedRows(NamedMatrix.from_dicts([]), np.empty((0, n_targets))), np.empty(0)
        return cls(rows, np.empty(0, np.uint64), none, none, np.zeros(2))

    def __len__(self) -> int:
        return len(self.hashes)

    @cached_property
    def nbytes(self) -> int:
        """The bytes that it takes when it is stored, but for a few."""
        X = self.rows.X
        return 12 * len(X.values) + int(_name_bytes(X).sum()) + len(self) * self._row_bytes

    @property
    def is_whole(self) -> bool:
        """Whether no row has had to leave it."""
        return not self.thresholds.any()

    def with_rows(
        self, rows: NamedRows, weights: Array | None, decay: float, room: Room
    ) -> "Sample":
        """Return the sample with newer rows of its own classes.

        Forgetting has left them these `weights`, and multiplies all earlier ones by `decay`.
        """
        older = self.scaled(decay)
        weights = np.ones(len(rows)) if weights is None else weights
        weights = np.where(self._bytes_of(rows.X) <= _LARGEST_ROW * room.nbytes, weights, 0.0)
        batch = Sample(rows, row_hashes(rows), weights, weights, older.thresholds)
        return older.merged(batch.within(room), room)

    def merged(self, other: "Sample", room: Room) -> "Sample":
        """Return the sample of the rows of both, which have the same classes."""
        thresholds = np.maximum(self.thresholds, other.thresholds)
        if not len(other):
            return replace(self, thresholds=thresholds).within(room)
        rows = join_runs([Run(part.rows, 0, len(part)) for part in (self, other)])
        assert isinstance(rows, NamedRows)
        return Sample(
            rows.among(self.rows.classes),
            np.append(self.hashes, other.hashes),
            np.append(self.newest, other.newest),
            np.append(self.totals, other.totals),
            thresholds,
        ).within(room)

    def within(self, room: Room) -> "Sample":
        """Return the rows that have room, each once, in the order of stratum and priority."""
        strata, priorities = self._strata, self.newest / uniform(self.hashes)
        at = np.flatnonzero(priorities > self.thresholds[strata])
        at = at[np.lexsort((self.hashes[at], -priorities[at], strata[at]))]
        _, first, copy_of = np.unique(self.hashes[at], return_index=True, return_inverse=True)
        totals, order = np.bincount(copy_of, self.totals[at]).astype(float), np.argsort(first)
        at, totals = at[first[order]], totals[order]

        sizes = self._bytes_of(self.rows.X)[at]
        has_room = _have_room(strata[at], sizes, self.thresholds > 0, room)
        thresholds, left_out, at = self.thresholds.copy(), at[~has_room], at[has_room]
        np.maximum.at(thresholds, strata[left_out], priorities[left_out])
        rows = self.rows if np.array_equal(at, np.arange(len(self))) else self.rows[at]
        return Sample(rows, self.hashes[at], self.newest[at], totals[has_room], thresholds)

    def scaled(self, factor: float) -> "Sample":
        """Return the sample after all weights were multiplied by `factor`."""
        if factor == 1:
            return self
        parts = self.newest, self.totals, self.thresholds
        return Sample(self.rows, self.hashes, *(factor * part for part in parts))

    def among(self, classes: Classes) -> "Sample":
        """Return the same rows with more classes."""
        if classes == (own := self.rows.classes):
            return self
        thresholds = np.zeros(len(classes))
        thresholds[positions(own, classes)] = self.thresholds[: len(own)]
        return replace(self, rows=self.rows.among(classes), thresholds=thresholds)

    def remembered(self) -> "Sample":
        """Return the rows that have not all but faded, beside the freshest."""
        fading = np.log(self.newest) - (0 if (w := self.rows.weights) is None else np.log(w))
        at = np.flatnonzero(fading >= fading.max() + np.log(_FADED))
        return Sample(
            self.rows[at], self.hashes[at], self.newest[at], self.totals[at], self.thresholds
        )

    def represented(self, class_weights: Array) -> Array:
        """Return the weight of all rows that each row stands for, given each class's true total.

        That is its own, over its chance to be here. A class's sum is then moved to its total, but
        only as far as chance can explain: a row with very many copies may be missing, and the
        others do not stand for that.
        """
        codes, n_classes = self.rows.codes, len(class_weights)
        weights = self.totals / self.newest * np.maximum(self.newest, self.thresholds[self._strata])
        weights = np.minimum(
            weights, np.maximum(self.totals, _HEAVIEST_SHARE * class_weights.sum())
        )
        sums, counts = (np.bincount(codes, each, n_classes)[codes] for each in (weights, None))
        most = 1 + _STANDARD_ERRORS / np.sqrt(counts)
        return np.asarray(weights * np.clip(class_weights[codes], sums / most, sums * most) / sums)

    @property
    def _strata(self) -> Indices:
        return self.rows.codes if self.rows.classes else (self.rows.y[:, 0] == 0).astype(np.intp)

    @property
    def _row_bytes(self) -> int:
        return 40 + 8 * int(self.rows.y.shape[1])

    def _bytes_of(self, X: NamedMatrix) -> Indices:
        """Return each row's size with all its names, so that it depends on no other row."""
        ends = np.append(0, np.cumsum((12 + _name_bytes(X))[X.indices]))
        return np.diff(ends[X.indptr]) + self._row_bytes


def _have_room(
    strata: Indices, sizes: Indices, is_cut: NDArray[np.bool_], room: Room
) -> NDArray[np.bool_]:
    """Return which rows stay, given them in order, and which strata have lost rows before.

    The strata with rows share the bytes equally. They share the rows too, but what a small one
    leaves goes to the others. So no room grows as rows come, and their order is no matter.
    """
    counts, starts = np.bincount(strata, minlength=len(is_cut)), np.searchsorted(strata, strata)
    ranks, ends = np.arange(len(strata)) - starts, np.append(0, np.cumsum(sizes))
    n_strata = int(np.count_nonzero(counts + is_cut)) or 1
    fits = ends[1:] - ends[starts] <= room.nbytes // n_strata
    counts[is_cut] = counts[strata[~fits]] = room.rows
    most = bisect_right(range(1, room.rows + 1), room.rows, key=lambda n: counts.clip(max=n).sum())
    return np.asarray(fits & (ranks < max(most, 1)) | (ranks < room.least))


def _name_bytes(X: NamedMatrix) -> Indices:
    encoded = (name.encode(errors="surrogatepass") for name in X.names)
    return np.fromiter(map(len, encoded), np.intp, len(X.names)) + 3
