"""The time of `exact` with alpha="auto", learning included, over that of RidgeCV with 41 alphas.

PUBLIC_DATA=... python -m benchmarks.wide_exact [SHAPE ...]
"""

import argparse
from functools import partial

import numpy as np
from sklearn.linear_model import RidgeCV

from benchmarks.race import parse_rows, timed
from benchmarks.wide_sets import bikes, digits, temperature
from sketchcore import StreamingRidge

SHAPES = {"900x2048": (900, 2048), "2000x2048": (2000, 2048), "4000x4096": (4000, 4096)}
ALPHAS = np.logspace(-4, 6, 41)


def main() -> None:
    shapes = parse_rows(argparse.ArgumentParser(description=__doc__), SHAPES).rows or SHAPES
    print("| rows x features | set | `exact` | `RidgeCV` | ratio | ratio of held-out RMSE |")
    print("|---|---|---|---|---|---|")
    for n, d in map(SHAPES.__getitem__, shapes):
        for make in temperature, bikes, digits:
            data = make(d, n)
            ours, theirs = StreamingRidge("auto", method="exact"), RidgeCV(ALPHAS)
            # Ours solves when it is first asked, so its time includes the whole result.
            our_time = timed(partial(ours.fit, data.X, data.y))
            our_time += timed(partial(getattr, ours, "result_"))
            their_time = timed(partial(theirs.fit, data.X, data.y))
            errors = [data.rmse(model.predict(data.X_test)) for model in (ours, theirs)]
            print(
                f"| {n:,} x {d:,} | {make.__name__} | {our_time:.2f} s | {their_time:.2f} s "
                f"| {our_time / their_time:.2f} | {errors[0] / errors[1]:.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
