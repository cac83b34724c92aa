"""The service's answers as objects. Fields that a newer service adds are attributes too."""

from ridgestream.results.effects import Effects, Explanation
from ridgestream.results.fits import (
    Coefficients,
    History,
    Outliers,
    PathPoint,
    Predictions,
    Probabilities,
    Quantiles,
    RidgePath,
)
from ridgestream.results.models import (
    DEFAULT_KEY_SECONDS,
    Column,
    Columns,
    Group,
    Model,
    ModelEntry,
    Receipt,
)
from ridgestream.results.solves import Dataset, Job, JobFailure, JobProgress, Solution, SolveStep

# Pickles of the first release look for its classes here.
__all__ = [
    "DEFAULT_KEY_SECONDS",
    "Coefficients",
    "Column",
    "Columns",
    "Dataset",
    "Effects",
    "Explanation",
    "Group",
    "History",
    "Job",
    "JobFailure",
    "JobProgress",
    "Model",
    "ModelEntry",
    "Outliers",
    "PathPoint",
    "Predictions",
    "Probabilities",
    "Quantiles",
    "Receipt",
    "RidgePath",
    "Solution",
    "SolveStep",
]
