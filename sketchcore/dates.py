"""Parse dates and times as people write them."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400  # seconds

_LONGEST = 64
_EPOCH = date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_MONTHS = {name[:n]: at for at, name in enumerate(_MONTH_NAMES, 1) for n in (3, 4, None)}
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt))?(?: ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_NAMED_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"


def _with_clock(day: str) -> re.Pattern[str]:
    return re.compile(rf"{_WEEKDAY}{day}(?:(?:t|,? (?:at |- )?){_CLOCK})?", re.ASCII)


_PLAIN_FORMS = (
    _with_clock(r"(?P<year>\d{4})(?P<gap>[-/.])(?P<month>\d\d?)(?P=gap)(?P<day>\d\d?)"),
    _with_clock(rf"{_DAY}[-/ ]?{_NAMED_MONTH},?[-/ ]?{_YEAR}"),
    _with_clock(rf"{_NAMED_MONTH}[-/ ]{_DAY},?[-/ ]{_YEAR}"),
    _with_clock(rf"(?P<year>\d{{4}})[-/ ]{_NAMED_MONTH}[-/ ]{_DAY}"),
    _with_clock(r"(?P<year>\d{4})年(?P<month>\d\d?)月(?P<day>\d\d?)日"),
)
# 1.2.26 is more often a version, so with points a short year needs 01.02.26.
_EITHER_ORDER = _with_clock(
    r"(?!\d\.\d\d?\.\d\d(?!\d)|\d\d\.\d\.\d\d(?!\d))"
    rf"(?P<first>\d\d?)(?P<gap>[-/.]) ?(?P<next>\d\d?)(?P=gap) ?{_YEAR}"
)
_USUAL = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d[\d:.]*(?:Z|[-+][\d:]{2,5})?)?", re.ASCII)
_COMPACT = re.compile(r"\d{8}t\d{4}[\d.,]*(?:z|[-+]\d{2,4})?", re.ASCII)
_TIME_OF_DAY = re.compile(rf"(?=\d\d?:\d\d|.*[ap]\.?m)t?{_CLOCK}", re.ASCII)
_ALL_DIGITS = re.compile(r"(%[YymdjHMS])+")
_PLACEHOLDERS = {"yyyy": "%Y", "yy": "%y", "mm": "%m", "m": "%m", "dd": "%d", "d": "%d"}


class DateStyle(NamedTuple):
    """The `date_format` in force, and whether 01/02/2026 has the day first, if that is known."""

    format: str | None = None
    day_first: bool | None = None

    @property
    def pattern(self) -> str | None:
        """The format, if it is one for `strptime`."""
        return None if self.format in ORDERS else self.format

    @property
    def takes_numbers(self) -> bool:
        """Whether a cell that looks like a number, such as 20260131, can be a date."""
        return self.format is not None and _ALL_DIGITS.fullmatch(self.format) is not None

    @property
    def dotted_day_first(self) -> bool:
        """Whether 01.02.2026 has the day first. It has, unless the format says otherwise."""
        applies = self.format == "mdy" or "." in (self.format or "")
        return not applies or day_first_in(self.format) is not False


class Moment(NamedTuple):
    """Unix seconds, and the calendar as written. A bare time of day counts from midnight."""

    seconds: float
    month: int | None
    weekday: int | None  # Monday is 1
    hour: int | None


class Readings(NamedTuple):
    """A date such as 01/02/2026 read both ways. A way that gives no date is None."""

    day_first: Moment | None
    month_first: Moment | None
    is_dotted: bool


def check_date_format(given: str) -> str:
    """Return `dmy`, `mdy`, `ymd` or a `strptime` pattern, which `DD/MM/YYYY` is turned into.

    Raises ValueError if the format does not give a year, a month and a day.
    """
    if given.lower() in ORDERS:
        return given.lower()
    pattern = given
    if "%" not in given:
        pattern = re.sub("[a-z]+", lambda run: _placeholders(run[0]), given.lower())
    sample = datetime.fromisoformat("2013-11-22T10:20:30+00:00")
    with suppress(ValueError, re.error):
        read = datetime.strptime(sample.strftime(pattern[:_LONGEST]), pattern)
        if read.date() == sample.date():
            return pattern
    raise ValueError("use dmy, mdy, ymd, or a pattern with year, month and day, such as %d/%m/%Y")


def _placeholders(letters: str) -> str:
    return re.sub("y+|m+|d+", lambda run: _PLACEHOLDERS.get(run[0], run[0]), letters)


def day_first_in(date_format: str | None) -> bool | None:
    """Return whether a format puts the day before the month, or None if it starts with the year."""
    if date_format is None or date_format in ORDERS:
        return {"dmy": True, "mdy": False}.get(date_format or "")
    fields = "".join(re.findall("%([dmyY])", date_format)).lower()
    return day_first_in(fields) if fields in ORDERS else None


def parse_date(text: str, style: DateStyle) -> Moment | Readings | None:
    """Return a date or time, both readings if day and month could swap, or None for other text."""
    if len(text) > _LONGEST:
        return None
    if style.format and (moment := parse_formatted(text, style)):
        return moment
    if _USUAL.fullmatch(text):
        try:
            return _of_datetime(datetime.fromisoformat(text), has_time=len(text) > 10)
        except ValueError:
            pass  # such as 24:00, which the slower way below reads
    text = " ".join(text.lower().split())
    for form in _PLAIN_FORMS:
        if (match := form.fullmatch(text)) and (month := _month(match["month"])):
            return _moment(match, match["year"], month, match["day"])
    if match := _EITHER_ORDER.fullmatch(text):
        first, second, year = match["first"], match["next"], match["year"]
        if style.format == "ymd" and len(year) == 2:
            return _moment(match, first, int(second), year)
        one, other = (
            _moment(match, year, int(m), d) for d, m in ((first, second), (second, first))
        )
        return one if one == other else Readings(one, other, match["gap"] == ".")
    if _COMPACT.fullmatch(text):
        with suppress(ValueError):
            return _of_datetime(datetime.fromisoformat(text.upper()), has_time=True)
    if (match := _TIME_OF_DAY.fullmatch(text)) and (clock := _clock(match)):
        return Moment(clock[0], None, None, clock[1])
    return None


def parse_formatted(text: str, style: DateStyle) -> Moment | None:
    """Return the date if the text fits the style's `strptime` pattern, else None."""
    if (pattern := style.pattern) is None or len(text) > _LONGEST:
        return None
    try:
        read = datetime.strptime(text, pattern)
    except ValueError:
        return None
    if style.takes_numbers and read.strftime(pattern) != text:  # strptime takes 202611 for %Y%m%d
        return None
    return _of_datetime(read, has_time=re.search("%[HIcX]", pattern) is not None)


