"""Solve whole matrices on the service, at once or as a job, and predict from a job."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ridgestream.client.batch_answers import BatchAnswer, predictions_of
from ridgestream.client.calls.datasets import discard, id_of, send_whole_input
from ridgestream.client.calls.models import Page, all_pages
from ridgestream.client.calls.parameters import commas
from ridgestream.client.calls.predictions import BatchPredictor
from ridgestream.client.inputs.options import OPTION_NAMES
from ridgestream.client.retries import Call, Reply, Request, new_key, send
from ridgestream.client.session import Session, log
from ridgestream.client.whole_input import WholeInput
from ridgestream.errors import InvalidInputError, JobError, RidgestreamError
from ridgestream.results import Dataset, Job, Solution
from ridgestream.results.solves import JobEntry
from sketchcore.io import Payload

_FIRST_POLL, _SLOWEST_POLL = 0.05, 2.0
_JOBS = "/v1/jobs"


class _JobPage(Page[JobEntry]):
    entries: list[JobEntry] = Field(validation_alias="jobs")


def solve(
    session: Session,
    /,
    X: Any = None,
    y: Any = None,
    weights: Any = None,
    *,
    dataset: Dataset | str | None = None,
    **options: Any,
) -> Call[Solution]:
    """Solve a whole matrix, and wait for the answer however long it takes. No model is kept.

    Args:
        X, y, weights: The rows, as in `add_rows`. Large ones go in parts, as in `create_dataset`.
        dataset: In place of rows, a dataset from `create_dataset`, or its id.
        **options: Those of `sketchcore.solve`, such as `solver`, `alpha` (a number or "auto"),
            `standardize` and `criterion`, and those that say how to read the rows.

    Returns:
        The coefficients, with the solver's residual and error bound.

    Raises:
        InvalidInputError: The rows or options cannot be used, or are too large.
        NotFoundError: There is no such dataset.

    Example:
        >>> client.solve([[1], [2], [3]], [2, 4, 6], alpha=2).coef.round(6)
        array([1.])
    """
    reply = yield from _post(session, "/v1/solve", (X, y, weights), dataset, options)
    return reply.parse(Solution)


def submit(
    session: Session,
    /,
    X: Any = None,
    y: Any = None,
    weights: Any = None,
    *,
    dataset: Dataset | str | None = None,
    **options: Any,
) -> Call[Job]:
    """Start a solve in the background.

    Args:
        X, y, weights, dataset, **options: As in `solve`.

    Returns:
        The job, for `wait`, `job` and `delete_job`.

    Raises:
        InvalidInputError, NotFoundError: As in `solve`.

    Example:
        >>> started = client.submit(dataset=uploaded, alpha=2)
    """
    return (yield from _post(session, _JOBS, (X, y, weights), dataset, options)).parse(Job)


def job(session: Session, job: Job | str) -> Call[Job]:
    """Show how far a job has come.

    Args:
        job: The job, or its id.

    Returns:
        Its status and progress, and its result or error once it has ended.

    Raises:
        NotFoundError: There is no such job, or it has expired.

    Example:
        >>> client.job(started).status in ("queued", "running", "done")
        True
    """
    reply = yield from send(session, Request("GET", f"/v1/jobs/{id_of(job)}"))
    return reply.parse(Job)


def jobs(session: Session) -> Call[list[JobEntry]]:
    """List all jobs.

    Returns:
        One entry per job, with its `id`, `status` and `stored_bytes`.

    Example:
        >>> started.id in [entry.id for entry in client.jobs()]
        True
    """
    return (yield from all_pages(session, _JOBS, _JobPage))


def wait(session: Session, started: Job | str, /, timeout: float | None = None) -> Call[Solution]:
    """Wait until a job has ended.

    Args:
        started: The job, or its id.
        timeout: The most seconds to wait. By default there is no limit.

    Returns:
        The job's result, as `solve` gives it.

    Raises:
        JobError: The job failed, was cancelled, or is not done after `timeout`.
        NotFoundError: There is no such job.

    Example:
        >>> client.wait(started).coef.round(6)
        array([1.])
    """
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    pause = _FIRST_POLL
    while (now := (yield from job(session, started))).result is None:
        if now.error:
            raise JobError(now.error.detail, code=now.error.code, status=now.error.status)
        if now.status == "cancelled":
            raise JobError(f"Job {now.id} was cancelled.", code="job_cancelled")
        if (left := deadline - time.monotonic()) <= 0:
            raise JobError(
                f"Job {now.id} is still {now.status}. Wait again, or delete it.",
                code="job_unfinished",
            )
        yield min(pause, left)
        pause = min(1.5 * pause, _SLOWEST_POLL)
    return now.result


def predict_from_job(
    session: Session, /, job: Job | str, X: Any, alpha: float | None = None, **options: Any
) -> Call[NDArray[np.float64]]:
    """Predict for rows from a job that is done. Warnings go to the logger `ridgestream`.

    Args:
        job: The job, or its id.
        X, **options: The rows and how to read them, as in `predict`.
        alpha: One of the job's `alphas`. By default, the one with the best score.

    Returns:
        (rows,) or (rows, targets), in the order of the rows. A row with missing cells gets NaN.

    Raises:
        NotFoundError: There is no such job.
        ConflictError: The job is not done.
        InvalidInputError: The rows cannot be used, or the job did not solve for `alpha`.

    Example:
        >>> _ = client.wait(started)
        >>> client.predict_from_job(started, [[4]]).round(6)
        array([6.])
    """
    predictor, answers = JobPredictor(session, job, X, alpha, options), []
    while answer := (yield from predictor.next()):
        answers.append(answer)
    for warning in answers[-1].warnings:
        log.warning("%s: %s", id_of(job), warning)
    return predictions_of(answers)


class JobPredictor(BatchPredictor):
    """A job's predictions for one input, a batch at a time."""

    def __init__(
        self, session: Session, job: Job | str, X: Any, alpha: Any, options: dict[str, Any]
    ) -> None:
        super().__init__(session, id_of(job), {"alpha": alpha}, None)
        self._job_path, self._is_open = f"{_JOBS}/{id_of(job)}", False
        self._path = f"{self._job_path}/predict"
        self._rows = WholeInput((X, None, None), options, session.batch_bytes, self._layout)

    def next(self) -> Call[BatchAnswer | None]:
        """Return the answer for the next batch, or None after the last."""
        if not self._is_open:
            yield from self._rows.open()
            self._query, self._is_open = self._rows.query | self._query, True
        batch = yield from self._rows.next()
        return (yield from self.predict(batch)) if batch else None

    def _layout(self) -> Call[Any]:
        reply = yield from send(self._session, Request("GET", self._job_path, {"layout": True}))
        return (reply.parse(Job).model_extra or {}).get("layout")


