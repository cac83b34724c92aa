"""`SoftmaxRegression`: a small multinomial logistic regression, solved by Newton's method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from sketchcore.rows import Array

_MOST_STEPS = 50
_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False)
class SoftmaxRegression:
    """The problem for `targets` (rows, classes) of 0 and 1, with these `weights`.

    Its logits are the `offsets`, plus shared slopes on `own` (rows, slopes, classes), plus each
    class's slopes on `common` (rows, slopes). `penalty` has one entry for each slope of both kinds.
    """

    offsets: Array
    own: Array
    common: Array
    targets: Array
    weights: Array
    penalty: Array

    def split(self, slopes: Array) -> tuple[Array, Array]:
        """Return the shared slopes, and those of each class as (slopes, classes)."""
        n_shared, k = self.own.shape[1:]
        return slopes[..., :n_shared], slopes[..., n_shared:].reshape(*slopes.shape[:-1], -1, k)

    def solve(self, copies: Array) -> tuple[Array, Array]:
        """Return all slopes, and about what each row's logits are without one of its `copies`."""
        slopes = np.zeros(len(self.penalty))
        loss, logs = self._at(slopes)
        for _ in range(_MOST_STEPS):
            gradient, hessian = self._derivatives(slopes, np.exp(logs))
            factor = linalg.cho_factor(hessian)
            step = linalg.cho_solve(factor, gradient)
            # Near the end each step squares the error, so this last one leaves only rounding.
            is_last = gradient @ step < 1e-12 * self.weights.sum()
            for size in 0.5 ** np.arange(30):
                if (tried := self._at(slopes - size * step))[0] < loss or is_last:
                    break
            slopes, (loss, logs) = slopes - size * step, tried
            if is_last:
                break
        errors = (self.weights / copies)[:, None] * (np.exp(logs) - self.targets)
        for rows, gradients in self._per_slope(errors):  # one more step, for each row by itself
            shared, each = self.split(linalg.cho_solve(factor, gradients.T).T)
            logs[rows] += np.einsum("ns,nsk->nk", shared, self.own[rows])
            logs[rows] += np.einsum("nsk,ns->nk", each, self.common[rows])
        return slopes, logs

    def _at(self, slopes: Array) -> tuple[float, Array]:
        """Return the penalised loss, and the logarithms of the probabilities."""
        shared, each = self.split(slopes)
        logs = special.log_softmax(self.offsets + shared @ self.own + self.common @ each, axis=1)
        loss = self.penalty @ slopes**2 / 2 - self.weights @ (self.targets * logs).sum(axis=1)
        return float(loss), logs

    def _derivatives(self, slopes: Array, probabilities: Array) -> tuple[Array, Array]:
        own, common, weights = self.own, self.common, self.weights[:, None]
        n_shared, k = own.shape[1:]
        errors = weights * (probabilities - self.targets)
        gradient = np.append(np.einsum("nsk,nk->s", own, errors), common.T @ errors)
        hessian = np.diag(self.penalty + 1e-12 * weights.sum())  # which outweighs its rounding
        for at in range(k):
            features = np.hstack([own[:, :, at], common])
            places = np.r_[:n_shared, n_shared + at : len(slopes) : k]
            weighted = features * (weights * probabilities[:, at, None])
            hessian[np.ix_(places, places)] += features.T @ weighted
        for _, means in self._per_slope(np.sqrt(weights) * probabilities):
            hessian -= means.T @ means
        return gradient + self.penalty * slopes, hessian

    def _per_slope(self, values: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows, with `values` (rows, classes) times the logits' derivatives."""
        for start in range(0, len(values), _BLOCK_ROWS):
            some = values[rows := slice(start, start + _BLOCK_ROWS), None]
            of_classes = (self.common[rows, :, None] * some).reshape(len(some), -1)
            yield rows, np.hstack([(self.own[rows] * some).sum(axis=2), of_classes])
