"""The exact moments and covariance of sparse rows, in bytes that follow the pairs that occur.

Centring would fill a sparse matrix in, so most columns are multiplied as they are, and their means
are taken out afterwards. That would cost digits in a column whose mean is large beside its spread.
Such a column is nearly always filled, so it is centred first.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.lazy import cached_property
from sketchcore.linalg import EPS
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr
from sketchcore.summaries.moments import Mean, Moments

Mask = NDArray[np.bool_]

# The share of a column's sum of squares that its mean may explain. It then loses under one digit.
MOST_FROM_MEAN = 0.8


@dataclass(frozen=True)
class SparseGram:
    """Some rows' `moments` and products, over the sorted `columns` in which they hold values.

    The covariance has `moments.scatter` on its diagonal. Above it, it is `upper` less the outer
    product of `offset`, which is 0 for the `centred` columns.
    """

    columns: Indices
    moments: Moments
    centred: Mask
    upper: Csr

    @cached_property
    def nbytes(self) -> int:
        """The bytes that it takes when it is stored."""
        t, precise = int(self.moments.cross.shape[1]), np.count_nonzero(self.moments.mean.low)
        return (
            column_bytes(t) * len(self.columns) + 12 * (self.upper.nnz + int(precise)) + 16 * t + 16
        )

    @property
    def magnitude(self) -> float:
        """The largest of its sums of squares and cross moments."""
        return float(max(self.moments.scatter.max(), abs(self.moments.cross).max(initial=0)))

    @property
    def offset(self) -> Array:
        """The means that `upper` still holds, times the root of the weight."""
        return offset_of(self.moments, self.centred)

    def scaled(self, factor: float) -> "SparseGram":
        """Return the same rows with their weights multiplied by `factor`."""
        if factor == 1:
            return self
        return replace(self, moments=self.moments.scaled(factor), upper=self.upper * factor)

    def over(self, columns: Indices) -> "SparseGram":
        """Return the same rows over sorted `columns` that include its own."""
        if len(columns) == len(self.columns):
            return self
        at, width = np.searchsorted(columns, self.columns).astype(np.int32), len(columns)
        centred, indptr = np.zeros(width, bool), np.zeros(width + 1, self.upper.indptr.dtype)
        centred[at], indptr[at + 1] = self.centred, np.diff(self.upper.indptr)
        upper = csr(
            self.upper.data, at[self.upper.indices], indptr.cumsum(dtype=indptr.dtype), width
        )
        return SparseGram(columns, spread_out(self.moments, at, width), centred, upper)

    def merged(self, other: "SparseGram") -> "SparseGram":
        """Return the exact summary of both sets of rows."""
        columns = union(self.columns, other.columns)
        ours, theirs = self.over(columns), other.over(columns)
        moments, gaps = ours.moments.merged(theirs.moments)
        centred, upper = needs_centring(moments), ours.upper + theirs.upper
        if centred.any() or ours.centred.any() or theirs.centred.any():
            for part in ours, theirs:
                upper = _with_offset(upper, part.offset, offset_of(part.moments, centred))
            # Between uncentred columns, the offsets already account for the gap between the means.
            for gap in gaps[:, : len(columns)]:
                upper = _with_offset(upper, np.where(centred, 0.0, gap), gap)
        return SparseGram(columns, rounded(moments, centred), centred, upper)

    def mapped(self, matrix: Csr, shift: Array, *, centre_all: bool = False) -> "SparseGram":
        """Return the summary of the rows `X @ matrix + shift`."""
        d, moments, matrix = len(self.columns), self.moments, matrix[self.columns]
        columns = union(matrix.indices, np.flatnonzero(shift))
        matrix = matrix[:, columns]
        squares, offset = moments.scatter[:d] + self.offset**2, matrix.T @ self.offset
        whole = matrix.T @ (self.upper + self.upper.T + sparse.diags_array(squares)) @ matrix
        scatter = whole.diagonal() - offset**2
        # Where the terms of a column cancel, what is left is rounding, and the column is constant.
        varies = scatter > 16 * EPS * (abs(matrix).T @ np.sqrt(squares)) ** 2
        high, low = moments.mean.high, moments.mean.low
        mean = Mean(
            np.append(matrix.T @ high[:d] + shift[columns], high[d:]),
            np.append(np.asarray(matrix.T @ low[:d]), low[d:]),
        )
        scatter = np.append(scatter * varies, moments.scatter[d:])
        cross = (matrix.T @ moments.cross) * varies[:, None]
        moments = replace(moments, mean=mean, scatter=scatter, cross=cross)
        centred = needs_centring(moments) | centre_all
        keep = sparse.diags_array(1.0 * varies)
        upper = above_diagonal(keep @ whole @ keep)
        upper = _with_offset(upper, offset * varies, offset_of(moments, centred))
        return SparseGram(columns, rounded(moments, needs_centring(moments)), centred, upper)


def csr(values: Array, indices: Any, indptr: Any, width: int) -> Csr:
    """Return the CSR matrix of these arrays, without copying them."""
    matrix: Csr = sparse.csr_array((values, indices, indptr), shape=(len(indptr) - 1, width))
    return matrix


def column_bytes(n_targets: int) -> int:
    """Return what a `SparseGram` stores for each column, beside its products."""
    return 25 + 8 * n_targets


def union(*columns: Indices) -> Indices:
    """Return the distinct values of all these arrays, sorted."""
    joined = columns[0] if len(columns) == 1 else np.concatenate(columns)
    width = int(joined.max(initial=0)) + 1
    if width > 64 * len(joined):
        return np.unique(joined).astype(np.int32)
    used = np.zeros(width, bool)
    used[joined] = True
    return np.flatnonzero(used).astype(np.int32)


def needs_centring(moments: Moments) -> Mask:
    """Return which features have a mean so large that taking it out later would cost digits."""
    d = len(moments.cross)
    from_mean = moments.weight * moments.mean.high[:d] ** 2
    return from_mean > MOST_FROM_MEAN * (from_mean + moments.scatter[:d])


def offset_of(moments: Moments, centred: Mask) -> Array:
    """Return the root of the weight times each feature's mean, or 0 if it is `centred`."""
    return np.where(centred, 0.0, np.sqrt(moments.weight) * moments.mean.high[: len(centred)])


