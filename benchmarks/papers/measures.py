"""How the experiments judge a solution, and what it cost."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from sketchcore.rows import Array

T = TypeVar("T")


def timed(work: Callable[..., T], *args: Any, **options: Any) -> tuple[T, float]:
    """The result and its CPU seconds, which other processes disturb less than wall time."""
    started = time.process_time()
    result = work(*args, **options)
    return result, time.process_time() - started


def dense_solve(X: Array, y: Array, alpha: float) -> Array:
    """The reference solution, which owes nothing to the code under test."""
    n, d = X.shape
    if n < d:
        return X.T @ np.linalg.solve(X @ X.T + alpha * np.eye(n), y)
    return np.linalg.solve(X.T @ X + alpha * np.eye(d), X.T @ y)


def objective(X: Array, y: Array | float, alpha: float, coef: Array) -> float:
    return float(np.sum((X @ coef - y) ** 2) + alpha * np.sum(coef**2))


def suboptimality(X: Array, y: Array, alpha: float, coef: Array, exact: Array) -> float:
    """`objective(coef) / objective(exact) - 1`, without the cancellation of that form."""
    return objective(X, 0.0, alpha, coef - exact) / objective(X, y, alpha, exact)
