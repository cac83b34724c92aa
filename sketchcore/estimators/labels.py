"""Read the labels that a program holds in memory, and give them back as an array."""

import warnings
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore import frames
from sketchcore.classes import Class, Classes
from sketchcore.errors import InputError
from sketchcore.estimators.sklearn_compat import DataConversionWarning
from sketchcore.features import OpenLayout
from sketchcore.features.cells import ColumnSpec, column_spec
from sketchcore.features.columns import NamedColumn
from sketchcore.features.labels import read_classes
from sketchcore.features.open.in_memory import plain_table, table_context
from sketchcore.io.names import quote
from sketchcore.io.python_values import plain_label
from sketchcore.io.table import Cells, Codes, row_number
from sketchcore.settings import ONE_TARGET

_ANY_COLUMNS = OpenLayout(rules_version=3)
_DTYPES = {
    frozenset({bool}): np.bool_,
    frozenset({int}): np.int64,
    frozenset({float}): np.float64,
    frozenset({int, float}): np.float64,
    frozenset({str}): np.str_,
}


def label_spec(layout: OpenLayout, targets: Sequence[str] | None) -> ColumnSpec:
    """Return how labels are read. As for any y, `na_values` does not hold for them."""
    spelling = layout.spec(targets[0] if targets else "y").spelling
    return column_spec((), "categorical", spelling=spelling)


def read_labels(y: Any, n_rows: int, spec: ColumnSpec) -> tuple[list[Class], Codes]:
    """Return the class of each distinct label, and each row's index into those.

    Raises `InputError` unless y has one label for each row.
    """
    values = _one_column(y)
    if len(values) != n_rows:
        raise InputError(f"X has {n_rows} rows but y has {len(values)}. Give one label per row.")
    return _read("y", values, spec)


def declared_classes(classes: Any, spec: ColumnSpec) -> list[Class]:
    """Return the classes that `partial_fit` was told of, in any container."""
    labels = [] if classes is None else plain_label(classes)
    if type(labels) is not list:
        raise InputError(f"classes is {quote(classes)}. Give a list of labels, or None.")
    return _read("classes", labels, spec)[0]


def label_array(classes: Classes) -> NDArray[Any]:
    """Return the labels with the type that they share, or else as objects."""
    labels = [one.label for one in classes]
    return np.array(labels, _DTYPES.get(frozenset(map(type, labels)), object))


def _read(name: str, values: Any, spec: ColumnSpec) -> tuple[list[Class], Codes]:
    if (typed := frames.typed_array(values)) is None:
        column = NamedColumn(name, Cells(frames.label_cells(values)), row_number)
    else:
        table = plain_table([("y", typed)], len(typed), table_context(_ANY_COLUMNS))
        if table.width != 1:
            raise InputError(f"{name} holds objects, but {ONE_TARGET}.")
        column = NamedColumn(name, table.column(0), row_number)
    found, codes = read_classes(column, spec)
    if None in found:
        at = found.index(None)
        raise InputError(
            f"{column.where_is(at)} is {quote(column.distinct[0][at])}, which means missing. Drop "
            "the row, or give its class another name."
        )
    return list(filter(None, found)), codes


def _one_column(y: Any) -> Any:
    """Return y as a sequence of cells. Those of a list each keep their own type."""
    if isinstance(y, str | bytes | Mapping | Set):
        raise InputError(f"y is {quote(y)}. Give a list, an array or a series of labels.")
    if (columns := frames.columns_of(y)) is not None:
        if len(columns) != 1:
            raise InputError(f"y has {len(columns)} columns, but {ONE_TARGET}.")
        return columns[0][1]
    if hasattr(y, "to_list") or hasattr(y, "to_pylist"):  # a series
        return y
    array = np.array(y, object) if isinstance(y, Sequence) else np.asanyarray(y)
    if array.shape[1:] == (1,):
        warnings.warn(  # in scikit-learn's words, which its checks look for
            "A column-vector y was passed when a 1d array was expected. Give y.ravel().",
            DataConversionWarning,
            stacklevel=2,
        )
        return array.ravel()
    if array.ndim != 1:
        raise InputError(f"y has the shape {array.shape}. Give one label per row: {ONE_TARGET}.")
    return array
