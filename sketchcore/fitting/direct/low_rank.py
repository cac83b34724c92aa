"""Recover from the covariance of few rows as few rows B with K = B'B, whose dual is small."""

import numpy as np

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.lapack import pivoted_cholesky
from sketchcore.linalg import TINY, dots
from sketchcore.summaries.operators.dense import Factored, Whole

_MOST_ROWS = 2 / 3  # of the features; with more, the eigenvectors of K itself cost less


def low_rank(problem: SummaryProblem, whole: Whole) -> Factored | None:
    """Return the covariance as rows, or None if there are too many.

    This is for sparse summaries, and for state that was stored as a triangle.
    It is a Cholesky factorisation with pivoting, of the correlations so that no scale matters.
    That ends when nothing but rounding is left, at the latest after a step for each row.
    """
    d, lengths = len(problem.scatter), np.sqrt(problem.scatter)
    if problem.n_rows > _MOST_ROWS * d or problem.scatter.min() < TINY:
        return None
    rows = pivoted_cholesky(whole.scaled_copy(lengths), problem.precision)[0]
    is_exact = abs(1 - dots(rows, rows)).max() <= 2 * problem.precision
    return Factored(rows * lengths) if is_exact and len(rows) <= problem.n_rows else None
