"""Conjugate gradients preconditioned by a sketch: the baseline of Lacotte and Pilanci (2020)."""

import math
from collections.abc import Iterator

from sketchcore.batch.cg_iteration import iterate_cg
from sketchcore.batch.cost_model import Costs
from sketchcore.batch.diagonal_preconditioner import diagonal_inverse
from sketchcore.batch.hessian_inverse import Hessian, SingularSketchError
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.row_system import RowSystem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.sketching.sketcher import Sketcher
from sketchcore.batch.solvers.direct import solve_exactly

DIAGONAL = 0  # as a sketch size: precondition by the Hessian's diagonal

# Up to the first order a full sketch is cheap; past the second, even a part of one is not.
_SMALL, _LARGE = 512, 2048
_ROWS_PER_COLUMN = 4  # enough for any spectrum: each iteration then halves the error
_LEAST_PATIENCE, _MOST_PATIENCE = 40, 3000


def solve(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """Solve by preconditioned conjugate gradients, which suit any shape and a poor sketch.

    Their baseline always sketches to a multiple of the shorter side. Here a large problem
    starts with a smaller sketch, which is enough when the spectrum decays; and a large sparse
    one starts with none, since any useful sketch would be far larger than the data.
    """
    options, B = run.options, problem.B
    sketcher = Sketcher(B, options.embedding or "sparse_sign", run)
    if options.sketch_size:
        sizes = [options.sketch_size]
    else:
        sizes = [size for size in sketch_sizes(*B.shape) if sketcher.fits(size)]
        if not sizes or (B.is_sparse and B.shape[1] > _LARGE and not options.embedding):
            sizes.insert(0, DIAGONAL)
    return solve_with_sizes(problem, run, sketcher, sizes, "pcg")


def sketch_sizes(n_rows: int, order: int) -> list[int]:
    """Return growing sketch sizes. The last is `n_rows`, which stands for a direct solve."""
    sizes, size = [], min(order // 3, _LARGE)
    while order > _SMALL and size < order:
        sizes.append(size)
        size *= 4
    return [*(size for size in [*sizes, _ROWS_PER_COLUMN * order] if size < n_rows), n_rows]


def solve_with_sizes(
    problem: RowProblem, run: Run, sketcher: Sketcher, sizes: list[int], exact_name: str
) -> Iterator[Outcome]:
    """Use each sketch size in turn, for as long as going on is cheaper than taking the next."""
    costs = Costs(problem, len(run.alphas))
    size, *later = sizes
    hessian: Hessian | None = None
    point = None
    for alpha in run.alphas:
        system = RowSystem(problem, alpha)
        point = system.warm_start(point)
        while True:
            if hessian is None and size != DIAGONAL:
                hessian = sketcher.hessian(size, alpha)
            if hessian and hessian.of == "data":
                yield solve_exactly(system, hessian, run, exact_name)
                break
            patience = _patience(costs, size, later, run)
            try:
                inverse = hessian.inverse(alpha) if hessian else diagonal_inverse(system)
            except SingularSketchError:
                inverse = diagonal_inverse(system)
            # At alpha 0 the diagonal can prove nothing, so it is the last resort only.
            reached = False
            if not later or alpha > 0 or inverse.of != "diagonal":
                point, reached = iterate_cg(point, inverse, run, patience)
            if reached or not later or run.exhausted:
                yield run.conclude("pcg", point, inverse, size or None)
                break
            (size, *later), hessian = later, None
            del inverse


def _patience(costs: Costs, size: int, later: list[int], run: Run) -> float:
    """Return how many iterations at this size cost as much as solving at the next."""
    if not later:
        return math.inf
    even = min(costs.total(later[0]) / costs.iteration(size), _MOST_PATIENCE)
    # Whoever names this solver wants it to iterate, also where a direct solve is cheap.
    return max(even, _LEAST_PATIENCE) if run.options.solver == "pcg" else even
