"""The scale on which targets are learned: their own, or `log1p` with `log_target`.

Rows are put on it once, as they enter the service or an estimator. So log entries, slices and
summaries hold only that scale, and a `Predictor` takes its scores back.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sketchcore.errors import InputError
from sketchcore.named_rows import AnyRows
from sketchcore.settings import Settings


def check_scale(
    rows: AnyRows,
    settings: Settings,
    targets: Sequence[str] | None = None,
    place: Callable[[int], str] = lambda row: f"Row {row + 1}",
) -> None:
    """Raise `InputError` for the first target that the scale lacks. `place` names its row."""
    if not settings.log_target or rows.y.min() > -1:
        return
    row, at = np.argwhere(rows.y <= -1)[0].tolist()
    name = f" {targets[at]!r:.80}" if targets else f" {at + 1}" * (rows.y.shape[1] > 1)
    raise InputError(
        f"{place(row)}, target{name} is {rows.y[row, at]:g}, and log_target needs targets above "
        "-1. Correct it or drop the row, or use a model without log_target."
    )


def on_scale(rows: AnyRows, settings: Settings, targets: Sequence[str] | None = None) -> AnyRows:
    """Return the rows as they are learned. Raises `InputError` as `check_scale` does."""
    if not settings.log_target:
        return rows
    check_scale(rows, settings, targets)
    return replace(rows, y=np.log1p(rows.y))
