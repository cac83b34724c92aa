"""`Predictor`: a fitted model, through which every prediction goes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from sketchcore.classes import Classes
from sketchcore.errors import InputError
from sketchcore.linalg import within_float64
from sketchcore.named_rows import AnyMatrix
from sketchcore.prediction.checks.learned import Learned
from sketchcore.prediction.intervals import PredictionInterval, Uncertainty
from sketchcore.prediction.probabilities import Probabilities
from sketchcore.prediction.quantiles import Spread, check_levels, stepped
from sketchcore.prediction.terms import Row, Terms
from sketchcore.rows import Array, Matrix

if TYPE_CHECKING:  # so that a model of arrays does not wait for the readers of files
    from sketchcore.features import AnyLayout

_MOST_FEATURE_VALUES = 2**22  # at once, as intervals need all the features of curves
_LARGEST_LOG = 709.78  # of a float64


class Outputs(NamedTuple):
    """What a caller wants beside the predictions: the levels of an `interval` and `quantiles`."""

    interval: float | None = None
    quantiles: Sequence[float] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The keys of `Predictor.answer`, for a regression."""
        names = PredictionInterval._fields if self.interval else ("predictions",)
        return (*names, "quantiles") if len(self.quantiles) else names

    @property
    def need_uncertainty(self) -> bool:
        """Whether only a predictor with `uncertainty` can give them."""
        return self.interval is not None or len(self.quantiles) > 0


