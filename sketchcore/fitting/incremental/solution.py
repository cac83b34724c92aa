"""Follow an exact or open summary row by row, and answer from the updated solution."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot, dsymm

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.alpha_fit import AlphaFit, lines_of
from sketchcore.fitting.incremental.start import EventColumns, start_of
from sketchcore.fitting.incremental.updater import Update, Updater
from sketchcore.fitting.kinds import new_system
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.system import Estimate, RidgeSystem
from sketchcore.lazy import cached_property
from sketchcore.linalg import dots, norms, ratio, within_float64
from sketchcore.named_rows import NamedMatrix
from sketchcore.prediction.terms import Lines, Terms
from sketchcore.rows import Array, Matrix
from sketchcore.summaries.summary import RowFeed

_LOOSE_BOUND = 1e-4


class IncrementalSolution:
    """The solution at one alpha, from the moment when `system` stood for the summary.

    It costs nothing until the `feed` has brought rows and it is asked.
    """

    updater: Updater  # from the first update on

    def __init__(self, feed: RowFeed, system: RidgeSystem, alpha: float) -> None:
        self.feed, self.alpha, self.scaling = feed, alpha, system.scaling
        self._first: RidgeSystem | None = system
        problem = system.problem
        self.n_features = len(problem.live)
        self._most_new_rows = max(8, self.n_features // 8)  # more are quicker by a fresh solve
        # Then the updated inverse is the true one, and not only a good guess.
        self.keeps_penalty = bool(
            problem.live.all()
            and self.scaling.is_plain
            and not (problem.feature_map or problem.spec.settings.half_life)
        )
        self.columns: EventColumns | None = None
        self._latest: Update | None = None

    @property
    def can_follow(self) -> bool:
        """Whether the summary has only gained rows since the last answer, and few of them."""
        rows = self.feed.new_rows(take=False)
        return rows is not None and len(rows) <= self._most_new_rows

    def update(self) -> Update | None:
        """Return the solution as the summary is now, or None if a fresh one is needed."""
        rows = self.feed.new_rows(take=True)
        if rows is None or len(rows) > self._most_new_rows:
            self._latest = None
        elif rows:
            self._latest = self._catch_up(rows)
        else:
            return self._latest
        if self._latest is None:  # for good
            self._most_new_rows, self._first = -1, None
        return self._latest

    @np.errstate(all="ignore")
    def _catch_up(self, rows: Sequence[Any]) -> Update | None:
        if self._first and not self._start(self._first):
            return None
        for row in rows:
            if self.columns is None:
                values, weight = row, row.item(-1)
            else:
                values, weight = self.columns.row(row), row.weight
            if values is None or not self.updater.add(values, weight):
                return None
        return self.updater.solve()

    def _start(self, system: RidgeSystem) -> bool:
        problem, self._first = system.problem, None
        may_be_singular = not self.alpha and (problem.feature_map or not problem.live.all())
        if may_be_singular or (factor := system.cholesky(self.alpha)) is None:
            return False
        start = start_of(problem, factor, self.alpha, self.scaling)
        if problem.feature_map:
            self.columns = EventColumns(problem.feature_map, start)
        self.updater = Updater(start)
        return True


class UpdatedLines(Terms):
    """The lines of an update. One row is predicted at once; more go to what `plain` gives."""

    def __init__(
        self, solution: IncrementalSolution, update: Update, plain: Callable[[], Terms]
    ) -> None:
        self._solution, self._update, self._make_plain = solution, update, plain

    def scores(self, X: Any) -> Array:
        if isinstance(X, NamedMatrix) and X.shape[0] == 1:
            return np.array([self.row_scores(X.to_dicts()[0])])
        return self._plain.scores(X)

    def row_scores(self, row: Any) -> list[float]:
        updater, columns = self._solution.updater, self._solution.columns
        if columns:
            row = columns.inputs(row, updater, self._update)
        return [ddot(row, coef) - ddot(updater.origin, coef) for coef in self._update.coef]

    def features(self, X: Any) -> tuple[Matrix, Array | float]:
        return self._plain.features(X)

    def pinned(self) -> Terms:
        return self._plain

    @cached_property
    def _plain(self) -> Terms:
        with within_float64():
            return self._make_plain()


class UpdatedFit(AlphaFit):
    """The fit of an update. Only what the update cannot tell needs the system of that moment."""

    def __init__(self, solution: IncrementalSolution, update: Update) -> None:
        self._solution, self._update, self._snapshot = solution, update, solution.feed.snapshot()
        self.alpha = solution.alpha
        if solution.columns is None:
            coef = np.array(update.coef)
            self.coef = coef[:, : solution.n_features].copy()
            self.intercept = 0.0 - coef.dot(solution.updater.origin)

    def terms(self) -> Terms:
        if self._solution.columns is None:
            return Lines(self.coef, self.intercept)
        return UpdatedLines(self._solution, self._update, partial(lines_of, [self]))

    @cached_property
    def system(self) -> RidgeSystem:
        """The system of that moment. Its matrix is only formed if something needs it."""
        return new_system(SummaryProblem(self._snapshot()), self._solution.scaling)

    @cached_property
    def estimate(self) -> Estimate:
        """The updated solution among the problem's live features."""
        return _UpdatedEstimate(self._solution, self._update, self.system)

    @cached_property
    def residuals(self) -> Array:
        return self._solution.updater.residual_scatter(self._update)

    def inverse_diagonal(self, alpha: float) -> Array:
        if not self._solution.keeps_penalty:
            return super().inverse_diagonal(alpha)
        return _inverse_diagonal(self._solution, self._update)

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        if not (self._solution.keeps_penalty and isinstance(X, np.ndarray) and len(X) <= 1024):
            return super().inverse_forms(alpha, X, centre)
        sides = np.zeros((self._update.steps.shape[1], len(X)))
        sides[: len(centre)] = (X - centre).T
        taken = self._update.steps @ sides
        return dots(sides, dsymm(1.0, self._update.inverse, sides)) - dots(taken, taken)


class _UpdatedEstimate(Estimate):
    def __init__(self, solution: IncrementalSolution, update: Update, system: RidgeSystem) -> None:
        self._solution, self._update, self._system = solution, update, system
        problem, at = system.problem, list(range(solution.n_features))
        if problem.feature_map and solution.columns and len(problem.live) > len(at):
            at = solution.columns.positions(problem.feature_map.names)
        self.coef = np.array(update.coef)[:, at].T[problem.live]

    @cached_property
    def bound(self) -> float:
        problem, updater = self._system.problem, self._solution.updater
        bound = updater.bound(self._update, problem.precision)
        if bound <= _LOOSE_BOUND:
            return bound
        # The equations have moved too far from the start for its norms to say much.
        fresh = self._fresh
        gaps = norms(self.coef - fresh.coef)
        gap = float(ratio(gaps, norms(fresh.coef)).max())
        return float(np.fmin(bound, fresh.bound + (1 + fresh.bound) * gap))

    @property
    def df(self) -> float:
        if not self._solution.keeps_penalty:
            return self._fresh.df
        diagonal = _inverse_diagonal(self._solution, self._update)
        return float((1 - self._solution.alpha * diagonal).clip(0).sum())

    @property
    def warnings(self) -> list[str]:
        return fit_warnings.large_rounding(self.bound)

    @cached_property
    def _fresh(self) -> Estimate:
        return self._system.at(self._solution.alpha)


def _inverse_diagonal(solution: IncrementalSolution, update: Update) -> Array:
    diagonal = update.inverse.diagonal() - dots(update.steps, update.steps)
    return np.asarray(diagonal[: solution.n_features])
