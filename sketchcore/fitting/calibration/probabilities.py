"""Learn a classifier's `Probabilities`, by a small logistic regression on held-out scores.

It starts from the scores themselves, cut off near 0, and the penalty pulls it back to those. All
classes share two slopes on their own inputs. Each also has an intercept, and slopes on the leading
principal components of all inputs, which tell for example that it lies between two others.
"""

from typing import NamedTuple

import numpy as np

from sketchcore.fitting.alpha_fit import AlphaFit
from sketchcore.fitting.calibration.held_out import HeldOut
from sketchcore.fitting.calibration.missing_rows import with_missing_rows
from sketchcore.fitting.calibration.softmax_regression import SoftmaxRegression
from sketchcore.fitting.choice import are_few
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.prediction.probabilities import (
    LEAST_DOUBT,
    Probabilities,
    inputs,
    log_loss_and_accuracy,
)
from sketchcore.rows import Array

_SOFTNESS = 0.08  # or half of a class's share, if that is less
_SCORE_UNIT = 4.0  # so that a slope on a score means about as much as one on its logarithm
_SHARED_PENALTY, _INTERCEPT_PENALTY, _SLOPE_PENALTY = 1.0, 0.1, 10.0
_MOST_SLOPES = 400  # of all classes together


class LearnedProbabilities(NamedTuple):
    """`probabilities`, with estimates of how good they are on new rows, if there is a sample."""

    probabilities: Probabilities
    log_loss: float | None = None
    accuracy: float | None = None


def learn_probabilities(fit: AlphaFit, held: HeldOut | None) -> LearnedProbabilities:
    """Return the probabilities of the fit's classes, with or without held-out rows."""
    problem, k = fit.problem, fit.problem.n_targets
    softness = (problem.target_means / 2).clip(LEAST_DOUBT, _SOFTNESS)
    if held and k > 1 and not are_few(held.copies):
        held = with_missing_rows(held, fit)
        probabilities, found = _regressed(problem, held, softness)
    else:
        # Laplace's rule, with one more unseen row for each that the features could fit by chance.
        unseen = k + min(len(problem.cross), len(held or ())) if k > 1 else 2
        n_rows = max(problem.effective_rows, problem.weight)  # weights may be counts
        doubt = max(unseen / (n_rows + unseen), LEAST_DOUBT)
        probabilities = Probabilities(softness, np.eye(2 * k, k), np.zeros(k), doubt)
        if not held:
            return LearnedProbabilities(probabilities)
        found = probabilities.of(held.scores)
    return LearnedProbabilities(
        probabilities, *log_loss_and_accuracy(found, held.rows.codes, held.shares)
    )


def _regressed(
    problem: SummaryProblem, held: HeldOut, softness: Array
) -> tuple[Probabilities, Array]:
    """Return the regression's probabilities, and those that it gives each row if it is left out."""
    k, n_rows = problem.n_targets, max(problem.effective_rows, held.effective_rows)
    units = np.repeat([1.0, _SCORE_UNIT], k)
    found = inputs(held.scores, softness) * units
    mean = held.shares @ found
    centred = found - mean
    axes = np.linalg.eigh((centred.T * held.shares) @ centred)[1][:, ::-1][:, : _MOST_SLOPES // k]
    at_shares = inputs(problem.target_means[None], softness) * units
    own = (found - at_shares).reshape(-1, 2, k)
    common = np.column_stack([np.ones(len(held)), centred @ axes])
    of_class = np.append(_INTERCEPT_PENALTY, np.full(axes.shape[1], _SLOPE_PENALTY))
    penalty = np.append([_SHARED_PENALTY] * 2, np.repeat(of_class, k))
    regression = SoftmaxRegression(
        found[:, :k], own, common, held.rows.targets(), _weights(held, n_rows), penalty
    )
    slopes, logits = regression.solve(held.copies)
    shared, each = regression.split(slopes)

    of_own, of_axes = np.kron(shared[:, None], np.eye(k)), axes @ each[1:]
    intercept = each[0] - mean @ of_axes - at_shares[0] @ of_own
    coef = np.eye(2 * k, k) + units[:, None] * (of_own + of_axes)
    probabilities = Probabilities(softness, coef, intercept, max(1 / (n_rows + 1), LEAST_DOUBT))
    return probabilities, probabilities.of_logits(logits)


def _weights(held: HeldOut, n_rows: float) -> Array:
    """Return the rows' shares, scaled so that one of the most fully sampled class counts once."""
    codes, shares = held.rows.codes, held.shares
    squares, sums = np.bincount(codes, shares**2 / held.copies), np.bincount(codes, shares)
    unit = (squares[sums > 0] / sums[sums > 0]).min()
    return np.asarray(shares / max(unit, 1 / n_rows))
