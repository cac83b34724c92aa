"""Read a model's log, snapshot and slices, and swap in the snapshot that ends a compaction."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from cachetools import LRUCache

from app.definition import Model
from app.errors import Damaged
from app.store.catalog import Position, Record
from app.store.database import PIECE_BYTES, Database, Script, Value
from app.store.keys import Keys
from sketchcore.limits import MIB
from sketchcore.stored.slice_snapshot import SliceChanges
from sketchcore.summaries.slices.index import TakeBack

_COMPACT, _PUT_SLICES, _REMEMBERS = Script("compact"), Script("put_slices"), Script("remembers")
_KEEP_ANSWERS = Script("keep_answers")
_PAGE_BYTES, _PAGE_ENTRIES = 16 * MIB, 2048
_RECENT_BYTES, _RECENT_MODELS = 64 * 1024, 256


@dataclass(frozen=True)
class Page:
    """Consecutive entries of a log, and the position after the last."""

    entries: list[bytes]
    end: Position


@dataclass(frozen=True)
class Snapshot:
    """The state of a model up to a position. With `slices`, `data` is only their index.

    `forgotten` are the take-backs that the snapshot before it or the log knew, and it does not.
    """

    data: bytes
    covers: Position
    slices: SliceChanges | None = None
    forgotten: Sequence[TakeBack] = ()


@dataclass
class _Recent:
    """The entries that follow number `seq`. `tags` are that entry's, and then theirs."""

    seq: int
    tags: list[str]
    entries: list[bytes] = field(default_factory=list)
    nbytes: int = 0


