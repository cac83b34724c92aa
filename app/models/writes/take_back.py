"""Take back whole slices of a model, and let in again the rows that belonged in them."""

import asyncio
import secrets
import time
from contextlib import nullcontext, suppress

import numpy as np

from app.definition import Model
from app.errors import Conflict, Refusal
from app.models.slices.ranges import check_sliced, cuts_past, group_of
from app.models.slices.selection import Clock, Selection, Span
from app.models.views.compaction import Compactor
from app.models.views.replay import Replay
from app.models.views.sliced_view import SlicedView
from app.models.writes.sliced_entries import periods_of
from app.models.writes.writer import Change, Writer, after_write, digest
from app.store.appender import Entry, Write
from app.store.catalog import Catalog, unknown_model
from app.store.logs import Logs
from sketchcore.features import Batch
from sketchcore.stored.slice_snapshot import encode_take_back
from sketchcore.summaries.slices.index import (
    EARLIEST,
    LATEST,
    REMEMBERED_TAKE_BACKS,
    TakeBack,
    hash_group,
)

_ERASING_SECONDS = 30


class TakingBack:
    """The removal of slices. It is an entry of the log, so it is ordered with all batches."""

    def __init__(
        self, catalog: Catalog, logs: Logs, writer: Writer, replay: Replay, compactor: Compactor
    ) -> None:
        self._catalog, self._logs, self._writer = catalog, logs, writer
        self._replay, self._compactor = replay, compactor

    async def rows(
        self, name: str, since: str | None, until: str | None, group: str | None, key: str | None
    ) -> int:
        """Remove a range, a group or both. Returns the number of rows removed."""
        selection = Selection(since=since, until=until, group=group)
        if not selection.given:
            raise Refusal(
                "Say which rows to take back, with since, until or group. To remove all, "
                f"DELETE /v1/models/{name}."
            )
        # Without a key it gets a random one, as an answer is kept under its key.
        hashed = digest(key.encode() if key else secrets.token_bytes())
        order_id = hashed.hex()

        async def prepare(model: Model | None) -> Change:
            if model is None:
                raise unknown_model(name)
            async with self._replay.current(name) as found:
                view = check_sliced(found, "Taking rows back")
                span, whose = _span(view, selection), group_of(view, group)
                is_cut = view.index.cuts_past(span.since, span.until)
                if is_cut and not await self._logs.remembers(view.model, hashed):
                    raise cuts_past(view)
            group_hash = None if whose is None else hash_group(whose)
            data = encode_take_back(TakeBack(order_id, span.since, span.until, group_hash))
            entry = Entry(data, 0, hashed, digest(data), "take-back")
            return Change(Write(view.model, view.model, entry))

        receipt = await self._writer.change(name, prepare)
        with nullcontext() if receipt.duplicate else after_write():
            async with self._replay.current(name) as view:
                if view.model.generation != receipt.change.write.model.generation:
                    raise unknown_model(name)
                assert isinstance(view, SlicedView)
                removed, seq = await self._rows_removed(view, order_id), view.position.seq
        # The rows are gone from every answer already. If this fails, the next write does it.
        with suppress(Refusal):
            await self._erase(name, seq)
        return removed

    async def only_taken_back(self, model: Model, batch: Batch, after: int) -> Batch:
        """Return those rows of a batch whose slices were taken back, but for the first `after`."""
        async with self._replay.current(model.name) as found:
            index = check_sliced(found, "taken_back_after").index
            count, orders = index.n_take_backs - after, list(index.take_backs)
        orders = [order for order in orders[len(orders) - count :] if order.rows]
        is_timed = any((order.since, order.until) != (EARLIEST, LATEST) for order in orders)
        if not 0 <= count <= REMEMBERED_TAKE_BACKS or (is_timed and not model.settings.time):
            raise Conflict(
                f"Model {model.name!r} cannot tell which of these rows were taken back: it knows "
                f"only its last {REMEMBERED_TAKE_BACKS} take-backs, and a time of arrival does not "
                "come again. Send just the missing rows, without taken_back_after.",
                code="cannot_refill",
            )
        if batch.rows is None:
            return batch
        periods, groups, kept = (
            periods_of(model, batch),
            batch.groups,
            np.zeros(len(batch.rows), bool),
        )
        hashes = np.array(list(map(hash_group, groups.names if groups else [])))
        for order in orders:
            whose = (
                (hashes == order.group_hash)[groups.codes] if groups and order.group_hash else True
            )
            kept |= (order.since <= periods) & (periods < order.until) & whose
        return batch.only(kept)

    async def _rows_removed(self, view: SlicedView, order_id: str) -> int:
        """Return what came of an order that the view has applied, however long ago."""
        index = view.index
        done = [order.rows for order in index.forgotten + index.take_backs if order.id == order_id]
        rows = done[-1] if done else await self._logs.rows_removed(view.model, order_id)
        if rows is None:  # the past grew between the check and the write
            raise cuts_past(view)
        return rows

    async def _erase(self, name: str, seq: int) -> None:
        """Compact until the log up to `seq`, and with it the rows' bytes, has left Redis."""
        deadline = time.monotonic() + _ERASING_SECONDS
        while await self._compactor.wait(name, deadline - time.monotonic()):
            record = await self._catalog.get(name)
            if record.base_seq >= seq or not record.is_taking_back:
                return
            await asyncio.sleep(0.05)


def _span(view: SlicedView, selection: Selection) -> Span:
    """Return the range in periods. Raises `Refusal` unless it is on their boundaries."""
    clock = Clock.of(view.model.settings, view.index)
    span = clock.span(selection)
    for name, text in ("since", selection.since), ("until", selection.until):
        period, is_inside = (0, False) if text is None else clock.locate(name, text)
        if is_inside:
            raise Refusal(
                f"{name}={text} is inside a period, and only whole periods can be taken back. "
                f"Use a boundary: {clock.start(period)} or {clock.start(period + 1)}."
            )
    return span
