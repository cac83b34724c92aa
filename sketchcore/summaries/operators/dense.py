"""A covariance K as the solver sees it: whole, or as the rows B of a sketch with K = B'B."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sketchcore.linalg import dots, eigen, row_eigen
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr


class Whole:
    """The symmetric `matrix`, or a function that makes it when it is first needed."""

    def __init__(self, matrix: Array | Callable[[], Array]) -> None:
        self._matrix = matrix

    @property
    def matrix(self) -> Array:
        """The (features, features) matrix. Never write to it."""
        if callable(matrix := self._matrix):
            matrix = self._matrix = matrix()
        return matrix

    def __matmul__(self, x: Array) -> Array:
        return self.matrix @ x

    def energy(self, x: Array) -> Array:
        """Return x'Kx for each column x."""
        return dots(x, self.matrix @ x)

    def columns(self, features: Indices) -> Array:
        """Return these columns of K."""
        return self.matrix[features].T

    def whole(self) -> "Whole":
        """Return K in dense form."""
        return self

    def of_features(self, kept: NDArray[np.bool_]) -> "Whole":
        """Return the covariance of the kept columns."""
        return Whole(lambda: self.matrix[kept].compress(kept, axis=1))

    def with_row(self, row: Array) -> "Whole":
        """Return K + row row'."""
        return Whole(lambda: self.matrix + np.outer(row, row))

    def mapped(self, matrix: Csr) -> "Whole":
        """Return M'KM, the covariance of the rows times M."""

        def product() -> Array:
            gather = matrix.toarray().T if max(matrix.shape) <= 64 else matrix.T
            return np.asarray(gather @ (gather @ self.matrix).T)

        return Whole(product)

    def in_units(self, units: Array) -> "Whole":
        """Return the covariance of the columns, each divided by its unit."""
        return Whole(lambda: self.matrix / units / units[:, None])

    def eigen(self, cutoff: float) -> tuple[Array, Array]:
        """Return the eigenvalues above `cutoff` times the largest, and their vectors as columns."""
        values, vectors = eigen(self.matrix)
        rank = np.count_nonzero(values > cutoff * values.max(initial=0))
        return values[:rank], vectors[:, :rank]


@dataclass(frozen=True)
class Factored:
    """The operations of `Whole` on the rows B, without forming a features x features matrix."""

    matrix: Array

    def __matmul__(self, x: Array) -> Array:
        return self.matrix.T @ (self.matrix @ x)

    def energy(self, x: Array) -> Array:
        energies: Array = ((self.matrix @ x) ** 2).sum(axis=0)
        return energies

    def columns(self, features: Indices) -> Array:
        return self.matrix.T @ self.matrix[:, features]

    def whole(self) -> Whole:
        return Whole(lambda: self.matrix.T @ self.matrix)

    def of_features(self, kept: NDArray[np.bool_]) -> "Factored":
        return Factored(self.matrix[:, kept])

    def with_row(self, row: Array) -> "Factored":
        return Factored(np.vstack([self.matrix, row]))

    def mapped(self, matrix: Csr) -> "Factored":
        return Factored(np.asarray(self.matrix @ matrix))

    def in_units(self, units: Array) -> "Factored":
        return Factored(self.matrix / units)

    def eigen(self, cutoff: float) -> tuple[Array, Array]:
        values, left = row_eigen(self.matrix)
        rank = np.count_nonzero(values > cutoff * values.max(initial=0))
        values = values[:rank]
        rows = (left[:, :rank] / np.sqrt(values)).T @ self.matrix
        if rank and values[-1] < 1e-4 * values[0]:
            # Squaring cost the weak directions their right angles; Cholesky QR restores them.
            rows = np.linalg.inv(np.linalg.cholesky(rows @ rows.T)) @ rows
        return values, rows.T
