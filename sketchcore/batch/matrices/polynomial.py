"""Expand features to their powers, a block at a time (Chen et al. 2015, section 5.2)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchcore.batch.matrices.centring import Columns, prepare
from sketchcore.batch.matrices.design_matrix import Design, blocks
from sketchcore.errors import InputError
from sketchcore.rows import MAX_VALUE, Array, Rows


@dataclass(frozen=True)
class Powers:
    """The matrix `[X, X**2, ..., X**degree]`, weighted and centred, made in blocks of columns.

    The paper's powers run from 0 to q - 1. Its constant columns are the intercept here, which
    is not penalised.
    """

    rows: Rows
    degree: int
    fit_intercept: bool
    standardize: bool

    def __post_init__(self) -> None:
        largest = max(self.rows.X.max(), -self.rows.X.min())
        if largest > MAX_VALUE ** (1 / self.degree):
            raise InputError(
                f"X holds a value of size {largest:g}, whose power {self.degree} is past "
                f"{MAX_VALUE:g}. Rescale the features or lower the degree."
            )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.rows.X.shape[1] * self.degree

    def parts(self) -> Iterator[tuple[slice, Design, Columns]]:
        """Yield each block's place among the columns, its matrix, and its columns' statistics."""
        X = self.rows.X
        width = X.shape[1]
        for power in range(1, self.degree + 1):
            first = (power - 1) * width
            for part in blocks(width, X.size // width):
                design, columns = prepare(
                    X[:, part] ** power, self.rows.weights, self.fit_intercept, self.standardize
                )
                yield slice(first + part.start, first + part.stop), design, columns

    def columns(self) -> Columns:
        each = [columns for _, _, columns in self.parts()]
        units = [columns.units for columns in each if columns.units is not None]
        return Columns(
            np.concatenate([columns.means for columns in each]),
            np.concatenate([columns.lengths for columns in each]),
            np.concatenate([columns.stored_lengths for columns in each]),
            np.concatenate(units) if units else None,
        )

    def row_gram(self) -> Array:
        """Return a new array whose lower triangle is that of `self @ self.T`."""
        return np.asarray(sum(design.T.gram() for _, design, _ in self.parts()))

    def dot(self, columns: Array) -> Array:
        product = np.zeros((len(self.rows), columns.shape[1]))
        for part, design, _ in self.parts():
            product += design.dot(columns[part])
        return product

    def tdot(self, columns: Array) -> Array:
        return np.vstack([design.tdot(columns) for _, design, _ in self.parts()])
