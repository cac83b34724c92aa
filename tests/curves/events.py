"""Ragged events with curves and interactions, for the tests of this folder."""

import numpy as np

from sketchcore import TableRidge


def ragged(n, seed=0):
    """Return events with gaps, words, a mixed column and a late one, and a target for each."""
    rng, rows, y = np.random.default_rng(seed), [], []
    for at in range(n):
        hour, size = float(rng.integers(24)), float(round(rng.lognormal(3, 1) * 8) / 8)
        town = str(rng.choice(["oslo", "bergen", "molde"], p=[0.6, 0.3, 0.1]))
        row = {"hour": hour, "size": size, "town": town, "flag": float(rng.random() < 0.3)}
        row["mixed"] = "some" if rng.random() < 0.2 else float(rng.integers(-3, 4))
        if at > n // 2:
            row["late"] = float(rng.integers(-400, 900) / 16)
        for name in "size", "town":
            if rng.random() < 0.1:
                del row[name]
        rows.append(row)
        wave = np.sin(hour / 4) * (3 if town == "oslo" else 1)
        y.append(wave + np.log(size + 1) * row["flag"] + rng.normal(0, 0.3))
    return rows, np.array(y)


def with_pairs(alpha=2.0, pair_budget=150, **parameters):
    return TableRidge(alpha, terms="pairs", pair_budget=pair_budget, **parameters)
