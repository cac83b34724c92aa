"""Convert a slice's summary and rows to bytes and back, for each kind of model.

A slice keeps rows as they came until a summary of them would be smaller. A *step* is what is
added to a slice's summary: another summary as bytes, or a list of runs of rows. Of a model with a
sample, it can also be the share that the sample is cut down to.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any, TypeAlias

import numpy as np

from sketchcore.errors import LimitError
from sketchcore.named_rows import AnyRows
from sketchcore.rows import MAX_VALUE, MAX_WEIGHT, Array, Rows
from sketchcore.stored.checks import check_range, column_lengths
from sketchcore.stored.envelope import corrupt
from sketchcore.stored.log_entries import decode_rows, encode_raw
from sketchcore.stored.state_format import (
    State,
    check_consistent,
    dump_state,
    load_state,
    settings_of,
)
from sketchcore.summaries import Spec, Summary, new_summary
from sketchcore.summaries.moments import MAX_ROWS, RowCount
from sketchcore.summaries.row_runs import Run, join_runs
from sketchcore.summaries.slices import stacked
from sketchcore.summaries.spec import check_mergeable

Step: TypeAlias = bytes | list[Any] | float

_WIDEST_STACKED = 256
_CACHED_NUMBERS = 2**16  # so many at a time stay in the processor's cache
_MOST_DENSE_NUMBERS = 2**27
_LARGEST_SLICE = 2**29  # bytes, as for any string in Redis


class SliceCodec(ABC):
    """The way in which a model's slices are stored.

    Fewer than `least_rows` are never worth a summary. `merged_at_once` slices are one task.
    """

    least_rows = merged_at_once = 16

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def empty(self) -> Summary:
        """Return a summary without rows, into which a query merges slices."""
        return new_summary(replace(self.spec, for_queries=True))

    def keeps(self, summary: bytes) -> bool:
        """Return whether a slice can hold this summary as it is, as it is no finer than ours."""
        settings = self.spec.settings
        return settings.terms != "pairs" or settings_of(summary).pair_budget <= settings.pair_budget

    @abstractmethod
    def cut(self, rows: AnyRows, edges: Sequence[int]) -> list[Any]:
        """Return the runs of rows between consecutive edges."""

    @abstractmethod
    def join(self, runs: Sequence[Any]) -> AnyRows:
        """Return the rows of all runs as one batch."""

    @abstractmethod
    def dump_runs(self, runs: Sequence[Any]) -> bytes:
        """Return the rows of all runs as bytes."""

    @abstractmethod
    def load_run(self, data: bytes, offset: int) -> Any:
        """Return as one run what `dump_runs` wrote, which starts at `offset`."""

    @abstractmethod
    def is_due(self, runs: Sequence[Any], before: int, n_rows: int) -> bool:
        """Return whether runs that have grown from `before` to `n_rows` should be summarised."""

    @abstractmethod
    def summarise(self, jobs: Sequence[Sequence[Step]]) -> list[bytes]:
        """Return for each list of steps the summary of them all, in their order."""

    @abstractmethod
    def total(
        self, summaries: Sequence[tuple[bytes, float]], runs: Sequence[tuple[Any, float]], n: int
    ) -> Summary:
        """Return the summary of these, which hold `n` rows. Their factors must not fall."""

    @abstractmethod
    def check(self, summaries: Sequence[bytes], n_rows: Sequence[int]) -> None:
        """Raise `StateError` unless so many rows could have given each untrusted summary."""


def slice_codec(spec: Spec) -> SliceCodec:
    """Return the codec for the slices of a model with this spec."""
    is_narrow = spec.kind == "exact" and spec.n_features + spec.n_targets <= _WIDEST_STACKED
    return StackedCodec(spec) if is_narrow else StateCodec(spec)


class StateCodec(SliceCodec):
    """The codec for any kind of summary: that is stored as state, and rows as in the log."""

    def cut(self, rows: AnyRows, edges: Sequence[int]) -> list[Any]:
        return [Run(rows, start, stop) for start, stop in pairwise(edges)]

    def join(self, runs: Sequence[Any]) -> AnyRows:
        return join_runs(runs)

    def dump_runs(self, runs: Sequence[Any]) -> bytes:
        return encode_raw(join_runs(runs))

    def load_run(self, data: bytes, offset: int) -> Any:
        rows = decode_rows(data[offset:])
        return Run(rows, 0, len(rows))

    def is_due(self, runs: Sequence[Any], before: int, n_rows: int) -> bool:
        has_doubled = before.bit_length() != n_rows.bit_length()  # it is too dear to look sooner
        return has_doubled and self.spec.is_worth_summarising(join_runs(runs))

    def summarise(self, jobs: Sequence[Sequence[Step]]) -> list[bytes]:
        return list(map(self._summarise, jobs))

    def total(
        self, summaries: Sequence[tuple[bytes, float]], runs: Sequence[tuple[Any, float]], n: int
    ) -> Summary:
        # Rows are added oldest first and faded, as weights would not count as forgetting.
        total, scale = self.empty(), None
        for factor, alike in groupby(runs, lambda run: run[1]):
            if scale is not None:
                total.rescale(scale / factor)
            total.add(join_runs([run for run, _ in alike]))
            scale = factor
        if scale is not None and scale != 1:
            total.rescale(scale)
        for data, factor in summaries:
            summary = load_state(data).summary
            if factor != 1:
                summary.rescale(factor)
            total = total.merge(summary)
        return total

    def check(self, summaries: Sequence[bytes], n_rows: Sequence[int]) -> None:
        for data, count in zip(summaries, n_rows, strict=True):
            summary = load_state(data, max_bytes=_LARGEST_SLICE).summary
            if summary.n_rows != count or summary.spec.kind != self.spec.kind:
                raise corrupt("one of its slices does not fit the others")
            check_mergeable(self.spec, summary.spec)
            check_consistent(summary)

    def _summarise(self, steps: Sequence[Step]) -> bytes:
        if isinstance(first := steps[0], bytes):
            summary, steps = load_state(first).summary, steps[1:]
            summary.lower_pair_budget(self.spec.settings.pair_budget)
        else:
            summary = new_summary(self.spec)
        for step in steps:
            if isinstance(step, bytes):
                summary = summary.merge(load_state(step).summary)
            elif isinstance(step, list):
                summary.add(join_runs(step))
            else:
                summary.thin_sample(step)
            summary.flush()
        return dump_state(State(summary))


class StackedCodec(SliceCodec):
    """The codec for narrow exact models: a summary is a row of a stack, and a run is a table."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self._width = spec.n_features + spec.n_targets
        self._length = stacked.row_length(self._width)
        self.least_rows = self._length // (self._width + 1) + 1
        self.merged_at_once = max(2 * _CACHED_NUMBERS // self._length, 16)

    def cut(self, rows: AnyRows, edges: Sequence[int]) -> list[Any]:
        assert isinstance(rows, Rows)
        X, d = rows.X, self.spec.n_features
        if not isinstance(X, np.ndarray) and len(rows) * d > _MOST_DENSE_NUMBERS:
            raise LimitError(
                f"Slices hold rows of {d} features densely, and {len(rows)} of them are too many "
                f"for one batch. Send at most {_MOST_DENSE_NUMBERS // d} rows at once."
            )
        table = np.empty((len(rows), self._width + 1), "<f8")
        table[:, :d], table[:, d:-1] = X if isinstance(X, np.ndarray) else X.toarray(), rows.y
        table[:, -1] = 1 if rows.weights is None else rows.weights
        return [table[start:stop] for start, stop in pairwise(edges)]

    def join(self, runs: Sequence[Any]) -> AnyRows:
        table, d = np.concatenate(runs), self.spec.n_features
        return Rows(
            table[:, :d], table[:, d:-1], None if (table[:, -1] == 1).all() else table[:, -1]
        )

    def dump_runs(self, runs: Sequence[Any]) -> bytes:
        return b"".join(runs)

    def load_run(self, data: bytes, offset: int) -> Any:
        return np.frombuffer(data, "<f8", -1, offset).reshape(-1, self._width + 1)

    def is_due(self, runs: Sequence[Any], before: int, n_rows: int) -> bool:
        return True

    def summarise(self, jobs: Sequence[Sequence[Step]]) -> list[bytes]:
        summaries = []
        for start in range(0, len(jobs), self.merged_at_once):
            some = jobs[start : start + self.merged_at_once]
            stack = self._stack([steps[0] for steps in some])
            turn, busy = 1, [at for at, steps in enumerate(some) if len(steps) > 1]
            while busy:
                newer = self._stack([some[at][turn] for at in busy])
                stack[busy] = stacked.merge_pairs(stack[busy], newer, self._width)
                turn += 1
                busy = [at for at in busy if len(some[at]) > turn]
            summaries += [row.tobytes() for row in stack]
        return summaries

    def total(
        self, summaries: Sequence[tuple[bytes, float]], runs: Sequence[tuple[Any, float]], n: int
    ) -> Summary:
        steps: list[Step] = [data for data, _ in summaries]
        factors = np.array([factor for _, factor in summaries])
        row_factors = np.repeat([factor for _, factor in runs], [len(run) for run, _ in runs])
        if runs:
            table = np.concatenate([run for run, _ in runs])
            table[:, -1] *= row_factors
            row_factors = row_factors[table[:, -1] > 0]
            steps.append([table])
        stack = self._stack(steps)
        counts = stacked.split(stack[: len(factors)], self._width).n_weighted
        sums = [float(counts @ factors**power + (row_factors**power).sum()) for power in (1, 2)]
        factors = np.append(factors, [1.0] if runs else [])
        summary = stacked.merge_all(self.spec, stack, factors, RowCount(*sums))
        summary.n_rows = n
        return summary

    def check(self, summaries: Sequence[bytes], n_rows: Sequence[int]) -> None:
        if any(len(data) != 8 * self._length for data in summaries):
            raise corrupt("one of its slices does not fit the others")
        parts = stacked.split(self._stack(summaries), self._width)
        # Within these ranges, no sum over as many rows as a model can count overflows.
        check_range(parts.weight / np.array(n_rows), "weight per row", 0, 1.001 * MAX_WEIGHT)
        check_range(parts.n_weighted / np.array(n_rows), "share of rows with weight", 0, 1)
        check_range(parts.effective_rows, "effective row count", 1, MAX_ROWS)
        check_range(parts.high, "mean", -MAX_VALUE, MAX_VALUE)
        check_range(parts.low, "mean", -MAX_VALUE * 1e-15, MAX_VALUE * 1e-15)
        check_range(parts.peak, "largest value", -MAX_VALUE, MAX_VALUE)
        check_range(parts.peak_weight, "row weight", 0, MAX_WEIGHT)
        rows, columns = stacked.triangle(self._width)
        scatter = parts.scatter[:, rows == columns]
        check_range(scatter, "scatter", 0, np.inf)
        lengths = column_lengths(scatter)
        if (scatter > (2 * MAX_VALUE) ** 2 * parts.weight[:, None]).any():
            raise corrupt("a slice has more scatter than its weight allows")
        if not (abs(parts.scatter) <= lengths[:, rows] * lengths[:, columns]).all():
            raise corrupt("a slice's covariance is larger than its scatter allows")

    def _stack(self, steps: Sequence[Any]) -> Array:
        """Return the summary of each step. Steps with as many rows are summarised together."""
        stack = np.empty((len(steps), self._length), "<f8")
        alike: dict[int, tuple[list[int], list[Any]]] = defaultdict(lambda: ([], []))
        for at, step in enumerate(steps):
            places, pieces = alike[0 if isinstance(step, bytes) else sum(map(len, step))]
            places.append(at)
            pieces += [step] if isinstance(step, bytes) else step
        for n_rows, (places, pieces) in alike.items():
            if not n_rows:
                stack[places] = np.frombuffer(b"".join(pieces), "<f8").reshape(len(places), -1)
            elif len(pieces) == len(places) and 4 * pieces[0].size >= _CACHED_NUMBERS:
                for at, table in zip(places, pieces, strict=True):  # large enough to go alone
                    stack[at] = stacked.summarise(table[None])
            else:
                tables = np.frombuffer(b"".join(pieces), "<f8").reshape(len(places), n_rows, -1)
                stack[places] = stacked.summarise(tables)
        return stack
