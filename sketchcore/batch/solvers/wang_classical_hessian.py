"""The classical and Hessian sketches, with model averaging (Wang, Gittens and Mahoney 2018)."""

from collections.abc import Callable, Iterator

import numpy as np

from sketchcore.batch.hessian_inverse import Hessian
from sketchcore.batch.matrices.design_matrix import Design
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.row_system import RowSystem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.sketching.sketcher import Sketcher, least_norm_inverse
from sketchcore.batch.solvers.direct import solve_exactly
from sketchcore.errors import InputError
from sketchcore.linalg import norms, ratio
from sketchcore.rows import Array

_ROWS_PER_COLUMN = 20
_LEAST_DEFAULT_SIZE = 1000


def solve_classical(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """For tall data: sketch the features and the targets, and solve that problem (equation 3).

    The objective is near the optimum, but the variance is about `n / sketch_size` times that
    of the exact solution. Averaging `n_models` solutions divides the excess by about as much.
    """
    return _average(problem, run, lambda sketch, targets: sketch.tdot(targets))


def solve_hessian(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """For tall data: sketch the Hessian only, and keep the exact `X'y` (equation 4).

    It adds bias in place of variance, the more the better the model fits and the smaller alpha
    is. It suits noisy targets; averaging `n_models` solutions lowers the bias.
    """
    return _average(problem, run, lambda _sketch, _targets: problem.moments)


def _average(
    problem: RowProblem, run: Run, right_side: Callable[[Design, Array], Array]
) -> Iterator[Outcome]:
    """Average `(A'S'SA + alpha I)^+ right_side(SA, Sb)` over `n_models` sketches `S`.

    Departures from the paper: the data are centred before they are sketched, so the intercept
    uses every row; and a sketch as large as the data is replaced by the data.
    """
    options, (n_rows, order) = run.options, problem.B.shape
    count = options.n_models or 1
    sketcher = Sketcher(problem.B, options.embedding or "sparse_sign", run)
    size = options.sketch_size or max(_ROWS_PER_COLUMN * order, _LEAST_DEFAULT_SIZE)
    if options.partition:
        size = n_rows // count
    if size >= n_rows:
        whole = sketcher.hessian(size, 0.0)
        for alpha in run.alphas:
            yield solve_exactly(RowSystem(problem, alpha), whole, run, options.solver)
        return
    if options.partition:
        sketches = _partitions(problem, count, run)
    else:
        draws = (sketcher.draw(size, run.alphas[-1], problem.b) for _ in range(count))
        sketches = ((Design(sketch), targets) for sketch, targets in draws)

    means = np.zeros((len(run.alphas), *problem.moments.shape))
    for done, (sketch, targets) in enumerate(sketches, start=1):
        hessian = Hessian(sketch, "sketch", reuse=True)
        moments = right_side(sketch, targets)
        for mean, alpha in zip(means, run.alphas, strict=True):
            mean += least_norm_inverse(hessian, alpha).solve(moments) / count
        run.report(done)
    for mean, alpha in zip(means, run.alphas, strict=True):
        point = RowSystem(problem, alpha).at(mean, mean)
        inverse = least_norm_inverse(hessian, alpha)
        error = float(ratio(norms(inverse.solve(point.descent)), norms(mean)).max())
        yield run.conclude_one_shot(point, inverse, error, size)
        del inverse


def _partitions(problem: RowProblem, count: int, run: Run) -> Iterator[tuple[Design, Array]]:
    """Shuffle the rows and deal them out: uniform sampling without replacement."""
    B = problem.B
    n_rows, order = B.shape
    if count > n_rows:
        raise InputError(f"{n_rows} rows cannot be dealt out to {count} models. Lower n_models.")
    run.require(min(n_rows // count + 1, order), order, "A model", "Use the solver auto.")
    for part in np.array_split(run.rng.permutation(n_rows), count):
        scale = np.sqrt(n_rows / len(part))
        yield B.subset(part, scale), problem.b[part] * scale
