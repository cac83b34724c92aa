"""A covariance K as the solver sees it: whole, or as the rows B of a sketch with K = B'B."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dspmv

from sketchcore.linalg import dots, eigen, row_eigen
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr

_WIDEST_KEPT = 2048
_ROWS_AT_ONCE = 64
_MOST_PACKED_COLUMNS = 4


class Packed(NamedTuple):
    """K as `factor` times an upper `triangle`, held row by row, plus Z'Z for the `rows` Z."""

    triangle: Array
    factor: float
    rows: Array

    def times(self, x: Array) -> Array:
        """Return K x, for few columns x."""
        each = [dspmv(len(x), self.factor, self.triangle, column, lower=1) for column in x.T]
        return np.asarray(np.transpose(each) + self.rows.T @ (self.rows @ x))

    def energy(self, at: Indices, x: Array) -> Array:
        """Return x'Kx for each column x, given as its only rows `at` that are not 0."""
        starts = at * self.rows.shape[1] - at * (at + 1) // 2
        block = self.triangle.take(np.minimum(starts[:, None] + at, starts + at[:, None]))
        return self.factor * dots(x, block @ x) + Factored(self.rows[:, at]).energy(x)


class Whole:
    """The symmetric `matrix`, or a function that makes it when it is first needed.

    If `factored` can give the same as a few rows, only `matrix` and `eigen` form the square. If
    it is also given `packed`, an update of curves needs no square either.
    """

    def __init__(
        self,
        matrix: Array | Callable[[], Array],
        factored: Callable[[], "Factored"] | None = None,
        packed: Packed | None = None,
    ) -> None:
        self._matrix, self._packed = matrix, packed
        self._factored: Factored | Callable[[], Factored] | None = factored
        self._times: Callable[[Array], Array] | None = None  # if forming the matrix is dear

    @property
    def factored(self) -> "Factored | None":
        """The same covariance as rows, which may be dependent, or None if it has no such form."""
        if callable(factored := self._factored):
            factored = self._factored = factored()
        return factored

    @property
    def matrix(self) -> Array:
        """The (features, features) matrix. Never write to it."""
        if callable(matrix := self._matrix):
            matrix = self._matrix = matrix()
        return matrix

    def __matmul__(self, x: Array) -> Array:
        if self._times and callable(self._matrix):
            return self._times(x)
        return (self.factored or self.matrix) @ x

    def energy(self, x: Array) -> Array:
        """Return x'Kx for each column x."""
        return self.factored.energy(x) if self.factored else dots(x, self @ x)

    def columns(self, features: Indices) -> Array:
        """Return these columns of K."""
        return self.factored.columns(features) if self.factored else self.matrix[features].T

    def whole(self) -> "Whole":
        """Return K in dense form."""
        return self

    def energies(self, blocks: Sequence[tuple[Indices, Array]]) -> list[Array]:
        """Return `energy` for each block of columns x, given as their only rows that are not 0."""
        if rows := self.factored:
            return rows.energies(blocks)
        if self._packed:
            return [self._packed.energy(at, x) for at, x in blocks]
        return [dots(x, self.matrix[at[:, None], at] @ x) for at, x in blocks]

    def of_features(self, kept: NDArray[np.bool_]) -> "Whole":
        """Return the covariance of the kept columns."""

        def times(x: Array) -> Array:
            whole = np.zeros((len(kept), x.shape[1]))
            whole[kept] = x
            return (self @ whole)[kept]

        changed = self._changed(lambda K: _among(K, kept), lambda B: B.of_features(kept))
        changed._times = times if self._times else None
        return changed

    def with_row(self, row: Array) -> "Whole":
        """Return K + row row'."""

        def added(K: Array) -> Array:
            total = np.outer(row, row)
            total += K
            return total

        return self._changed(added, lambda B: B.with_row(row))

    def mapped(self, matrix: Csr) -> "Whole":
        """Return M'KM, the covariance of the rows times M."""

        def product(K: Array) -> Array:
            gather = matrix.toarray().T if max(matrix.shape) <= 64 else matrix.T
            return _times(gather, _times(gather, K).T)

        def times(x: Array) -> Array:
            x = np.asarray(matrix @ x)
            packed = self._packed if 0 < x.shape[1] <= _MOST_PACKED_COLUMNS else None
            return np.asarray(matrix.T @ (packed.times(x) if packed else self @ x))

        changed = self._changed(product, lambda B: B.mapped(matrix))
        changed._times = times if _has_blocks(matrix.T) else None
        return changed

    def in_units(self, units: Array) -> "Whole":
        """Return the covariance of the columns, each divided by its unit."""
        return Whole(lambda: self.scaled_copy(units), self._with_rows(lambda B: B.in_units(units)))

    def scaled_copy(self, units: Array) -> Array:
        """Return the matrix of `in_units` as a new array in row order, which may be written to."""
        matrix = self._matrix_for_once()
        is_own = matrix is not self._matrix and matrix.flags.c_contiguous
        result: Array = np.divide(matrix, units, out=matrix if is_own else None, order="C")
        result /= units[:, None]
        return result

    def eigen(self, cutoff: float) -> tuple[Array, Array]:
        """Return the eigenvalues above `cutoff` times the largest, and their vectors as columns."""
        values, vectors = eigen(self.matrix)
        rank = np.count_nonzero(values > cutoff * values.max(initial=0))
        return values[:rank], vectors[:, :rank]

    def _changed(
        self, of_matrix: Callable[[Array], Array], of_rows: Callable[["Factored"], "Factored"]
    ) -> "Whole":
        """Return the covariance after a change, which is made to each form when that is needed."""
        return Whole(lambda: of_matrix(self._matrix_for_once()), self._with_rows(of_rows))

    def _with_rows(
        self, change: Callable[["Factored"], "Factored"]
    ) -> Callable[[], "Factored"] | None:
        return (lambda: change(cast(Factored, self.factored))) if self._factored else None

    def _matrix_for_once(self) -> Array:
        """Return the matrix, but do not keep a large one that is only a step to another."""
        if callable(matrix := self._matrix):
            matrix = matrix()
            if len(matrix) <= _WIDEST_KEPT:
                self._matrix = matrix
        return matrix


