"""The one rule for what a cell means: a number, a level, words, a date, a list, or nothing.

An open model reads all its cells so, and every model its time and group columns.
"""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal, TypeAlias

from sketchcore.dates import DAY, DateStyle, Moment, Readings, parse_date, parse_formatted
from sketchcore.errors import InputError, LimitError
from sketchcore.feature_names import OTHER
from sketchcore.io.names import quote
from sketchcore.io.text.numerals import BOOLEANS, NO_NUMBER, Notation, level_name, parse_number
from sketchcore.named_rows import MAX_NUMBER
from sketchcore.options import Mark

# What a cell gives: pairs of a feature name's ending, such as "=oslo", and a value.
Entries: TypeAlias = tuple[tuple[str, float], ...]
Treatment: TypeAlias = Literal["plain", "categorical", "text"]

LONGEST_LEVEL = 1000
MOST_REMEMBERED = 2**15  # cells, in the whole process: about 20 MB
_LONGEST_REMEMBERED = 64
_IS_OTHER = (OTHER, 1.0)
_ANY_DATES = DateStyle()
_WORD = re.compile(r"[^\W_]+")
_NUMBER_OR_DATE = re.compile(  # how one may begin, which spares most words a closer look
    r"[\W\d]|inf|t\d|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun",
    re.IGNORECASE,
)
_NAN = frozenset({"+nan", "nan(ind)", "-nan(ind)"})  # which pyarrow also parses as NaN
_DECIMAL = re.compile(r"(-?(?:0|[1-9][0-9]*))([.,])([0-9]*?)0*")
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_MARK_RUN = re.compile(r"[^\w\s\x00-\x7f]{200}")  # normalising such a run takes quadratic time


class NeedsBatchError(Exception):
    """A cell cannot be read alone: the rest of its batch may show its decimal mark or order."""


