"""The sketches that Shi and Phillips (2021) compare with, as fast as we could make them.

Each has `StreamingRidge`'s `partial_fit` and `coef_`, and fits no intercept. At sketch size l
ours hold up to 2l rows, so each of these gets 2l rows too.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from sketchcore.batch.sketching.embeddings import countsketch_matrix
from sketchcore.rows import Array


class IncrementalSvd:
    """Frequent Directions without the shrinking: keep the best l directions, and drop the rest."""

    def __init__(self, alpha: float, size: int, d: int) -> None:
        self._alpha, self._size = alpha, size
        self._rows, self._moments = np.empty((0, d)), np.zeros(d)

    def partial_fit(self, X: Array, y: Array) -> None:
        if len(self._rows) > self._size:
            self._rows = _principal_rows(self._rows, self._size)
        self._rows = np.concatenate([self._rows, X])
        self._moments += y @ X

    @property
    def coef_(self) -> Array:
        return _woodbury(self._rows, self._moments, self._alpha)


class TwoLevelFd:
    """After Huang (2018): Frequent Directions in l rows, and l rows sampled from what it removes.

    The sample is a priority sample by squared length, which is unbiased and needs one pass.
    """

    def __init__(self, alpha: float, size: int, d: int, seed: int) -> None:
        self._alpha, self._size = alpha, size
        self._rng = np.random.default_rng(seed)
        self._rows, self._moments = np.empty((0, d)), np.zeros(d)
        self._sample, self._priorities = np.empty((0, d)), np.empty(0)
        self._threshold = 0.0  # the highest priority that was turned away

    def partial_fit(self, X: Array, y: Array) -> None:
        for half in np.array_split(X, 2):
            if len(self._rows) > self._size // 2:
                self._shrink()
            self._rows = np.concatenate([self._rows, half])
        self._moments += y @ X

    @property
    def coef_(self) -> Array:
        chances = _squares(self._sample) / np.maximum(_squares(self._sample), self._threshold)
        rows = np.concatenate([self._rows, self._sample / np.sqrt(chances)[:, None]])
        return _woodbury(rows, self._moments, self._alpha)

    def _shrink(self) -> None:
        kept = self._size // 2
        rows = _principal_rows(self._rows, len(self._rows))
        squares = _squares(rows)
        lost = np.minimum(squares[kept] / squares, 1)[:, None]
        self._rows = rows[:kept] * np.sqrt(1 - lost[:kept])
        self._offer(rows * np.sqrt(lost))

    def _offer(self, removed: Array) -> None:
        drawn = _squares(removed) / (1 - self._rng.random(len(removed)))
        priorities = np.concatenate([self._priorities, drawn])
        kept, refused = np.split(np.argsort(-priorities), [self._size])
        self._threshold = priorities[refused].max(initial=self._threshold)
        self._sample = np.concatenate([self._sample, removed])[kept]
        self._priorities = priorities[kept]


class RandomSketch:
    """Ridge regression on `S X` and `S y`. `draw` gives the columns of `S` for one batch."""

    def __init__(self, draw: Callable[..., Any], alpha: float, size: int, d: int, seed: int):
        self._draw, self._alpha = draw, alpha
        self._rng = np.random.default_rng(seed)
        self._rows, self._targets = np.zeros((2 * size, d)), np.zeros(2 * size)

    def partial_fit(self, X: Array, y: Array) -> None:
        S = self._draw(len(X), len(self._rows), self._rng)
        self._rows += S @ X
        self._targets += S @ y

    @property
    def coef_(self) -> Array:
        return _woodbury(self._rows, self._targets @ self._rows, self._alpha)


def random_projection(alpha: float, size: int, d: int, seed: int) -> RandomSketch:
    return RandomSketch(_signs, alpha, size, d, seed)


def countsketch(alpha: float, size: int, d: int, seed: int) -> RandomSketch:
    return RandomSketch(countsketch_matrix, alpha, size, d, seed)


def _signs(n_rows: int, size: int, rng: np.random.Generator) -> Array:
    """The paper prints the square root of the size, where its reciprocal is meant."""
    return rng.choice([-(size**-0.5), size**-0.5], (size, n_rows))


def _principal_rows(rows: Array, count: int) -> Array:
    """The first rows of `S V'` in the SVD, by way of the small Gram matrix."""
    return np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, :count].T @ rows


def _squares(rows: Array) -> Array:
    return np.einsum("ij,ij->i", rows, rows)


def _woodbury(rows: Array, moments: Array, alpha: float) -> Array:
    """`(rows' rows + alpha I)^-1 moments`, with no d x d matrix."""
    inner = np.linalg.solve(rows @ rows.T + alpha * np.eye(len(rows)), rows @ moments)
    return (moments - inner @ rows) / alpha
