"""Write and open the envelope of all that is stored: magic, version, length, body, CRC-32."""

import math
import struct
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore.errors import StateError

VERSION = 3
_HEAD = struct.Struct("<4sIQ")
_TAIL = struct.Struct("<I")
REMEDY = "Export it again, and send the bytes unchanged."


class NewerStateError(StateError):
    """The state is whole, and of a format version that only a newer release reads."""


def corrupt(cause: str) -> StateError:
    """Return the error for state that has this fault."""
    return StateError(f"The state is corrupt: {cause}. {REMEDY}")


def seal(magic: bytes, arrays: Iterable[NDArray[Any]], version: int = VERSION) -> bytes:
    """Return an envelope whose body is the arrays in turn, little-endian and in row order."""
    parts = [np.ascontiguousarray(a, a.dtype.newbyteorder("<")).reshape(-1).data for a in arrays]
    length = _HEAD.size + sum(part.nbytes for part in parts) + _TAIL.size
    head = _HEAD.pack(magic, version, length)
    checksum = zlib.crc32(head)
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([head, *parts, _TAIL.pack(checksum)])


def text_arrays(text: bytes, padded: bool = True) -> list[NDArray[Any]]:
    """Return JSON text as its length and its bytes, padded so that later numbers stay aligned."""
    text += b" " * (-len(text) % 8 if padded else 0)
    return [np.array([len(text)], np.int64), np.frombuffer(text, np.uint8)]


class Body:
    """An opened envelope. It hands out its arrays in order, as read-only views."""

    def __init__(self, magic: bytes, data: bytes) -> None:
        if not magic.startswith(data[: len(magic)]):
            raise StateError(f"These bytes are not ridgestream state, or are corrupt. {REMEDY}")
        if len(data) < _HEAD.size + _TAIL.size:
            raise StateError(f"The state is cut short, at {len(data)} bytes. {REMEDY}")
        _, version, length = _HEAD.unpack_from(data)
        sealed = memoryview(data)[: -_TAIL.size]
        is_whole = (zlib.crc32(sealed),) == _TAIL.unpack_from(data, len(sealed))
        if version > VERSION:
            raise (NewerStateError if is_whole else StateError)(
                f"The state has format version {version}, which is newer than this release "
                f"reads ({VERSION}). Upgrade ridgestream."
            )
        if len(data) < length:
            raise StateError(f"The state is cut short: {len(data)} of {length} bytes. {REMEDY}")
        if len(data) > length:
            raise corrupt(f"it has {len(data)} bytes but declares {length}")
        if version < 1 or not is_whole:
            raise corrupt("its checksum does not match")
        self._rest = sealed[_HEAD.size :]

    def take(self, dtype: str, *shape: int) -> NDArray[Any]:
        """Return the next array. Raises `StateError` if the body is too short for it."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if min(shape) < 0 or size > len(self._rest):
            raise corrupt("it holds fewer numbers than its shape calls for")
        taken, self._rest = self._rest[:size], self._rest[size:]
        return np.frombuffer(taken, dtype).reshape(shape)

    def take_text(self) -> bytes:
        """Return the next text that `text_arrays` wrote."""
        return self.take("u1", int(self.take("<i8", 1)[0])).tobytes()

    def close(self) -> None:
        """Raise `StateError` unless the whole body has been taken."""
        if len(self._rest):
            raise corrupt("it holds more numbers than its shape calls for")