def _has_blocks(gather: Any) -> bool:
    """Return whether a sparse map mixes so many columns into each that dense products pay."""
    return not isinstance(gather, np.ndarray) and gather.nnz > 8 * max(gather.shape)


def _times(gather: Any, K: Array) -> Array:
    """Return `gather @ K`. Neighbouring rows of a map with blocks read the same few rows of K."""
    if not _has_blocks(gather):
        return np.asarray(gather @ K)
    gather, K = gather.tocsr(), np.ascontiguousarray(K)
    product = np.empty((gather.shape[0], K.shape[1]))
    for start in range(0, len(product), _ROWS_AT_ONCE):
        rows = gather[start : start + _ROWS_AT_ONCE].toarray()
        used = np.flatnonzero(rows.any(axis=0))
        np.matmul(rows[:, used], K[used], out=product[start : start + _ROWS_AT_ONCE])
    return product


def _among(K: Array, kept: NDArray[np.bool_]) -> Array:
    """Return `K[kept][:, kept]`, with no third square beside it and K."""
    at = np.flatnonzero(kept)
    result = np.empty((len(at), len(at)))
    for start in range(0, len(at), 256):
        result[start : start + 256] = K[at[start : start + 256]].take(at, axis=1)
    return result


@dataclass(frozen=True)
class Factored:
    """The operations of `Whole` on the rows B, without forming a features x features matrix."""

    matrix: Array

    def __matmul__(self, x: Array) -> Array:
        return self.matrix.T @ (self.matrix @ x)

    def energy(self, x: Array) -> Array:
        energies: Array = ((self.matrix @ x) ** 2).sum(axis=0)
        return energies

    def energies(self, blocks: Sequence[tuple[Indices, Array]]) -> list[Array]:
        return [Factored(self.matrix[:, at]).energy(x) for at, x in blocks]

    def columns(self, features: Indices) -> Array:
        return self.matrix.T @ self.matrix[:, features]

    def whole(self) -> Whole:
        return Whole(lambda: self.matrix.T @ self.matrix)

    def of_features(self, kept: NDArray[np.bool_]) -> "Factored":
        return Factored(self.matrix[:, kept])

    def with_row(self, row: Array) -> "Factored":
        return Factored(np.vstack([self.matrix, row]))

    def mapped(self, matrix: Csr) -> "Factored":
        if _has_blocks(matrix.T):
            return Factored(np.ascontiguousarray(_times(matrix.T, self.matrix.T).T))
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
