"""`Probabilities`: the map from a classifier's scores to the probabilities of its classes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from sketchcore.classes import Classes, placed, positions
from sketchcore.named_rows import Indices
from sketchcore.rows import Array

_FLOOR = 0.0125  # of a class's softness: the least that its score counts as
_LARGEST_SCORE = 3.0  # far outside 0 to 1, a score says no more
LEAST_DOUBT = 1e-9


@dataclass(frozen=True, eq=False)
class Probabilities:
    """A softmax of `inputs(scores, softness) @ coef + intercept`.

    The share `doubt` is spread evenly, so that no probability is 0 or 1. If there is only one
    class, half of that is left for those that are yet to come.
    """

    softness: Array
    coef: Array
    intercept: Array
    doubt: float

    def of(self, scores: Array) -> Array:
        """Return (rows, classes), for scores of that shape."""
        return self.of_logits(inputs(scores, self.softness) @ self.coef + self.intercept)

    def of_logits(self, logits: Array) -> Array:
        """Return the last step of `of`."""
        even = self.doubt / max(len(self.intercept), 2)
        return np.asarray((1 - self.doubt) * special.softmax(logits, axis=1) + even)


def inputs(scores: Array, softness: Array) -> Array:
    """Return the logarithms of the scores, bent to stay above 0, and beside them the scores."""
    scores = scores.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    return np.hstack([np.log(softness * (np.logaddexp(0, scores / softness) + _FLOOR)), scores])


def among(probabilities: Array, own: Classes, classes: Classes, n_rows: int) -> Array:
    """Return the probabilities of a fit's `own` classes among more `classes`.

    Those that none of its `n_rows` had share what one more row would have.
    """
    if len(own) == len(classes):
        return placed(probabilities, positions(own, classes), len(classes))
    unseen, places = max(1 / (n_rows + 2), LEAST_DOUBT), positions(own, classes)
    result = np.full((len(probabilities), len(classes)), unseen / (len(classes) - len(own)))
    result[:, places] = (1 - unseen) * probabilities / probabilities.sum(axis=1, keepdims=True)
    return result


def log_loss_and_accuracy(
    probabilities: Array, codes: Indices, shares: Array
) -> tuple[float, float]:
    """Return both for rows of these classes, whose `shares` of the weight add up to 1."""
    losses = -np.log(probabilities[np.arange(len(codes)), codes])
    return float(shares @ losses), min(float(shares @ (probabilities.argmax(axis=1) == codes)), 1.0)
