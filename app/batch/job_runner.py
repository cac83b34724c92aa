"""Take jobs from the queue that all replicas share, and run each to its end."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from app.batch.child_protocol import Failure, Frame
from app.batch.dataset_store import Datasets
from app.batch.job_store import JobRequest, Jobs, Lease
from app.batch.job_submission import release_rows
from app.batch.solving import Solving
from app.errors import Fault, Refusal, StoreFull, Unavailable
from app.server.resources import give_back_memory

T = TypeVar("T")

log = logging.getLogger(__name__)

_POLL_SECONDS = 2.0
_BEAT_SECONDS = 0.3  # also how soon progress shows, and a cancelled job stops
_MAX_ATTEMPTS = 3
_PATIENCE = 300.0  # seconds; a result that Redis can never take must not keep its job running


@dataclass
class _Heard:
    """What a job's child has sent before its answer."""

    progress: bytes | None = None
    fits: list[bytes] = field(default_factory=list)

    def note(self, kind: Frame, data: bytes) -> None:
        if kind == Frame.PROGRESS:
            self.progress = data
        else:
            self.fits.append(data)


class Runner:
    """The runner of queued jobs in this worker."""

    def __init__(
        self, solving: Solving, datasets: Datasets, jobs: Jobs, drain_seconds: int
    ) -> None:
        self._solving, self._datasets, self._jobs = solving, datasets, jobs
        self._drain_seconds, self._queued = drain_seconds, asyncio.Event()

    def wake(self) -> None:
        """Look at the queue now, so that a job queued here need not wait for the next poll."""
        self._queued.set()

    async def work(self) -> None:
        """Run one job after another, until cancelled."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._queued.wait()
            self._queued.clear()
            try:
                while lease := await self._jobs.take():
                    await self._hold(lease)
                    give_back_memory()
            except Refusal:
                pass  # Redis is away, and the store has logged it
            except Exception:
                log.exception("A job could not be run. It is tried again when its lease ends.")

    async def _hold(self, lease: Lease) -> None:
        """Renew the lease while the job runs, and stop the job if the lease is lost."""
        heard = _Heard()
        attempt = asyncio.create_task(self._attempt(lease, heard))
        try:
            while not (await asyncio.wait([attempt], timeout=_BEAT_SECONDS))[0]:
                with suppress(Unavailable, StoreFull):
                    if not await self._jobs.renew(lease, heard.progress):
                        # Its own end also takes it off the queue: let that one finish.
                        await asyncio.wait([attempt], timeout=_BEAT_SECONDS)
                        return
            attempt.result()
        finally:
            if attempt.cancel():  # the service is stopping, or the job is no longer ours
                await asyncio.wait([attempt])
                with suppress(Refusal):
                    await self._hand_back(lease)

    async def _hand_back(self, lease: Lease) -> None:
        # Patiently: an embedded store that got the service's signal is only now coming back.
        if await _until_answered(lambda: self._jobs.hand_back(lease), self._drain_seconds):
            await release_rows(self._datasets, (await self._jobs.get(lease.job_id)).request)

    async def _attempt(self, lease: Lease, heard: _Heard) -> None:
        request: JobRequest | None = None
        try:
            request = (await _until_answered(lambda: self._jobs.get(lease.job_id))).request
            answer = await self._solve(lease, request, heard)
            size = await _until_answered(lambda: self._jobs.write_result(lease, answer, heard.fits))
            ours = await _until_answered(lambda: self._jobs.succeed(lease, size))
        except Refusal as refusal:
            failure = Failure.of(refusal)
            ours = await _until_answered(lambda: self._jobs.fail(lease, failure), math.inf)
        if ours and request:
            await release_rows(self._datasets, request)

    async def _solve(self, lease: Lease, request: JobRequest, heard: _Heard) -> bytes:
        if lease.attempt > _MAX_ATTEMPTS:
            raise Fault(
                f"The replica that ran this job died, or lost touch with Redis, {_MAX_ATTEMPTS} "
                "times. If the job uses up the replica's memory, add some; then submit it again.",
                code="job_abandoned",
            )

        async def solve() -> bytes:
            dataset = await self._datasets.get(request.dataset, request.n_parts)
            heard.fits.clear()
            return await self._solving.run(dataset, request.options, heard.note, keeps_fits=True)

        return await _until_answered(solve)


async def _until_answered(call: Callable[[], Awaitable[T]], patience: float = _PATIENCE) -> T:
    """Repeat the call while Redis is unavailable, for up to `patience` seconds."""
    deadline = time.monotonic() + patience
    while time.monotonic() < deadline:
        with suppress(Unavailable):
            return await call()
        await asyncio.sleep(_BEAT_SECONDS)
    return await call()
