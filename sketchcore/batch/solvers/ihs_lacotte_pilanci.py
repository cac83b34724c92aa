"""The adaptive iterative Hessian sketch of Lacotte and Pilanci (2020), Algorithm 1."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchcore.batch.diagonal_preconditioner import diagonal_inverse
from sketchcore.batch.hessian_inverse import Inverse, SingularSketchError
from sketchcore.batch.options import Embedding
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.row_system import Point, RowSystem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.sketching.sketcher import CANNOT_GROW, Sketcher
from sketchcore.batch.solvers.direct import solve_exactly
from sketchcore.rows import Array

_FIRST_SIZE = 16


@dataclass(frozen=True)
class _Tuning:
    """Step sizes and target rates (Theorems 1 and 2)."""

    gradient_step: float
    gradient_rate: float
    polyak_step: float
    polyak_rate: float  # also the momentum

    @classmethod
    def of(cls, embedding: Embedding) -> "_Tuning":
        if embedding == "srht":  # Definition 3.2, with rho = 0.5
            low, high = 1 - 0.5**0.5, 1 + 0.5**0.5
        else:  # Definition 3.1, with rho = 0.1 and eta = 0.01
            spread = 1.3 * 0.1**0.5
            low, high = (1 - spread) ** 2, (1 + spread) ** 2
        return cls(
            gradient_step=2 / (1 / low + 1 / high),
            gradient_rate=((high - low) / (high + low)) ** 2,
            polyak_step=4 / (low**-0.5 + high**-0.5) ** 2,
            polyak_rate=((high**0.5 - low**0.5) / (high**0.5 + low**0.5)) ** 2,
        )


def solve(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """Take Newton steps on a sketched Hessian, and double the sketch if a step gains too little.

    The sketch ends near the effective dimension, so it suits large problems of any shape whose
    spectrum decays. Along `alphas`, both the solution and the sketch carry over.

    Departures from the paper:
    - After a doubling, the reference decrement and the momentum restart. Decrements under
      different sketches are not comparable.
    - The first sketch has 16 rows and not 1, since each doubling costs a pass over the data.
    - A sketch as large as the data is replaced by the data.
    - The dual gradient includes `alpha z`, which Appendix A.2 leaves out.
    - The default embedding is sparse, with the Gaussian step sizes: an SRHT would transform
      all the data again at each doubling, however small the sketch.
    """
    embedding = run.options.embedding or "sparse_sign"
    sketcher, tuning = Sketcher(problem.B, embedding, run), _Tuning.of(embedding)
    size = run.options.sketch_size or _FIRST_SIZE
    hessian = sketcher.hessian(size, run.alphas[0])
    point = None
    for alpha in run.alphas:
        system = RowSystem(problem, alpha)
        point = system.warm_start(point)
        while hessian.of == "sketch":
            try:
                inverse = hessian.inverse(alpha)
                point, finished = _iterate(point, inverse, tuning, run)
            except SingularSketchError:
                inverse, finished = diagonal_inverse(system), False
            if finished or not sketcher.fits(2 * size):
                yield run.conclude("ihs", point, inverse, size, None if finished else CANNOT_GROW)
                break
            size *= 2
            del hessian, inverse
            hessian = sketcher.hessian(size, alpha)
        else:
            yield solve_exactly(system, hessian, run, "ihs")


def _iterate(point: Point, inverse: Inverse, tuning: _Tuning, run: Run) -> tuple[Point, bool]:
    """Step with one sketch. Returns the last point, and False if the sketch proved too small."""

    def newton(at: Point) -> tuple[Array, float]:
        direction = inverse.solve(at.descent)
        return direction, float(np.vdot(at.descent, direction))

    direction, decrement = newton(point)
    polyak_target = decrement
    last_step = np.zeros_like(direction)
    while not run.exhausted and not run.reached(point, error := point.error(inverse, direction)):
        polyak_target *= tuning.polyak_rate
        updates = [(tuning.gradient_step * direction, tuning.gradient_rate * decrement)]
        if run.options.momentum is not False:
            step = tuning.polyak_step * direction + tuning.polyak_rate * last_step
            updates.insert(0, (step, polyak_target))
        for step, target in updates:
            trial = point.moved(step)
            trial_direction, trial_decrement = newton(trial)
            if trial_decrement < target:
                point, direction, decrement = trial, trial_direction, trial_decrement
                last_step = step
                break
        else:
            return point, run.at_rounding_floor(point, error)
        run.record(point.residual)
    return point, True
