"""Parse CSV and other delimited text. pyarrow splits the cells, which stay text for now."""

import re
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import count, quote
from sketchcore.io.parsers.arrow_columns import TextColumn, blank_rows
from sketchcore.io.table import Table, row_number
from sketchcore.io.text.dialect import Dialect, notes_offset, sniff
from sketchcore.io.text.lone_quotes import with_lone_quotes_escaped
from sketchcore.io.text.records import ONE_COLUMN, QUOTED, Record, line_number, raw_cells, records
from sketchcore.limits import MIB
from sketchcore.options import BLANKS

_CLOSED = re.compile(rb'[^"].*|%b' % QUOTED, re.DOTALL)
_ONE_BLANK_AND_BREAK = bytes.maketrans(b"\t\r", b" \n")


def parse(data: bytes, context: Context) -> Table:
    """Return the table, without any title above it or notes below it."""
    data = data.removesuffix(b"\x1a")  # DOS ended its files so
    if context.hints.lone_quotes and context.options.delimiter in (None, "\t"):
        data = with_lone_quotes_escaped(data)
    dialect = sniff(data, context)
    warnings = []
    if (end := notes_offset(data, dialect, context)) is not None:
        warnings.append(f"The notes below line {line_number(data, end)} were skipped.")
        data = data[:end]
    body = _Body(data, dialect, context)
    columns = body.columns()
    n_rows = len(columns[0])
    context.check_table(n_rows, dialect.width)
    delimiter: str | None = dialect.delimiter
    if delimiter == ONE_COLUMN:
        delimiter = context.earlier.delimiter if context.earlier else None
    if dialect.has_title and dialect.names is None:
        warnings.append(f"What is above line {line_number(data, dialect.first)} was skipped.")
    return Table(
        dialect.names,
        dialect.width,
        n_rows,
        lambda index: TextColumn(columns[index], context, is_untyped=True),
        place=body.place,
        is_report=True,
        blank=blank_rows(columns),
        delimiter=delimiter,
        warnings=warnings,
    )


