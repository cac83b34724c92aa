"""Find an open model's rare levels, whose rows need their own terms in the GCV score.

GCV gives every row the same leverage. But a level that few rows have can fit them all but exactly,
so with outliers among those rows GCV chooses far too small an alpha. The ridge equations give the
residual and the leverage along such a level's indicator, so it is scored as by leave-one-out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.named_rows import Indices
from sketchcore.rows import Array

_FEWEST_ROWS = 20  # in the model; below that, every level is rare
_RARE = 0.3, 5.5  # a rare level's weight, in rows of the usual weight
_LARGEST_ALPHA = 1e9  # times a level's weight; beyond it, its leverage is lost to rounding


class RareTerms(NamedTuple):
    """The squared residual (fits, levels, targets), and 1 - leverage, along each rare level."""

    residuals: Array
    free: Array


@dataclass(frozen=True)
class RareLevels:
    """The 0/1 `features` that few rows have, of which no two share a row.

    `weights` are those of their rows, and `scatter` is their diagonal of the covariance.
    """

    features: Indices
    weights: Array
    scatter: Array

    @classmethod
    def of(cls, problem: SummaryProblem) -> "RareLevels | None":
        """Return them, rarest first and for at most half the rows, or None if there are none."""
        feature_map, n = problem.feature_map, problem.effective_rows
        if not feature_map or n < _FEWEST_ROWS:
            return None
        is_number = np.zeros(len(problem.live), np.bool_)
        is_number[feature_map.numeric] = is_number[feature_map.n_lines :] = True
        means = problem.feature_means
        rows = (n * means).round(6)
        rare = np.flatnonzero(~is_number[problem.live] & (rows > _RARE[0]) & (rows < _RARE[1]))
        if not len(rare):
            return None
        by_name = np.argsort(feature_map.order)[problem.live]  # so that row order changes nothing
        rare = rare[np.lexsort((by_name[rare], rows[rare]))]

        def rows_shared(product: Array, mean: float) -> Array:
            """Return how many rows each has with a sum of features, given K times that sum."""
            return np.asarray(n * (product[rare, 0] / problem.weight + means[rare] * mean))

        is_rare = np.zeros((len(means), 1))
        is_rare[rare] = 1
        with_any = rows_shared(problem.covariance @ is_rare, means[rare].sum()) - n * means[rare]
        chosen, is_taken = list[int](), np.zeros(len(rare), np.bool_)
        for at, feature in enumerate(rare.tolist()):
            if not is_taken[at] and len(chosen) < int(n / 2 + 1e-6):
                chosen.append(feature)
                if with_any[at] > 1e-6:
                    column = problem.covariance.columns(rare[at : at + 1])
                    is_taken |= rows_shared(column, means[feature]) > 1e-6
        features = np.array(chosen)
        return cls(features, problem.weight * means[features], problem.scatter[features])

    def by_eigenvectors(
        self, values: Array, vectors: Array, cross: Array, alphas: Array
    ) -> RareTerms:
        """Return the terms at many alphas, from the equations in their standardised units."""
        rows, shrunk = vectors[self.features], alphas[:, None] / (values + alphas[:, None])
        # Beside a huge column, the levels' own eigenvalues are lost in rounding, and are left out.
        # Any alpha at which the rest serve is far above them, so they count in full.
        inside, lost = vectors.T @ cross, (self.scatter - rows**2 @ values).clip(0)
        pulls = np.stack([(shrunk * along) @ rows.T for along in inside.T], axis=2)
        pulls += cross[self.features] - rows @ inside
        free = ((shrunk * values) @ (rows**2).T + lost) / self.weights
        return RareTerms((pulls / np.sqrt(self.weights)[:, None]) ** 2, free)

    def at(self, alpha: float, coef: Array, inverse_diagonal: Array) -> RareTerms:
        """Return the terms of one fit. The residuals of a level's rows add up to alpha * coef."""
        residuals = (alpha * coef[self.features] / np.sqrt(self.weights)[:, None]) ** 2
        free = alpha * (1 - alpha * inverse_diagonal[self.features]) / self.weights
        free = np.where(alpha > _LARGEST_ALPHA * self.weights, 1.0, free.clip(0, 1))
        return RareTerms(residuals[None], free[None])
