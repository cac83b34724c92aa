"""Assemble a batch from arrays named X, y and weights, as JSON, npz files and forms hold them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, default_features, default_targets, listing
from sketchcore.io.parsers.sparse_parts import SPARSE_KEYS
from sketchcore.io.python_values import plain_label
from sketchcore.io.table import Cells, Column, Table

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
        key: key.removeprefix("X_") for key in members if key.removeprefix("X_") in SPARSE_KEYS
    }
    if not parts or "X" in members:
        return dict(members)
    rest = {key: value for key, value in members.items() if key not in parts}
    return rest | {"X": {part: members[key] for key, part in parts.items()}}


def array_table(array: Any, name: str) -> Table:
    """Return a dense array of one or two dimensions as a table without a header."""
    if array.ndim not in (1, 2) or not array.size or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold one number per row, or one list of numbers per row.")
    if array.itemsize > 8:  # `tolist` would not give Python's floats
        array = array.astype(float)
    block = array.reshape(array.shape[0], -1)
    return Table(None, block.shape[1], len(block), lambda index: Cells(block[:, index].tolist()))


def label_table(y: Any) -> Table:
    """Return a list or an array of labels as a table. Each may be alone in a list of its own."""
    cells = y if type(y) is list else plain_label(y.reshape(y.shape or 1))
    cells = [cell[0] if type(cell) is list and len(cell) == 1 else cell for cell in cells]
    return Table(None, 1, len(cells), lambda _: Cells(cells))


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
        if name == "y" and context.has_classes and not isinstance(part, Table):
            part = label_table(part)
        table = part if isinstance(part, Table) else array_table(part, name)
        context.check_table(table.n_rows, table.width)
        if table.n_rows != X.n_rows:
            header = f", below the header {listing(table.names)}" if table.names else ""
            raise InputError(
                f"X has {X.n_rows} rows but {name} has {table.n_rows}{header}. "
                f"Give one entry of {name} per row."
            )
        used = [i for i in range(table.width) if table.names is None or table.names[i]]
        if not used or (name == "weights" and len(used) > 1):
            raise InputError(f"{name} has {len(used)} named columns. Give one number per row.")
        if name == "y":
            targets = range(len(parts), len(parts) + len(used))
            names += _target_names(table, used, names, context)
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


def _target_names(y: Table, used: list[int], taken: list[str], context: Context) -> list[str]:
    if y.names is not None:
        return [y.names[index] for index in used]
    known = context.targets
    if len(known) == len(used):
        return list(known)
    return [f"({name})" if name in taken else name for name in default_targets(len(used))]
