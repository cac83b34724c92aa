"""Write Arrow's dates and times as text, from which they are read as any other cell is."""

import numpy as np
import pyarrow as pa

from sketchcore.dates.moments import DAY
from sketchcore.dates.zones import find_zone, offset_at

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def iso_texts(cells: pa.Array) -> list[str | None]:
    """Return dates, times or timestamps in ISO 8601, by the clock of their zone.

    Arrow is only given offsets. It would look for a named zone only among the system's files,
    and its zones have no daylight saving after 2037. Raises `ArrowInvalid` for an unknown zone.
    """
    name = getattr(cells.type, "tz", None)
    if not name or (zone := find_zone(name)) is None:
        return _texts(cells)
    unit = cells.type.unit
    if zone.key == "UTC":
        return [text and text + "Z" for text in _texts(cells.cast(pa.timestamp(unit)))]
    seconds = cells.cast(pa.int64()).fill_null(0).to_numpy() // _PER_SECOND[unit]
    days, day_of = np.unique(seconds // DAY, return_inverse=True)
    starts, ends = (
        np.array([offset_at(zone, DAY * (day + end)) for day in days.tolist()]) for end in (0, 1)
    )
    offsets = starts[day_of]
    changing = (starts != ends)[day_of]
    offsets[changing] = [offset_at(zone, second) for second in seconds[changing].tolist()]
    minutes, texts = np.rint(offsets / 60).astype(np.int64), np.empty(len(cells), object)
    for offset in np.unique(minutes).tolist():
        fixed = f"{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}"
        chosen = minutes == offset
        texts[chosen] = _texts(cells.filter(chosen).cast(pa.timestamp(unit, fixed)))
    return list(texts)


def _texts(cells: pa.Array) -> list[str | None]:
    texts: list[str | None] = cells.cast(pa.string()).to_pylist()
    return texts
