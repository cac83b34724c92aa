"""Lacotte and Pilanci (2020), Figure 3: time and sketch size along a path of alphas."""

import time
from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from benchmarks.papers.figures import REFERENCE, STOPPED, curves, grid, styles_of
from benchmarks.race import error
from sketchcore.batch import Progress, SolveOptions, solve_rows
from sketchcore.rows import Array, check_rows

ALPHAS = (1.0, 1e-2, 1e-4, 1e-6, 1e-8)  # the paper's nu, squared
TOL = 1e-5  # the paper's precision of 1e-10 is that of a squared error
MAX_CG_ITERATIONS = 500  # for one alpha
SECONDS = "CPU seconds so far"

# For each alpha: the coefficients, the CPU seconds so far, the iterations and the sketch size.
Steps = Iterator[tuple[Array, float, int, int | None]]


def measure(quick: bool) -> DataFrame:
    n, d = (2048, 256) if quick else (16_384, 2048)
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(rows, d)))[0] for rows in (n, d))
    ranks = np.arange(1, d + 1)
    records = []
    for decay, values in {"0.95^j": 0.95**ranks, "1/j": 1 / ranks}.items():
        X = (left * values) @ right.T
        y = X @ rng.normal(scale=d**-0.5, size=d) + rng.normal(scale=n**-0.5, size=n)
        exact = [right @ (values / (values**2 + alpha) * (y @ left)) for alpha in ALPHAS]
        paths = {name: _ours(X, y, options) for name, options in _solvers(d).items()}
        for method, steps in (paths | {"CG": _conjugate_gradients(X, y, exact)}).items():
            records += [
                {
                    "decay": decay,
                    "method": method,
                    "alpha": alpha,
                    SECONDS: seconds,
                    "iterations": iterations,
                    "sketch size": size,
                    "effective dimension": float(np.sum(values**2 / (values**2 + alpha))),
                    "relative error": error(coef, best),
                }
                for alpha, best, (coef, seconds, iterations, size) in zip(
                    ALPHAS, exact, steps, strict=False
                )
            ]
    return DataFrame(records)


def draw(table: DataFrame) -> dict[str, Figure]:
    figure, panels = grid("Lacotte and Pilanci (2020), Figure 3", 2, 3, sharex=True, sharey="col")
    iterative = [method for method in table["method"].unique() if method != "direct"]
    styles = styles_of(iterative) | {"direct": REFERENCE | {"linestyle": ":"}}
    plots = product(table["decay"].unique(), (SECONDS, "iterations", "sketch size"))
    for axes, (decay, y) in zip(panels.flat, plots, strict=True):
        rows = table[table["decay"] == decay]
        curves(axes, rows, "alpha", y, styles, f"singular values {decay}")
        if y == "sketch size":
            dimensions = rows["effective dimension"].iloc[: len(ALPHAS)]
            axes.plot(ALPHAS, dimensions, label="effective dimension", **REFERENCE)
        else:
            short = rows[rows["relative error"] > TOL]
            axes.plot(short["alpha"], short[y], label="stopped short", **STOPPED)
    panels[0, 0].invert_xaxis()
    return {"lacotte": figure}


def _solvers(d: int) -> dict[str, dict[str, object]]:
    return {
        "ihs, SRHT": {"solver": "ihs", "embedding": "srht"},
        "ihs, SRHT, no momentum": {"solver": "ihs", "embedding": "srht", "momentum": False},
        "ihs, Gaussian": {"solver": "ihs", "embedding": "gaussian"},
        "ihs, defaults": {"solver": "ihs"},
        "pcg, SRHT of 4d rows": {"solver": "pcg", "embedding": "srht", "sketch_size": 4 * d},
        "pcg, defaults": {"solver": "pcg"},
        "direct": {"solver": "direct"},
    }


def _ours(X: Array, y: Array, options: dict[str, object]) -> Steps:
    """A result's own `seconds` are wall time, so the CPU clock is read at each iteration."""
    clock = {}

    def read_clock(progress: Progress) -> None:
        clock[progress.alpha] = time.process_time() - started

    checked = SolveOptions.checked(alphas=ALPHAS, tol=TOL, fit_intercept=False, seed=0, **options)
    started = time.process_time()
    for step in solve_rows(check_rows(X, y), checked, on_progress=read_clock).path:
        yield step.coef, clock[step.alpha], step.iterations, step.sketch_size


def _conjugate_gradients(X: Array, y: Array, exact: list[Array]) -> Steps:
    """Warm-started, and told the solution, so that it stops as early as any rule could."""
    started = time.process_time()
    coef = np.zeros(X.shape[1])
    for alpha, best in zip(ALPHAS, exact, strict=True):
        direction = descent = X.T @ (y - X @ coef) - alpha * coef
        iterations = 0
        while error(coef, best) > TOL and iterations < MAX_CG_ITERATIONS:
            curved = X.T @ (X @ direction) + alpha * direction
            before = descent @ descent
            length = before / (direction @ curved)
            coef, descent = coef + length * direction, descent - length * curved
            direction = descent + descent @ descent / before * direction
            iterations += 1
        yield coef, time.process_time() - started, iterations, None
        if iterations == MAX_CG_ITERATIONS:
            return
