"""What an estimator has learned: a summary, its column names, and the solver on it."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, Literal, Self, TypeVar

import numpy as np

from sketchcore.errors import InputError, MismatchError, StateError
from sketchcore.fitting import Fit, LiveFit, Penalty, Solver, free_of
from sketchcore.fitting.penalty import is_per_target
from sketchcore.named_rows import AnyRows
from sketchcore.settings import Settings
from sketchcore.stored import State, check_consistent, dump_state, load_state
from sketchcore.summaries import Spec, Summary
from sketchcore.summaries.parallel import SplitSummary
from sketchcore.target_scale import check_scale, on_scale, outside

Parsed = TypeVar("Parsed")

_DROPPED = "rows_dropped"  # in a state's `extra`, unless it is 0


class FittedState:
    """The part of an estimator that `fit` creates."""

    def __init__(self, state: State) -> None:
        self.features, self.targets, self.extra = state.features, state.targets, state.extra
        self.n_dropped = _dropped(state)  # by `target_range`
        self._split = SplitSummary(state.summary)
        self._solver: Solver | None = None
        self._parameters: Sequence[object] = ()
        self._query_parameters: Sequence[object] = ()
        self._penalty: tuple[object, object, Penalty] | None = None
        self._result: tuple[LiveFit, Fit] | None = None
        self._parsed: tuple[object, Any] = None, None

    @classmethod
    def from_bytes(cls, *parts: bytes) -> "FittedState":
        """Open untrusted bytes: one state, or one for each thread. Raises `StateError`."""
        states = [load_state(bytes(data)) for data in parts]
        for state in states:
            check_consistent(state.summary)
        fitted = cls(states[0])
        fitted._split = SplitSummary(*(state.summary for state in states))
        return fitted

    @property
    def spec(self) -> Spec:
        """The summary's spec. Unlike `summary`, it needs no merge of what threads have learned."""
        return self._split.spec

    @property
    def summary(self) -> Summary:
        """The summary of all rows, to be read only."""
        return self._split.whole

    @property
    def state(self) -> State:
        """The summary with its names, to be read only."""
        return self._state_of(self.summary)

    @property
    def solver(self) -> Solver:
        """The solver of `summary`."""
        solver, summary = self._solver, self._split.whole
        if solver is None or solver.summary is not summary:
            solver = self._solver = Solver(summary, self.features, self.targets)
        return solver

    def add(self, rows: AnyRows, n_threads: int) -> None:
        """Learn checked rows. Raises `InputError` for a target that `log_target` cannot take."""
        settings, n_rows = self.spec.settings, len(rows)
        check_scale(rows, settings, self.targets)
        if (is_outside := outside(rows.y, settings)) is not None:
            rows = rows[np.flatnonzero(~is_outside)]
        if len(rows):
            self._split = self._split.add(on_scale(rows, settings), n_threads)
        self.n_dropped += n_rows - len(rows)

    def check_has_rows(self) -> None:
        """Raise `InputError` if `target_range` has dropped every row."""
        if not self.summary.n_rows:
            raise InputError("Every row has a target outside target_range. Widen the range.")

    def joined(self) -> Self:
        """Give up the threads' own summaries for their merge, and return this state."""
        self._split = self._split.joined()
        return self

    def add_one(self, row: Any) -> None:
        """Learn one checked row, as `Summary.add_one` takes it: on the scale of `on_scale`."""
        self._split = split = self._split.joined()
        split.whole.add_one(row)

    def to_bytes(self, settings: Settings) -> bytes:
        """Return the state in the versioned format, with these defaults for queries."""
        summary = self.summary.copy()
        summary.adopt(replace(summary.spec, settings=settings))
        summary.flush_if_lossless()
        return dump_state(self._state_of(summary))

    def __reduce__(self) -> tuple[Callable[..., "FittedState"], tuple[bytes, ...]]:
        """Pickles hold the versioned format, so that they open in later releases too."""
        parts = map(self._state_of, self._split.parts)
        return FittedState.from_bytes, tuple(map(dump_state, parts))

    def follow(self, parameters: Sequence[object], settings: Callable[[], Settings]) -> None:
        """Take on the estimator's `settings` if its `parameters` are not the ones last seen.

        Raises `MismatchError` if one has changed that the summary depends on.
        """
        if self._parameters and all(map(operator.is_, parameters, self._parameters)):
            return
        self._adopt(settings())
        self._parameters = parameters

    def follow_in_queries(
        self, parameters: Sequence[object], settings: Callable[[], Settings]
    ) -> None:
        """Do `follow` for the few parameters that a query reads from the summary's settings."""
        known = self._query_parameters
        if not (known and all(map(operator.is_, parameters, known))):
            self._adopt(settings())
            self._query_parameters = parameters

    def _adopt(self, settings: Settings) -> None:
        known = self.spec.settings
        if settings == known:
            return
        if settings.terms == known.terms and settings.pair_budget > known.pair_budget:
            raise MismatchError(
                f"pair_budget cannot be raised once there are rows, as finer pairs were not kept. "
                f"Set it back to {known.pair_budget}, or call fit to start again."
            )
        if settings.unpenalized != known.unpenalized:
            only_that = known.model_copy(update={"unpenalized": settings.unpenalized})
            free_of(replace(self.spec, settings=only_that), self.features)
        try:
            self._split = self._split.adopting(replace(self.spec, settings=settings))
        except MismatchError:
            raise MismatchError(
                "Only alpha and standardize can change once there are rows, and criterion, "
                "alpha_per_target, unpenalized, pair_budget, target_range and n_jobs. Set the "
                "other parameters back, or call fit to start again."
            ) from None
        # The solver answers a penalty that it knows without a look at the settings.
        self._penalty, self._parameters, self._query_parameters = None, (), ()
        if (settings.unpenalized, settings.pair_budget) != (known.unpenalized, known.pair_budget):
            self._solver = None

    def merge(self, other: State) -> None:
        """Learn the other's rows. Raises `MismatchError` if its columns or settings differ."""
        self.check_names("feature", other.features)
        self.check_names("target", other.targets)
        self._split = SplitSummary(self.joined().summary.merge(other.summary))
        self.n_dropped += _dropped(other)

    def penalty(self, alpha: Any, standardize: bool) -> Penalty:
        """Return the estimator's parameters as a penalty: the same object while they are."""
        known = self._penalty
        if known and known[0] is alpha and known[1] is standardize:
            return known[2]
        penalty = Penalty(alpha, standardize)
        self._penalty = None if is_per_target(alpha) else (alpha, standardize, penalty)
        return penalty

    def result(self, fit: LiveFit) -> Fit:
        """Return the fit in a form that callers can keep, as it does not hold the matrices."""
        if self._result is None or self._result[0] is not fit:
            self._result = fit, Fit._of(fit)
        return self._result[1]

    def parsed_extra(self, parse: Callable[[Mapping[str, Any]], Parsed]) -> Parsed:
        """Return `parse(extra)`, which is called again only when `extra` is replaced."""
        if self._parsed[0] is not self.extra:
            self._parsed = self.extra, parse(self.extra)
        parsed: Parsed = self._parsed[1]
        return parsed

    def check_names(
        self, kind: Literal["feature", "target"], names: tuple[str, ...] | None
    ) -> None:
        """Raise `MismatchError` if the names differ. Columns without names go by position."""
        known = self.features if kind == "feature" else self.targets
        if known is None or names is None or known == names:
            return
        pairs = enumerate(zip_longest(known, names), 1)
        number, (ours, theirs) = next(pair for pair in pairs if pair[1][0] != pair[1][1])
        raise MismatchError(
            f"The {kind} names should match those that were passed during fit: {kind} {number} "
            f"was {ours!r} and is now {theirs!r}. Give the same columns in the same order."
        )

    def _state_of(self, summary: Summary) -> State:
        extra = {**self.extra, _DROPPED: self.n_dropped} if self.n_dropped else self.extra
        return State(summary, self.features, self.targets, extra)


def _dropped(state: State) -> int:
    n_rows = state.extra.get(_DROPPED, 0)
    if type(n_rows) is not int or not 0 <= n_rows < 2**63:
        raise StateError("The count of dropped rows in this state is corrupt. Export it again.")
    return n_rows
