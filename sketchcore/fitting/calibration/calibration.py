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
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.trailing import MOST_GROWTH, has_outgrown
from sketchcore.prediction import Predictor
from sketchcore.prediction.predictor import own_targets
from sketchcore.rows import Array
from sketchcore.summaries import Summary

ONE_CLASS = (
    "The rows of this fit have only one class, so it is always predicted. What its probability "
    "lacks of 1 is for classes that are yet to come."
)
_MOST_ALPHA_CHANGE = 2.0
_SMALL_SAMPLE = 30
_LEAST_COVERAGE = 0.9

Fits = Sequence[AlphaFit]


class Calibration:
    """The parts that a sample gives. Each is learned from the first `fits` for which it is asked.

    It refers to no fit, but for the uncertainty that quantiles need. `checkpoint` is all that must
    stay the same for it to serve another fit.
    """

    def __init__(self, fits: Fits, checkpoint: Hashable, may_stop: Callable[[], None]) -> None:
        self._checkpoint, self._may_stop, problem = checkpoint, may_stop, fits[0].problem
        self._n_rows, self._rounding = problem.n_rows, 1e-9 * problem.target_scatter
        self._alphas, self._errors = np.array([fit.alpha for fit in fits]), _errors(fits)
        self._held: HeldOut | None = None
        self._warnings: list[str] | None = None
        self._learned: LearnedProbabilities | None = None
        self._of_quantiles: Predictor | None = None

    def serves(self, fits: Fits, checkpoint: Hashable, summary: Summary) -> bool:
        """Return whether these fits of the summary have few more rows than ours, and err alike.

        It reads only what a fit that follows single rows knows at once.
        """
        return (
            checkpoint == self._checkpoint
            and not has_outgrown(self._n_rows, summary.n_rows, summary.spec.settings)
            and _are_alike(np.array([fit.alpha for fit in fits]), self._alphas, _MOST_ALPHA_CHANGE)
            and _are_alike(
                _errors(fits) + self._rounding, self._errors + self._rounding, MOST_GROWTH
            )
        )

    def without_matrices(self) -> "Calibration":
        """Return the same, but for the part that refers to a fit's system."""
        light = copy.copy(self)
        light._of_quantiles = None
        return light

    def of_classes(self, fits: Fits) -> LearnedProbabilities:
        """Return a classifier's probabilities."""
        if self._learned is None:
            self._learned = learn_probabilities(fits[0], self._held_out(fits))
        return self._learned

    def warnings(self, fits: Fits, targets: Sequence[str] | None) -> list[str]:
        """Return the warnings of a small sample, and of outliers or of a single class."""
        if self._warnings is None:
            problem, held = fits[0].problem, self._held_out(fits)
            found, classes = _small_sample(problem, held), problem.statistics.classes
            if len(classes) == 1:
                found.append(ONE_CLASS)
            elif held and not classes:
                found = found or _missing_copies(held)
                errors = _errors(fits)
                is_known = (errors > 1e3 * self._rounding) & (not fits[0].system.is_approximate)
                found += outlier_warnings(held, is_known * errors / problem.weight, targets)
            self._warnings = found
        return self._warnings

    def with_spreads(self, fits: Fits, with_intervals: Callable[[], Predictor]) -> Predictor:
        """Return a predictor `with_intervals`, and with the spreads if they can be learned."""
        if self._of_quantiles is None:
            held, predictor = self._held_out(fits), with_intervals()
            if not (held and spread.can_learn(held)):
                return predictor
            targets = range(held.scores.shape[1])
            spreads = [spread.learn_spread(held, target, self._may_stop) for target in targets]
            self._of_quantiles = replace(predictor, spreads=spreads)
        return self._of_quantiles

    def _held_out(self, fits: Fits) -> HeldOut | None:
        if self._held is None and (sample := fits[0].problem.sample):
            self._held = HeldOut.of(fits, sample, self._may_stop)
        return self._held


def _errors(fits: Fits) -> Array:
    """Return each target's sum of squared errors."""
    return own_targets([fit.residuals for fit in fits])


def _are_alike(ours: Array, theirs: Array, factor: float) -> bool:
    return bool((np.maximum(ours, theirs) / factor <= np.minimum(ours, theirs)).all())


def _small_sample(problem: SummaryProblem, held: HeldOut | None) -> list[str]:
    """Return a warning if the sample has had no room for more than a few of the rows."""
    n_rows, n_copies = (len(held), held.counts.sum()) if held else (0, 0)
    is_small = n_rows < min(_SMALL_SAMPLE, (problem.spec.settings.sample_size or 0) // 2)
    if not is_small or 2 * n_copies >= problem.effective_rows:
        return []
    return [
        f"The sample has only {n_rows} of these rows, so probabilities and quantiles are rough. It "
        "takes at most an eighth of max_bytes, and periods and groups share their room. Give a new "
        "model a larger max_bytes or sample_size, or select more rows."
    ]


def _missing_copies(held: HeldOut) -> list[str]:
    """Return a warning if the sample does not stand for much of the weight."""
    if held.coverage >= _LEAST_COVERAGE:
        return []
    return [
        f"About {1 - held.coverage:.0%} of the rows are not represented in the sample, as they are "
        "copies of a few that it has missed, or too long for it. Quantiles and intervals are those "
        "of the other rows. A new model with a larger sample_size misses fewer."
    ]
