"""Store datasets in Redis, each as a record and chunks that expire together.

An upload or append writes its chunks under a token of its own, with a short life, and then
publishes them in one step. So no reader sees half a part, and one that dies leaves nothing behind.
A published chunk never changes.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import BaseModel

from app.batch.dataset_format import Contents
from app.batch.dataset_index import DatasetIndex
from app.batch.ids import check_same_request, new_id
from app.errors import Conflict, Damaged, NotFound, Refusal, StoreFull, TooLarge, Unavailable
from app.store.database import Database, Script
from app.store.envelope import seal, unseal

MOST_PARTS = 10_000  # each append rewrites the record, and renews every chunk

_UPLOAD_SECONDS = 900
_FREE_RECORD_BYTES = 4096  # of each record. The number of datasets limits those
_PUBLISH, _APPEND, _DROP = (Script(f"dataset_{step}") for step in ("publish", "append", "drop"))
_LOST = "Redis lost part of the upload, so nothing was stored. Try again."


@dataclass(frozen=True)
class Packed:
    """One part's rows as chunks of bytes, ready to store. `more` says that other parts follow."""

    contents: Contents
    chunks: list[bytes]
    fingerprint: str
    more: bool = False


class Append(BaseModel, frozen=True):
    """Where a later part is stored, and the request that it came with."""

    token: str
    n_chunks: int
    fingerprint: str
    key: str  # a digest; random if the request had none


class Dataset(BaseModel, frozen=True):
    """A dataset's record. `token`, `n_chunks` and `fingerprint` are those of its first part."""

    id: str
    token: str
    n_chunks: int
    fingerprint: str
    expires_at: int  # by Redis's clock
    contents: Contents
    appends: tuple[Append, ...] = ()
    is_complete: bool = True

    @property
    def name(self) -> str:
        """Its name in the index."""
        return f"{self.id}:{self.token}"

    @property
    def chunk_keys(self) -> list[str]:
        return [key for part in range(len(self.contents.parts)) for key in self.keys_of(part)]

    def keys_of(self, part: int) -> list[str]:
        """Return the keys of one part's chunks."""
        stored = self.appends[part - 1] if part else self
        return _chunk_keys(self.id, stored.token, stored.n_chunks)

    def check_complete(self) -> None:
        """Raise `Conflict` if its last part said that more would follow."""
        if not self.is_complete:
            raise Conflict(
                f"The upload of dataset {self.id} is under way or was cut off, after "
                f"{self.contents.n_rows} rows. Send its last part without more=true, or delete "
                "it and upload it again.",
                code="dataset_incomplete",
            )


class Appended(NamedTuple):
    dataset: Dataset
    n_rows: int
    duplicate: bool


class ColumnsChanged(Exception):
    """Another append has changed how the dataset reads rows, so a part must be read again."""


