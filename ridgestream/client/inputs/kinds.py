"""Tell what kind of rows a caller holds: a matrix, records or a frame."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from itertools import chain
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ridgestream.client.inputs.cells import Destination, is_simple
from ridgestream.client.inputs.frames import Frame
from ridgestream.errors import InvalidInputError
from sketchcore.errors import InputError
from sketchcore.frames import Columns, columns_of, has_columns, label_cells, numbered_columns
from sketchcore.io.names import Finder, default_features
from sketchcore.io.python_values import NARROW_FLOATS, SCALARS, is_numbered
from sketchcore.rows import check_matrix

_FEW_RECORDS = 256


class HeldRows(Protocol):
    """Rows in memory, before they are converted for a model."""

    def __len__(self) -> int: ...

    def needs_model(self, to: Destination) -> bool:
        """Return whether the model must be known to convert the rows or to cut them."""

    def converted(self, to: Destination, first_row: int) -> Any:
        """Return a dense or CSR matrix, an Arrow table, or a list of plain rows."""


class Records:
    """Mappings, one per row."""

    def __init__(self, records: Sequence[Any]) -> None:
        self._records = records

    def __len__(self) -> int:
        return len(self._records)

    def needs_model(self, to: Destination) -> bool:
        if len(self) > _FEW_RECORDS:  # later records may be much larger than the first
            return True
        records = [record for record in self._records if isinstance(record, Mapping)]
        kinds: set[Any] = {type(cell) for record in records for cell in record.values()}
        if kinds & NARROW_FLOATS:  # which may be labels
            return True
        if to.is_open:
            return False
        return len(set(map(len, records))) > 1 or not all(map(is_simple, kinds))

    def converted(self, to: Destination, first_row: int) -> list[dict[str, Any]]:
        return [to.record(record, row) for row, record in enumerate(self._records, first_row)]


class Matrix:
    """Rows without column names. Only an open model takes cells other than numbers in them."""

    def __init__(self, X: Any, features: Sequence[str]) -> None:
        self._X, self._frame = X, None
        is_sparse = bool(sparse.issparse(X))
        self._array = array = None if is_sparse else plain_array(X)
        if is_sparse:
            self._X = sparse.csr_array(X) if X.ndim == 2 else check_matrix(X)
        elif array is not None and array.ndim == 2 and not _hides_truths(X, array):
            self._X = array
        else:
            columns = _numbered(X)
            names = Finder(()).expand(features)
            self._is_named = len(names) == len(columns)
            names = names if self._is_named else list(default_features(len(columns)))
            self._frame = Frame(list(zip(names, (values for _, values in columns), strict=True)))

    def __len__(self) -> int:
        return int(self._X.shape[0]) if self._frame is None else len(self._frame)

    def needs_model(self, to: Destination) -> bool:
        return self._frame is not None

    def converted(self, to: Destination, first_row: int) -> Any:
        if self._frame is None:
            return self._X
        if not to.is_open:
            return check_matrix(self._X)
        if to.layout.first_batch == "arrays":  # where True among numbers was 1
            with suppress(InputError):
                return check_matrix(self._X) if self._array is None else self._array
        return (self._frame.converted if self._is_named else self._frame.rows)(to, first_row)


def held_rows(X: Any, features: Sequence[str]) -> HeldRows:
    """Return rows as their kind. `features` may name the columns of a matrix."""
    if sparse.issparse(X):  # which may be a dict
        return Matrix(X, features)
    if isinstance(X, Mapping) and not has_columns(X):
        return Records([X])
    if isinstance(X, Iterator):
        X = list(X)
    if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
        return Records(X)
    if is_cursor(X) or (isinstance(X, list | tuple) and X and is_table(X[0])):
        raise InvalidInputError(
            "X is a cursor or holds several tables. Only add_rows and predict take that, and not "
            "with y or weights. Name those columns in target and weight, or give one table."
        )
    columns = None if is_numbered(X) else columns_of(X)
    return Matrix(X, features) if columns is None else Frame(columns)


def is_cursor(X: Any) -> bool:
    """Return whether X is a DB-API cursor, or a result of SQLAlchemy."""
    return hasattr(type(X), "fetchmany") and (hasattr(X, "description") or hasattr(X, "keys"))


def is_table(item: Any) -> bool:
    """Return whether an item of a list or a stream is a frame or a list of records, and no row."""
    if isinstance(item, list | tuple):
        return all(isinstance(record, Mapping) for record in item)
    return not isinstance(item, Mapping) and columns_of(item) is not None


def plain_array(values: Any) -> Any:
    """Return the values as an array if they are a rectangle of real numbers, or else None."""
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    return array if array.dtype.kind in "biuf" and not np.ma.is_masked(values) else None


def holds_numbers(y: Any) -> bool:
    """Return whether `plain_array` gives the targets as they are, were they labels."""
    array = plain_array(y)
    if array is None or array.dtype.kind == "b" or isinstance(y, np.ndarray):
        return array is not None
    if array.dtype.kind == "f" and not (abs(array) < np.float64(2**53)).all():
        return False  # integers that were rounded, or became floats for the sake of a gap
    changed = {bool, np.bool_, *NARROW_FLOATS} - {array.dtype.type}
    return not isinstance(y, list | tuple) or changed.isdisjoint(map(type, y))


def labels(y: Any, n_rows: int) -> Any:
    """Return a classifier's targets as (rows, 1) plain objects, with None for a missing one."""
    columns = [values for _, values in columns_of(y) or [("", y)]]
    is_column = len(columns) == 1 and isinstance(columns[0], Sized)
    found = label_cells(columns[0]) if is_column else []
    found = [cell[0] if type(cell) is list and len(cell) == 1 else cell for cell in found]
    if len(found) != n_rows or not SCALARS.issuperset(map(type, found)):
        raise InvalidInputError(
            f"y must hold one class for each of the {n_rows} rows of X: a word, a boolean or a "
            "number. For several targets, use a model each."
        )
    return np.array(found, object)[:, None]


def _hides_truths(rows: Any, array: Any) -> bool:
    """Whether lists hold True or False, which are levels, but 1 and 0 in their array."""
    if not isinstance(rows, list | tuple):
        return False
    doubtful = np.flatnonzero(((array == 0) | (array == 1)).any(axis=1)).tolist()
    lists = (rows[at] for at in doubtful if isinstance(rows[at], list | tuple))
    return not {bool, np.bool_}.isdisjoint(map(type, chain.from_iterable(lists)))


def _numbered(X: Any) -> Columns:
    try:
        return columns_of(X) or numbered_columns(X)
    except (InputError, ValueError):
        check_matrix(X)  # whose message says what is wrong with the shape
        raise
