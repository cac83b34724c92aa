"""One pass of stochastic gradient descent, by scikit-learn and by River.

Both are always given the ridge penalty and no intercept, so that they aim at the same solution
as the sketches. "Tuned" is the best of a grid, chosen with that solution in hand.
"""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from river import linear_model, optim
from sklearn.base import clone
from sklearn.linear_model import SGDRegressor

from benchmarks.anchored import tuned_sgd
from benchmarks.datasets import Dataset
from benchmarks.race import error
from sketchcore.rows import Array

BATCH_ROWS = 64


class River:
    """River's mini-batch regression, with scikit-learn's interface. No `step`: its default."""

    def __init__(self, data: Dataset, step: float | None = None, average: bool = False) -> None:
        self._optimizer = None if step is None else optim.SGD(step)
        if average:
            self._optimizer = optim.Averager(self._optimizer)
        penalty = 2 * data.alpha / len(data.X)  # its squared loss is not halved, its penalty is
        self._model = linear_model.LinearRegression(self._optimizer, l2=penalty, intercept_lr=0)

    def partial_fit(self, X: Array, y: Array) -> None:
        self._model.learn_many(pd.DataFrame(X), pd.Series(y))

    @property
    def coef_(self) -> Array:
        # The model's own weights stay those of the last step, even under an Averager.
        averaged = isinstance(self._optimizer, optim.Averager)
        weights = self._optimizer.avg_w if averaged else self._model.weights
        return np.array([weights[column] for column in range(len(weights))])


def learners(data: Dataset, exact: Array) -> dict[str, Callable[[], Any]]:
    """Makers of models that have learned nothing yet."""
    return {
        "SGD, defaults": partial(
            SGDRegressor, alpha=data.alpha / len(data.X), fit_intercept=False, random_state=0
        ),
        "SGD, tuned": partial(clone, tuned_sgd(data.X, data.y, data.alpha, exact)),
        "River, defaults": partial(River, data),
        "River, tuned": _tuned_river(data, exact),
    }


def feed(model: Any, data: Dataset, batch_rows: int) -> None:
    for start in range(0, len(data.X), batch_rows):
        model.partial_fit(data.X[start : start + batch_rows], data.y[start : start + batch_rows])


def _tuned_river(data: Dataset, exact: Array) -> Callable[[], River]:
    def miss(make: Callable[[], River]) -> float:
        feed(model := make(), data, BATCH_ROWS)
        return error(model.coef_, exact)

    # About the reciprocal of the largest curvature that a batch sees.
    unit = 0.5 / (np.mean(np.sum(data.X**2, axis=1)) / BATCH_ROWS + data.alpha / len(data.X))
    settings = product(unit * 2.0 ** np.arange(-6, 1), (False, True))
    return min((partial(River, data, step, average) for step, average in settings), key=miss)
