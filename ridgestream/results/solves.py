"""Define the answers about solves of whole matrices, their datasets and their jobs."""

from datetime import datetime
from typing import Any

from pydantic import Field

from ridgestream.results.base import Answer, Solved


class _Grown(Answer, frozen=True):
    """An answer with fields that older pickles lack. They take their defaults."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = type(self).model_fields.items()
        defaults = {
            n: f.get_default(call_default_factory=True)
            for n, f in fields
            if n not in state["__dict__"]
        }
        super().__setstate__(state | {"__dict__": state["__dict__"] | defaults})


class SolveStep(Solved, _Grown, frozen=True):
    """The outcome of a batch solve at one alpha."""

    solver: str
    converged: bool
    iterations: int
    residual: float
    sketch_size: int | None
    history: list[float]
    seconds: float
    score: float | None = None
    score_is_estimate: bool = False


class Solution(SolveStep, frozen=True):
    """The solution of a whole matrix.

    Attributes:
        coef, intercept, alpha, error_bound, features, targets: As in `Coefficients`.
        solver, sketch_size, seed: What was run. The same seed repeats it.
        converged, iterations, residual: Whether and when it reached the tolerance.
        history: The residual after each iteration.
        score, criterion: With `alphas` or `alpha="auto"`, the criterion's value. Lower is better.
        score_is_estimate: Whether the score rests on a random estimate.
        best_alpha: The alpha with the best score.
        path: With `alphas`, one step for each. The other fields are then the last step's.

    Example:
        >>> client.solve(dataset=uploaded).converged
        True
    """

    features: list[str]
    targets: list[str]
    n_rows: int
    rows_dropped: int
    seed: int | None
    criterion: str | None = None
    best_alpha: float | None = None
    path: list[SolveStep] = Field(default_factory=list)


class Dataset(_Grown, frozen=True):
    """Rows that the service keeps for solves, under `id` and until `expires_at`.

    Example:
        >>> uploaded.n_rows, uploaded.features
        (3, ['x0'])
    """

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
    n_parts: int = 1
    complete: bool = True


class DatasetEntry(Answer, frozen=True):
    """A line of the list of datasets. A corrupt one has only `id`, `stored_bytes` and `error`."""

    id: str
    stored_bytes: int
    n_rows: int | None = None
    n_features: int | None = None
    n_parts: int | None = None
    complete: bool | None = None
    expires_at: datetime | None = None
    error: str | None = None


class JobEntry(Answer, frozen=True):
    """A line of the list of jobs. A corrupt one has only `id`, `stored_bytes` and `error`."""

    id: str
    stored_bytes: int
    status: str | None = None
    dataset: str | None = None
    expires_at: datetime | None = None
    error: str | None = None


class JobProgress(Answer, frozen=True):
    """The alpha that a job is solving, and how far it has come."""

    alpha: float
    alphas_done: int
    iterations: int
    residual: float | None


class JobFailure(Answer, frozen=True):
    """Why a job failed: the HTTP status, message and code that `solve` would have got."""

    status: int
    detail: str

    @property
    def code(self) -> str | None:
        """A stable name for the cause. None from an older service, and in older pickles."""
        return (self.model_extra or {}).get("code")


class Job(Answer, frozen=True):
    """A solve that runs in the background.

    Attributes:
        status: "queued", "running", "done", "failed" or "cancelled".
        attempts: How often a worker has started it.
        progress: While it runs, its `alpha`, `alphas_done`, `iterations` and `residual`.
        result: The solution, once it is done.
        error: Its `status`, `code` and `detail`, if it failed.

    Example:
        >>> client.job(started).error is None
        True
    """

    id: str
    status: str
    attempts: int
    progress: JobProgress | None
    result: Solution | None
    error: JobFailure | None
