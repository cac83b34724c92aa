"""`Calibration`: what a sample has shown about a fit. It serves later fits too, for a while."""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from sketchcore.fitting.alpha_fit import AlphaFit
from sketchcore.fitting.calibration import spread
from sketchcore.fitting.calibration.held_out import HeldOut
from sketchcore.fitting.calibration.outliers import outlier_warnings
from sketchcore.fitting.calibration.probabilities import LearnedProbabilities, learn_probabilities
from sketchcore.fitting.trailing import Extent
from sketchcore.prediction import Predictor
from sketchcore.prediction.predictor import own_targets
from sketchcore.prediction.probabilities import Probabilities, log_loss_and_accuracy
from sketchcore.rows import Array
from sketchcore.summaries import Summary

ONE_CLASS = (
    "All rows so far have one class, so it is predicted for every row. What its probability lacks "
    "of 1 is for classes that are yet to come."
)
_MOST_ALPHA_CHANGE = 2.0

Fits = Sequence[AlphaFit]


class Calibration:
    """The parts that a sample gives. Each is learned from the first `fits` for which it is asked.

    It refers to no fit, but for the uncertainty that quantiles need. `checkpoint` is all that must
    stay the same for it to serve another fit.
    """

    def __init__(self, fits: Fits, checkpoint: Hashable, may_stop: Callable[[], None]) -> None:
        self._checkpoint, self._may_stop = checkpoint, may_stop
        self._alphas, self._extent = [fit.alpha for fit in fits], Extent.of(fits[0].problem)
        self._measured, self._last_asked = self._extent, self._extent.n_rows
        self._held: HeldOut | None = None
        self._warnings: list[str] | None = None
        self._learned: LearnedProbabilities | None = None
        self._of_quantiles: Predictor | None = None

    def serves(self, fits: Fits, checkpoint: Hashable, summary: Summary) -> bool:
        """Return whether these fits of the summary have only a few more rows than ours."""
        alphas = zip((fit.alpha for fit in fits), self._alphas, strict=True)
        if checkpoint != self._checkpoint or any(
            max(a) > _MOST_ALPHA_CHANGE * min(a) for a in alphas
        ):
            return False
        # Measuring costs ten times as much as a fit that follows single rows, so few of them do.
        is_next, self._last_asked = summary.n_rows == self._last_asked + 1, summary.n_rows
        if is_next and self._measured.is_near(summary):
            return True
        self._measured = Extent.of(fits[0].problem)
        return not self._extent.is_outgrown_by(fits[0].problem)

    def without_matrices(self) -> "Calibration":
        """Return the same, but for the part that refers to a fit's system."""
        light = copy.copy(self)
        light._of_quantiles = None
        return light

    def probabilities(self, fits: Fits) -> Probabilities:
        """Return a classifier's probabilities."""
        return self._of_classes(fits).probabilities

    def log_loss_and_accuracy(self, fits: Fits) -> tuple[float, float] | None:
        """Return a classifier's estimates of both on new rows, or None without a sample."""
        if not (held := self._held_out(fits)):
            return None
        probabilities, optimism = self._of_classes(fits)
        found = probabilities.of(held.scores)
        log_loss, accuracy = log_loss_and_accuracy(found, held.rows.codes, held.shares)
        return log_loss + optimism, accuracy

    def warnings(self, fits: Fits, targets: Sequence[str] | None) -> list[str]:
        """Return the warnings of outliers, or that a classifier has only one class."""
        if classes := fits[0].problem.statistics.classes:
            return [] if classes[1:] else [ONE_CLASS]
        if self._warnings is None:
            held = self._held_out(fits)
            self._warnings = outlier_warnings(held, _known_errors(fits), targets) if held else []
        return self._warnings

    def with_spreads(self, fits: Fits, with_intervals: Callable[[], Predictor]) -> Predictor:
        """Return a predictor `with_intervals`, and with the spreads if there are enough rows."""
        if self._of_quantiles is None:
            held, predictor = self._held_out(fits), with_intervals()
            if not held or held.effective_rows < spread.FEWEST_ROWS:
                return predictor
            targets = range(held.scores.shape[1])
            spreads = [spread.learn_spread(held, target, self._may_stop) for target in targets]
            self._of_quantiles = replace(predictor, spreads=spreads)
        return self._of_quantiles

    def _of_classes(self, fits: Fits) -> LearnedProbabilities:
        if self._learned is None:
            self._learned = learn_probabilities(fits[0].problem, self._held_out(fits))
        return self._learned

    def _held_out(self, fits: Fits) -> HeldOut | None:
        if self._held is None and (sample := fits[0].problem.sample):
            self._held = HeldOut.of(fits, sample, self._may_stop)
        return self._held


def _known_errors(fits: Fits) -> Array:
    """Return each target's mean squared error over all rows, or 0 if that may be only rounding."""
    problem, residuals = fits[0].problem, own_targets([fit.residuals for fit in fits])
    is_known = (residuals > 1e-6 * problem.target_scatter) & (not fits[0].system.is_approximate)
    return np.asarray(is_known * residuals / problem.weight)
