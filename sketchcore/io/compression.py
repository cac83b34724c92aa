"""Read compressed files as streams. The compression is told by the first bytes."""

import gzip
import lzma
import re
import zlib
from typing import IO, Any

from sketchcore.errors import InputError
from sketchcore.limits import MIB

_MAGIC = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bz2>BZh[1-9](?:1AY&SY|\x17rE8P\x90))|(?P<xz>\xfd7zXZ\0)"
    rb"|(?P<zstd>\x28\xb5\x2f\xfd)|(?P<lz4>\x04\x22\x4d\x18)|(?P<deflate>x[\x01\x9c\xda])"
)
_XZ_MEMORY = 128 * MIB  # `xz -9` needs 65


def compression_of(start: bytes) -> str | None:
    """Return the name of the compression that the data begins like, or None."""
    match = _MAGIC.match(start)
    if match and match.lastgroup == "deflate":  # its two bytes could also begin a text
        try:
            zlib.decompressobj().decompress(start[:1024], 1)
        except zlib.error:
            return None
    return match.lastgroup if match else None


class Decompressed:
    """The content of a compressed file. `read` raises `InputError` if the file is damaged."""

    def __init__(self, file: IO[bytes], compression: str) -> None:
        self._compression = compression
        self._stream: Any
        if compression == "gzip":
            self._stream = gzip.GzipFile(fileobj=file)
        elif compression == "xz":
            self._stream = _Xz(file)
        else:
            import pyarrow as pa

            codec = "gzip" if compression == "deflate" else compression
            self._stream = pa.CompressedInputStream(file, codec)

    def read(self, size: int) -> bytes:
        """Return up to `size` bytes, and none only at the end."""
        try:
            return bytes(self._stream.read(size))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            if getattr(error, "errno", None):  # the disk has failed, and not the data
                raise
            raise InputError(
                f"The {self._compression} data is damaged or cut short ({error!s:.100}). "
                "Compress it again."
            ) from None


class _Xz:
    """A reader of xz streams. `lzma.open` has no cap on memory, and skips a damaged last stream."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._stream = lzma.LZMADecompressor(memlimit=_XZ_MEMORY)

    def read(self, size: int) -> bytes:
        while True:
            data = b""
            if self._stream.eof:
                if not (data := self._stream.unused_data or self._file.read(2**13)):
                    return b""
                self._stream = lzma.LZMADecompressor(memlimit=_XZ_MEMORY)
            elif self._stream.needs_input and not (data := self._file.read(2**13)):
                raise EOFError("it ends early")
            if block := self._stream.decompress(data, size):
                return block
