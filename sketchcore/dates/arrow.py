"""Write Arrow's dates and times as text, from which they are read as any other cell is."""

from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sketchcore.dates.moments import DAY
from sketchcore.dates.zones import find_zone, offset_at

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def iso_texts(cells: pa.Array) -> list[str | None]:
    """Return dates, times or timestamps in ISO 8601, by the clock of their zone.

    Arrow would look for a named zone only among the system's files, and its zones have no daylight
    saving after 2037. Raises `ArrowInvalid` for an unknown zone.
    """
    name = getattr(cells.type, "tz", None)
    if not name or (zone := find_zone(name)) is None:
        return _texts(cells)
    unit = cells.type.unit
    if zone.key == "UTC":
        return [text and text + "Z" for text in _texts(cells.cast(pa.timestamp(unit)))]
    ticks, per_second = cells.cast(pa.int64()).fill_null(0).to_numpy(), _PER_SECOND[unit]
    minutes = _minutes_ahead(zone, ticks // per_second)
    minutes[abs(ticks.astype(float)) > 2**63 - 2 * DAY * per_second] = 0  # which would overflow
    is_null = cells.is_null().to_numpy(zero_copy_only=False)
    clocks = pa.array(ticks + 60 * per_second * minutes, pa.timestamp(unit), mask=is_null)
    ahead = minutes.tolist()
    offsets = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}{abs(m) % 60:02}" for m in set(ahead)}
    return [text and text + offsets[m] for text, m in zip(_texts(clocks), ahead, strict=True)]


def _minutes_ahead(zone: ZoneInfo, seconds: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the zone's offset at each Unix time. Within most days it does not change."""
    days = seconds // DAY
    edges, edge_of = np.unique([days, days + 1], return_inverse=True)
    at_edges = np.array([offset_at(zone, DAY * day) for day in edges.tolist()])
    offsets, at_end = at_edges[edge_of.reshape(2, -1)]
    changing = offsets != at_end
    offsets[changing] = [offset_at(zone, second) for second in seconds[changing].tolist()]
    return np.asarray(np.rint(offsets / 60), np.int64)


def _texts(cells: pa.Array) -> list[str | None]:
    texts: list[str | None] = cells.cast(pa.string()).to_pylist()
    return texts
