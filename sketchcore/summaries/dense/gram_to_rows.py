"""Find rows that have a given exact covariance, so that a sketch can take it in."""

import numpy as np

from sketchcore.errors import StateError
from sketchcore.lapack import pivoted_cholesky
from sketchcore.linalg import EPS, TINY, norms, ratio, row_eigen
from sketchcore.rows import Array
from sketchcore.summaries.dense.gram import Gram
from sketchcore.summaries.moments import Moments


@np.errstate(all="ignore")
def equivalent_rows(gram: Gram, moments: Moments) -> Array:
    """Return at most `width + 1` rows, of features then targets, with these sums of products.

    The weakest come first, as each shrink of a sketch then takes least from the strongest. Raises
    `StateError` if no rows have such sums.
    """
    d, squares = gram.width, gram.diagonal()
    lengths = np.sqrt(np.where(squares > TINY, squares, 1.0))  # so that no column's scale matters
    cross = moments.cross / lengths[:, None]
    X, y = (_from_rows if gram.triangle is None else _from_triangle)(gram, lengths, cross)
    if not ((norms(X) <= 1.0001).all() and np.isfinite(y).all()):
        raise StateError(
            "The state is corrupt: no rows have its covariance. Summarise the rows again."
        )
    X *= lengths
    most, found = np.sqrt(moments.scatter[d:]), norms(y)
    y *= np.minimum(ratio(most, found), 1)  # rounding may carry a perfect fit too far
    order = np.argsort(np.einsum("ij,ij->i", X, X), kind="stable")
    rows = np.zeros((len(X) + 1, len(moments.scatter)))
    rows[0, d:] = np.sqrt((most**2 - found**2).clip(0))  # what no feature explains
    places = np.argsort(order) + 1
    rows[places, :d], rows[places, d:] = X, y
    return rows


def _from_rows(gram: Gram, lengths: Array, cross: Array) -> tuple[Array, Array]:
    """Mix the held rows so that they are at right angles. Each then has its own targets."""
    Z = gram.stacked() / lengths
    values, vectors = row_eigen(Z)
    X, is_resolved = vectors.T @ Z, values > 16 * len(Z) * EPS * values.max(initial=0)
    return X, X @ cross / np.where(is_resolved, values, np.inf)[:, None]


def _from_triangle(gram: Gram, lengths: Array, cross: Array) -> tuple[Array, Array]:
    """Factor the correlations as X'X, and solve X'y = cross by forward substitution."""
    matrix = gram.symmetric()
    matrix /= lengths
    matrix /= lengths[:, None]
    X, pivots = pivoted_cholesky(matrix, EPS * (16 + gram.width**0.5))
    y = np.empty((len(X), cross.shape[1]))
    for row, pivot in enumerate(pivots.tolist()):
        y[row] = (cross[pivot] - X[:row, pivot] @ y[:row]) / X[row, pivot]
    return X, y
