"""Check the input, run one solver, and turn its outcomes into a `Result`."""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sketchcore.batch.options import Embedding, SolveOptions, SolverName
from sketchcore.batch.result import Progress, Result
from sketchcore.batch.row_problem import RowProblem
from sketchcore.batch.run import Outcome, Run
from sketchcore.batch.scoring.scorer import Score, Scorer
from sketchcore.batch.solvers.table import SOLVERS, TALL_ONLY, WIDE_ONLY
from sketchcore.errors import InputError
from sketchcore.frames import column_names
from sketchcore.rows import Rows, check_rows
from sketchcore.settings import Criterion

MAX_SOLVE_BYTES = 4 * 2**30


def solve(
    X: Any,
    y: Any,
    alpha: float | Literal["auto"] | None = None,
    solver: SolverName = "auto",
    fit_intercept: bool = True,
    *,
    weights: Any = None,
    alphas: Iterable[float] | None = None,
    standardize: bool = False,
    criterion: Criterion | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    embedding: Embedding | None = None,
    sketch_size: int | None = None,
    seed: int | None = None,
    momentum: bool | None = None,
    refresh: bool | None = None,
    degree: int | None = None,
    n_models: int | None = None,
    partition: bool | None = None,
    max_solve_bytes: int = MAX_SOLVE_BYTES,
) -> Result:
    """Fit ridge regression to a whole matrix.

    Minimises ``sum_i weights_i (y_i - intercept - X_i . coef)^2 + alpha |coef|^2``. An option that
    is None takes the solver's default, and one that the solver cannot use is refused.

    Parameters
    ----------
    X : array or sparse matrix (rows, features)
        Sparse data stays sparse.
    y : array (rows,) or (rows, targets)
    alpha : float >= 0 or "auto"
        The penalty; 1 unless it or `alphas` is given. At 0 the result is the least-squares
        solution of the smallest norm. "auto" chooses one for all targets, by `criterion`.
    solver : str
        "auto" picks the fastest way to the exact solution. "direct", "pcg" and "ihs" are exact on
        any shape, and "chowdhury" on wide data. "chen" (wide data), "classical" and "hessian"
        (tall data) give a rough answer from one sketch.
    fit_intercept : bool
        Whether to fit an intercept, which is not penalised.
    weights : array (rows,)
        A weight of 2 counts a row twice.
    alphas : up to 100 floats
        Solve for each of these in place of `alpha`, sharing the work, and score each. See
        `Result.path`.
    standardize : bool
        Penalise each coefficient times its feature's weighted standard deviation. The
        coefficients are in the original units either way.
    criterion : "gcv" or "evidence"
        What "auto" minimises, and what scores `alphas`. By default the scores are those of
        generalised cross-validation, and "auto" takes the larger of the two criteria's choices.
    tol : float
        The exact solvers stop when the residual and the estimated relative error of the
        coefficients are both this small. 1e-6 by default.
    max_iter : int
        The most iterations of "pcg", "ihs" or "chowdhury" for each alpha. 10,000 by default.
    embedding : str
        How a sketch is drawn: "sparse_sign" (the default), "countsketch", "srht", "gaussian",
        "uniform", "leverage", "shrinked_leverage" or "ridge_leverage".
    sketch_size : int
        The rows of the sketch, or its columns for wide data. "ihs" starts from it.
    seed : int
        The same seed gives the same answer on the same machine.
    momentum : bool
        Whether "ihs" tries Polyak's update before the gradient update. True by default.
    refresh : bool
        Whether "chowdhury" draws a new sketch for each step. False by default.
    degree : int
        "chen" also fits each feature's powers from 2 up to this.
    n_models : int
        How many solutions "classical" and "hessian" average.
    partition : bool
        Divide the rows among those solutions, in place of drawing independent sketches.
    max_solve_bytes : int
        The largest Gram matrix or sketch that may be allocated.

    Returns
    -------
    Result
        A solve that does not reach `tol` raises nothing: check `converged` and `warnings`.

    Raises
    ------
    InputError
        If the data are unusable, or the solver does not suit an option or their shape.
    LimitError
        If the chosen solver needs a matrix larger than `max_solve_bytes`.

    Examples
    --------
    >>> from sketchcore import solve
    >>> result = solve([[1], [2], [3]], [3, 5, 7], alpha=2)
    >>> result.coef.round(6), round(result.intercept, 6), result.converged
    (array([1.]), 3.0, True)
    """
    options = SolveOptions.checked(
        solver=solver,
        alpha=alpha,
        alphas=() if alphas is None else alphas,
        fit_intercept=fit_intercept,
        standardize=standardize,
        criterion=criterion,
        tol=tol,
        max_iter=max_iter,
        embedding=embedding,
        sketch_size=sketch_size,
        seed=seed,
        momentum=momentum,
        refresh=refresh,
        degree=degree,
        n_models=n_models,
        partition=partition,
    )
    if alphas is not None and not options.alphas:
        raise InputError("alphas is empty. Give at least one.")
    result = solve_rows(check_rows(X, y, weights), options, max_solve_bytes=max_solve_bytes)
    features = column_names(X)
    path = tuple(replace(step, features=features) for step in result.path)
    return replace(result, features=features, path=path)


