"""Look up time zones, and take the name of one off a timestamp.

The `tzdata` package lists the zones, and `zoneinfo` reads from it those that the system lacks.
"""

import re
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sketchcore.dates.moments import DAY, FIRST_SECOND, LAST_SECOND

ABBREVIATION = r"[a-z]{1,4}t|ms[kd]|wib|wita|utc"

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FIRST_SECOND, _LAST_SECOND = FIRST_SECOND + 2 * DAY, LAST_SECOND - 2 * DAY  # room for an offset
_CLOCK = r"\d[:.]\d\d(?:[.,]\d+)?(?: ?[ap]m)?"
_HAS_OFFSET = re.compile(rf"{_CLOCK} ?(?:z|utc|gmt|(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d){{0,2}})$")
# Go's monotonic clock, the calendar of RFC 9557, and the zone in words, as JavaScript adds it.
_REMARK = re.compile(r" m=[-+][\d.]+$|\[!?u-ca=[a-z\d-]+\]$|(?<=gmt[-+]\d{4}) \(.*\)$")
_NAME = re.compile(
    r"(?: ?\[!?(?P<tag>[\w+:/-]+)\]"
    rf"| \(?(?P<name>[a-z]+/[\w+/-]+|{ABBREVIATION})\)?"
    r"| (?P<digits>[-+]\d\d(?:\d\d)?))$"  # which Go prints for a zone without a name
)


class Zoned(NamedTuple):
    """A timestamp without its zone's name, and that name if no offset stands in for it."""

    text: str
    name: str | None


def split_zone(text: str) -> Zoned:
    """Take the zone's name off a timestamp in lower case."""
    text = _REMARK.sub("", text)
    if not (match := _NAME.search(text)):
        return Zoned(text, None)
    rest = text[: match.start()]
    if _HAS_OFFSET.search(rest):
        return Zoned(rest, None)
    return Zoned(text, None) if match["digits"] else Zoned(rest, match["tag"] or match["name"])


@lru_cache(maxsize=1024)
def find_zone(name: str) -> ZoneInfo | None:
    """Return the zone that has this name in any letter case, such as `US/Eastern`, or None."""
    key = _keys().get(name.lower())
    return None if key is None else ZoneInfo(key)


def offset_at(zone: ZoneInfo, seconds: float) -> float:
    """Return how many seconds the zone's clock is ahead of UTC at a Unix time."""
    return _offset(_in_utc(seconds).astimezone(zone))


def offset_of_clock(zone: ZoneInfo, seconds: float) -> float:
    """Return the zone's offset when its clock shows what UTC does at this Unix time.

    A time that occurs twice, or never, has the offset from before the clocks changed.
    """
    return _offset(_in_utc(seconds).replace(tzinfo=zone))


def _in_utc(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=min(max(seconds, _FIRST_SECOND), _LAST_SECOND))


def _offset(moment: datetime) -> float:
    return (moment.utcoffset() or timedelta()).total_seconds()


@cache
def _keys() -> dict[str, str]:
    keys = resources.files("tzdata").joinpath("zones").read_text("ascii").split()
    return {key.lower(): key for key in keys}
