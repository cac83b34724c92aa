"""Assemble a batch from arrays named X, y and weights, as JSON, npz files and forms hold them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, default_features, default_targets, listing
from sketchcore.io.table import Cells, Column, Table

CSR_KEYS = frozenset({"data", "indices", "indptr"})
_SPARSE_KEYS = CSR_KEYS | {"shape", "format", "_is_array", "row", "col"}
_MEMBERS = ("X", "y", "weights")


def check_keys(members: Mapping[str, Any], container: str) -> None:
    """Refuse any other name, so that a misspelt `weights` is not passed over."""
    unknown = [key for key in members if key not in _MEMBERS]
    if unknown:
        raise InputError(
            f"{container} has {listing(unknown)}, but takes only X, y and weights. "
            f"{Finder(_MEMBERS).nearest(unknown[0])}Rename it or leave it out."
        )


def split_members(members: Mapping[str, Any]) -> dict[str, Any]:
    """Gather the parts of a sparse matrix, which may be prefixed with X_, under X."""
    parts = {
        key: key.removeprefix("X_") for key in members if key.removeprefix("X_") in _SPARSE_KEYS
    }
    if not parts or "X" in members:
        return dict(members)
    rest = {key: value for key, value in members.items() if key not in parts}
    return rest | {"X": {part: members[key] for key, part in parts.items()}}


def csr_matrix(parts: Mapping[str, Any], context: Context) -> Any:
    """Return a CSR matrix from its parts. Every index is checked, since scipy trusts them."""
    form = parts.get("format", "csr")
    if isinstance(form, np.ndarray) and form.size == 1 and form.dtype.kind in "SU":
        form = form.item().decode("latin-1") if form.dtype.kind == "S" else form.item()
    needed = {"data", "shape", *(("row", "col") if str(form) == "coo" else ("indices", "indptr"))}
    if str(form) not in ("csr", "csc", "coo") or not needed <= parts.keys() <= _SPARSE_KEYS:
        raise InputError(
            f"A sparse X has {listing(list(parts)) or 'nothing'}. Send it as CSR, with data, "
            "indices, indptr and shape."
        )
    shape = _integers(parts["shape"], "shape", 2**53)
    if len(shape) != 2:
        raise InputError("shape must be [rows, columns].")
    n_rows, n_columns = map(int, shape)
    context.check_shape(n_rows, n_columns)
    data = _vector(parts["data"], "data")
    context.check_bytes(8 * n_rows + 16 * len(data), "The sparse matrix")
    data = data.astype(np.float64, copy=False)
    if form == "coo":
        rows, columns = (
            _integers(parts["row"], "row", n_rows),
            _integers(parts["col"], "col", n_columns),
        )
        if not len(rows) == len(columns) == len(data):
            raise InputError("row, col and data differ in length. Give each one entry per value.")
        return sparse.coo_array((data, (rows, columns)), (n_rows, n_columns)).tocsr()
    major, minor = (n_rows, n_columns) if form == "csr" else (n_columns, n_rows)
    indices = _integers(parts["indices"], "indices", minor)
    indptr = _integers(parts["indptr"], "indptr", len(data) + 1)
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
    compressed = sparse.csr_array if form == "csr" else sparse.csc_array
    return compressed((data, indices, indptr), (n_rows, n_columns)).tocsr()


def _vector(values: Any, name: str) -> Any:
    if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind not in "biuf":
        raise InputError(f"{name} of a sparse X must be a flat list of real numbers.")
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


def array_table(array: Any, name: str) -> Table:
    """Return a dense array of one or two dimensions as a table without a header."""
    if array.ndim not in (1, 2) or not array.size or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold one number per row, or one list of numbers per row.")
    block = array.reshape(array.shape[0], -1)
    return Table(None, block.shape[1], len(block), lambda index: Cells(block[:, index].tolist()))


def join(X: Table, y: Any, weights: Any, context: Context) -> Table:
    """Return one table of X and the targets and weights beside it, each a table or an array."""
    if y is None:
        if weights is not None:
            raise InputError("weights was sent without y. Send y too, or use a column as weight.")
        return X
    parts = [(X, index) for index in range(X.width)]
    names = list(X.names or default_features(X.width))
    targets, weight, blank = range(0), None, X.blank
    for name, part in (("y", y), ("weights", weights)):
        if part is None:
            continue
        table = part if isinstance(part, Table) else array_table(part, name)
        context.check_table(table.n_rows, table.width)
        if table.n_rows != X.n_rows:
            raise InputError(
                f"X has {X.n_rows} rows but {name} has {table.n_rows}. "
                f"Give one entry of {name} per row."
            )
        used = [i for i in range(table.width) if table.names is None or table.names[i]]
        if not used or (name == "weights" and len(used) > 1):
            raise InputError(f"{name} has {len(used)} named columns. Give one number per row.")
        if name == "y":
            targets = range(len(parts), len(parts) + len(used))
            names += _target_names(table, used, context)
            blank = None if blank is None or table.blank is None else blank & table.blank
        else:
            weight = len(parts)
            names.append("(weights)")
        parts += [(table, index) for index in used]

    def column(index: int) -> Column:
        table, at = parts[index]
        return table.column(at)

    return replace(
        X,
        names=None if X.names is None else names,
        width=len(parts),
        column=column,
        blank=blank,
        targets=targets,
        weight=weight,
    )


def _target_names(y: Table, used: list[int], context: Context) -> list[str]:
    if y.names is not None:
        return [y.names[index] for index in used]
    known = context.targets
    return list(known if len(known) == len(used) else default_targets(len(used)))
