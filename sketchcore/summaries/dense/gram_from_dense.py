"""Compute the exact summary of narrow dense rows in one pass, from the means so far.

With few features, the passes that centre the rows cost as much as their product. Measured from the
running means, rows like the earlier ones need no further centring before they are squared.
"""

import numpy as np

from sketchcore.rows import Rows
from sketchcore.summaries.dense.gram import PANEL, Gram
from sketchcore.summaries.moments import Mean, Moments, RowCount
from sketchcore.summaries.peaks import KEPT_SHARE, NONE, Peaks

_CACHED_CELLS = 2**16


def summarise_dense(
    rows: Rows, count: RowCount, earlier: Moments
) -> tuple[Moments, Gram, Peaks] | None:
    """Summarise rows of positive weight, precisely enough for a merge into `earlier`.

    Returns None unless they add little to each column's scatter. Only then are the digits that
    cancel here lost in the merge anyway, and can no single value dominate.
    """
    X, (n, d), width = rows.X, rows.X.shape, len(earlier.scatter)
    weight = float(n if rows.weights is None else rows.weights.sum())
    if not (isinstance(X, np.ndarray) and width <= 2 * PANEL and 0 < 2 * weight <= earlier.weight):
        return None
    origin, size = earlier.mean.high, max(_CACHED_CELLS // width, 256)
    buffer, products = np.empty((min(size, n), width + 1)), np.zeros((width + 1, width + 1))
    buffer[:, -1] = 1
    for start in range(0, n, size):
        part, Z = slice(start, start + size), buffer[: n - start]
        np.subtract(X[part], origin[:d], out=Z[:, :d])
        np.subtract(rows.y[part], origin[d:], out=Z[:, d:-1])
        if rows.weights is not None:
            Z = Z * np.sqrt(rows.weights[part, None])
        products += Z.T @ Z
    sums, products = products[-1, :-1], products[:-1, :-1]
    if (products.diagonal() > KEPT_SHARE / (1 - KEPT_SHARE) * earlier.scatter).any():
        return None
    products -= np.outer(sums, sums / weight)
    scatter = products.diagonal().clip(0)
    np.fill_diagonal(products, scatter)
    effective = n if rows.weights is None else 1 / float(np.square(rows.weights / weight).sum())
    mean = Mean(origin, np.zeros(width)).moved(sums / weight)
    moments = Moments(weight, effective, mean, scatter, products[:d, d:], count)
    return moments, Gram.of_matrix(products[:d, :d]), NONE
