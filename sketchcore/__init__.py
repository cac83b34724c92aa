"""Ridge regression from mergeable summaries and from sketching solvers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sketchcore.errors import FormatError, InputError, LimitError, MismatchError, StateError

if TYPE_CHECKING:
    from sketchcore.batch import Result, solve
    from sketchcore.estimators.streaming_ridge import StreamingRidge
    from sketchcore.estimators.table_classifier import TableRidgeClassifier
    from sketchcore.estimators.table_ridge import TableRidge
    from sketchcore.fitting import Fit, Path

__all__ = [
    "Fit",
    "FormatError",
    "InputError",
    "LimitError",
    "MismatchError",
    "Path",
    "Result",
    "StateError",
    "StreamingRidge",
    "TableRidge",
    "TableRidgeClassifier",
    "solve",
]

# Imported on first use, so that a program that only needs the errors does not wait for scipy.
_HOMES = {
    "Fit": "fitting",
    "Path": "fitting",
    "Result": "batch",
    "StreamingRidge": "estimators.streaming_ridge",
    "TableRidge": "estimators.table_ridge",
    "TableRidgeClassifier": "estimators.table_classifier",
    "solve": "batch",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
