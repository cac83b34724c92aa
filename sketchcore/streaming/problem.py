"""The ridge problem that a summary stands for, with pending rows counted and constants left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sketchcore.errors import InputError
from sketchcore.rows import Array
from sketchcore.streaming.decompose import EPS, TINY
from sketchcore.streaming.gram import Gram
from sketchcore.streaming.operators import Factored, Operator, Whole
from sketchcore.streaming.sketch import Sketch
from sketchcore.streaming.summary import Summary, weighted
from sketchcore.streaming.system import System


@dataclass(frozen=True)
class Problem:
    """Arrays over features hold only the `live` ones; the others' coefficients are exactly 0.

    `scatter`, `target_scatter` and `cross` are about the means if there is an intercept, and
    about 0 if not. `target_spread` is always about the mean. `sketch` is set once one has shrunk.
    """

    live: NDArray[np.bool_]
    weight: float
    effective_rows: float
    feature_means: Array
    target_means: Array
    deviations: Array
    scatter: Array
    target_scatter: Array
    target_spread: Array
    cross: Array
    covariance: Operator
    sketch: Sketch | None
    precision: float

    @classmethod
    def of(cls, summary: Summary) -> "Problem":
        """Reads the summary only, and shrinks nothing."""
        d = summary.spec.n_features
        if summary.n_rows == 0:
            raise InputError("The model has no rows yet. Add some first.")
        settled, newest = _settled(summary)
        moments, held = settled.moments, settled.covariance
        if moments.weight == 0:
            raise InputError(
                "All rows so far have a weight of zero, so there is nothing to fit. "
                "Add rows with a positive weight."
            )
        means, scatter, cross = moments.mean.high, moments.scatter, moments.cross
        if not summary.spec.settings.fit_intercept:
            offset = np.sqrt(moments.weight) * means
            scatter, cross = scatter + offset**2, cross + np.outer(offset[:d], offset[d:])
            newest, means = np.vstack([newest, offset[:d]]), np.zeros_like(means)
        live = (scatter[:d] > 0) | cross.any(axis=1)
        deviations = np.sqrt(moments.scatter[:d][live]) / np.sqrt(moments.weight)
        return cls(
            live=live,
            weight=moments.weight,
            effective_rows=moments.effective_rows,
            feature_means=means[:d][live],
            target_means=means[d:],
            deviations=np.where(deviations > 0, deviations, 1.0),
            scatter=scatter[:d][live],
            target_scatter=scatter[d:],
            target_spread=moments.scatter[d:],
            cross=cross[live],
            covariance=_operator(held, newest, live),
            sketch=held if isinstance(held, Sketch) and held.shrinkage > 0 else None,
            # Rounding errors in long sums grow like a random walk.
            precision=EPS * (16 + 4 * summary.n_rows**0.5 + d**0.5),
        )

    @property
    def shrinkage(self) -> float:
        return self.sketch.shrinkage if self.sketch else 0.0

    @cached_property
    def probe(self) -> Array:
        probe = self.sketch.probe if self.sketch else np.empty((0, len(self.live)))
        return probe if self.live.all() else probe[:, self.live]

    @cached_property
    def system(self) -> System:
        lengths = np.sqrt(self.scatter + TINY), np.sqrt(self.target_scatter)
        return System(self.covariance, self.cross, *lengths, self.precision, bool(self.sketch))


def _settled(summary: Summary) -> tuple[Summary, Array]:
    """A copy whose moments include the pending rows, and the rows that its covariance lacks."""
    settled, newest = summary.copy(), np.empty((0, summary.spec.n_features))
    if settled.pending:
        settled.forget(len(settled.pending))
        X, y, weights = weighted(settled.spec, settled.pending_rows())
        if len(X):
            settled.moments, newest = settled.moments.with_rows(X, y, weights)
    return settled, newest


def _operator(held: Gram | Sketch, newest: Array, live: NDArray[np.bool_]) -> Operator:
    if isinstance(held, Sketch):
        rows = np.concatenate([held.rows, newest])
        return Factored(rows if live.all() else rows[:, live])
    held.add(newest)
    matrix = held.symmetric()
    return Whole(matrix if live.all() else matrix[np.ix_(live, live)])
