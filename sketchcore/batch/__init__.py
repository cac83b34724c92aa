"""Ridge solutions of whole matrices: directly, by iteration, or from one sketch."""

from sketchcore.batch.options import SolveOptions
from sketchcore.batch.result import Progress, Result, to_answer
from sketchcore.batch.solvers import check_shape, solve, solve_rows

__all__ = ["Progress", "Result", "SolveOptions", "check_shape", "solve", "solve_rows", "to_answer"]