def rounded(moments: Moments, precise: Mask) -> Moments:
    """Return the moments with one float for each mean, but for the targets and `precise`."""
    low = moments.mean.low.copy()
    low[: len(precise)] *= precise
    return replace(moments, mean=Mean(moments.mean.high, low))


def spread_out(moments: Moments, at: Indices, width: int) -> Moments:
    """Return the moments with their features at the sorted positions `at`, and 0 elsewhere."""
    d, t = moments.cross.shape
    if d == width:
        return moments
    wide, places = np.zeros((3, width + t)), np.append(at, np.arange(width, width + t))
    for row, values in enumerate((moments.mean.high, moments.mean.low, moments.scatter)):
        wide[row, places] = values
    cross = np.zeros((width, t))
    cross[at] = moments.cross
    return replace(moments, mean=Mean(wide[0], wide[1]), scatter=wide[2], cross=cross)


def above_diagonal(matrix: Any) -> Csr:
    """Return the entries of a symmetric sparse matrix that lie above its diagonal."""
    matrix = matrix.T if matrix.format == "csc" else matrix
    rows = np.arange(matrix.shape[0], dtype=matrix.indices.dtype).repeat(np.diff(matrix.indptr))
    kept = np.flatnonzero((matrix.indices < rows) & (matrix.data != 0))
    indptr = np.searchsorted(kept, matrix.indptr).astype(matrix.indptr.dtype)
    # Taking those below and transposing them also sorts each row.
    entries = matrix.data[kept], matrix.indices[kept], indptr
    return sparse.csc_array(entries, shape=matrix.shape).tocsr()


def _with_offset(upper: Csr, old: Array, new: Array) -> Csr:
    """Return `upper + new new' - old old'`, for vectors that differ in few places."""
    if (old == new).all():
        return upper
    half = sparse.csr_array((new - old)[:, None]) @ sparse.csr_array((new + old)[None] / 2)
    return upper + above_diagonal(half + half.T)
