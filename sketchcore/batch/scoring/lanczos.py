"""Estimate a problem's spectrum by block Lanczos quadrature.

One run serves every alpha. The targets start it, which gives their residuals by Gauss quadrature.
Beside them go random probes, which give the degrees of freedom and the log-determinant.
"""

import numpy as np
from scipy import linalg

from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.scoring.spectrum import Spectrum
from sketchcore.linalg import eigen
from sketchcore.rows import Array

_MOST_TARGETS = 48  # of more, those that vary most are taken, as they decide the mean score
# A product with dense data costs little more for this many columns than for two.
_DENSE_BLOCK = 16
_FEWEST_PROBES, _MOST_PROBES = 4, 16
_PROBED_ENTRIES = 2**15  # a longer probe averages more, so fewer are needed


class Lanczos:
    """The block Lanczos process on `B'B`. Each step is one product with the data and its transpose.

    Up to `most_kept` vectors are kept, and later ones are held orthogonal to them. That stops the
    largest eigenvalues from being found again and again.
    """

    def __init__(self, problem: RowProblem, most_kept: int) -> None:
        self._problem, self._most_kept = problem, most_kept
        self._targets = np.sort(np.argsort(-problem.target_squares)[:_MOST_TARGETS])
        sides = problem.right_side[:, self._targets]
        spare = 0 if problem.is_sparse else _DENSE_BLOCK - sides.shape[1]
        count = min(max(_FEWEST_PROBES, _PROBED_ENTRIES // len(sides), spare), _MOST_PROBES)
        start = np.hstack([sides, problem.probes(count)])
        self._block, self._start = _orthonormal(start)
        self._previous = np.zeros_like(self._block)
        self.width = self._block.shape[1]
        self._kept = np.empty((0, len(start)))
        self._n_kept = 0
        self._diagonal: list[Array] = []
        self._below = [np.zeros((self.width, self.width))]

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    def step(self) -> None:
        block = self._block
        product = self._problem.gram_dot(block) - self._previous @ self._below[-1].T
        self._diagonal.append(block.T @ product)
        product -= block @ self._diagonal[-1]
        self._keep(block)
        kept = self._kept[: self._n_kept]
        # Where the product has lost rank, QR makes directions up. Those are cleaned too.
        product, rough = _orthonormal(product)
        product -= (product.T @ kept.T @ kept).T
        self._previous, (self._block, fine) = block, _orthonormal(product)
        self._below.append(fine @ rough)

    def spectrum(self) -> Spectrum:
        """Return the quadrature of the steps so far."""
        width, n_targets = self.width, len(self._targets)
        matrix = linalg.block_diag(*self._diagonal)
        for step, below in enumerate(self._below[1:-1], start=1):
            at = step * width
            matrix[at : at + width, at - width : at] = below  # only this triangle is read
        values, vectors = eigen(matrix)
        along = vectors[:width].T @ self._start
        counts = (along[:, n_targets:] ** 2).mean(axis=1)
        return Spectrum.of(
            self._problem, values, along[:, :n_targets], counts, targets=self._targets
        )

    def _keep(self, block: Array) -> None:
        start, stop = self._n_kept, self._n_kept + self.width
        if stop > self._most_kept:
            return
        if stop > len(self._kept):
            kept, self._kept = self._kept, np.empty((min(2 * stop, self._most_kept), len(block)))
            self._kept[:start] = kept[:start]
        self._kept[start:stop], self._n_kept = block.T, stop


def _orthonormal(columns: Array) -> tuple[Array, Array]:
    basis, triangle = np.linalg.qr(columns)
    return np.asarray(basis, dtype=np.float64), np.asarray(triangle, dtype=np.float64)
