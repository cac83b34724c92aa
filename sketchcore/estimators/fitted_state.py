"""What an estimator has learned: a summary, its column names, and the solver on it."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, Literal, TypeVar

from sketchcore.errors import MismatchError
from sketchcore.fitting import Fit, LiveFit, Penalty, Solver
from sketchcore.fitting.penalty import is_per_target
from sketchcore.settings import Settings
from sketchcore.stored import State, check_consistent, dump_state, load_state

Parsed = TypeVar("Parsed")


class FittedState:
    """The part of an estimator that `fit` creates."""

    def __init__(self, state: State) -> None:
        self._hold(state)
        self._parameters: Sequence[object] = ()
        self._penalty: tuple[object, object, Penalty] | None = None
        self._result: tuple[LiveFit, Fit] | None = None
        self._parsed: tuple[object, Any] = None, None

    @classmethod
    def from_bytes(cls, data: bytes) -> "FittedState":
        """Open untrusted bytes. Raises `StateError`."""
        state = load_state(bytes(data))
        check_consistent(state.summary)
        return cls(state)

    def to_bytes(self, settings: Settings) -> bytes:
        """Return the state in the versioned format, with these defaults for queries."""
        summary = self.summary.copy()
        summary.adopt(replace(summary.spec, settings=settings))
        summary.flush_if_lossless()
        return dump_state(replace(self.state, summary=summary))

    def __reduce__(self) -> tuple[Callable[[bytes], "FittedState"], tuple[bytes]]:
        """Pickles hold the versioned format, so that they open in later releases too."""
        return FittedState.from_bytes, (dump_state(self.state),)

    def follow(self, parameters: Sequence[object], settings: Callable[[], Settings]) -> None:
        """Take on the estimator's `settings` if its `parameters` are not the ones last seen.

        Raises `MismatchError` if one has changed that the summary depends on.
        """
        if self._parameters and all(map(operator.is_, parameters, self._parameters)):
            return
        if (wanted := settings()) != self.summary.spec.settings:
            try:
                self.summary.adopt(replace(self.summary.spec, settings=wanted))
            except MismatchError:
                raise MismatchError(
                    "Only alpha and standardize can change once there are rows. "
                    "Set the other parameters back, or call fit to start again."
                ) from None
        self._parameters = parameters

    def merge(self, other: State) -> None:
        """Learn the other's rows. Raises `MismatchError` if its columns or settings differ."""
        self.check_names("feature", other.features)
        self.check_names("target", other.targets)
        if (merged := self.summary.merge(other.summary)) is not self.summary:
            self._hold(replace(self.state, summary=merged))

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

    def parsed_extra(self, parse: Callable[[State], Parsed]) -> Parsed:
        """Return `parse(state)`, which is called again only when the state's `extra` changes."""
        if self._parsed[0] is not self.state.extra:
            self._parsed = self.state.extra, parse(self.state)
        parsed: Parsed = self._parsed[1]
        return parsed

    def check_names(
        self, kind: Literal["feature", "target"], names: tuple[str, ...] | None
    ) -> None:
        """Raise `MismatchError` if the names differ. Columns without names go by position."""
        known = self.state.features if kind == "feature" else self.state.targets
        if known is None or names is None or known == names:
            return
        pairs = enumerate(zip_longest(known, names), 1)
        number, (ours, theirs) = next(pair for pair in pairs if pair[1][0] != pair[1][1])
        raise MismatchError(
            f"The {kind} names should match those that were passed during fit: {kind} {number} "
            f"was {ours!r} and is now {theirs!r}. Give the same columns in the same order."
        )

    def _hold(self, state: State) -> None:
        self.state, self.summary = state, state.summary
        self.solver = Solver(state.summary, state.features, state.targets)


def column_names(table: Any) -> tuple[str, ...] | None:
    """Return the names of a data frame's columns or of a series, if they are distinct strings."""
    if hasattr(type(table), "column_names"):  # Arrow, whose `columns` are the data
        names = tuple(table.column_names)
    elif hasattr(table, "columns"):
        names = tuple(table.columns)
    else:
        names = (getattr(table, "name", None),)
    usable = all(isinstance(name, str) and name for name in names)
    return names if usable and len(set(names)) == len(names) else None
