"""Ways to build a summary, and solutions to hold it against."""

from fractions import Fraction
from itertools import pairwise

import numpy as np

from sketchcore.fitting import Penalty, Solver
from sketchcore.rows import check_rows
from sketchcore.settings import Settings
from sketchcore.stored import apply_entry, encode_merge, encode_rows
from sketchcore.summaries import Spec, new_summary

SKETCHES = ("fd", "rfd", "anchored")
METHODS = ("exact", *SKETCHES)


def summarise(X, y, weights=None, *, cuts=(), shards=False, **settings):
    rows = check_rows(X, y, weights)
    spec = Spec(Settings(**settings), rows.X.shape[1], rows.y.shape[1])
    return through_log(spec, rows, cuts, shards)


def through_log(spec, rows, cuts, shards):
    """Summarise through log entries, one for each run of rows between the cuts."""
    summary = new_summary(spec)
    for start, stop in pairwise(sorted({0, *cuts, len(rows)})):
        if shards:
            shard = new_summary(spec)
            shard.add(rows[start:stop])
            summary = apply_entry(summary, encode_merge(shard))
        else:
            past = summary if spec.needs_anchor(rows[start:stop]) else None
            summary = apply_entry(summary, encode_rows(spec, rows[start:stop], past))
    return summary


def fit(X, y, weights=None, *, standardize=False, **settings):
    return Solver(summarise(X, y, weights, **settings)).fit(Penalty(standardize=standardize))


def distance(coef, exact):
    """The largest relative error of any target."""
    coef, exact = np.atleast_2d(coef, exact)
    return (np.linalg.norm(coef - exact, axis=1) / np.linalg.norm(exact, axis=1)).max()


def decay(n, half_life):
    return 0.5 ** (np.arange(n - 1, -1, -1) / half_life) if half_life else np.ones(n)


def regression(seed, n, d, targets=1, noise=1.0):
    """Correlated columns with a falling spectrum."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, d)) / np.arange(1, d + 1) ** 0.5 @ random.normal(size=(d, d))
    X /= np.sqrt(d)
    return X, X @ random.normal(size=(d, targets)) + noise * random.normal(size=(n, targets))


def rational_ridge(X, y, alpha, weights=None, fit_intercept=True):
    """The coefficients without any rounding, where floating-point solvers are no judge."""
    exact = np.vectorize(Fraction, otypes=[object])
    table = exact(np.column_stack([X, y]).astype(float))
    w = exact(np.ones(len(table)) if weights is None else weights)
    if fit_intercept:
        table = table - w @ table / w.sum()
    d = table.shape[1] - 1
    system = ((table.T * w) @ table)[:d]
    system[range(d), range(d)] += Fraction(alpha)
    for j in range(d):
        system[j] /= system[j, j]
        others = np.arange(d) != j
        system[others] -= np.outer(system[others, j], system[j])
    return system[:, -1].astype(float)
