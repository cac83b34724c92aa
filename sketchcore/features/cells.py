"""`ColumnSpec`: the one rule for what a cell is, be it a number, a date, a level or missing."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from sketchcore.dates import DateStyle, Moment, Readings, parse_date, parse_formatted
from sketchcore.errors import InputError, LimitError
from sketchcore.io.names import INVISIBLE, quote, tidy
from sketchcore.io.text.numerals import BOOLEANS, NO_LEVEL, NO_NUMBER, level_name, parse_number
from sketchcore.named_rows import MAX_NUMBER
from sketchcore.options import Mark
from sketchcore.rows import Array

# What a column's cells may be. A plain column takes each cell for what it looks like.
Role: TypeAlias = Literal["plain", "number", "quantity", "vector", "categorical", "text"]
# How a level is named: in one case with one form for 1.50 and 1.5, normalised, or as it was sent.
# "stable" is canonical, and also keeps its name when that is sent as a cell.
Spelling: TypeAlias = Literal["canonical", "stable", "normalised", "exact"]

LONGEST_LEVEL = 1000
LONGEST_VECTOR = 16_384
_LONGEST_REMEMBERED = 50
_ANY_DATES = DateStyle()
_NUMBER_OR_DATE = re.compile(  # how one may begin, which spares most words a closer look
    r"[\W\d]|inf|t\d|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun",
    re.IGNORECASE,
)
_ALL_GAPS = NO_NUMBER | {"+nan", "nan(ind)", "-nan(ind)"}  # which pyarrow also parses as NaN
_DECIMAL = re.compile(r"(-?(?:0|[1-9][0-9]*))([.,])([0-9]*?)0*")
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d")
_PADDING = "\0 \t\n\r\v\f\x1c\x1d\x1e\x1f\x85\u1680\u2028\u2029"
_MARK_RUN = re.compile(r"[^\w\s\x00-\x7f]{200}")  # normalising such a run takes quadratic time


class NeedsBatchError(Exception):
    """A cell cannot be read alone: the rest of its batch may show its decimal mark or order."""


class Rules(NamedTuple):
    """How forgiving the reading of cells is. Stored models rely on `STRICT` and on `LENIENT`."""

    trim: Callable[[str], str]  # text that may be a number, a date or a gap
    normalise: Callable[[str], str]  # text that may be a level
    lower: Callable[[str], str]  # text that is compared with the gaps
    as_gap: Callable[[str], str]  # one of `na_values`
    gaps: frozenset[str]
    categorical_gaps: frozenset[str]
    either_mark: bool  # 1,5 is a number also where the decimal mark is a point
    rounds_integers: bool  # a level such as 2**63 - 1 is compared with `na_values` as a float


def _trimmed(text: str) -> str:
    return text.translate(INVISIBLE).strip()


def _normalised(text: str) -> str:
    if not text.isascii() and not _MARK_RUN.search(text):
        text = unicodedata.normalize("NFKC", text.translate(INVISIBLE))
    return text.strip().strip("\0")  # fixed-width exports pad with NUL


def _stable(name: str) -> str:
    """Normalise a name again, as folding its case may have left letters that combine."""
    return _normalised(name.strip(_PADDING)).casefold()


# For the features, targets and weights of a fixed model.
STRICT = Rules(
    trim=str.strip,
    normalise=tidy,
    lower=str.lower,
    as_gap=str,
    gaps=NO_NUMBER,
    categorical_gaps=NO_LEVEL,
    either_mark=False,
    rounds_integers=True,
)
# For all columns of an open model, and for the time and the group of any model.
LENIENT = Rules(
    trim=_trimmed,
    normalise=_normalised,
    lower=str.casefold,
    as_gap=_normalised,
    gaps=_ALL_GAPS,
    categorical_gaps=_ALL_GAPS,
    either_mark=True,
    rounds_integers=False,
)


@dataclass(frozen=True, eq=False)
class ColumnSpec:
    """How the cells of one column are read. Get one from `column_spec`.

    A cell is None, a bool, a number or text. `mark` is None until the whole batch has been looked
    at, and then any cell that needs that look, or would add to it, raises `NeedsBatchError`.
    """

    na_values: tuple[str, ...] = ()
    role: Role = "plain"
    rules: Rules = LENIENT
    spelling: Spelling = "canonical"
    mark: Mark | None = "."
    dates: DateStyle = _ANY_DATES
    not_gaps: frozenset[str] = frozenset()  # which are levels here, as NA may be North America
    predicting: bool = False
    unit: str | None = None  # of its quantities so far, which is "" if they had none
    length: int | None = None  # of its vectors so far

    @cached_property
    def na_words(self) -> frozenset[str]:
        """The `na_values` in lower case."""
        return frozenset(value.strip().lower() for value in self.na_values)

    @cached_property
    def gaps(self) -> frozenset[str]:
        """All text that means missing, in lower case."""
        rules = self.rules
        usual = rules.categorical_gaps if self.role == "categorical" else rules.gaps
        return (usual - self.not_gaps) | {rules.lower(rules.as_gap(w)) for w in self.na_words}

    @cached_property
    def na_numbers(self) -> tuple[float, ...]:
        """The numbers that mean missing, so that -200 also covers -200,0."""
        parsed = (_any_number(word, self.mark or ".") for word in self.na_words)
        numbers = [number for number in parsed if number is not None]
        # A float32 column holds -999.9 as a slightly different number.
        return (*numbers, *(float(np.float32(number)) for number in numbers if abs(number) < 1e38))

    @property
    def keeps_numbers(self) -> bool:
        """Whether every number in range is just that number, so that callers need not ask."""
        is_plain = self.role == "plain" and not self.dates.takes_numbers
        return (is_plain or self.unit is not None) and not self.na_numbers

    @cached_property
    def openers(self) -> tuple[str, ...]:
        """The characters with which text begins that is to be read as a list or an object."""
        return {"text": (), "vector": ("{",)}.get(self.role, ("[", "{"))

    def value(self, cell: Any) -> float | Moment | str | None:
        """Return a cell as a number, else a date, else a level, or None if it is missing.

        Raises `InputError` for a number out of range.
        """
        if type(cell) is str:
            return self._text_value(cell)
        if type(cell) not in (int, float):
            return self.level(cell)
        if self.dates.takes_numbers and (date := parse_formatted(level_name(cell), self.dates)):
            return date
        return self.in_range(cell, cell)

    def number(self, cell: Any) -> float | None:
        """Return a cell as a number of any size, NaN if it is a gap, or None if it is neither.

        One of `na_numbers` may still be a number. `without_markers` takes those out.
        """
        if type(cell) is str:
            text = self.rules.trim(cell)
            return math.nan if self.rules.lower(text) in self.gaps else self._parse(text)
        if cell is None:
            return math.nan
        return float(cell) if isinstance(cell, int | float) else None

    def without_markers(self, numbers: Array) -> Array:
        """Return a column's numbers with NaN for those that mean missing."""
        if not self.na_numbers:
            return numbers
        return np.where(np.isin(numbers, self.na_numbers), np.nan, numbers)

    def level(self, cell: Any) -> str | None:
        """Return the name of a cell as a level, or None if it is missing."""
        if type(cell) is not str:
            number = self.number(cell) if self.rules.rounds_integers else cell
            is_missing = cell is None or cell != cell or number in self.na_numbers
            return None if is_missing else level_name(cell)
        text = self.rules.normalise(cell)
        lower = self.rules.lower(text)
        if self.spelling == "stable" and (not lower.isascii() or "\0" in cell):
            text = lower = _stable(lower)
        if lower in self.gaps or (self.na_numbers and self._parse(text) in self.na_numbers):
            return None
        if self.spelling in ("canonical", "stable"):
            return self._canonical(lower) if text[-1].isdigit() or text[0].isdigit() else lower
        if self.spelling == "exact":
            return lower if lower in BOOLEANS else level_name(cell)
        return level_name(text, self.mark or ".")

    def time(self, cell: Any) -> tuple[float, bool]:
        """Return a cell as Unix seconds or a counter, or else NaN, and whether it is a date."""
        try:
            value = None if type(cell) in (list, dict) else self.value(cell)
        except InputError:  # a number out of range
            value = None
        if isinstance(value, Moment) and value.month is not None:
            return value.seconds, True
        return (value if isinstance(value, float) else math.nan), False

    def group(self, cell: Any) -> str | None:
        """Return a cell as the name of a group, or None if it is missing, a list or an object."""
        if type(cell) in (list, dict):
            return None
        if type(cell) is not str or len(cell) <= _LONGEST_REMEMBERED:
            return _remembered_group(self, cell)
        name = self.level(cell.strip())
        if name is not None and len(name) > LONGEST_LEVEL and not self.predicting:
            raise LimitError(
                f"The group {quote(name)} is over {LONGEST_LEVEL} characters long. Shorten it."
            )
        return name

    def _text_value(self, cell: str) -> float | Moment | str | None:
        text = cell.strip() if cell.isascii() else self.rules.trim(cell)
        if self.rules.lower(text) in self.gaps:
            return None
        dates = self.dates
        if not _NUMBER_OR_DATE.match(text) and not (dates.format and dates.pattern):
            return self.level(cell)
        if dates.format and dates.takes_numbers and (formatted := parse_formatted(text, dates)):
            return formatted
        is_iso_date = text[4:5] == text[7:8] == "-"  # which spares trying it as a number
        if not is_iso_date and (number := self._parse(text)) is not None:
            if self.mark is None and "," in text:
                raise NeedsBatchError
            return self.in_range(number, cell)
        date = parse_date(text, dates)
        return self._one_of(date) if isinstance(date, Readings) else date or self.level(cell)

    def _parse(self, text: str) -> float | None:
        parse = _any_number if self.rules.either_mark else parse_number
        return parse(text, self.mark or ".")

    def _one_of(self, readings: Readings) -> Moment | None:
        day_first = self.dates.dotted_day_first if readings.is_dotted else self.dates.day_first
        expected = readings.day_first if day_first else readings.month_first
        if self.mark is None and (day_first is None or expected is None):
            raise NeedsBatchError
        return expected or readings.day_first or readings.month_first

    def in_range(self, number: float, cell: Any) -> float | None:
        """Return a cell's number, or None if it means missing. Refuses one that is too large."""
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


# Columns share their specs, and so the cells that are remembered for each.
column_spec = lru_cache(maxsize=256)(ColumnSpec)


@lru_cache(maxsize=2**16, typed=True)
def _remembered_group(spec: ColumnSpec, cell: Any) -> str | None:
    """Name a short cell's group. Batch after batch has the same ones."""
    return spec.level(cell.strip() if type(cell) is str else cell)


def _any_number(text: str, mark: Mark) -> float | None:
    """Parse a number under `mark`, or else under the other one, since 1,5 can mean only 1.5."""
    number = parse_number(text, mark)
    return parse_number(text, "," if mark == "." else ".") if number is None else number
