"""Confirm damage to a stored model, tell all replicas of it, and notice when it is mended.

Confirmed damage is marked in the model's record, which every read and every write looks at. A
request that meets damage or its mark has the model read again from scratch. So neither a fault
that passes nor a mark that is out of date can block a sound model.
"""

import asyncio
import contextvars
import logging
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from app.errors import Conflict, Damaged, NotFound, StoreFull, TooNew
from app.models.views.replay import Replay
from app.models.views.sliced_view import SlicedView
from app.server.threads import Threads
from app.store.catalog import Catalog, blaming
from app.store.database import Database
from app.store.logs import Logs

T = TypeVar("T")

log = logging.getLogger(__name__)

_PAUSE = 4  # between two readings of a corrupt model, as a multiple of the time that one takes


class Inspector:
    """One worker's inspections, of which each model has one at a time."""

    def __init__(self, database: Database, threads: Threads) -> None:
        self._catalog = Catalog(database, 0, is_inspecting=True)
        self._replay = Replay(self._catalog, Logs(database), threads, 0, _blamed)
        self._inspections: dict[str, asyncio.Task[bool]] = {}

    async def guard(self, name: str, use: Callable[[], Awaitable[T]]) -> T:
        """Return what `use` makes of a stored model. Raises `Damaged`, which names the model.

        If `use` meets damage and the model then proves sound, it is called once more.
        """
        try:
            with blaming(name):
                return await use()
        except Damaged as damage:
            if isinstance(damage, TooNew) or not await self._is_sound(name):
                raise
        return await _blamed(name, use)

    async def _is_sound(self, name: str) -> bool:
        if name not in self._inspections:
            # A fresh context, as the work belongs to no one request.
            task = asyncio.create_task(self._inspect(name), context=contextvars.Context())
            self._inspections[name] = task
        return await asyncio.shield(self._inspections[name])

    async def _inspect(self, name: str) -> bool:
        """Mark or unmark the model. The verdict of damage is kept for a pause."""
        started, pause = time.monotonic(), 0.0
        try:
            generation = await self._catalog.generation(name)
            cause = await self._find_damage(name)
            if await self._catalog.mark_damage(name, generation, cause):
                if cause:
                    log.error("Model %r is corrupt. %s", name, cause)
                else:
                    log.info("Model %r is sound again.", name)
            pause = _PAUSE * (time.monotonic() - started) if cause else 0
            return not cause
        except (Damaged, StoreFull):  # it is too new to judge, or its record takes no mark
            return False
        finally:
            asyncio.get_running_loop().call_later(pause, self._inspections.pop, name)

    async def _find_damage(self, name: str) -> str | None:
        """Read all that Redis holds of the model, and return what is wrong with it."""
        try:
            async with self._replay.current(name) as view:
                if isinstance(view, SlicedView):
                    await self._replay.read_slices(view, lambda: view.index)
        except TooNew:
            raise
        except Damaged as damage:
            return str(damage.__cause__)
        except (Conflict, NotFound):  # it has no rows, or has been deleted
            pass
        return None


async def _blamed(name: str, use: Callable[[], Awaitable[T]]) -> T:
    with blaming(name):
        return await use()
