"""Remember the values that hold much of their column's variance, to warn of outliers."""

from dataclasses import dataclass, field, replace

import numpy as np

from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.summaries.moments import Moments

KEPT_SHARE = 0.4
DOMINANT_SHARE = 0.95
FEWEST_ROWS = 20  # among fewer, one value may dominate by chance


@dataclass(frozen=True)
class Peaks:
    """Outlying values, at most one per column, with their rows' weights. Usually there is none.

    The targets' `columns` count from the end, so they are negative.
    """

    columns: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    values: Array = field(default_factory=lambda: np.empty(0))
    weights: Array = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, kept: np.typing.NDArray[np.bool_] | Indices) -> "Peaks":
        return Peaks(self.columns[kept], self.values[kept], self.weights[kept])

    def __add__(self, other: "Peaks") -> "Peaks":
        if not (self and other):
            return self or other
        return Peaks(*map(np.append, vars(self).values(), vars(other).values()))

    @classmethod
    def of_block(
        cls, X: Array, y: Array, weights: Array | None, Z: Array, before: Moments, after: Moments
    ) -> "Peaks":
        """Return the candidates among new rows, whose weighted deviations are Z."""
        grown = after.scatter - before.scatter > KEPT_SHARE * after.scatter
        if not (len(Z) and grown.any()):
            return NONE
        largest, d = np.maximum(Z.max(axis=0), -Z.min(axis=0)), X.shape[1]
        columns = np.flatnonzero(grown & (largest**2 > KEPT_SHARE / 2 * after.scatter))
        values = np.hstack([X[:, columns[columns < d]], y[:, columns[columns >= d] - d]])
        rows = np.where(is_farthest(abs(Z[:, columns]), largest[columns]), abs(values), -1).argmax(
            0
        )
        return cls(
            np.where(columns < d, columns, columns - len(largest)),
            values[rows, np.arange(len(columns))],
            np.ones(len(rows)) if weights is None else weights[rows],
        )

    def of_lone_row(self, moments: Moments) -> "Peaks":
        """Add the values of a summary that has only one row, as any of them may yet stand out."""
        if not moments.weight or moments.effective_rows > 1 + 1e-9:
            return self
        d, t = moments.cross.shape
        return self + Peaks(np.r_[:d, -t:0], moments.mean.high, np.full(d + t, moments.weight))

    def scaled(self, factor: float) -> "Peaks":
        """Return the peaks with their weights multiplied by `factor`."""
        return replace(self, weights=self.weights * factor) if self else self

    def strongest(self, moments: Moments) -> "Peaks":
        """Return each column's strongest candidate, if it holds much of the variance."""
        if not self:
            return self
        shares, means = self._shares(moments), moments.mean.high[self.columns]
        is_indicator = ((self.values == 0) | (self.values == 1)) & (means >= 0) & (means <= 1)
        order = np.lexsort((-abs(self.values), -shares.round(6), self.columns))
        order = order[((shares >= KEPT_SHARE) & ~is_indicator)[order]]
        return self[order[np.unique(self.columns[order], return_index=True)[1]]]

    def dominant(self, moments: Moments) -> list[tuple[int, float, float]]:
        """Return the column, value and share of each that holds nearly all of the variance."""
        if moments.effective_rows < FEWEST_ROWS or not (peaks := self.strongest(moments)):
            return []
        shares, own = peaks._shares(moments), peaks.weights * peaks.values
        others = moments.weight * moments.mean.high[peaks.columns] - own
        # A rare feature's only value so far is no outlier. For a huge one, rounding hides the rest.
        is_alone = (abs(others) <= 1e-13 * abs(own)) & (abs(peaks.values) < 1e9)
        found = np.flatnonzero((shares >= DOMINANT_SHARE) & ~is_alone)
        return [(int(peaks.columns[i]), float(peaks.values[i]), float(shares[i])) for i in found]

    @np.errstate(all="ignore")
    def _shares(self, moments: Moments) -> Array:
        """Return the share of its column's scatter that would go with each value's row."""
        mean, scatter = moments.mean, moments.scatter[self.columns]
        gaps = (self.values - mean.high[self.columns]) - mean.low[self.columns]
        rest = (1 - self.weights / moments.weight).clip(0.5)
        return np.where(scatter > 0, self.weights * gaps**2 / rest / scatter, 0.0).clip(0, 1)


NONE = Peaks()


def is_farthest(distances: Array, largest: Array) -> np.typing.NDArray[np.bool_]:
    """Mark the distances that tie for the largest. Of two lone rows, both are equally far out."""
    return distances >= (1 - 1e-6) * largest
