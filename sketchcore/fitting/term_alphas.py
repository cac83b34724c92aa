"""Choose one alpha for each term, by the fixed-point updates of the evidence (MacKay, 1992).

Most pairs are noise and a few matter much, so no single alpha serves. Each step solves once, and
sets a term's alpha to the noise variance over the mean square of its coefficients, per degree of
freedom that it uses. Three more degrees of freedom, of the size that the median term has, pull the
terms towards each other, which steadies small tables.
"""

from collections.abc import Callable

import numpy as np

from sketchcore.fitting.system import RidgeSystem
from sketchcore.linalg import TINY, dots
from sketchcore.summaries.columns.terms import Term

_STEPS = 6  # a fixed number, so that rounding cannot change where it stops
_PULL = 3
# Times the share of the target's variance that is noise. The evidence takes noise to be of one
# size, and would otherwise give a pair huge coefficients to meet a few outliers in a rare cell.
_LEAST_PAIR_ALPHA = 3
_FIRST_ALPHA = 10.0  # for rows of weight 1
# A term's alpha, as a share of its largest scatter. Below that, rounding would decide the fit.
_RANGE = 1e-7, 1e9


def term_alphas(
    system: RidgeSystem, target: int | None, may_stop: Callable[[], None]
) -> dict[Term, float]:
    """Return the alpha of each of the feature map's `alpha_groups` that has a live feature.

    They are for one `target`, or for all. There are none if the rows cannot tell.
    """
    problem = system.problem
    assert problem.feature_map is not None
    names, of_features = problem.feature_map.alpha_groups
    used, group = np.unique(of_features[problem.live], return_inverse=True)
    is_wanted = problem.target_scatter > TINY
    if target is not None:
        is_wanted &= np.arange(len(is_wanted)) == target
    n, count = problem.effective_rows, np.count_nonzero(is_wanted)
    if not (count and len(used) and n > 2):
        return {}
    # Each target counts alike, whatever its unit.
    cross = problem.cross[:, is_wanted] / np.sqrt(problem.target_scatter[is_wanted])
    squares, largest = system.units**2, np.full(len(used), 1e-9 * problem.weight / n)
    np.maximum.at(largest, group, problem.scatter / squares)
    least, most = np.outer(_RANGE, largest)
    alphas = np.clip(_FIRST_ALPHA * problem.weight / n, least, most)
    is_scaled = np.ones(len(used), bool)  # its features are of about the same size
    if not system.scaling.standardize:
        is_number = np.isin(np.flatnonzero(problem.live), problem.feature_map.numeric)
        is_scaled[group[is_number]] = False
    is_pair = np.array([len(names[at]) == 2 for at in used.tolist()])
    for _ in range(_STEPS):
        may_stop()
        penalty = alphas[group] * squares
        coef, shares = system.shrunk(penalty, cross)
        df = count * np.bincount(group, shares).clip(1e-9)
        left = 1 - dots(coef, cross) - dots(coef, penalty[:, None] * coef)
        noise = left.clip(problem.precision) / max(n - 1 - df.sum() / count, 1)
        sizes = np.bincount(group, squares * (coef**2 / noise).sum(axis=1))
        typical = np.median(sizes / df)
        alphas = (df + _PULL) / np.maximum(sizes + _PULL * typical, (df + _PULL) / most)
        alphas = np.maximum(alphas, is_pair * _LEAST_PAIR_ALPHA * noise.mean() * problem.weight)
        # With next to no noise, all rise together: their ratios share a trend among the terms.
        alphas = np.clip(alphas * (least / alphas)[is_scaled].max(initial=1), least, most)
    return {names[at]: alpha for at, alpha in zip(used.tolist(), alphas.tolist(), strict=True)}
