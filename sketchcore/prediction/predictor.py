"""`Predictor`: a fitted model, through which every prediction goes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.linalg import within_float64
from sketchcore.named_rows import AnyMatrix
from sketchcore.prediction.checks.learned import Learned
from sketchcore.prediction.intervals import PredictionInterval, Uncertainty
from sketchcore.prediction.terms import Row, Terms
from sketchcore.rows import Array, Matrix

if TYPE_CHECKING:  # so that a model of arrays does not wait for the readers of files
    from sketchcore.features import AnyLayout

_MOST_FEATURE_VALUES = 2**22  # at once, as intervals need all the features of curves
_LARGEST_LOG = 709.78  # of a float64


class Outputs(NamedTuple):
    """What a caller wants beside the predictions: intervals at the level `interval`, if any."""

    interval: float | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The keys of `Predictor.answer`."""
        return PredictionInterval._fields if self.interval else ("predictions",)

    @property
    def need_uncertainty(self) -> bool:
        """Whether only a predictor with `uncertainty` can give them."""
        return self.interval is not None


@dataclass(slots=True)
class Predictor:
    """A fitted model. It never changes, and once `pinned` it is plain data (see `document.py`).

    Attributes:
        terms: What the columns add to a prediction.
        uncertainty: What intervals need, if they were asked for: one for all targets, or one each.
        layout: How cells become the rows X that the methods take, if the caller has given it.
        learned: What the learned rows were like. It comes with `uncertainty`, which needs it.
        log_target: Whether the terms add up to `log1p` of a prediction.
    """

    terms: Sequence[Terms]
    uncertainty: Sequence[Uncertainty] = ()
    layout: "AnyLayout | None" = None
    learned: Learned | None = None
    log_target: bool = False

    def answer(
        self, X: AnyMatrix, outputs: Outputs, weights: Array | None = None
    ) -> dict[str, Array]:
        """Return each of the outputs by its name, with one entry per row of these weights."""
        if outputs.interval:
            return self.predict_interval(X, outputs.interval, weights)._asdict()
        return {"predictions": self.predict(X)}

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

        With `log_target`, `std` and `mean_std` stay on the scale of `scores`.
        Raises `InputError` as `predict` does, for a bad `level`, and without `uncertainty`.
        """
        if not self.uncertainty:
            raise InputError("This predictor was made without intervals. Make one with them.")
        n_rows, width = X.shape[0], sum(terms.values_per_row for terms in self.terms)
        if width and n_rows > (step := max(_MOST_FEATURE_VALUES // width, 1)):
            self.predict(X)  # so that an error counts the rows from the first
            blocks = (slice(start, start + step) for start in range(0, n_rows, step))
            found = [
                self.predict_interval(X[rows], level, None if weights is None else weights[rows])
                for rows in blocks
            ]
            return PredictionInterval(*map(np.concatenate, zip(*found, strict=True)))
        scores = self.scores(X)
        with within_float64():
            features, unknown = self._features(X)
            unread = self.learned.unread(X) if self.learned else None
            each = [
                part.interval(features, unknown, unread, scores, level, weights)
                for part in self.uncertainty
            ]
            _, lower, upper, *stds = (own_targets(p, axis=1) for p in zip(*each, strict=True))
            if self.log_target:  # a limit past float64 is infinite, as one without rows is
                lower, upper = np.expm1(lower), np.expm1(upper)
        return PredictionInterval(self._predictions(scores), lower, upper, *stds)

    def pinned(self) -> "Predictor":
        """Return the same predictor as plain data, which refers to no summary or solver."""
        with within_float64():
            uncertainty = [part.pinned() for part in self.uncertainty]
            terms = [terms.pinned() for terms in self.terms]
            return replace(self, terms=terms, uncertainty=uncertainty)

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
        blocks, unknown = zip(*(terms.features(X) for terms in self.terms), strict=True)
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
