"""Solve `(K + diag(penalty)) x = c` by one Cholesky factorisation, where that is accurate.

A whole K is factored itself. For a sketch K = B'B, Woodbury's identity leaves a matrix of only
rows x rows to factor. Each `of` returns None for equations that are too near to singular; those
are for `woodbury.CovarianceSystem`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sketchcore.fitting.direct.woodbury import TOLERABLE_ERROR
from sketchcore.lapack import cholesky_in_place
from sketchcore.lazy import cached_property
from sketchcore.linalg import (
    TINY,
    dots,
    inverse_from_factor,
    inverse_triangle,
    norms,
    solve_with_factor,
)
from sketchcore.prediction.inverse import FactoredInverse
from sketchcore.rows import Array

# Where the penalty is too small to vouch for the solution, dependent columns may hide behind
# uneven scales, and `eigenbases.Graded` keeps more digits. So less error is tolerated there.
TOLERABLE_ESTIMATE = 1e-7
_ROWS_AT_ONCE = 512  # so that no step needs a further matrix of features x features


@dataclass(frozen=True)
class Cholesky:
    """The `factor` of equations that are divided on both sides by the roots of their diagonal."""

    covariance: Array
    penalty: Array
    lengths: Array
    factor: Array

    @classmethod
    def of(cls, covariance: Array, penalty: Array, precision: float) -> "Cholesky | None":
        """Factor the equations, unless relative errors of `precision` would spoil the solution."""
        diagonal = covariance.diagonal() + penalty
        if not 1e-140 < diagonal.min() <= diagonal.max() < 1e140:
            return None
        lengths = np.sqrt(diagonal)
        scaled = np.multiply(covariance, 1 / lengths, order="C")
        scaled *= (1 / lengths)[:, None]
        np.fill_diagonal(scaled, 1)
        size, is_large = _one_norm(scaled), len(scaled) > _ROWS_AT_ONCE
        try:
            found = cholesky_in_place(scaled) if is_large else np.linalg.cholesky(scaled)
        except np.linalg.LinAlgError:
            return None
        factor = np.asarray(found, np.float64)
        # The penalty alone often proves the condition, which spares LAPACK's estimate of it.
        is_proven = precision * size <= TOLERABLE_ERROR * (penalty / diagonal).min()
        if not is_proven and precision > TOLERABLE_ESTIMATE * lapack.dpocon(factor.T, size)[0]:
            return None
        return cls(covariance, penalty, lengths, factor)

    def apply(self, sides: Array) -> Array:
        """Return the inverse times (features, any) `sides`."""
        lengths = self.lengths[:, None]
        return solve_with_factor(self.factor, sides / lengths) / lengths

    def solve(self, cross: Array) -> tuple[Array, Array]:
        """Return the solution after one step of refinement, and the length of that step."""
        x = self.apply(cross)
        step = self.apply(cross - self.covariance @ x - self.penalty[:, None] * x)
        return x + step, norms(step)

    @cached_property
    def inverse(self) -> Array:
        """The whole inverse, in the original units."""
        inverse = inverse_from_factor(self.factor)
        inverse *= 1 / self.lengths
        inverse *= (1 / self.lengths)[:, None]
        return inverse

    def diagonal(self) -> Array:
        """Return the diagonal of the inverse."""
        return self.inverse.diagonal()

    def factored_inverse(self) -> FactoredInverse:
        """Return the inverse as plain data."""
        return FactoredInverse(self.lengths, inverse_triangle(self.factor).T)

    @cached_property
    def df(self) -> float:
        """The trace of K times the inverse."""
        return float(np.vdot(self.inverse, self.covariance))

    @property
    def log_det(self) -> float:
        """The logarithm of det(I + K inv(diag(penalty)))."""
        of_diagonal = np.log1p(self.covariance.diagonal() / self.penalty).sum()
        return float(2 * np.log(self.factor.diagonal()).sum() + of_diagonal)

    @cached_property
    def inverse_norms(self) -> tuple[float, float]:
        """Bounds on the norm of the inverse, and on that of the inverse of LL'."""
        lengths, inverse, least = self.lengths, self.inverse, self.penalty + TINY
        blocks = (inverse[at : at + _ROWS_AT_ONCE] for at in range(0, len(least), _ROWS_AT_ONCE))
        weights = np.column_stack([lengths, np.ones_like(lengths)])
        scaled_sums, sums = np.vstack([abs(block) @ weights for block in blocks]).T
        squares = np.einsum("ij,ij,j->i", inverse, inverse, lengths**2) @ lengths**2
        scaled = min((scaled_sums * lengths).max(), squares**0.5, (lengths**2 / least).max())
        plain = min(sums.max(), np.vdot(inverse, inverse) ** 0.5, 1 / least.min())
        return float(plain), float(scaled)

    @property
    def gain(self) -> float:
        """How far the solution can move when each equation moves by its column's length."""
        plain, scaled = self.inverse_norms
        return float(np.sqrt(plain * scaled))


