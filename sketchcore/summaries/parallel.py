"""Summarise rows on several cores: each thread has its own rows, and their summaries merge.

A shrink's eigendecomposition gains nothing from BLAS threads, but two sketches shrink side by side.
"""

import contextvars
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from sketchcore.lazy import cached_property
from sketchcore.named_rows import AnyRows
from sketchcore.summaries.kinds import new_summary
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import Summary

# Both are multiples of a summary's `least_rows_per_thread`.
_TO_REPAY_A_MERGE = 4
_BETWEEN_STOPS = 16

_limiting = threading.Lock()


class SplitSummary:
    """The summary of one stream in `parts`, one for each thread that has had rows of it.

    The parts stay apart from batch to batch, as a merge costs about as much as a small batch and
    keeps only one core busy. What they hold depends on the batches and the numbers of threads,
    and never on timing or on reads.
    """

    def __init__(self, *parts: Summary) -> None:
        self.parts = parts

    @property
    def spec(self) -> Spec:
        """The spec of all parts."""
        return self.parts[0].spec

    @cached_property
    def whole(self) -> Summary:
        """The summary of all rows. To change it, go on with `joined()`."""
        first, *others = self.parts
        if not others:
            return first
        with one_blas_thread():  # or the rounding would depend on the number of cores
            merged = first.copy()
            for part in others:
                merged = merged.merge(part)
        return merged

    def joined(self) -> "SplitSummary":
        """Return the same rows in one part, whose `whole` may be changed in place."""
        return self if len(self.parts) == 1 else SplitSummary(self.whole)

    def adopting(self, spec: Spec) -> "SplitSummary":
        """Return the same rows with other defaults for queries. Raises as `Summary.adopt` does."""
        for part in self.parts:
            part.adopt(spec)
        return SplitSummary(*self.parts)

    def add(self, rows: AnyRows, n_threads: int) -> "SplitSummary":
        """Learn checked rows in at most so many threads, and return the summary to go on with.

        Threads work on copies, so nothing has changed if one fails or the call is interrupted.
        """
        least = self.parts[0].least_rows_per_thread if n_threads > 1 else None
        forgets = self.spec.settings.half_life is not None
        most = len(rows) // (least * (_TO_REPAY_A_MERGE if forgets else 1)) if least else 1
        if not least or (count := min(n_threads, most)) < 2:
            joined = self.joined()
            joined.whole.add(rows)
            return joined
        parts = [part.copy() for part in self.parts]
        parts += [new_summary(self.spec) for _ in range(count - len(parts))]
        _add_side_by_side(parts[:count], rows, _BETWEEN_STOPS * least)
        split = SplitSummary(*parts)
        # To forget, a merge takes each part's rows to be newer than all in the parts before it.
        return split.joined() if forgets else split


def _add_side_by_side(parts: list[Summary], rows: AnyRows, step: int) -> None:
    """Give each part an equal run of the rows, `step` at a time. A failure stops all threads."""
    has_failed = threading.Event()

    def add_share(number: int) -> None:
        start, stop = (len(rows) * at // len(parts) for at in (number, number + 1))
        try:
            while start < stop and not has_failed.is_set():
                end = start + step if start + 2 * step <= stop else stop
                parts[number].add(rows[start:end])
                start = end
        except BaseException:
            has_failed.set()
            raise

    with (
        one_blas_thread() as is_limiting,
        # Some builds, such as MKL, have a limit for each thread.
        ThreadPoolExecutor(
            len(parts) - 1, "sketchcore", _limit_blas if is_limiting else None
        ) as pool,
    ):
        try:
            others = [
                pool.submit(contextvars.copy_context().run, add_share, number)
                for number in range(1, len(parts))
            ]
            add_share(0)
            for other in others:
                other.result()
        except BaseException:  # such as Ctrl-C, which only this thread hears
            has_failed.set()
            raise


@contextmanager
def one_blas_thread() -> Iterator[bool]:
    """Limit BLAS to one thread, unless another thread is doing so. Gives whether this one is.

    Most builds have one limit for the process. A second caller would take 1 for the usual number,
    and might leave it so for good.
    """
    if not _limiting.acquire(blocking=False):
        yield False
        return
    try:
        with _limit_blas():
            yield True
    finally:
        _limiting.release()


def _limit_blas() -> Any:
    return _blas().limit(limits=1)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")
