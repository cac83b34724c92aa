"""Walk forward through periods: the summary up to each, and a period's error under a fit."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sketchcore.classes import Classes, placed, positions, union
from sketchcore.fitting.live_fit import LiveFit
from sketchcore.fitting.penalty import Penalty
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.quality import r_squared
from sketchcore.fitting.solver import Solver
from sketchcore.named_rows import Indices
from sketchcore.prediction import Outputs
from sketchcore.prediction.probabilities import among, log_loss_and_accuracy
from sketchcore.rows import Array
from sketchcore.summaries import Summary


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

    Arrays have one entry per target, or for each of the fit's `classes`. A classifier's errors are
    `log_loss` and `accuracy`, as the period's sample shows them. What cannot be known is None.
    """

    n_rows: int
    rmse: Array | None = None
    r2: Array | None = None
    log_loss: float | None = None
    accuracy: float | None = None
    alpha: float | None = None
    intercept: Array | None = None
    coef: Array | None = None
    names: Sequence[str] | None = None
    classes: Classes = ()


class Backtest:
    """The steps of a walk, of whose fits it holds only the last.

    It keeps all features, or those at `positions`, or of an open model those with these `names`.
    """

    def __init__(self, positions: Indices | None = None, names: list[str] | None = None) -> None:
        self.steps: list[Step] = []
        self.width, self._positions, self._names = 0, positions, names
        self.last: LiveFit | None = None
        self.classes: Classes = ()  # of all steps
        self._is_last_before = False
        self._seen: dict[str, str] = {}  # so that the steps share one copy of each name
        self._errors: Array | float = 0.0
        self._weight = 0.0

    @property
    def rmse(self) -> Array | None:
        """The error of all rows that had a fit before them."""
        is_known = self._weight and not self.classes
        return np.sqrt(np.divide(self._errors, self._weight)) if is_known else None

    @property
    def log_loss(self) -> float | None:
        """A classifier's log loss of those rows."""
        return self._of_classes(0)

    @property
    def accuracy(self) -> float | None:
        """A classifier's accuracy on those rows."""
        return self._of_classes(1)

    @property
    def warnings(self) -> list[str]:
        """Those of the last fit."""
        return self.last.warnings if self.last else []

    def step(self, own: Summary, solver: Solver, penalty: Penalty) -> None:
        """Score the next period's `own` rows, and then fit the solver's, if they have weight."""
        step = self._scored(own)
        self._is_last_before = bool(solver.summary.weight)
        if not self._is_last_before:
            self.steps.append(step)
            return
        self.last = None  # so that its matrices are gone before the next are made
        fit = self.last = solver.fit(penalty)
        coef, names = self._kept(fit, fit.coef)
        if names and names is not self._names:
            names = list(map(self._seen.setdefault, names, names))
        self.width = max(len(self._seen), coef.shape[1])
        self.classes = union(self.classes, fit.classes)
        self.steps.append(
            replace(
                step,
                alpha=fit.alpha,
                intercept=fit.intercept,
                coef=coef,
                names=names,
                classes=fit.classes,
            )
        )

    def intercepts(self) -> list[Array | None]:
        """Return each step's `intercept`. That of a class that its fit does not have is 0."""
        return [
            None if step.intercept is None else self._on_classes(step.intercept, step.classes)
            for step in self.steps
        ]

    def aligned(self) -> tuple[list[str], list[Array | None], Array]:
        """Return an open model's features, and on those each step's `coef` and the last effects.

        A feature or a class that a fit does not have is 0 in it.
        """
        assert self.last is not None
        names = self._names or sorted(self._seen)

        def align(values: Array, own: Sequence[str] | None, classes: Classes) -> Array:
            values = values if own is None else _on_names(values, own, names)
            return np.ascontiguousarray(self._on_classes(values, classes))

        coefs = [None if s.coef is None else align(s.coef, s.names, s.classes) for s in self.steps]
        return names, coefs, align(*self._kept(self.last, self.last.effects), self.last.classes)

    def _scored(self, own: Summary) -> Step:
        """Return the step of these rows with their errors, and add those to the totals."""
        fit, weight = self.last, own.weight
        if not (fit and self._is_last_before and weight):
            return Step(own.n_rows)
        if not fit.classes:
            errors, spread = own.squared_errors(fit.linear())
            step = Step(own.n_rows, np.sqrt(errors / weight), r_squared(errors, spread))
        elif found := _log_loss_and_accuracy(fit, SummaryProblem(own)):
            errors, step = weight * np.array(found), Step(own.n_rows, None, None, *found)
        else:
            return Step(own.n_rows)
        self._errors, self._weight = self._errors + errors, self._weight + weight
        return step

    def _of_classes(self, at: int) -> float | None:
        is_known = self._weight and self.classes
        return float(np.ravel(self._errors)[at] / self._weight) if is_known else None

    def _on_classes(self, values: Array, own: Classes) -> Array:
        return (
            placed(values.T, positions(own, self.classes), len(self.classes)).T if own else values
        )

    def _kept(self, fit: LiveFit, values: Array) -> tuple[Array, Sequence[str] | None]:
        if self._positions is None:
            return values, fit.features
        if self._names is None:
            return values[:, self._positions], None
        return _on_names(values, fit.features or (), self._names), self._names


def _log_loss_and_accuracy(fit: LiveFit, rows: SummaryProblem) -> tuple[float, float] | None:
    """Estimate both from the sample of rows that the fit has not learned, if they have one."""
    if not (sample := rows.sample):
        return None
    classes, weights = (
        union(fit.classes, sample.rows.classes),
        sample.represented(rows.class_weights),
    )
    own = fit.answering(Outputs()).probabilities(sample.rows.X)
    found = among(own, fit.classes, classes, fit.n_rows)
    return log_loss_and_accuracy(found, sample.rows.among(classes).codes, weights / weights.sum())


def _on_names(values: Array, names: Sequence[str], wanted: Sequence[str]) -> Array:
    """Return the `wanted` columns of `values`, whose `names` are sorted. Unknown ones are 0."""
    found = (bisect_left(names, name) for name in wanted)
    at = [
        i if i < len(names) and names[i] == name else -1
        for i, name in zip(found, wanted, strict=True)
    ]
    return np.pad(values, ((0, 0), (0, 1)))[:, at]
