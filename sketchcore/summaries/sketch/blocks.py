"""A block diagonal matrix, which relates each feature to its neighbours only."""

from dataclasses import dataclass

import numpy as np

from sketchcore.rows import Array

# Where a block has a unit diagonal, a smaller eigenvalue is taken for rounding.
_LEAST_EIGENVALUE = 1e-12


def block_size(sketch_size: int) -> int:
    """Return how many neighbouring features share a block. The blocks displace as many rows."""
    return min(max(sketch_size // 8, 1), 32)


@dataclass(frozen=True)
class BlockDiagonal:
    """The square blocks along a diagonal, stacked as `rows`, which is (features, block size).

    The last block is smaller if the size does not divide the number of features.
    """

    rows: Array

    @classmethod
    def of_products(cls, X: Array, size: int) -> "BlockDiagonal":
        """Return the blocks of X'X."""
        parts = _split_columns(X, size)
        return cls((parts.mT @ parts).reshape(-1, size)[: X.shape[1]])

    @classmethod
    def of_diagonal(cls, diagonal: Array, size: int) -> "BlockDiagonal":
        """Return the matrix that has only this diagonal."""
        return cls(diagonal[:, None] * np.eye(size)[np.arange(len(diagonal)) % size])

    def __add__(self, other: "BlockDiagonal") -> "BlockDiagonal":
        return BlockDiagonal(self.rows + other.rows)

    def __mul__(self, factor: float) -> "BlockDiagonal":
        return BlockDiagonal(self.rows * factor)

    def __matmul__(self, columns: Array) -> Array:
        return _times(columns.T, self._blocks.mT).T

    def diagonal(self) -> Array:
        """Return the diagonal."""
        d, size = self.rows.shape
        return np.asarray(self.rows[np.arange(d), np.arange(d) % size])

    def whiten(self, X: Array) -> Array:
        """Return the rows X times this matrix, as they are whitened by a `whitening`."""
        return _times(X, self._blocks)

    def whitening(self) -> "BlockDiagonal":
        """Return W such that W W' is the inverse. A feature with a diagonal of 0 is left out."""
        blocks, (d, size) = self._blocks, self.rows.shape
        lengths = np.sqrt(blocks.diagonal(axis1=1, axis2=2))[:, :, None]
        scales = np.divide(1, lengths, out=np.zeros(lengths.shape), where=lengths > 0)
        correlations = (blocks * scales * scales.mT).clip(-1, 1) + (scales == 0) * np.eye(size)
        values, vectors = np.linalg.eigh(correlations)
        # The symmetric root does not depend on LAPACK's signs, and keeps the padding apart.
        root = vectors / np.sqrt(values.clip(_LEAST_EIGENVALUE))[:, None] @ vectors.mT
        return BlockDiagonal((scales * root).reshape(-1, size)[:d])

    @property
    def _blocks(self) -> Array:
        """The blocks as (count, size, size), the last one padded with zeros."""
        return _split_columns(self.rows.T, self.rows.shape[1]).mT


def _split_columns(X: Array, size: int) -> Array:
    """Return each run of `size` columns, as (runs, rows, size). Zeros fill the last run."""
    if missing := -X.shape[1] % size:
        X = np.concatenate([X, np.zeros((len(X), missing))], axis=1)
    return X.reshape(len(X), -1, size).transpose(1, 0, 2)


def _times(X: Array, blocks: Array) -> Array:
    """Return X times the block diagonal matrix."""
    count, size, _ = blocks.shape
    product = np.empty((len(X), count * size))
    np.matmul(_split_columns(X, size), blocks, out=_split_columns(product, size))
    return product[:, : X.shape[1]]
