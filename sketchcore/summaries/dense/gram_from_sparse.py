"""Compute the exact summary of very sparse rows, in time that follows their stored values."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sketchcore.rows import Array, Rows
from sketchcore.summaries.dense.gram import Gram
from sketchcore.summaries.moments import Mean, Moments, RowCount
from sketchcore.summaries.peaks import KEPT_SHARE, Peaks

RUN = 2**15  # rows that share the passes over the covariance
_FEWEST_ROWS = 512
_MOST_DENSITY = 0.08  # of the columns that stay sparse
_MOST_DENSE_CELLS = 2**22


def summarise_sparse(rows: Rows, count: RowCount) -> tuple[Moments, Gram, Peaks] | None:
    """Summarise rows of positive weight, or return None if making them dense is faster.

    Subtracting the mean after squaring costs at most one bit in a column that is 0 for half of
    the weight. Only the other columns, and the targets, are made dense and centred first.
    """
    X, (n, d), t = rows.X, rows.X.shape, rows.y.shape[1]
    if isinstance(X, np.ndarray) or n < _FEWEST_ROWS or X.nnz > 4 * _MOST_DENSITY * n * d:
        return None
    weights = np.ones(n) if rows.weights is None else rows.weights
    shares = weights / weights.sum()
    stored = sparse.csr_array((np.ones(X.nnz), X.indices, X.indptr), shape=(n, d)).T @ shares
    is_full = stored > 0.5
    full = np.flatnonzero(is_full)
    rest = X.copy()
    rest.data[is_full[X.indices]] = 0
    rest.eliminate_zeros()
    if n * (len(full) + t) > _MOST_DENSE_CELLS or rest.nnz > _MOST_DENSITY * n * d:
        return None
    block, empty = X[:, full].toarray(), Moments.empty(len(full), t)
    part, centred = empty.with_rows(block, rows.y, rows.weights)
    means = rest.T @ shares
    scaled = rest
    if rows.weights is not None:
        values = rest.data * np.repeat(np.sqrt(weights), np.diff(rest.indptr))
        scaled = sparse.csr_array((values, rest.indices, rest.indptr), (n, d))
    offset = np.sqrt(part.weight) * means
    squares = sparse.csr_array(scaled.T @ scaled)
    # Against a centred column, the other's mean drops out.
    products = np.asarray(scaled.T @ centred)
    products[full] = centred[:, : len(full)].T @ centred
    with_full = products[:, : len(full)]

    def strip(rows: slice, columns: slice) -> Array:
        block: Array = squares[rows, columns].toarray()
        block -= np.outer(offset[rows], offset[columns])
        block[:, is_full[columns]] = with_full[rows, full >= columns.start]
        block[is_full[rows]] = with_full[columns, (rows.start <= full) & (full < rows.stop)].T
        np.fill_diagonal(block, block.diagonal().clip(0))  # underflow may leave it below
        return block

    covariance = Gram.of_strips(d, strip)
    dense = np.concatenate([full, np.arange(d, d + t)])
    high, low = np.pad(means, (0, t)), np.zeros(d + t)
    high[dense], low[dense] = part.mean.high, part.mean.low
    scatter = np.concatenate([covariance.diagonal(), part.scatter[len(full) :]])
    cross = products[:, len(full) :].copy()
    moments = Moments(part.weight, part.effective_rows, Mean(high, low), scatter, cross, count)

    peaks = Peaks.of_block(block, rows.y, rows.weights, centred, empty, part)
    peaks = replace(peaks, columns=np.r_[full, -t:0][peaks.columns])
    large = np.flatnonzero(scaled.data**2 > (KEPT_SHARE / 2 * scatter)[scaled.indices])
    own = weights[np.searchsorted(scaled.indptr, large, side="right") - 1]
    peaks += Peaks(rest.indices[large], rest.data[large], own)
    return moments, covariance, peaks
