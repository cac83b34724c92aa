"""The service's answers. Fields that a newer service adds are kept as attributes too."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, PlainSerializer, PlainValidator

DEFAULT_KEY_SECONDS = 24 * 3600
_WARNINGS_OF_A_KIND = 3


def _from_json(value: Any) -> Any:
    """Null becomes NaN."""
    array = np.array(value, dtype=np.float64)
    return array if array.ndim else float(array)


def _to_json(value: Any) -> Any:
    return np.where(np.isnan(value), np.array(None), value).tolist()


_NUMBERS = (PlainValidator(_from_json), PlainSerializer(_to_json, when_used="json"))
Array: TypeAlias = Annotated[NDArray[np.float64], *_NUMBERS]
PerTarget: TypeAlias = Annotated[float | NDArray[np.float64], *_NUMBERS]


def worth_telling(warnings: Iterable[str], told: Sequence[str]) -> list[str]:
    """A few of each kind, so that one which every batch brings does not bury the others."""
    kinds, fresh = Counter(map(_kind, told)), []
    for warning in dict.fromkeys(warnings):
        if warning not in told and kinds[_kind(warning)] < _WARNINGS_OF_A_KIND:
            kinds[_kind(warning)] += 1
            fresh.append(warning)
    return fresh


def _kind(warning: str) -> str:
    return re.sub(r"\d+", "", warning)[:30]


class _Answer(BaseModel, frozen=True, extra="allow"):
    pass


class Receipt(_Answer, frozen=True):
    """`duplicate`: an earlier call with this key had stored all of these rows already."""

    rows_accepted: int
    rows_dropped: int
    duplicate: bool
    warnings: list[str]

    @classmethod
    def empty(cls) -> Self:
        return cls(rows_accepted=0, rows_dropped=0, duplicate=False, warnings=[])

    def followed_by(self, later: "Receipt") -> Self:
        """One receipt for both batches."""
        first = not (self.rows_accepted or self.rows_dropped)
        return self.model_copy(
            update={
                "rows_accepted": self.rows_accepted + later.rows_accepted,
                "rows_dropped": self.rows_dropped + later.rows_dropped,
                "duplicate": later.duplicate and (first or self.duplicate),
                "warnings": self.warnings + worth_telling(later.warnings, self.warnings),
            }
        )


class ModelEntry(_Answer, frozen=True):
    """A line of the list of models. A corrupt model has only `name` and `error`."""

    name: str
    method: str | None = None
    sketch_size: int | None = None
    n_rows: int | None = None
    n_features: int | None = None
    state_bytes: int | None = None
    stored_bytes: int | None = None
    generation: str | None = None
    error: str | None = None


class Model(_Answer, frozen=True):
    """`settings` are as they were given; the other fields are as the first batch settled them."""

    name: str
    method: str
    sketch_size: int | None
    alpha: float
    fit_intercept: bool
    half_life: float | None
    features: list[str] | None
    targets: list[str] | None
    categorical: list[str]
    n_rows: int
    n_features: int | None
    state_bytes: int
    stored_bytes: int
    generation: str
    settings: dict[str, Any]
    layout: dict[str, Any] | None = None
    idempotency_seconds: int = DEFAULT_KEY_SECONDS


class Column(_Answer, frozen=True):
    name: str
    kind: str


class Columns(_Answer, frozen=True):
    """`targets` is empty unless the input itself settles them."""

    columns: list[Column]
    targets: list[str]
    n_rows: int
    warnings: list[str]


class _Solution(_Answer, frozen=True):
    """`coef` is (features,), or (targets, features) for several targets, as in scikit-learn."""

    coef: Array
    intercept: PerTarget
    alpha: float
    error_bound: float | None
    warnings: list[str]


class Coefficients(_Solution, frozen=True):
    """`quality` says whether `r2`, `rmse` and `df` are exact or estimates."""

    features: list[str]
    targets: list[str]
    method: str
    n_rows: int
    standardize: bool
    criterion: str | None
    r2: PerTarget
    rmse: PerTarget
    df: float | None
    quality: str
    suggested_sketch_size: int | None


class PathPoint(_Solution, frozen=True):
    """`score` is the criterion's value. Lower is better."""

    r2: PerTarget
    rmse: PerTarget
    df: float | None
    score: float | None


class RidgePath(_Answer, frozen=True):
    path: list[PathPoint]
    best_alpha: float | None
    criterion: str | None
    spectrum: Array
    shrinkage: float
    features: list[str]
    targets: list[str]
    method: str
    n_rows: int
    standardize: bool
    quality: str
    warnings: list[str]


class SolveStep(_Solution, frozen=True):
    """The outcome of a batch solve at one alpha."""

    solver: str
    converged: bool
    iterations: int
    residual: float
    sketch_size: int | None
    history: list[float]
    seconds: float


class Solution(SolveStep, frozen=True):
    """With `alphas`, `path` has one step for each, and the other fields are the last one's."""

    features: list[str]
    targets: list[str]
    n_rows: int
    rows_dropped: int
    seed: int | None
    path: list[SolveStep] = []


class Dataset(_Answer, frozen=True):
    id: str
    n_rows: int
    n_features: int
    features: list[str]
    targets: list[str]
    sparse: bool
    weighted: bool
    rows_dropped: int
    stored_bytes: int
    expires_at: datetime
    warnings: list[str]


class JobProgress(_Answer, frozen=True):
    alpha: float
    alphas_done: int
    iterations: int
    residual: float | None


class JobFailure(_Answer, frozen=True):
    """What `solve` would have been answered."""

    status: int
    detail: str


class Job(_Answer, frozen=True):
    """`status` is queued, running, done, failed or cancelled."""

    id: str
    status: str
    attempts: int
    progress: JobProgress | None
    result: Solution | None
    error: JobFailure | None
