"""`Spread`: how far observations fall from their predictions, as a sample has shown it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sketchcore.errors import InputError
from sketchcore.feature_names import stem_of
from sketchcore.named_rows import MAX_NUMBER, NamedMatrix
from sketchcore.prediction.terms import Terms
from sketchcore.rows import Array

MOST_QUANTILES = 100
SCORE = stem_of("\0score")  # no column has this name, as NUL is taken off a name's ends
_TAIL_FREEDOM = 4  # of the t distribution by which the tails go on beyond the sample


@dataclass(frozen=True, eq=False)
class Spread:
    """One target's residuals, as a scale for each row times a shape that all rows share.

    The logarithm of the scale is the sum of the `terms`, within `limits`. They read a row's cells
    and its score, as the column `SCORE`. The shape has the quantiles `values` at the `levels`,
    and the root mean square `std`. The residuals include the uncertainty of `usual` predictions,
    as a multiple of the noise's variance.
    """

    terms: Terms
    limits: Array
    levels: Array
    values: Array
    std: float
    usual: float

    def scales(self, X: NamedMatrix, scores: Array, unusual: Array) -> Array:
        """Return the scale of each row, given its score and its `unusual` standard deviation."""
        with np.errstate(over="ignore", invalid="ignore"):
            logs = self.terms.scores(with_scores(X, scores))[:, 0]
            scales = np.exp(np.nan_to_num(logs, nan=np.inf).clip(*self.limits))
            return np.asarray(np.hypot(scales, unusual / self.std if self.std else 0.0))

    def shape(self, levels: Array) -> Array:
        """Return the shape's quantiles, which rise with the level."""
        ends = levels.clip(self.levels[0], self.levels[-1])
        beyond = special.stdtrit(_TAIL_FREEDOM, levels) - special.stdtrit(_TAIL_FREEDOM, ends)
        return np.asarray(np.interp(levels, self.levels, self.values) + self.std / 2 * beyond)


def with_scores(X: NamedMatrix, scores: Array) -> NamedMatrix:
    """Return the rows with the further column `SCORE`."""
    ends, n_rows = X.indptr[1:], len(scores)
    return NamedMatrix(
        [*X.names, SCORE],
        X.indptr + np.arange(n_rows + 1),
        np.insert(X.indices, ends, len(X.names)),
        np.insert(X.values, ends, scores.clip(-MAX_NUMBER, MAX_NUMBER)),
    )


def check_levels(levels: Sequence[Any] | Array) -> Array:
    """Return the levels of quantiles. Raises `InputError` unless each is between 0 and 1."""
    found = np.asarray(levels)
    if found.dtype.kind != "f" or found.ndim != 1 or not ((found > 0) & (found < 1)).all():
        raise InputError(
            f"quantiles is {levels!r:.60}. Give a list of numbers between 0 and 1, such as "
            "0.05, 0.5 and 0.95."
        )
    if not 0 < len(found) <= MOST_QUANTILES:
        raise InputError(f"There are {len(found)} quantiles. Give from 1 to {MOST_QUANTILES}.")
    return found.astype(np.float64)
