"""Held-out error, time and peak memory on wide dense rows, beside scikit-learn.

    PUBLIC_DATA=... python -m benchmarks.wide [SET ...]

The error is the RMSE over that of the exact fit at its best alpha. Ours choose alpha themselves,
and see the rows once, in batches. `Ridge` and `SGDRegressor` get their best settings in hindsight.
"""

import argparse
import itertools
import multiprocessing
import resource
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import psutil
from sklearn.linear_model import Ridge, SGDRegressor

from benchmarks.race import parse_rows
from benchmarks.wide_sets import FOUR_SETS, WideSet, digits, temperature
from sketchcore import StreamingRidge
from sketchcore.linalg import row_products
from sketchcore.rows import Array

BATCH_ROWS = 1000
SETS: dict[str, Callable[[], WideSet]] = {
    **{make.__name__: make for make in FOUR_SETS},
    "digits_12288": partial(digits, 12_288),
    "temperature_8760": partial(temperature, 8760, 24_000),
}
Predict = Callable[[Array], Array]


def streamed(method: str, data: WideSet) -> Predict:
    model = StreamingRidge("auto", method=method)
    for at in range(0, len(data.X), BATCH_ROWS):
        model.partial_fit(data.X[at : at + BATCH_ROWS], data.y[at : at + BATCH_ROWS])
    model.predict(data.X[:1])  # it solves when it is first asked
    return model.predict


def refitted(alpha: float, data: WideSet) -> Predict:
    return Ridge(alpha).fit(data.X, data.y).predict


def descended(step: float, average: bool, data: WideSet) -> Predict:
    """One pass for each target, on rows that are centred and scaled by the first batch."""
    centre = data.X[:BATCH_ROWS].mean(axis=0)
    scale = np.sqrt(data.X[:BATCH_ROWS].var(axis=0).sum())
    rule = {"learning_rate": "constant", "eta0": step, "average": average}
    models = [SGDRegressor(alpha=1e-8, shuffle=False, **rule) for _ in data.y.T]
    for at in range(0, len(data.X), BATCH_ROWS):
        X = (data.X[at : at + BATCH_ROWS] - centre) / scale
        for model, y in zip(models, data.y[at : at + BATCH_ROWS].T, strict=True):
            model.partial_fit(X, y)
    return lambda X: np.column_stack([model.predict((X - centre) / scale) for model in models])


def best_descent(data: WideSet) -> Callable[[WideSet], Predict]:
    settings = itertools.product(4.0 ** np.arange(-4, 1), (False, True))
    passes = [partial(descended, step, average) for step, average in settings]
    with np.errstate(over="ignore", invalid="ignore"):
        return passes[np.nanargmin([data.rmse(learn(data)(data.X_test)) for learn in passes])]


def best_exact(data: WideSet) -> tuple[float, float]:
    """Return the least held-out error of a dense solve, over 8 alphas a decade, and its alpha."""
    centre, level = data.X.mean(axis=0), data.y.mean(axis=0)
    X = data.X - centre
    values, vectors = np.linalg.eigh(row_products(X.T))
    cross, test = vectors.T @ (X.T @ (data.y - level)), (data.X_test - centre) @ vectors
    alphas = values.mean() * 10 ** np.arange(-7, 3, 1 / 8)
    return min((data.rmse(test @ (cross / (values + a)[:, None]) + level), a) for a in alphas)


def measured(learn: Callable[[WideSet], Predict], data: WideSet) -> tuple[float, float, float]:
    """Return the error, the seconds, and the most megabytes beside the rows, from a new process."""

    def work() -> None:
        before, started = psutil.Process().memory_info().rss, time.perf_counter()
        predict = learn(data)
        seconds = time.perf_counter() - started
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        sender.send((data.rmse(predict(data.X_test)), seconds, (peak - before) / 1e6))

    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    sender.close()
    with receiver:
        result = receiver.recv()
    process.join()
    return result


def main() -> None:
    names = parse_rows(argparse.ArgumentParser(description=__doc__), SETS).rows or SETS
    print("| set | `rfd` | `anchored` | `best` | `Ridge` | `SGDRegressor` |\n" + "|---" * 6 + "|")
    errors = []
    for name in names:
        data = SETS[name]()
        least, alpha = best_exact(data)
        learners = [partial(streamed, method) for method in ("rfd", "anchored", "best")]
        learners += [partial(refitted, alpha), best_descent(data)]
        results = [measured(learn, data) for learn in learners]
        cells = [f"{e / least:.3f}, {seconds:.1f} s, {mb:,.0f} MB" for e, seconds, mb in results]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        if SETS[name] in FOUR_SETS:
            errors.append([error / least for error, _, _ in results])
    if len(errors) == len(FOUR_SETS):
        print(f"| mean of the four | {' | '.join(f'{e:.3f}' for e in np.mean(errors, axis=0))} |")


if __name__ == "__main__":
    main()
