"""Choosing alpha: a grid from the spectrum, and then a closer look around its best score."""

import math
from dataclasses import dataclass

import numpy as np

from sketchcore.streaming.decompose import TINY
from sketchcore.streaming.estimates import Estimator
from sketchcore.streaming.quality import assess
from sketchcore.streaming.spec import MAX_ALPHA, Settings

GRID_POINTS = 41
HALVINGS = 6


@dataclass(frozen=True)
class Search:
    grid: list[float]
    best: float
    warnings: list[str]


def search(estimator: Estimator, settings: Settings) -> Search:
    scores: dict[float, float] = {}

    def best_of(*alphas: float) -> float:
        for alpha in set(alphas) - set(scores):
            score = assess(estimator.problem, estimator.at(alpha), settings.fit_intercept).score
            scores[alpha] = score if math.isfinite(score) else math.inf
        return min(alphas, key=lambda alpha: (scores[alpha], -alpha))

    grid = _grid(estimator)
    best = best_of(*grid)
    if min(scores.values()) == max(scores.values()):
        warning = "These rows cannot tell one alpha from another, so the model's own is used."
        return Search(grid, settings.alpha, [warning])
    ratio = grid[1] / grid[0]
    for _ in range(HALVINGS):
        ratio = math.sqrt(ratio)
        best = best_of(max(best / ratio, grid[0]), best, min(best * ratio, grid[-1]))
    return Search(grid, best, [])


def _grid(estimator: Estimator) -> list[float]:
    """From where alpha has next to no effect to where it leaves next to nothing."""
    spectrum, shrinkage = estimator.spectrum()
    if not (len(spectrum) or shrinkage):
        return list(map(float, np.geomspace(1e-3, 1e3, GRID_POINTS)))
    system = estimator.system
    largest = float(spectrum.max(initial=0)) + shrinkage
    if shrinkage:
        least = estimator.problem.shrinkage / float(estimator.units.max()) ** 2
    else:
        # The spectrum is blind to columns that are far smaller than the largest.
        least = min(float(spectrum[-1]), float(system.lengths.min()) ** 2)
    ends = np.clip([max(least, 1e-40 * largest) / 1e3, largest * 1e3], TINY, MAX_ALPHA)
    return list(map(float, np.geomspace(ends[0], ends[1], GRID_POINTS)))
