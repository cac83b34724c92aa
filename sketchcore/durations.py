"""Parse lengths of time, such as `15m` or `7d`. For a counter, a length is a plain number."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_WITH_UNIT = re.compile(r"(\d{1,12}(?:\.\d{1,9})?) ?([smhdw])", re.ASCII)
_NUMBER = re.compile(r"\d{1,30}(?:\.\d{1,30})?(?:[eE][-+]?\d{1,2})?", re.ASCII)


def length_of(duration: str | float) -> float:
    """Return a checked duration in seconds if it has a unit, and else the number itself."""
    if not isinstance(duration, str):
        return float(duration)
    match = _WITH_UNIT.fullmatch(duration)
    return float(match[1]) * _UNIT_SECONDS[match[2]] if match else math.nan


def _checked(given: Any) -> str | float:
    if isinstance(given, str) and _NUMBER.fullmatch(given):
        given = int(given) if given.isdigit() else float(given)
    if type(given) in (str, int, float):
        duration: str | float = given
        if 0 < (length_of(duration) if isinstance(duration, str) else duration) <= 1e99:
            return duration
    raise ValueError(
        "give a length above 0 with one of the units s, m, h, d and w, such as 15m or 7d, or a "
        "plain number if the model's time column is a counter"
    )


# A string always has a unit, and a number never has one.
Duration = Annotated[str | int | float, BeforeValidator(_checked)]
