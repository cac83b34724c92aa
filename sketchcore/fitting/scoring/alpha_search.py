"""Choose alpha: score a grid that covers the spectrum, then narrow in on its best point."""

import math
from collections.abc import Callable

import numpy as np

from sketchcore.linalg import TINY
from sketchcore.rows import Array
from sketchcore.settings import MAX_ALPHA

GRID_POINTS = 41
HALVINGS = 5
STEPS_PER_DECADE = 10
_ROUNDING = 1e-10  # scores that are all this close would let rounding choose


def best_alpha(scores_of: Callable[[Array], Array], grid: list[float]) -> float | None:
    """Return the alpha of least score between the grid's ends, or None if all score alike."""
    scores: dict[float, float] = {}

    def best_of(*alphas: float) -> float:
        new = [alpha for alpha in alphas if alpha not in scores]
        scores.update(zip(new, scores_of(np.array(new)).tolist(), strict=True))
        return min(alphas, key=lambda alpha: (scores[alpha], -alpha))

    best, ratio = best_of(*grid), grid[1] / grid[0]
    if max(scores.values()) <= (1 + _ROUNDING) * min(scores.values()):
        return None
    for _ in range(HALVINGS):
        ratio = math.sqrt(ratio)
        best = best_of(max(best / ratio, grid[0]), best, min(best * ratio, grid[-1]))
    return best


def default_grid(least: float, largest: float) -> list[float]:
    """Return alphas from far below the `least` eigenvalue to far above the `largest`."""
    ends = (max(least, 1e-40 * largest) / 1e3, largest * 1e3) if largest else (1e-3, 1e3)
    low, high = (min(max(end, TINY), MAX_ALPHA) for end in ends)
    inner = 10 ** np.linspace(math.log10(low), math.log10(high), GRID_POINTS)[1:-1]
    return [low, *inner.tolist(), high]


def rounded_alpha(alpha: float) -> float:
    """Return the nearest of 1, 1.26, 1.58, 2, ..., 10, so that a few rows rarely change it."""
    step = round(STEPS_PER_DECADE * math.log10(alpha))
    return float(f"{10 ** (step / STEPS_PER_DECADE):.3g}")
