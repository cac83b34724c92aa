"""Read the account of the jobs' bytes, and enter the jobs that a release stored without it.

The account shares the queue's hash tag, so each script that changes a job also changes its entry.
It is the index for listing too.
"""

import asyncio
import time
from contextlib import suppress
from typing import NamedTuple

from app.errors import Damaged, Refusal
from app.store.database import Database, Script
from app.store.job_results import Results

QUEUE = "ridgestream:{jobs}:queue"

_RECORD = "ridgestream:{jobs}:job:"
_ACCOUNT = [f"ridgestream:{{jobs}}:{part}" for part in ("ids", "sizes", "expiries")]
_TOTALS, _PAGE, _SCAN, _RECOUNT = (
    Script(f"job_{step}") for step in ("totals", "page", "scan", "recount")
)
_SEARCH_WAIT_SECONDS = 2


class Entry(NamedTuple):
    id: str
    size: int
    expires_at: float | None  # in Unix seconds, once the job has ended


def job_keys(job_id: str) -> list[str]:
    """Return the keys that a script about one job gets."""
    return [QUEUE, _RECORD + job_id, *_ACCOUNT]


class JobAccount:
    """The size and the expiry of each job."""

    def __init__(self, database: Database, results: Results) -> None:
        self._database, self._results = database, results
        self._search: asyncio.Task[None] | None = None
        self._next_search = 0.0

    async def totals(self) -> tuple[int, int]:
        """Return the bytes of all jobs, and the part of them that is only reserved so far."""
        held, awaited = await self._database.run(_TOTALS, _ACCOUNT, [])
        return held, awaited

    async def page(self, after: str, limit: int) -> list[Entry]:
        """Return entries in the order of their ids. Some may have expired."""
        found = await self._database.run(_PAGE, _ACCOUNT, (after, limit))
        return [Entry(job.decode(), size, ms and float(ms) / 1000) for job, size, ms in found]

    async def recount(self, job_id: str) -> None:
        """Make a job's entry agree with what Redis holds."""
        keys, status, size = job_keys(job_id), b"", 0
        with suppress(Damaged):
            status, owner = await self._database.call("HMGET", keys[1], "status", "owner")
            if status == b"done" and owner:
                size = await self._results.size(job_id, owner.decode(errors="replace"))
        await self._database.run(_RECOUNT, keys, (job_id, status or b"", size))

    async def catch_up(self) -> None:
        """Search Redis for jobs without an entry. A long search goes on in the background."""
        if (not self._search or self._search.done()) and time.monotonic() >= self._next_search:
            self._search = asyncio.create_task(self._search_all())
        if self._search:
            await asyncio.wait([self._search], timeout=_SEARCH_WAIT_SECONDS)

    def close(self) -> None:
        if self._search:
            self._search.cancel()

    async def _search_all(self) -> None:
        cursor, steps = b"0", 0
        with suppress(Refusal):  # the next caller tries again
            while not steps or cursor != b"0":
                cursor, found = await self._database.run(_SCAN, _ACCOUNT, (cursor, _RECORD))
                for job_id in found:
                    await self.recount(job_id.decode(errors="replace"))
                steps += 1
            # A step takes Redis about a millisecond, so searches take a thousandth of its time.
            self._next_search = time.monotonic() + steps - 1
