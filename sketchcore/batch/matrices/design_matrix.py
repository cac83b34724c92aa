"""Multiply by a centred design matrix without forming it, so that sparse data stays sparse."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import sparse

from sketchcore.batch.matrices.scaled import Scaled
from sketchcore.batch.matrices.sparse_products import lines_view, times
from sketchcore.linalg import dots
from sketchcore.rows import Array

BLOCK_ENTRIES = 2**19  # 4 MiB of float64: the most that a temporary block should hold

# Threaded OpenBLAS has crashed in syrk at 16,384 columns, so no call gets more than this.
_PANEL = 4096
# A multiplication in a sparse product costs about as much as this many in BLAS.
SPARSE_PRODUCT_COST = 200

Side = Literal["columns", "rows"]
_OTHER_SIDE: dict[Side, Side] = {"columns": "rows", "rows": "columns"}


def blocks(length: int, breadth: int, least: int = 1) -> Iterator[slice]:
    """Cut `length` lines of `breadth` entries into blocks of bounded size."""
    step = max(least, BLOCK_ENTRIES // max(breadth, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def dense(matrix: Any) -> Array:
    array: Array = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return array


def column_squares(matrix: Any) -> Array:
    """Return each column's sum of squares, without a copy of the matrix."""
    if isinstance(matrix, np.ndarray):
        return np.asarray(np.einsum("ij,ij->j", matrix, matrix))
    if isinstance(matrix, Scaled):
        parts = blocks(*matrix.shape)
        return np.asarray(sum(column_squares(matrix[part].toarray()) for part in parts))
    n_rows, width = matrix.shape
    squares = np.zeros(width)
    if matrix.format == "csr":
        for part in blocks(n_rows, matrix.nnz // n_rows, least=n_rows // 16 + 1):
            squares += _squared(matrix, part).T @ np.ones(part.stop - part.start)
    else:
        for part in blocks(width, matrix.nnz // width):
            squares[part] = _squared(matrix, part).T @ np.ones(n_rows)
    return squares


def json_safe(size: float) -> float:
    """Return a number that JSON can carry: infinity and NaN become the largest float."""
    return float(size) if size < sys.float_info.max else sys.float_info.max


@dataclass(frozen=True)
class Design:
    """The matrix `stored - outer(*shift)`.

    `stored` is an array, `Scaled`, CSR or CSC, and is never written to.
    """

    stored: Any
    shift: tuple[Array, Array] | None = None
    centred: Side | None = None  # whose means the shift is, if it is means

    @property
    def shape(self) -> tuple[int, int]:
        n_rows, n_columns = self.stored.shape
        return n_rows, n_columns

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.stored)

    @cached_property
    def T(self) -> "Design":
        shift = self.shift and (self.shift[1], self.shift[0])
        return Design(self.stored.T, shift, self.centred and _OTHER_SIDE[self.centred])

    def dot(self, columns: Array) -> Array:
        """Return `self @ columns`."""
        stored = self.stored
        product: Array = times(stored, columns) if self.is_sparse else stored @ columns
        if self.shift:
            left, right = self.shift
            product -= left[:, None] * (right @ columns)
        return product

    def tdot(self, columns: Array) -> Array:
        """Return `self.T @ columns`."""
        return self.T.dot(columns)

    def gram_dot(self, columns: Array) -> Array:
        """Return `self.T @ (self @ columns)`, without forming the Gram matrix."""
        if self.shift and self.centred == "rows":
            # Centring is then a projection, which can be applied to the short vectors.
            unit = self.shift[1][:, None] / np.linalg.norm(self.shift[1])
            product = self._unshifted.gram_dot(columns - unit * (unit.T @ columns))
            return np.asarray(product - unit * (unit.T @ product))
        if self.is_sparse:
            return self.tdot(self.dot(columns))
        n_rows, order = self.shape
        product = np.zeros_like(columns)
        for part in blocks(n_rows, order // 2, least=32):  # each is used twice while in the cache
            block = Design(self.stored[part], self.shift and (self.shift[0][part], self.shift[1]))
            product += block.tdot(block.dot(columns))
        return product

    def rows(self, which: Any) -> Array:
        """Return some rows, by slice or by index, as a new dense array."""
        block = dense(self.stored[which])
        if self.shift:
            return np.asarray(block - np.outer(self.shift[0][which], self.shift[1]))
        return np.array(block)

    def subset(self, which: Any, scale: Array | float) -> "Design":
        """Return a copy of the rows with these indices, times a number or one for each column."""
        stored = self.stored[which] * scale
        shift = self.shift and (self.shift[0][which], self.shift[1] * scale)
        return Design(stored.tocsr() if self.is_sparse else stored, shift)

    def scaled(self, factors: Array) -> "Design":
        """Return this array or CSR matrix with each column times its factor.

        Dense entries are not copied, and of a sparse matrix only the values are.
        """
        stored = self.stored
        if self.is_sparse:
            values = factors[stored.indices]
            values *= stored.data
            stored = sparse.csr_array((values, stored.indices, stored.indptr), shape=self.shape)
        else:
            stored = Scaled(np.ones(len(stored)), stored, factors)
        return Design(stored, self.shift and (self.shift[0], self.shift[1] * factors), self.centred)

    def squares(self) -> Array:
        """Return each column's sum of squares."""
        squares = column_squares(self.stored)
        if self.shift:
            squares -= dots(self._gram_shift[0].T, self._gram_shift[1])
        return np.asarray(np.maximum(squares, 0))

    def gram(self) -> Array:
        """Return a new array whose lower triangle is that of `self.T @ self`."""
        gram = self._sparse_gram() if self.is_sparse else _dense_gram(self.stored)
        if self.shift:
            first, second = self._gram_shift
            for part in blocks(len(gram), 8 * len(gram)):
                gram[part, : part.stop] -= first[part] @ second[:, : part.stop]
        return gram

    @cached_property
    def sparse_products(self) -> float:
        """How many multiplications a sparse product needs for the Gram matrix."""
        stored = self.stored
        if stored.format == "csr":
            counts = np.diff(stored.indptr)
        else:
            counts = np.zeros(self.shape[0], np.int64)
            np.add.at(counts, stored.indices, 1)  # bincount would copy the indices
        return float(np.square(counts, dtype=np.float64).sum())

    @cached_property
    def _unshifted(self) -> "Design":
        return Design(self.stored)

    @cached_property
    def _gram_shift(self) -> tuple[Array, Array]:
        """Two thin matrices, whose product the shift takes off the Gram matrix of `stored`."""
        assert self.shift
        left, right = self.shift
        half = right * (left @ left) / 2
        cross = half if self.centred == "columns" else self.stored.T @ left - half
        return np.column_stack([cross, right]), np.vstack([right, cross])

    def _sparse_gram(self) -> Array:
        n_rows, order = self.shape
        gram = np.zeros((order, order))
        fill_in = self.sparse_products * SPARSE_PRODUCT_COST > n_rows * order**2
        # A product needs the rows in both layouts, so it takes them a share at a time.
        for share in blocks(n_rows, self.stored.nnz // n_rows, least=n_rows // 8):
            by_row = self.stored[share].tocsr()
            if fill_in:
                for part in blocks(by_row.shape[0], order, least=order // 4):
                    gram += _dense_gram(by_row[part].toarray())
            else:
                by_column = by_row.T.tocsr()
                for part in blocks(order, order):
                    gram[part] += (by_column[part] @ by_row).toarray()
        return gram


def _squared(matrix: Any, part: slice) -> Any:
    squared = lines_view(matrix, part.start, part.stop)
    squared.data = squared.data**2
    return squared


def _dense_gram(matrix: Array | Scaled) -> Array:
    if isinstance(matrix, Scaled):
        return _scaled_gram(matrix)
    order = matrix.shape[1]
    gram = np.zeros((order, order))
    for start in range(0, order, _PANEL):
        part = slice(start, start + _PANEL)
        panel = matrix[:, part]
        np.matmul(panel.T, panel, out=gram[part, part])
        np.matmul(panel.T, matrix[:, :start], out=gram[part, :start])
    return gram


def _scaled_gram(matrix: Scaled) -> Array:
    n_rows, order = matrix.shape
    if (matrix.left == 1).all():
        gram = _dense_gram(matrix.values)
        gram *= matrix.right
        gram *= matrix.right[:, None]
        return gram
    gram = np.zeros((order, order))
    for part in blocks(n_rows, order, least=order // 2):
        gram += _dense_gram(matrix[part].toarray())
    return gram