@dataclass(slots=True)
class Predictor:
    """A fitted model. It never changes, and once `pinned` it is plain data (see `document.py`).

    Attributes:
        terms: What the columns add to a prediction.
        uncertainty: What intervals need, if they were asked for: one for all targets, or one each.
        layout: How cells become the rows X that the methods take, if the caller has given it.
        learned: What the learned rows were like. It comes with `uncertainty`, which needs it.
        log_target: Whether the terms add up to `log1p` of a prediction.
        classes: A classifier's classes, one for each score.
        calibration: What makes probabilities of those scores.
        spreads: Each target's residuals, if a sample has shown them. Else they count as normal.
        earlier_terms: The terms of the fit that `uncertainty` is of, if that had a few rows fewer.
    """

    terms: Sequence[Terms]
    uncertainty: Sequence[Uncertainty] = ()
    layout: "AnyLayout | None" = None
    learned: Learned | None = None
    log_target: bool = False
    classes: Classes = ()
    calibration: Probabilities | None = None
    spreads: Sequence[Spread] = ()
    earlier_terms: Sequence[Terms] = ()

    def answer(
        self, X: AnyMatrix, outputs: Outputs, weights: Array | None = None
    ) -> dict[str, Array]:
        """Return each of the outputs by its name, with one entry per row of these weights."""
        if self.classes:
            return {"probabilities": self.probabilities(X)}
        if not outputs.need_uncertainty:
            return {"predictions": self.predict(X)}
        level = 0.5 if outputs.interval is None else outputs.interval
        levels = check_levels(outputs.quantiles) if len(outputs.quantiles) else np.empty(0)
        *interval, quantiles = self._distribution(X, level, levels, weights)
        found = dict(zip(PredictionInterval._fields, interval, strict=True), quantiles=quantiles)
        return {name: found[name] for name in outputs.names}

    def probabilities(self, X: AnyMatrix) -> Array:
        """Return a classifier's probabilities as (rows, classes). Raises as `predict` does."""
        if self.calibration is None:
            raise InputError("This predictor has no probabilities. Make one of a classifier.")
        return self.calibration.of(self.scores(X))

    def quantiles(self, X: AnyMatrix, levels: Sequence[float] | Array) -> Array:
        """Return (rows, targets, levels), which never fall as the level rises.

        Raises `InputError` as `predict_interval` does.
        """
        return self._distribution(X, 0.5, check_levels(levels), None)[-1]

    def predict(self, X: AnyMatrix) -> Array:
        """Return the predictions as (rows, targets).

        Raises `InputError` if X has other features than the model, or a prediction overflows.
        """
        return self._predictions(self.scores(X))

    def scores(self, X: AnyMatrix) -> Array:
        """Return the sum of the terms: what `predict` gives, but before `expm1` if that applies."""
        with np.errstate(over="ignore", invalid="ignore"):
            scores = self.terms[0].scores(X)
            for terms in self.terms[1:]:
                scores = scores + terms.scores(X)
            if not abs(np.vdot(scores, scores)) < np.inf:  # one quick pass is usually enough
                _check_finite(scores)
        return scores

    def predict_one(self, row: Row) -> list[float]:
        """Return each target's prediction for one checked row, as `predict` would but faster."""
        scores = self.terms[0].row_scores(row)
        for terms in self.terms[1:]:
            scores = [a + b for a, b in zip(scores, terms.row_scores(row), strict=True)]
        if not math.isfinite(sum(scores)):
            _check_finite(np.array([scores]))
        return self._predictions(np.array([scores]))[0].tolist() if self.log_target else scores

    def predict_interval(
        self, X: AnyMatrix, level: float = 0.95, weights: Array | None = None
    ) -> PredictionInterval:
        """Return the predictions and their intervals, for new observations of these weights.

        With `log_target`, `std` and `mean_std` stay on the scale of `scores`. With `spreads`, the
        weights do not matter.
        Raises `InputError` as `predict` does, for a bad `level`, and without `uncertainty`.
        """
        return PredictionInterval(*self._distribution(X, level, np.empty(0), weights)[:-1])

    def pinned(self) -> "Predictor":
        """Return the same predictor as plain data, which refers to no summary or solver."""
        with within_float64():
            return replace(
                self,
                terms=[terms.pinned() for terms in self.terms],
                uncertainty=[part.pinned() for part in self.uncertainty],
                earlier_terms=[terms.pinned() for terms in self.earlier_terms],
            )

    def _distribution(
        self, X: AnyMatrix, level: float, levels: Array, weights: Array | None
    ) -> list[Array]:
        """Return the fields of a `PredictionInterval`, and then the quantiles at the `levels`."""
        if not self.uncertainty:
            raise InputError("This predictor was made without intervals. Make one with them.")
        n_rows, width = X.shape[0], sum(terms.values_per_row for terms in self.terms)
        if width and n_rows > (step := max(_MOST_FEATURE_VALUES // width, 1)):
            self.predict(X)  # so that an error counts the rows from the first
            blocks = (slice(start, start + step) for start in range(0, n_rows, step))
            found = [
                self._distribution(X[at], level, levels, None if weights is None else weights[at])
                for at in blocks
            ]
            return list(map(np.concatenate, zip(*found, strict=True)))
        scores = self.scores(X)
        with within_float64():
            features, unknown = self._features(X)
            unread = self.learned.unread(X) if self.learned else None
            each = [
                part.interval(features, unknown, unread, scores, level, weights)
                for part in self.uncertainty
            ]
            _, lower, upper, std, mean_std = (own_targets(p, 1) for p in zip(*each, strict=True))
            if self.spreads:
                levels = np.append([(1 - level) / 2, (1 + level) / 2], levels)
                std, quantiles = self._quantiles(X, scores, std, mean_std, levels)
                lower, upper, quantiles = quantiles[..., 0], quantiles[..., 1], quantiles[..., 2:]
            elif len(levels):
                _, quantiles = self._quantiles(X, scores, std, mean_std, levels)
            else:
                quantiles = np.empty((*scores.shape, 0))
            limits = lower, upper, quantiles
            # A limit past float64 is infinite, as one without rows is.
            lower, upper, quantiles = map(np.expm1, limits) if self.log_target else limits
        return [self._predictions(scores), lower, upper, std, mean_std, quantiles]

    def _quantiles(
        self, X: Any, scores: Array, std: Array, mean_std: Array, levels: Array
    ) -> tuple[Array, Array]:
        """Return the standard deviations and the quantiles, given those of normal noise."""
        each = []
        for at, (own, total, of_mean) in enumerate(zip(scores.T, std.T, mean_std.T, strict=True)):
            noise = self.uncertainty[at % len(self.uncertainty)].noise
            if self.spreads:
                usual = noise.std(np.array([noise.fading * self.spreads[at].usual]))[0, at]
                unusual = np.nan_to_num(of_mean**2 - usual**2, nan=np.inf, posinf=np.inf).clip(0)
                each.append(self.spreads[at].of(X, own, np.sqrt(unusual), levels))
            else:
                each.append((total, stepped(own, total, noise.shape(levels))))
        stds, quantiles = zip(*each, strict=True)
        return np.column_stack(stds), np.stack(quantiles, axis=1)

    def _predictions(self, scores: Array) -> Array:
        if not self.log_target:
            return scores
        if scores.max(initial=0) > _LARGEST_LOG:
            row = int(scores.max(axis=1).argmax())
            raise InputError(
                f"The prediction for row {row + 1} overflows: with log_target it is e to the power "
                f"of {scores[row].max():.4g}. Check that row for values far beyond those learned."
            )
        return np.expm1(scores)

    def _features(self, X: AnyMatrix) -> tuple[Matrix, Array]:
        """Return the features of all terms side by side, and each row's count of unknown names."""
        each = (terms.features(X) for terms in self.earlier_terms or self.terms)
        blocks, unknown = zip(*each, strict=True)
        whole = (
            sparse.hstack(list(map(sparse.csr_array, blocks)), "csr") if blocks[1:] else blocks[0]
        )
        return whole, sum(unknown, np.zeros(X.shape[0]))


def own_targets(arrays: Sequence[Array], axis: int = 0) -> Array:
    """Return target j of array j for each j, along the targets' axis. One array serves all."""
    if len(arrays) == 1:
        return arrays[0]
    return np.stack([array.take(j, axis) for j, array in enumerate(arrays)], axis)


def _check_finite(predictions: Array) -> None:
    finite = np.isfinite(predictions).all(axis=1)
    if not finite.all():
        raise InputError(
            f"The prediction for row {finite.argmin() + 1} overflows. Check that row's values."
        )
