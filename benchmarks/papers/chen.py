"""Chen, Liu, Lyu, King and Zhang (2015), Figure 1: one sketch of the columns of wide data."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame

from benchmarks.papers.figures import REFERENCE, curves, grid, styles_of
from benchmarks.papers.measures import dense_solve, suboptimality, timed
from benchmarks.race import error
from sketchcore import solve
from sketchcore.rows import Array

ALPHAS = (1.0, 100.0, 1000.0)  # the paper does not give its own
METHODS = ("chen", "random projection", "sampling, rescaled", "sampling, not rescaled")


def signal_and_noise(quick: bool) -> tuple[Array, Array]:
    """Section 6.1. The quick form has a fifth of each side, and the same spectrum."""
    shrink = 5 if quick else 1
    n, d, rank = 500 // shrink, 50_000 // shrink, 50 // shrink
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.normal(size=(d, rank)))[0]
    X = (rng.normal(size=(n, rank)) * (1 - np.arange(rank) / d)) @ basis.T
    X += rng.normal(scale=0.05, size=(n, d))
    X *= np.sqrt(shrink)
    return X, X @ rng.normal(size=d) + rng.normal(scale=5, size=n)


def measure(quick: bool) -> DataFrame:
    X, y = signal_and_noise(quick)
    exact = {alpha: dense_solve(X, y, alpha) for alpha in ALPHAS}
    direct_seconds = _seconds(X, y, solver="direct")
    step = X.shape[1] // 25
    records = []
    for size in range(step, 11 * step, step * (4 if quick else 1)):
        speed_up = direct_seconds / _seconds(X, y, solver="chen", sketch_size=size, seed=0)
        records += [
            {
                "method": method,
                "alpha": alpha,
                "sketch size": size,
                "relative error": error(coef, exact[alpha]),
                "cosine similarity": _cosine(coef, exact[alpha]),
                "objective suboptimality": suboptimality(X, y, alpha, coef, exact[alpha]),
                "speed-up over direct (CPU time)": speed_up if method == "chen" else np.nan,
            }
            for method, alpha, coef in _solutions(X, y, size)
        ]
    return DataFrame(records)


def draw(table: DataFrame) -> dict[str, Figure]:
    figure, panels = grid("Chen et al. (2015), Figure 1", 2, 3)
    styles = styles_of(METHODS)
    for axes, (alpha, rows) in zip(panels[0], table.groupby("alpha"), strict=True):
        curves(axes, rows, "sketch size", "relative error", styles, f"alpha = {alpha:g}", log="y")
        axes.sharey(panels[0, 0])
    rows = table[table["alpha"] == ALPHAS[1]]
    title = f"alpha = {ALPHAS[1]:g}"
    cosine, excess, speed = panels[1]
    curves(cosine, rows, "sketch size", "cosine similarity", styles, title, log="")
    curves(excess, rows, "sketch size", "objective suboptimality", styles, title, log="y")
    curves(speed, rows, "sketch size", "speed-up over direct (CPU time)", styles, log="")
    speed.set_ylim(bottom=0, top=max(4.4, speed.get_ylim()[1]))
    for axes, claim in zip(panels.flat, (0.1, 0.1, 0.1, 0.99, 0.1, 4), strict=True):
        axes.axhline(claim, label="reported at size 10,000", **REFERENCE)
        axes.autoscale(axis="y", enable=axes is not speed)
    return {"chen": figure}


def _solutions(X: Array, y: Array, size: int) -> Iterator[tuple[str, float, Array]]:
    ours = solve(X, y, None, "chen", False, alphas=ALPHAS, sketch_size=size, seed=size)
    for result in ours.path:
        yield "chen", result.alpha, result.coef
    for method, gram in zip(METHODS[1:], _baseline_grams(X, size), strict=True):
        for alpha in ALPHAS:
            yield method, alpha, X.T @ np.linalg.solve(gram + alpha * np.eye(len(X)), y)


def _baseline_grams(X: Array, size: int) -> tuple[Array, Array, Array]:
    """`C C'` for each baseline's sketch `C`, which is all that equation 3 needs of it."""
    n, d = X.shape
    rng = np.random.default_rng(size)
    # Distributed exactly as X times a Gaussian d x size matrix, at a hundredth of the cost.
    projected = np.linalg.cholesky(X @ X.T) @ rng.normal(scale=size**-0.5, size=(n, size))
    sample = X[:, rng.choice(d, size, replace=False)]
    sampled = sample @ sample.T
    return projected @ projected.T, sampled * d / size, sampled


def _seconds(X: Array, y: Array, **options: object) -> float:
    return min(timed(solve, X, y, ALPHAS[1], fit_intercept=False, **options)[1] for _ in range(3))


def _cosine(a: Array, b: Array) -> float:
    return float(a @ b / (np.linalg.norm(a) * np.linalg.norm(b)))
