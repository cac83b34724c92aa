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
_MOST_REACH = 0.1  # of an atom, in standard deviations of a row
_LEAST_LEVEL = 1e-16  # below it, scipy's quantiles of t can have the wrong sign
_TAIL_FREEDOM = 4  # of the t distribution by which the tails go on beyond the sample


@dataclass(frozen=True, eq=False)
class Shape:
    """A distribution, by its quantiles `values` at the `levels`. `std` is its root mean square."""

    levels: Array
    values: Array
    std: float

    def quantiles(self, levels: Array) -> Array:
        """Return the quantiles at any levels."""
        ends = levels.clip(self.levels[0], self.levels[-1])
        beyond = special.stdtrit(_TAIL_FREEDOM, levels) - special.stdtrit(_TAIL_FREEDOM, ends)
        return np.asarray(np.interp(levels, self.levels, self.values) + self.std / 2 * beyond)


@dataclass(frozen=True, eq=False)
class Spread:
    """One target's residuals, as each row's scale times a shape.

    The scale is `unit * exp(power * t)`, where t is the sum of the `terms`, held within `limits`.
    They read a row's cells, and as the column `SCORE` its score, in units from the `centre`. Where
    that is at the `knots`, rows have the `shapes`, and in between a blend. The residuals include
    the uncertainty of a `usual` prediction, which is given as a multiple of the noise's variance.
    `atoms` has three rows: the target's values that many rows have, their shares of the weight, and
    half of each one's distance to the next value.
    """

    terms: Terms
    limits: Array
    power: float
    centre: float
    unit: float
    knots: Array
    shapes: Sequence[Shape]
    usual: float
    atoms: Array

    def of(
        self, X: NamedMatrix, scores: Array, unusual: Array, levels: Array
    ) -> tuple[Array, Array]:
        """Return the rows' standard deviations, and their quantiles as (rows, levels).

        `unusual` is the standard deviation that each prediction has beyond the usual.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            in_units = (scores - self.centre) / self.unit
            logs = np.nan_to_num(self.terms.scores(with_scores(X, in_units))[:, 0], nan=np.inf)
            scales = self.unit * np.exp(self.power * logs.clip(*self.limits))
            blend = blend_of(in_units, self.knots)
            own = blend @ [shape.std for shape in self.shapes]
            scales = np.hypot(scales, unusual / np.where(own > 0, own, np.inf))
            quantiles = np.zeros((len(scores), len(levels)))
            for shares, shape in zip(blend.T, self.shapes, strict=True):  # BLAS may round unevenly
                quantiles += shares[:, None] * shape.quantiles(levels)
            std = scales * own
            return std, self._on_atoms(stepped(scores, scales, quantiles), std)

    def _on_atoms(self, quantiles: Array, std: Array) -> Array:
        """Move quantiles onto an atom nearby, as just beside it they may leave out most rows."""
        if not self.atoms.size:
            return quantiles
        edges, std = (self.atoms[0, 1:] + self.atoms[0, :-1]) / 2, std[:, None]
        nearest, share, half_gap = self.atoms[:, np.searchsorted(edges, quantiles)]
        # A row whose spread is less than that has nearly all its chance on one or two atoms.
        reach = np.where(std < half_gap, half_gap, np.minimum(share, _MOST_REACH) * std)
        return np.where(abs(quantiles - nearest) < reach, nearest, quantiles)


def stepped(scores: Array, scales: Array, steps: Array) -> Array:
    """Return each row's score plus its scale, which may be infinite, times the steps."""
    with np.errstate(invalid="ignore"):
        return np.asarray(scores[:, None] + np.where(steps == 0, 0.0, scales[:, None] * steps))


def blend_of(scores: Array, knots: Array) -> Array:
    """Return (rows, knots): each score's shares of its two nearest knots."""
    return np.column_stack([np.interp(scores, knots, hat) for hat in np.eye(len(knots))])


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
    return found.astype(np.float64).clip(_LEAST_LEVEL)
