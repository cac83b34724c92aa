"""Invert K + shift I in an orthonormal basis of K's range: by eigenvectors, or scale by scale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sketchcore.fitting.scoring.quality import log_determinants
from sketchcore.linalg import norms
from sketchcore.prediction.inverse import outside_span
from sketchcore.rows import Array
from sketchcore.summaries.operators.dense import Factored, Whole


@dataclass(frozen=True)
class InverseInBasis:
    """The inverse, which `apply` applies to coordinates in the basis.

    `df` is the trace of K (K + shift I)^-1.
    `gain` bounds how far the solution moves when each equation moves by its column's length.
    """

    apply: Callable[[Array], Array]
    df: float
    gain: float


class Basis(ABC):
    """Orthonormal `vectors`. `leak` bounds the length of K's columns outside their span."""

    def __init__(self, vectors: Array, lengths: Array) -> None:
        self.vectors = vectors
        self.is_complete = vectors.shape[0] == vectors.shape[1]
        self.leak = 0.0 if self.is_complete else float(lengths.max())

    def outside(self, x: Array) -> Array:
        """Return the part of x outside the span."""
        return np.zeros_like(x) if self.is_complete else outside_span(self.vectors, x)

    def outside_shares(self) -> Array:
        """Return the squared length of each feature's axis outside the span."""
        if self.is_complete:
            return np.zeros(len(self.vectors))
        shares: Array = 1 - np.einsum("ij,ij->i", self.vectors, self.vectors)
        # Where that difference has cancelled, project the axis instead.
        inside = np.flatnonzero(shares < 1e-8)
        axes = np.zeros((len(shares), len(inside)))
        axes[inside, np.arange(len(inside))] = 1
        shares[inside] = norms(self.outside(axes)) ** 2
        return shares

    @abstractmethod
    def inverse(self, shift: float) -> InverseInBasis:
        """Return the inverse of K + shift I within the span."""

    @abstractmethod
    def log_determinant(self, shift: float) -> float:
        """Return log det(I + K / shift)."""


class Spectral(Basis):
    """The eigenvectors of K: one decomposition, then O(rank x features) for each shift.

    It is blind to all that is below `cutoff` times the largest eigenvalue.
    """

    def __init__(self, covariance: Whole | Factored, lengths: Array, cutoff: float) -> None:
        self.values, vectors = covariance.eigen(cutoff)
        super().__init__(vectors, lengths)
        self.noise = cutoff * float(self.values.max(initial=0))
        self.least = float(self.values[-1]) if self.is_complete and len(self.values) else 0.0
        self._longest = float(lengths.max(initial=0))

    def rounding_error(self, shift: float) -> float:
        """Return the relative error that the decomposition may leave in a solution."""
        return self.noise / (self.least + shift) if self.least + shift else np.inf

    def inverse(self, shift: float) -> InverseInBasis:
        shifted = self.values + shift
        gain = self._longest / float(shifted.min(initial=np.inf))
        return InverseInBasis(
            lambda z: z / shifted[:, None], float((self.values / shifted).sum()), gain
        )

    def log_determinant(self, shift: float) -> float:
        return float(log_determinants(self.values, np.array([shift]))[0])


class Graded(Basis):
    """A basis for columns of very different sizes, or a shift too small to hide a singular K.

    The rank is that of the correlation matrix. The basis keeps large and small columns apart, so
    that elimination, which does not mind scale, gets each to full precision. O(rank^3) a shift.
    """

    def __init__(self, covariance: Whole | Factored, lengths: Array, cutoff: float) -> None:
        values, directions = covariance.in_units(lengths).eigen(cutoff)
        # Householder QR is stable row by row if the rows are sorted and the columns pivoted
        # (Cox and Higham 1998).
        order = np.argsort(-lengths, kind="stable")
        factor: Array = (directions * np.sqrt(values) * lengths[:, None])[order]
        vectors, triangle, _ = scipy.linalg.qr(factor, mode="economic", pivoting=True)
        super().__init__(np.asarray(vectors[np.argsort(order)], np.float64), lengths)
        self.reduced = triangle @ triangle.T
        self._lengths, self._directions = lengths, directions
        if not self.is_complete:
            self.leak = norms((np.sqrt(self.outside_shares()) * lengths)[:, None]).item()

    def spans(self, cross: Array, tolerance: Array) -> bool:
        """Return whether the cross moments lie in the range of K, but for rounding."""
        unit = cross / self._lengths[:, None]
        rest = unit - self._directions @ (self._directions.T @ unit)
        return bool((norms(rest) <= tolerance).all())

    def inverse(self, shift: float) -> InverseInBasis:
        shifted = self.reduced + shift * np.eye(len(self.reduced))
        units = np.sqrt(shifted.diagonal())[:, None]
        inverse = np.linalg.inv(shifted / units / units.T)

        def apply(z: Array) -> Array:
            return inverse @ (z / units) / units

        df = float(np.vdot(inverse, self.reduced / units / units.T))
        gain = norms(apply(self.vectors.T * self._lengths).reshape(-1, 1)).item()
        return InverseInBasis(apply, df, gain)

    def log_determinant(self, shift: float) -> float:
        shifted = self.reduced + shift * np.eye(len(self.reduced))
        units = np.sqrt(shifted.diagonal())[:, None]
        of_diagonal = np.log1p(self.reduced.diagonal() / shift).sum()
        return float(np.linalg.slogdet(shifted / units / units.T)[1] + of_diagonal)
