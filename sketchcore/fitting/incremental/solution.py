"""Follow an exact or open summary row by row, and answer from the updated solution."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import ddot, dsymm

from sketchcore.fitting import fit_warnings
from sketchcore.fitting.answers import Answer, Context
from sketchcore.fitting.direct.system import DirectPenalty
from sketchcore.fitting.incremental.start import EventColumns, start_of
from sketchcore.fitting.incremental.updater import Update, Updater
from sketchcore.fitting.system import Estimate, Penalty
from sketchcore.linalg import dots, norms, ratio
from sketchcore.rows import Array, Matrix
from sketchcore.summaries.buffered import BufferedSummary
from sketchcore.summaries.moments import MAX_ROWS

_LOOSE_BOUND = 1e-4


class Follower:
    """The solution at one alpha, from the moment when `penalty` stood for the summary.

    It costs nothing until rows have come and it is asked.
    """

    def __init__(
        self, summary: BufferedSummary[Any], penalty: DirectPenalty, alpha: float, standardize: bool
    ) -> None:
        self._summary, self.alpha, self._standardize = summary, alpha, standardize
        self._first: DirectPenalty | None = penalty
        self._run: object = summary.run
        self._pending = summary.pending
        self._seen, self._n_rows = len(summary.pending), summary.n_rows
        problem = penalty.problem
        self.feature_map, self.n_features = problem.feature_map, len(problem.live)
        # Then the updated inverse is the true one, and not only a good guess.
        self.keeps_penalty = bool(
            problem.live.all()
            and not (standardize or self.feature_map or problem.spec.settings.half_life)
        )
        self.latest: Update | None = None
        self.updater: Updater | None = None
        self.columns: EventColumns | None = None

    @property
    def nbytes(self) -> int:
        """About the bytes that it holds."""
        return self.updater.nbytes if self.updater else 0

    @property
    def can_follow(self) -> bool:
        """Whether the summary has only gained rows since the last answer, and few of them."""
        summary = self._summary
        new = len(self._pending) - self._seen
        new += 0 if summary.pending is self._pending else len(summary.pending)
        is_whole = summary.run is self._run and self._n_rows + new == summary.n_rows
        return is_whole and new <= max(8, self.n_features // 8)

    def update(self) -> Update | None:
        """Return the solution as the summary is now, or None if a fresh one is needed."""
        summary = self._summary
        if summary.n_rows == self._n_rows < MAX_ROWS and summary.run is self._run:
            if summary.pending is not self._pending:
                self._pending, self._seen = summary.pending, len(summary.pending)
            return self.latest
        self.latest = self._catch_up() if self.can_follow else None
        if self.latest is None:
            self._run = self._first = None
        return self.latest

    def predict(self, row: Array | Mapping[str, float], update: Update) -> list[float]:
        """Return each target's prediction for one row of features, or one event."""
        updater = self.updater
        assert updater
        if not isinstance(row, np.ndarray):
            assert self.columns
            row = self.columns.inputs(row, updater, update)
        return [ddot(row, coef) - ddot(updater.origin, coef) for coef in update.coef]

    @np.errstate(all="ignore")
    def _catch_up(self) -> Update | None:
        if not (updater := self.updater or self._started()):
            return None
        summary, rows = self._summary, self._pending[self._seen :]
        if summary.pending is not self._pending:
            rows += summary.pending
        self._pending, self._seen, self._n_rows = (
            summary.pending,
            len(summary.pending),
            summary.n_rows,
        )
        for row in rows:
            if self.columns is None:
                values, weight = row, row.item(-1)
            else:
                values, weight = self.columns.row(row), row.weight
            if values is None or not updater.add(values, weight):
                return None
        return updater.solve()

    def _started(self) -> Updater | None:
        penalty, self._first = self._first, None
        assert penalty
        problem = penalty.problem
        may_be_singular = not self.alpha and (problem.feature_map or not problem.live.all())
        if may_be_singular or (factor := penalty.factored(self.alpha)) is None:
            return None
        start = start_of(problem, factor, self.alpha, self._standardize)
        if problem.feature_map:
            self.columns = EventColumns(problem.feature_map, start)
        self.updater = Updater(start)
        return self.updater


class UpdatedAnswer(Answer):
    """Predicts at once. For all else, `snapshot` gives the summary's penalty as it was then."""

    def __init__(
        self, follower: Follower, update: Update, snapshot: Callable[[], Penalty], context: Context
    ) -> None:
        self._follower, self._update, self._snapshot = follower, update, snapshot
        self.alpha, self.context = follower.alpha, context
        if follower.columns is None:
            assert follower.updater
            coef = np.array(update.coef)
            self.coef = coef[:, : follower.n_features].copy()
            self.intercept = 0.0 - coef.dot(follower.updater.origin)

    def predict_event(self, event: Mapping[str, float]) -> Array:
        return np.array(self._follower.predict(event, self._update))

    @cached_property
    def penalty(self) -> Penalty:  # type: ignore[override]
        """The problem of that moment. Its matrix is only formed if something needs it."""
        return self._snapshot()

    @cached_property
    def estimate(self) -> Estimate:  # type: ignore[override]
        """The updated solution among the problem's live features."""
        return _UpdatedEstimate(self._follower, self._update, self.penalty)

    @cached_property
    def residuals(self) -> Array:
        assert self._follower.updater
        return self._follower.updater.residual_scatter(self._update)

    def inverse_diagonal(self, alpha: float) -> Array:
        if not self._follower.keeps_penalty:
            return super().inverse_diagonal(alpha)
        return _inverse_diagonal(self._follower, self._update)

    def inverse_forms(self, alpha: float, X: Matrix, centre: Array) -> Array:
        if not (self._follower.keeps_penalty and isinstance(X, np.ndarray) and len(X) <= 1024):
            return super().inverse_forms(alpha, X, centre)
        sides = np.zeros((self._update.steps.shape[1], len(X)))
        sides[: len(centre)] = (X - centre).T
        taken = self._update.steps @ sides
        return dots(sides, dsymm(1.0, self._update.inverse, sides)) - dots(taken, taken)


class _UpdatedEstimate:
    def __init__(self, follower: Follower, update: Update, penalty: Penalty) -> None:
        self._follower, self._update, self._penalty = follower, update, penalty
        problem, at = penalty.problem, list(range(follower.n_features))
        if problem.feature_map and follower.columns and len(problem.live) > len(at):
            at += map(follower.columns.new_levels.__getitem__, problem.feature_map.names[len(at) :])
        self.coef: Array = np.array(update.coef)[:, at].T[problem.live]

    @cached_property
    def bound(self) -> float:
        problem, updater = self._penalty.problem, self._follower.updater
        assert updater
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
        if not self._follower.keeps_penalty:
            return self._fresh.df
        diagonal = _inverse_diagonal(self._follower, self._update)
        return float((1 - self._follower.alpha * diagonal).clip(0).sum())

    @property
    def warnings(self) -> list[str]:
        return fit_warnings.large_rounding(self.bound)

    @cached_property
    def _fresh(self) -> Estimate:
        return self._penalty.at(self._follower.alpha)


def _inverse_diagonal(follower: Follower, update: Update) -> Array:
    diagonal = update.inverse.diagonal() - dots(update.steps, update.steps)
    return np.asarray(diagonal[: follower.n_features])
