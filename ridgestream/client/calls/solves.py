"""Solve whole matrices on the service: at once, from an uploaded dataset, or as a job."""

import math
import time
from typing import Any

from ridgestream.client.calls.parameters import commas, segment
from ridgestream.client.inputs.batches import Input
from ridgestream.client.inputs.options import OPTION_NAMES
from ridgestream.client.retries import Call, Request, new_key, send
from ridgestream.client.session import Session
from ridgestream.errors import InvalidInputError, JobError
from ridgestream.results import Dataset, Job, Solution
from sketchcore.io import Payload

_FIRST_POLL, _SLOWEST_POLL = 0.05, 2.0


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
        X, y, weights: The rows, as in `add_rows`.
        dataset: In place of rows, a dataset from `create_dataset`, or its id.
        **options: Those of `sketchcore.solve`, such as `solver` and `alpha`, and those that say
            how to read the rows.

    Returns:
        The coefficients, with the solver's residual and error bound.

    Raises:
        InvalidInputError: The rows or options cannot be used, or are too large.
        NotFoundError: There is no such dataset.

    Example:
        >>> client.solve([[1], [2], [3]], [2, 4, 6], alpha=2).coef.round(6)
        array([1.])
    """
    return (yield from solve_body(session, *_task(X, y, weights, dataset, options)))


def solve_body(session: Session, query: dict[str, Any], body: Payload | None) -> Call[Solution]:
    """Solve a body that is already encoded."""
    reply = yield from send(session, Request("POST", "/v1/solve", query, body, no_timeout=True))
    return reply.parse(Solution)


def create_dataset(
    session: Session, /, X: Any, y: Any = None, weights: Any = None, **options: Any
) -> Call[Dataset]:
    """Upload rows once, to solve them often.

    Args:
        X, y, weights, **options: The rows and how to read them, as in `add_rows`.

    Returns:
        The dataset. The service deletes it at `expires_at`.

    Raises:
        InvalidInputError: The rows or options cannot be used, or are too large.

    Example:
        >>> client.create_dataset([[1], [2], [3]], [2, 4, 6]).n_rows
        3
    """
    rows = Input(X, y, weights, options)
    request = Request(
        "POST", "/v1/datasets", rows.options.query, rows.whole(), new_key(), no_timeout=True
    )
    return (yield from send(session, request)).parse(Dataset)


def dataset(session: Session, dataset: Dataset | str) -> Call[Dataset]:
    """Show a dataset.

    Args:
        dataset: The dataset, or its id.

    Returns:
        Its columns, size and expiry.

    Raises:
        NotFoundError: There is no such dataset, or it has expired.

    Example:
        >>> client.dataset(uploaded.id).n_features
        1
    """
    reply = yield from send(session, Request("GET", f"/v1/datasets/{_id(dataset)}"))
    return reply.parse(Dataset)


def delete_dataset(session: Session, dataset: Dataset | str) -> Call[None]:
    """Delete a dataset before it expires.

    Args:
        dataset: The dataset, or its id.

    Raises:
        NotFoundError: There is no such dataset.

    Example:
        >>> client.delete_dataset(uploaded)
    """
    yield from send(session, Request("DELETE", f"/v1/datasets/{_id(dataset)}"))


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
    query, body = _task(X, y, weights, dataset, options)
    request = Request("POST", "/v1/jobs", query, body, new_key(), no_timeout=True)
    return (yield from send(session, request)).parse(Job)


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
    reply = yield from send(session, Request("GET", f"/v1/jobs/{_id(job)}"))
    return reply.parse(Job)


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


def delete_job(session: Session, job: Job | str) -> Call[None]:
    """Cancel an unfinished job, or forget a finished one and its result.

    Args:
        job: The job, or its id.

    Raises:
        NotFoundError: There is no such job.

    Example:
        >>> client.delete_job(started)
    """
    yield from send(session, Request("DELETE", f"/v1/jobs/{_id(job)}"))


def _task(
    X: Any, y: Any, weights: Any, dataset: Dataset | str | None, options: dict[str, Any]
) -> tuple[dict[str, Any], Payload | None]:
    query = options | {"alphas": commas(options.get("alphas"))}
    if dataset is not None and all(part is None for part in (X, y, weights)):
        return query | {"dataset": _id(dataset)}, None
    if dataset is not None or X is None:
        raise InvalidInputError("Give either rows or a dataset.")
    reading = {name: query.pop(name) for name in options if name in OPTION_NAMES}
    rows = Input(X, y, weights, reading)
    return query | rows.options.query, rows.whole()


def _id(resource: Dataset | Job | str) -> str:
    return segment(resource.id if isinstance(resource, Dataset | Job) else resource)
