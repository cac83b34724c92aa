"""Call the LAPACK routines that numpy lacks, in place and without holding the GIL.

scipy's Python wrappers hold the GIL, so a large decomposition would stop every other thread for
seconds. These calls go to the same routines, through the pointers that scipy exports for Cython.
LAPACK reads a matrix by columns, so it sees the lower triangle of a C array as the upper.
"""

import ctypes
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg.cython_lapack
from numpy.typing import NDArray

from sketchcore.rows import Array

_BLOCK = 64  # the widest that LAPACK's blocked routines use
# LAPACK's integers have 32 or 64 bits. If the low bytes come first, a long one serves as either.
_Integer = ctypes.c_int64 if sys.byteorder == "little" else ctypes.c_int


def cholesky_in_place(matrix: Array) -> Array:
    """Overwrite a symmetric matrix with its lower Cholesky factor. Raises `LinAlgError`."""
    _call("dpotrf", b"U", len(matrix), matrix, len(matrix))
    for row in range(len(matrix)):
        matrix[row, row + 1 :] = 0
    return matrix


def inverse_root(matrix: Array) -> Array:
    """Overwrite a definite matrix with the lower triangular R whose R'R is its inverse."""
    if len(matrix):
        _call("dtrtri", b"U", b"N", len(matrix), cholesky_in_place(matrix), len(matrix))
    return matrix


def pivoted_cholesky(matrix: Array, tolerance: float) -> tuple[Array, NDArray[np.intp]]:
    """Overwrite a semidefinite matrix with rows B, strongest first, such that B'B is the matrix.

    It ends when no pivot above `tolerance` is left. Returns B, which is a view of the matrix, and
    the column on which each row was pivoted.
    """
    d, rank = len(matrix), _Integer()
    if not d or matrix.diagonal().max() <= tolerance:
        return matrix[:0], np.empty(0, np.intp)
    room = (_Integer * d)()
    with suppress(np.linalg.LinAlgError):  # which only says that the rank is less than d
        _call("dpstrf", b"L", d, matrix, d, room, rank, np.array([tolerance]), np.empty(2 * d))
    # No pivot is 0, so room that is still 0 shows that the integers were short ones.
    order = (
        np.frombuffer(bytes(room), _Integer if room[d - 1] else np.int32)[:d].astype(np.intp) - 1
    )
    rows, back = matrix[: rank.value], np.argsort(order)
    for at, row in enumerate(rows):
        row[:at] = 0
        row[:] = row[back]
    return rows, order[: rank.value]


def cholesky_inverse(factor: Array) -> Array:
    """Return inv(L L'), for the lower triangular `factor` L. It needs no other memory."""
    inverse, d = factor.copy(), len(factor)
    _call("dpotri", b"U", d, inverse, d)
    for start in range(0, d, _BLOCK):
        stop = start + _BLOCK
        inverse[start:stop, start:stop] += np.tril(inverse[start:stop, start:stop], -1).T
        inverse[start:stop, stop:] = inverse[stop:, start:stop].T
    return inverse


class Reduction:
    """A symmetric matrix as Q T Q', for an orthogonal Q and a tridiagonal T.

    T has `diagonal`, and `beside` next to it. The matrix is overwritten, and holds Q's reflectors.
    """

    def __init__(self, matrix: Array) -> None:
        d, self._reflectors = len(matrix), matrix
        self.diagonal, self._scales = np.empty(d), np.empty(d)
        self.beside, work = np.empty(d - 1), np.empty(d * _BLOCK)
        parts = self.diagonal, self.beside, self._scales
        _call("dsytrd", b"L", d, matrix, d, *parts, work, len(work))
        # LAPACK sets these to 1 while it reads them, and back. So that cannot upset another thread:
        np.fill_diagonal(matrix[:, 1:], 1)

    def eigenvalues(self) -> Array:
        """Return the eigenvalues, largest first."""
        values = self.diagonal.copy()
        _call("dsterf", len(values), values, self.beside.copy())
        return values[::-1]

    def reduce(self, columns: Array) -> Array:
        """Return Q' times the columns."""
        return self._times(b"T", columns)

    def expand(self, columns: Array) -> Array:
        """Return Q times the columns."""
        return self._times(b"N", columns)

    def _times(self, transposed: bytes, columns: Array) -> Array:
        (d, count), product = columns.shape, np.array(columns.T, np.float64, order="C")
        if d != len(self.diagonal):
            raise ValueError(f"The columns have {d} entries, not {len(self.diagonal)}.")
        # Without room for blocks, it takes the reflectors one by one, which suits few columns.
        work = np.empty((count + _BLOCK + 1) * _BLOCK if count > 4 else 4)
        q = self._reflectors, d, self._scales
        _call("dormtr", b"L", b"L", transposed, d, count, *q, product, d, work, len(work))
        return product.T


def _call(name: str, *arguments: Any) -> None:
    """Call a routine with all its arguments but the last, its status. Raises `LinAlgError`."""
    status = _Integer()

    def pointer(argument: Any) -> Any:
        if isinstance(argument, bytes):
            return argument
        if not isinstance(argument, np.ndarray):
            return ctypes.byref(_Integer(argument) if isinstance(argument, int) else argument)
        if argument.dtype != np.float64 or not argument.flags.c_contiguous:
            raise ValueError(f"{name} needs contiguous arrays of float64.")
        return ctypes.c_void_p(argument.ctypes.data)

    _routine(name)(*map(pointer, arguments), ctypes.byref(status))
    if status.value:
        raise np.linalg.LinAlgError(f"{name} failed with status {status.value}.")


@cache
def _routine(name: str) -> Any:
    capsule = vars(scipy.linalg.cython_lapack)["__pyx_capi__"][name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = get_pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    return ctypes.CFUNCTYPE(None)(address)
