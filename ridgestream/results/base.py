"""Define what all answers share: their base classes, and JSON numbers as numpy arrays."""

from datetime import datetime
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, PlainSerializer, PlainValidator


def _from_json(value: Any) -> Any:
    """Return an array or a float. Null becomes NaN."""
    array = np.array(value, dtype=np.float64)
    return array if array.ndim else float(array)


def _to_json(value: Any) -> Any:
    return np.where(np.isnan(value), np.array(None), value).tolist()


def row_array(values: Any) -> NDArray[Any]:
    """Return an array that changes no label. Words, and labels of mixed types, stay objects."""
    if isinstance(values, np.ndarray):
        return values
    kinds = set(map(type, values))
    return np.array(values, object if len(kinds) > 1 or str in kinds else None)


def _rows_to_json(values: NDArray[Any]) -> Any:
    return _to_json(values) if values.dtype.kind == "f" else values.tolist()


_NUMBERS = (PlainValidator(_from_json), PlainSerializer(_to_json, when_used="json"))
Array: TypeAlias = Annotated[NDArray[np.float64], *_NUMBERS]
PerTarget: TypeAlias = Annotated[float | NDArray[np.float64], *_NUMBERS]
Predicted: TypeAlias = Annotated[  # numbers, or a classifier's labels
    NDArray[Any], PlainValidator(row_array), PlainSerializer(_rows_to_json, when_used="json")
]
Moment: TypeAlias = int | float | datetime  # a number if the model's time is a counter


class Answer(BaseModel, frozen=True, extra="allow"):
    """An answer of the service. It cannot be changed, and it keeps unknown fields."""


class Solved(Answer, frozen=True):
    """The solution at one alpha.

    Attributes:
        coef: (features,), or (targets, features) for several targets, as in scikit-learn.
        intercept: A number, or (targets,).
        alpha: The penalty that was used.
        error_bound: The most that `coef` differs from exact ridge regression, relative to its
            size. None if that is unknown.
        warnings: What to know about this solution, each with a remedy.
    """

    coef: Array
    intercept: PerTarget
    alpha: float
    error_bound: float | None
    warnings: list[str]
