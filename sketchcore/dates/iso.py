"""Write the knots of a date or a time of day in ISO form, all of an axis alike."""

import numpy as np

from sketchcore.dates.moments import DAY, FIRST_SECOND, LAST_SECOND
from sketchcore.rows import Array

_ROUNDING = 1e-5  # seconds, that a count of days may have lost


def iso_dates(days: Array) -> list[str] | None:
    """Return days since 1970 as dates, or as times in UTC. None if one is beyond the calendar."""
    seconds = days * DAY
    if not ((seconds >= FIRST_SECOND) & (seconds <= LAST_SECOND)).all():
        return None
    if (days == days.round()).all():
        return _written(days, "D")
    return _moments(seconds)


def iso_times(days: Array) -> list[str] | None:
    """Return parts of a day as times of day. None if one is outside the day."""
    if not ((days >= 0) & (days < 1)).all():
        return None
    return [moment.partition("T")[2] for moment in _moments(days * DAY)]


def _moments(seconds: Array) -> list[str]:
    is_whole = (abs(seconds - seconds.round()) <= _ROUNDING).all()
    return _written(seconds, "s") if is_whole else _written(seconds * 1e6, "us")


def _written(counts: Array, unit: str) -> list[str]:
    moments = counts.round().astype(np.int64).astype(f"datetime64[{unit}]")
    return list(np.datetime_as_string(moments).tolist())
