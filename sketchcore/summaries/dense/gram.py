"""The centred covariance matrix without loss: as rows while they are few, then as a triangle."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from sketchcore.rows import Array

# Panels keep temporaries small, and threaded OpenBLAS has crashed on one very wide `Z.T @ Z`.
PANEL = 256


class Panel(NamedTuple):
    """Some `rows` of a symmetric matrix, and their `columns` from the diagonal on.

    `mask` marks the entries of that strip that are in the upper triangle, at the places `packed`.
    """

    rows: slice
    columns: slice
    packed: slice
    mask: NDArray[np.bool_]


class Gram:
    """A symmetric matrix K of `width` columns, in the smaller of two forms.

    At first K = Z'Z for the rows Z in `blocks`. Once they would be more than `most_rows`, it is
    the upper `triangle` instead, row by row. Copies share their arrays until one changes.
    """

    def __init__(self, width: int, triangle: Array | None = None) -> None:
        self.width, self.triangle = width, triangle
        self.blocks: tuple[Array, ...] = ()
        self._is_shared = False

    @classmethod
    def of_matrix(cls, matrix: Array) -> Self:
        """Return the matrix that has the same upper triangle."""
        if 0 < len(matrix) <= PANEL:  # the usual case, in fewer steps
            return cls(len(matrix), matrix[panels(len(matrix))[0].mask])
        return cls.of_strips(len(matrix), lambda rows, columns: matrix[rows, columns])

    @classmethod
    def of_strips(cls, width: int, strip: Callable[[slice, slice], Array]) -> Self:
        """Return the matrix K for which `strip(rows, columns)` gives `K[rows, columns]`."""
        triangle = np.empty(triangle_size(width))
        for rows, columns, packed, mask in panels(width):
            triangle[packed] = strip(rows, columns)[mask]
        return cls(width, triangle)

    @property
    def most_rows(self) -> int:
        """The most rows that are held as rows. A narrow triangle is small, and quicker to use."""
        return self.width // 2 if self.width > PANEL else 0

    @property
    def nbytes(self) -> int:
        """The bytes of its numbers."""
        return sum(array.nbytes for array in self.arrays)

    @property
    def arrays(self) -> tuple[Array, ...]:
        """Its numbers: the triangle, or else the blocks of rows."""
        return self.blocks if self.triangle is None else (self.triangle,)

    @property
    def n_rows(self) -> int | None:
        """How many rows it holds, or None if it is a triangle."""
        return sum(map(len, self.blocks)) if self.triangle is None else None

    @property
    def magnitude(self) -> float:
        """The largest size of any entry."""
        entries = self.diagonal() if self.triangle is None else self.triangle
        return float(max(entries.max(initial=0), -entries.min(initial=0)))

    def has_room_for(self, n_rows: int) -> bool:
        """Return whether it would still be held as rows after so many more."""
        return self.triangle is None and sum(map(len, self.blocks)) + n_rows <= self.most_rows

    def diagonal(self) -> Array:
        """Return each column's sum of squares."""
        if self.triangle is None:
            return sum((np.einsum("ij,ij->j", Z, Z) for Z in self.blocks), np.zeros(self.width))
        each = np.arange(self.width)
        return self.triangle[each * self.width - each * (each - 1) // 2]

    def symmetric(self, factor: float = 1, Z: Array | None = None) -> Array:
        """Return `factor * K + Z'Z` as a new square array. Z may have further columns."""
        whole, Z = np.empty((self.width, self.width)), self.stacked(factor, Z)
        for rows, columns, packed, mask in panels(self.width):
            strip, size = whole[rows, columns], len(mask)
            if self.triangle is None:
                np.matmul(Z[:, rows].T, Z[:, columns], out=strip)
            else:
                upper = self.triangle[packed] if factor == 1 else factor * self.triangle[packed]
                strip[mask] = upper + (Z[:, rows].T @ Z[:, columns])[mask] if len(Z) else upper
            block = strip[:, :size]
            block[:] = np.where(mask[:, :size], block, block.T)
            for start in range(rows.stop, self.width, PANEL):  # a tile stays in the cache
                whole[start : start + PANEL, rows] = whole[rows, start : start + PANEL].T
        return whole

    def stacked(self, factor: float = 1, Z: Array | None = None) -> Array:
        """Return the held rows, with their weights times `factor`, and below them the rows Z."""
        Z = np.empty((0, self.width)) if Z is None else Z[:, : self.width]
        if not self.blocks:
            return Z
        rows = np.concatenate([*self.blocks, Z])
        if factor != 1:
            rows[: len(rows) - len(Z)] *= np.sqrt(factor)
        return rows

    def copy(self) -> Self:
        """Return a matrix that can be changed without changing this one. It takes no time."""
        twin = type(self)(self.width, self.triangle)
        twin.blocks = self.blocks
        self._is_shared = twin._is_shared = True
        return twin

    def scale(self, factor: float) -> None:
        """Multiply the matrix by `factor`."""
        if (triangle := self.triangle) is None:
            self.blocks = tuple(Z * np.sqrt(factor) for Z in self.blocks) if factor else ()
        else:
            self.triangle = np.multiply(triangle, factor, out=None if self._is_shared else triangle)
            self._is_shared = False

    def add(self, Z: Array) -> None:
        """Add Z'Z. Columns past the features are ignored."""
        if not len(Z):
            return
        if self.has_room_for(len(Z)):
            self.blocks += (Z[:, : self.width].copy(),)
            return
        Z, self.blocks = self.stacked(1, Z), ()
        if self.triangle is None:
            self.triangle = np.zeros(triangle_size(self.width))
        elif self._is_shared:
            self.triangle = self.triangle.copy()
        self._is_shared = False
        product = np.multiply if len(Z) == 1 else np.matmul  # each merge adds one row
        for rows, columns, packed, mask in panels(self.width):
            part = self.triangle[packed]
            part += product(Z[:, rows].T, Z[:, columns])[mask]

    def merge(self, other: "Gram") -> None:
        """Add the other matrix."""
        if other.triangle is None:
            self.add(other.stacked())
        elif (triangle := self.triangle) is None:
            Z, self.blocks = self.stacked(), ()
            self.triangle = other.triangle
            self._is_shared = other._is_shared = True
            self.add(Z)
        else:
            out = None if self._is_shared else triangle
            self.triangle, self._is_shared = np.add(triangle, other.triangle, out=out), False

    def widened(self, width: int) -> Self:
        """Return the matrix with further columns, which are 0."""
        more, triangle = width - self.width, self.triangle
        if triangle is None:
            wider = type(self)(width)
            wider.add(np.pad(self.stacked(), ((0, 0), (0, more))))
            return wider
        padded = np.zeros(triangle_size(width))
        for old, new in zip(panels(self.width), panels(width), strict=False):
            is_old = np.zeros_like(new.mask)
            is_old[: len(old.mask), : old.mask.shape[1]] = old.mask
            padded[new.packed][is_old[new.mask]] = triangle[old.packed]
        return type(self)(width, padded)


def triangle_size(width: int) -> int:
    """Return the number of entries on and above the diagonal."""
    return width * (width + 1) // 2


@lru_cache(maxsize=64)
def panels(width: int) -> tuple[Panel, ...]:
    """Return the panels that make up a triangle, from the top."""
    mask, size = _upper_mask(-(-width // PANEL)), triangle_size(width)

    def panel(start: int, stop: int) -> Panel:
        packed = slice(size - triangle_size(width - start), size - triangle_size(width - stop))
        own = mask[: stop - start, : width - start]
        return Panel(slice(start, stop), slice(start, width), packed, own)

    return tuple(panel(start, min(start + PANEL, width)) for start in range(0, width, PANEL))


@lru_cache(maxsize=64)
def _upper_mask(n_panels: int) -> NDArray[np.bool_]:
    return ~np.tri(PANEL, n_panels * PANEL, k=-1, dtype=bool)
