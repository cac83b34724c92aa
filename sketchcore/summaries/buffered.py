"""A summary whose newest rows wait as they came, so that a small batch costs only its rows."""

import copy
from collections.abc import Callable, Hashable
from typing import Any, Generic, Self, TypeVar

import numpy as np

from sketchcore.summaries.moments import MAX_ROWS
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import RowFeed, Summary

Row = TypeVar("Row")


class BufferedSummary(Summary, Generic[Row]):
    """A summary with `pending` rows, which count in every solve but are not summarised yet.

    When they are flushed depends only on the batches. The last `single_rows` of them each came as
    a batch of one. `pending` is only appended to, and is replaced by a new list in a flush. `run`
    is a token that is replaced whenever the summary changes other than through `pending`.
    """

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.pending: list[Row] = []
        self.single_rows = 0
        self.run = object()

    @property
    def stamp(self) -> Hashable:
        return self.run, self.n_rows, len(self.pending)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.pending, twin.run = list(self.pending), object()
        return twin

    def row_feed(self) -> RowFeed | None:
        return _PendingRows(self)

    def last_checkpoint(self, share: int) -> Hashable:
        newer = self._rows_since_checkpoint(share)
        return self.run, self.n_rows - newer, len(self.pending) - newer

    def at_last_checkpoint(self, share: int) -> Self:
        newer = self._rows_since_checkpoint(share)
        return self.with_pending(self.pending[:-newer]) if newer else self

    def with_pending(self, rows: list[Row]) -> Self:
        """Return a copy in which these rows wait, in place of the present ones."""
        twin = self.copy()
        twin.n_rows = min(self.n_rows - len(self.pending) + len(rows), MAX_ROWS)
        twin.pending, twin.single_rows = rows, 0
        return twin

    def _rows_since_checkpoint(self, share: int) -> int:
        n_rows = self.n_rows - len(self.pending)
        if half_life := self.spec.settings.half_life:
            n_rows = int(min(n_rows, 2 * half_life))
        return self.single_rows % max(n_rows // share, 1)

    def _weight_with_pending(self, flushed: float, pending: list[float]) -> float:
        """Return the total weight, given that of the flushed rows and of each waiting one."""
        waiting = self._decayed_weights(np.array(pending), len(pending))
        assert waiting is not None
        return flushed * self._decay(len(pending)) + float(waiting.sum())

    def _wait(self, rows: list[Row], capacity: int) -> None:
        """Let a batch wait, and flush all that wait once they are `capacity` rows."""
        self.pending += rows
        self.single_rows = self.single_rows + 1 if len(rows) == 1 else 0
        self.n_rows = min(self.n_rows + len(rows), MAX_ROWS)
        if len(self.pending) >= capacity:
            self.flush()

    def _take_pending(self) -> list[Row]:
        rows, self.pending, self.single_rows = self.pending, [], 0
        return rows

    def _start_run(self) -> None:
        """Flush the waiting rows, ahead of a change of another kind."""
        self.flush()
        self.pending, self.run = [], object()


class _PendingRows:
    """The `RowFeed` of a buffered summary. It can see across one flush, but not across two."""

    def __init__(self, summary: BufferedSummary[Any]) -> None:
        self._summary, self._run, self._n_rows = summary, summary.run, summary.n_rows
        self._pending, self._seen = summary.pending, len(summary.pending)
        self._copied: tuple[list[Any], BufferedSummary[Any]] | None = None

    def new_rows(self, *, take: bool) -> list[Any] | None:
        summary, rows = self._summary, self._pending[self._seen :]
        pending, n_rows = summary.pending, summary.n_rows
        if pending is not self._pending:
            rows += pending
        if summary.run is not self._run or not self._n_rows + len(rows) == n_rows < MAX_ROWS:
            return None
        if take:
            self._pending, self._seen, self._n_rows = pending, len(pending), n_rows
        return rows

    def snapshot(self) -> Callable[[], Summary]:
        pending = self._summary.pending
        if self._copied is None or self._copied[0] is not pending:  # one copy for each flush
            self._copied = pending, self._summary.copy()
        twin, count = self._copied[1], len(pending)
        return lambda: twin.with_pending(pending[:count])