def _of_datetime(read: datetime, *, has_time: bool) -> Moment:
    offset = read.utcoffset()
    seconds = 3600 * read.hour + 60 * read.minute + read.second + read.microsecond / 1e6
    seconds -= offset.total_seconds() if offset else 0
    return _on(read, seconds, read.hour if has_time else None)


def _on(day: date, seconds: float, hour: int | None) -> Moment:
    return Moment(DAY * (day.toordinal() - _EPOCH) + seconds, day.month, day.isoweekday(), hour)


def _month(text: str) -> int | None:
    return int(text) if text.isdigit() else _MONTHS.get(text)


def _moment(match: re.Match[str], year: str, month: int, day: str) -> Moment | None:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as strptime does
    try:
        read = date(century + int(year), month, int(day))
    except ValueError:
        return None
    if match["hour"] is None:
        return _on(read, 0.0, None)
    clock = _clock(match)
    return None if clock is None else _on(read, *clock)


def _clock(match: re.Match[str]) -> tuple[float, int] | None:
    """Return the seconds since midnight UTC and the hour as written, or None if there is none."""
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"] and hour <= 12:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    seconds = 3600 * hour + 60 * minute + second
    if seconds > DAY or minute > 59 or second >= 61 or offset >= DAY:
        return None
    return seconds + (offset if match["sign"] == "-" else -offset), hour % 24
