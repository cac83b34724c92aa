"""Wrap a record for Redis in a format version and a checksum, and unwrap it."""

import struct
import zlib

from app.errors import Damaged, TooNew

_VERSION = 1
_HEADER = struct.Struct("<HI")


def seal(data: bytes) -> bytes:
    """Return the data behind its version and checksum."""
    return _HEADER.pack(_VERSION, zlib.crc32(data)) + data


def unseal(record: bytes | None) -> bytes:
    """Return the data. Raises `Damaged` with the cause alone; the caller names the owner."""
    if record is None or len(record) < _HEADER.size:
        raise Damaged("Its record is missing or cut short.")
    version, checksum = _HEADER.unpack_from(record)
    data = record[_HEADER.size :]
    if version < 1 or zlib.crc32(data) != checksum:
        raise Damaged("Its record does not match its checksum.")
    if version > _VERSION:
        raise TooNew(f"Its record has format {version}, which only a newer ridgestream can read.")
    return data
