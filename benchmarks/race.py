"""Time our code and a baseline in turn on the same data, and print the ratio."""

import argparse
import math
import os
import time
import tracemalloc
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from sketchcore.rows import Array

THREADS = tuple(sorted({1, os.cpu_count() or 1}))
_SLOW = 2.0  # seconds; a run that takes longer is steady enough to be timed only once
# After their work BLAS's threads spin for a while, on cores that the next side may need.
SPIN_SECONDS = 0.25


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


def race(sides: Sequence[Side], exact: Array, rounds: int = 3, pause: float = 0) -> list[Outcome]:
    """Return each side's best time. Sides take turns, so that a noisy minute slows them alike.

    Each run waits `pause` seconds before it starts.
    """
    outcomes = [Outcome(side.name) for side in sides]
    runs = [(s, o, threads) for s, o in zip(sides, outcomes, strict=True) for threads in s.threads]
    quick = []
    for side, outcome, threads in runs:
        tracemalloc.start()  # it sees numpy's arrays, not LAPACK's workspace
        if _run(side, outcome, threads, exact, pause) < _SLOW:
            quick.append((side, outcome, threads))
        outcome.peak_bytes = max(outcome.peak_bytes, tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    for run in quick * rounds:
        _run(*run, exact, pause)
    return outcomes


def _run(side: Side, outcome: Outcome, threads: int, exact: Array, pause: float) -> float:
    with threadpool_limits(threads):
        time.sleep(pause)
        started = time.perf_counter()
        coef = side.run()
        seconds = time.perf_counter() - started
    if seconds < outcome.seconds:
        outcome.seconds, outcome.threads, outcome.error = seconds, threads, error(coef, exact)
    return seconds


def report(work: str, ours: Outcome, baseline: Outcome) -> None:
    """Print how many times as fast ours is, and both outcomes."""
    print(f"{work}: {baseline.seconds / ours.seconds:.2f}x\n    {ours}\n    {baseline}", flush=True)


def parse_rows(parser: argparse.ArgumentParser, known: Collection[str]) -> argparse.Namespace:
    """Parse a command line on which `rows` names the parts of a benchmark to run."""
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(known)}; default: all")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(known):
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    return arguments


def timed(work: Callable[[], object], pause: float = 0) -> float:
    if pause:
        time.sleep(pause)
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def error(coef: Array, exact: Array) -> float:
    return float(np.linalg.norm(np.ravel(coef) - np.ravel(exact)) / np.linalg.norm(exact))
