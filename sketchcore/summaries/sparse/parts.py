"""Turn held rows into moments and products, and pool the parts of a sparse summary into one."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sketchcore.named_rows import Indices
from sketchcore.rows import Csr, Rows
from sketchcore.summaries.moments import Mean, Moments
from sketchcore.summaries.operators.sparse import Products
from sketchcore.summaries.sparse.gram import (
    MOST_FROM_MEAN,
    Mask,
    SparseGram,
    above_diagonal,
    csr,
    offset_of,
    rounded,
    spread_out,
    union,
)


@dataclass(frozen=True)
class CentredRows:
    """Rows as a `SparseGram` sees them, but not yet multiplied: its products are `Z'Z`."""

    columns: Indices
    moments: Moments
    centred: Mask
    Z: Csr

    @classmethod
    def of(cls, rows: Rows) -> "CentredRows | None":
        """Weight CSR rows, and centre the columns that need it. None if they have no weight."""
        if rows.weights is not None and not rows.weights.all():
            rows = rows[np.flatnonzero(rows.weights)]
        if not (n := len(rows)):
            return None
        assert not isinstance(rows.X, np.ndarray)
        columns = union(rows.X.indices)
        d, X = len(columns), rows.X
        X = csr(X.data, _positions(X.indices, columns), X.indptr, d)
        Z, roots = X, np.ones(n) if rows.weights is None else np.sqrt(rows.weights)
        if rows.weights is not None:
            Z = csr(X.data * roots.repeat(np.diff(X.indptr)), X.indices, X.indptr, d)
        weight, squares = float(roots @ roots), np.bincount(Z.indices, Z.data**2, d)
        means = np.asarray(Z.T @ (roots / weight))
        centred = weight * means**2 > MOST_FROM_MEAN * squares
        full = np.flatnonzero(centred)
        filled = X[:, full].toarray() if len(full) else np.empty((n, 0))
        dense, block = Moments.empty(len(full), rows.y.shape[1]).with_rows(
            filled, rows.y, rows.weights
        )
        if len(full):
            places = np.tile(full.astype(np.int32), n), np.arange(n + 1) * len(full)
            placed = csr(block[:, : len(full)].ravel(), *places, d)
            Z = csr(Z.data * ~centred[Z.indices], Z.indices, Z.indptr, d) + placed
        wide, untouched = spread_out(dense, full, d), np.zeros(rows.y.shape[1])
        moments = replace(
            wide,
            mean=Mean(wide.mean.high + np.append(means * ~centred, untouched), wide.mean.low),
            scatter=wide.scatter + np.append((squares - weight * means**2) * ~centred, untouched),
            cross=np.asarray(Z.T @ block[:, len(full) :]),
        )
        return cls(columns, moments, centred, Z)

    def gram(self) -> SparseGram:
        """Multiply the rows out."""
        upper = above_diagonal(self.Z.T.tocsr() @ self.Z)
        return SparseGram(self.columns, rounded(self.moments, self.centred), self.centred, upper)


class Pooled(NamedTuple):
    """The `columns` in use, and over them the moments and covariance of several parts."""

    columns: Indices
    moments: Moments
    products: Products

    @classmethod
    def of(cls, grams: list[SparseGram], rows: CentredRows | None, n_targets: int) -> "Pooled":
        """Pool the parts. Nothing is multiplied out, so it costs about one pass over them."""
        used = [gram.columns for gram in grams] + ([rows.columns] if rows else [])
        columns = union(np.empty(0, np.int32), *used)
        d, grams = len(columns), [gram.over(columns) for gram in grams]
        each = [(gram.moments, gram.offset) for gram in grams]
        diagonals = [moments.scatter[:d] + offset**2 for moments, offset in each]
        Z = None
        if rows:
            at, offset = np.searchsorted(columns, rows.columns).astype(np.int32), np.zeros(d)
            offset[at], Z = offset_of(rows.moments, rows.centred), rows.Z
            each.append((spread_out(rows.moments, at, d), offset))
            if len(at) < d:
                Z = csr(Z.data, at[Z.indices], Z.indptr, d)
        total, vectors, signs = Moments.empty(d, n_targets), [np.empty((0, d))], list[float]()
        for moments, offset in each:
            total, gaps = total.merged(moments)
            vectors.append(gaps[:, :d])
            signs += [1.0] * len(gaps)
            if offset.any():
                vectors.append(offset[None])
                signs.append(-1.0)
        upper = sum((gram.upper for gram in grams[1:]), grams[0].upper) if grams else None
        diagonal = np.sum(diagonals, axis=0) if grams else None
        return cls(
            columns, total, Products(Z, upper, diagonal, np.vstack(vectors), np.array(signs))
        )


def estimate_products(rows: Rows, gram: SparseGram | None) -> float:
    """Estimate how many pairs of columns occur in these CSR rows and in `gram` together.

    Multiplying long rows out is slow, and often only shows that the result is larger than they
    are. So this counts the pairs within a share of the columns, which costs about one pass.
    """
    X = rows.X
    assert not isinstance(X, np.ndarray)
    lengths = np.diff(X.indptr).astype(np.float64)
    pairs = float(lengths @ (lengths - 1)) / 2
    at_most = pairs + (gram.upper.nnz if gram else 0)
    if pairs <= X.nnz:
        return at_most
    share = min((X.nnz / pairs) ** 0.5, 0.5)
    columns = union(X.indices, gram.columns) if gram else union(X.indices)
    chosen = np.arange(len(columns)) * (5**0.5 - 1) / 2 % 1 < share
    kept = np.flatnonzero(chosen[positions := _positions(X.indices, columns)])
    entries = np.ones(len(kept), bool), positions[kept], np.searchsorted(kept, X.indptr)
    sample = sparse.csr_array(entries, shape=(len(rows), len(columns)))
    found = above_diagonal(sample.T.tocsr() @ sample)[chosen][:, chosen]
    if gram:
        found = found + gram.over(columns).upper[chosen][:, chosen].astype(bool)
    d, k = len(columns), int(chosen.sum())
    return min(at_most, d * (d - 1) / 2 * (found.nnz / (k * (k - 1) / 2) if k > 16 else 1))


def _positions(indices: Indices, columns: Indices) -> Indices:
    """Return where each index stands among the sorted `columns`."""
    if not len(columns) or columns[-1] == len(columns) - 1:
        return indices
    if columns[-1] > 64 * len(indices):
        return np.searchsorted(columns, indices).astype(np.int32)
    table = np.empty(columns[-1] + 1, np.int32)
    table[columns] = np.arange(len(columns))
    return table[indices]
