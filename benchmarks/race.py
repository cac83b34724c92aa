"""Ours beside a baseline, in turn on the same data, as one line of a table."""

import math
import os
import time
import tracemalloc
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from sketchcore.rows import Array

THREADS = tuple(sorted({1, os.cpu_count() or 1}))


@dataclass(frozen=True)
class Side:
    """`run` returns coefficients. It is tried with each number of BLAS `threads`."""

    name: str
    run: Callable[[], Array]
    threads: Sequence[int] = THREADS


@dataclass
class Outcome:
    name: str
    seconds: float = math.inf
    threads: int = 0
    error: float = math.nan
    peak_bytes: int = 0

    def __str__(self) -> str:
        return (
            f"{self.name}: {self.seconds:.4g} s on {self.threads} thread(s), "
            f"error {self.error:.2g}, {self.peak_bytes / 1e6:.1f} MB"
        )


def race(sides: Sequence[Side], exact: Array, rounds: int = 3) -> list[Outcome]:
    """Each side's best time. Sides take turns, so that a noisy minute slows them alike."""
    outcomes = [Outcome(side.name) for side in sides]
    for _ in range(rounds):
        for side, outcome in zip(sides, outcomes, strict=True):
            for threads in side.threads:
                with threadpool_limits(threads):
                    seconds = timed(side.run)
                if seconds < outcome.seconds:
                    outcome.seconds, outcome.threads = seconds, threads
    for side, outcome in zip(sides, outcomes, strict=True):
        # A run of its own, as tracing slows it. It sees numpy's arrays, not LAPACK's workspace.
        tracemalloc.start()
        with threadpool_limits(outcome.threads):
            outcome.error = error(side.run(), exact)
        outcome.peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return outcomes


def report(work: str, ours: Outcome, baseline: Outcome, goal: float) -> None:
    ratio = baseline.seconds / ours.seconds
    verdict = "reached" if ratio >= goal else "MISSED"
    print(
        f"{work}: {ratio:.2f}x (goal {goal:g}x, {verdict})\n    {ours}\n    {baseline}", flush=True
    )


def timed(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def error(coef: Array, exact: Array) -> float:
    return float(np.linalg.norm(np.ravel(coef) - np.ravel(exact)) / np.linalg.norm(exact))
