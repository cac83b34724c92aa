"""Store jobs in Redis: a record for each, a queue of the unfinished ones, and their results.

The queue is sorted by when a job is due: from its submission, or when its runner's lease runs
out. So the job of a dead replica is taken like any other. Records share the queue's hash tag;
results can be large, and spread over a Cluster. Both count against `MAX_JOB_BYTES`.
"""

from collections.abc import Awaitable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar, get_args

from pydantic import BaseModel

from app.batch.child_protocol import Failure
from app.batch.dataset_format import Contents
from app.batch.ids import new_id
from app.errors import Busy, Damaged, NotFound, Refusal, StoreFull, TooLarge
from app.settings import Settings
from app.store.database import Database, Script
from app.store.envelope import seal, unseal
from app.store.job_account import QUEUE, JobAccount, job_keys
from app.store.job_results import Results, StoredResult, stored_size
from sketchcore import fast_json
from sketchcore.batch import Progress, SolveOptions

T = TypeVar("T")
Status: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled"]

_STATUSES: dict[bytes, Status] = {status.encode(): status for status in get_args(Status)}
_SUBMIT, _NEXT, _LEASE, _RESERVE, _END, _DELETE, _READ = (
    Script(f"job_{step}")
    for step in ("submit", "next", "lease", "reserve", "end", "delete", "read")
)
_JSON_NUMBER_BYTES = 23  # "-0.0012345678901234567,"
_SOLUTION_BYTES = 1000  # all but the coefficients
_WRITING_SECONDS = 600


class JobRequest(BaseModel, frozen=True):
    options: SolveOptions
    dataset: str
    owns_dataset: bool  # the rows came with the job, and go when it ends
    fingerprint: str
    n_parts: int = 1  # of the dataset, when the job was submitted


@dataclass(frozen=True)
class Job:
    id: str
    request: JobRequest
    status: Status
    attempts: int
    owner: str
    progress: Progress | None
    failure: Failure | None


@dataclass(frozen=True)
class Lease:
    """One runner's right to one job."""

    job_id: str
    owner: str
    attempt: int


@dataclass(frozen=True)
class Listed:
    """A job in the listing. Until it has ended, its bytes include those reserved for its result."""

    id: str
    stored_bytes: int
    expires_at: float | None
    job: Job | Damaged


