"""Learn a classifier's `Probabilities`, by a small logistic regression on held-out scores.

It starts from the scores themselves, cut off near 0, and the penalty pulls it back to those. All
classes share two slopes on their own inputs. Each also has an intercept, and slopes on the leading
principal components of all inputs, which tell for example that it lies between two others.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from sketchcore.fitting.calibration.held_out import HeldOut
from sketchcore.fitting.choice import FEWEST_EXAMPLES
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.prediction.probabilities import LEAST_DOUBT, Probabilities, inputs
from sketchcore.rows import Array

_SOFTNESS = 0.08  # or half of a class's share, if that is less
_SCORE_UNIT = 4.0  # so that a slope on a score means about as much as one on its logarithm
_SHARED_PENALTY, _INTERCEPT_PENALTY, _SLOPE_PENALTY = 1.0, 0.1, 10.0
_MOST_SLOPES = 400  # of all classes together
_MOST_STEPS = 50
_BLOCK_ROWS = 2048


class LearnedProbabilities(NamedTuple):
    """`probabilities`, and by how much their log loss is too low on the rows that taught them."""

    probabilities: Probabilities
    optimism: float = 0.0


def learn_probabilities(problem: SummaryProblem, held: HeldOut | None) -> LearnedProbabilities:
    """Return the probabilities of the problem's classes, with or without held-out rows."""
    k, n_rows = problem.n_targets, problem.effective_rows
    softness = (problem.target_means / 2).clip(LEAST_DOUBT, _SOFTNESS)
    start = np.eye(2 * k, k)
    if held is None or len(held) < FEWEST_EXAMPLES or k == 1:
        # Laplace's rule, with one more unseen row for each that the features could fit by chance.
        unseen = k + min(len(problem.cross), len(held or ())) if k > 1 else 2
        doubt = unseen / (max(n_rows, problem.weight) + unseen)  # weights may be counts
        return LearnedProbabilities(
            Probabilities(softness, start, np.zeros(k), max(doubt, LEAST_DOUBT))
        )

    n_rows = max(n_rows, held.effective_rows)
    units = np.repeat([1.0, _SCORE_UNIT], k)
    found = inputs(held.scores, softness) * units
    mean = held.shares @ found
    centred = found - mean
    axes = np.linalg.eigh((centred.T * held.shares) @ centred)[1][:, ::-1][:, : _MOST_SLOPES // k]
    at_shares = inputs(problem.target_means[None], softness) * units
    own = (found - at_shares).reshape(-1, 2, k)
    common = np.column_stack([np.ones(len(held)), centred @ axes])
    weights = _weights(held, n_rows)
    regression = _Regression(found[:, :k], own, common, held.rows.targets(), weights)
    slopes, freedom = regression.solve()
    shared, each = regression.split(slopes)

    of_own, of_axes = np.kron(shared[:, None], np.eye(k)), axes @ each[1:]
    intercept = each[0] - mean @ of_axes - at_shares[0] @ of_own
    coef = start + units[:, None] * (of_own + of_axes)
    probabilities = Probabilities(softness, coef, intercept, max(1 / (n_rows + 1), LEAST_DOUBT))
    return LearnedProbabilities(probabilities, freedom / float(weights.sum()))  # as in Akaike's AIC


def _weights(held: HeldOut, n_rows: float) -> Array:
    """Return the rows' shares, scaled so that one of the most fully sampled class counts once."""
    codes, shares = held.rows.codes, held.shares
    squares, sums = np.bincount(codes, shares**2 / held.copies), np.bincount(codes, shares)
    unit = (squares[sums > 0] / sums[sums > 0]).min()
    return np.asarray(shares / max(unit, 1 / n_rows))


class _Regression:
    """A multinomial logistic regression, solved by Newton's method.

    Its logits (rows, classes) are the `offsets`, plus shared slopes on `own` (rows, slopes,
    classes), plus each class's slopes on `common` (rows, slopes), whose first column is 1.
    """

    def __init__(
        self, offsets: Array, own: Array, common: Array, targets: Array, weights: Array
    ) -> None:
        self._offsets, self._own, self._common = offsets, own, common
        self._targets, self._weights = targets, weights
        (n_shared, k), width = own.shape[1:], common.shape[1]
        of_class = np.append(_INTERCEPT_PENALTY, np.full(width - 1, _SLOPE_PENALTY))
        self._penalty = np.append(np.full(n_shared, _SHARED_PENALTY), np.repeat(of_class, k))

    def split(self, slopes: Array) -> tuple[Array, Array]:
        """Return the shared slopes, and those of each class as (slopes, classes)."""
        n_shared, k = self._own.shape[1:]
        return slopes[:n_shared], slopes[n_shared:].reshape(-1, k)

    def solve(self) -> tuple[Array, float]:
        """Return all slopes, and their degrees of freedom."""
        slopes = np.zeros(len(self._penalty))
        loss, probabilities = self._at(slopes)
        for _ in range(_MOST_STEPS):
            gradient, hessian = self._derivatives(slopes, probabilities)
            factor = linalg.cho_factor(hessian)
            step = linalg.cho_solve(factor, gradient)
            # Near the end each step squares the error, so this last one leaves only rounding.
            is_last = gradient @ step < 1e-12 * self._weights.sum()
            for size in 0.5 ** np.arange(30):
                if (tried := self._at(slopes - size * step))[0] < loss or is_last:
                    break
            slopes, (loss, probabilities) = slopes - size * step, tried
            if is_last:
                break
        held_back = linalg.cho_solve(factor, np.diag(self._penalty)).trace()
        return slopes, float(len(slopes) - held_back)

    def _at(self, slopes: Array) -> tuple[float, Array]:
        """Return the penalised loss, and the probabilities."""
        shared, each = self.split(slopes)
        logs = special.log_softmax(self._offsets + shared @ self._own + self._common @ each, axis=1)
        loss = self._penalty @ slopes**2 / 2 - self._weights @ (self._targets * logs).sum(axis=1)
        return float(loss), np.exp(logs)

    def _derivatives(self, slopes: Array, probabilities: Array) -> tuple[Array, Array]:
        own, common, weights = self._own, self._common, self._weights[:, None]
        n_shared, k = own.shape[1:]
        errors = weights * (probabilities - self._targets)
        gradient = np.append(np.einsum("nsk,nk->s", own, errors), common.T @ errors)
        hessian = np.diag(self._penalty + 1e-12 * weights.sum())  # which outweighs its rounding
        for at in range(k):
            features = np.hstack([own[:, :, at], common])
            places = np.r_[:n_shared, n_shared + at : len(slopes) : k]
            weighted = features * (weights * probabilities[:, at, None])
            hessian[np.ix_(places, places)] += features.T @ weighted
        for start in range(0, len(own), _BLOCK_ROWS):
            rows = slice(start, start + _BLOCK_ROWS)
            p = (np.sqrt(weights[rows]) * probabilities[rows])[:, None]
            of_classes = (common[rows, :, None] * p).reshape(len(p), -1)
            means = np.hstack([(own[rows] * p).sum(axis=2), of_classes])
            hessian -= means.T @ means
        return gradient + self._penalty * slopes, hessian
