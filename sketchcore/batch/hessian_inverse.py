"""Factor and invert the Hessian `B'B + alpha I`, where `B` is the data or a sketch of it."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from sketchcore.batch.matrices.design_matrix import Design, blocks
from sketchcore.linalg import EPS, norms
from sketchcore.rows import Array

# Past this condition number a Gram matrix has lost too many digits to be refined from.
_MAX_CONDITION = 1e11
_MAX_THREADED_ORDER = 12_288  # Cholesky calls syrk, which has crashed on threads past this


class SingularSketchError(Exception):
    """The sketch has lost a direction, and alpha is too small to stand in for it."""


@dataclass(frozen=True)
class Inverse:
    """The inverse of the Hessian, of a sketch of it or of its diagonal. `solve` applies it."""

    solve: Callable[[Array], Array]
    order: int
    of: Literal["data", "sketch", "diagonal"]
    null: Array | None = None  # orthonormal directions found empty, and left out of `solve`

    @cached_property
    def norm(self) -> float:
        """The largest eigenvalue, roughly, by a few steps of the power method."""
        probe = np.random.default_rng(0).standard_normal((self.order, 1))
        for _ in range(4):
            probe = self.solve(probe / norms(probe))
        return float(norms(probe)[0])


class Hessian:
    """The matrix `B'B + alpha I`, factored by the cheapest method that is accurate enough.

    With `reuse`, the Gram matrix is kept for further alphas; otherwise it is factored in place.
    """

    def __init__(self, B: Design, of: Literal["data", "sketch"], *, reuse: bool) -> None:
        self.B = B
        self.of: Literal["data", "sketch"] = of
        self._reuse = reuse
        self._gram: Array | None = None

    def inverse(self, alpha: float) -> Inverse:
        """Return the inverse, or for singular data the pseudo-inverse.

        Raises `SingularSketchError` for a singular sketch.
        """
        if self.of == "data":
            return self.pseudo_inverse(alpha)
        n_rows, order = self.B.shape
        if n_rows < order:
            return Inverse(self._woodbury(alpha), order, self.of)
        factor = self._cholesky(self.B, alpha)
        if factor is None:
            factor = _append(self.triangle, np.sqrt(alpha) * np.eye(order))
            if not lapack.dtrcon(factor / norms(factor))[0] > 1e3 * EPS:
                raise SingularSketchError
        return self._from_factor(factor)

    def pseudo_inverse(self, alpha: float) -> Inverse:
        """Return the inverse on the span of B's rows, where the solution of least norm lies."""
        n_rows, order = self.B.shape
        if n_rows < order:
            values, basis = self._spectrum
            kept = values > values[0] * EPS * order
            basis, gains = basis[kept], 1 / (values[kept, None] ** 2 + alpha)
            return Inverse(lambda r: basis.T @ (gains * (basis @ r)), order, self.of)
        factor = self._cholesky(self.B, alpha)
        return self._by_qr(alpha) if factor is None else self._from_factor(factor)

    def _by_qr(self, alpha: float) -> Inverse:
        """Invert by QR, which is slower than Cholesky but does not square the condition number."""
        order = self.B.shape[1]
        factor = _append(self.triangle, np.sqrt(alpha) * np.eye(order))
        null, lengths = _null_space(self.triangle, self.B.shape[0])
        if not null.size:
            return self._from_factor(factor)
        # The null space is invariant, so filling it in changes nothing on its complement.
        solve = _solver(_append(factor, (null / norms(null / lengths[:, None])).T))
        basis = np.asarray(linalg.qr(null, mode="economic")[0], dtype=np.float64)

        def project(columns: Array) -> Array:
            return np.asarray(columns - basis @ (basis.T @ columns))

        return Inverse(lambda r: project(solve(project(r))), order, self.of, basis)

    def _from_factor(self, factor: Array) -> Inverse:
        return Inverse(_solver(factor), len(factor), self.of)

    def _cholesky(self, B: Design, alpha: float) -> Array | None:
        """Return the upper factor of `B'B + alpha I`, or None if that is nearly singular."""
        gram = B.gram() if self._gram is None else self._gram
        if self._reuse:
            self._gram, gram = gram, gram.copy()
        order = len(gram)
        gram.flat[:: order + 1] += alpha
        diagonal = gram.diagonal().copy()
        with threadpool_limits(1) if order > _MAX_THREADED_ORDER else nullcontext():
            factor, failed = lapack.dpotrf(gram.T, overwrite_a=True, clean=False)
        if failed:
            return None
        if diagonal.sum() > _MAX_CONDITION * alpha and _ill_conditioned(factor, diagonal):
            return None
        return np.asarray(factor)

    def _woodbury(self, alpha: float) -> Callable[[Array], Array]:
        """Invert through `B B'`, which is smaller if B has fewer rows than columns."""
        B = self.B
        if alpha <= self._trace * EPS**2 * 1e6:
            raise SingularSketchError
        factor = self._cholesky(B.T, alpha) if self._trace < _MAX_CONDITION * alpha else None
        if factor is not None:
            inner = _solver(factor)
            return lambda r: (r - B.tdot(inner(B.dot(r)))) / alpha
        values, basis = self._spectrum

        def solve(columns: Array) -> Array:
            along = basis @ columns
            rest = columns - basis.T @ along
            rest -= basis.T @ (basis @ rest)  # what rounding left would be divided by alpha
            return np.asarray(basis.T @ (along / (values**2 + alpha)[:, None]) + rest / alpha)

        return solve

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The singular values, and the right singular vectors as rows."""
        _, values, basis = np.linalg.svd(self.B.rows(slice(None)), full_matrices=False)
        return values, basis

    @cached_property
    def _trace(self) -> float:
        return float(self.B.squares().sum())

    @cached_property
    def triangle(self) -> Array:
        """The R of B's QR decomposition, a block of rows at a time."""
        n_rows, order = self.B.shape
        triangle = np.zeros((order, order), order="F")
        for part in blocks(n_rows, order, least=256):
            triangle = _append(triangle, self.B.rows(part))
        return triangle


