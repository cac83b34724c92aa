"""The inverse of the ridge equations, as far as a prediction's interval needs it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from sketchcore.linalg import dots, norms
from sketchcore.rows import Array, Matrix

_BLOCK_CELLS = 2**20


class Inverse(Protocol):
    """The inverse of a fit's equations A. A live one asks its solver."""

    def forms(self, X: Matrix, centre: Array) -> Array:
        """Return (x - centre)' inv(A) (x - centre) for each row x."""

    def pinned(self) -> "Inverse":
        """Return the inverse as plain data. That may cost a factorisation."""


@dataclass(frozen=True, eq=False)
class FactoredInverse:
    """An inverse as `root @ root.T`, for features that are each divided by their unit.

    `root` is (features, any): a Cholesky factor's inverse, scaled eigenvectors, or random samples.
    If it covers only the orthonormal directions `span`, the inverse is `1 / shift` in all others.
    """

    units: Array
    root: Array
    span: Array | None = None
    shift: float = 0.0

    def forms(self, X: Matrix, centre: Array) -> Array:
        if self.span is not None or isinstance(X, np.ndarray):
            return in_dense_blocks(self._column_forms, X, centre)
        root = self.root / self.units[:, None]
        return np.asarray(((X @ root - centre @ root) ** 2).sum(axis=1))

    def pinned(self) -> Self:
        return self

    def _column_forms(self, columns: Array) -> Array:
        columns = columns / self.units[:, None]
        along = self.root.T @ columns
        if self.span is None:
            return dots(along, along)
        outside = outside_span(self.span, columns)
        return dots(along, along) + forms_outside(outside, columns, self.shift)


def in_dense_blocks(column_forms: Callable[[Array], Array], X: Matrix, centre: Array) -> Array:
    """Return `column_forms((X - centre).T)`, without making more than a block of X dense."""
    forms, size = np.zeros(X.shape[0]), max(_BLOCK_CELLS // max(len(centre), 1), 1)
    for start in range(0, len(forms) if len(centre) else 0, size):
        block = X[start : start + size]
        dense = block if isinstance(block, np.ndarray) else block.toarray()
        forms[start : start + size] = column_forms((dense - centre).T)
    return forms


def outside_span(span: Array, columns: Array) -> Array:
    """Return the columns' parts outside an orthonormal span. A second pass removes rounding."""
    for _ in range(2):
        columns = columns - span @ (span.T @ columns)
    return columns


def forms_outside(outside: Array, columns: Array, shift: float) -> Array:
    """Return what the parts `outside` add to the columns' forms. At shift 0 that is infinite."""
    lengths = norms(outside)
    is_rounding = lengths <= 1e-7 * norms(columns)
    return np.where(is_rounding, 0.0, lengths**2 / np.float64(shift))
