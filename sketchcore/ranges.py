"""Read and spell the setting `target_range`: a low and a high end, either of which may be open."""

import math
from collections.abc import Mapping, Set
from typing import Any, TypeAlias

import numpy as np

Range: TypeAlias = tuple[float | None, float | None]

_USAGE = (
    "give a low and a high end, such as [0, 120] or 0,120, with null or nothing for an open one"
)


def read_range(given: Any) -> Range | None:
    """Return a pair, or text such as `0,120`, as a range. Returns None if both ends are open."""
    if given is None:
        return None
    try:
        if isinstance(given, Mapping | Set | bytes):
            raise TypeError
        ends = given.strip("[] ").split(",") if isinstance(given, str) else given
        first, second = ends
        low, high = _end(first, -math.inf), _end(second, math.inf)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(_USAGE) from None
    if low is not None and high is not None and low > high:
        raise ValueError(f"the low end comes first, so write {spelled_range((high, low))}")
    return None if low is None and high is None else (low, high)


def spelled_range(ends: Range) -> str:
    """Return a range as a query gives it, such as `0,120` or `0,`."""
    return ",".join("" if end is None else repr(end).removesuffix(".0") for end in ends)


def _end(given: Any, infinite: float) -> float | None:
    if given is None or (isinstance(given, str) and given.strip().lower() in ("", "null", "none")):
        return None
    if isinstance(given, bool | np.bool_) or math.isnan(end := float(given)) or end == -infinite:
        raise ValueError
    return None if end == infinite else end
