"""Create, change and delete models. A change is stored only if the model is as it was read."""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial

from app.definition import Model
from app.errors import Busy, Conflict, Refusal, TooLarge, Unavailable
from app.model_settings import CAN_CHANGE, QueryDefaults
from app.models.views.compaction import Compactor
from app.models.views.replay import Replay
from app.models.views.sliced_view import SlicedView
from app.models.writes.clock_guard import ClockGuard
from app.models.writes.slice_room import check_room, read_for_room
from app.server import metrics
from app.server.threads import Threads
from app.settings import Settings
from app.store.appender import Appender, Entry, Outcome, Urgency, Write
from app.store.catalog import Catalog, unknown_model
from sketchcore.errors import InputError
from sketchcore.io.names import count
from sketchcore.limits import MIB
from sketchcore.settings import ModelSettings
from sketchcore.stored.log_entries import REWRITE
from sketchcore.target_scale import outside_warning

_ATTEMPTS = 8
_MOST_SECONDS_BEHIND = 45
_DIGEST_BYTES = 16


@dataclass(frozen=True)
class Change:
    """A write, with the count of dropped rows and the warnings from reading its body.

    `outside` counts those of the dropped rows that `target_range` dropped. For a merge it is None.
    """

    write: Write
    dropped: int = 0
    warnings: list[str] = field(default_factory=list)
    outside: int | None = None


@dataclass(frozen=True)
class Receipt:
    """A change that is stored: now, or by an earlier request with the same key."""

    change: Change
    duplicate: bool = False

    @property
    def created(self) -> bool:
        """Whether the change created the model."""
        return self.change.write.expected is None

    @property
    def n_rows(self) -> int:
        """The rows that the change adds."""
        entry = self.change.write.entry
        return entry.n_rows if entry else 0


def digest(*parts: bytes | memoryview) -> bytes:
    """Return a hash of the parts. It is short, as Redis keeps two for every idempotency key."""
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part)
    return hashed.digest()[:_DIGEST_BYTES]


def keyed(entry: Entry | None, key: bytes, fingerprint: bytes, outside: int) -> Entry:
    """Return an entry of rows with its digests, and a note of how many `target_range` dropped.

    That range may change before a retry. So even if no row is left, the key must be looked up.
    """
    note = b"%d" % outside if outside else b""
    return replace(entry or Entry(b"", 0), key=key, fingerprint=fingerprint + note)


@contextmanager
def after_write() -> Iterator[None]:
    """Turn a refusal into 503 once a change is stored, as a 4xx promises that nothing changed."""
    try:
        yield
    except (InputError, Refusal) as error:
        raise Unavailable(
            f"The request was stored, but could not be answered. {error} Send it again, with the "
            "same Idempotency-Key if it had one."
        ) from error


