"""Chowdhury, Yang and Drineas (2018), Figure 2: iterating on one sample of the columns."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from benchmarks.papers.chen import signal_and_noise
from benchmarks.papers.figures import STOPPED, curves, grid, styles_of
from benchmarks.papers.measures import dense_solve, suboptimality
from benchmarks.race import error
from sketchcore import solve

SAMPLINGS = ("uniform", "leverage", "ridge_leverage")
ALPHAS = (10, 20, 50, 75, 100, 150)
ITERATIONS = 10
_NEVER = 1e-300  # as a tol: the paper runs a fixed number of iterations


def measure(quick: bool) -> DataFrame:
    """A result holds only its last iterate, so each point is a solve with the same seed."""
    X, y = signal_and_noise(quick)
    squares = np.linalg.eigvalsh(X @ X.T)
    exact = {alpha: dense_solve(X, y, alpha) for alpha in ALPHAS}
    records = []
    for (sweep, iterations, size, alpha), sampling in product(_sweeps(len(X)), SAMPLINGS):
        options = {"embedding": sampling, "sketch_size": size, "max_iter": iterations}
        result = solve(X, y, alpha, "chowdhury", False, tol=_NEVER, seed=0, **options)
        records.append(
            {
                "sweep": sweep,
                "method": sampling,
                "iterations": iterations,
                "sketch size": size,
                "alpha": alpha,
                "degrees of freedom": float(np.sum(squares / (squares + alpha))),
                "relative error": error(result.coef, exact[alpha]),
                "objective suboptimality": suboptimality(X, y, alpha, result.coef, exact[alpha]),
                "diverged": any("diverges" in warning for warning in result.warnings),
            }
        )
    return DataFrame(records)


def draw(table: DataFrame) -> dict[str, Figure]:
    figure, panels = grid("Chowdhury et al. (2018), Figure 2", 1, 4)
    styles = styles_of(SAMPLINGS)
    size = f"sketch size {table['sketch size'].iloc[0]:,}"
    alpha, steps = f"alpha = {ALPHAS[0]}", f"{ITERATIONS} iterations"
    plots = [
        ("iterations", "relative error", f"{size}\n{alpha}"),
        ("iterations", "objective suboptimality", f"{size}\n{alpha}"),
        ("sketch size", "relative error", f"{steps}\n{alpha}"),
        ("degrees of freedom", "relative error", f"{steps}\n{size}"),
    ]
    for axes, (x, y, title) in zip(panels, plots, strict=True):
        rows = table[table["sweep"] == x]
        curves(axes, rows, x, y, styles, title, log="y")
        if len(stopped := rows[rows["diverged"]]):
            axes.plot(stopped[x], stopped[y], label="stopped as diverging", **STOPPED)
    return {"chowdhury": figure}


def _sweeps(n_rows: int) -> list[tuple[str, int, int, int]]:
    """What is varied, then the iterations, the sketch size and alpha."""
    size, alpha = 20 * n_rows, ALPHAS[0]
    return [
        *(("iterations", count, size, alpha) for count in (1, 5, 10, 20, 35, 50)),
        *(("sketch size", ITERATIONS, k * n_rows, alpha) for k in (4, 8, 12, 20, 30, 40)),
        *(("degrees of freedom", ITERATIONS, size, other) for other in ALPHAS),
    ]
