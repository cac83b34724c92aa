"""Hold the rows of an open model. Each batch brings its own feature names, in any order."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchcore.classes import Classes, positions
from sketchcore.rows import Array, Matrix, Rows

Indices: TypeAlias = NDArray[np.integer[Any]]

# Below `rows.MAX_VALUE`, as an open summary stores the differences of such numbers.
MAX_NUMBER = 1e99


@dataclass(frozen=True, slots=True)
class NamedMatrix:
    """A sparse matrix in CSR form whose columns are named as `feature_names` describes.

    A number is stored as it is, even if it is 0. A cell with any other value has the entry
    `c:other`, beside its levels or words, all of value 1. A missing cell has no entry, so
    `c:missing` and `c:number` never occur. Names are distinct, each is used by some row, and
    none is used twice by one row. Within a row the entries may come in any order.
    """

    names: Sequence[str]
    indptr: Indices
    indices: Indices
    values: Array

    @classmethod
    def from_dicts(cls, rows: Iterable[Mapping[str, float]]) -> "NamedMatrix":
        """Build the matrix from one dict of names and values per row."""
        rows = list(rows)
        if len(rows) == 1:  # the usual request, so worth a short cut
            n = len(rows[0])
            return cls(
                list(rows[0]),
                np.array((0, n)),
                np.arange(n),
                np.fromiter(rows[0].values(), float, n),
            )
        positions: dict[str, int] = {}
        indptr, indices, values = [0], list[int](), list[float]()
        for row in rows:
            indices += [positions.setdefault(name, len(positions)) for name in row]
            values += row.values()
            indptr.append(len(indices))
        return cls(
            list(positions), np.array(indptr), np.array(indices, np.intp), np.array(values, float)
        )

    def to_dicts(self) -> list[dict[str, float]]:
        """Return each row as a dict of its names and values."""
        names, values, ends = self.names, self.values.tolist(), self.indptr.tolist()
        keys = [names[at] for at in self.indices.tolist()]
        return [dict(zip(keys[a:b], values[a:b], strict=True)) for a, b in pairwise(ends)]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows, and of names."""
        return len(self.indptr) - 1, len(self.names)

    def entry_rows(self) -> Indices:
        """Return the row of each stored value."""
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr))

    def with_names(self, is_kept: NDArray[np.bool_]) -> "NamedMatrix":
        """Return the same rows with only some of the names."""
        if is_kept.all():
            return self
        names, entries = list(compress(self.names, is_kept)), is_kept[self.indices]
        indptr = np.append(0, np.cumsum(entries))[self.indptr]
        indices = (np.cumsum(is_kept) - 1)[self.indices[entries]]
        return NamedMatrix(names, indptr, indices, self.values[entries])

    def __getitem__(self, rows: slice | Indices) -> "NamedMatrix":
        """Return the rows of a slice or an array of row numbers, with only the names they use."""
        starts, stops = self.indptr[:-1][rows], self.indptr[1:][rows]
        indptr = np.concatenate([[0], np.cumsum(stops - starts)])
        entries = np.repeat(starts - indptr[:-1], stops - starts) + np.arange(indptr[-1])
        indices = self.indices[entries]
        used = np.zeros(len(self.names), bool)
        used[indices] = True
        names = [self.names[at] for at in np.flatnonzero(used).tolist()]
        return NamedMatrix(names, indptr, (np.cumsum(used) - 1)[indices], self.values[entries])


@dataclass(frozen=True, slots=True)
class NamedRows:
    """Checked rows: `X` has n of them, `y` is (n, targets), and `weights` is (n,) or None.

    For a classifier, `y` is (n, 1) and holds positions in `classes`, which may be in any order.
    A summary takes on all of those, also one that no row has.
    """

    X: NamedMatrix
    y: Array
    weights: Array | None = None
    classes: Classes = ()

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | Indices) -> "NamedRows":
        weights = None if self.weights is None else self.weights[rows]
        return NamedRows(self.X[rows], self.y[rows], weights, self.classes)

    @property
    def codes(self) -> Indices:
        """Each row's position in `classes`. Without classes it is 0."""
        return self.y[:, 0].astype(np.intp) if self.classes else np.zeros(len(self), np.intp)

    def among(self, classes: Classes) -> "NamedRows":
        """Return the same rows with other `classes`, which include all that the rows have."""
        if classes == self.classes:
            return self
        y = positions(self.classes, classes)[self.codes, None].astype(np.float64)
        return NamedRows(self.X, y, self.weights, classes)

    def targets(self) -> Array:
        """Return what ridge regression fits: `y`, or for each class a column of 0 and 1."""
        return np.eye(len(self.classes))[self.codes] if self.classes else self.y


class Event(NamedTuple):
    """One row of an open model: its names with their values, its targets, and its weight."""

    values: Mapping[str, float]
    targets: list[float]
    weight: float


@dataclass(frozen=True)
class Tally:
    """Counts over a batch or a whole open model, from which its columns are described.

    Each array has one entry per name. `names` are as in a `NamedMatrix`, and `counts` are the rows
    that have each. `low`, `high` and `whole` (all are integers) mean something only for numbers.
    `correlation` is the largest absolute correlation of that feature with any target, or 0.
    """

    n_rows: int
    names: Sequence[str]
    counts: Indices
    low: Array
    high: Array
    whole: NDArray[np.bool_]
    correlation: Array


AnyRows: TypeAlias = Rows | NamedRows
AnyMatrix: TypeAlias = "Matrix | NamedMatrix"
