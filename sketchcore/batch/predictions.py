"""Predict from the coefficients of a batch solve, and choose the step of a path to do it with."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.frames import column_names
from sketchcore.io.names import listing
from sketchcore.rows import Array, check_matrix


def choose_step(
    alphas: Sequence[float], scores: Sequence[float | None], alpha: float | None = None
) -> int:
    """Return the index of `alpha` among those solved for, or without one that of the least score.

    Of equal scores, the larger alpha wins. Raises `InputError` if `alpha` is not among them, or
    there are several and none has a score.
    """
    listed = ", ".join(f"{solved:.12g}" for solved in alphas)
    if alpha is not None:
        nearest = min(range(len(alphas)), key=lambda i: abs(alphas[i] - alpha))
        if not math.isclose(alphas[nearest], alpha, rel_tol=1e-9):
            raise InputError(
                f"There is no solution at alpha {alpha:.12g}, only at {listed}. Give one of "
                "those, or solve again."
            )
        return nearest
    ranked = [(score, -alphas[i], i) for i, score in enumerate(scores) if score is not None]
    if not ranked and len(set(alphas)) > 1:
        raise InputError(f"These solutions have no scores. Give alpha, as one of {listed}.")
    return min(ranked)[2] if ranked else 0


def in_order(X: Any, features: Sequence[str] | None) -> Any:
    """Return `X` with its columns in the order of `features`, if both have names.

    Raises `InputError` if the names differ.
    """
    names = column_names(X)
    if features is None or names is None or names == tuple(features):
        return X
    places = {name: at for at, name in enumerate(names)}
    if places.keys() != set(features):
        extra, lacking = sorted(places.keys() - {*features}), sorted({*features} - places.keys())
        raise InputError(
            f"The columns differ: only X has {listing(extra) or 'none'}, and only the solve had "
            f"{listing(lacking) or 'none'}. Give the same columns, or an array to go by position."
        )
    return check_matrix(X, features=names)[:, [places[name] for name in features]]


def predict(X: Any, coef: Any, intercept: Any, degree: int = 1) -> Array:
    """Return `X @ coef.T + intercept`. With a `degree`, the powers of `X` follow its columns.

    Raises `InputError` if `X` is unusable or of another width, or a prediction overflows.
    """
    matrix, slopes = check_matrix(X), np.asarray(coef, dtype=np.float64).T
    width = len(slopes) // degree
    if matrix.shape[1] != width:
        raise InputError(
            f"X has {matrix.shape[1]} columns, but the solve had {width}. Give the same features "
            "in the same order."
        )
    with np.errstate(all="ignore"):
        predictions: Array = matrix @ slopes[:width] + np.asarray(intercept)
        for power in range(2, degree + 1):
            predictions += np.asarray(matrix**power @ slopes[(power - 1) * width : power * width])
    if not np.isfinite(predictions).all():
        row = np.argwhere(~np.isfinite(predictions))[0, 0]
        raise InputError(f"The prediction for row {row + 1} overflows. Check that row's values.")
    return predictions
