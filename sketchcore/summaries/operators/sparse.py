"""The covariance of a sparse summary, as an operator that never forms a dense matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.lazy import cached_property
from sketchcore.linalg import row_products
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr
from sketchcore.summaries.operators.dense import Whole

_NARROW = 256  # columns, whose sparse product is quick however full the rows are
_DENSE_ROWS = 2048


@dataclass(frozen=True)
class Products:
    """The matrix `Z'Z + U + U' + diag(diagonal) + V' diag(signs) V`, for `rows` Z and `upper` U.

    V, the `vectors`, has a few dense rows. They centre the sparse terms without filling them in.
    """

    rows: "Csr | None"
    upper: "Csr | None"
    diagonal: "Array | None"
    vectors: Array
    signs: Array

    def __matmul__(self, x: Array) -> Array:
        product = np.dot(self.vectors.T, self.signs[:, None] * (self.vectors @ x))
        if self.diagonal is not None:
            product += self.diagonal[:, None] * x
        for left, right in self._sparse_terms:
            product += left @ (x if right is None else right @ x)
        return np.asarray(product)

    def among(self, columns: Indices) -> Array:
        """Return the dense square block of these columns."""
        vectors = self.vectors[:, columns]
        block: Array = (vectors.T * self.signs) @ vectors
        if self.diagonal is not None:
            block += np.diag(self.diagonal[columns])
        if self.upper is not None:
            upper = self.upper[columns][:, columns].toarray()
            block += upper + upper.T
        if self.rows is not None:
            rows = self.rows[:, columns]
            if len(columns) > _NARROW and 16 * rows.nnz > rows.shape[0] * len(columns):
                for start in range(0, rows.shape[0], _DENSE_ROWS):
                    dense = rows[start : start + _DENSE_ROWS].toarray()
                    block += row_products(dense.T)
            else:
                block += (rows.T @ rows).toarray()
        return block

    @cached_property
    def _sparse_terms(self) -> list[tuple[Any, Any]]:
        """The factors of each term, since transposing anew would cost more than a small product."""
        terms: list[tuple[Any, Any]] = [] if self.rows is None else [(self.rows.T, self.rows)]
        if self.upper is not None:
            terms += [(self.upper, None), (self.upper.T, None)]
        return terms


@dataclass(frozen=True)
class SparseCovariance:
    """K = M'PM + E'E, for the `products` P among the columns that hold values.

    `spread` is M: it makes the features out of those columns. `extra` is E, a few dense rows.
    `folded_alpha` is set past the budget, where K is approximate: it is the alpha that `auto`
    stands for from then on. `evicted` counts the features that were forgotten. `surplus` is what
    must be added to each target's squared error to give the true one (see `sparse/fold.py`).
    It `is_solved_directly` if it stands for an exact summary, whose answers hold no estimates.
    """

    products: Products
    spread: Csr
    extra: Array
    folded_alpha: float | None = None
    evicted: int = 0
    surplus: Array | float = 0.0
    is_solved_directly: bool = False

    def __matmul__(self, x: Array) -> Array:
        if self._is_identity:
            product = self.products @ x
        else:
            product = self._gather @ (self.products @ np.asarray(self.spread @ x))
        if len(self.extra):
            product += np.dot(self.extra.T, self.extra @ x)
        return product

    def energy(self, x: Array) -> Array:
        """Return x'Kx for each target's coefficients x."""
        energies: Array = (x * (self @ x)).sum(axis=0) + self.surplus
        return energies

    def energies(self, blocks: Sequence[tuple[Indices, Array]]) -> list[Array]:
        """Return x'Kx for each block of columns x, given as their only rows that are not 0."""
        used = np.unique(np.concatenate([np.empty(0, np.intp), *(at for at, _ in blocks)]))
        among = Whole(self.among(used))
        return among.energies([(np.searchsorted(used, at), x) for at, x in blocks])

    def among(self, features: Indices) -> Array:
        """Return the dense covariance of a few features."""
        spread, extra = self.spread[:, features], self.extra[:, features]
        used = np.flatnonzero(np.diff(spread.indptr))
        gather = spread[used].T
        return np.asarray(gather @ (gather @ self.products.among(used)).T + extra.T @ extra)

    def columns(self, features: Indices) -> Array:
        """Return these columns of K."""
        axes = np.zeros((self.spread.shape[1], len(features)))
        axes[features, np.arange(len(features))] = 1
        return self @ axes

    def whole(self) -> Whole:
        """Return K in dense form."""
        return Whole(lambda: self.among(np.arange(self.spread.shape[1])))

    def of_features(self, kept: NDArray[np.bool_]) -> "SparseCovariance":
        """Return the covariance of the kept features."""
        return replace(self, spread=self.spread[:, np.flatnonzero(kept)], extra=self.extra[:, kept])

    def with_row(self, row: Array) -> "SparseCovariance":
        """Return K + row row'."""
        return replace(self, extra=np.vstack([self.extra, row]))

    def mapped(self, matrix: Csr) -> "SparseCovariance":
        """Return the covariance of the rows times `matrix`."""
        return replace(self, spread=self.spread @ matrix, extra=np.asarray(self.extra @ matrix))

    def in_units(self, units: Array) -> "SparseCovariance":
        """Return the covariance of the features, each divided by its unit."""
        return self.mapped(sparse.diags_array(1 / units, format="csr"))

    @cached_property
    def _gather(self) -> Any:
        return self.spread.T

    @cached_property
    def _is_identity(self) -> bool:
        spread, width = self.spread, self.spread.shape[1]
        return bool(
            spread.shape[0] == width == spread.nnz
            and (spread.diagonal() == 1).all()  # then these are all of its entries
        )
