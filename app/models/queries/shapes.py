"""Shape what a fit has for each target, or for each class, as the fields of an answer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sketchcore.classes import Classes
from sketchcore.rows import Array

Answer = dict[str, Any]  # ready to be written as JSON; numpy arrays may be part of it


class PerTarget:
    """The shape of a regression's answers. As in scikit-learn, a single target gets no list."""

    @property
    def labels(self) -> Answer:
        """The fields that name the entries, beside `targets`."""
        return {}

    def each(self, values: Array | None) -> Any:
        """Return an array whose first dimension is the targets, as the answer has it."""
        return values[0] if values is not None and len(values) == 1 else values

    def of_library(self, values: Any, ndim: int) -> Any:
        """Do `each` for `ndim` dimensions, of which the library may have dropped the first."""
        return values

    def quality(self, scored: Any) -> Answer:
        """Return the figures that say how good a fit, or a step of a backtest, is."""
        return {"r2": self.each(scored.r2), "rmse": self.each(scored.rmse)}

    def overall(self, backtest: Any) -> Answer:
        """Return the figures of a whole backtest."""
        return {"rmse": self.each(backtest.rmse)}


@dataclass(frozen=True)
class PerClass:
    """The shape of a classifier's answers, with the methods of `PerTarget`. It always has lists."""

    classes: Classes

    @property
    def labels(self) -> Answer:
        return {"classes": [one.label for one in self.classes]}

    def each(self, values: Array | None) -> Any:
        return values

    def of_library(self, values: Any, ndim: int) -> Any:
        return np.array(values, ndmin=ndim)

    def quality(self, scored: Any) -> Answer:
        return {"log_loss": scored.log_loss, "accuracy": scored.accuracy}

    overall = quality


Shape = PerTarget | PerClass


def shape_of(classes: Classes) -> Shape:
    """Return the shape for a fit with these classes. A regression has none."""
    return PerClass(classes) if classes else PerTarget()
