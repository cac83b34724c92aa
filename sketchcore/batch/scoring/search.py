"""Find as much of a problem's spectrum as it takes to choose alpha, or to score given alphas."""

import math

import numpy as np

from sketchcore.batch.hessian_inverse import Hessian
from sketchcore.batch.matrices.design_matrix import Design
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.run import Run
from sketchcore.batch.scoring.lanczos import Lanczos
from sketchcore.batch.scoring.spectrum import GRAM_PRECISION, Spectrum
from sketchcore.linalg import eigen
from sketchcore.rows import Array

_EXACT_ORDER = 1024  # up to here the whole spectrum costs no more than an estimate
_LEAST_LANCZOS_ORDER = 256
_LARGEST_SVD = 2048
_MOST_VECTORS = 4096
_KEPT_ENTRIES = 2**22, 2**25  # between these, the Lanczos vectors take as much room as the data
_FIRST_CHECK, _GROWTH = 6, 1.4  # in steps
_SETTLED = 2e-3  # a relative change of the scores from one check to the next
_UNEVEN = 1e5  # columns that differ so much in length leave a Gram matrix few digits

UNSETTLED = (
    "The estimate of the spectrum did not settle, so alpha was judged roughly. Use "
    "standardize=true, or raise max_solve_bytes."
)
UNEVEN = (
    "Some columns are so much larger than the rest that they hide those from the criterion, so "
    "alpha was judged roughly. Use standardize=true."
)


def find_spectrum(problem: RowProblem, run: Run) -> tuple[Spectrum, list[str]]:
    """Return the spectrum, and warnings if it is rough.

    It is exact if the shorter side is small, or once the estimate has taken half as many vectors
    as that side is long, which costs more than the Gram matrix.
    """
    order = len(problem.right_side)
    if order <= _LEAST_LANCZOS_ORDER:
        run.require(order, order, "The Gram matrix", "Raise the limit, or give one alpha.")
    if run.fits(order, order):
        if order <= _LARGEST_SVD and isinstance(problem.A, Design) and _is_uneven(problem, 0):
            return _by_svd(problem), []
        if order <= _EXACT_ORDER:
            return _by_gram(problem), _uneven_warnings(problem)
    spectrum, has_settled = _estimate(problem, run)
    if has_settled:
        return spectrum, _uneven_warnings(problem)
    if order <= 2 * _MOST_VECTORS and run.fits(4 * order, order):  # LAPACK takes three more
        return _by_gram(problem), _uneven_warnings(problem)
    return spectrum, _uneven_warnings(problem) or [UNSETTLED]


def _by_gram(problem: RowProblem) -> Spectrum:
    A = problem.A
    gram = problem.B.gram() if isinstance(A, Design) else A.row_gram()
    values, vectors = eigen(gram)
    return Spectrum.of(problem, values, vectors.T @ problem.right_side)


def _by_svd(problem: RowProblem) -> Spectrum:
    """Decompose the rows without squaring them, which keeps twice the digits."""
    _, roots, vectors = np.linalg.svd(Hessian(problem.B, "data", reuse=False).triangle)
    return Spectrum.of(problem, roots**2, vectors @ problem.right_side, precision=GRAM_PRECISION**2)


def _estimate(problem: RowProblem, run: Run) -> tuple[Spectrum, bool]:
    """Take Lanczos steps until the scores that matter stay as they are. Also say if they did."""
    order, allowed = len(problem.right_side), run.max_bytes // 8
    entries = min(int(np.clip(problem.n_entries, *_KEPT_ENTRIES)), allowed)
    lanczos = Lanczos(problem, entries // order)
    most_steps = max(min(order // 2, _MOST_VECTORS, math.isqrt(allowed)) // lanczos.width, 1)
    due, earlier = _FIRST_CHECK, None
    while True:
        while lanczos.steps < min(due, most_steps):
            lanczos.step()
            run.report(lanczos.steps)
        spectrum = lanczos.spectrum()
        alphas = _decisive_alphas(spectrum, run)
        if earlier and np.allclose(_both(spectrum, alphas), _both(earlier, alphas), _SETTLED, 0):
            return spectrum, True
        if lanczos.steps == most_steps:
            return spectrum, False
        due, earlier = math.ceil(_GROWTH * due), spectrum
        if _GROWTH * due > most_steps:  # a last stretch that is short would seem to settle
            due = most_steps


def _decisive_alphas(spectrum: Spectrum, run: Run) -> Array:
    """Return the alphas whose scores must settle. Those of small alphas settle last."""
    if run.options.alphas:
        return np.array([alpha for alpha in run.alphas if alpha > 0])
    run.use(spectrum.best_alpha(run.options.criterion))
    alphas, problem = [run.alphas[0], run.alphas[0] / 3], spectrum.problem
    # The first steps see only the long columns, and the signal may lie in the others.
    if not problem.dual and problem.squares.any():
        alphas.append(min(alphas[1], float(np.median(problem.squares[problem.squares > 0]))))
    return np.array(alphas)


def _both(spectrum: Spectrum, alphas: Array) -> Array:
    both = spectrum.scores("gcv", alphas), spectrum.scores("evidence", alphas)
    return np.array([scores.mean(axis=1) for scores in both])


def _is_uneven(problem: RowProblem, quantile: float) -> bool:
    lengths = problem.columns.lengths[problem.columns.lengths > 0]
    return bool(lengths.size and lengths.max() > _UNEVEN * np.quantile(lengths, quantile))


def _uneven_warnings(problem: RowProblem) -> list[str]:
    return [UNEVEN] if _is_uneven(problem, quantile=0.5) else []
