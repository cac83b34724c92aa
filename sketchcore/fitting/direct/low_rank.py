"""Recover from the covariance of few rows as few rows B with K = B'B, whose dual is small."""

import numpy as np

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.linalg import TINY
from sketchcore.summaries.operators.dense import Factored

_MOST_ROWS = 1 / 2  # of the features; with more, the eigenvectors of K itself cost less


def low_rank(problem: SummaryProblem) -> Factored | None:
    """Return the covariance as rows, or None if there are too many.

    It is a Cholesky factorisation with pivoting, of the correlations so that no scale matters.
    That ends when nothing but rounding is left, at the latest after a step for each row.
    """
    d, lengths = len(problem.scatter), np.sqrt(problem.scatter)
    if problem.n_rows > _MOST_ROWS * d or problem.scatter.min() < TINY:
        return None
    rows, left, rank = np.empty((problem.n_rows, d)), np.ones(d), 0
    while rank < len(rows) and left[pivot := left.argmax()] > problem.precision:
        column = problem.covariance.columns(np.array([pivot]))[:, 0] / lengths / lengths[pivot]
        rows[rank] = (column - rows[:rank, pivot] @ rows[:rank]) / np.sqrt(left[pivot])
        left -= rows[rank] ** 2
        rank += 1
    return Factored(rows[:rank] * lengths) if abs(left).max() <= 2 * problem.precision else None
