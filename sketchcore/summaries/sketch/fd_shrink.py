"""Plan the Frequent Directions shrink of rows Z, from the eigenpairs of Z Z' and not an SVD."""

from dataclasses import dataclass

import numpy as np

from sketchcore.linalg import EPS, TINY, eigen, precise_row_eigen, row_eigen
from sketchcore.rows import Array

# Below this share of the largest, an eigenvalue of Z Z' has too few digits to shrink by.
RESOLVED = 1e-9
# Dropping this share of a column's scatter is far less than rounding does to it.
NEGLIGIBLE = 1e-20


@dataclass(frozen=True)
class Shrink:
    """A planned shrink: orthogonal mixes of the rows, `vectors`, and the share `lost` of each.

    The first `size` are kept. No direction loses more than `delta`. If that is not 0, they are
    eigenvectors with `values`.
    """

    size: int
    values: Array
    vectors: Array
    lost: Array
    delta: float


def plan_shrink(Z: Array, size: int, spared: int = 0, products: Array | None = None) -> Shrink:
    """Plan to keep `size` directions, and to lower all of them but the `spared` strongest.

    Give `products`, which is Z Z', if it is at hand.
    """
    lost = np.where(np.arange(len(Z)) < size, 0.0, 1.0)
    values, vectors = row_eigen(Z) if products is None else eigen(products)
    noise = len(Z) * EPS * values[0]
    if values[size] <= RESOLVED * values[0]:
        if (lossless := _lossless_mixes(Z, size)) is not None:
            return Shrink(size, values, lossless, lost, 0.0)
        values, vectors = precise_row_eigen(Z)
        noise = len(Z) * EPS * np.sqrt(values[0]) * np.sqrt(values[size])
    lowered = slice(spared, size)
    np.divide(values[size], values[lowered], out=lost[lowered], where=values[lowered] > 0)
    return Shrink(size, values, vectors, lost, float(values[size] + noise))


def _lossless_mixes(Z: Array, size: int) -> Array | None:
    """Return orthogonal mixes of which all but `size` give 0, or None if the rank is higher.

    The rank is judged with every column at unit length, so that small columns are not taken for
    the rounding noise of large ones.
    """
    unit = Z / np.sqrt(np.einsum("ij,ij->j", Z, Z).clip(TINY))
    for decompose in (row_eigen, precise_row_eigen):
        values, vectors = decompose(unit)
        if values[size] > RESOLVED * values[0]:
            break
        if np.linalg.norm(vectors[:, size:].T @ unit) ** 2 <= NEGLIGIBLE:
            return vectors
    return None
