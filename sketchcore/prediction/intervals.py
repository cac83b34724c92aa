"""Standard errors and intervals: ridge read as a posterior mean under a Gaussian prior.

A row of weight w is taken to have noise of variance sigma^2 / w, as in weighted least squares.
Forgetting lowers a row's influence but not its precision, so there the rows count as their
effective number. `docs/intervals.md` has the formulas and what they assume.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from sketchcore.errors import InputError
from sketchcore.prediction.checks.learned import Unread
from sketchcore.prediction.contributions import Contributions
from sketchcore.prediction.inverse import Inverse
from sketchcore.prediction.terms import Lines
from sketchcore.rows import Array, Matrix


class CoefficientInterval(NamedTuple):
    """Intervals of coefficients, shaped like them. They are infinite where the rows say nothing."""

    std_error: Array
    lower: Array
    upper: Array


class PredictionInterval(NamedTuple):
    """Intervals of predictions, shaped like them. They are infinite where the rows say nothing.

    `lower`, `upper` and `std` are for a new observation, and `mean_std` is for the fitted mean.
    With `log_target`, the last two are on the scale of `log1p`.
    """

    predictions: Array
    lower: Array
    upper: Array
    std: Array
    mean_std: Array


@dataclass(frozen=True, eq=False)
class Noise:
    """Each target's noise level: its squared `residuals`, with this many degrees of `freedom`.

    The coefficients' covariance is `sigma^2 * fading * inv(K + fading * alpha * S)`, where `fading`
    is 1 without forgetting, and about 1/2 after many half-lives.
    """

    residuals: Array
    freedom: float
    fading: float
    alpha: float

    @property
    def prior(self) -> Array:
        """The variance of a coefficient without any rows, over sigma^2, as (1,)."""
        return np.array([1 / self.alpha if self.alpha else np.inf])

    def std(self, multiples: Array) -> Array:
        """Return (len(multiples), targets): the roots of these multiples of sigma^2."""
        if self.freedom <= 1e-6:
            return np.full((len(multiples), len(self.residuals)), np.inf)
        std = np.sqrt(multiples.clip(0)[:, None] * (self.residuals / (self.fading * self.freedom)))
        return np.where(np.isnan(std), np.inf, std)

    def limits(self, centre: Array, std: Array, level: float) -> tuple[Array, Array]:
        """Return the ends of the central intervals of Student's t."""
        if isinstance(level, bool) or not (
            isinstance(level, float | np.floating) and 0 < level < 1
        ):
            raise InputError(
                f"level is {level!r:.40}. Give a number between 0 and 1, such as 0.95."
            )
        half = -self.shape((1 - level) / 2) * std
        half = np.where(np.isnan(half), np.inf, half)
        return centre - half, centre + half

    def shape(self, levels: Array | float) -> Array:
        """Return the quantiles of Student's t."""
        return np.asarray(special.stdtrit(max(self.freedom, 1e-6), levels))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the intervals of predictions need of the fit at one alpha.

    `inverse` is over the `live` features, which are those that have varied. `centre` is (2, all
    features): their means as the sum of two floats, or 0 without an intercept. `of_mean` is the
    variance of the prediction there, over sigma^2. `centred` predicts from features less the first
    of those floats, which keeps more digits far from the origin. `contributions` tell what it
    costs not to know a column of an open model.
    """

    noise: Noise
    inverse: Inverse
    live: NDArray[np.bool_]
    centre: Array
    of_mean: float
    centred: Lines | None = None
    contributions: Contributions | None = None

    def interval(
        self,
        X: Matrix,
        unknown: Array,
        unread: Unread | None,
        predictions: Array,
        level: float,
        weights: Array | None,
    ) -> PredictionInterval:
        """Return the intervals for rows of features X, each with so many `unknown` names."""
        noise, live, unseen, centre = self.noise, self.live, unknown, self.centre[0]
        middle = predictions
        if self.centred and isinstance(X, np.ndarray):
            X, centre = X - centre, self.centre[1]
            middle = self.centred.scores(X)
        if not live.all():
            unseen = unseen + _squared_distances(X[:, np.flatnonzero(~live)], centre[~live])
            X, centre = X[:, np.flatnonzero(live)], centre[live]
        seen = noise.fading * (self.of_mean + self.inverse.forms(X, centre))
        # What the rows never showed is as uncertain as the prior says.
        mean_variance = seen + np.where(unseen > 0, unseen * noise.prior, 0.0)
        std = noise.std(mean_variance + (1.0 if weights is None else 1 / weights))
        mean_std = noise.std(mean_variance)
        if unread and self.contributions:
            lost = np.sqrt(self.contributions.of(unread.columns).variances(unread))
            std, mean_std = np.hypot(std, lost), np.hypot(mean_std, lost)
        return PredictionInterval(predictions, *noise.limits(middle, std, level), std, mean_std)

    def pinned(self) -> "Uncertainty":
        """Return the same as plain data, which refers to no solver."""
        contributions = self.contributions and self.contributions.of(None)
        return replace(self, inverse=self.inverse.pinned(), contributions=contributions)


def _squared_distances(X: Matrix, centre: Array) -> Array:
    """Return |x - centre|^2 for each row. It is exactly 0 for a row that equals `centre`."""
    if isinstance(X, np.ndarray):
        return np.asarray(((X - centre) ** 2).sum(axis=1))
    far, near = np.flatnonzero(centre), X[:, np.flatnonzero(centre == 0)]
    return np.asarray(_squared_distances(X[:, far].toarray(), centre[far]) + (near * near).sum(1))
