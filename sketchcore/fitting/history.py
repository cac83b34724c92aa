"""Walk forward through periods: the summary up to each, and a period's error under a fit."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.fitting.live_fit import LiveFit
from sketchcore.fitting.penalty import Penalty
from sketchcore.fitting.scoring.quality import r_squared
from sketchcore.fitting.solver import Solver
from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.summaries import Summary
from sketchcore.summaries.summary import LinearFit


def pooled(own: Summary | None, everyone: Summary, pool: float) -> Summary:
    """Return a new summary of a group's rows, and of all rows with a total weight of `pool`."""
    result, weight = everyone.copy(), everyone.weight
    if weight:
        # In two steps, as the quotient of a large pool and a faded weight can overflow.
        root = np.sqrt(pool) / np.sqrt(weight)
        for factor in [pool / weight] if root < 1e100 else [root, root]:
            result.rescale(float(factor))
    if own is not None:
        result = result.merge(own)
    return result


def trailing_summaries(
    periods: Sequence[int],
    summary_of: Callable[[int], Summary],
    window: int | None,
    half_life: float | None,
    most_bytes: int,
) -> Iterator[tuple[Summary, Summary]]:
    """Yield for each period its own summary, and that of the `window` periods that end with it.

    `periods` rise, and `summary_of` makes a new summary for one. Weights halve with each
    `half_life` periods of age. What is yielded is valid until the next step, and must not change.

    Nothing is subtracted. As in a queue made of two stacks, `newer` merges the periods since some
    point, and `older` holds, for each period before that point, the merge from it to the point.
    Those merges take about `most_bytes` at most.
    """

    def age(summary: Summary, by: int) -> Summary:
        if half_life and by:
            summary.rescale(2.0 ** (-by / half_life))
        return summary

    older: list[tuple[int, Summary]] = []  # by the first period in each, the oldest last
    newer: Summary | None = None
    point = start = 0  # the first period in `newer`, and in the window, as indices
    for at, period in enumerate(periods):
        own = summary_of(period)
        while window and periods[start] <= period - window:
            start += 1
        while older and older[-1][0] < start:
            older.pop()
        if start != point and not older:
            newer, point = None, at
            for earlier in range(at - 1, start - 1, -1):
                summary = age(summary_of(periods[earlier]), periods[at - 1] - periods[earlier])
                if older:
                    summary = summary.merge(older[-1][1])
                if len(older) * summary.nbytes > most_bytes:
                    del older[0]  # it is made again when the window gets there
                older.append((earlier, summary))
        newer = own.copy() if newer is None else age(newer, period - periods[at - 1]).merge(own)
        total = newer
        if older:
            total = age(older[-1][1].copy(), period - periods[point - 1]).merge(newer)
        yield own, total


@dataclass(frozen=True)
class Step:
    """A period's rows and their error under the fit before, then the fit that includes them.

    Arrays have one entry per target. What cannot be known is None.
    """

    n_rows: int
    rmse: Array | None
    r2: Array | None
    alpha: float | None = None
    intercept: Array | None = None
    coef: Array | None = None
    names: Sequence[str] | None = None


class Backtest:
    """The steps of a walk, of whose fits it holds only the last.

    It keeps all features, or those at `positions`, or of an open model those with these `names`.
    """

    def __init__(self, positions: Indices | None = None, names: list[str] | None = None) -> None:
        self.steps: list[Step] = []
        self.width, self._positions, self._names = 0, positions, names
        self.last: LiveFit | None = None
        self._before: LinearFit | None = None
        self._seen: dict[str, str] = {}  # so that the steps share one copy of each name
        self._errors: Array | float = 0.0
        self._weight = 0.0

    @property
    def rmse(self) -> Array | None:
        """The error of all rows that had a fit before them."""
        return np.sqrt(np.divide(self._errors, self._weight)) if self._weight else None

    @property
    def warnings(self) -> list[str]:
        """Those of the last fit."""
        return self.last.warnings if self.last else []

    def step(self, own: Summary, solver: Solver, penalty: Penalty) -> None:
        """Score the next period's `own` rows, and then fit the solver's, if they have weight."""
        rmse = r2 = None
        if self._before and (weight := own.weight):
            errors, spread = own.squared_errors(self._before)
            self._errors, self._weight = self._errors + errors, self._weight + weight
            rmse, r2 = np.sqrt(errors / weight), r_squared(errors, spread)
        self._before = None
        if not solver.summary.weight:
            self.steps.append(Step(own.n_rows, rmse, r2))
            return
        self.last = None  # so that its matrices are gone before the next are made
        fit = self.last = solver.fit(penalty)
        self._before, (coef, names) = fit.linear(), self._kept(fit, fit.coef)
        if names and names is not self._names:
            names = list(map(self._seen.setdefault, names, names))
        self.width = max(len(self._seen), coef.shape[1])
        self.steps.append(Step(own.n_rows, rmse, r2, fit.alpha, fit.intercept, coef, names))

    def aligned(self) -> tuple[list[str], list[Array | None], Array]:
        """Return an open model's features, and on those each step's `coef` and the last effects.

        A feature that a fit does not have is 0 in it.
        """
        assert self.last is not None
        names = self._names or sorted(self._seen)

        def align(values: Array, own: Sequence[str] | None) -> Array:
            return np.ascontiguousarray(values if own is None else _on_names(values, own, names))

        coefs = [None if step.coef is None else align(step.coef, step.names) for step in self.steps]
        return names, coefs, align(*self._kept(self.last, self.last.effects))

    def _kept(self, fit: LiveFit, values: Array) -> tuple[Array, Sequence[str] | None]:
        if self._positions is None:
            return values, fit.features
        if self._names is None:
            return values[:, self._positions], None
        return _on_names(values, fit.features or (), self._names), self._names


def _on_names(values: Array, names: Sequence[str], wanted: Sequence[str]) -> Array:
    """Return the `wanted` columns of `values`, whose `names` are sorted. Unknown ones are 0."""
    found = (bisect_left(names, name) for name in wanted)
    at = [
        i if i < len(names) and names[i] == name else -1
        for i, name in zip(found, wanted, strict=True)
    ]
    return np.pad(values, ((0, 0), (0, 1)))[:, at]
