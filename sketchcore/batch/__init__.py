"""Solve ridge regression for a whole matrix: directly, by iteration, or from one sketch.

`driver` prepares the rows and runs one of the methods in `solvers`. The other modules are the
parts that those methods share.
"""

from sketchcore.batch.driver import check_shape, solve, solve_rows
from sketchcore.batch.options import SolveOptions
from sketchcore.batch.predictions import choose_step, predict
from sketchcore.batch.result import Progress, Result, to_answer

__all__ = [
    "Progress",
    "Result",
    "SolveOptions",
    "check_shape",
    "choose_step",
    "predict",
    "solve",
    "solve_rows",
    "to_answer",
]
