"""The centred covariance matrix, held whole."""

from typing import Self

import numpy as np

from sketchcore.rows import Array

# Panels keep temporaries small, and threaded OpenBLAS has crashed on one very wide `Z.T @ Z`.
PANEL = 256


class Gram:
    """A symmetric matrix, as the upper triangle of `upper`. Copies share it until one changes."""

    def __init__(self, upper: Array) -> None:
        self.upper = upper
        self._is_shared = False

    @classmethod
    def unpacked(cls, triangle: Array, width: int) -> "Gram":
        """Return the matrix whose `packed` form is `triangle`."""
        upper = np.zeros((width, width))
        upper[_upper_mask(width)] = triangle
        return cls(upper)

    def packed(self) -> Array:
        """Return the upper triangle, row by row."""
        return self.upper[_upper_mask(len(self.upper))]

    def symmetric(self) -> Array:
        """Return the whole matrix, as a new array."""
        upper, whole = self.upper, np.empty_like(self.upper)
        for start in range(0, len(upper), 128):  # transposing a strip stays in the cache
            strip, after = slice(start, start + 128), slice(start + 128, None)
            block = upper[strip, strip]
            whole[strip, strip] = np.where(_upper_mask(len(block)), block, block.T)
            whole[strip, after] = upper[strip, after]
            whole[after, strip] = upper[strip, after].T
        return whole

    @property
    def nbytes(self) -> int:
        """The bytes of the matrix."""
        return self.upper.nbytes

    @property
    def magnitude(self) -> float:
        """The largest size of any entry."""
        return float(max(self.upper.max(initial=0), -self.upper.min(initial=0)))

    def copy(self) -> Self:
        """Return a matrix that can be changed without changing this one. It takes no time."""
        twin = type(self)(self.upper)
        self._is_shared = twin._is_shared = True
        return twin

    def scale(self, factor: float) -> None:
        """Multiply the matrix by `factor`."""
        self.upper = np.multiply(self.upper, factor, out=None if self._is_shared else self.upper)
        self._is_shared = False

    def add(self, Z: Array) -> None:
        """Add Z'Z. Columns past the features are ignored."""
        Z = Z[:, : len(self.upper)]
        if len(Z) and self._is_shared:
            self.upper, self._is_shared = self.upper.copy(), False
        for start in range(0, len(self.upper) if len(Z) else 0, PANEL):
            panel = slice(start, start + PANEL)
            self.upper[panel, start:] += Z[:, panel].T @ Z[:, start:]

    def merge(self, other: "Gram") -> None:
        """Add the other matrix."""
        self.upper = np.add(self.upper, other.upper, out=None if self._is_shared else self.upper)
        self._is_shared = False


def _upper_mask(width: int) -> np.typing.NDArray[np.bool_]:
    return ~np.tri(width, k=-1, dtype=bool)
