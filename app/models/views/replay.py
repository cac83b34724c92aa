"""Bring a worker's cached view of a model up to the end of the model's log."""

import asyncio
import itertools
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Protocol, TypeVar
from weakref import WeakValueDictionary

from cachetools import LRUCache

from app.definition import Model
from app.errors import Busy, Conflict, Damaged, Refusal
from app.models.views.sliced_view import SlicedView
from app.models.views.view import PlainView, View
from app.server.threads import Threads
from app.store.catalog import Catalog, Record
from app.store.logs import Logs, Snapshot
from sketchcore.errors import InputError
from sketchcore.stored.slice_contents import unread
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import Slice

T = TypeVar("T")


class Guard(Protocol):
    """A call that reads or writes a stored model with `use`, and reports damage by its name."""

    async def __call__(self, name: str, use: Callable[[], Awaitable[T]]) -> T: ...


def no_rows(name: str) -> Conflict:
    """Return the error for a question to a model without rows."""
    return Conflict(
        f"Model {name!r} has no rows yet. POST some to /v1/models/{name}/rows.", code="no_rows"
    )


class Replay:
    """A worker's cache of views. It only reads from Redis, so losing it loses nothing."""

    def __init__(
        self, catalog: Catalog, logs: Logs, threads: Threads, cache_bytes: int, guard: Guard
    ) -> None:
        self._catalog, self._logs, self._threads, self.guard = catalog, logs, threads, guard
        self._views: LRUCache[str, View] = LRUCache(cache_bytes, lambda view: view.nbytes)
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._clock = itertools.count(1)
        self.on_long_log: Callable[[str], None] = lambda name: None  # when a view is loaded

    @asynccontextmanager
    async def current(self, name: str) -> AsyncIterator[View]:
        """Yield a view with every batch acknowledged before this call. It is yours in the block."""
        arrived = next(self._clock)
        async with self._locks.setdefault(name, asyncio.Lock()):
            # Out of the cache while in use, so that a failure leaves nothing half applied there.
            view = self._views.pop(name, None)
            # Readers that queued together share the first look at Redis after they all arrived.
            if view is None or view.checked_at < arrived:
                view = await self.guard(name, partial(self._catch_up, name, view))
            try:
                yield view
            except (InputError, Refusal):  # the question was wrong, and the view is not
                self._keep(view)
                raise
            self._keep(view)

    async def summary_of(self, model: Model) -> Summary | None:
        """Return a copy of a model's one summary, or None if its definition has been replaced."""
        async with self.current(model.name) as view:
            if view.model.revision != model.revision or not isinstance(view, PlainView):
                return None
            return await self._threads.run(view.summary.copy)

    async def read_slices(self, view: SlicedView, needed: Callable[[], Iterable[Slice]]) -> None:
        """Read from Redis the data of the slices that `needed` gives, in a view that you hold.

        If a compaction has replaced some, the view moves on, and `needed` is called again.
        """
        name, failed_at = view.model.name, None
        while slices := await self._threads.run(lambda: list(dict.fromkeys(unread(needed())))):
            if await self.guard(name, partial(self._fill, view, slices, failed_at)):
                return
            failed_at, view.is_loaded = view.base_seq, False
            if await self.guard(name, partial(self._catch_up, name, view)) is not view:
                raise Busy(f"Model {name!r} was replaced during this request. Try again.")

    async def note_stored(self, name: str, snapshot: Snapshot) -> None:
        """Spare the view that made a snapshot of slices from reading it back."""
        async with self._locks.setdefault(name, asyncio.Lock()):
            if isinstance(view := self._views.get(name), SlicedView):
                view.build_on(snapshot)

    def forget(self, name: str) -> None:
        """Drop the cached view of a model."""
        self._views.pop(name, None)

    def _keep(self, view: View) -> None:
        if not (view.is_loaded and view.checked_at):
            return
        for drop in (view.drop_matrices, view.drop_fits):
            if view.nbytes <= self._views.maxsize:
                break
            drop()
        with suppress(ValueError):  # still larger than the whole cache
            self._views[view.model.name] = view

    async def _fill(self, view: SlicedView, slices: list[Slice], failed_at: int | None) -> bool:
        """Read the slices' data. Returns False if some has gone, which a compaction may explain."""
        places = [piece.place for piece in slices if piece.place]
        fields, sizes = [place.field for place in places], [place.size for place in places]
        contents = await self._logs.slices(view.model, fields, sizes)
        is_whole = await self._threads.run(view.fill, slices, contents)
        if not is_whole and failed_at == view.base_seq:
            raise Damaged("One of its slices is missing.")
        return is_whole

    async def _catch_up(self, name: str, view: View | None) -> View:
        loaded_at = None
        while True:
            checked_at = next(self._clock)
            record = await self._catalog.get(name)
            model = record.model
            if model.layout is None:
                raise no_rows(name)
            if loaded_at == (model.revision, record.base_seq):
                # The last round failed, and neither a compaction nor a delete explains that.
                raise Damaged("Its snapshot or a part of its log is missing.")
            view = self._view_of(record, view)
            if not view.checked_at:  # an earlier round failed, perhaps in the middle of a page
                view.is_loaded = False
            view.checked_at = 0
            if not view.may_lead_to(record):
                loaded_at = (model.revision, record.base_seq)
                await self._threads.run(view.restore, await self._logs.snapshot(model))
            view.base_seq = max(view.base_seq, record.base_seq)
            if await self._apply_log(view, record):
                view.checked_at = checked_at
                if loaded_at and record.has_long_log:
                    self.on_long_log(name)
                return view

    def _view_of(self, record: Record, view: View | None) -> View:
        """Return the view with the record's definition, or a new one if it is another model's."""
        model = record.model
        kind = model.generation, model.is_sliced
        if view and (view.model.generation, view.model.is_sliced) == kind:
            if view.model.revision != model.revision:
                view.follow(model)
            return view
        return SlicedView(model, int(self._views.maxsize)) if model.is_sliced else PlainView(model)

    async def _apply_log(self, view: View, record: Record) -> bool:
        while view.position.seq < record.end.seq:
            page = await self._logs.page(record, view.position)
            if page is None:
                return False
            if view.is_quick(page):
                view.apply_log(page)
            else:
                await self._threads.run(view.apply_log, page)
        # Only a snapshot written since the record was read can be further than the record.
        return view.position == record.end or view.position.seq > record.end.seq
