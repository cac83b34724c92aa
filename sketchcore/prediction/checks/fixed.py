"""Check the rows of a fixed model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sketchcore.lazy import cached_property
from sketchcore.prediction.checks.learned import (
    MOST_FINDINGS,
    Fault,
    Finding,
    Findings,
    Learned,
    first_distinct,
    number_text,
)
from sketchcore.rows import Array, Matrix

_FARTHEST = 100  # standard deviations


@dataclass(frozen=True, eq=False)
class LearnedFeatures(Learned):
    """A fixed model's features: their `names` if any, and the `means` and `deviations` of `n_rows`.

    Its reader has seen to all but the size of numbers. It keeps no extremes, so a number is far
    from 2 sqrt(n) standard deviations on, twice what a learned one can be, or from 100. Sparse
    rows are not checked, since the usual values of a rare feature are that far out.
    """

    names: Sequence[str] | None
    means: Array
    deviations: Array
    n_rows: float

    def is_usual(self, X: Matrix) -> bool:
        return not isinstance(X, np.ndarray) or not self._is_far(X).any()

    def check(self, X: Matrix) -> Findings:
        if not isinstance(X, np.ndarray):
            return Findings([], np.zeros(X.shape[0], np.bool_))
        may_be_level = (self.means >= 0) & (self.means <= 1)
        is_far = self._is_far(X) & ~(may_be_level & ((X == 0) | (X == 1)))
        findings = []
        for at in np.flatnonzero(is_far.any(axis=0))[: MOST_FINDINGS + 1].tolist():
            rows, name = np.flatnonzero(is_far[:, at]), self.names[at] if self.names else f"x{at}"
            examples = list(map(number_text, first_distinct(X[rows, at])))
            mean, deviation = self.means[at], self.deviations[at]
            learned = f"a mean of {mean:.6g} and a standard deviation of {deviation:.3g}"
            learned = learned if deviation else f"only {number_text(mean)}"
            findings.append(Finding(Fault.FAR, name, len(rows), int(rows[0]), examples, learned))
        return Findings(findings, is_far.any(axis=1))

    def _is_far(self, X: Array) -> NDArray[np.bool_]:
        return abs(X - self.means) > self._reach

    @cached_property
    def _reach(self) -> Array:
        return min(2 * self.n_rows**0.5, _FARTHEST) * self.deviations + 1e-6 * abs(self.means)
