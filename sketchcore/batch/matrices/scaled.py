"""Scale the rows or columns of a dense matrix without a copy of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchcore.rows import Array


@dataclass(frozen=True)
class Scaled:
    """The matrix `diag(left) @ values @ diag(right)`. It is used as SciPy's sparse arrays are."""

    left: Array
    values: Array
    right: Array

    __array_ufunc__ = None  # so that `array @ self` comes to `__rmatmul__`

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def size(self) -> int:
        return self.values.size

    @property
    def T(self) -> "Scaled":
        return Scaled(self.right, self.values.T, self.left)

    def __getitem__(self, which: Any) -> "Scaled":
        rows, columns = which if isinstance(which, tuple) else (which, slice(None))
        return Scaled(self.left[rows], self.values[rows, columns], self.right[columns])

    def __mul__(self, factors: Array | float) -> "Scaled":
        """Multiply by a number, or by one for each column."""
        return Scaled(self.left, self.values, self.right * factors)

    def __matmul__(self, columns: Array) -> Array:
        """Multiply by a vector or by columns."""
        return np.asarray((self.left * (self.values @ (self.right * columns.T).T).T).T)

    def __rmatmul__(self, rows: Array) -> Array:
        return (self.T @ rows.T).T

    def toarray(self) -> Array:
        array = self.values * self.right
        array *= self.left[:, None]
        return array
