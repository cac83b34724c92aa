"""Predict for posted rows from the result of a finished job."""

from collections import OrderedDict
from typing import Any

import numpy as np

from app.batch.job_fits import FitIndex, unpack_fit
from app.batch.job_store import Job, Jobs
from app.batch.wording import about, speaking_of
from app.errors import Conflict
from app.models.queries.fits import check_answer_size
from app.server.hang_ups import stop_if_hung_up
from app.server.threads import Threads
from app.settings import Settings
from sketchcore.batch import choose_step, predict
from sketchcore.features import read_inputs
from sketchcore.io import Payload
from sketchcore.options import ReadOptions

_CACHE_SHARE = 16  # the indexes may take this part of CACHE_BYTES
_BYTES_PER_FEATURE = 300  # of a layout in use, with its lookups


class JobPredicting:
    """The query for a job's predictions. It keeps the latest indexes, which are slow to parse."""

    def __init__(self, settings: Settings, threads: Threads) -> None:
        self._settings, self._threads = settings, threads
        self._indexes: OrderedDict[str, FitIndex] = OrderedDict()

    async def predict(
        self, jobs: Jobs, job_id: str, payload: Payload, reading: ReadOptions, alpha: float | None
    ) -> dict[str, Any]:
        """Predict at `alpha`, or else at the best score. Raises `InputError` or `Refusal`."""
        job = await jobs.get(job_id)
        _check_done(job)
        async with self._threads.turn("/jobs"):  # all jobs together leave models a thread
            stop_if_hung_up()
            index = await self._index(jobs, job)
            steps = index.steps
            at = choose_step([step.alpha for step in steps], [step.score for step in steps], alpha)
            fit = await _item(jobs, job, at + 1)
            return await self._threads.run(self._answer, index, at, fit, payload, reading)

    async def layout(self, jobs: Jobs, job: Job) -> bytes:
        """Return how the job reads rows, as JSON. Raises `Conflict` if it cannot predict."""
        _check_done(job)
        index = await self._index(jobs, job)
        return (await self._threads.run(index.layout.model_dump_json)).encode()

    async def _index(self, jobs: Jobs, job: Job) -> FitIndex:
        indexes = self._indexes
        if (index := indexes.pop(job.owner, None)) is None:  # each run of a job has its own owner
            index = await self._threads.run(FitIndex.model_validate_json, await _item(jobs, job, 0))
        indexes[job.owner] = index
        size = sum(map(_size, indexes.values()))
        while size > self._settings.cache_bytes // _CACHE_SHARE:
            size -= _size(indexes.popitem(last=False)[1])
        return index

    def _answer(
        self, index: FitIndex, at: int, fit: bytes, payload: Payload, reading: ReadOptions
    ) -> dict[str, Any]:
        step, targets = index.steps[at], index.layout.targets
        with speaking_of("job"):
            inputs = read_inputs(payload, reading, index.layout, self._settings)
        check_answer_size(len(inputs.kept) * len(targets), "rows", self._settings)
        values = np.full((len(inputs.kept), len(targets)), np.nan)
        if inputs.X is not None:
            values[inputs.kept] = predict(inputs.X, *unpack_fit(fit, len(targets)), index.degree)
        predictions: Any = values[:, 0]
        if len(targets) > 1:
            predictions = [
                row if kept else None for row, kept in zip(values, inputs.kept, strict=True)
            ]
        return {
            "predictions": predictions,
            "targets": targets,
            "alpha": step.alpha,
            "error_bound": step.error_bound,
            "warnings": [*(about("job", warning) for warning in inputs.warnings), *step.warnings],
        }


def _size(index: FitIndex) -> int:
    return _BYTES_PER_FEATURE * (len(index.layout.features) + 4 * len(index.steps) + 1000)


async def _item(jobs: Jobs, job: Job, number: int) -> bytes:
    if (item := await jobs.fit_item(job, number)) is None:
        raise Conflict(
            f"An earlier release ran job {job.id}, and did not keep how to read rows for it. "
            "Submit it again, or multiply by the `coef` of its result.",
            code="job_too_old",
        )
    return item


def _check_done(job: Job) -> None:
    if job.status in ("queued", "running"):
        raise Conflict(
            f"Job {job.id} is still {job.status}. Ask again when it is done.", code="job_unfinished"
        )
    if job.status == "cancelled":
        raise Conflict(f"Job {job.id} was cancelled. Submit it again.", code="job_cancelled")
    if job.failure:
        raise Conflict(
            f"Job {job.id} failed, so it cannot predict. {job.failure.detail}", code="job_failed"
        )
