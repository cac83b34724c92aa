"""Split delimited text into records, which may span lines inside quotes, and into cells."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

from sketchcore.options import BLANKS

# Here and elsewhere a group that repeats possessively is also atomic, `(?>...)*+`. Without that,
# Python before 3.11.5 (Debian 12 has 3.11.2) keeps part of a repeat that failed.
QUOTED = rb'"(?>[^"]++|"")*+"'
ONE_COLUMN = "\x1f"  # as a delimiter: there is none
_WORD = re.compile(rb'"(?>[^"\r\n]++|"")*+"(?![^ \t\r\n])|[^ \t\r\n]++')


class Record(NamedTuple):
    """A row of delimited text, with its offsets."""

    start: int
    end: int  # after the line break
    text: bytes  # without it


def records(
    data: bytes, delimiter: str, start: int = 0, *, filled: bool = False
) -> Iterator[Record]:
    """Yield every record from `start` on, or with `filled` only those that hold something."""
    record, _, gap = _patterns(delimiter)
    while True:
        if filled and (skipped := gap.match(data, start)):
            start = skipped.end()
        match = record.match(data, start)
        if match is None or start >= len(data):
            return
        yield Record(start, match.end(), match[1])
        start = match.end()


def raw_cells(text: bytes, delimiter: str, most: int) -> list[bytes]:
    """Return the first `most` cells of a record, with their quotes."""
    if delimiter == BLANKS:
        cells = [word[0] for word in islice(_WORD.finditer(text), most)]
        return cells[1:] if len(cells) > 1 and cells[0] == b"#" else cells
    if b'"' not in text:
        return text.split(delimiter.encode(), most)[:most]
    found = _patterns(delimiter)[1].finditer(text + delimiter.encode())
    return [cell[1] for cell in islice(found, most)]


def cells(text: bytes, delimiter: str, most: int) -> list[str]:
    """Return the first `most` cells of a record, decoded and without quotes."""
    return [_unquote(c.decode(errors="replace")) for c in raw_cells(text, delimiter, most)]


def line_number(data: bytes, offset: int) -> int:
    """Return the line that `offset` is on, counted from 1."""
    breaks = data.count(b"\n", 0, offset)
    if data.find(b"\r", 0, offset) >= 0:
        breaks += data.count(b"\r", 0, offset) - data.count(b"\r\n", 0, offset)
    return breaks + 1


def _unquote(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"')
    return cell


@cache
def _patterns(delimiter: str) -> tuple[re.Pattern[bytes], re.Pattern[bytes], re.Pattern[bytes]]:
    """Return the patterns of a record, a cell and a run of empty records. None backtracks."""
    mark = re.escape(delimiter.encode())
    cell = rb"(?> *+%b)?+[^%b\r\n]*+" % (QUOTED, mark)
    spanning = b"" if delimiter == BLANKS else rb"|%b(?>%b%b)*+" % (cell, mark, cell)
    plain = rb"[^\r\n]*+" if delimiter == BLANKS else rb'[^"\r\n]*+'
    return (
        re.compile(rb"(%b%b)(?:\r\n?|\n|\Z)" % (plain, spanning)),
        re.compile(rb"(%b)%b" % (cell, mark)),
        re.compile(rb'(?>(?>[ \t%b]|"")*+(?:\r\n?|\n|\Z))*+' % mark),
    )
