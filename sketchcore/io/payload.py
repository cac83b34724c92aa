"""A batch as it arrives, and its decompression."""

import gzip
import io
import zlib
from dataclasses import dataclass

from sketchcore.errors import FormatError, InputError
from sketchcore.io.context import check_bytes
from sketchcore.limits import MIB, Limits

GZIP_MAGIC = b"\x1f\x8b"
GZIP_ERRORS = (gzip.BadGzipFile, EOFError, zlib.error)


@dataclass(frozen=True)
class Payload:
    """Bytes with what their sender said about them. The content decides the format."""

    data: bytes
    content_type: str | None = None
    content_encoding: str | None = None
    filename: str | None = None


def decompress(payload: Payload, limits: Limits) -> bytes:
    """Undo `Content-Encoding`, and the compression of a `.gz` file, within the limits."""
    data = payload.data
    encoding = (payload.content_encoding or "identity").strip().lower()
    if encoding in ("gzip", "x-gzip"):
        data = _gunzip(data, limits)
    elif encoding not in ("identity", ""):
        raise FormatError(f"Content-Encoding {encoding!r:.40} is not supported. Use gzip or none.")
    if data.startswith(GZIP_MAGIC):
        data = _gunzip(data, limits)
    check_bytes(len(data), "The batch", limits)
    return data


def _gunzip(data: bytes, limits: Limits) -> bytes:
    """Measure first and keep nothing, so that a bomb costs a little time and no memory."""
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            size = 0
            while block := file.read(MIB):
                size += len(block)
                check_bytes(size, "The batch, once decompressed,", limits)
                if size == len(block) < MIB:
                    return block
            file.seek(0)
            return file.read(size)
    except GZIP_ERRORS as error:
        raise broken_gzip(error) from None


def broken_gzip(error: Exception) -> InputError:
    return InputError(f"The gzip data is damaged or cut short ({error}). Compress it again.")
