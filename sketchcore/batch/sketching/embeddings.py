"""Shorten matrices to `size` rows by random maps `S` with `E[S'S] = I`.

Each applies one draw to all the matrices it is given, dense or sparse, and none holds `S` as
a dense whole.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

from sketchcore.batch.matrices.design_matrix import blocks, dense
from sketchcore.batch.matrices.scaled import Scaled
from sketchcore.rows import Array

Embed: TypeAlias = Callable[[Sequence[Any], int, np.random.Generator], list[Array]]

SPARSE_SIGN_ENTRIES = 8
_HADAMARD_RADIX = 32


def gaussian(matrices: Sequence[Any], size: int, rng: np.random.Generator) -> list[Array]:
    """Multiply by a matrix of independent normal entries."""
    sketches = [np.zeros((size, matrix.shape[1])) for matrix in matrices]
    for part in blocks(matrices[0].shape[0], size, least=64):
        block = rng.normal(scale=size**-0.5, size=(part.stop - part.start, size))
        for sketch, matrix in zip(sketches, matrices, strict=True):
            sketch += block.T @ matrix[part]
    return sketches


def srht(matrices: Sequence[Any], size: int, rng: np.random.Generator) -> list[Array]:
    """Apply random signs and a padded Walsh-Hadamard transform, and sample the rows."""
    n_rows = matrices[0].shape[0]
    padded = 1 << (n_rows - 1).bit_length()
    signs = _signs(n_rows, rng) / np.sqrt(size)
    kept = rng.choice(padded, size, replace=False)
    sketches = [np.empty((size, matrix.shape[1])) for matrix in matrices]
    for sketch, matrix in zip(sketches, matrices, strict=True):
        for part in blocks(matrix.shape[1], padded):
            lines = np.zeros((part.stop - part.start, padded))
            np.multiply(dense(matrix[:, part]).T, signs, out=lines[:, :n_rows])
            sketch[:, part] = _hadamard(lines)[kept]
    return sketches


def countsketch(matrices: Sequence[Any], size: int, rng: np.random.Generator) -> list[Array]:
    """Add each row, with a random sign, to one random row of the sketch."""
    S = countsketch_matrix(matrices[0].shape[0], size, rng)
    return [multiply(S, matrix) for matrix in matrices]


def sparse_sign(matrices: Sequence[Any], size: int, rng: np.random.Generator) -> list[Array]:
    """Stack several smaller CountSketches, so that no one collision loses a row."""
    count = min(SPARSE_SIGN_ENTRIES, size)
    sketches = [np.empty((size, matrix.shape[1])) for matrix in matrices]
    for start, stop in pairwise(band * size // count for band in range(count + 1)):
        for sketch, band in zip(sketches, countsketch(matrices, stop - start, rng), strict=True):
            np.multiply(band, count**-0.5, out=sketch[start:stop])
    return sketches


def sampling(probabilities: Array) -> Embed:
    """Return an embedding that samples and rescales rows (Chowdhury et al. 2018, Algorithm 2)."""

    def sample(matrices: Sequence[Any], size: int, rng: np.random.Generator) -> list[Array]:
        drawn = rng.choice(len(probabilities), size, p=probabilities)
        scales = (size * probabilities[drawn, None]) ** -0.5
        return [dense(matrix[drawn]) * scales for matrix in matrices]

    return sample


def multiply(S: Any, matrix: Any) -> Array:
    """Return `S @ matrix` for a sparse `S`, as a dense array."""
    if isinstance(matrix, Scaled):
        sketch = multiply(S @ sparse.diags_array(matrix.left), matrix.values)
        sketch *= matrix.right
        return sketch
    if not isinstance(matrix, np.ndarray):
        return dense(S.asformat(matrix.format) @ matrix)
    if matrix.flags.c_contiguous:
        return np.asarray(S @ matrix)
    # SciPy would copy the whole matrix into row order.
    sketch = np.empty((S.shape[0], matrix.shape[1]))
    for part in blocks(matrix.shape[1], matrix.shape[0]):
        sketch[:, part] = S @ matrix[:, part]
    return sketch


def countsketch_matrix(n_rows: int, size: int, rng: np.random.Generator) -> Any:
    """Return the sparse matrix `S` of a CountSketch, (size, n_rows)."""
    # Wider indices than the data's would make SciPy widen those too, in a copy.
    index: Any = np.int32 if n_rows < 2**31 else np.int64
    places = rng.integers(size, size=n_rows, dtype=index)
    starts = np.arange(n_rows + 1, dtype=index)
    return sparse.csc_array((_signs(n_rows, rng), places, starts), shape=(size, n_rows))


def _signs(count: int, rng: np.random.Generator) -> Array:
    return rng.integers(0, 2, count, dtype=np.int8) * 2.0 - 1.0


def _hadamard(lines: Array) -> Array:
    """Transform each row of `lines`, and return them as columns.

    The matrix is a Kronecker product of small ones, so each factor is one BLAS call. Each call
    moves the axis that it transformed from the back to the front.
    """
    count, length = lines.shape
    remaining = length
    while remaining > 1:
        radix = min(_HADAMARD_RADIX, remaining)
        lines = linalg.hadamard(radix, dtype=np.float64) @ lines.reshape(-1, radix).T
        remaining //= radix
    return lines.reshape(length, count)