class Datasets:
    """The datasets in Redis."""

    def __init__(self, database: Database, most: int, most_bytes: int) -> None:
        self._database, self._index = database, DatasetIndex(database, most, most_bytes)

    async def add(self, dataset_id: str, packed: Packed, seconds: int) -> tuple[Dataset, bool]:
        """Store a dataset. Returns it, and False if this id already held the same rows."""
        with suppress(NotFound):
            return await self._stored_before(dataset_id, packed), False
        draft = Dataset(
            id=dataset_id,
            token=new_id(),
            n_chunks=len(packed.chunks),
            fingerprint=packed.fingerprint,
            expires_at=0,
            contents=packed.contents,
            is_complete=not packed.more,
        )
        try:
            size = await asyncio.to_thread(_counted_bytes, draft)
            until = await self._write(draft.name, size, draft.chunk_keys, packed, seconds)
            dataset = draft.model_copy(update={"expires_at": until})
            keys, arguments = [_key(dataset_id), *draft.chunk_keys], (draft.token, _record(dataset))
            outcome = await self._database.run(_PUBLISH, keys, (*arguments, until), durable=True)
        except StoreFull:  # after any other fault it may be published, so it is left to expire
            await self._drop(draft)
            raise
        if outcome == b"published":
            return dataset, True
        await self._drop(draft)
        if outcome == b"incomplete":
            raise Unavailable(_LOST)
        return await self._stored_before(dataset_id, packed), False

    async def append(
        self, seen: Dataset, packed: Packed, key: str | None, seconds: int
    ) -> Appended:
        """Add a part that was read for the dataset as `seen`, and renew the dataset's life.

        A known `key` stores nothing. Raises `ColumnsChanged` or `Refusal`.
        """
        ours = Append(
            token=new_id(),
            n_chunks=len(packed.chunks),
            fingerprint=packed.fingerprint,
            key=new_id(key),
        )
        name, keys = f"+{ours.token}", _chunk_keys(seen.id, ours.token, ours.n_chunks)
        dataset, until, may_be_stored = seen, None, False
        try:
            while not (stored := next((a for a in dataset.appends if a.key == ours.key), None)):
                if dataset.token != seen.token or not dataset.contents.reads_like(seen.contents):
                    raise ColumnsChanged
                grown, size = await asyncio.to_thread(_with_part, dataset, ours, packed)
                until = until or await self._write(name, size, keys, packed, seconds)
                grown = grown.model_copy(update={"expires_at": max(until, dataset.expires_at)})
                dataset, may_be_stored = await self._commit(dataset, grown), True
            may_be_stored = stored.token == ours.token
            check_same_request(stored.fingerprint, ours.fingerprint)
        except (Unavailable, asyncio.CancelledError):
            may_be_stored = True  # so it is left to expire
            raise
        except (Refusal, ColumnsChanged):
            may_be_stored = False
            raise
        finally:
            if not may_be_stored:
                await self._index.release(name)
                await self._database.run(_DROP, [_key(seen.id), *keys], ("", ""))
        part = dataset.contents.parts[dataset.appends.index(stored) + 1]
        await self._count(dataset, f"+{stored.token}")
        return Appended(dataset, part.n_rows, duplicate=stored.token != ours.token)

    async def get(self, dataset_id: str, n_parts: int | None = None) -> Dataset:
        """Return a dataset as it is, or to be read as it was with `n_parts`."""
        try:
            record = await self._database.call("HGET", _key(dataset_id), "record")
            dataset = Dataset.model_validate_json(unseal(record)) if record is not None else None
        except Damaged as error:
            raise _damaged(dataset_id, error) from None
        if dataset is None or len(dataset.contents.parts) < (n_parts or 0):
            raise NotFound(
                f"There is no dataset {dataset_id}: it may have expired or been deleted. "
                "Upload it again to /v1/datasets.",
                code="unknown_dataset",
            )
        if n_parts in (None, len(dataset.contents.parts)):
            return dataset
        return dataset.model_copy(update={"contents": dataset.contents.until(n_parts or 1)})

    async def sizes(self, after: str, limit: int) -> tuple[dict[str, int], str | None]:
        """Return a page of ids with their bytes, and the next `after`. Some may name nothing."""
        sizes = await self._index.sizes()
        ids = sorted(each for each in sizes if each > after)
        page = {each: sizes[each] for each in ids[:limit]}
        return page, ids[limit - 1] if len(ids) > limit else None

    async def chunks(self, dataset: Dataset) -> AsyncIterator[bytes]:
        left = dataset.contents.nbytes
        for key in dataset.chunk_keys:
            chunk = await self.chunk(dataset, key)
            left -= len(chunk)
            yield chunk
        if left:
            raise _damaged(dataset.id, Damaged("Its chunks do not add up to its size."))

    async def chunk(self, dataset: Dataset, key: str) -> bytes:
        try:
            return unseal(await self._database.call("GET", key))
        except Damaged as error:
            await self.get(dataset.id)  # it may only have been deleted meanwhile
            raise _damaged(dataset.id, error) from None

    async def delete(self, dataset_id: str) -> None:
        try:
            while not await self._drop(await self.get(dataset_id)):
                pass
        except Damaged:  # its chunks cannot be named, and will expire
            await self._index.release(dataset_id)
            await self._database.call("DEL", _key(dataset_id))

    async def _stored_before(self, dataset_id: str, packed: Packed) -> Dataset:
        dataset = await self.get(dataset_id)
        check_same_request(dataset.fingerprint, packed.fingerprint)
        return dataset

    async def _write(
        self, name: str, size: int, keys: list[str], packed: Packed, seconds: int
    ) -> int:
        """Write a part's chunks, and count `size` for `seconds` then. Returns when that ends."""
        left, held = size, (await self._index.reserve(name, size, _UPLOAD_SECONDS))[1]
        for key, chunk in zip(keys, packed.chunks, strict=True):
            await self._database.leave_room(key, left, held)
            left -= len(chunk)
            await self._database.call("SET", key, seal(chunk), "EX", _UPLOAD_SECONDS)
        return (await self._index.reserve(name, size, seconds))[0]

    async def _commit(self, before: Dataset, after: Dataset) -> Dataset:
        """Replace the record unless another append was first. Returns the record as it then is."""
        keys = [_key(after.id), *after.chunk_keys]
        arguments = (before.token, len(before.contents.parts), _record(after), after.expires_at)
        outcome = await self._database.run(_APPEND, keys, arguments, durable=True)
        if outcome == b"incomplete":
            raise _damaged(after.id, Damaged("Redis has lost some of its rows."))
        if outcome == b"appended":
            return after
        if (now := await self.get(after.id)) == before:
            raise _damaged(after.id, Damaged("Its record does not match its count of parts."))
        return now

    async def _count(self, dataset: Dataset, part: str) -> None:
        """Count a part that has joined the dataset as the dataset's own."""
        size = await asyncio.to_thread(_counted_bytes, dataset)
        await self._index.grow(dataset.name, size, dataset.expires_at, part)
        if not await self._database.call("EXISTS", _key(dataset.id)):  # a delete came between
            await self._index.release(dataset.name)

    async def _drop(self, dataset: Dataset) -> bool:
        """Delete the dataset. Returns False, and keeps it, if it has gained a part."""
        # The index first: a repeat after a fault can then still find the record, and finish.
        await self._index.release(dataset.name)
        keys, n_parts = [_key(dataset.id), *dataset.chunk_keys], len(dataset.contents.parts)
        dropped = await self._database.run(_DROP, keys, (dataset.token, n_parts))
        await self._index.release(dataset.name)  # an append may have entered it again
        return bool(dropped)


