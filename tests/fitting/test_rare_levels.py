"""An open model's score treats the rows of rare levels as leave-one-out does."""

import numpy as np
import pytest

from sketchcore import TableRidge
from sketchcore.fitting import Solver
from tests.features.open_models import OpenModel


def events(n=80):
    """Six rows have a level of their own, and two of those are far off. One has a second level."""
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=n), rng.uniform(0.8, 1.2, n)
    y = x + rng.normal(size=n) + np.r_[30, -30, np.zeros(n - 2)]
    kinds = [f"rare{at}" if at < 6 else "uv"[at % 2] for at in range(n)]
    return [
        {"x": x[at], "kind": kinds[at], "twin": "yes" if at else "no", "w": weights[at], "y": y[at]}
        for at in range(n)
    ]


def dense_score(rows, alpha):
    """Leave-one-out for the first six rows, and their mean leverage for the others."""
    w, x, y = (np.array([row[key] for row in rows]) for key in ("w", "x", "y"))
    levels = sorted({(key, row[key]) for row in rows for key in ("kind", "twin")})
    x = x / np.sqrt(np.cov(x, aweights=w, ddof=0))
    X = np.column_stack([np.ones(len(y)), x, *([r[k] == v for r in rows] for k, v in levels)])
    X, y = X * np.sqrt(w)[:, None], y * np.sqrt(w)
    hat = X @ np.linalg.solve(X.T @ X + alpha * np.diag([0] + [1] * (X.shape[1] - 1)), X.T)
    residuals, free, n = y - hat @ y, 1 - np.diag(hat), len(w)
    mean_free = (n - (np.trace(hat) - 1) - free[:6].sum()) / (n - 6)
    apart = ((residuals[:6] / free[:6]) ** 2).sum()
    return (apart + (residuals[6:] ** 2).sum() / mean_free**2) / w.sum()


@pytest.mark.parametrize("order", [1, -1])
def test_the_score_and_the_choice_of_alpha_equal_a_dense_calculation(order):
    rows = events()
    summary = OpenModel("auto", target="y", weight="w").send(rows[::order]).summary
    alphas = [0.01, 1, 100]
    scores = [fit.score for fit in Solver(summary).path(alphas).fits]
    assert scores == pytest.approx([dense_score(rows, alpha) for alpha in alphas], rel=1e-8)
    best = min(dense_score(rows, alpha) for alpha in np.logspace(-3, 4, 71))
    chosen = Solver(summary).fit()
    assert dense_score(rows, chosen.alpha) < 1.001 * best
    assert chosen.alpha > 1  # plain GCV would fit the two outliers, with an alpha below 0.1


@pytest.mark.parametrize("n_levels", [30, 300])
def test_rounding_does_not_choose_where_every_level_is_rare(n_levels):
    rng, levels = np.random.default_rng(0), np.repeat(np.arange(n_levels), 3)
    y = 2 * rng.normal(size=n_levels)[levels] + rng.normal(size=len(levels))
    model = TableRidge().fit([{"id": f"u{level}"} for level in levels], y)
    assert model.alpha_ == 1
    assert any("cannot tell one alpha from another" in text for text in model.warnings_)