class Jobs:
    """The jobs in Redis, and their queue."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self._database, self._results = database, Results(database)
        self.account = JobAccount(database, self._results)
        self._most, self._seconds = settings.max_queued_jobs, settings.job_seconds
        self._most_bytes = settings.max_job_bytes or settings.max_dataset_bytes
        self._lease_ms = int(1000 * settings.job_lease_seconds)

    async def add(self, job_id: str, request: JobRequest, contents: Contents) -> JobRequest:
        """Queue a job, and reserve room for its result.

        Returns the stored request, which is an earlier one if the id was taken. Raises `Busy`,
        `TooLarge` or `StoreFull` if there is no room.
        """
        size = _result_bytes(contents, request.options)
        held, awaited = await self.account.totals()
        if held + size > self._most_bytes:
            await self.account.catch_up()  # a release may have deleted some
        else:
            # Redis's allocator rounds a value up by as much as a quarter.
            await self._results.leave_room(job_id, (awaited + size) * 5 // 4, held + size)
        record = seal(request.model_dump_json().encode())
        arguments = (job_id, record, self._most, size, self._most_bytes)
        stored = await self._database.run(_SUBMIT, job_keys(job_id), arguments, durable=True)
        if stored is None:
            raise Busy(
                f"{self._most} jobs are unfinished, which is the limit. Try again when some have "
                "ended, or raise RIDGESTREAM_MAX_QUEUED_JOBS."
            )
        if isinstance(stored, int):
            raise self._too_large("would take about", size + len(record), stored)
        return JobRequest.model_validate_json(unseal(stored))

    async def get(self, job_id: str) -> Job:
        try:
            fields = await self._database.run(_READ, job_keys(job_id), [job_id])
            if not any(fields):
                raise NotFound(
                    f"There is no job {job_id}: it may have expired or been deleted. "
                    "Submit it again to /v1/jobs.",
                    code="unknown_job",
                )
            return _job(job_id, *fields)
        except Damaged as error:
            raise _damaged(job_id, error) from None

    async def page(self, after: str, limit: int) -> tuple[list[Listed], str | None]:
        """Return jobs in the order of their ids, and the id that the next page follows."""
        if not after:
            await self.account.catch_up()
        entries, listed = await self.account.page(after, limit + 1), []
        for entry in entries[:limit]:  # in turn, so that a listing takes only one connection
            try:
                listed.append(Listed(*entry, await self.get(entry.id)))
            except Damaged as error:
                listed.append(Listed(*entry, error))
            except NotFound:
                await self.account.recount(entry.id)
        return listed, entries[limit - 1].id if len(entries) > limit else None

    async def open_result(self, job: Job) -> StoredResult:
        """Return the JSON answer of a job that is done."""
        return await self._of_result(job, self._results.open(job.id, job.owner))

    async def fit_item(self, job: Job, index: int) -> bytes | None:
        """Return an item of the fits of a job that is done. A release's job has none."""
        return await self._of_result(job, self._results.fit_item(job.id, job.owner, index))

    async def delete(self, job_id: str, owner: str) -> None:
        """Cancel the job if it is unfinished, and otherwise forget it and `owner`'s result."""
        await self._database.run(_DELETE, job_keys(job_id), (job_id, new_id(), self._seconds))
        await self._results.delete(job_id, owner)

    async def take(self) -> Lease | None:
        """Lease the job that has been due for longest. Returns None if none is due."""
        while due := await self._database.run(_NEXT, [QUEUE], []):
            job_id, owner = due.decode(), new_id()
            if taken := await self._lease(job_id, owner, "take", b""):
                attempt, previous = taken
                if previous:
                    with suppress(Refusal):
                        await self._results.delete(job_id, previous.decode(errors="replace"))
                return Lease(job_id, owner, attempt)
        return None

    async def renew(self, lease: Lease, progress: bytes | None) -> bool:
        """Extend the lease. Returns False if the job was cancelled or has another runner."""
        sealed = seal(progress) if progress else b""
        return bool(await self._lease(lease.job_id, lease.owner, "renew", sealed))

    async def write_result(self, lease: Lease, answer: bytes, fits: Sequence[bytes]) -> int:
        """Store a result that nobody reads before `succeed`. Returns its size."""
        size = stored_size(answer, fits)
        arguments = (lease.job_id, lease.owner, size, self._most_bytes)
        outcome, others = await self._database.run(_RESERVE, job_keys(lease.job_id), arguments)
        if outcome == b"full":
            raise self._too_large("takes", size, others)
        if outcome == b"reserved":
            seconds, held = self._seconds + _WRITING_SECONDS, others + size
            await self._results.write(lease.job_id, lease.owner, answer, fits, seconds, held)
        return size

    async def succeed(self, lease: Lease, size: int) -> bool:
        """End the job with its written result. Returns whether it was still this runner's."""
        return await self._end(lease, "done", result_size=size)

    async def fail(self, lease: Lease, failure: Failure) -> bool:
        return await self._end(lease, "failed", seal(failure.to_bytes()))

    async def hand_back(self, lease: Lease) -> bool:
        """Queue the job again if it is this runner's. Returns True if this runner had ended it."""
        return await self._end(lease, "queued")

    async def _of_result(self, job: Job, reading: Awaitable[T]) -> T:
        try:
            return await reading
        except Damaged as error:
            await self.get(job.id)  # it may only have been deleted meanwhile
            raise _damaged(job.id, error) from None

    async def _lease(self, job_id: str, owner: str, action: str, progress: bytes) -> Any:
        arguments = (job_id, owner, action, self._lease_ms, progress)
        return await self._database.run(_LEASE, job_keys(job_id), arguments)

    async def _end(
        self, lease: Lease, status: Status, failure: bytes = b"", result_size: int = 0
    ) -> bool:
        arguments = (lease.job_id, lease.owner, status, failure, self._seconds, result_size)
        ended = await self._database.run(_END, job_keys(lease.job_id), arguments)
        with suppress(StoreFull):  # a full disk
            if ended == b"done":
                await self._results.expire(lease.job_id, lease.owner, self._seconds + 1)
            else:
                await self._results.delete(lease.job_id, lease.owner)
        return bool(ended)

    def _too_large(self, takes: str, size: int, others: int) -> TooLarge:
        remedy = "Ask for fewer alphas, targets or features"
        if others and size < self._most_bytes:
            remedy = "Delete or cancel other jobs, ask for fewer alphas"
        return TooLarge(
            f"This job with its result {takes} {size} bytes and other jobs hold {others}, "
            f"together past the limit of {self._most_bytes}. {remedy}, or raise "
            "RIDGESTREAM_MAX_JOB_BYTES, which by default is RIDGESTREAM_MAX_DATASET_BYTES.",
            code="too_many_jobs",
        )


def _result_bytes(contents: Contents, options: SolveOptions) -> int:
    """Estimate the size of a job's answer and fits. It errs on the high side, as a rule."""
    degree, n_fits = options.degree or 1, len(options.penalties)
    coefficients = len(contents.features) * degree * len(contents.targets)
    n_solutions = n_fits + bool(options.alphas)  # the answer repeats one step of a path
    as_json = n_solutions * (_JSON_NUMBER_BYTES * coefficients + _SOLUTION_BYTES)
    names = sum(map(len, contents.features)) + 6 * len(contents.features)
    return as_json + 8 * n_fits * coefficients + (degree + 2) * names


def _job(job_id: str, *fields: bytes | None) -> Job:
    status, request, attempts, owner, progress, failure = (field or b"" for field in fields)
    if status not in _STATUSES or not attempts.isdigit():
        raise Damaged("Its status cannot be read.")
    return Job(
        id=job_id,
        request=JobRequest.model_validate_json(unseal(request)),
        status=_STATUSES[status],
        attempts=int(attempts),
        owner=owner.decode(errors="replace"),
        progress=Progress(**fast_json.loads(unseal(progress))) if progress else None,
        failure=Failure.model_validate_json(unseal(failure)) if failure else None,
    )


def _damaged(job_id: str, error: Damaged) -> Damaged:
    return Damaged(f"The job {job_id} is corrupt. {error} Delete it and submit it again.")
