"""Detect the dialect of delimited text: its delimiter, its header, and where its rows begin."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.text.header import HEAD_ROWS, HeaderFinder, is_note
from sketchcore.io.text.numerals import is_number
from sketchcore.io.text.records import ONE_COLUMN, Record, cells, records
from sketchcore.options import BLANKS

_CANDIDATES = ("\t", ";", "|", ",", BLANKS)  # the rarer in other uses, the earlier
_EXCEL_HINT = re.compile(rb'"?sep=([,;\t|:~^])"?[,;\t]*+(?:\r\n?|\n)')
_WIDE_GAP = re.compile(rb"[ \t]{2,}|\t")
_LINE = re.compile(rb"[^\r\n]*+(?:\r\n?|\n|\Z)")
_LONG_RECORD = 2**12


@dataclass(frozen=True)
class Dialect:
    """How a delimited text is laid out. `names` is None if it has no header."""

    delimiter: str
    width: int
    names: list[str] | None
    first: int  # the offset of the header, or without one of the first row
    body: int  # the offset of the first row
    has_title: bool


def sniff(text: bytes, context: Context) -> Dialect:
    """Return the dialect that best fits the first rows."""
    start = 0
    for line in islice(records(text, BLANKS), context.options.skip_rows or 0):
        start = line.end
    given = context.options.delimiter
    if hint := _EXCEL_HINT.match(text, start):
        start, given = hint.end(), given or hint[1].decode()
    finder = HeaderFinder(context)
    delimiters = [given] if given else _candidates(text[start : start + 2**16], context)
    heads = [_Head(text, start, delimiter, context) for delimiter in delimiters]
    if not all(head.rows for head in heads):
        raise InputError("The batch has no rows. Send at least one.")
    head = max(heads, key=lambda head: head.score(finder))
    context.check_table(0, max(map(len, head.rows)))
    begin = finder.start(head.rows, head.width)
    record = head.records[begin.row]
    if begin.names is None:
        body = record.start if begin.row else start
        return Dialect(head.delimiter, head.width, None, record.start, body, begin.row > 0)
    names = head.fit_names(begin.names, begin.last + 1)
    body = head.records[begin.last].end
    return Dialect(head.delimiter, len(names), names, record.start, body, begin.row > 0)


def notes_offset(text: bytes, dialect: Dialect, context: Context) -> int | None:
    """Return the offset at which notes below the table begin, or None."""
    start = max(dialect.body, len(text) - _LONG_RECORD)
    has_notes = False
    for line in reversed(list(_LINE.finditer(text, start))[1:] if dialect.width > 1 else []):
        if line[0].count(b'"') % 2:
            break  # the end of a quoted cell
        delimiter = ONE_COLUMN if dialect.delimiter == BLANKS else dialect.delimiter
        row = cells(line[0].rstrip(b"\r\n"), delimiter, _LONG_RECORD)
        if any(row):
            if context.keeps_word_rows and len(row) == dialect.width:
                break  # a row with one word in it needs its prediction too
            if not is_note(row) or (
                delimiter == ONE_COLUMN and any(map(is_number, row[0].split()))
            ):
                break
            has_notes = True
        elif has_notes:
            return line.start()
    return None


def _candidates(sample: bytes, context: Context) -> list[str]:
    """Return the delimiters to try, in the order that breaks a tie. The first batch's leads."""
    known = context.earlier.delimiter if context.earlier else None
    found = [delimiter for delimiter in _CANDIDATES if delimiter.encode() in sample]
    if b"\t" in sample and BLANKS not in found:
        found.append(BLANKS)
    if known:
        found.insert(0, known if known.encode() in sample else ONE_COLUMN)
    return list(dict.fromkeys([*found, ONE_COLUMN]))


class _Head:
    """The first filled records, as one delimiter would split them."""

    def __init__(self, text: bytes, start: int, delimiter: str, context: Context) -> None:
        self.delimiter, self._context = delimiter, context
        self.records: list[Record] = []
        long = 0
        for record in islice(records(text, delimiter, start, filled=True), HEAD_ROWS):
            self.records.append(record)
            long += len(record.text) > _LONG_RECORD
            if long == 4:
                break
        most = context.limits.max_columns + 1
        self.rows = [cells(record.text, delimiter, most) for record in self.records]
        later = [row for row in self.rows[len(self.rows) // 2 :] if any(map(is_number, row[:50]))]
        widths = Counter(map(len, later or self.rows[len(self.rows) // 2 :]))
        self.width = max(widths, key=widths.__getitem__, default=0)
        if delimiter == BLANKS:
            self._join_spaced_names()

    def _join_spaced_names(self) -> None:
        """Keep names with single spaces whole, if the gaps between the names are wider."""
        for at, (record, row) in enumerate(zip(self.records, self.rows, strict=True)):
            if len(row) > self.width > 1 and not any(map(is_number, row)):
                names = _WIDE_GAP.split(record.text.strip(), self.width)
                if len(names) == self.width:
                    self.rows[at] = [name.decode(errors="replace") for name in names]

    def score(self, finder: HeaderFinder) -> tuple[int, float]:
        """Rate this delimiter: first by expected names or width, then by even rows of numbers."""
        earlier = self._context.earlier
        named = finder.named_row(self.rows, self.width)
        rows = self.rows[named or 0 :]
        even = [row for row in rows if len(row) == self.width]
        sample = [cell for row in even[-10:] for cell in row[:20] if cell]
        numeric = sum(map(is_number, sample)) / max(len(sample), 1)
        quality = round((numeric + 0.05) * len(even) / len(rows), 2)
        if named is not None:
            return (3 if len(rows[0]) == self.width else 2), quality
        if self.delimiter == BLANKS and any(map(self._is_split_by, ",;|")):
            return 0, 0.0
        widths = (len(earlier.inputs), len(earlier.columns)) if earlier else ()
        return int(self.width in widths and numeric > 0.5), quality

    def _is_split_by(self, sign: str) -> bool:
        """Return whether a header and all rows have the sign among words, as in `1 km,Oslo`."""
        return not any(map(is_number, self.rows[0][:50])) and all(
            any(sign in cell and not is_number(cell) for cell in row[:50]) for row in self.rows
        )

    def fit_names(self, names: list[str], first_row: int) -> list[str]:
        """Allow for delimiters at the ends of lines, and for R's header that omits the index."""
        rows = self.rows[first_row:]
        while len(names) > self.width and not names[-1]:
            names.pop()
        if len(names) >= self.width or not rows or any(len(row) != self.width for row in rows):
            return names
        if not any(any(row[len(names) :]) for row in rows):
            return names + [""] * (self.width - len(names))
        labels = [row[0] for row in rows]
        quoted = all(record.text.startswith(b'"') for record in self.records[first_row - 1 :])
        counted = len(rows) > 2 and any(
            labels == [str(n + first) for n in range(len(rows))] for first in (0, 1)
        )
        if len(names) == self.width - 1 and (counted or (quoted and len({*labels}) == len(rows))):
            return ["", *names]
        return names
