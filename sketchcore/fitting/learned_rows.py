"""Tell a predictor what the learned rows were like: for its checks, and for rows with gaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.prediction.checks.fixed import LearnedFeatures
from sketchcore.prediction.checks.learned import Learned
from sketchcore.prediction.checks.open import LearnedColumns
from sketchcore.prediction.contributions import ContributionProducts
from sketchcore.rows import Array

_MOST_POOLS = 256  # each costs a product with the covariance
_MOST_NUMBERS = 2**22  # in one dense array


def learned_rows(problem: SummaryProblem, names: Sequence[str] | None) -> Learned:
    """Return what rows to predict are checked against. `names` are a fixed model's features."""
    if (known := problem.feature_map) is not None:
        states = known.states
        extremes = np.where(states[:, :1], known.extremes, 0.0)
        return LearnedColumns(known.lookup, known.stems, states, extremes)
    moments, d = problem.statistics.moments, len(problem.live)
    deviations = np.sqrt(moments.scatter[:d]) / math.sqrt(moments.weight)
    return LearnedFeatures(names, moments.mean.high[:d], deviations, problem.effective_rows)


@dataclass(frozen=True)
class LiveContributions:
    """The `Contributions` of an open model's columns, at `coef` (live features, targets)."""

    problem: SummaryProblem
    coef: Array

    def of(self, columns: NDArray[np.bool_] | None) -> ContributionProducts:
        problem, known, n_targets = self.problem, self.problem.feature_map, self.coef.shape[1]
        assert known is not None
        wanted = np.arange(len(known.extremes)) if columns is None else np.flatnonzero(columns)
        n_pools = min(len(wanted), _MOST_POOLS, max(math.isqrt(_MOST_NUMBERS // n_targets), 1))
        pool = np.full(len(known.extremes), -1)
        pool[wanted] = np.arange(len(wanted)) * n_pools // max(len(wanted), 1)

        # A cell that is there but unreadable stands for one of the rows that have the column.
        present = np.ones(len(pool))
        present[known.column[known.is_gap]] = known.baseline[known.is_gap]
        column, is_gap = known.column[problem.live], known.is_gap[problem.live]
        d, features = len(column), np.flatnonzero(~is_gap)
        column = column[features]
        if known.partner is not None:  # a pair counts for both of its columns
            partner = known.partner[problem.live]
            features = np.append(features, np.flatnonzero(partner >= 0))
            column = np.append(column, partner[partner >= 0])
        is_used = (pool[column] >= 0) & (present[column] > 0)
        used, column = features[is_used], column[is_used]
        places, shape = (used, pool[column]), (d, n_pools)
        products = np.empty((n_targets, n_pools, n_pools))
        for target, coef in enumerate(self.coef.T):
            slopes = sparse.csc_array((coef[used] / np.sqrt(present[column]), places), shape)
            means = slopes.T @ known.baseline[problem.live]
            products[target] = self._covariance(slopes) + np.outer(means, means)
        return ContributionProducts(pool, products)

    def _covariance(self, slopes: "sparse.csc_array[np.float64]") -> Array:
        """Return the covariance of the features times each column of `slopes`."""
        (d, n_pools), problem = slopes.shape, self.problem
        covariance, step = np.zeros((n_pools, n_pools)), max(_MOST_NUMBERS // max(d, 1), 1)
        for start in range(0, n_pools if d else 0, step):
            some = slice(start, start + step)
            product = problem.covariance @ slopes[:, some].toarray()
            covariance[:, some] = np.asarray(slopes.T @ product)
        return covariance / problem.weight
