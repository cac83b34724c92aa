"""The one-shot solver for wide data of Chen, Liu, Lyu, King and Zhang (2015), Algorithm 1."""

from collections.abc import Iterator

import numpy as np

from sketchcore.batch.hessian_inverse import Hessian
from sketchcore.batch.matrices.design_matrix import Design
from sketchcore.batch.matrices.polynomial import Powers
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.row_system import RowSystem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.sketching import embeddings
from sketchcore.batch.sketching.sketcher import apply, least_norm_inverse
from sketchcore.batch.solvers.direct import solve_exactly
from sketchcore.linalg import norms, ratio
from sketchcore.rows import Array

_COLUMNS_PER_ROW = 20  # as in the paper's experiment; the error is up to about 30%


def solve(problem: RowProblem, run: Run) -> Iterator[Outcome]:
    """Sketch the columns, by CountSketch to 2t and then SRHT to t, and solve the dual once.

    The relative error is about `sqrt(degrees of freedom / t)`.

    With `C = U S V'` the sketch, equation 3 is `A' U (S^2 + alpha)^-1 U' b`. Departures:
    - Where `C` has full rank that is `A' (C C' + alpha I)^-1 b`, which is computed by Cholesky
      in place of two pseudo-inverses.
    - The powers of `degree` are sketched block by block, and not by the fast multiplication
      of Avron et al., which pays only at degrees that float64 cannot hold.
    - A sketch as large as the data is replaced by the data.
    """
    A = problem.A
    n_rows, width = A.shape
    size = run.options.sketch_size or _COLUMNS_PER_ROW * n_rows
    if size >= width:
        whole = Hessian(_whole(A, run), "data", reuse=run.is_path)
        for alpha in run.alphas:
            yield solve_exactly(RowSystem(problem, alpha), whole, run, "chen")
        return
    run.require(n_rows, 2 * size, "A sketch", "Lower sketch_size, or use the solver auto.")
    (sketch,) = embeddings.srht([_countsketch(A, 2 * size, run.rng)], size, run.rng)
    hessian = Hessian(Design(sketch), "sketch", reuse=run.is_path)
    for alpha in run.alphas:
        short = size < n_rows
        inverse = hessian.pseudo_inverse(alpha) if short else least_norm_inverse(hessian, alpha)
        point = RowSystem(problem, alpha).origin().moved(inverse.solve(problem.b))
        correction = A.tdot(inverse.solve(point.descent))
        error = float(ratio(norms(correction), norms(point.coef)).max())
        # A sketch with fewer columns than there are rows cannot see all of its own error.
        yield run.conclude_one_shot(point, inverse, max(error, 1 - size / n_rows), size)


def _countsketch(A: Design | Powers, size: int, rng: np.random.Generator) -> Array:
    if isinstance(A, Design):
        return apply(embeddings.countsketch, A.T, size, rng)[0]
    S = embeddings.countsketch_matrix(A.shape[1], size, rng)
    sketch = np.zeros((size, A.shape[0]))
    for part, design, _ in A.parts():
        sketch += embeddings.multiply(S[:, part], design.stored.T)
        if design.shift:
            roots, means = design.shift
            sketch -= np.outer(S[:, part] @ means, roots)
    return sketch


def _whole(A: Design | Powers, run: Run) -> Design:
    n_rows, width = A.shape
    remedy = "Give a smaller sketch_size, or use the solver auto."
    if isinstance(A, Design):
        run.require(n_rows, n_rows, "The Gram matrix", remedy)
        return A.T
    run.require(n_rows, width, "A sketch", remedy)
    whole = np.empty((width, n_rows))
    for part, design, _ in A.parts():
        whole[part] = design.T.rows(slice(None))
    return Design(whole)
