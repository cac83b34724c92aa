"""Parse dates and times as people write them, and as programs print them."""

import re
from contextlib import suppress
from datetime import date, datetime

from sketchcore.dates.formats import LONGEST, DateStyle, parse_formatted
from sketchcore.dates.moments import DAY, LIKELY_YEARS, Moment, Readings, moment_of, moment_on
from sketchcore.dates.periods import parse_period
from sketchcore.dates.zones import find_zone, offset_of_clock, split_zone

LONGEST_ZONED = 2 * LONGEST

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
_DOTTED = re.compile(r"(\d\d?\.\d\d?)\.(\d{4})|(\d{4})\.(\d\d?\.\d\d?)", re.ASCII)
_HAS_CLOCK = re.compile(r"\d:\d\d|\d\d\.\d\d\.\d\d", re.ASCII)
# Forms with the parts in another order, each with the replacement that gives the usual one.
_REORDERED = (
    # C, Java, Ruby, git and the date command: Sun Mar 1 08:00:00 UTC 2026
    (re.compile(rf"^{_WEEKDAY}([a-z]{{3}} \d\d?) (\d\d?:\d\d.*) (\d{{4}})\b"), r"\1 \3 \2"),
    # the logs of web servers: 01/Mar/2026:08:00:00 +0100
    (re.compile(r"^\[?(\d\d/[a-z]{3}/\d{4}):([^\]]*)\]?$"), r"\1 \2"),
)
# Before standard time, an offset had seconds. Later, such text is more likely a span of time.
_LOCAL_MEAN_TIME = re.compile(r"1\d{3}-\d\d-\d\d[t ][\d:.]+[-+]\d\d:\d\d:\d\d", re.ASCII)


def parse_date(text: str, style: DateStyle) -> Moment | Readings | None:
    """Return a date or time, both readings if day and month could swap, or None for other text."""
    if len(text) <= LONGEST and (read := _parse_plain(text, style)):
        return read
    if len(text) > LONGEST_ZONED or style.rules_version < 3:
        return None
    if style.is_time and (start := parse_period(text.lower())):
        return start
    read, unknown = parse_printed(text, style)
    return None if unknown else read


def parse_printed(text: str, style: DateStyle) -> tuple[Moment | Readings | None, str | None]:
    """Read a timestamp that names its zone, or has its year last.

    If the name does not tell the offset, as EST does not, it returns the clock and that name.
    """
    if not _HAS_CLOCK.search(text):
        return None, None
    text = " ".join(text.lower().split())
    for form, usual in _REORDERED:
        text = form.sub(usual, text)
    text, name = split_zone(text)
    if _LOCAL_MEAN_TIME.fullmatch(text):
        with suppress(ValueError):
            return moment_of(datetime.fromisoformat(text), has_time=True), None
    read = _parse_plain(text, style)
    if read is None or (isinstance(read, Moment) and None in (read.month, read.hour)):
        return None, None
    if name in (None, "utc", "gmt"):
        return read, None
    if not (zone := name and "/" in name and find_zone(name)):
        return read, name

    def shifted(clock: Moment) -> Moment:
        return clock._replace(seconds=clock.seconds - offset_of_clock(zone, clock.seconds))

    if isinstance(read, Moment):
        return shifted(read), None
    one, other = (clock and shifted(clock) for clock in (read.day_first, read.month_first))
    return Readings(one, other, read.is_dotted), None


def _parse_plain(text: str, style: DateStyle) -> Moment | Readings | None:
    if style.format and (moment := parse_formatted(text, style)):
        return moment
    if _USUAL.fullmatch(text):
        try:
            return moment_of(datetime.fromisoformat(text), has_time=len(text) > 10)
        except ValueError:
            pass  # such as 24:00, which the slower way below reads
    if style.rules_version > 2 and not style.is_time and _is_version(text):
        return None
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
            return moment_of(datetime.fromisoformat(text.upper()), has_time=True)
    if (match := _TIME_OF_DAY.fullmatch(text)) and (clock := _clock(match)):
        return Moment(clock[0], None, None, clock[1])
    return None


def _is_version(text: str) -> bool:
    """Return whether three numbers between points are a version, as the year is so unlikely."""
    if not (match := _DOTTED.fullmatch(text)):
        return False
    year, rest = int(match[2] or match[3]), match[1] or match[4]
    if year in LIKELY_YEARS or rest in ("31.12", "12.31", "01.01"):  # which stand for "never"
        return False
    # Versions seldom have leading zeros, and old dates do occur.
    return year > LIKELY_YEARS[-1] or not (rest[0] == "0" or ".0" in rest)


def _month(text: str) -> int | None:
    return int(text) if text.isdigit() else _MONTHS.get(text)


def _moment(match: re.Match[str], year: str, month: int, day: str) -> Moment | None:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as strptime does
    try:
        read = date(century + int(year), month, int(day))
    except ValueError:
        return None
    if match["hour"] is None:
        return moment_on(read)
    clock = _clock(match)
    return None if clock is None else moment_on(read, *clock)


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