class Writer:
    """The writer of every change to a model: its creation, settings, rows and deletion."""

    def __init__(
        self,
        settings: Settings,
        catalog: Catalog,
        appender: Appender,
        replay: Replay,
        compactor: Compactor,
        threads: Threads,
    ) -> None:
        self._settings, self._threads = settings, threads
        self._catalog, self._appender = catalog, appender
        self._replay, self._compactor = replay, compactor
        self._clocks = ClockGuard(replay)

    async def create(self, name: str, settings: ModelSettings) -> bool:
        """Create a model. Returns False if it exists with these settings; else `Conflict`."""

        async def prepare(model: Model | None) -> Change:
            if model is None:
                return Change(Write(None, Model.new(name, settings).with_budget(self._settings)))
            if difference := model.difference(settings):
                raise Conflict(
                    f"Model {name!r} exists with {difference}. PATCH changes {CAN_CHANGE}. "
                    "Other settings cannot change: use another name, or delete the model first.",
                    code="settings_differ",
                )
            return Change(Write(model, model))

        return (await self.change(name, prepare)).created

    async def change_defaults(self, name: str, defaults: QueryDefaults) -> None:
        """Change the settings that PATCH can, or raise `NotFound`."""

        async def prepare(model: Model | None) -> Change:
            if model is None:
                raise unknown_model(name)
            changed = model.with_defaults(defaults)
            shrinks = model.layout and changed.settings.pair_budget < model.settings.pair_budget
            return Change(Write(model, changed, Entry(REWRITE, 0) if shrinks else None))

        if (await self.change(name, prepare)).change.write.entry:
            # Answers and limits go by the lower budget already. If this fails, only Redis holds
            # the finer pairs until the next compaction.
            with suppress(Refusal):
                await self._compact_up_to_now(name)

    async def _compact_up_to_now(self, name: str) -> None:
        """Compact until all that the log holds now has left it, or until that takes too long."""
        deadline = time.monotonic() + _MOST_SECONDS_BEHIND
        end = (await self._catalog.get(name)).end.seq
        while await self._compactor.wait(name, deadline - time.monotonic()):
            record = await self._catalog.get(name)
            if record.base_seq >= min(end, record.end.seq):
                return
            await asyncio.sleep(0.05)

    async def delete(self, name: str) -> None:
        """Delete a model, or raise `NotFound`."""
        await self._catalog.delete(name)
        self._replay.forget(name)

    async def change(
        self, name: str, prepare: Callable[[Model | None], Awaitable[Change]], jump: bool = False
    ) -> Receipt:
        """Store what `prepare` makes of the model. It is called again if the model was replaced.

        Starting from the remembered model makes the usual write a single call to Redis.
        `jump` permits a leap of its times.
        """
        model = self._catalog.remembered(name) or await self._find(name)
        attempts = 0
        while attempts < _ATTEMPTS + _n_classes(model):  # rivals may each bring a new class
            attempts += 1
            async with AsyncExitStack() as turn:
                try:
                    change = await prepare(model)
                    checked = self._clocks.checked(change.write, jump)
                    write, warnings = await turn.enter_async_context(checked)
                except (InputError, Refusal):
                    stale, model = model, await self._find(name)
                    if (stale and stale.revision) == (model and model.revision):
                        raise
                    continue
                if write.model.layout and not (model and model.layout):
                    warnings = warnings + write.model.sketch_warnings(self._settings)
                if write is not change.write or warnings:
                    change = replace(change, write=write, warnings=change.warnings + warnings)
                outcome = await (self._store if write.expected else self._create)(write)
            if outcome is Outcome.DUPLICATE:
                change = await self._as_first_stored(change)
            if outcome is not Outcome.STALE:
                return _receipt(change, outcome)
            model = await self._find(name)
        raise Busy(f"Model {name!r} keeps being changed by others. Try again shortly.")

    async def _as_first_stored(self, change: Change) -> Change:
        """Return a repeated change with the counts of its first request, by the range back then."""
        write, now = change.write, change.outside
        if now is None or write.entry is None or len(write.entry.key) != _DIGEST_BYTES:
            return change
        known = await self._appender.fingerprint(write.model, write.entry.key)
        then = int((known or write.entry.fingerprint)[_DIGEST_BYTES:] or 0)
        advice = outside_warning(now, write.model.settings)
        warnings = [warning for warning in change.warnings if warning != advice]
        if then:
            warnings.append(
                f"Dropped {count(then, 'row')} with a target outside target_range, as that was "
                "when this batch was first stored."
            )
        entry = Entry(b"", write.entry.n_rows + now - then, write.entry.key)
        return Change(replace(write, entry=entry), change.dropped + then - now, warnings, then)

    async def _find(self, name: str) -> Model | None:
        record = await self._replay.guard(name, partial(self._catalog.find, name))
        return record.model if record else None

    async def _create(self, write: Write) -> Outcome:
        """Store a model's first write. Unless that may have worked, give its place back."""
        model, names = write.model, self._catalog.names
        try:
            await names.add(model)
        except TooLarge:
            if await self._find(model.name):  # a rival for the same name took the last place
                return Outcome.STALE
            raise
        try:
            outcome = await self._store(write)
        except Refusal as refusal:
            if not isinstance(refusal, Unavailable):
                await names.remove(model.name, model.generation)
            raise
        if outcome is not Outcome.APPLIED:
            await names.remove(model.name, model.generation)
        return outcome

    async def _store(self, write: Write) -> Outcome:
        outcome = await self._append_when_room(write)
        if outcome is Outcome.MAY_BE_FULL:
            assert write.entry is not None
            await self._check_room(write, write.entry)
            outcome = await self._append_when_room(
                replace(write, entry=replace(write.entry, kind="rows"))
            )
        return outcome

    async def _append_when_room(self, write: Write) -> Outcome:
        """Append. If the log is full, wait for compaction: longer for a larger summary."""
        model, outcome = write.model, await self._append(write)
        if outcome is Outcome.BEHIND:
            patience = min(2 + model.spec.state_bytes / MIB, _MOST_SECONDS_BEHIND)
            deadline = time.monotonic() + patience
            while outcome is Outcome.BEHIND:
                if not await self._compactor.wait(model.name, deadline - time.monotonic()):
                    break
                if (outcome := await self._append(write)) is Outcome.BEHIND:
                    await asyncio.sleep(0.05)
        return outcome

    async def _append(self, write: Write) -> Outcome:
        reply = await self._replay.guard(write.model.name, partial(self._appender.append, write))
        if write.defines:  # or the next batch would be summarised for the old model, and then again
            self._catalog.forget(write.model.name)
        metrics.BACKLOG.observe(reply.backlog)
        if reply.outcome is Outcome.BEHIND:
            return reply.outcome  # the caller waits for a compaction
        if reply.urgency is Urgency.NOW:
            self._compactor.start(write.model.name)
        elif reply.urgency is Urgency.SOON:
            self._compactor.start_soon(write.model.name)
        return reply.outcome

    async def _check_room(self, write: Write, entry: Entry) -> None:
        """Raise `TooLarge` if the entry would take the model past a limit on its slices."""
        if write.expected is None or write.expected.layout is None:
            await self._threads.run(check_room, SlicedView(write.model, 0), entry, self._settings)
            return
        async with self._replay.current(write.model.name) as view:
            # For any other model, the write is stale.
            if isinstance(view, SlicedView) and view.model.generation == write.model.generation:
                await self._replay.read_slices(view, partial(read_for_room, view))
                await self._threads.run(check_room, view, entry, self._settings)


