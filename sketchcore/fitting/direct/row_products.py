"""Compute a sketch's `B inv(D) B'` for many penalties D, or from that of its earlier rows.

This product is nearly all of the cost of a query on a wide sketch.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from sketchcore.lazy import cached_property
from sketchcore.linalg import dots
from sketchcore.rows import Array

_PANEL = 2048  # columns that are scaled at a time, so that no second copy of B is made
_MOST_TERMS = 32
_TOLERANCE = 1e-14


class RowProducts:
    """The products of `rows` B and `probe` rows Q, for the penalty `alpha * units^2 + extra`."""

    def __init__(self, rows: Array, probe: Array, units: Array) -> None:
        self.rows, self._probe, self._squares = rows, probe, units**2
        self._logs = 2 * np.log(units)
        low, high = (self._logs.min(), self._logs.max()) if len(units) else (0.0, 0.0)
        self._middle = (high + low) / 2
        self._reach = float(high - self._middle)
        self._earlier: tuple[Array, Array] | None = None
        self.expect_many = False

    @cached_property
    def scatters(self) -> tuple[Array, Array]:
        """Each feature's sum of squares in B, and in Q."""
        return dots(self.rows, self.rows), dots(self._probe, self._probe)

    def reuse(self, previous: "RowProducts") -> None:
        """Reuse the products of the rows that have not changed since `previous`."""
        if "_plain" in vars(previous) and previous.rows.shape[1] == self.rows.shape[1]:
            self._earlier = previous.rows, previous._plain

    def among_rows(self, alpha: float, extra: float) -> Array:
        """Return B inv(D) B'."""
        if not extra:
            return self._plain / alpha
        if not self._reach:
            return self._plain / (alpha + extra / float(self._squares[0]))
        if self._interpolates:
            return self._interpolated(alpha, extra)[: len(self.rows), : len(self.rows)]
        return _weighted_products([self.rows], 1 / (alpha * self._squares + extra))

    def with_probe(self, alpha: float, extra: float) -> Array:
        """Return B inv(D) Q'."""
        if self._reach and extra and self._interpolates:
            return self._interpolated(alpha, extra)[: len(self.rows), len(self.rows) :]
        return self.rows @ (self._probe / (alpha * self._squares + extra)).T

    @cached_property
    def _plain(self) -> Array:
        """B inv(S) B' for the squared units S."""
        rows, earlier, self._earlier = self.rows, self._earlier, None
        if earlier is None or (self._squares != 1).any():
            return _weighted_products([rows], 1 / self._squares)
        kept, scale = _common_start(earlier[0], rows)
        products = np.empty((len(rows), len(rows)))
        products[:kept, :kept] = scale**2 * earlier[1][:kept, :kept]
        products[kept:] = rows[kept:] @ rows.T
        products[:kept, kept:] = products[kept:, :kept].T
        return products

    @cached_property
    def _n_terms(self) -> int:
        """As a function of log S, 1 / D has its poles pi away from the real line."""
        rate = math.asinh(math.pi / self._reach)
        return math.ceil((2 * self._reach - math.log(_TOLERANCE)) / rate) + 1

    @property
    def _interpolates(self) -> bool:
        return self.expect_many and self._n_terms <= _MOST_TERMS

    @cached_property
    def _terms(self) -> Array:
        """The products weighted by each Chebyshev polynomial of log S."""
        values = chebyshev.chebvander((self._logs - self._middle) / self._reach, self._n_terms - 1)
        # Adding 1 makes the weights positive, and symmetric products take half the time.
        parts = [self.rows, self._probe]
        terms = np.array([_weighted_products(parts, (1 + each).clip(0)) for each in values.T])
        terms[0] /= 2
        terms[1:] -= terms[0]
        return terms

    def _interpolated(self, alpha: float, extra: float) -> Array:
        def weight(place: Any) -> Any:
            return 1 / (alpha * np.exp(self._middle + self._reach * place) + extra)

        return np.tensordot(chebyshev.chebinterpolate(weight, self._n_terms - 1), self._terms, 1)


def _weighted_products(parts: list[Array], weights: Array) -> Array:
    """Return Z diag(weights) Z', where Z stacks the rows of the parts."""
    size, roots = sum(map(len, parts)), np.sqrt(weights)
    products = np.zeros((size, size))
    for start in range(0, len(weights), _PANEL):
        panel = slice(start, start + _PANEL)
        Z = np.concatenate([part[:, panel] for part in parts])
        Z *= roots[panel]
        products += Z @ Z.T
    return products


def _common_start(before: Array, after: Array) -> tuple[int, float]:
    """Return how many leading rows are as before but for forgetting, and its factor."""
    if not (len(before) and len(after) and before[0].any()):
        return 0, 1.0
    largest = abs(before[0]).argmax()
    scale, kept = float(after[0, largest] / before[0, largest]), 0
    for old, new in zip(before, after, strict=False):
        if not (np.array_equal(old, new) if scale == 1 else _is_multiple(old, new, scale)):
            break
        kept += 1
    return kept, scale


def _is_multiple(old: Array, new: Array, scale: float) -> bool:
    return bool((abs(new - scale * old) <= 1e-15 * abs(new)).all())