@dataclass(frozen=True, eq=False)
class CellReader:
    """Reads the cells of one column. Get one from `cell_reader`.

    `mark` decides only cells such as 1,234. It is None until the whole batch has been looked at,
    and then any cell that needs that look, or would add to it, raises `NeedsBatchError`.
    """

    treatment: Treatment
    exact: bool
    mark: Mark | None
    dates: DateStyle
    gaps: frozenset[str]
    na_numbers: tuple[float, ...]
    predicting: bool

    @property
    def keeps_numbers(self) -> bool:
        """Whether every number in range is just that number, so that callers can skip `read`."""
        return self.treatment == "plain" and not self.na_numbers and not self.dates.takes_numbers

    def read(self, cell: Any) -> Entries:
        """Return a cell's entries, which are none if it is missing.

        A cell is None, a bool, a number, text or a list. Raises `InputError` for a number out of
        range, and `LimitError` for a level that is too long.
        """
        if type(cell) is int or (type(cell) is str and len(cell) <= _LONGEST_REMEMBERED):
            return _remembered(self, cell)
        return self.read_anew(cell)

    def read_anew(self, cell: Any) -> Entries:
        """Do what `read` does, without its cache."""
        if type(cell) is list or self.treatment != "plain":
            return self._levels(cell)
        value = self.value(cell)
        if value is None:
            return ()
        if isinstance(value, float):
            return (("", value),)
        if isinstance(value, str):
            return self._named("=", (value,))
        entries = [("", value.seconds / DAY)]
        if value.month is not None:
            entries += (f":month={value.month}", 1.0), (f":weekday={value.weekday}", 1.0)
        if value.hour is not None:
            entries.append((f":hour={value.hour}", 1.0))
        return tuple(entries)

    def value(self, cell: Any) -> float | Moment | str | None:
        """Return a single cell as a number, a date or a level, or None if it is missing."""
        if type(cell) is str:
            return self._text_value(cell)
        if type(cell) not in (int, float):
            return self.level(cell)
        if self.dates.takes_numbers and (date := parse_formatted(_spelled(cell), self.dates)):
            return date
        return self._number(cell, cell)

    def level(self, cell: Any) -> str | None:
        """Return the name of a single cell as a level, or None if it is missing."""
        if type(cell) is not str:
            return (
                None if cell is None or cell != cell or cell in self.na_numbers else _spelled(cell)
            )
        text = _normalised(cell)
        folded = text.casefold()
        if folded in self.gaps:
            return None
        if self.na_numbers and _any_number(text, self.mark or ".") in self.na_numbers:
            return None
        if self.exact:
            return folded if folded in BOOLEANS else level_name(cell, ".")
        return self._canonical(folded) if text[-1].isdigit() or text[0].isdigit() else folded

    def _text_value(self, cell: str) -> float | Moment | str | None:
        text = cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).strip()
        if text.casefold() in self.gaps:
            return None
        if not _NUMBER_OR_DATE.match(text) and not self.dates.pattern:
            return self.level(cell)
        if self.dates.takes_numbers and (formatted := parse_formatted(text, self.dates)):
            return formatted
        is_iso_date = text[4:5] == text[7:8] == "-"  # which spares trying it as a number
        if not is_iso_date and (number := _any_number(text, self.mark or ".")) is not None:
            if self.mark is None and "," in text:
                raise NeedsBatchError
            return self._number(number, cell)
        date = parse_date(text, self.dates)
        return self._one_of(date) if isinstance(date, Readings) else date or self.level(cell)

    def _one_of(self, readings: Readings) -> Moment | None:
        day_first = self.dates.dotted_day_first if readings.is_dotted else self.dates.day_first
        expected = readings.day_first if day_first else readings.month_first
        if self.mark is None and (day_first is None or expected is None):
            raise NeedsBatchError
        return expected or readings.day_first or readings.month_first

    def _number(self, number: float, cell: Any) -> float | None:
        if number != number or number in self.na_numbers:
            return None
        if abs(number) <= MAX_NUMBER:
            return float(number)
        fault = "not a finite number" if abs(number) == math.inf else f"over {MAX_NUMBER:g} in size"
        raise InputError(
            f"{quote(cell)} is {fault}. Correct it, add it to na_values if it means missing, or "
            "name the column in categorical if it holds codes."
        )

    def _canonical(self, level: str) -> str:
        """Give one spelling to what formats spell differently: 1.50 and 1.5, or two timestamps."""
        if (decimal := _DECIMAL.fullmatch(level)) and decimal[2] != level[-1]:
            if decimal[2] == "," and self.mark is None:
                raise NeedsBatchError
            if decimal[2] == "." or self.mark == ",":
                return f"{decimal[1]}.{decimal[3]}" if decimal[3] else decimal[1]
        elif _TIMESTAMP.match(level):
            try:
                return str(datetime.fromisoformat(level.upper())).removesuffix(" 00:00:00")
            except ValueError:
                pass
        return level

    def _levels(self, cell: Any) -> Entries:
        if type(cell) is list:
            levels = list(self._items(cell, ""))
        elif (level := self.level(cell)) is None:
            return ()
        else:
            levels = [level]
        if self.treatment == "text":
            return self._named("~", tuple(_WORD.findall(" ".join(levels))))
        return self._named("=", tuple(levels))

    def _items(self, cell: Any, prefix: str) -> Iterator[str]:
        """Yield the levels in a list. An object in it gives `key:value` for each of its keys."""
        if type(cell) is list:
            for item in cell:
                yield from self._items(item, prefix)
        elif isinstance(cell, Mapping):
            for key, item in cell.items():
                yield from self._items(item, f"{prefix}{key}:" if self.treatment != "text" else "")
        elif (level := self.level(cell)) is not None:
            yield prefix + level

    def _named(self, sign: str, levels: tuple[str, ...]) -> Entries:
        entries = [_IS_OTHER]
        for level in dict.fromkeys(levels):
            if len(level) <= LONGEST_LEVEL:
                entries.append((sign + level, 1.0))
            elif not self.predicting:  # where it is just unknown
                raise LimitError(
                    f"{quote(level)} is over {LONGEST_LEVEL} characters long, too long for a level "
                    "or a word. Name the column in text or ignore, or shorten it."
                )
        return tuple(entries)


@lru_cache(maxsize=256)
def cell_reader(
    na_values: tuple[str, ...] = (),
    treatment: Treatment = "plain",
    *,
    exact: bool = False,
    mark: Mark | None = ".",
    dates: DateStyle = _ANY_DATES,
    predicting: bool = False,
) -> CellReader:
    """Return the reader for these options. Columns share readers, and so the cells remembered."""
    notation = Notation.of(mark or ".", na_values)
    gaps = NO_NUMBER | _NAN | {_normalised(word).casefold() for word in notation.na_words}
    return CellReader(treatment, exact, mark, dates, gaps, notation.na_numbers, predicting)


@lru_cache(maxsize=MOST_REMEMBERED)
def _remembered(reader: CellReader, cell: str | int) -> Entries:
    return reader.read_anew(cell)


def _normalised(text: str) -> str:
    if not text.isascii() and not _MARK_RUN.search(text):
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    return text.strip().strip("\0")  # fixed-width exports pad with NUL


def _spelled(cell: Any) -> str:
    return level_name(cell, ".")


def _any_number(text: str, mark: Mark) -> float | None:
    """Parse a number under `mark`, or else under the other one, since 1,5 can mean only 1.5."""
    number = parse_number(text, mark)
    return parse_number(text, "," if mark == "." else ".") if number is None else number