def _with_part(dataset: Dataset, append: Append, packed: Packed) -> tuple[Dataset, int]:
    """Return the dataset with one more part, and the bytes that this adds to its count."""
    if len(dataset.contents.parts) >= MOST_PARTS:
        raise TooLarge(
            f"The dataset has {MOST_PARTS} parts, which is the limit. Upload it in larger parts, "
            "or send the rows to a model.",
            code="dataset_full",
        )
    changes = {
        "contents": dataset.contents.followed_by(packed.contents),
        "appends": (*dataset.appends, append),
        "is_complete": not packed.more,
    }
    grown = dataset.model_copy(update=changes)
    return grown, max(_counted_bytes(grown) - _counted_bytes(dataset), 0)


def _counted_bytes(dataset: Dataset) -> int:
    """Return its bytes for `MAX_DATASET_BYTES`: the rows, and the record with names and levels."""
    return dataset.contents.nbytes + max(len(_record(dataset)) - _FREE_RECORD_BYTES, 0)


def _record(dataset: Dataset) -> bytes:
    return seal(dataset.model_dump_json(exclude_defaults=True).encode())


def _key(dataset_id: str) -> str:
    return f"ridgestream:dataset:{{{dataset_id}}}"


def _chunk_keys(dataset_id: str, token: str, n_chunks: int) -> list[str]:
    return [f"{_key(dataset_id)}:{token}:{number}" for number in range(n_chunks)]


def _damaged(dataset_id: str, error: Damaged) -> Damaged:
    return Damaged(f"The dataset {dataset_id} is corrupt. {error} Delete it and upload it again.")
