"""A solver in a worker's cache, with the memory that it really holds."""

import gc
import math
import sys
import time
from collections.abc import Callable, Iterable
from itertools import islice
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from app.server.hang_ups import stop_if_hung_up
from sketchcore.features import AnyLayout
from sketchcore.fitting import Solver
from sketchcore.named_rows import Event
from sketchcore.summaries import Summary

T = TypeVar("T")

_SAMPLE, _LONG = 8, 64
_BRIEF_SECONDS = 0.01  # too short to fill much memory
_SHARED = type, ModuleType, BuiltinFunctionType, type(None), bool


class CachedSolver:
    """The solver of a model's summary, whose warnings name the model's columns."""

    def __init__(self, summary: Summary, layout: AnyLayout | None) -> None:
        self._layout = layout
        features, targets = self._names = (
            (layout.feature_names, layout.targets) if layout else (None, None)
        )
        self.solver = Solver(summary, features, targets, stop_if_hung_up)
        self._measured: tuple[int, int] | None = None  # the bytes, and the rows at that time
        self._seconds_used = math.inf  # since then

    @property
    def nbytes(self) -> int:
        """The bytes of the summary, and of all that the solver and its fits keep."""
        summary = self.solver.summary
        if _is_tiny(summary.width, own := summary.nbytes):
            return 24_000 + 6 * own
        nbytes, n_rows = self._measured or self._measure()
        # Until its next query, the solver also holds the summary as it was.
        return nbytes if summary.n_rows == n_rows else nbytes + own

    def use(self, work: Callable[[Solver], T]) -> T:
        """Return the work's result, and measure the size unless it can hardly have changed."""
        started = time.thread_time()
        try:
            return work(self.solver)
        finally:
            self._seconds_used += time.thread_time() - started
            summary = self.solver.summary
            if self._seconds_used > _BRIEF_SECONDS and not _is_tiny(summary.width, summary.nbytes):
                self._seconds_used = 0.0
                self._measure()

    def without_matrices(self) -> "CachedSolver":
        """Return a solver that repeats this one's answers, and works any other out afresh."""
        light = self.without_fits()
        light.solver = self.solver.without_matrices()
        return light

    def without_fits(self) -> "CachedSolver":
        """Return a new solver of the same summary."""
        return CachedSolver(self.solver.summary, self._layout)

    def _measure(self) -> tuple[int, int]:
        summary = self.solver.summary
        shared = *self._names, summary.spec.settings
        self._measured = held_bytes(self.solver, shared), summary.n_rows
        return self._measured


def _is_tiny(width: int, nbytes: int) -> bool:
    """Return whether a generous guess will do, as measuring would cost a good part of a fit."""
    return width <= 32 and nbytes <= 16_000


def held_bytes(root: object, shared: Iterable[object] = ()) -> int:
    """Return the bytes of all objects that `root` keeps alive, other than through `shared` ones.

    Fits are lazy and share their matrices, so only following the references gives the true sum.
    Of a long collection of names or events, the first few stand for all.
    """
    seen, total = set(map(id, shared)), 0.0
    stack: list[tuple[list[Any], float]] = [([root], 1.0)]
    while stack:
        items, count = stack.pop()
        for item in items:
            if id(item) in seen or isinstance(item, _SHARED):
                continue
            seen.add(id(item))
            total += count * sys.getsizeof(item)
            kind = type(item)
            if kind is np.ndarray:
                stack.append(([item.base], count))
            elif kind is FunctionType:
                stack.append(([item.__closure__], count))
            elif kind in (list, dict) and len(item) > _LONG and _is_uniform(item):
                first = [*islice(item, _SAMPLE)]
                first += islice(item.values(), _SAMPLE) if kind is dict else ()
                stack.append((first, count * len(item) / _SAMPLE))
            elif referents := gc.get_referents(item):
                stack.append((referents, count))
    return int(total)


def _is_uniform(collection: Iterable[object]) -> bool:
    return isinstance(next(iter(collection)), str | int | float | Event)
