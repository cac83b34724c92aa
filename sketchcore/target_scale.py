"""Which targets are learned, by `target_range`, and on which scale: their own, or `log1p`.

Rows are sorted out and put on the scale once, as they enter the service or an estimator. So log
entries, slices and summaries hold only that scale, and a `Predictor` takes its scores back.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sketchcore.errors import InputError
from sketchcore.named_rows import AnyRows
from sketchcore.ranges import spelled_range
from sketchcore.rows import Array
from sketchcore.settings import Settings


def outside(y: Array, settings: Settings) -> NDArray[np.bool_] | None:
    """Return which rows have a target outside `target_range`, or None if no row has."""
    if settings.target_range is None:
        return None
    low, high = settings.target_range
    found = (y < (-np.inf if low is None else low)) | (y > (np.inf if high is None else high))
    return np.any(found, axis=1) if found.any() else None


def outside_warning(n_rows: int, settings: Settings | None = None) -> str:
    """Return the warning for dropped rows. Give the `settings` if their range dropped them all."""
    ends = f"={spelled_range(settings.target_range)}" if settings and settings.target_range else ""
    return (
        f"Dropped {n_rows} row{'s' * (n_rows != 1)} with a target outside target_range{ends}. "
        "If such targets are right, widen the range and send those rows again."
    )


def check_scale(
    rows: AnyRows,
    settings: Settings,
    targets: Sequence[str] | None = None,
    place: Callable[[int], str] = lambda row: f"Row {row + 1}",
) -> None:
    """Raise `InputError` for the first target that the scale lacks. `place` names its row.

    Rows that are `outside` the range do not count.
    """
    if not settings.log_target or rows.y.min() > -1:
        return
    lacking = rows.y <= -1
    if (dropped := outside(rows.y, settings)) is not None:
        lacking[dropped] = False
    for row, at in np.argwhere(lacking)[:1].tolist():
        name = f" {targets[at]!r:.80}" if targets else f" {at + 1}" * (rows.y.shape[1] > 1)
        raise InputError(
            f"{place(row)}, target{name} is {rows.y[row, at]:g}, and log_target needs targets "
            "above -1. Correct it or drop the row, or use a model without log_target."
        )


def on_scale(rows: AnyRows, settings: Settings) -> AnyRows:
    """Return rows as they are learned. They must be inside the range, and pass `check_scale`."""
    return replace(rows, y=np.log1p(rows.y)) if settings.log_target else rows