def solve_rows(
    rows: Rows,
    options: SolveOptions,
    *,
    max_solve_bytes: int = MAX_SOLVE_BYTES,
    on_progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Do what `solve` does, for rows and options that are already checked."""
    started = lap = time.perf_counter()
    n_rows, n_features = rows.X.shape
    check_shape(options, n_rows, n_features)
    run = Run(options, max_solve_bytes, on_progress)
    results = {}
    # A diverging step may overflow. It is rejected by its value, so NumPy need not warn.
    with np.errstate(all="ignore"):
        dual = n_rows < n_features or options.solver in WIDE_ONLY
        problem = RowProblem(rows, options, dual)
        scorer = Scorer(problem, run)
        problem.check_scale(run.alphas[-1])
        for outcome in SOLVERS[options.solver](problem, run):
            result = _result(outcome, scorer.score(outcome), run, time.perf_counter() - lap)
            results[result.alpha], lap = result, time.perf_counter()
            del outcome  # so that its factor is gone before the next is made
    path = tuple(replace(results[alpha], seed=run.seed) for alpha in options.alphas or run.alphas)
    whole = _whole_path(path, lap - started) if options.alphas else path[0]
    return replace(whole, warnings=[*scorer.warnings, *whole.warnings])


def check_shape(options: SolveOptions, n_rows: int, n_features: int) -> None:
    """Raise `InputError` if the solver is for tall data and these are wide, or the reverse."""
    width = n_features * (options.degree or 1)
    if options.solver in WIDE_ONLY and n_rows > width:
        suits, others = "wide data, with no more rows than features", TALL_ONLY
    elif options.solver in TALL_ONLY and n_rows < width:
        suits, others = "tall data, with no more features than rows", WIDE_ONLY
    else:
        return
    raise InputError(
        f"The solver {options.solver} is for {suits}, but these have {n_rows} rows and {width} "
        f"features. Use auto, direct, pcg, ihs, {' or '.join(others)}."
    )


def _result(outcome: Outcome, score: Score, run: Run, seconds: float) -> Result:
    point = outcome.point
    coef, intercept = point.system.problem.restore(point.coef)
    if not (np.isfinite(coef).all() and np.isfinite(intercept).all()):
        raise InputError(
            f"The coefficients at alpha {point.system.alpha:g} overflow. Rescale the data, or "
            "use a larger alpha."
        )
    bound = point.error_bound()
    if outcome.converged and bound is not None and bound > 0.1:
        bound = None  # alpha is too small to prove what the solver has measured
    single = len(coef) == 1
    return Result(
        coef=coef[0] if single else coef,
        intercept=float(intercept[0]) if single else intercept,
        alpha=point.system.alpha,
        solver=outcome.solver,
        converged=outcome.converged,
        iterations=len(outcome.history),
        residual=point.residual,
        error_bound=bound,
        sketch_size=outcome.sketch_size,
        seed=run.seed,
        history=outcome.history,
        seconds=seconds,
        warnings=outcome.warnings,
        degree=run.options.degree or 1,
        score=score.value,
        score_is_estimate=score.is_estimate,
        criterion=score.criterion,
    )


def _whole_path(path: tuple[Result, ...], seconds: float) -> Result:
    last = path[-1]
    earlier = [f"At alpha {step.alpha:g}: {text}" for step in path[:-1] for text in step.warnings]
    return replace(
        last,
        converged=all(step.converged for step in path),
        seconds=seconds,
        warnings=[*last.warnings, *earlier],
        path=path,
    )
