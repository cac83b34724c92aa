"""Check raw rows that come inside untrusted state as strictly as a reader would have."""

from typing import Any

import numpy as np

from sketchcore.feature_names import Kind, parse_name
from sketchcore.named_rows import MAX_NUMBER, AnyRows, Indices, NamedMatrix, NamedRows
from sketchcore.rows import MAX_VALUE, MAX_WEIGHT
from sketchcore.stored.checks import check_range
from sketchcore.stored.envelope import corrupt
from sketchcore.summaries import Spec


def check_raw(spec: Spec, rows: AnyRows) -> None:
    """Raise `StateError` unless a summary of this spec could have been given these rows."""
    X: Any = rows.X
    width = 0 if isinstance(X, NamedMatrix) else X.shape[1]
    expected = spec.is_open, spec.n_features, spec.n_targets
    if (isinstance(X, NamedMatrix), width, rows.y.shape[1]) != expected:
        raise corrupt("its rows do not fit its shape")
    check_range(rows.y, "target", -MAX_VALUE, MAX_VALUE)
    n_classes = len(rows.classes) if isinstance(rows, NamedRows) else 0
    is_coded = not n_classes or np.isin(rows.y, range(n_classes)).all()
    if bool(n_classes) != spec.settings.is_classifier or not is_coded:
        raise corrupt("its rows do not fit its classes")
    if rows.weights is not None:
        check_range(rows.weights, "weight", 0, MAX_WEIGHT)
    if isinstance(X, np.ndarray):
        check_range(X, "row", -MAX_VALUE, MAX_VALUE)
        return
    lengths = np.diff(X.indptr)
    check_range(X.indptr, "row start", 0, len(X.indices))
    if X.indptr[0] != 0 or X.indptr[-1] != len(X.indices) or (lengths < 0).any():
        raise corrupt("its sparse rows do not fit their shape")
    check_range(X.indices, "column number", 0, X.shape[1] - 1)
    if isinstance(X, NamedMatrix):
        _check_named(X)
    else:
        check_range(X.data, "row", -MAX_VALUE, MAX_VALUE)
        if not X.has_canonical_format:
            raise corrupt("its sparse rows are not in order")


def _check_named(X: NamedMatrix) -> None:
    check_range(X.values, "row", -MAX_NUMBER, MAX_NUMBER)
    names, stems, row = list(map(parse_name, X.names)), dict[str, int](), X.entry_rows()
    if any(name.kind in (Kind.MISSING, Kind.HAS_NUMBER) for name in names):
        raise corrupt("its rows have names that no cell gives")
    column = np.array([stems.setdefault(name.stem, len(stems)) for name in names], np.intp)
    is_number = np.array([name.kind is Kind.NUMBER for name in names], bool)[X.indices]
    is_other = np.array([name.kind is Kind.OTHER for name in names], bool)[X.indices]
    cells = row * len(stems) + column[X.indices]
    states = cells[is_number | is_other]
    if (
        _repeats(row * len(names) + X.indices)
        or _repeats(states)
        or (X.values[~is_number] != 1).any()
        or not np.isin(cells, states).all()
    ):
        raise corrupt("its rows have values that no cells give")


def _repeats(numbers: Indices) -> bool:
    return len(np.unique(numbers)) < len(numbers)
