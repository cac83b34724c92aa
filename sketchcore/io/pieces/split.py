"""Detect a file's format and cut it into pieces, in bounded memory."""

import codecs
import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any, BinaryIO

from sketchcore.errors import InputError
from sketchcore.io.compression import Decompressed, compression_of
from sketchcore.io.context import Context, EarlierBatches, Hints
from sketchcore.io.formats import binary_format, text_format
from sketchcore.io.payload import NoRowsError, Piece
from sketchcore.io.pieces.text import (
    delimited_pieces,
    is_json_lines,
    last_line_end,
    line_pieces,
    svmlight_pieces,
)
from sketchcore.io.text.charsets import wide_encoding
from sketchcore.limits import MIB, Limits
from sketchcore.options import ReadOptions

_START = 4 * MIB  # enough to tell the format and find the header


def split_file(
    file: BinaryIO,
    options: ReadOptions | None = None,
    *,
    hints: Hints | None = None,
    earlier: EarlierBatches | None = None,
    piece_bytes: int = 8 * MIB,
    limits: Limits | None = None,
) -> Iterator[Piece]:
    """Cut a file into pieces of about `piece_bytes`, to be read in order with the same options.

    The pieces depend on the arguments and the file's bytes alone. Workbooks, npz, Matrix Market
    and single JSON documents come as one piece.
    """
    context = Context(options or ReadOptions(), hints or Hints(), earlier, limits or Limits())
    with ExitStack() as stack:
        yield from _split(_Input(file, stack), piece_bytes, context)


def _split(file: "_Input", size: int, context: Context) -> Iterator[Piece]:
    if compression := compression_of(file.peek(1024)):
        file = file.through(Decompressed(file.buffered(), compression))
    start = file.peek(_START)
    name = binary_format(start)
    if name in ("parquet", "arrow"):
        from sketchcore.io.pieces import arrow

        if name == "parquet":
            yield from arrow.parquet_pieces(file.rewindable(), size, context)
        elif start.startswith(b"ARROW1"):
            yield from arrow.file_pieces(file.rewindable(), size)
        else:
            yield from arrow.stream_pieces(file.buffered(), size)
        return
    if name is None and (wide := wide_encoding(start)):
        file = file.through(_Utf8(file, wide))
        start = file.peek(_START)
    if len(start) < _START and not start.removeprefix(codecs.BOM_UTF8).strip():
        raise NoRowsError("The batch has no rows. Send at least one.")
    name = name or text_format(start)
    if name == "delimited":
        whole_lines = start[: last_line_end(start)] if len(start) == _START else start
        yield from delimited_pieces(file.buffered(), whole_lines or start, size, context)
    elif name == "svmlight":
        yield from svmlight_pieces(file.rewindable(), size, context)
    elif name == "json" and is_json_lines(start):
        yield from line_pieces(file.buffered(), size, "application/x-ndjson")
    else:
        whole = io.BytesIO()
        while block := file.read(MIB):
            context.check_bytes(whole.tell() + whole.write(block), "A file that cannot be cut")
        yield Piece(whole.getvalue())


class _Input(io.RawIOBase):
    """A file whose reads are never short, and whose start can be looked at even in a pipe."""

    def __init__(self, file: Any, stack: ExitStack, *, original: bool = True) -> None:
        self._file, self._stack, self._ahead = file, stack, b""
        seekable = original and getattr(file, "seekable", bool)()
        self._can_rewind = seekable and file.tell() == 0

    def peek(self, size: int) -> bytes:
        while len(self._ahead) < size and (block := self._fill(size - len(self._ahead))):
            self._ahead += block
        return self._ahead[:size]

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self.peek(len(buffer))
        self._ahead = self._ahead[len(block) :]
        buffer[: len(block)] = block
        return len(block)

    def buffered(self) -> IO[bytes]:
        return io.BufferedReader(self, MIB)

    def through(self, decoder: Any) -> "_Input":
        return _Input(decoder, self._stack, original=False)

    def rewindable(self) -> IO[bytes]:
        """Return the file from its start, copied to disk if it cannot seek."""
        file: IO[bytes] = self._file
        if not self._can_rewind:
            file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self, file, MIB)
        file.seek(0)
        return file

    def _fill(self, size: int) -> bytes:
        blocks = []
        while size > 0 and (block := self._file.read(size)):
            blocks.append(block)
            size -= len(block)
        return b"".join(blocks)


class _Utf8:
    """A stream of UTF-16 or UTF-32 as UTF-8, in which it is safe to cut at a line break's byte."""

    def __init__(self, file: _Input, encoding: str) -> None:
        self._file, self._encoding = file, encoding
        self._decoder = codecs.getincrementaldecoder(encoding)()
        self._start = codecs.BOM_UTF8  # outranks an encoding in the options

    def read(self, size: int) -> bytes:
        block = self._file.read(MIB) or b""
        try:
            text = self._decoder.decode(block, final=not block).encode()
        except UnicodeError:
            raise InputError(f"The file is not valid {self._encoding}. Save it as UTF-8.") from None
        text, self._start = self._start + text, b""
        return text
