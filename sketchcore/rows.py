"""Checked float64 rows: the one form in which data reaches a summary or a solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Csr: TypeAlias = "sparse.csr_array[np.float64, tuple[int, int]]"
Matrix: TypeAlias = "Array | Csr"

# A weighted square is then at most 1e250, so sums over 2^63 rows and any width stay finite,
# in whatever order they are merged later.
MAX_VALUE = 1e100
MAX_WEIGHT = 1e50
CLASSES_REMEDY = (
    "Classes need task=classification, or in the library a TableRidgeClassifier. To predict the "
    "share of yes among yes and no, send them as 1 and 0."
)


@dataclass(frozen=True)
class Rows:
    """Checked rows: `X` (n, d), dense or canonical CSR; `y` (n, targets); `weights` (n,) or None.

    Make them with `check_rows`. The arrays may be the caller's own, so never write to them.
    """

    X: Matrix
    y: Array
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: slice | NDArray[np.integer[Any]]) -> "Rows":
        weights = None if self.weights is None else self.weights[rows]
        return Rows(self.X[rows], self.y[rows], weights)


def check_rows(
    X: Any,
    y: Any,
    weights: Any = None,
    *,
    features: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
) -> Rows:
    """Convert any real arrays to `Rows`, or refuse them whole. The names serve the messages."""
    matrix = check_matrix(X, features=features)
    n_rows = matrix.shape[0]
    responses = check_targets(y, n_rows, targets)
    checked_weights = None if weights is None else check_weights(weights, n_rows)
    return Rows(matrix, responses, checked_weights)


def check_targets(y: Any, n_rows: int, targets: Sequence[str] | None = None) -> Array:
    """Convert y to (rows, targets) of float64, or refuse it. The names serve the messages."""
    responses = _floats(y.toarray() if hasattr(y, "toarray") else y, "y")
    if responses.ndim not in (1, 2) or 0 in responses.shape[1:]:
        raise InputError(
            f"y has shape {responses.shape}. Give one number per row, or one list per row "
            "for several targets."
        )
    _check_length(responses, "y", n_rows)
    _check_range(responses, "y", MAX_VALUE, targets)
    return responses.reshape(n_rows, -1)


def check_weights(weights: Any, n_rows: int) -> Array:
    values = _floats(weights, "weights")
    if values.ndim != 1:
        raise InputError(f"weights has shape {values.shape}. Give one number per row.")
    _check_length(values, "weights", n_rows)
    _check_range(values, "weights", MAX_WEIGHT)
    if values.min() < 0:
        row = int(np.argmax(values < 0))
        raise InputError(
            f"{_cell('weights', (row,))} is negative ({values[row]:g}). Use weights of 0 or more."
        )
    return values


def check_matrix(X: Any, *, features: Sequence[str] | None = None) -> Matrix:
    """Convert a feature matrix to float64, dense or CSR, or refuse it."""
    matrix: Any = X if sparse.issparse(X) else _floats(X, "X")
    if matrix.ndim and matrix.shape[0] == 0:
        raise InputError("X has no rows. Send at least one.")
    if matrix.ndim != 2:
        raise InputError(
            f"X has shape {matrix.shape}, but must be a list of rows. "
            "Write one row as [[1, 2, 3]] and one column as [[1], [2], [3]]."
        )
    if matrix.shape[1] == 0:
        raise InputError("X has no columns. Give at least one feature.")
    if isinstance(matrix, np.ndarray):
        _check_range(matrix, "X", MAX_VALUE, features)
        return matrix
    return _check_sparse(matrix, features)


def _check_sparse(X: Any, features: Sequence[str] | None) -> Matrix:
    _check_real(X.dtype, "X")
    matrix = sparse.csr_array(X, dtype=np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    at = _first_outside(matrix.data, MAX_VALUE)
    if at is not None:
        row = int(np.searchsorted(matrix.indptr, at[0], side="right")) - 1
        cell = _cell("X", (row, int(matrix.indices[at])), features)
        raise out_of_range(cell, float(matrix.data[at]), MAX_VALUE)
    return matrix


def _floats(values: Any, name: str) -> Array:
    try:
        array = np.asarray(values)
    except ValueError:
        raise _uneven(values, name) from None
    if array.dtype.kind in "OUS":
        _check_cells(np.asarray(values, dtype=object), name)
    else:
        _check_real(array.dtype, name)
    if np.ma.is_masked(values):
        index = tuple(np.argwhere(np.ma.getmaskarray(values))[0])
        raise InputError(f"{_cell(name, index)} is masked. Fill it in or drop the row.")
    with np.errstate(over="ignore"):  # a long double may become inf, which is refused by cell
        return array.astype(np.float64, copy=False)


def _check_real(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{name} has type {dtype}. Give real numbers.")


def _check_cells(cells: NDArray[np.object_], name: str) -> None:
    """Refuse a cell that is no number. Text is refused too: its notation is unknown here."""
    for index, value in np.ndenumerate(cells):
        try:
            if isinstance(value, str | bytes | np.complexfloating | np.ndarray):
                raise TypeError
            float(value)
        except OverflowError:
            raise out_of_range(_cell(name, index), np.inf, MAX_VALUE) from None
        except (TypeError, ValueError):
            found = "missing" if value is None else f"{value!r:.40}, not a number"
            is_class = name == "y" and all(_is_word(cell) for cell in cells.flat)
            remedy = CLASSES_REMEDY if is_class else "Put a number there or drop the row."
            raise InputError(f"{_cell(name, index)} is {found}. {remedy}") from None


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell[:1].isalpha()


def _uneven(rows: Any, name: str) -> InputError:
    """Find what keeps nested lists from being a rectangle."""
    nested = (list, tuple, np.ndarray)
    widths = [len(row) if isinstance(row, nested) else None for row in rows]
    for number, (row, width) in enumerate(zip(rows, widths, strict=True)):
        if width != widths[0]:
            this, first = ("no list" if w is None else f"{w} values" for w in (width, widths[0]))
            return InputError(
                f"{_cell(name, (number,))} has {this}, but the first row has {first}. "
                "Give every row the same length."
            )
        for column, value in enumerate(row if width else ()):
            if isinstance(value, nested):
                return InputError(
                    f"{_cell(name, (number, column))} is a list. Put one number there."
                )
    return InputError(f"{name} is not rectangular. Give every row the same length.")


def _check_length(values: Array, name: str, n_rows: int) -> None:
    if len(values) != n_rows:
        raise InputError(
            f"X has {n_rows} rows but {name} has {len(values)}. Give one entry of {name} per row."
        )


def _check_range(
    values: Array, name: str, limit: float, columns: Sequence[str] | None = None
) -> None:
    index = _first_outside(values, limit)
    if index is not None:
        raise out_of_range(_cell(name, index, columns), float(values[index]), limit)


def _first_outside(values: Array, limit: float) -> tuple[int, ...] | None:
    # NaN fails every comparison, and nothing here copies the data. One pass is usually enough.
    if values.flags.forc:
        cells = values.ravel("K")
        with np.errstate(all="ignore"):
            if np.vdot(cells, cells) < limit**2 / 2:
                return None
    if values.size == 0 or (values.min() >= -limit and values.max() <= limit):
        return None
    flat = np.argmin(np.abs(values) <= limit)
    return tuple(int(i) for i in np.unravel_index(flat, values.shape))


def out_of_range(cell: str, value: float, limit: float) -> InputError:
    """Return the refusal of a cell whose number is not finite, or larger than `limit`."""
    if not np.isfinite(value):
        return InputError(
            f"{cell} is {value}, not a finite number. Correct it or drop the row, "
            "as NaN and inf cannot be used."
        )
    return InputError(
        f"{cell} is {value:g}, so large that sums of squares could overflow. "
        f"Rescale it to at most {limit:g} in size."
    )


def _cell(name: str, index: tuple[int, ...], columns: Sequence[str] | None = None) -> str:
    """Say where a value is both as people count and as a program indexes."""
    if not index:
        return name
    place = f"Row {index[0] + 1}"
    column = index[1] if len(index) > 1 else 0
    if columns is not None and column < len(columns):
        place += f", column {columns[column]!r}"
    elif len(index) > 1:
        place += f", column {column + 1}"
    return f"{place} ({name}{''.join(f'[{i}]' for i in index)})"
