"""Choose the cheapest way to the exact solution, and switch if it proves slow."""

from collections.abc import Iterator

import numpy as np

from sketchcore.batch.cost_model import Costs
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.row_system import RowSystem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.sketching.sketcher import Sketcher
from sketchcore.batch.solvers import direct
from sketchcore.batch.solvers.pcg import DIAGONAL, sketch_sizes, solve_with_sizes

_SOME_ITERATIONS = 16  # with fewer than this to spare, only the easiest problems can gain
_WORTH_A_TRY = 0.7  # a sketch may fail, so it must promise to cost less than this share
_SAMPLE = 128
_STEEP = 8.0  # a sample of a flat spectrum spreads by less than this


def solve(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """Try the diagonal, sketches and a direct solve in turn, skipping those that cannot win."""
    B = problem.B
    n_rows, order = B.shape
    costs = Costs(problem, len(run.alphas))
    exact = costs.total(n_rows) if run.fits(order, order) else np.inf
    if exact < _fewest_iterations(problem, run) * costs.iteration(DIAGONAL):
        return direct.solve(problem, run)

    sketcher = Sketcher(B, "sparse_sign" if B.is_sparse else "countsketch", run)
    sizes = [
        size
        for size in sketch_sizes(n_rows, order)
        if sketcher.fits(size) and (size == n_rows or costs.total(size) < _WORTH_A_TRY * exact)
    ]
    # A sketch with fewer rows than columns helps only if it holds the effective dimension.
    steep, effective = (
        (False, order) if B.is_sparse else _estimate_spectrum(RowSystem(problem, run.alphas[-1]))
    )
    sizes = [size for size in sizes if size >= effective]
    if not (steep and sizes):
        sizes.insert(0, DIAGONAL)
    return solve_with_sizes(problem, run, sketcher, sizes, "direct")


def _fewest_iterations(problem: RowProblem, run: Run) -> float:
    """Estimate the iterations of plain conjugate gradients if the columns were independent."""
    n_rows, order = problem.B.shape
    share = run.alphas[-1] / (float(problem.columns.lengths @ problem.columns.lengths) / order or 1)
    if share == 0 or order == n_rows:
        return _SOME_ITERATIONS
    # The error is proven by dividing the residual by alpha, or in the dual by its root.
    needed = run.tol * min(share, 1) ** (0.5 if problem.dual else 1)
    return float(min(2 + 2 * np.log(needed) / np.log(order / n_rows), _SOME_ITERATIONS))


def _estimate_spectrum(system: RowSystem) -> tuple[bool, float]:
    """Return whether the scaled spectrum falls steeply, and about how many values exceed alpha.

    Both are judged by a few evenly spaced rows, whose eigenvalues are continued as a power law.
    """
    B = system.problem.B
    n_rows, order = B.shape
    count = min(_SAMPLE, max(order // 8, 1))
    diagonal = system.diagonal()
    sample = B.rows(np.linspace(0, n_rows - 1, count).astype(int)) / np.sqrt(diagonal)
    values = np.abs(np.linalg.eigvalsh(sample @ sample.T))[::-1] * n_rows / count
    alpha = np.median(system.alpha / diagonal)
    # A few outliers at either end cost conjugate gradients only an iteration each.
    early, middle, late = count // 32, count // 4, count * 7 // 8
    if not values[early] + alpha > _STEEP * (values[late] + alpha):
        return False, order
    decay = np.log(values[middle] / values[late]) / np.log((late + 1) / (middle + 1))
    return True, float(np.fmin(late * (values[late] / alpha) ** (1 / decay), order))
