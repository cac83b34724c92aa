"""Wang, Gittens and Mahoney (2018), Figures 2 to 4: classical and Hessian sketches, averaged."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from matplotlib.figure import Figure
from pandas import DataFrame
from scipy.linalg import toeplitz

from benchmarks.papers.figures import REFERENCE, curves, grid, styles_of
from benchmarks.papers.measures import dense_solve
from sketchcore import solve
from sketchcore.rows import Array

SOLVERS = ("classical", "hessian")
EMBEDDINGS = ("uniform", "leverage", "shrinked_leverage", "srht", "countsketch", "gaussian")
ALPHAS = tuple(10.0**power for power in range(-7, 3))  # the paper's gamma times its n of 1e5
AVERAGED_ALPHAS = (1e-7, 0.1)
N_MODELS = (1, 2, 4, 8, 16, 32)
LOW_NOISE, HIGH_NOISE = 0.001, 0.1
_NOISE_DRAWS = 16
_STYLES = styles_of(EMBEDDINGS) | {"exact": REFERENCE}


@dataclass(frozen=True)
class _Data:
    """The first target is free of noise, and each of the others is pure noise of variance 1.

    A solution is linear in its target. So the first gives the bias, the others the variance,
    and their sums the solution at any level of noise.
    """

    X: Array
    targets: Array

    def scores(self, alpha: float, coefs: Array) -> dict[str, float]:
        """`coefs` has a column for each target. Each score is a mean over the draws of noise."""
        fitted = self.X @ coefs
        misfit = fitted - self.targets
        losses = (np.sum(misfit**2, axis=0) + alpha * np.sum(coefs**2, axis=0)) / len(self.X)
        bias = np.mean(misfit[:, 0] ** 2)
        variance = HIGH_NOISE**2 * np.mean(fitted[:, 1:] ** 2)
        return {
            "objective, low noise": losses[0] + LOW_NOISE**2 * losses[1:].mean(),
            "objective": losses[0] + HIGH_NOISE**2 * losses[1:].mean(),
            "squared bias": bias,
            "variance": variance,
            "risk": bias + variance,
        }


def measure(quick: bool) -> DataFrame:
    """Means over the trials. `gain` is the factor by which averaging cut the excess objective."""
    data = _coherent(d=20 if quick else 100)
    exact = {
        alpha: data.scores(alpha, dense_solve(data.X, data.targets, alpha)) for alpha in ALPHAS
    }
    records = [
        {"solver": solver, "method": "exact", "models": 1, "alpha": alpha, **exact[alpha]}
        for solver, alpha in product(SOLVERS, ALPHAS)
    ]
    records += _sketched(data, trials=2 if quick else 5)
    keys = ["solver", "method", "alpha"]
    table = DataFrame(records).groupby([*keys, "models"], sort=False, as_index=False).mean()
    excess = table["objective"] - [exact[alpha]["objective"] for alpha in table["alpha"]]
    table["gain"] = excess.groupby([table[key] for key in keys]).transform("first") / excess
    return table


def draw(table: DataFrame) -> dict[str, Figure]:
    return {"wang": _draw_single(table[table["models"] == 1]), "wang-averaging": _draw_gain(table)}


def _coherent(d: int) -> _Data:
    """Section 4.1: rows from a t-distribution, and singular values from 1 to 1e-6."""
    rng, n = np.random.default_rng(0), 200 * d
    rows = rng.multivariate_normal(np.zeros(d), 2 * toeplitz(0.5 ** np.arange(d)), n)
    rows /= np.sqrt(rng.chisquare(2, (n, 1)) / 2)
    left = np.linalg.svd(rows, full_matrices=False)[0]
    right = np.linalg.qr(rng.normal(size=(d, d)))[0]
    X = (left * np.logspace(0, -6, d)) @ right.T
    planted = np.repeat([1, 0.1, 1], [d // 5, 3 * d // 5, d // 5])
    return _Data(X, np.column_stack([X @ planted, rng.normal(size=(n, _NOISE_DRAWS))]))


def _sketched(data: _Data, trials: int) -> Iterator[dict[str, object]]:
    size = 10 * data.X.shape[1]
    for solver, embedding, count, trial in product(SOLVERS, EMBEDDINGS, N_MODELS, range(trials)):
        if embedding == "gaussian" and count > 1:
            continue  # it would cost several times as much as all the rest
        alphas = ALPHAS if count == 1 else AVERAGED_ALPHAS
        options = {"embedding": embedding, "sketch_size": size, "n_models": count, "seed": trial}
        path = solve(data.X, data.targets, None, solver, False, alphas=alphas, **options).path
        for result in path:
            case = {"solver": solver, "method": embedding, "models": count, "alpha": result.alpha}
            yield case | data.scores(result.alpha, result.coef.T)


def _draw_single(table: DataFrame) -> Figure:
    title = "Wang et al. (2018), Figures 2 and 3"
    figure, panels = grid(title, 2, 4, sharex=True, sharey="col")
    scores = ("objective, low noise", "squared bias", "variance", "risk")
    for axes, (solver, score) in zip(panels.flat, product(SOLVERS, scores), strict=True):
        noise = LOW_NOISE if score == scores[0] else HIGH_NOISE
        rows = table[table["solver"] == solver]
        curves(axes, rows, "alpha", score, _STYLES, f"{solver}, noise {noise}")
    return figure


def _draw_gain(table: DataFrame) -> Figure:
    figure, panels = grid("Wang et al. (2018), Figure 4", 1, 4, sharey=True)
    table = table[~table["method"].isin(["exact", "gaussian"])]
    for axes, (solver, alpha) in zip(panels, product(SOLVERS, AVERAGED_ALPHAS), strict=True):
        rows = table[(table["solver"] == solver) & (table["alpha"] == alpha)]
        curves(axes, rows, "models", "gain", _STYLES, f"{solver}, alpha = {alpha:g}")
        axes.plot(N_MODELS, N_MODELS, label="gain = models", **REFERENCE)
        axes.set_xticks(N_MODELS, map(str, N_MODELS))
        axes.set_yticks(N_MODELS, map(str, N_MODELS))
        axes.minorticks_off()
        axes.label_outer()
    panels[0].set_ylabel("gain: excess objective of\none model / of the average")
    return figure