class _Body:
    """The rows below the header."""

    def __init__(self, data: bytes, dialect: Dialect, context: Context) -> None:
        self._dialect, self._context = dialect, context
        self._mark = dialect.delimiter.encode()
        self._escaped = re.escape(self._mark)
        # In a single column an empty line is a missing cell, which needs its null prediction.
        self._keep_empty = context.predicting and dialect.width == 1
        self._data = data.rstrip(b"\r\n") if self._keep_empty else data
        self._rebuilt = False

    def columns(self) -> list[pa.ChunkedArray]:
        self._check_size()
        data, dialect = self._data, self._dialect
        quotes = data.find(b'"', dialect.body) >= 0
        if quotes and dialect.delimiter != BLANKS:
            self._check_quotes()
        if (text := self._as_it_is(quotes)) is not None:
            try:
                return self._read(text, quotes, max(MIB, 2**12 * dialect.width))
            except pa.ArrowInvalid:
                pass  # uneven rows, or one that is longer than a block
        self._rebuilt = True
        even = bytearray()
        for _, row in self._even_rows():
            even += self._mark.join(row) or b'""'
            even += b"\n"
        if not even:
            raise InputError("The table has no rows. Send at least one below the header.")
        return self._read(even, quotes, len(even) + 1)

    def _as_it_is(self, quotes: bool) -> memoryview | None:
        """Return the rows in a form that pyarrow can split, or None if they must be rebuilt."""
        data, start = self._data, self._dialect.body
        if self._dialect.delimiter != BLANKS:
            padded = quotes and b' "' in data and re.search(rb'[%b\r\n] ++"' % self._escaped, data)
            return None if padded else memoryview(data)[start:]
        if quotes or self._keep_empty or data.find(b"#", start) >= 0:
            return None
        text = data[start:].translate(_ONE_BLANK_AND_BREAK)
        while b"  " in text:
            text = text.replace(b"  ", b" ")
        return memoryview(text.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" "))

    def place(self, row: int) -> str:
        """Return a row's number and line for a message. This takes another pass over the text."""
        if self._rebuilt or self._dialect.delimiter == BLANKS:
            rows = (record for record, _ in self._even_rows())
        else:
            rows = (record for record in self._records() if record.text or self._keep_empty)
        record = next(islice(rows, row, None), None)
        return row_number(row) if record is None else self._place(row, record)

    def _place(self, row: int, record: Record) -> str:
        return f"Row {row + 1} (line {line_number(self._data, record.start)})"

    def _records(self) -> Iterator[Record]:
        return records(self._data, self._dialect.delimiter, self._dialect.body)

    def _check_size(self) -> None:
        data, limits = self._data, self._context.limits
        if len(data) > min(limits.max_rows, limits.max_decoded_bytes // 8):
            lines = line_number(data, len(data)) - line_number(data, self._dialect.body) - 1
            self._context.check_shape(lines)
            cells = min(lines * self._dialect.width, lines + data.count(self._mark))
            self._context.check_bytes(8 * cells, f"A table of {cells} cells")

    def _check_quotes(self) -> None:
        """Refuse a quote that is never closed, which would swallow the rows after it."""
        mark = self._escaped
        cell = rb'"(?>[^"\r\n]++|"")*+"[^%b\r\n]*+|%b *+|(?!")[^%b\r\n]*+' % (mark, QUOTED, mark)
        up_to_a_quote = rb'(?>[^"]*[%b\r\n])' % mark
        pattern = rb"(?>%b| *+(?:%b)(?:[%b\r\n]|\Z))*+" % (up_to_a_quote, cell, mark)
        sound = re.compile(pattern).match(self._data, self._dialect.body)
        if sound and sound.end() < len(self._data):
            raise self._open_quote(sound.end())

    def _open_quote(self, offset: int) -> InputError:
        return InputError(
            f"Line {line_number(self._data, offset)} opens a quote that is not closed at the end "
            'of a cell. Close it, and write a quote inside a cell as "".'
        )

    def _even_rows(self) -> Iterator[tuple[Record, list[bytes]]]:
        """Yield the rows at the table's width. Only empty cells at the end may differ."""
        dialect = self._dialect
        width = needed = dialect.width
        while dialect.names and needed > 1 and not dialect.names[needed - 1]:
            needed -= 1
        number = 0
        for record in self._records():
            if self._is_filler(record.text):
                continue
            row = raw_cells(record.text, dialect.delimiter, self._context.limits.max_columns + 1)
            comment = record.text.lstrip().startswith(b"#")
            if comment and (len(row) != width or dialect.delimiter == BLANKS):
                continue
            if dialect.delimiter == BLANKS and not all(map(_CLOSED.fullmatch, row)):
                raise self._open_quote(record.start)
            if 0 < len(row) < needed or any(cell.strip(b' \t"') for cell in row[width:]):
                raise self._ragged(number, record, len(row))
            self._context.check_table(number, width)
            number += 1
            yield record, [cell.strip(b" ") for cell in row[:width]] + [b""] * (width - len(row))

    def _is_filler(self, text: bytes) -> bool:
        """Return whether a line is no row: it is empty, and not just a row of empty cells."""
        if self._keep_empty or text.strip(b" \t" + self._mark):
            return False
        full = text.count(self._mark) == self._dialect.width - 1
        return not (text and full) or self._dialect.delimiter == BLANKS

    def _ragged(self, row: int, record: Record, n_cells: int) -> InputError:
        dialect = self._dialect
        norm = "the other rows have" if dialect.names is None else "the header has"
        return InputError(
            f"{self._place(row, record)} has {count(n_cells, 'cell')}, but {norm} {dialect.width}: "
            f"{quote(record.text[:80].decode(errors='replace'))}. Give every row the same number "
            "of cells and quote those that hold the delimiter. If the table was misjudged, set "
            "delimiter or skip_rows."
        )

    def _read(
        self, text: memoryview | bytearray, quotes: bool, block: int
    ) -> list[pa.ChunkedArray]:
        names = list(map(str, range(self._dialect.width)))
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(text)),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=min(block, 2**31 - 1)
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self._dialect.delimiter,
                newlines_in_values=quotes,
                ignore_empty_lines=not self._keep_empty,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        return list(table.columns)
