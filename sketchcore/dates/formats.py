"""Check a `date_format`, and read cells by it."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

from sketchcore.dates.moments import LIKELY_YEARS, Moment, moment_of
from sketchcore.dates.zones import ABBREVIATION

ORDERS = ("dmy", "mdy", "ymd")
LONGEST = 64  # characters of a date, without the name of its zone

_LIKE_A_NUMBER = re.compile(r"(%[YymdjHMS])+|%[Yy]\.%m|%m\.%[Yy]")
_LAST_ABBREVIATION = re.compile(rf"(.*)\b(?:{ABBREVIATION})\b", re.IGNORECASE)
_PLACEHOLDERS = {"yyyy": "%Y", "yy": "%y", "dd": "%d", "d": "%d"}
_PLACEHOLDERS |= {"mmmm": "%B", "mmm": "%b", "mm": "%m", "m": "%m"}


class DateStyle(NamedTuple):
    """How one column's dates are read."""

    format: str | None = None  # the `date_format` in force
    day_first: bool | None = None  # whether 01/02/2026 has the day first, if that is known
    is_time: bool = False  # whether it is the time column, in which 2026-03 can only be a month
    rules_version: int = 3  # in version 2, zone names are no dates, and 6.3.4120 is one

    @property
    def pattern(self) -> str | None:
        """The format, if it is one for `strptime` that applies to this column.

        Outside the time column, a bare year cannot be told from any other number, and as a number
        it gives the same straight line.
        """
        is_year = self.format in ("%Y", "%y")
        return None if self.format in ORDERS or (is_year and not self.is_time) else self.format

    @property
    def takes_numbers(self) -> bool:
        """Whether a cell that looks like a number, such as 20260131, can be a date."""
        return self.format is not None and bool(_LIKE_A_NUMBER.fullmatch(self.pattern or ""))

    @property
    def dotted_day_first(self) -> bool:
        """Whether 01.02.2026 has the day first. It has, unless the format says otherwise."""
        applies = self.format == "mdy" or "." in (self.format or "")
        return not applies or day_first_in(self.format) is not False


def check_date_format(given: str) -> str:
    """Return `dmy`, `mdy`, `ymd` or a `strptime` pattern, which `DD/MM/YYYY` is turned into.

    Raises ValueError unless the format gives a day, a month or a year, with all that is above it.
    """
    if given.lower() in ORDERS:
        return given.lower()
    pattern = given
    if "%" not in given:
        pattern = re.sub("[a-z]+", lambda run: _placeholders(run[0]), given.lower())
    sample = datetime.fromisoformat("2013-11-22T10:20:30+00:00")
    with suppress(ValueError, re.error):
        read = datetime.strptime(sample.strftime(pattern[:LONGEST]), pattern)
        starts = datetime.fromisoformat("2013-11-01"), datetime.fromisoformat("2013-01-01")
        # A week needs its weekday, or strptime ignores it. And YYYY-QQ is no year.
        is_start = read in starts and not re.search("%[UW]" if "%" in given else "[qw]", pattern)
        if read.date() == date(2013, 11, 22) or is_start:
            return pattern
    raise ValueError("use dmy, mdy, ymd, or a pattern with the year, such as %d/%m/%Y or %Y-%m")


def _placeholders(letters: str) -> str:
    return re.sub("y+|m+|d+", lambda run: _PLACEHOLDERS.get(run[0], run[0]), letters)


def day_first_in(date_format: str | None) -> bool | None:
    """Return whether a format puts the day before the month, or None if it starts with the year."""
    if date_format is None or date_format in ORDERS:
        return {"dmy": True, "mdy": False}.get(date_format or "")
    fields = "".join(re.findall("%([dmyY])", date_format)).lower()
    return day_first_in(fields) if fields in ORDERS else None


def parse_formatted(text: str, style: DateStyle) -> Moment | None:
    """Return the date if the text fits the style's `strptime` pattern, else None."""
    if (pattern := style.pattern) is None or len(text) > LONGEST:
        return None
    if "%Z" in pattern and style.rules_version > 2:
        # strptime ignores the name too, but accepts only UTC and the machine's own.
        text = _LAST_ABBREVIATION.sub(r"\1UTC", text, count=1)
    has_day = "%d" in pattern or "%j" in pattern
    read = _strptime(text, pattern)
    if read is None and not has_day and "%b" in pattern:  # May does not show which form is used
        read = _strptime(text, pattern.replace("%b", "%B"))
    if read is None:
        return None
    if style.takes_numbers:
        is_likely = has_day or style.is_time or read.year in LIKELY_YEARS
        if not is_likely or read.strftime(pattern) != text:  # strptime takes 202611 for %Y%m%d
            return None
    return moment_of(read, has_time=re.search("%[HIcX]", pattern) is not None)


def _strptime(text: str, pattern: str) -> datetime | None:
    try:
        return datetime.strptime(text, pattern)
    except ValueError:
        return None
