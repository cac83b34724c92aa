"""Weigh, centre and standardise features, with a copy only where accuracy needs one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.batch.matrices.design_matrix import Design, blocks, column_squares, dense
from sketchcore.errors import InputError
from sketchcore.rows import Array

# Implicit centring subtracts after multiplying, and loses the digits by which a column's mean
# exceeds its spread. Past this ratio the mean is taken out of the entries themselves.
_MAX_OFFSET = 8.0
VANISHING = 1e-140  # the square of anything shorter is lost, or nearly


@dataclass(frozen=True)
class Columns:
    """Each column's mean, and its length when centred and as stored. Rounding follows the last.

    All three are of the column divided by its entry of `units`, if it is standardised.
    """

    means: Array
    lengths: Array
    stored_lengths: Array
    units: Array | None = None


def prepare(
    X: Any, weights: Array | None, fit_intercept: bool, standardize: bool
) -> tuple[Design, Columns]:
    """Return `centre(...)`, and with `standardize` divide each column by its deviation.

    That is the weighted population deviation about the mean, with or without an intercept. A
    constant column is left as it is.
    """
    if not standardize:
        return centre(X, weights, fit_intercept)
    lengths = None if fit_intercept else _centred_lengths(X, weights)
    design, columns = centre(X, weights, fit_intercept)
    lengths = columns.lengths if lengths is None else lengths
    _check_spread(X, weights, np.flatnonzero(lengths < VANISHING))
    total = X.shape[0] if weights is None else weights.sum()
    units = np.where(lengths > 0, lengths / np.sqrt(total), 1.0)
    scaled = (columns.means / units, columns.lengths / units, columns.stored_lengths / units)
    return design.scaled(1 / units), Columns(*scaled, units)


def centre(X: Any, weights: Array | None, fit_intercept: bool) -> tuple[Design, Columns]:
    """Return the rows `sqrt(weight) * (x - mean)`. Without an intercept the means are zero."""
    if isinstance(X, np.ndarray) and (weights is not None or not X.flags.forc):
        return _centre_copy(X, weights, fit_intercept)
    design, columns = _centre_implicitly(X, weights, fit_intercept)
    far = columns.stored_lengths > _MAX_OFFSET * columns.lengths
    if not far.any():
        return design, columns
    if isinstance(X, np.ndarray):
        return _centre_copy(X, weights, fit_intercept)
    del design
    shifted, taken = _shift_full_columns(X, far, weights)
    design, columns = _centre_implicitly(shifted, weights, fit_intercept)
    return design, Columns(columns.means + taken, columns.lengths, columns.stored_lengths)


def centre_values(values: Array, weights: Array | None, fit_intercept: bool) -> tuple[Array, Array]:
    """Return a weighted, centred copy of dense columns, and their means."""
    if fit_intercept:
        # Going by way of a real row makes a constant column exactly zero.
        origin = values[0 if weights is None else weights.argmax()]
        centred = values - origin
        rest = _shares(len(values), weights) @ centred
        centred -= rest
        means = origin + rest
    else:
        centred, means = np.array(values), np.zeros(values.shape[1])
    if weights is not None:
        centred *= np.sqrt(weights)[:, None]
    return centred, means


def _centred_lengths(X: Any, weights: Array | None) -> Array:
    if not isinstance(X, np.ndarray):
        return centre(X, weights, True)[1].lengths
    parts = blocks(X.shape[1], X.shape[0])
    return np.concatenate([_centre_copy(X[:, part], weights, True)[1].lengths for part in parts])


def _check_spread(X: Any, weights: Array | None, flat: Any) -> None:
    """Raise `InputError` if one of the `flat` columns varies, but by too little to measure."""
    for part in blocks(len(flat), X.size // X.shape[1]):
        values = X[:, flat[part]]
        values = values if weights is None else values[weights > 0]
        if (dense(values.max(axis=0)) != dense(values.min(axis=0))).any():
            raise InputError(
                "A column varies so little that its squares vanish, so it cannot be standardised. "
                "Rescale it."
            )


def _shares(n_rows: int, weights: Array | None) -> Array:
    return np.full(n_rows, 1 / n_rows) if weights is None else weights / weights.sum()


def _centre_copy(X: Array, weights: Array | None, fit_intercept: bool) -> tuple[Design, Columns]:
    centred, means = centre_values(X, weights, fit_intercept)
    lengths = np.sqrt(column_squares(centred))
    return Design(centred), Columns(means, lengths, lengths)


def _centre_implicitly(
    X: Any, weights: Array | None, fit_intercept: bool
) -> tuple[Design, Columns]:
    roots = np.ones(X.shape[0]) if weights is None else np.sqrt(weights)
    if weights is not None:
        scaled = np.repeat(roots, np.diff(X.indptr))
        scaled *= X.data
        X = sparse.csr_array((scaled, X.indices, X.indptr), shape=X.shape)
    squares = column_squares(X)
    stored_lengths = np.sqrt(squares)
    if not fit_intercept:
        return Design(X), Columns(np.zeros(X.shape[1]), stored_lengths, stored_lengths)
    total = roots @ roots
    means = X.T @ roots / total
    lengths = np.sqrt(np.maximum(squares - total * means**2, 0))
    return Design(X, (roots, means), "columns"), Columns(means, lengths, stored_lengths)


def _shift_full_columns(X: Any, far: Any, weights: Array | None) -> tuple[Any, Array]:
    """Take the mean out of the `far` columns of a CSR matrix; also return what was taken.

    A column can be far from zero only if nearly all the weight lies on its stored entries, so
    filling it in adds little. Rows without weight need no filling.
    """
    counted = np.arange(X.shape[0]) if weights is None else np.flatnonzero(weights)
    origin = X[[0 if weights is None else weights.argmax()]].toarray()[0]
    taken = np.where(far, origin, 0.0)
    marks = sparse.csr_array(
        (np.ones(len(counted)), (counted, np.zeros_like(counted))), shape=(X.shape[0], 1)
    )
    return X - marks @ sparse.csr_array(taken[None]), taken
