"""Submit, cancel and delete jobs."""

import hashlib
from collections.abc import Callable
from contextlib import suppress

from app.batch.dataset_store import Datasets
from app.batch.ids import check_same_request, new_id
from app.batch.job_store import Job, JobRequest, Jobs
from app.batch.solving import Solving
from app.errors import Busy, Damaged, NotFound, StoreFull, TooLarge
from sketchcore.batch import SolveOptions
from sketchcore.io import Payload
from sketchcore.options import ReadOptions

# A job's own rows are deleted when it ends. This only bounds what a fault leaves behind.
_OWN_DATASET_SECONDS = 7 * 24 * 3600


class Submissions:
    """Queues jobs. A request that can be refused without solving never becomes one."""

    def __init__(
        self, solving: Solving, datasets: Datasets, jobs: Jobs, on_queued: Callable[[], None]
    ) -> None:
        self._solving, self._datasets, self._jobs = solving, datasets, jobs
        self._on_queued = on_queued

    async def on_dataset(
        self, dataset_id: str, options: SolveOptions, key: str | None, owned: bool
    ) -> Job:
        """Queue a job on the rows that a dataset has now. If `owned`, it goes when the job ends."""
        job_id, request = new_id(key), _request(options, dataset_id, dataset_id, owned)
        with suppress(NotFound):
            return await self._submitted(job_id, request)
        dataset = await self._datasets.get(dataset_id)
        dataset.check_complete()
        self._solving.check(dataset.contents, options)
        request = request.model_copy(update={"n_parts": len(dataset.contents.parts)})
        await self._jobs.add(job_id, request, dataset.contents)
        self._on_queued()
        return await self._submitted(job_id, request)

    async def on_body(
        self, payload: Payload, reading: ReadOptions, options: SolveOptions, key: str | None
    ) -> Job:
        async with self._solving.packed(payload, reading) as packed:
            self._solving.check(packed.contents, options)
            job_id, request = new_id(key), _request(options, new_id(), packed.fingerprint, True)
            with suppress(NotFound):
                return await self._submitted(job_id, request)
            await self._datasets.add(request.dataset, packed, _OWN_DATASET_SECONDS)
        try:
            stored = await self._jobs.add(job_id, request, packed.contents)
        except (Busy, StoreFull, TooLarge):  # after any other fault the job may exist
            await release_rows(self._datasets, request)
            raise
        if stored != request:  # a retry has overtaken this request
            await release_rows(self._datasets, request)
        self._on_queued()
        return await self._submitted(job_id, request)

    async def delete(self, job_id: str) -> None:
        try:
            job = await self._jobs.get(job_id)
        except Damaged:
            return await self._jobs.delete(job_id, owner="")
        await self._jobs.delete(job_id, job.owner)
        return await release_rows(self._datasets, job.request)

    async def _submitted(self, job_id: str, request: JobRequest) -> Job:
        job = await self._jobs.get(job_id)
        check_same_request(job.request.fingerprint, request.fingerprint)
        return job


async def release_rows(datasets: Datasets, request: JobRequest) -> None:
    """Delete the rows that came with a job."""
    if request.owns_dataset:
        with suppress(NotFound):
            await datasets.delete(request.dataset)


def _request(options: SolveOptions, dataset_id: str, rows: str, owned: bool) -> JobRequest:
    asked = f"{rows} {options.model_dump_json(exclude_defaults=True)}"
    fingerprint = hashlib.sha256(asked.encode()).hexdigest()
    return JobRequest(
        options=options, dataset=dataset_id, owns_dataset=owned, fingerprint=fingerprint
    )
