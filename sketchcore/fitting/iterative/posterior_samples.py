"""Draw vectors whose covariance is inv(K + alpha S), with nothing but products with K.

Each is the inverse square root of the equations, scaled to a diagonal of 1 (their dense block, to
the identity), times random signs. The root comes from the Lanczos recurrence. It is run twice,
first for the weights and then for their sum, so that its vectors need not be kept.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from sketchcore.linalg import EPS, dots
from sketchcore.rows import Array
from sketchcore.summaries.sparse.solve import SparseEquations

_MOST_SAMPLES, _FEWEST_SAMPLES = 64, 16
_MOST_NUMBERS = 2**23
_TOGETHER = 16
_MOST_STEPS = 512


def posterior_samples(equations: SparseEquations, alpha: float) -> Array:
    """Return (features, samples). With 64 samples, a standard deviation is good to about 9%."""
    count = min(max(_MOST_NUMBERS // len(equations.scatter), _FEWEST_SAMPLES), _MOST_SAMPLES)
    scale, signs = equations.diagonal(alpha) ** -0.5, equations.signs(count)
    dense, root = equations.block_root(alpha)

    def scaled(x: Array, by: Array) -> Array:
        result = np.asarray(scale * x)
        result[dense] = by @ x[dense]
        return result

    def multiply(x: Array) -> Array:
        return scaled(equations.times(alpha, scaled(x, root.T)), root)

    for start in range(0, count, _TOGETHER):
        block = signs[:, start : start + _TOGETHER]
        block[:] = _inverse_root(multiply, block.copy())
    return scaled(signs, root.T)


def _inverse_root(multiply: Callable[[Array], Array], start: Array) -> Array:
    """Return H^(-1/2) times each column, once its length has converged to a percent."""
    diagonals, neighbours, last = [], [], np.zeros(start.shape[1])
    for steps, (_, diagonal, neighbour) in enumerate(_lanczos(multiply, start), 1):
        diagonals.append(diagonal)
        neighbours.append(neighbour)
        if steps % 16 == 0:
            tridiagonals = zip(np.transpose(diagonals), np.transpose(neighbours), strict=True)
            weights = np.column_stack([_root_weights(a, b[:-1]) for a, b in tridiagonals])
            if steps >= _MOST_STEPS or (dots(weights, weights) <= 1.01 * last).all():
                break
            last = dots(weights, weights)
    total = np.zeros_like(start)
    for at, (vector, _, _) in enumerate(islice(_lanczos(multiply, start), len(weights))):
        total += weights[at] * vector
    return np.asarray(total * np.sqrt(dots(start, start)))


def _lanczos(
    multiply: Callable[[Array], Array], start: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each basis vector, with its diagonal entry and the entry that leads to the next."""
    before, neighbour = np.zeros_like(start), np.zeros(start.shape[1])
    vector = start / np.sqrt(dots(start, start))
    while True:
        after = multiply(vector) - neighbour * before
        diagonal = dots(vector, after)
        after -= diagonal * vector
        neighbour = np.sqrt(dots(after, after))
        yield vector, diagonal, neighbour
        before, vector = vector, after / np.where(neighbour > 0, neighbour, 1)


def _root_weights(diagonal: Array, neighbours: Array) -> Array:
    """Return the first column of the tridiagonal matrix's inverse square root."""
    values, vectors = eigh_tridiagonal(diagonal, neighbours)
    return np.asarray(vectors @ (vectors[0] / np.sqrt(values.clip(EPS))))
