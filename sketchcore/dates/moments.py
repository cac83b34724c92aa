"""`Moment`: a date or time that has been read."""

from datetime import date, datetime
from typing import NamedTuple

DAY = 86_400  # seconds
FIRST_SECOND, LAST_SECOND = -62135596800, 253402300799  # of the years 1 and 9999
# Only in these years are digits alone, such as 6.3.2019 or 202603, likely to be a date.
LIKELY_YEARS = range(1800, 2101)

_EPOCH = date(1970, 1, 1).toordinal()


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


def moment_of(read: datetime, *, has_time: bool) -> Moment:
    """Return a datetime as a moment. Without an offset it is UTC."""
    offset = read.utcoffset()
    seconds = 3600 * read.hour + 60 * read.minute + read.second + read.microsecond / 1e6
    seconds -= offset.total_seconds() if offset else 0
    return moment_on(read, seconds, read.hour if has_time else None)


def moment_on(day: date, seconds: float = 0.0, hour: int | None = None) -> Moment:
    """Return the moment so many seconds after a day's midnight in UTC."""
    return Moment(DAY * (day.toordinal() - _EPOCH) + seconds, day.month, day.isoweekday(), hour)
