"""Solve equations in which most features never share a row, as the levels of one column do.

Among such features K is a diagonal matrix less the outer product of their means. With a further
unknown for that product, the equations are an *arrowhead*: diagonal but for a narrow border.
Eliminating the diagonal leaves a Schur complement of the border's width. So each alpha costs
features x border^2, where a whole Cholesky factor costs features^3, and the answer is as exact.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from sketchcore.fitting.direct.cholesky import TOLERABLE_ESTIMATE
from sketchcore.fitting.direct.woodbury import TOLERABLE_ERROR
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, dots, inverse_triangle, norms
from sketchcore.named_rows import Indices
from sketchcore.prediction.inverse import FactoredInverse
from sketchcore.rows import Array
from sketchcore.summaries.sparse.solve import random_signs

_WIDEST_BORDER = 1 / 8  # of the features; with more, choosing alpha by eigenvectors costs less
_PROBES = 16
_BISECTIONS = 32  # of up to 15 decades, for eight digits


@dataclass(frozen=True)
class Arrowhead:
    """A covariance K whose `levels` never share a row. The `others` may be any features.

    K among the levels is `diag(weights) - offset offset'`. `border` is (levels, 1 + others): that
    offset, and then their covariance with the others. `corner` is K among the others, after a
    first row and column of the identity. `scatter` is K's diagonal.
    """

    levels: Indices
    others: Indices
    weights: Array
    border: Array
    corner: Array
    scatter: Array

    @classmethod
    def of(cls, problem: SummaryProblem) -> "Arrowhead | None":
        """Return the problem's covariance in this form, or None if the border would be wide."""
        offset = math.sqrt(problem.weight) * problem.feature_means
        if (levels := _find_levels(problem, offset)) is None:
            return None
        others = np.setdiff1d(np.arange(len(offset)), levels)
        columns, corner = problem.covariance.columns(others), np.eye(1 + len(others))
        corner[1:, 1:] = columns[others]
        weights, border = problem.scatter + offset**2, np.column_stack([offset, columns])
        return cls(levels, others, weights[levels], border[levels], corner, problem.scatter)

    def __matmul__(self, x: Array) -> Array:
        on_levels, product = x[self.levels], np.empty_like(x)
        along = self.border.T @ on_levels
        on_border = np.vstack([-along[:1], x[self.others]])
        product[self.levels] = self.weights[:, None] * on_levels + self.border @ on_border
        product[self.others] = (along + self.corner @ on_border)[1:]
        return product

    def factor(self, penalty: Array) -> "ArrowheadFactor | None":
        """Factor `K + diag(penalty)`, unless that is singular or out of range."""
        diagonal = self.scatter + penalty
        if not 1e-140 < diagonal.min() <= diagonal.max() < 1e140:
            return None
        pivots, eliminated, complement = self._eliminate(penalty)
        try:
            inverse = inverse_triangle(np.asarray(np.linalg.cholesky(complement), np.float64)).T
        except np.linalg.LinAlgError:
            return None
        own, root = np.zeros(len(penalty)), np.empty((len(penalty), len(inverse)))
        own[self.levels] = 1 / pivots
        root[self.levels], root[self.others] = -eliminated @ inverse, inverse[1:]
        logs = np.log(pivots).sum() - 2 * np.log(inverse.diagonal()).sum()
        return ArrowheadFactor(self, penalty, own, root, float(logs - np.log(penalty).sum()))

    def eigenvalue_range(self, units: Array, cutoff: float) -> tuple[float, float]:
        """Return K's least eigenvalue above `cutoff` times its largest, and that, in these units.

        The first is found by bisection, as elimination tells how many lie below any number.
        """
        # ARPACK's tolerance is absolute for tiny numbers, so the diagonal is scaled to 1 at most.
        d, size = len(units), float((self.scatter / units**2).max())
        scale, start = math.sqrt(size) * units[:, None], random_signs(d, 1)[:, 0]
        operator = LinearOperator((d, d), lambda x: self @ (x.reshape(d, 1) / scale) / scale)
        largest = size * float(eigsh(operator, 1, v0=start, tol=1e-10)[0][0])
        low, high = cutoff * largest, largest
        n_zeros = self._count_below(low * units**2)
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low) * math.sqrt(high)
            is_above = self._count_below(middle * units**2) > n_zeros
            low, high = (low, middle) if is_above else (middle, high)
        return high, largest

    def _eliminate(self, shift: Array) -> tuple[Array, Array, Array]:
        """Return for `K + diag(shift)` the pivots, the border over them, and the complement."""
        pivots = self.weights + shift[self.levels]
        eliminated = self.border / np.where(pivots == 0, TINY**0.25, pivots)[:, None]
        corner = self.corner + np.diag(np.append(0.0, shift[self.others]))
        return pivots, eliminated, corner - self.border.T @ eliminated

    def _count_below(self, shift: Array) -> int:
        """Return how many eigenvalues of `K - diag(shift)` are negative (Sylvester's law)."""
        pivots, _, complement = self._eliminate(-shift)
        lengths = np.sqrt(np.append(1.0, (self.scatter + shift)[self.others]))
        values = np.linalg.eigvalsh(complement / lengths / lengths[:, None])
        return int(np.count_nonzero(pivots < 0) + np.count_nonzero(values < 0))


