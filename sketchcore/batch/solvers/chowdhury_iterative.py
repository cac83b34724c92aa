"""The iterative sketching solver of Chowdhury, Yang and Drineas (2018), Algorithm 1."""

from collections.abc import Iterator

import numpy as np

from sketchcore.batch.diagonal_preconditioner import diagonal_inverse
from sketchcore.batch.hessian_inverse import Inverse, SingularSketchError
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.row_system import Point, RowSystem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.sketching.sketcher import CANNOT_GROW, Sketcher
from sketchcore.batch.solvers.direct import solve_exactly

_MAX_FIRST_SIZE = 1024
_SLOW = 0.5  # a step that leaves more of the decrement than this asks for a larger sketch
_FRESH_TRIES = 8  # with a fresh sketch for each step, one bad draw is no divergence


def solve(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """For wide data: solve the dual with sketched columns, and repeat on what is left over.

    The error falls geometrically once the sketch is some ten times the degrees of freedom.

    Departures from the paper:
    - It assumes a sketch that is large enough, and diverges on a smaller one. Here a step that
      gains too little is undone and the sketch doubled. With `sketch_size` given, any gain
      will do, and divergence ends the solve.
    - It stops at `tol`, and not after a fixed number of steps.
    - Leverage scores are approximated, since exact ones cost as much as a direct solve.
    - The sketched matrix is inverted by Cholesky where that is accurate, and not by an SVD.
    """
    options = run.options
    sketcher = Sketcher(problem.B, options.embedding or "sparse_sign", run)
    size = options.sketch_size or min(4 * problem.B.shape[1], _MAX_FIRST_SIZE)
    hessian = sketcher.hessian(size, run.alphas[0])
    point = None
    for alpha in run.alphas:
        system = RowSystem(problem, alpha)
        point, failures = system.warm_start(point), 0
        while hessian.of == "sketch":
            before = point
            try:
                inverse = hessian.inverse(alpha)
                point, finished = _iterate(point, inverse, run)
            except SingularSketchError:
                inverse, finished = diagonal_inverse(system), False
            failures = 0 if options.refresh and point is not before else failures + 1
            failure = (
                None if finished or not failures else _reason_to_stop(sketcher, size, failures, run)
            )
            if finished or failure:
                yield run.conclude("chowdhury", point, inverse, size, failure)
                break
            if failures and not options.sketch_size:
                size *= 2
            del hessian, inverse
            hessian = sketcher.hessian(size, alpha)
        else:
            yield solve_exactly(system, hessian, run, "chowdhury")


def _iterate(point: Point, inverse: Inverse, run: Run) -> tuple[Point, bool]:
    """Step with one sketch. Returns the last point, and False if another sketch is needed."""
    slow = 1.0 if run.options.sketch_size else _SLOW
    step = inverse.solve(point.descent)
    stale = False
    while not run.exhausted and not run.reached(point, error := point.error(inverse, step)):
        if stale:
            return point, False
        trial = point.moved(step)
        next_step = inverse.solve(trial.descent)
        if not np.vdot(trial.descent, next_step) < slow * np.vdot(point.descent, step):
            return point, run.at_rounding_floor(point, error)
        point, step, stale = trial, next_step, bool(run.options.refresh)
        run.record(point.residual)
    return point, True


def _reason_to_stop(sketcher: Sketcher, size: int, failures: int, run: Run) -> str | None:
    """Return the reason why no other sketch can be tried, or None if one can."""
    if not run.options.sketch_size:
        return None if sketcher.fits(2 * size) else CANNOT_GROW
    if run.options.refresh and failures < _FRESH_TRIES:
        return None
    return (
        f"The iteration diverges with a sketch of {size} columns. Raise sketch_size or alpha, "
        "or leave sketch_size out so that the sketch can grow."
    )
