"""Find where a table begins in its first rows, and whether it has a header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import listing, name_key, position, tidy
from sketchcore.io.text.numerals import is_number, is_word

Row: TypeAlias = Sequence[str]

HEAD_ROWS = 100  # filled rows in which the header is looked for
_SAMPLE = 50  # columns that are enough to tell words from numbers
UNIT = re.compile(
    r"[(\[].{1,20}[)\]]|[^\d#]{0,6}[%°$€£/µ²³^].{0,6}|[kcmM]?(g|m|s|l|L|W|Wh|V|A|Hz|Pa|J|N)"
    r"|hPa|bar|ppm|ppb|min|h|K|mph|ft|lbs?|USD|EUR|GBP|years|days"
)
_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__|\.\.\.1")


def column_name(cell: str) -> str:
    """Return a header cell as a tidy name. It is empty for the index of pandas or readr."""
    name = tidy(cell)
    return "" if _INDEX.fullmatch(name) else name


@dataclass(frozen=True)
class Start:
    """Where a table begins, and its column names if it has a header."""

    row: int  # the header if there is one, else the first row of data
    names: list[str] | None
    last: int  # of the header's rows, as there may be one of units


class HeaderFinder:
    """A search for a header by the names that are expected, or else as words above numbers."""

    def __init__(self, context: Context) -> None:
        self._context, self._words_are_data = context, context.hints.words_are_data
        self._known = {name_key(name) for name in context.mentioned()}
        targets = context.options.target
        self._by_position = bool(targets) and all(position(t, 2**30) is not None for t in targets)
        self._na_words = {value.strip().lower() for value in context.na_values}

    def start(self, rows: Sequence[Row], width: int) -> Start:
        """Return where the table begins in its first filled `rows`. Most have `width` cells."""
        options = self._context.options
        if options.header is not False and (row := self.named_row(rows, width)) is not None:
            return self._header_at(rows, row)
        full, row = max(map(_filled, rows)), 0
        if options.skip_rows is None:
            row = next((i for i, r in enumerate(rows) if not self._is_title(r, width, full)), 0)
        header = options.header
        if header is None:
            header = self._is_header(rows[row], rows[row + 1 : row + 21])
        return self._header_at(rows, row) if header else Start(row, None, row)

    def _header_at(self, rows: Sequence[Row], row: int) -> Start:
        cells = [cell.strip() for cell in rows[row + 1]] if row + 2 < len(rows) else []
        units = [cell for cell in cells[:_SAMPLE] if cell not in ("", "-")]
        below = rows[row + 2 : row + 22]
        over_numbers = (
            [
                self._holds_numbers(at, below)
                for at, cell in enumerate(cells[:_SAMPLE])
                if cell in units
            ]
            if all(self._is_word(cell) and UNIT.fullmatch(cell) for cell in units)
            else []
        )
        has_units = any(over_numbers)
        if has_units and self._context.keeps_word_rows:
            # Such words may be levels, and then the row needs its prediction.
            has_units = sum(over_numbers) > 1 or any(unit[0] in "([" for unit in units)
        return Start(row, self._names(rows[row]), row + has_units)

    def named_row(self, rows: Sequence[Row], width: int) -> int | None:
        """Return the row above the data that has most of the expected names, or None."""
        full = max(map(_filled, rows))
        best, best_score = None, (0, False, False)
        for index, row in enumerate(rows if self._known else ()):
            numbers = sum(map(is_number, row[:_SAMPLE]))
            score = (self._hits(row), not self._is_title(row, width, full), not numbers)
            if score[0] and score > best_score:
                best, best_score = index, score
            if 2 * numbers > min(full, _SAMPLE) or (numbers and score[1] and best is not None):
                break
        return best

    def _hits(self, row: Row) -> int:
        cells = {name_key(cell) for cell in (*row, row[0].lstrip("#"))}
        hits = cells & self._known
        earlier = self._context.earlier
        is_unlikely = self._words_are_data and earlier and earlier.header is False
        if is_unlikely and (2 * len(hits) <= len(row) or any(map(is_number, row))):
            return 0  # a level may be spelled like a column, as y for yes
        if earlier and earlier.classes and hits <= {one.key for one in earlier.classes}:
            return 0  # and so may a class
        if not all(map(is_number, hits)):
            return len(hits)
        # Names that are numbers, such as years, could also be data or positions.
        if earlier:
            return (
                len(hits)
                if earlier.named and cells.issuperset(map(name_key, earlier.inputs))
                else 0
            )
        return sum(position(hit, len(row)) is None for hit in hits)

    def _is_word(self, cell: str) -> bool:
        return is_word(cell) and cell.strip().lower() not in self._na_words

    def _is_title(self, row: Row, width: int, full: int) -> bool:
        cells = [cell for cell in row if cell.strip()][:_SAMPLE]
        if not cells or not self._is_word(cells[0]):
            return False
        if len(row) == width == _filled(row) + 1 and not row[0].strip():
            return False  # a header over an index
        if len(row) != width and any(map(is_number, cells)):
            return 2 * sum(map(is_number, cells)) <= len(cells)
        slack = 0 if self._by_position else 1  # a header may lack the index, or end in a delimiter
        short = abs(len(row) - width) > slack or 2 * _filled(row) <= full
        return short and _filled(row) != full and not any(map(is_number, cells))

    def _is_header(self, row: Row, below: Sequence[Row]) -> bool:
        earlier = self._context.earlier
        cells = [cell for at, cell in enumerate(row[:_SAMPLE]) if self._holds_numbers(at, below)]
        words, numbers = sum(map(self._is_word, cells)), sum(map(is_number, cells))
        if not words and not numbers:  # no column of numbers to go by
            wordy = all(self._is_word(cell) for cell in row[:_SAMPLE] if cell.strip())
            return wordy and not (earlier and earlier.header is False)
        if not words:
            return earlier is None and self._counts_columns(row)
        if earlier is not None:
            return not numbers or bool(
                earlier.header and words > numbers and not self._words_are_data
            )
        return not numbers or (words > 1 and not self._by_position)

    def _holds_numbers(self, column: int, rows: Sequence[Row]) -> bool:
        cells = [row[column] for row in rows if column < len(row)]
        return not rows or sum(map(is_number, cells)) > sum(map(self._is_word, cells))

    def _counts_columns(self, row: Row) -> bool:
        """Return whether a row is pandas' header 0, 1, 2, ... Refuses one that could be data."""
        cells = [cell.strip() for cell in row]
        counting = [str(number) for number in range(len(cells))]
        if len(cells) > 2 and cells == ["", *counting[:-1]]:
            return True
        if len(cells) > 2 and cells == counting:
            raise InputError(
                f"The first row is {listing(cells, 5)}, which may be names or numbers. "
                "Say which with header=true or header=false."
            )
        return False

    def _names(self, row: Row) -> list[str]:
        names = [column_name(cell) for cell in row]
        first, bare = names[0], names[0].lstrip("# ")
        commented = first.startswith("# ") and not first.startswith("# of ")  # numpy.savetxt
        if name_key(first) not in self._known and (commented or name_key(bare) in self._known):
            names[0] = bare
        return names


def is_note(row: Row) -> bool:
    """Return whether a row is one cell of prose, as a note below a table is."""
    cells = [cell for cell in row if cell.strip()]
    return len(cells) == 1 and is_word(cells[0])


def _filled(row: Row) -> int:
    return sum(map(bool, map(str.strip, row)))
