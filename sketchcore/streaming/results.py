"""What a query answers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sketchcore.errors import InputError
from sketchcore.rows import Array, Matrix


@dataclass(frozen=True, eq=False)
class Fit:
    """Ridge coefficients at one alpha. `coef` is (targets, features); the other arrays (targets,).

    `error_bound` bounds |coef - exact| / |exact| for every target, and is None where nothing can
    be promised. `r2` and `rmse` are on the rows learned, and `df` leaves out the intercept;
    `quality` says whether these three are exact. `score` is the generalised cross-validation
    estimate of the mean squared error on new rows, and `criterion` is set if it chose alpha.
    """

    coef: Array
    intercept: Array
    alpha: float
    method: str
    n_rows: int
    error_bound: float | None
    warnings: list[str]
    r2: Array
    rmse: Array
    df: float
    quality: Literal["exact", "estimate"]
    score: float | None
    suggested_sketch_size: int | None
    criterion: str | None = None

    def predict(self, X: Matrix) -> Array:
        """(rows, targets), for a matrix from `check_matrix`."""
        if X.shape[1] != self.coef.shape[1]:
            raise InputError(
                f"X has {X.shape[1]} features, but the model has {self.coef.shape[1]}. "
                "Send the same columns as in the first batch."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            predictions: Array = X @ self.coef.T + self.intercept
        finite = np.isfinite(predictions).all(axis=1)
        if not finite.all():
            raise InputError(
                f"The prediction for row {finite.argmin() + 1} overflows. Check that row's values."
            )
        return predictions


@dataclass(frozen=True, eq=False)
class Path:
    """Fits along alphas. `spectrum` holds the largest eigenvalues of the covariance as it is held.

    A sketch's are each too small by at most `shrinkage`. Both are in the units of alpha.
    """

    fits: list[Fit]
    best_alpha: float
    criterion: str
    spectrum: Array
    shrinkage: float
    warnings: list[str]
