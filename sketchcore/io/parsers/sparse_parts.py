"""Put a sparse matrix together from its arrays, in any form that scipy saves."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import listing

Shape: TypeAlias = tuple[int, int]

CSR_KEYS = frozenset({"data", "indices", "indptr"})
SPARSE_KEYS = CSR_KEYS | {"shape", "format", "_is_array", "row", "col", "offsets"}


def csr_matrix(parts: Mapping[str, Any], context: Context) -> Any:
    """Return a CSR matrix from its parts. Every index is checked, since scipy trusts them."""
    form = parts.get("format", "csr")
    if isinstance(form, np.ndarray) and form.size == 1 and form.dtype.kind in "SU":
        form = form.item().decode("latin-1") if form.dtype.kind == "S" else form.item()
    index_keys, build = _SPARSE_FORMS.get(str(form), ((), None))
    if build is None or not {"data", "shape", *index_keys} <= parts.keys() <= SPARSE_KEYS:
        raise InputError(
            f"A sparse X has {listing(list(parts)) or 'nothing'}. Send it as CSR, with data, "
            "indices, indptr and shape."
        )
    shape = _integers(parts["shape"], "shape", 2**53)
    if len(shape) != 2:
        raise InputError("shape must be [rows, columns].")
    n_rows, n_columns = map(int, shape)
    context.check_shape(n_rows, n_columns)
    data = parts["data"]
    context.check_bytes(8 * n_rows + 16 * np.size(data), "The sparse matrix")
    return build(data, *(parts[key] for key in index_keys), (n_rows, n_columns)).tocsr()


def _coo(data: Any, row: Any, col: Any, shape: Shape) -> Any:
    data = _values(data)
    row, col = _integers(row, "row", shape[0]), _integers(col, "col", shape[1])
    if not len(row) == len(col) == len(data):
        raise InputError("row, col and data differ in length. Give each one entry per value.")
    return sparse.coo_array((data, (row, col)), shape)


def _csr(data: Any, indices: Any, indptr: Any, shape: Shape) -> Any:
    is_float32 = _vector(data, "data").dtype == np.float32  # a dataset stores it as that
    values = data if is_float32 else _values(data)
    return sparse.csr_array(_compressed(values, indices, indptr, *shape), shape)


def _csc(data: Any, indices: Any, indptr: Any, shape: Shape) -> Any:
    return _csr(data, indices, indptr, shape[::-1]).T


def _bsr(data: Any, indices: Any, indptr: Any, shape: Shape) -> Any:
    blocks = _values(data, ndim=3)
    height, width = blocks.shape[1:]
    if not height * width or shape[0] % height or shape[1] % width:
        raise InputError(f"Blocks of {height} x {width} do not fill the shape. Save X as CSR.")
    parts = _compressed(blocks, indices, indptr, shape[0] // height, shape[1] // width)
    matrix = sparse.bsr_array(parts, shape).tocsr()
    matrix.eliminate_zeros()
    return matrix


def _dia(data: Any, offsets: Any, shape: Shape) -> Any:
    """Return the matrix in which `data[k, j]` is in column j of the diagonal `offsets[k]`."""
    diagonals, offsets = _values(data, ndim=2)[:, : shape[1]], _vector(offsets, "offsets")
    if offsets.dtype.kind not in "iu" or len(offsets) != len(diagonals):
        raise InputError("offsets must have one whole number for each row of data. Save X as CSR.")
    diagonal, columns = diagonals.nonzero()
    rows = columns - offsets.astype(np.float64)[diagonal]
    inside = (rows >= 0) & (rows < shape[0])
    return _coo(diagonals[diagonal, columns][inside], rows[inside], columns[inside], shape)


# The forms that scipy saves: the arrays that place the values, and what puts them together.
_SPARSE_FORMS: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "csr": (("indices", "indptr"), _csr),
    "csc": (("indices", "indptr"), _csc),
    "bsr": (("indices", "indptr"), _bsr),
    "coo": (("row", "col"), _coo),
    "dia": (("offsets",), _dia),
}


def _compressed(data: Any, indices: Any, indptr: Any, major: int, minor: int) -> Any:
    indices = _integers(indices, "indices", minor)
    indptr = _integers(indptr, "indptr", len(data) + 1)
    if len(indices) != len(data):
        raise InputError("indices and data differ in length. Give one index per value.")
    if (
        len(indptr) != major + 1
        or indptr[0]
        or indptr[-1] != len(data)
        or np.any(np.diff(indptr) < 0)
    ):
        raise InputError(
            f"indptr does not fit the shape. It must have {major + 1} entries that rise from 0 to "
            f"{len(data)}, the length of data."
        )
    return data, indices, indptr


def _values(data: Any, ndim: int = 1) -> Any:
    return _vector(data, "data", ndim).astype(np.float64, copy=False)


def _vector(values: Any, name: str, ndim: int = 1) -> Any:
    if not isinstance(values, np.ndarray) or values.ndim != ndim or values.dtype.kind not in "biuf":
        form = "a flat list" if ndim == 1 else f"a {ndim}-d array"
        raise InputError(f"{name} of a sparse X must be {form} of real numbers.")
    return values


def _integers(values: Any, name: str, end: int) -> Any:
    values = _vector(values, name)
    with np.errstate(invalid="ignore", over="ignore"):
        valid = (values >= 0) & (values < np.float64(end))
        if values.dtype.kind == "f":
            valid &= values == np.floor(values)
    if not valid.all():
        at = int(valid.argmin())
        raise InputError(
            f"{name}[{at}] is {values[at]:g}, but must be a whole number from 0 to {end - 1}. "
            "Correct it, or the shape."
        )
    return values.astype(np.int32 if end < 2**31 else np.int64, copy=False)
