"""Read a posted batch, and store it as one entry of the model's log."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

from scipy import sparse

from app.definition import Model
from app.errors import Busy, Refusal, TooLarge, status_of
from app.model_settings import BatchOptions, check_later_options, first_options
from app.models.small_requests import (
    NotJoinable,
    SmallRequest,
    SmallRequests,
    is_quick,
    join_bodies,
    row_ranges,
)
from app.models.views.replay import Replay
from app.models.writes.batch_order import Turn
from app.models.writes.fingerprints import Fingerprints
from app.models.writes.sliced_entries import sliced_entry
from app.models.writes.take_back import TakingBack
from app.models.writes.writer import Change, Receipt, Writer, digest, keyed
from app.server.threads import Threads
from app.settings import Settings
from app.store.appender import Appender, Entry, Write
from app.store.catalog import unknown_model
from sketchcore.errors import InputError
from sketchcore.features import Batch, read_rows
from sketchcore.io import Payload
from sketchcore.settings import ModelSettings
from sketchcore.stored import encode_rows
from sketchcore.summaries import Summary
from sketchcore.target_scale import on_scale


@dataclass(frozen=True, slots=True)
class _Post:
    """One request's body and key, or the joined body of several, with each one's key and rows."""

    payload: Payload
    options: BatchOptions
    key: str | None = None
    shares: Sequence[tuple[str | None, slice]] = ()

    @classmethod
    def joined(cls, requests: list[SmallRequest], options: BatchOptions) -> "_Post":
        keys = [request.key for request in requests]
        if len(set(keys) - {None}) < len(keys) - keys.count(None):
            raise NotJoinable  # one is a retry of another
        shares = list(zip(keys, row_ranges(requests), strict=True))
        return cls(join_bodies(requests), options, None, shares)


class Ingest:
    """The one way in for rows, whether the model is fixed or open, plain or sliced."""

    def __init__(
        self,
        settings: Settings,
        writer: Writer,
        appender: Appender,
        replay: Replay,
        take_back: TakingBack,
        threads: Threads,
    ) -> None:
        self._settings, self._writer, self._appender = settings, writer, appender
        self._replay, self._take_back, self._threads = replay, take_back, threads
        self._decoded = asyncio.Semaphore(settings.threads)  # batches held as numbers at once
        self._small = SmallRequests(self._store_together)

    async def rows(
        self,
        name: str,
        payload: Payload,
        options: BatchOptions,
        key: str | None,
        after_key: str | None = None,
    ) -> Receipt:
        """Store a batch whole, and return once it is durable. A known `key` stores nothing.

        An unknown model is created, if the settings allow it. With `after_key`, the batch is
        summarised at once, but stored only after that one. Raises `InputError` or `Refusal`.
        """
        may_join = options.taken_back_after is None and after_key is None
        request = SmallRequest.of(payload, key) if may_join else None
        if request and (receipt := await self._small.submit(name, options, request)):
            return receipt
        return await self._store(name, _Post(payload, options, key), after_key)

    async def _store_together(
        self, name: str, options: BatchOptions, requests: list[SmallRequest]
    ) -> list[Receipt]:
        """Store several requests as one entry, or raise `NotJoinable` with nothing stored."""
        if len(requests) == 1:
            return [await self._store(name, _Post(requests[0].payload, options, requests[0].key))]
        try:
            receipt = await self._store(name, _Post.joined(requests, options))
        except (InputError, Refusal) as error:
            if status_of(error) >= 500 or isinstance(error, Busy):
                raise
            raise NotJoinable from error
        if receipt.duplicate:
            raise NotJoinable
        write, warnings = receipt.change.write, receipt.change.warnings
        shares = {
            n_rows: Receipt(Change(replace(write, entry=Entry(b"", n_rows)), 0, warnings))
            for n_rows in {len(request.rows) for request in requests}
        }
        return [shares[len(request.rows)] for request in requests]

    async def _store(self, name: str, post: _Post, after_key: str | None = None) -> Receipt:
        after, turn = post.options.taken_back_after, Turn(self._appender, after_key)

        async def prepare_in_turn(stored: Model | None) -> Change:
            change = await prepare(stored)
            await turn.wait(stored)
            return change

        async def prepare(stored: Model | None) -> Change:
            if stored is None and not self._settings.auto_create:
                raise unknown_model(name)
            if stored and after is None and is_quick(stored, post.payload):
                model, read = self._read(stored, post)
                if not _needs_anchor(model, batch := read.in_range(model.settings)):
                    entry = self._entry(model, batch)
                    return _change(stored, model, read, batch, entry, _keys(read, post))
            async with self._decoded:
                model = stored or Model.new(name, ModelSettings())
                model, read = await self._threads.run(self._read, model, post)
                if after is not None:
                    read = await self._take_back.only_taken_back(model, read, after)
                batch = read
                if model.settings.target_range:
                    batch = await self._threads.run(read.in_range, model.settings)
                has_past = model is stored and _needs_anchor(model, batch)
                if has_past:  # which must hold the batch before
                    await turn.wait(stored)
                past = await self._replay.summary_of(model) if has_past else None
                # Side by side, as hashing a wide batch takes a sixth as long as sketching it.
                entry, keys = await asyncio.gather(
                    self._threads.run(self._entry, model, batch, past),
                    self._threads.run(_keys, read, post),
                )
                return _change(stored, model, read, batch, entry, keys)

        return await self._writer.change(name, prepare_in_turn, bool(post.options.jump))

    def _read(self, model: Model, post: _Post) -> tuple[Model, Batch]:
        """Return the model as this batch leaves it, and the batch, before `target_range`."""
        limits, options = self._settings, post.options
        if model.layout:
            check_later_options(model.settings, options)
            batch = read_rows(post.payload, options, model.layout, limits, singly=bool(post.shares))
            if post.shares:
                whole = batch.rows is not None and len(batch.rows) == post.shares[-1][1].stop
                whole = whole and batch.in_range(model.settings) is batch
                if batch.warnings or not whole or batch.layout is not model.layout:
                    raise NotJoinable
            if batch.layout is not model.layout:
                model = model.with_layout(batch.layout)
        elif post.shares:
            raise NotJoinable
        else:
            model = model.with_options(options)
            reading, levels = first_options(model.settings, options), model.settings.levels
            batch = read_rows(post.payload, reading, None, limits, levels=levels)
            is_sparse = batch.rows is not None and sparse.issparse(batch.rows.X)
            model = model.with_first_layout(batch.layout, limits, is_sparse)
        if batch.rows is not None and model.spec.pays_for_zeros:
            self._check_work(*batch.rows.X.shape)
        return model, batch.checked(model.settings)

    def _check_work(self, n_rows: int, n_features: int) -> None:
        """Refuse a batch that would keep a thread for hours, as a sketch pays for zeros too."""
        most = self._settings.max_sketched_cells
        if n_rows * n_features > most:
            raise TooLarge(
                f"Sketching {n_rows} rows of {n_features} features would take too long. Send at "
                f"most {most // n_features} rows at once, or raise RIDGESTREAM_MAX_SKETCHED_CELLS."
            )

    def _entry(self, model: Model, batch: Batch, past: Summary | None = None) -> Entry | None:
        if batch.rows is None:
            return None
        rows = on_scale(batch.rows, model.settings)
        if model.is_sliced:
            return sliced_entry(model, replace(batch, rows=rows), self._settings)
        return Entry(encode_rows(model.spec, rows, past), len(rows))


def _keys(batch: Batch, post: _Post) -> tuple[bytes, bytes] | None:
    """Return the digests of the requests' keys and of their rows, if any has a key.

    The rows include those outside `target_range`, so that a retry is known after that has changed.
    """
    if batch.rows is None:
        return None
    shares = post.shares or [(post.key, slice(0, len(batch.rows)))]
    if not (with_key := [(key, rows) for key, rows in shares if key]):
        return None
    fingerprints = Fingerprints(batch)
    return (
        b"".join([digest(key.encode()) for key, _ in with_key]),
        b"".join([fingerprints.of(rows) for _, rows in with_key]),
    )


def _change(
    stored: Model | None,
    model: Model,
    read: Batch,
    batch: Batch,
    entry: Entry | None,
    keys: tuple[bytes, bytes] | None,
) -> Change:
    outside = batch.dropped - read.dropped
    if keys:
        entry = keyed(entry, *keys, outside)
    return Change(Write(stored, model, entry), batch.dropped, batch.warnings, outside)


def _needs_anchor(model: Model, batch: Batch) -> bool:
    return batch.rows is not None and not model.is_sliced and model.spec.needs_anchor(batch.rows)
