"""Running statistics of the numbers in each column of an open model.

They give the imputed mean and the scale of each numeric feature. They also say when a column's
*reference*, which is subtracted from its numbers before they are stored, lies so far from those
numbers that digits would be lost.
"""

from dataclasses import dataclass, fields

import numpy as np

from sketchcore.linalg import EPS
from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.summaries.peaks import is_farthest

# In standard deviations. At this distance, a column with gaps loses about two digits.
FARTHEST_REFERENCE = 8


@dataclass
class NumberStats:
    """The statistics of numbers, with one entry per column in each array.

    `mean` is measured from `reference`, and `scatter` from the mean.
    `low`, `high` and `fraction` (1 if any number was no integer) ignore weights and forgetting.
    `peak` is the number that adds most to the scatter, and `peak_weight` is its row's weight.
    """

    reference: Array
    weight: Array
    mean: Array
    scatter: Array
    low: Array
    high: Array
    fraction: Array
    peak: Array
    peak_weight: Array

    @classmethod
    def empty(cls, n_columns: int) -> "NumberStats":
        """Return the statistics of columns without numbers."""
        stats = cls(*np.zeros((len(fields(cls)), n_columns)))
        stats.low[:], stats.high[:] = np.inf, -np.inf
        return stats

    @classmethod
    def of(cls, values: Array, weights: Array, columns: Indices, n_columns: int) -> "NumberStats":
        """Summarise numbers, given the weight and the column of each."""
        stats = cls.empty(n_columns)

        def sums(terms: Array) -> Array:
            return np.bincount(columns, terms, n_columns).astype(np.float64, copy=False)

        stats.weight = sums(weights)
        total = np.where(stats.weight > 0, stats.weight, 1)
        # Starting from one of the numbers, a constant column comes out exactly constant.
        counted = weights > 0
        stats.reference[columns[counted]] = values[counted]
        stats.reference += sums(weights * (values - stats.reference[columns])) / total
        centred = values - stats.reference[columns]
        stats.mean = sums(weights * centred) / total
        squares, largest = weights * (centred - stats.mean[columns]) ** 2, np.zeros(n_columns)
        stats.scatter = sums(squares)
        np.maximum.at(largest, columns, squares)
        far = np.flatnonzero(is_farthest(squares, largest[columns]) & counted)
        far = far[np.argsort(abs(values[far]), kind="stable")]  # the last assignment stays
        stats.peak[columns[far]], stats.peak_weight[columns[far]] = values[far], weights[far]
        np.minimum.at(stats.low, columns, values)
        np.maximum.at(stats.high, columns, values)
        stats.fraction[columns[values != np.rint(values)]] = 1
        return stats

    @property
    def arrays(self) -> list[Array]:
        """All fields, in their order."""
        return list(vars(self).values())

    def copy(self) -> "NumberStats":
        """Return statistics that can be changed without changing these."""
        return NumberStats(*(array.copy() for array in self.arrays))

    def widened(self, n_columns: int) -> "NumberStats":
        """Return these statistics, followed by empty ones for new columns."""
        if not (more := n_columns - len(self.weight)):
            return self
        return NumberStats(*map(np.append, self.arrays, NumberStats.empty(more).arrays))

    def rescale(self, factor: float) -> None:
        """Multiply every weight by `factor`."""
        self.weight *= factor
        self.scatter *= factor
        self.peak_weight *= factor

    def merge(self, other: "NumberStats", at: Indices) -> Array:
        """Pool `other` into the columns `at`, and move the references that are now too far.

        Returns, for each of `at`, what must be added to the numbers that were stored before.
        """
        old, ours, theirs = self.reference[at], self.weight[at], other.weight
        total = ours + theirs
        our_share, their_share = np.array([ours, theirs]) / np.where(total > 0, total, 1)
        gap = (other.reference - old) + (other.mean - self.mean[at])
        scatter = self.scatter[at] + other.scatter + ours * their_share * gap**2
        # The short step from the heavier side rounds least.
        heavier = ours >= theirs
        origin = np.where(heavier, old, other.reference)
        step = np.where(heavier, self.mean[at] + their_share * gap, other.mean - our_share * gap)
        distance = abs((origin - old) + step)
        deviation = np.sqrt(scatter) / np.sqrt(np.where(total > 0, total, 1))
        too_far = distance > FARTHEST_REFERENCE * deviation + EPS * abs(old)
        new = np.where((too_far | (ours == 0)) & (total > 0), origin + step, old)
        self.reference[at], self.mean[at] = new, (origin - new) + step
        self.weight[at], self.scatter[at] = total, scatter
        self.low[at] = np.minimum(self.low[at], other.low)
        self.high[at] = np.maximum(self.high[at], other.high)
        self.fraction[at] = np.maximum(self.fraction[at], other.fraction)
        peak, centre = self.peak[at], origin + step
        before = self.peak_weight[at] * (peak - centre) ** 2
        after = other.peak_weight * (other.peak - centre) ** 2
        wins_tie = is_farthest(after, before) & (abs(other.peak) >= abs(peak))
        taken = (other.peak_weight > 0) & (wins_tie | ~is_farthest(before, after) | (ours == 0))
        self.peak[at[taken]], self.peak_weight[at[taken]] = (
            other.peak[taken],
            other.peak_weight[taken],
        )
        return np.where(ours > 0, old - new, 0.0)