@dataclass(frozen=True)
class ArrowheadFactor:
    """The inverse of `K + diag(penalty)` as `diag(own) + root root'`. It answers as `Cholesky`."""

    covariance: Arrowhead
    penalty: Array
    own: Array
    root: Array
    log_det: float

    def rounding_error(self, precision: float) -> float:
        """Return the relative error that entries of this precision may cause."""
        return precision * math.sqrt(len(self.own)) * self._inverse_norms[1]

    def is_accurate(self, precision: float) -> bool:
        """Return whether the solution is good enough, by the rule of `Cholesky.of`."""
        least = (self.penalty / (self.covariance.scatter + self.penalty)).min()
        is_proven = precision * math.sqrt(len(self.own)) <= TOLERABLE_ERROR * least
        return bool(is_proven or self.rounding_error(precision) <= TOLERABLE_ESTIMATE)

    def apply(self, sides: Array) -> Array:
        """Return the inverse times (features, any) `sides`."""
        return self.own[:, None] * sides + self.root @ (self.root.T @ sides)

    def solve(self, cross: Array) -> tuple[Array, Array]:
        """Return the solution after refinement, and the length of its last step."""
        x = self.apply(cross)
        for _ in range(2):
            step = self.apply(cross - self.covariance @ x - self.penalty[:, None] * x)
            x = x + step
        return x, norms(step)

    def diagonal(self) -> Array:
        """Return the diagonal of the inverse."""
        return self.own + self._shared

    def factored_inverse(self) -> FactoredInverse:
        """Return the inverse as plain data."""
        own = np.diag(np.sqrt(self.own))[:, self.covariance.levels]
        return FactoredInverse(np.ones(len(own)), np.hstack([own, self.root]))

    @cached_property
    def df(self) -> float:
        """The trace of K times the inverse."""
        covariance = self.covariance
        alone = covariance.weights @ self.own[covariance.levels] + len(covariance.others)
        return max(float(alone - self.penalty @ self._shared), 0.0)

    @property
    def gain(self) -> float:
        """How far the solution can move when each equation moves by its column's length."""
        return math.sqrt(math.prod(self._inverse_norms))

    @cached_property
    def _shared(self) -> Array:
        return dots(self.root.T, self.root.T)

    @cached_property
    def _inverse_norms(self) -> tuple[float, float]:
        """Bounds on the norm of the inverse: as it is, and for a diagonal that is scaled to 1."""

        def bound(scale: Array) -> float:
            by_parts = (scale * self.own).max() + scale @ self._shared
            return float(min(by_parts, (scale / (self.penalty + TINY)).max()))

        return bound(np.ones(len(self.own))), bound(self.covariance.scatter + self.penalty)


def _find_levels(problem: SummaryProblem, offset: Array) -> Indices | None:
    """Return nearly all of the features, of which no two share a row, or None if there are none.

    A product with random signs shows how much each candidate overlaps with the others. Those that
    overlap most go to the border, until nothing but rounding is left.
    """
    d, lengths = len(offset), np.sqrt(problem.scatter + TINY)[:, None]
    is_level = problem.is_binary & (offset**2 <= problem.scatter)
    fewest_removed, noise = 1, problem.precision**2 * d / 16
    while np.count_nonzero(is_level) >= (1 - _WIDEST_BORDER) * d:
        x = random_signs(d, _PROBES) * is_level[:, None] / lengths
        apart = (problem.scatter + offset**2)[:, None] * x - np.outer(offset, offset @ x)
        overlap = (((problem.covariance @ x - apart) / lengths) ** 2).mean(axis=1) * is_level
        if (most := overlap.max()) <= noise:
            return np.flatnonzero(is_level)
        is_level &= overlap < max(min(most / 2, np.sort(overlap)[-fewest_removed]), noise)
        fewest_removed *= 2
    return None
