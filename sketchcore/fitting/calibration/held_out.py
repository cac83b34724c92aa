"""`HeldOut`: the sample's rows, each with the scores of a fit that has not learned it.

Ridge regression gives these without a refit: leaving a row out divides its residual by one less
its leverage.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.fitting.alpha_fit import AlphaFit, lines_of
from sketchcore.named_rows import NamedRows
from sketchcore.prediction.terms import Terms
from sketchcore.rows import Array
from sketchcore.summaries.moments import MAX_ROWS
from sketchcore.summaries.sample.hashing import feature_hashes
from sketchcore.summaries.sample.sample import Sample

_MOST_FEATURE_VALUES = 2**22  # at once
_GOLDEN = (5**0.5 - 1) / 2
_ROUNDING = 1e-7  # a row whose leverage is this near 1 has been fitted by itself alone


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The `rows` of a sample, and their leave-one-out `scores` (rows, targets).

    Together they stand for `coverage` of the weight of all rows, and each for `shares` of that. A
    row has come `counts` times, and is `copies` observations: more, if its weight is a count too.
    `variances` are those of the scores, as multiples of the noise of a row of weight 1.
    """

    rows: NamedRows
    scores: Array
    variances: Array
    shares: Array
    counts: Array
    copies: Array
    coverage: float = 1.0

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def residuals(self) -> Array:
        """(rows, targets): what the scores have missed."""
        return self.rows.targets() - self.scores

    @property
    def effective_rows(self) -> float:
        """Kish's count of the rows, with their copies."""
        return 1 / float(self.shares @ (self.shares / self.copies)) if len(self) else 0.0

    @classmethod
    def of(
        cls, fits: Sequence[AlphaFit], sample: Sample, may_stop: Callable[[], None]
    ) -> "HeldOut":
        """Score a sample of the rows of one fit for all targets, or of one fit for each."""
        rows, weights = sample.rows, sample.represented(fits[0].problem.class_weights)
        counts, repeats = sample.totals / sample.newest, _repeats(rows)
        scores, variances = leave_one_out(fits, rows, sample.newest / repeats, may_stop)
        copies = counts * np.where(repeats == repeats.round(), repeats, 1)
        coverage = float(weights.sum() / fits[0].problem.weight)
        return cls(rows, scores, variances, weights / weights.sum(), counts, copies, coverage)


def leave_one_out(
    fits: Sequence[AlphaFit], rows: NamedRows, weights: Array, may_stop: Callable[[], None]
) -> tuple[Array, Array]:
    """Return learned rows' scores, each without its weight in the fit, and their variances."""
    problem, terms, targets = fits[0].problem, lines_of(fits), rows.targets()
    found = {fit: _leverages(fit, terms, rows, weights, may_stop) for fit in dict.fromkeys(fits)}
    of_mean = weights[:, None] / problem.weight
    rest = 1 - of_mean - np.column_stack([found[fit] for fit in fits])
    is_alone, fitted = ~(rest > _ROUNDING), terms.scores(rows.X)
    if is_alone.any():  # such a row gets scores that say nothing of it: a blend of two others'
        draws = np.arange(len(rows)) * _GOLDEN % 1
        others = fitted[draws.argsort()]
        fitted = np.where(
            is_alone, others + draws[:, None] * (np.roll(others, 1, 0) - others), fitted
        )
    rest = np.where(is_alone, 1.0, rest)
    # A row stays in the classes' shares. Where the scores say little else, they would give it away.
    scores = targets - (targets - fitted) / rest * (1 - of_mean * bool(rows.classes))
    return scores, np.broadcast_to((1 / rest - 1) / weights[:, None], scores.shape)


def _repeats(rows: NamedRows) -> Array:
    """Return as how many observations each row's weight counts, of which one is left out.

    That is 1, unless other rows have the same features, as in a table of counts. There, leaving out
    a whole count would turn the fit against just that row's target.
    """
    if (weights := rows.weights) is None:
        return np.ones(len(rows))
    _, same, counts = np.unique(feature_hashes(rows.X), return_inverse=True, return_counts=True)
    unit = 1.0 if (weights == weights.round()).all() else weights.min()
    return np.where(counts[same] > 1, weights / np.maximum(unit, weights / MAX_ROWS), 1.0)


def _leverages(
    fit: AlphaFit, terms: Terms, rows: NamedRows, weights: Array, may_stop: Callable[[], None]
) -> Array:
    """Return the leverage of each row, without that of the intercept."""
    problem, leverages = fit.problem, np.zeros(len(rows))
    assert problem.feature_map is not None
    live, centre = np.flatnonzero(problem.live), -problem.feature_map.baseline[problem.live]
    step = max(_MOST_FEATURE_VALUES // max(terms.values_per_row, 1), 1)
    for start in range(0, len(rows) if len(live) else 0, step):
        may_stop()
        some = slice(start, start + step)
        X = terms.features(rows.X[some])[0][:, live]
        leverages[some] = fit.system.leverages(fit.alpha, X, centre, weights[some])
    return leverages
