"""Wrap a record for Redis in a format version and a checksum, and unwrap it."""

import struct
import zlib

from app.errors import Damaged, TooNew

_VERSION = 1
_HEADER = struct.Struct("<HI")
HEADER_BYTES = _HEADER.size


def seal(data: bytes) -> bytes:
    """Return the data behind its version and checksum."""
    return header_of(data) + data


def header_of(data: bytes) -> bytes:
    """Return what `seal` puts before the data."""
    return _HEADER.pack(_VERSION, zlib.crc32(data))


def unseal(record: bytes | None) -> bytes:
    """Return the data. Raises `Damaged` with the cause alone; the caller names the owner."""
    record = record or b""
    data = record[HEADER_BYTES:]
    check_seal(record[:HEADER_BYTES], zlib.crc32(data))
    return data


def check_seal(header: bytes, found: int) -> None:
    """Raise `Damaged` unless a record's header suits the CRC-32 that was found for its data."""
    if len(header) < HEADER_BYTES:
        raise Damaged("Its record is missing or cut short.")
    version, checksum = _HEADER.unpack(header)
    if version < 1 or found != checksum:
        raise Damaged("Its record does not match its checksum.")
    if version > _VERSION:
        raise TooNew(f"Its record has format {version}, which only a newer ridgestream can read.")
