"""Run conjugate gradients on the rows, and decide when to stop, restart or give up."""

import math

import numpy as np

from sketchcore.batch.hessian_inverse import Inverse
from sketchcore.batch.row_system import Point
from sketchcore.batch.run import Run
from sketchcore.conjugate_gradients import conjugate_gradients
from sketchcore.linalg import EPS, dots, norms, ratio


def iterate_cg(point: Point, inverse: Inverse, run: Run, patience: float) -> tuple[Point, bool]:
    """Iterate from `point`. Returns the last point, and whether it reached `tol`.

    It gives up when more than `patience` further iterations seem to be needed. The recurrence
    drifts from the true residual, so each claim of success is checked on the data, and the
    iteration restarts from there if the claim was wrong.
    """
    gap = math.inf
    while True:
        step = inverse.solve(point.descent)
        error = point.error(inverse, step)
        if run.reached(point, error):
            return point, True
        last_gap, gap = gap, point.residual * min(error, 1 / EPS)
        if run.exhausted or not gap < last_gap / 2:
            return point, False
        goal = min(run.tol, error / 10) or run.tol  # on tiny data the error can underflow
        point, is_fast_enough = _run_recurrence(point, inverse, run, goal, patience)
        run.correct_last(point.residual)
        if not is_fast_enough:
            return point, False


def _run_recurrence(
    start: Point, inverse: Inverse, run: Run, goal: float, patience: float
) -> tuple[Point, bool]:
    """Run the recurrence from `start`. Returns where it ends, and False if it gave up as slow."""
    system = start.system
    problem, dual = system.problem, system.problem.dual
    scale = norms(problem.b) if dual else problem.moment_norms
    gaps: list[float] = []
    is_fast_enough = True
    # The change is summed apart from `start`, whose size would round small corrections away.
    steps = conjugate_gradients(system.multiply, inverse.solve, 0 * start.z, start.descent)
    for change, descent, step, _ in steps:
        z = start.z + change
        residual = float(ratio(norms(descent), scale).max())
        run.record(residual)
        # In the dual, |coef|^2 = z'B'Bz follows from the residual, without the long vector.
        size = np.sqrt(abs(dots(z, problem.b - descent - system.alpha * z))) if dual else norms(z)
        gap = max(system.error(inverse, descent, step, size) / goal, residual / run.tol)
        if gap <= 1 or residual < EPS**2:
            break
        if gap == math.inf and residual < EPS:  # without a penalty there may be no estimate
            break
        gaps.append(min([gap, *gaps[-1:]]))
        is_fast_enough = _converges_in_time(gaps, patience)
        if run.exhausted or not is_fast_enough:
            break
    return start.moved(change), is_fast_enough


def _converges_in_time(gaps: list[float], patience: float) -> bool:
    """Whether the rate of the later half of the iterations would close the gap in time."""
    # Early rates mislead, so a tenth of the patience is spent before any is believed.
    if len(gaps) < max(4, patience / 10):
        return True
    span = len(gaps) // 2
    rate = math.log(gaps[-1 - span] / gaps[-1]) / span
    # Rates flatter more often than not, so what is spent counts against the patience too.
    return math.log(gaps[-1]) <= rate * max(patience - len(gaps), patience / 4)
