"""Compact a model: replace its log by a new snapshot, which keeps Redis from growing."""

import asyncio
import contextvars
import logging
from contextlib import suppress
from functools import partial

from app.errors import Damaged, NotFound, Refusal
from app.models.views.replay import Replay
from app.models.views.sliced_view import SlicedView
from app.server import metrics
from app.server.threads import Threads
from app.store.catalog import Catalog
from app.store.logs import Logs

log = logging.getLogger(__name__)

_SOON_SECONDS = 0.1
_LEASE_SECONDS = 10  # as in append.lua


class Compactor:
    """One worker's compactions, of which each model has one at a time."""

    def __init__(self, catalog: Catalog, replay: Replay, logs: Logs, threads: Threads) -> None:
        self._catalog = catalog
        self._replay, self._logs, self._threads = replay, logs, threads
        self._running: dict[str, asyncio.Task[Refusal | None]] = {}
        self._again: set[str] = set()
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._watchers: dict[str, asyncio.Task[None]] = {}

    def start(self, name: str) -> None:
        """Compact in the background: now, or after the compaction that this worker has begun."""
        if name in self._running:
            self._again.add(name)
        self._task(name)

    def start_soon(self, name: str) -> None:
        """Compact after a moment, so that a busy small model is not compacted all the time."""
        if name not in self._timers:
            loop = asyncio.get_running_loop()
            self._timers[name] = loop.call_later(_SOON_SECONDS, self.start, name)

    def start_if_left(self, name: str) -> None:
        """Compact if the log is long and no writer sees to it.

        That is so after writes that came during a compaction, or after one was cut short. Without
        a further write, each replica would replay those rows whenever it loads the model.
        """
        if earlier := self._watchers.get(name):
            earlier.cancel()
        task = asyncio.create_task(self._watch(name), context=contextvars.Context())
        self._watchers[name] = task

    async def wait(self, name: str, seconds: float) -> bool:
        """Compact, or join the compaction under way. Returns False if it takes longer than this.

        Raises what stopped it: if the model is corrupt or Redis is full, the caller should hear
        that rather than be told to try again for ever.
        """
        if seconds <= 0:
            return False
        done, _ = await asyncio.wait([self._task(name)], timeout=seconds)
        for task in done:
            if refusal := task.result():
                raise refusal
        return bool(done)

    async def close(self, seconds: float) -> None:
        """Leave no long log behind if that takes at most so long, and then stop all compactions.

        One can be dropped at any point.
        """
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await asyncio.gather(*map(self._finish, {*self._running, *self._watchers}))
        tasks = [*self._running.values(), *self._watchers.values()]
        self._again.clear()
        for timer in self._timers.values():
            timer.cancel()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _watch(self, name: str) -> None:
        seen, pause = 0, _SOON_SECONDS
        while True:
            await asyncio.sleep(pause)
            lease = await self._lease_of_long_log(name)
            if self._watchers.get(name) is not asyncio.current_task():
                return  # it was replaced, and a call to Redis that was just ending hid that
            if lease in (None, 0, seen):
                break
            seen, pause = lease or 0, _LEASE_SECONDS
        del self._watchers[name]
        if lease is not None:
            self._task(name)

    async def _finish(self, name: str) -> None:
        if running := self._running.get(name):
            await asyncio.wait([running])
        if await self._lease_of_long_log(name) == 0:
            await asyncio.wait([self._task(name)])

    async def _lease_of_long_log(self, name: str) -> int | None:
        """Return None unless the model's log is so long that a writer would compact it."""
        try:
            record = await self._catalog.get(name)
        except Refusal:  # a request for the model will report that
            return None
        return record.lease if record.has_long_log else None

    def _task(self, name: str) -> "asyncio.Task[Refusal | None]":
        if timer := self._timers.pop(name, None):
            timer.cancel()
        if name not in self._running:
            # A fresh context, as the work belongs to no request.
            task = asyncio.create_task(self._compact(name), context=contextvars.Context())
            self._running[name] = task
        return self._running[name]

    async def _compact(self, name: str) -> Refusal | None:
        outcome = "failed"
        try:
            outcome = "done" if await self._replace_snapshot(name) else "discarded"
        except NotFound:
            outcome = "discarded"
        except Refusal as refusal:
            level = logging.ERROR if isinstance(refusal, Damaged) else logging.WARNING
            log.log(level, "Model %r was not compacted. %s", name, refusal)
            return refusal
        except Exception:
            log.exception("Model %r was not compacted.", name)
        finally:
            metrics.COMPACTIONS.labels(outcome).inc()
            del self._running[name]
            if name in self._again:
                self._again.remove(name)
                self.start_soon(name)
        return None

    async def _replace_snapshot(self, name: str) -> bool:
        async with self._replay.current(name) as view:
            if isinstance(view, SlicedView):
                await self._replay.read_slices(view, view.changed)
            if view.position.seq == view.base_seq:
                return False
            model, snapshot = view.model, await self._threads.run(view.to_snapshot)
        replace = partial(self._logs.replace_snapshot, model, snapshot)
        is_stored = await self._replay.guard(name, replace)
        if is_stored:
            self.start_if_left(name)
        if is_stored and snapshot.slices:
            self._again.discard(name)  # it is dear, and may not be needed any more
            await self._replay.note_stored(name, snapshot)
        return is_stored