class Logs:
    """The logs, snapshots and slices of all models."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._recent: LRUCache[str, _Recent] = LRUCache(_RECENT_MODELS)

    async def snapshot(self, model: Model) -> bytes | None:
        """Return the model's snapshot, or None before its first compaction."""
        data: bytes | None = await self._database.call("GET", _keys(model).snapshot)
        return data

    async def slices(
        self, model: Model, fields: Sequence[str], sizes: Sequence[int]
    ) -> list[bytes | None]:
        """Return stored slices of these sizes. None stands for one that has been replaced."""
        key, found = _keys(model).slices, list[bytes | None]()
        for piece in _pieces(sizes):
            found += await self._database.call("HMGET", key, *fields[piece])
            if found[-1] == b"":  # a large one, which has a piece and a key to itself
                found[-1] = await self._database.call("GET", f"{key}:{fields[piece.start]}")
        return found

    async def remembers(self, model: Model, key: bytes, seconds: int = 0) -> bool:
        """Return whether an idempotency key is known, and will be for so many more seconds."""
        return bool(await self._database.run(_REMEMBERS, [_keys(model).expiries], [key, seconds]))

    async def rows_removed(self, model: Model, order_id: str) -> int | None:
        """Return the `rows` of a take-back that the snapshot has forgotten, while its key lives."""
        kept = await self._database.call("HGET", _keys(model).receipts, order_id)
        return None if kept == b"" else int(kept or 0)

    def note_appended(
        self, model: Model, after_seq: int, after_tag: str, tag: str, entries: list[bytes]
    ) -> None:
        """Keep a few entries that this worker wrote, so that a query need not read them back."""
        recent = self._recent.pop(model.generation, None)
        end = recent and (recent.seq + len(recent.entries), recent.tags[-1])
        if not recent or end != (after_seq, after_tag):
            recent = _Recent(after_seq, [after_tag])
        recent.tags += [tag] * len(entries)
        recent.entries += entries
        recent.nbytes += sum(map(len, entries))
        if recent.nbytes <= _RECENT_BYTES:
            self._recent[model.generation] = recent

    async def page(self, record: Record, after: Position) -> Page | None:
        """Return the next entries towards the record's end, or None if none follow `after`."""
        end = record.end
        if recalled := self._recall(record, after):
            return Page(recalled, end)
        average = max(1, (end.bytes - after.bytes) // (end.seq - after.seq))
        count = min(max(1, _PAGE_BYTES // average), _PAGE_ENTRIES)
        found = await self._database.call(
            "XRANGE", _keys(record.model).log, after.seq + 1, end.seq, "COUNT", count
        )
        entries, seq, tag, size = [], after.seq, after.tag.encode(), after.bytes
        try:
            for entry_id, fields in found:
                if entry_id != b"%d-0" % (seq + 1) or fields[b"after"] != tag:
                    return None
                entry = fields.get(b"entry") or await self._database.call("GET", fields[b"key"])
                if entry is None:
                    return None
                entries.append(entry)
                seq, tag, size = seq + 1, fields[b"tag"], size + len(entry)
            return Page(entries, Position(seq, tag.decode(), size)) if entries else None
        except (KeyError, UnicodeDecodeError) as error:
            raise Damaged("An entry of its log cannot be read.") from error

    async def replace_snapshot(self, model: Model, snapshot: Snapshot) -> bool:
        """Store the snapshot and trim the log. Returns False if the snapshot came too late."""
        keys, covers, changes = _keys(model), snapshot.covers, snapshot.slices
        size = len(snapshot.data)
        if snapshot.forgotten:
            await self._keep_answers(keys, snapshot.forgotten)
        arguments: list[Value] = [covers.seq, covers.tag, covers.bytes, covers.seq + 1, size]
        if changes is None:
            arguments.append(size)
        elif await self._put_slices(model, changes):
            arguments += [size + changes.nbytes, changes.base_seq, changes.token]
            arguments += [len(changes.written), changes.n_slices, changes.rows_ever]
            arguments += [changes.rows_removed, *changes.obsolete]
        else:
            return False
        own = keys.record, keys.log, keys.snapshot, keys.large, keys.slices, keys.unswapped
        async with self._database.staged(keys.snapshot, snapshot.data) as staged:
            return bool(await self._database.run(_COMPACT, [*own, staged], arguments))

    async def _keep_answers(self, keys: Keys, orders: Sequence[TakeBack]) -> None:
        arguments: list[Value] = []
        for order in orders:
            arguments += bytes.fromhex(order.id), order.id, "" if order.rows is None else order.rows
        await self._database.run(_KEEP_ANSWERS, [keys.receipts, keys.expiries], arguments)

    async def _put_slices(self, model: Model, changes: SliceChanges) -> bool:
        keys, run = _keys(model), self._database.run
        own = [keys.record, keys.slices, keys.unswapped]
        for piece in _pieces(list(map(len, changes.written))):
            where: list[Value] = [model.generation, changes.base_seq, changes.token, piece.start]
            values = changes.written[piece]
            if len(values[0]) <= PIECE_BYTES:
                is_stored = await run(_PUT_SLICES, own, [*where, *values])
            else:
                async with self._database.staged(keys.slices, values[0]) as staged:
                    large = keys.large, staged, f"{keys.slices}:{changes.token}:{piece.start}"
                    is_stored = await run(_PUT_SLICES, [*own, *large], [*where, len(values[0])])
            if not is_stored:
                return False
        return True

    def _recall(self, record: Record, after: Position) -> list[bytes]:
        """Return all entries from `after` to the record's end, if this worker just wrote them."""
        recent = self._recent.pop(record.model.generation, None)
        if recent is None:
            return []
        start, stop, tags = after.seq - recent.seq, record.end.seq - recent.seq, recent.tags
        if 0 <= start < stop < len(tags) and (tags[start], tags[stop]) == (
            after.tag,
            record.end.tag,
        ):
            return recent.entries[start:stop]
        return []


def _keys(model: Model) -> Keys:
    return Keys.of(model.name, model.generation)


def _pieces(sizes: Sequence[int]) -> Iterator[slice]:
    """Cut values of these sizes into runs that one command can carry. A larger one is alone."""
    start = total = 0
    for number, size in enumerate(sizes):
        cost = size + 512  # many tiny values are work too
        if total and total + cost > PIECE_BYTES:
            yield slice(start, number)
            start, total = number, 0
        total += cost
    if total:
        yield slice(start, len(sizes))