def _solver(factor: Array) -> Callable[[Array], Array]:
    return lambda columns: np.asarray(lapack.dpotrs(factor, columns)[0])


def _ill_conditioned(factor: Array, diagonal: Array) -> bool:
    """Whether the matrix is ill-conditioned even with unit diagonal: scale alone is harmless."""
    lengths = np.sqrt(diagonal)
    factor /= lengths
    reciprocal = lapack.dpocon(factor, 1.0)[0]
    factor *= lengths
    return not reciprocal * _MAX_CONDITION > 1


def _append(triangle: Array, rows: Array) -> Array:
    """Return the R of the QR decomposition of `triangle` stacked on `rows`."""
    return np.asarray(lapack.dtpqrt(0, min(32, len(triangle)), triangle, rows)[0])


def _null_space(triangle: Array, n_rows: int) -> tuple[Array, Array]:
    """Return a basis of the dependencies among the columns, and the columns' lengths.

    Rank is judged on columns of unit length, so that a small column is not taken for none.
    """
    order = len(triangle)
    lengths = norms(triangle)
    lengths[lengths == 0] = lengths.max() or 1.0
    factor, pivots = linalg.qr(triangle / lengths, mode="r", pivoting=True, check_finite=False)
    pivoted = np.asarray(factor, dtype=np.float64)
    noise = 16 * EPS * np.sqrt(n_rows + order)
    rank = int((np.abs(pivoted.diagonal()) > noise).sum())
    shares = _dependencies(pivoted[:rank, :rank], pivoted[:rank, rank:], noise)
    null = np.empty((order, order - rank))
    null[pivots] = np.vstack([-shares, np.eye(order - rank)])
    return null / lengths[:, None], lengths


def _dependencies(independent: Array, dependent: Array, noise: float) -> Array:
    """Write each dependent column in terms of the independent ones.

    A share that rounding alone could explain is dropped if the rest will do. It would tie in a
    column of quite another scale, and tilt the null space.
    """
    if not dependent.size:
        return dependent
    inverse = lapack.dtrtri(independent)[0]
    shares = linalg.solve_triangular(independent, dependent)
    few = np.where(np.abs(shares) < noise * norms(inverse.T)[:, None], 0, shares)
    return np.where(norms(independent @ few - dependent) < 4 * noise, few, shares)
