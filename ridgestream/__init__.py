"""The client and the command line of the ridgestream service."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ridgestream.errors import (
    AccessError,
    ConflictError,
    InvalidInputError,
    JobError,
    NotFoundError,
    PartialWriteError,
    RidgestreamError,
    UnavailableError,
)

if TYPE_CHECKING:
    from ridgestream.client import AsyncClient, Client
    from ridgestream.client.writer import AsyncWriter, Writer
    from ridgestream.results import (
        Coefficients,
        Columns,
        Dataset,
        Effects,
        Explanation,
        Group,
        History,
        Job,
        Model,
        ModelEntry,
        Outliers,
        Predictions,
        Probabilities,
        Quantiles,
        Receipt,
        RidgePath,
        Solution,
    )

__all__ = [
    "AccessError",
    "AsyncClient",
    "AsyncWriter",
    "Client",
    "Coefficients",
    "Columns",
    "ConflictError",
    "Dataset",
    "Effects",
    "Explanation",
    "Group",
    "History",
    "InvalidInputError",
    "Job",
    "JobError",
    "Model",
    "ModelEntry",
    "NotFoundError",
    "Outliers",
    "PartialWriteError",
    "Predictions",
    "Probabilities",
    "Quantiles",
    "Receipt",
    "RidgePath",
    "RidgestreamError",
    "Solution",
    "UnavailableError",
    "Writer",
]


def __getattr__(name: str) -> Any:
    """Import the other exports on first use, so that `serve` and `--help` start quickly."""
    for home in ("results", "client.writer", "client") if name in __all__ else ():
        if found := getattr(import_module(f"{__name__}.{home}"), name, None):
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