@dataclass(frozen=True)
class RowCholesky:
    """The `factor` of I + B inv(D) B', for a sketch's `rows` B and the penalty D.

    That matrix may be off by `rounding_error` times its least eigenvalue; `solve` makes up for it.
    """

    rows: Array
    penalty: Array
    factor: Array
    rounding_error: float
    gain: float

    @classmethod
    def of(
        cls, rows: Array, penalty: Array, products: Array, scatter: Array, precision: float
    ) -> "RowCholesky | None":
        """Factor, given `products` = B inv(D) B', unless their `precision` is too low for that."""
        rounding_error = precision * (1 + _one_norm(products))
        if not rounding_error <= TOLERABLE_ERROR:
            return None
        factor = np.asarray(np.linalg.cholesky(products + np.eye(len(rows))), np.float64)
        gain = np.sqrt((scatter / penalty).max()) / np.sqrt(penalty.min())
        return cls(rows, penalty, factor, rounding_error, float(gain))

    def apply(self, sides: Array) -> Array:
        """Return the inverse times (features, any) `sides`."""
        penalty = self.penalty[:, None]
        mix = solve_with_factor(self.factor, self.rows @ (sides / penalty))
        return (sides - (mix.T @ self.rows).T) / penalty

    def solve(self, cross: Array) -> tuple[Array, Array]:
        """Return the solution, and about how far rounding in the solve has moved it."""
        x = self.apply(cross)
        if self.rounding_error <= TOLERABLE_ERROR**2:
            return x, self.rounding_error * norms(cross / self.penalty[:, None])
        for _ in range(1 if self.rounding_error <= 1e-8 else 3):
            step = self.apply(cross - self.rows.T @ (self.rows @ x) - self.penalty[:, None] * x)
            x = x + step
        return x, norms(step)

    def diagonal(self) -> Array:
        """Return the diagonal of the inverse."""
        explained = dots(self.rows, self._inner_inverse @ self.rows) / self.penalty
        return np.asarray((1 - explained).clip(self.rounding_error) / self.penalty)

    def factored_inverse(self) -> FactoredInverse:
        """Return the inverse as plain data."""
        units = np.sqrt(self.penalty)
        span, roots, _ = np.linalg.svd((self.rows / units).T, full_matrices=False)
        return FactoredInverse(units, span / np.hypot(1, roots), span, 1.0)

    @cached_property
    def df(self) -> float:
        """The trace of B'B times the inverse."""
        return max(len(self.rows) - float(self._inner_inverse.trace()), 0.0)

    @property
    def log_det(self) -> float:
        """The logarithm of det(I + B'B inv(D))."""
        return float(2 * np.log(self.factor.diagonal()).sum())

    def explained(self, products: Array) -> float:
        """Return what B takes from trace(Q inv(D) Q'), given `products` = B inv(D) Q'."""
        return float(np.vdot(products, self._inner_inverse @ products))

    @cached_property
    def _inner_inverse(self) -> Array:
        return inverse_from_factor(self.factor)


def _one_norm(symmetric: Array) -> float:
    """Return the largest sum of a column's sizes. LAPACK takes the transpose without a copy."""
    norm: Any = lapack.dlange  # its type stub lacks the arguments
    return float(norm("1", symmetric.T))
