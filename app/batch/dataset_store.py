"""Store datasets in Redis, each as a record and chunks that expire together.

An upload writes its chunks under a token of its own, with a short life, and then publishes
them in one step. So no reader sees half a dataset, and an upload that dies leaves nothing behind.
"""

from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass

from pydantic import BaseModel

from app.batch.dataset_format import Contents
from app.batch.ids import check_same_request, new_id
from app.errors import Damaged, NotFound, StoreFull, TooLarge, Unavailable
from app.store.database import Database, Script
from app.store.envelope import seal, unseal

INDEX = "ridgestream:datasets"  # sorted set: each upload, by when it expires

_UPLOAD_SECONDS = 900
_RESERVE, _PUBLISH, _DROP = (Script(f"dataset_{step}") for step in ("reserve", "publish", "drop"))


@dataclass(frozen=True)
class Packed:
    """An upload's rows as chunks of bytes, ready to store."""

    contents: Contents
    chunks: list[bytes]
    fingerprint: str


class Dataset(BaseModel, frozen=True):
    id: str
    token: str
    n_chunks: int
    fingerprint: str
    expires_at: int  # by Redis's clock
    contents: Contents

    @property
    def entry(self) -> str:
        """Its member of the index."""
        return f"{self.id}:{self.token}:{self.contents.nbytes}"

    @property
    def chunk_keys(self) -> list[str]:
        return [f"{_key(self.id)}:{self.token}:{number}" for number in range(self.n_chunks)]


class Datasets:
    """The datasets in Redis."""

    def __init__(self, database: Database, most: int, most_bytes: int) -> None:
        self._database, self._most, self._most_bytes = database, most, most_bytes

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
        )
        try:
            await self._reserve(draft, _UPLOAD_SECONDS)
            for key, chunk in zip(draft.chunk_keys, packed.chunks, strict=True):
                await self._database.call("SET", key, seal(chunk), "EX", _UPLOAD_SECONDS)
            dataset = await self._publish(draft, seconds)
        except StoreFull:  # after any other fault it may be published, so it is left to expire
            await self._drop(draft)
            raise
        if dataset is None:
            await self._drop(draft)
            return await self._stored_before(dataset_id, packed), False
        return dataset, True

    async def get(self, dataset_id: str) -> Dataset:
        try:
            record = await self._database.call("HGET", _key(dataset_id), "record")
            if record is None:
                raise NotFound(
                    f"There is no dataset {dataset_id}: it may have expired or been deleted. "
                    "Upload it again to /v1/datasets.",
                    code="unknown_dataset",
                )
            return Dataset.model_validate_json(unseal(record))
        except Damaged as error:
            raise _damaged(dataset_id, error) from None

    async def chunks(self, dataset: Dataset) -> AsyncIterator[bytes]:
        left = dataset.contents.nbytes
        for key in dataset.chunk_keys:
            try:
                chunk = unseal(await self._database.call("GET", key))
            except Damaged as error:
                await self.get(dataset.id)  # it may only have been deleted meanwhile
                raise _damaged(dataset.id, error) from None
            left -= len(chunk)
            yield chunk
        if left:
            raise _damaged(dataset.id, Damaged("Its chunks do not add up to its size."))

    async def delete(self, dataset_id: str) -> None:
        try:
            await self._drop(await self.get(dataset_id))
        except Damaged:  # its chunks cannot be named, and will expire
            await self._database.call("DEL", _key(dataset_id))

    async def _stored_before(self, dataset_id: str, packed: Packed) -> Dataset:
        dataset = await self.get(dataset_id)
        check_same_request(dataset.fingerprint, packed.fingerprint)
        return dataset

    async def _reserve(self, dataset: Dataset, seconds: int) -> int:
        """Count the dataset against the limits for `seconds`. Returns when that ends."""
        size = dataset.contents.nbytes
        arguments = (dataset.entry, size, seconds, self._most, self._most_bytes)
        until, count, total = await self._database.run(_RESERVE, [INDEX], arguments)
        if until:
            return int(until)
        if count >= self._most:
            cause, setting = f"There are already {count} datasets, the limit", "DATASETS"
        else:
            cause = (
                f"These rows take {size} bytes and other datasets {total}, together past the "
                f"limit of {self._most_bytes}"
            )
            setting = "DATASET_BYTES"
        raise TooLarge(
            f"{cause}. Delete some datasets, or raise RIDGESTREAM_MAX_{setting}.",
            code="too_many_datasets",
        )

    async def _publish(self, draft: Dataset, seconds: int) -> Dataset | None:
        """Make the upload visible. Returns None if another took this id first."""
        dataset = draft.model_copy(update={"expires_at": await self._reserve(draft, seconds)})
        record = seal(dataset.model_dump_json().encode())
        keys = [_key(dataset.id), *dataset.chunk_keys]
        arguments = (dataset.token, record, dataset.expires_at)
        outcome = await self._database.run(_PUBLISH, keys, arguments, durable=True)
        if outcome == b"incomplete":
            await self._drop(draft)
            raise Unavailable("Redis lost part of the upload, so nothing was stored. Try again.")
        return dataset if outcome == b"published" else None

    async def _drop(self, dataset: Dataset) -> None:
        # The index first: a repeat after a fault can then still find the record, and finish.
        await self._database.call("ZREM", INDEX, dataset.entry)
        await self._database.run(_DROP, [_key(dataset.id), *dataset.chunk_keys], [dataset.token])


def _key(dataset_id: str) -> str:
    return f"ridgestream:dataset:{{{dataset_id}}}"


def _damaged(dataset_id: str, error: Damaged) -> Damaged:
    return Damaged(f"The dataset {dataset_id} is corrupt. {error} Delete it and upload it again.")
