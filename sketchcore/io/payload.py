"""A batch as it arrives, and its decompression."""

import io
import re
from dataclasses import dataclass

from sketchcore.errors import FormatError, InputError
from sketchcore.io.compression import Decompressed, compression_of
from sketchcore.io.context import check_bytes
from sketchcore.limits import MIB, Limits

_PLACE = re.compile(
    r"""'[^' ][^']*'|(?:[Rr]ow \d+ \(line|\b(?P<word>[Ll]ine)) (?P<line>\d+)(?(word)|\))"""
    r"|\b(?P<before>Row|(?:in|from|for) row) (?P<row>\d+)"
)


class NoRowsError(InputError):
    """A file is sound but has no rows, as a part of a larger table may."""


@dataclass(frozen=True)
class Payload:
    """A batch's bytes, with the headers that came with them. The content decides the format.

    `Payload(b"size,price\\n50,200")` is enough; only a form needs its `content_type`.
    """

    data: bytes
    content_type: str | None = None
    content_encoding: str | None = None
    filename: str | None = None


@dataclass(frozen=True)
class Piece(Payload):
    """A part of a file, with the number of lines or rows that come before it."""

    header_bytes: int | None = None  # repeated in every piece; None if not cut at line ends
    lines_before: int = 0
    rows_before: int = 0

    def trace(self, message: str) -> str:
        """Return a message about this piece with its lines and rows counted in the whole file."""

        def move(place: re.Match[str]) -> str:
            if place["line"] and self.lines_before:
                return f"{place['word'] or 'Line'} {int(place['line']) + self.lines_before}"
            if place["row"] and self.rows_before:
                return f"{place['before']} {int(place['row']) + self.rows_before}"
            return place[0]

        return _PLACE.sub(move, message)


def decompress(payload: Payload, limits: Limits) -> bytes:
    """Undo `Content-Encoding`, and the compression of the file itself, within the limits."""
    data = payload.data
    encoding = (payload.content_encoding or "identity").strip().lower()
    if encoding in ("gzip", "x-gzip"):
        data = _unpack(data, "gzip", limits)
    elif encoding not in ("identity", ""):
        raise FormatError(f"Content-Encoding {encoding!r:.40} is not supported. Use gzip or none.")
    if compression := compression_of(data):
        data = _unpack(data, compression, limits)
    check_bytes(len(data), "The batch", limits)
    return data


def _unpack(data: bytes, compression: str, limits: Limits) -> bytes:
    """Decompress data. It is measured first, so that a bomb costs no memory."""
    file, size, last = Decompressed(io.BytesIO(data), compression), 0, b""
    while block := file.read(MIB):
        size, last = size + len(block), block
        check_bytes(size, "The batch, once decompressed,", limits)
    if size == len(last):
        return last
    file, whole = Decompressed(io.BytesIO(data), compression), io.BytesIO()
    while block := file.read(MIB):
        whole.write(block)
    return whole.getvalue()
