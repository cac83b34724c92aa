"""Small linear algebra routines, and guards against overflow.

numpy's decompositions come first because they release the GIL. If one fails to converge, another
LAPACK driver is tried. Eigenvalues are returned largest first.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from sketchcore.errors import InputError
from sketchcore.lapack import cholesky_inverse
from sketchcore.rows import Array

EPS = float(np.finfo(np.float64).eps)
# Sums of squares below this may have lost digits to underflow.
TINY = 1e-290
# scipy's LAPACK holds the GIL, so it gets only matrices that it is done with in milliseconds.
_LARGEST_FOR_LAPACK = 512


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues, clamped at 0, and eigenvectors as columns, of a symmetric matrix."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("The matrix has overflowed.")
    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values[::-1].clip(0), np.ascontiguousarray(vectors[:, ::-1])


def row_eigen(Z: Array) -> tuple[Array, Array]:
    """Return `eigen(Z @ Z.T)`, quickly. Values are good to about EPS times the largest."""
    return eigen(row_products(Z))


def row_products(Z: Array) -> Array:
    """Return `Z @ Z.T`."""
    panel = 4096  # threaded OpenBLAS has crashed on one very large product of this kind
    if len(Z) <= panel:
        return Z @ Z.T
    return np.vstack([Z[start : start + panel] @ Z.T for start in range(0, len(Z), panel)])


def precise_row_eigen(Z: Array) -> tuple[Array, Array]:
    """Return `eigen(Z @ Z.T)` without squaring: values are good to EPS^2 times the largest."""
    triangle = np.asarray(np.linalg.qr(Z.T, mode="r")).T
    try:
        vectors, roots, _ = np.linalg.svd(triangle)
    except np.linalg.LinAlgError:
        vectors, roots, _ = scipy.linalg.svd(triangle, lapack_driver="gesvd")
    return np.pad(roots**2, (0, len(Z) - len(roots))), vectors


def solve_with_factor(factor: Array, sides: Array) -> Array:
    """Return inv(L L') sides, for the lower triangular `factor` L."""
    if not len(factor):
        return sides
    if sides.shape[1] == 1:  # several times as fast
        half = blas.dtrsv(factor.T, sides[:, 0], trans=1)
        return np.asarray(blas.dtrsv(factor.T, half))[:, None]
    return np.asarray(lapack.dpotrs(factor.T, sides)[0])


def inverse_from_factor(factor: Array) -> Array:
    """Return inv(L L'), for the lower triangular `factor` L."""
    if len(factor) <= _LARGEST_FOR_LAPACK:
        root = inverse_triangle(factor)
        return root.T @ root
    return cholesky_inverse(factor)


def inverse_triangle(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix."""
    if len(lower) <= _LARGEST_FOR_LAPACK:
        return np.asarray(lapack.dtrtri(lower.T)[0].T) if len(lower) else lower
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    top = inverse[:half, :half] = inverse_triangle(lower[:half, :half])
    bottom = inverse[half:, half:] = inverse_triangle(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


def dots(left: Array, right: Array) -> Array:
    """Return the inner product of each column with its counterpart, as (columns,)."""
    if left.shape[1] == 1:  # several times as fast, and the usual case
        return np.asarray(left[:, 0] @ right)
    return np.asarray(np.einsum("ij,ij->j", left, right))


def ratio(top: Array, bottom: Array) -> Array:
    """Return `top / bottom`, with 0 / 0 = 0: a target of zeros is solved exactly by zeros."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=top != 0)


def low_quartile(values: Array) -> float:
    """Return the first quartile of the positive values, or 0 if there are none."""
    positive = values[values > 0]
    return float(np.quantile(positive, 0.25)) if len(positive) else 0.0


def norms(columns: Array) -> Array:
    """Return the length of each column, also where its squares would overflow or underflow."""
    with np.errstate(over="ignore", under="ignore"):
        lengths: Array = np.sqrt(dots(columns, columns))
    if lengths.min(initial=1) > 1e-140 and lengths.max(initial=0) < 1e140:
        return lengths
    largest = np.abs(columns).max(axis=0, initial=0)
    scaled = columns / np.where(largest > 0, largest, 1)
    return np.asarray(largest * np.linalg.norm(scaled, axis=0))


def relative_error(errors: Array, lengths: Array) -> float:
    """Return the worst error as a share of the true length, given the lengths of what was found."""
    shares = np.where(errors < lengths, errors / (lengths - errors), np.inf)
    return float(np.where(errors == 0, 0.0, shares).max())


def rounding_of_sums(n_rows: int, n_features: int) -> float:
    """Return the relative error assumed of a summary's sums. It grows like a random walk."""
    return float(EPS * (16 + 4 * n_rows**0.5 + n_features**0.5))


def finite(values: Array) -> Array:
    """Return the values. Raises `OverflowError` if any is not finite."""
    if not np.isfinite(values).all():
        raise OverflowError
    return values


@contextmanager
def within_float64() -> Iterator[None]:
    """Let extreme data overflow or underflow, and raise `InputError` if that spoils the answer."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
        raise InputError(
            "This fit is too large for float64. Use a larger alpha, or bring the columns to a "
            "similar scale."
        ) from None
