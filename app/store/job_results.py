"""Store the results of jobs, and read them in pieces, so that no reader holds a whole one.

A result is the JSON answer, and beside it the fits: the items that predictions need. Each attempt
writes under its owner's name, and the job's record says whose result counts.
"""

import asyncio
import struct
import zlib
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

from app.errors import Damaged
from app.store.database import Database
from app.store.envelope import HEADER_BYTES, check_seal, header_of, unseal

READ_BYTES = 256 * 1024

_READS_AT_ONCE = 4  # so that readers fill neither the connections nor Redis's output buffers
_SPAN = struct.Struct("<2Q")  # the fits begin with the offsets of their items, and of their end
_OFFSET_BYTES = 8


@dataclass(frozen=True)
class StoredResult:
    """An answer that matched its checksum when it was opened."""

    _results: "Results"
    _key: str
    _header: bytes
    _whole: bytes | None  # of a short one, which need not be read again
    size: int

    async def pieces(self) -> AsyncIterator[bytes]:
        """Yield the answer. Raises `Damaged` before the last piece if it has gone or changed."""
        if self._whole is not None:
            yield self._whole
            return
        checksum, left = 0, self.size
        async for piece in self._results.pieces(self._key, HEADER_BYTES, HEADER_BYTES + self.size):
            checksum, left = zlib.crc32(piece, checksum), left - len(piece)
            if not left:
                check_seal(self._header, checksum)
            yield piece


class Results:
    """The results in Redis. Its methods raise `Damaged` with the cause alone."""

    def __init__(self, database: Database) -> None:
        self._database, self._reads = database, asyncio.Semaphore(_READS_AT_ONCE)

    async def leave_room(self, job_id: str, size: int, held: int) -> None:
        """Raise `StoreFull` if the node of this job's result cannot spare `size` bytes."""
        await self._database.leave_room(_keys(job_id, "")[0], size, held)

    async def write(
        self, job_id: str, owner: str, answer: bytes, fits: Sequence[bytes], seconds: int, held: int
    ) -> None:
        """Store a result. `held` is the size of all jobs. Raises `StoreFull`."""
        answer_key, fits_key = _keys(job_id, owner)
        header = await asyncio.to_thread(header_of, answer)
        await self._database.put(answer_key, [header, answer], seconds, held)
        if fits:
            await self._database.put(fits_key, await asyncio.to_thread(_parts, fits), seconds, held)

    async def expire(self, job_id: str, owner: str, seconds: int) -> None:
        for key in _keys(job_id, owner):
            await self._database.call("EXPIRE", key, seconds)

    async def delete(self, job_id: str, owner: str) -> None:
        await self._database.call("UNLINK", *_keys(job_id, owner))

    async def size(self, job_id: str, owner: str) -> int:
        return sum([await self._database.call("STRLEN", key) for key in _keys(job_id, owner)])

    async def open(self, job_id: str, owner: str) -> StoredResult:
        """Read the answer through, so that damage is known before a byte of it is sent."""
        key = _keys(job_id, owner)[0]
        start = await self._read(key, 0, READ_BYTES)
        header, whole = start[:HEADER_BYTES], start[HEADER_BYTES:]
        checksum, end = zlib.crc32(whole), len(start)
        if end < READ_BYTES:
            check_seal(header, checksum)
            return StoredResult(self, key, header, whole, len(whole))
        del start, whole
        end = await self._database.call("STRLEN", key)
        async for piece in self.pieces(key, READ_BYTES, end):
            checksum = zlib.crc32(piece, checksum)
            del piece  # or each reader would hold one while it waits for the next
        check_seal(header, checksum)
        return StoredResult(self, key, header, None, end - HEADER_BYTES)

    async def fit_item(self, job_id: str, owner: str, index: int) -> bytes | None:
        """Return one item of the fits, or None if the result has none."""
        key, place = _keys(job_id, owner)[1], _OFFSET_BYTES * index
        span = await self._read(key, place, place + _SPAN.size)
        if not span:
            return None
        start, end = _SPAN.unpack(span.ljust(_SPAN.size, b"\xff"))
        if not start < end <= await self._database.call("STRLEN", key):
            raise Damaged("Its fits are cut short.")
        pieces = [piece async for piece in self.pieces(key, start, end)]
        return await asyncio.to_thread(lambda: unseal(b"".join(pieces)))

    async def pieces(self, key: str, start: int, end: int) -> AsyncIterator[bytes]:
        for offset in range(start, end, READ_BYTES):
            yield await self._read(key, offset, min(offset + READ_BYTES, end), whole=True)

    async def _read(self, key: str, start: int, end: int, *, whole: bool = False) -> bytes:
        async with self._reads:
            piece: bytes = await self._database.call("GETRANGE", key, start, end - 1)
        if whole and len(piece) < end - start:
            raise Damaged("Its result is missing or cut short.")
        return piece


def stored_size(answer: bytes, fits: Sequence[bytes]) -> int:
    """Return the bytes that `Results.write` stores."""
    return HEADER_BYTES + len(answer) + (_offsets(fits)[-1] if fits else 0)


def _offsets(fits: Sequence[bytes]) -> list[int]:
    sizes = (HEADER_BYTES + len(item) for item in fits)
    return list(accumulate(sizes, initial=_OFFSET_BYTES * (len(fits) + 1)))


def _parts(fits: Sequence[bytes]) -> list[bytes]:
    offsets = struct.pack(f"<{len(fits) + 1}Q", *_offsets(fits))
    return [offsets, *(part for item in fits for part in (header_of(item), item))]


def _keys(job_id: str, owner: str) -> tuple[str, str]:
    answer = f"ridgestream:result:{{{job_id}}}:{owner}"
    return answer, f"{answer}:fits"