def delete_job(session: Session, job: Job | str) -> Call[None]:
    """Cancel an unfinished job, or forget a finished one and its result.

    Args:
        job: The job, or its id.

    Raises:
        NotFoundError: There is no such job.

    Example:
        >>> client.delete_job(started)
    """
    yield from send(session, Request("DELETE", f"/v1/jobs/{id_of(job)}"))


def _post(
    session: Session,
    path: str,
    rows: tuple[Any, Any, Any],
    dataset: Dataset | str | None,
    options: dict[str, Any],
) -> Call[Reply]:
    """Ask for a solve or a job. Large rows go as a dataset, which lasts as long as it is needed."""
    is_job, query = path == _JOBS, options | {"alphas": commas(options.get("alphas"))}

    def post(more: dict[str, Any], body: Payload | None = None) -> Call[Reply]:
        key = new_key() if is_job else None
        return send(session, Request("POST", path, query | more, body, key, no_timeout=True))

    def from_parts(uploaded: Dataset) -> Call[Reply]:
        try:
            reply = yield from post({"dataset": uploaded.id, "delete_dataset": is_job or None})
        except RidgestreamError:
            yield from discard(session, uploaded)
            raise
        if not is_job:
            yield from discard(session, uploaded)
        return reply

    if dataset is not None and all(part is None for part in rows):
        return (yield from post({"dataset": id_of(dataset)}))
    if dataset is not None or rows[0] is None:
        raise InvalidInputError("Give either rows or a dataset.")
    reading = {name: query.pop(name) for name in options if name in OPTION_NAMES}
    whole = WholeInput(rows, reading, session.batch_bytes)
    return (
        yield from send_whole_input(
            session, whole, lambda body: post(whole.query, body), from_parts
        )
    )
