"""Precondition without a sketch: by the Hessian's diagonal, and a few heavy features."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sketchcore.batch.hessian_inverse import Hessian, Inverse, SingularSketchError
from sketchcore.batch.row_system import RowSystem
from sketchcore.rows import Array

_ALIKE = 10.0  # diagonal entries within this factor are not worth evening out
_HEAVY = 8.0  # times the mean diagonal entry: a feature that makes an outlying eigenvalue
_FEWEST_HEAVY, _MOST_HEAVY = 4, 192  # fewer cost only an iteration each; more, too much set-up


def diagonal_inverse(system: RowSystem) -> Inverse:
    """Return the inverse of the diagonal, or a better one where sparse wide data allows it."""
    diagonal, null_direction = system.diagonal()[:, None], system.problem.null_direction
    # At alpha 0, unequal scaling would lead away from the solution of least norm. In the dual,
    # evening out rows of like length gains less than it spreads the small eigenvalues.
    if system.alpha == 0 or (system.problem.dual and diagonal.max() < _ALIKE * diagonal.min()):
        diagonal = np.full_like(diagonal, diagonal.max())
    invert = _with_heavy_features(system) or (lambda columns: columns / diagonal)

    def solve(columns: Array) -> Array:
        step = invert(columns)
        # Scaling would stray into it, and its tiny eigenvalue would then cost iterations.
        return step if null_direction is None else step - null_direction * (null_direction.T @ step)

    return Inverse(solve, len(diagonal), "diagonal")


def _with_heavy_features(system: RowSystem) -> Callable[[Array], Array] | None:
    """Invert `H H' + D`, for the heaviest features H and the diagonal D of all the rest.

    In the dual, each frequent word or id adds a large eigenvalue that no scaling of the rows can
    remove. Returns None if there are no such features.
    """
    problem = system.problem
    B, squares = problem.B, problem.columns.lengths**2
    if not (problem.dual and B.is_sparse and system.alpha > 0):
        return None
    diagonal = system.diagonal()
    heavy = np.flatnonzero(squares > _HEAVY * diagonal.mean())
    heavy = heavy[np.argsort(-squares[heavy])[: min(_MOST_HEAVY, len(diagonal) // 16)]]
    if len(heavy) < _FEWEST_HEAVY:
        return None
    rows = B.subset(heavy, 1.0)
    scale = np.maximum(diagonal - rows.squares(), system.alpha)[:, None] ** -0.5
    with suppress(SingularSketchError):
        scaled = Hessian(rows.subset(slice(None), scale[:, 0]), "sketch", reuse=False)
        invert = scaled.inverse(1.0).solve
        return lambda columns: scale * invert(scale * columns)
    return None