def _n_classes(model: Model | None) -> int:
    return len(model.layout.classes or ()) if model and model.layout else 0


def _receipt(change: Change, outcome: Outcome) -> Receipt:
    name = change.write.model.name
    match outcome:
        case Outcome.DUPLICATE:
            entry = change.write.entry
            # Requests that shared an entry are each tried again alone, and counted then.
            metrics.DUPLICATES.inc(entry is not None and len(entry.key) == _DIGEST_BYTES)
            return Receipt(change, duplicate=True)
        case Outcome.KEY_REUSED:
            raise Refusal(
                "This Idempotency-Key was already used for another body, so nothing was stored. "
                "Use a new key for each batch, and the same key only to retry that batch.",
                code="key_reused",
            )
        case Outcome.BEHIND:
            raise Busy(
                f"Rows arrive faster than model {name!r} can fold them in, so this batch was not "
                "stored. Try again shortly; larger batches are cheaper per row."
            )
        case Outcome.OVERFLOW:
            raise TooLarge(
                f"Model {name!r} cannot count more than 2^53 rows. Use another model.",
                code="model_full",
            )
    receipt = Receipt(change)
    metrics.ROWS.inc(receipt.n_rows)
    if change.dropped:
        metrics.ROWS_DROPPED.inc(change.dropped)
    return receipt
