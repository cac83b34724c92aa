"""Score a solution by generalised cross-validation, with the inverse that its solver has made.

The residual is that of the solution itself. The degrees of freedom come from a few more right
sides, so a path's scores cost a small part of the path.
"""

import math
from itertools import islice

import numpy as np

from sketchcore.batch.hessian_inverse import Inverse
from sketchcore.batch.row_system import RowSystem
from sketchcore.batch.run import Outcome
from sketchcore.conjugate_gradients import conjugate_gradients
from sketchcore.fitting.scoring import criteria
from sketchcore.linalg import dots
from sketchcore.rows import Array

SMALL_ORDER = 256  # up to here an exact score costs little beside the solve
_SOLVED_PROBES, _MOST_ITERATED_PROBES = 32, 8
_PROBED_ROWS = 4096  # rows times probes. The score is then off by a few percent at most.
_ACCURACY = 4e-3  # of the degrees of freedom that are left


def gcv_score(outcome: Outcome) -> tuple[float, bool]:
    """Return the score in squares of the problem's `target_unit`, and whether it is an estimate."""
    point, inverse = outcome.point, outcome.inverse
    system = point.system
    problem, n = system.problem, system.problem.n_counted
    df, is_estimate = _degrees_of_freedom(outcome)
    residuals, beside = point.misfit, np.zeros(len(problem.target_sizes))
    if problem.dual and inverse.of != "data":
        # Near interpolation, the misfit is mostly the solver's own error. That adds to the error
        # on new rows as it is, whereas the true residual, `alpha z`, must be scaled up.
        residuals, beside = system.alpha * point.z, dots(point.descent, point.descent)
    squares = dots(residuals, residuals) + problem.unexplained
    scores = criteria.gcv(
        squares[None], problem.freedom(np.array([df])), n=n, weight=problem.weight
    )
    return float(((scores + beside / problem.weight) * problem.target_sizes).mean()), is_estimate


def _degrees_of_freedom(outcome: Outcome) -> tuple[float, bool]:
    """Return the trace of `I - alpha inv(B'B + alpha I)`, and whether it is an estimate."""
    system, inverse = outcome.point.system, outcome.inverse
    problem, is_data = system.problem, inverse.of == "data"
    is_exact = is_data and inverse.order <= SMALL_ORDER
    if is_data or outcome.is_one_shot:
        probes = problem.probes(inverse.order if is_exact else _SOLVED_PROBES)
        solutions = inverse.solve(probes)
    else:
        count = min(math.ceil(_PROBED_ROWS / problem.n_counted), _MOST_ITERATED_PROBES)
        probes = problem.probes(count)
        solutions = _solve_roughly(system, inverse, probes, len(outcome.history))
    unfitted = system.alpha * dots(probes, solutions).mean()
    if inverse.null is not None:
        unfitted += ((inverse.null.T @ probes) ** 2).sum(axis=0).mean()
    return max(problem.most_df - float(unfitted), 0.0), not is_exact


def _solve_roughly(system: RowSystem, inverse: Inverse, probes: Array, n_steps: int) -> Array:
    """Run conjugate gradients until the trace is good enough, or for as long as the solve took."""
    problem, alpha = system.problem, system.alpha
    solutions = np.zeros_like(probes)
    spare = max(problem.n_counted - problem.has_intercept - problem.most_df, 0)
    steps = conjugate_gradients(system.multiply, inverse.solve, solutions, probes)
    trace = 0.0
    for solutions, residual, step, _ in islice(steps, max(n_steps, 10)):
        earlier, trace = trace, alpha * float(dots(probes, solutions).mean())
        # The trace still lacks alpha r' inv(H) r. A sketch estimates that, and r'r bounds it.
        lacking = dots(residual, residual if inverse.of == "diagonal" else alpha * step).mean()
        if lacking <= _ACCURACY * (spare + trace) or trace - earlier <= _ACCURACY * trace:
            break
    return solutions
