"""Cut text files at the ends of rows."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

from sketchcore import fast_json
from sketchcore.errors import InputError, LimitError
from sketchcore.io.context import Context
from sketchcore.io.payload import Piece
from sketchcore.io.text.charsets import to_utf8
from sketchcore.io.text.dialect import sniff
from sketchcore.io.text.records import QUOTED, line_number, records
from sketchcore.limits import MIB
from sketchcore.options import BLANKS

_LONGEST_ROW = 64 * MIB
_FIRST_LINE = re.compile(rb"\s*+([^\r\n]++)\s*+(\S?)")
_CONTENT = re.compile(rb"^[ \t]*+[^#\s]|\r[ \t]*+[^#\s]", re.MULTILINE)


def delimited_pieces(file: IO[bytes], start: bytes, size: int, context: Context) -> Iterator[Piece]:
    """Yield pieces that each repeat the header and all above it, so they read as the file does."""
    text, _ = to_utf8(start, None, context)
    dialect = sniff(text, context)
    lines = islice(records(start, BLANKS), line_number(text, dialect.body) - 1)
    top = file.read(max((line.end for line in lines), default=0)) or _take_mark(file, start)
    blocks = _blocks(file, size, _last_record_end(dialect.delimiter), line_number(top, len(top)))

    def has_rows(block: bytes) -> bool:
        return any(records(block, dialect.delimiter, filled=True))

    for block, lines_before in _filled(blocks, has_rows):
        yield Piece(top + block, "text/csv", header_bytes=len(top), lines_before=lines_before)


def is_json_lines(start: bytes) -> bool:
    """Return whether the first line is a whole value with more after it, or one flat record."""
    first = _FIRST_LINE.match(start.removeprefix(codecs.BOM_UTF8))
    if first is None or not (first[2] or first[1].count(b"{") == 1 > first[1].count(b"[")):
        return False
    try:
        return isinstance(fast_json.loads(_as_ascii(first[1])), dict | list)
    except fast_json.JSONDecodeError:
        return False


def line_pieces(file: IO[bytes], size: int, media_type: str, top: bytes = b"") -> Iterator[Piece]:
    """Yield pieces of whole lines, each beginning with `top`."""
    for block, lines_before in _filled(_blocks(file, size, last_line_end), _CONTENT.search):
        text = top + block.removeprefix(codecs.BOM_UTF8)
        lines_before -= top.count(b"\n")
        yield Piece(text, media_type, header_bytes=len(top), lines_before=lines_before)


def svmlight_pieces(file: IO[bytes], size: int, context: Context) -> Iterator[Piece]:
    """Yield pieces that each state the range of the indices, which a first pass finds."""
    from sketchcore.io.parsers.svmlight import hint, read_entries, stated_base

    context.predicting = True  # targets are not this pass's concern
    base, largest = stated_base(file.read(1024)), 0
    file.seek(0)
    for piece in line_pieces(file, size, "text/x-svmlight"):
        try:
            indices = read_entries(piece.data, context).indices
        except InputError as error:
            raise error.reworded(piece.trace(str(error))) from None
        base = 0 if base is None and (indices == 0).any() else base
        largest = max(largest, int(indices.max(initial=0)))
    file.seek(0)
    yield from line_pieces(file, size, "text/x-svmlight", hint(base, largest))


def _as_ascii(line: bytes) -> bytes:
    """Return a line with other bytes and NaN as zeros, for a look at its structure only."""
    return re.sub(rb"[\x80-\xff]|NaN|Infinity", b"0", line)


def _take_mark(file: IO[bytes], start: bytes) -> bytes:
    return file.read(len(codecs.BOM_UTF8)) if start.startswith(codecs.BOM_UTF8) else b""


def _blocks(
    file: IO[bytes], size: int, last_end: Callable[[bytes], int], first_line: int = 1
) -> Iterator[tuple[bytes, int]]:
    """Yield runs of whole rows, each with the number of lines before it."""
    rest, lines = b"", 0
    while more := file.read(max(size - len(rest), len(rest), 1)):
        rest += more
        if len(rest) >= size and (end := last_end(rest)):
            block, rest = rest[:end], rest[end:]
            yield block, lines
            lines += line_number(block, end) - 1
        elif len(rest) > max(size, _LONGEST_ROW):
            raise LimitError(
                f"The row at line {first_line + lines} is over {_LONGEST_ROW} bytes long. "
                "Look for a quote that is not closed."
            )
    if rest:
        yield rest, lines


def _filled(
    blocks: Iterator[tuple[bytes, int]], has_rows: Callable[[bytes], object]
) -> Iterator[tuple[bytes, int]]:
    """Join each block of only empty rows to its neighbour, since alone it would be refused."""
    held, held_lines = next(blocks, (b"", 0))
    held_has_rows = has_rows(held)
    run, size = [held], 0
    for block, lines in blocks:
        if (block_has_rows := has_rows(block)) and held_has_rows:
            yield b"".join(run), held_lines
            run, held_lines, size = [], lines, 0
        elif (size := size + len(block)) > _LONGEST_ROW:
            raise LimitError(f"The file has over {_LONGEST_ROW} bytes of empty rows. Remove them.")
        run.append(block)
        held_has_rows = held_has_rows or block_has_rows
    yield b"".join(run), held_lines


def last_line_end(data: bytes, end: int | None = None) -> int:
    """Return the offset after the last whole line that is not empty. A final CR may precede LF."""
    end = len(data) - data.endswith(b"\r") if end is None else end
    end = max(data.rfind(b"\n", 0, end), data.rfind(b"\r", 0, end)) + 1
    filled = len(data[:end].rstrip(b"\r\n"))
    if not filled:
        return end
    return filled + (2 if data.startswith(b"\r\n", filled) else 1)


def _last_record_end(delimiter: str) -> Callable[[bytes], int]:
    mark = re.escape(delimiter.encode())
    cell = rb'(?: *+%b|(?! *+"))[^%b\r\n]*+' % (QUOTED, mark)
    whole = re.compile(
        rb'(?>(?:[^"\r\n]*+|%b(?>%b%b)*+)(?:\r?\n|\r(?=[^\n])))*+' % (cell, mark, cell)
    )

    def last_end(data: bytes) -> int:
        if delimiter == BLANKS or b'"' not in data:
            return last_line_end(data)
        match = whole.match(data)
        return last_line_end(data, match.end() if match else 0)

    return last_end
