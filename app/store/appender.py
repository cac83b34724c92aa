"""Append to the models' logs. Appends that wait for the same model share one round trip."""

import asyncio
import itertools
import secrets
from collections import deque
from dataclasses import dataclass, field
from enum import Enum
from typing import Literal

from app.definition import Model
from app.errors import Damaged, Unavailable
from app.settings import Settings
from app.store.catalog import encode_definition, known_size
from app.store.database import PIECE_BYTES, Database, Script, Value
from app.store.keys import Keys
from app.store.logs import Logs
from sketchcore.limits import MIB

_APPEND = Script("append")
_GROUP_ENTRIES, _GROUP_BYTES = 256, MIB  # Redis does nothing else while a script runs


class Outcome(Enum):
    """What became of a write. The letters are those of `append.lua`."""

    APPLIED = "A"
    DUPLICATE = "D"
    KEY_REUSED = "R"
    BEHIND = "B"
    OVERFLOW = "O"
    MAY_BE_FULL = "F"
    STALE = "stale"


class Urgency(Enum):
    """When the writer should compact the log."""

    NEVER = 0
    SOON = 1
    NOW = 2


@dataclass(frozen=True)
class Entry:
    """One batch for the log. `key` and `fingerprint` are digests, or empty without a key.

    An entry for several requests joins their digests, and is stored only if all keys are new. An
    entry of kind "slices" is turned back if it could pass the limits on slices. It becomes "rows"
    once the writer has made sure that it does not. Without `data`, its key is checked but not kept.
    A lone `fingerprint` may be followed by a note, which is kept with it but not compared.
    """

    data: bytes
    n_rows: int
    key: bytes = b""
    fingerprint: bytes = b""
    kind: Literal["rows", "slices", "take-back"] = "rows"


@dataclass(frozen=True)
class Write:
    """A change from `expected` (None: no model) to `model`. It fails if Redis holds another."""

    expected: Model | None
    model: Model
    entry: Entry | None = None

    @property
    def defines(self) -> bool:
        """Whether it creates the model or changes its definition."""
        return self.expected is not self.model


@dataclass(frozen=True)
class Reply:
    """Redis's answer to a write. `backlog` is the log's size as a share of its limit."""

    outcome: Outcome
    backlog: float = 0.0
    urgency: Urgency = Urgency.NEVER


@dataclass(frozen=True)
class _Waiter:
    write: Write
    reply: "asyncio.Future[Reply]" = field(default_factory=asyncio.Future)


class Appender:
    """One worker's writes, with a queue for each model."""

    def __init__(self, database: Database, logs: Logs, settings: Settings) -> None:
        self._database, self._logs, self._settings = database, logs, settings
        self._writer = f"w{secrets.token_hex(8)}"
        self._calls = itertools.count(1)
        self._queues: dict[str, deque[_Waiter]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    async def append(self, write: Write) -> Reply:
        """Return once Redis has stored the write, or has said why not."""
        name, waiter = write.model.name, _Waiter(write)
        if name not in self._queues:
            self._queues[name] = deque()
            task = asyncio.create_task(self._drain(name))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._queues[name].append(waiter)
        return await waiter.reply

    async def fingerprint(self, model: Model, key: bytes) -> bytes | None:
        """Return that of the batch stored with this digest of a key, if it is still remembered."""
        receipts = Keys.of(model.name, model.generation).receipts
        found: bytes | None = await self._database.call("HGET", receipts, key)
        return found

    async def _drain(self, name: str) -> None:
        queue = self._queues[name]
        while queue:
            group = _next_group(queue)
            try:
                replies = await self._send([waiter.write for waiter in group])
            except Exception as error:
                if isinstance(error, Unavailable):  # the others would only wait as long again
                    group += queue
                    queue.clear()
                for waiter in group:
                    if not waiter.reply.done():
                        waiter.reply.set_exception(error)
            else:
                for waiter, reply in zip(group, replies, strict=True):
                    if not waiter.reply.done():
                        waiter.reply.set_result(reply)
        del self._queues[name]

    async def _send(self, writes: list[Write]) -> list[Reply]:
        model, entry = writes[0].model, writes[0].entry
        keys = Keys.of(model.name, model.generation)
        own = [keys.record, keys.log, keys.receipts, keys.expiries]
        if entry is None or len(entry.data) <= PIECE_BYTES:
            return await self._call(writes, own)
        # It goes in pieces to a key of its own, which the log then names.
        async with self._database.staged(keys.log, entry.data) as staged:
            return await self._call(writes, [*own, keys.large, staged, f"{staged}:kept"], True)

    async def _call(
        self, writes: list[Write], keys: list[str], staged: bool = False
    ) -> list[Reply]:
        first, settings, call = writes[0], self._settings, next(self._calls)
        model = first.model
        arguments: list[Value] = [
            first.expected.revision if first.expected else "",
            model.generation,
            model.revision,
            encode_definition(model) if first.defines else "",
            self._writer,
            call,
            1000 * settings.idempotency_seconds,
            known_size(model),
            settings.max_backlog_bytes,
            settings.max_slices if model.is_sliced else 0,
            settings.max_state_bytes,
        ]
        entries = [write.entry for write in writes if write.entry]
        for entry in entries:
            data = len(entry.data) if staged else entry.data
            arguments += [entry.key, entry.fingerprint, entry.n_rows, entry.kind, data]
        letters, *log = await self._database.run(_APPEND, keys, arguments, durable=True)
        if letters == b"lost":
            raise Unavailable(
                "Redis lost a part of a large write, and stored none of it. Try again."
            )
        if letters == b"damaged":
            raise Damaged(log[0].decode(errors="replace"))
        if not log:
            return [Reply(Outcome.STALE)] * len(writes)
        backlog, urgency, *after = log
        if after and letters == b"A" * len(writes):
            tag, appended = f"{self._writer}:{call}", [e.data for e in entries if e.data]
            self._logs.note_appended(model, after[0], after[1].decode(), tag, appended)
        return [
            Reply(Outcome(letter), backlog / 1e6, Urgency(urgency))
            for letter in letters.decode() or Outcome.APPLIED.value
        ]


def _next_group(queue: deque[_Waiter]) -> list[_Waiter]:
    """Take the oldest write, and those behind it that only add to the same model's log."""
    group = [queue.popleft()]
    first = group[0].write
    size = len(first.entry.data) if first.entry else 0
    while queue and first.entry and not first.defines and len(group) < _GROUP_ENTRIES:
        write = queue[0].write
        if not write.entry or write.defines or write.model.revision != first.model.revision:
            break
        size += len(write.entry.data)
        if size > _GROUP_BYTES:
            break
        group.append(queue.popleft())
    return group
