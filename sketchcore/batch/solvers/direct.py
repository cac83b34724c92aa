"""Solve exactly, by factoring the smaller of the two Gram matrices."""

from collections.abc import Iterator

import numpy as np

from sketchcore.batch.hessian_inverse import Hessian, Inverse
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.row_system import Point, RowSystem
from sketchcore.batch.run import Outcome, Run


def solve(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """Solve by Cholesky, or by QR if that is nearly singular, and then refine on the data.

    It suits any shape whose shorter side is up to a few thousand.
    """
    order = problem.B.shape[1]
    run.require(order, order, "The Gram matrix", "Use the solver auto or pcg.")
    hessian = Hessian(problem.B, "data", reuse=run.is_path)
    for alpha in run.alphas:
        yield solve_exactly(RowSystem(problem, alpha), hessian, run, "direct")


def solve_exactly(system: RowSystem, hessian: Hessian, run: Run, solver: str) -> Outcome:
    """Solve at one alpha. A sketching solver ends here once its sketch is as large as the data."""
    inverse = hessian.inverse(system.alpha)
    point = _refine(system, inverse, run)
    return run.conclude(solver, point, inverse, None if solver == "direct" else hessian.B.shape[0])


def _refine(system: RowSystem, inverse: Inverse, run: Run) -> Point:
    """Take Newton steps. The first solves the system, and the rest correct its rounding."""
    point, error = system.origin(), np.inf
    step = inverse.solve(point.descent)
    while True:
        trial = point.moved(step)
        step = inverse.solve(trial.descent)
        trial_error = trial.error(inverse, step)
        if error < np.inf and not (trial_error < error / 2 or trial.residual < point.residual / 2):
            break
        point, error = trial, trial_error
        run.record(point.residual)
        if (
            run.exhausted
            or error == np.inf
            or (run.at_rounding_floor(point, error) and run.reached(point, error))
        ):
            break
    return point
