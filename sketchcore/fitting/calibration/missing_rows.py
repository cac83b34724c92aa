"""Make up for the rows of a classifier that its sample does not stand for.

A row's chance to be sampled does not grow with its copies, or their order would matter. So a sample
can lack rows that hold much of the weight. The summary still knows each class's weight and mean
score, and the variance of all scores. What the sample lacks of these is what those rows have.
"""

from dataclasses import replace

import numpy as np

from sketchcore.fitting.alpha_fit import AlphaFit
from sketchcore.fitting.calibration.held_out import HeldOut
from sketchcore.rows import Array

_LEAST_MISSING = 0.02  # of a class's weight
_ROWS_PER_CLASS = 64


def with_missing_rows(held: HeldOut, fit: AlphaFit) -> HeldOut:
    """Return the rows, and for each class that lacks weight some that have the lacking scores."""
    problem, coef, targets = fit.problem, fit.estimate.coef, held.rows.targets()
    shares = held.shares * held.coverage
    missing = problem.target_means - shares @ targets
    if not len(classes := np.flatnonzero(missing > _LEAST_MISSING * problem.target_means + 1e-12)):
        return held
    centred = fit.terms().scores(held.rows.X) - problem.target_means
    sums = problem.cross.T @ coef / problem.weight - (targets.T * shares) @ centred
    missing, means = missing[classes], sums[classes] / missing[classes, None]
    squares = problem.covariance.energy(coef).sum() / problem.weight - shares @ _squares(centred)
    variance = max(squares - missing @ _squares(means), 0.0) / missing.sum()

    # They are the class's own rows, or any if it has none, moved to that mean and variance.
    each = [np.flatnonzero(targets[:, k] >= targets[:, k].max())[:_ROWS_PER_CLASS] for k in classes]
    deviations = np.vstack([held.scores[own] - held.scores[own].mean(axis=0) for own in each])
    own = np.repeat(np.arange(len(classes)), sizes := list(map(len, each)))
    weights = (missing / sizes)[own]
    spread = np.sqrt(
        variance / max(np.average(_squares(deviations), weights=weights), variance, 1e-30)
    )
    at = np.concatenate([np.arange(len(held)), *each])
    y = np.append(held.rows.codes, classes[own])[:, None].astype(np.float64)
    shares = np.append(shares, weights)
    return HeldOut(
        replace(held.rows[at], y=y),
        np.vstack([held.scores, problem.target_means + means[own] + spread * deviations]),
        held.variances[at],
        shares / shares.sum(),
        held.counts[at],
        np.append(held.copies, np.maximum(weights * held.effective_rows, 1)),
    )


def _squares(scores: Array) -> Array:
    return np.asarray((scores**2).sum(axis=1))
