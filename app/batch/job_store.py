"""Store jobs in Redis: a record for each, a queue of the unfinished ones, and their results.

The queue is sorted by when a job is due: from its submission, or when its runner's lease runs
out. So the job of a dead replica is taken like any other. Records share the queue's hash tag;
results can be large, and spread over a Cluster.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from pydantic import BaseModel

from app.batch.child_protocol import Failure
from app.batch.ids import new_id
from app.errors import Busy, Damaged, NotFound
from app.store.database import Database, Script
from app.store.envelope import seal, unseal
from sketchcore import fast_json
from sketchcore.batch import Progress, SolveOptions

Status: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled"]

QUEUE = "ridgestream:{jobs}:queue"

_STATUSES: dict[bytes, Status] = {status.encode(): status for status in get_args(Status)}
_SUBMIT, _NEXT, _LEASE, _END, _DELETE, _READ = (
    Script(f"job_{step}") for step in ("submit", "next", "lease", "end", "delete", "read")
)


class JobRequest(BaseModel, frozen=True):
    options: SolveOptions
    dataset: str
    owns_dataset: bool  # the rows came with the job, and go when it ends
    fingerprint: str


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


class Jobs:
    """The jobs in Redis, and their queue."""

    def __init__(self, database: Database, most: int, seconds: int, lease_seconds: float) -> None:
        self._database, self._most, self._seconds = database, most, seconds
        self._lease_ms = int(1000 * lease_seconds)

    async def add(self, job_id: str, request: JobRequest) -> JobRequest:
        """Queue a job. Returns the stored request, which is an earlier one if the id was taken."""
        arguments = (job_id, seal(request.model_dump_json().encode()), self._most)
        stored = await self._database.run(_SUBMIT, _keys(job_id), arguments, durable=True)
        if stored is None:
            raise Busy(
                f"{self._most} jobs are unfinished, which is the limit. Try again when some have "
                "ended, or raise RIDGESTREAM_MAX_QUEUED_JOBS."
            )
        return JobRequest.model_validate_json(unseal(stored))

    async def get(self, job_id: str) -> Job:
        try:
            fields = await self._database.run(_READ, _keys(job_id), [job_id])
            if not any(fields):
                raise NotFound(
                    f"There is no job {job_id}: it may have expired or been deleted. "
                    "Submit it again to /v1/jobs.",
                    code="unknown_job",
                )
            return _job(job_id, *fields)
        except Damaged as error:
            raise _damaged(job_id, error) from None

    async def result(self, job: Job) -> bytes:
        """Return the JSON answer of a job that is done."""
        try:
            return unseal(await self._database.call("GET", _result_key(job.id, job.owner)))
        except Damaged as error:
            await self.get(job.id)  # it may only have been deleted meanwhile
            raise _damaged(job.id, error) from None

    async def delete(self, job_id: str, owner: str) -> None:
        """Cancel the job if it is unfinished, and otherwise forget it and `owner`'s result."""
        await self._database.run(_DELETE, _keys(job_id), (job_id, new_id(), self._seconds))
        await self._database.call("DEL", _result_key(job_id, owner))

    async def take(self) -> Lease | None:
        """Lease the job that has been due for longest. Returns None if none is due."""
        while due := await self._database.run(_NEXT, [QUEUE], []):
            job_id, owner = due.decode(), new_id()
            if attempt := await self._lease(job_id, owner, "take", b""):
                return Lease(job_id, owner, attempt)
        return None

    async def renew(self, lease: Lease, progress: bytes | None) -> bool:
        """Extend the lease. Returns False if the job was cancelled or has another runner."""
        sealed = seal(progress) if progress else b""
        return bool(await self._lease(lease.job_id, lease.owner, "renew", sealed))

    async def succeed(self, lease: Lease, answer: bytes) -> bool:
        key = _result_key(lease.job_id, lease.owner)
        await self._database.put(key, seal(answer), self._seconds + 60)
        ours = await self._end(lease, "done")
        if not ours:
            await self._database.call("DEL", key)
        return ours

    async def fail(self, lease: Lease, failure: Failure) -> bool:
        return await self._end(lease, "failed", seal(failure.to_bytes()))

    async def hand_back(self, lease: Lease) -> None:
        await self._end(lease, "queued")

    async def _lease(self, job_id: str, owner: str, action: str, progress: bytes) -> int:
        arguments = (job_id, owner, action, self._lease_ms, progress)
        return int(await self._database.run(_LEASE, _keys(job_id), arguments))

    async def _end(self, lease: Lease, status: Status, failure: bytes = b"") -> bool:
        arguments = (lease.job_id, lease.owner, status, failure, self._seconds)
        return bool(await self._database.run(_END, _keys(lease.job_id), arguments))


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


def _keys(job_id: str) -> list[str]:
    return [QUEUE, f"ridgestream:{{jobs}}:job:{job_id}"]


def _result_key(job_id: str, owner: str) -> str:
    return f"ridgestream:result:{{{job_id}}}:{owner}"


def _damaged(job_id: str, error: Damaged) -> Damaged:
    return Damaged(f"The job {job_id} is corrupt. {error} Delete it and submit it again.")
