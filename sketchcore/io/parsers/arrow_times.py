"""Convert the durations and periods that Arrow, Parquet, Spark and pandas store as integers."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchcore import fast_json
from sketchcore.io.python_values import DAYS_PER_MONTH

_PER_DAY = {"s": 86400, "ms": 86400e3, "us": 86400e6, "ns": 86400e9}
_PARQUET_INTERVAL = np.dtype([("months", "<u4"), ("days", "<u4"), ("milliseconds", "<u4")])
_ARROW_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])

_FREQUENCY = re.compile(r"\d*([A-Za-z]+)(?:-([A-Z]{3}))?")
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_MONTHS_IN = {"Y": 12, "A": 12, "Q": 3, "M": 1}
_OLD_UNITS = {"H": "h", "T": "m", "min": "m", "S": "s", "L": "ms", "U": "us", "N": "ns"}


def in_days(cells: pa.Array) -> pa.Array:
    """Return durations, Arrow's intervals, or the 12 bytes of Parquet's, as numbers of days."""
    if pa.types.is_duration(cells.type):
        ticks = cells.view(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, float(_PER_DAY[cells.type.unit]))
    form, unit = (_ARROW_INTERVAL, "ns")
    if not pa.types.is_interval(cells.type):
        form, unit = _PARQUET_INTERVAL, "ms"
    parts = np.frombuffer(cells.buffers()[1] or b"", form, len(cells), cells.offset * form.itemsize)
    months, days, ticks = (parts[name].astype(np.float64) for name in form.names or ())
    total = DAYS_PER_MONTH * months + days + ticks / _PER_DAY[unit]
    return pa.array(total, mask=cells.is_null().to_numpy(zero_copy_only=False))


def months_in_days(months: pa.Array) -> pa.Array:
    """Return numbers of months as numbers of days."""
    return pc.multiply(months.cast(pa.float64()), DAYS_PER_MONTH)


def period_frequency(field: pa.Field) -> str | None:
    """Return the frequency of a column of pandas' periods, or None for any other column."""
    if getattr(field.type, "extension_name", None) == "pandas.period":  # if pandas is loaded
        return str(field.type.freq)
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    return str(fast_json.loads(about[b"ARROW:extension:metadata"])["freq"])


def period_starts(cells: pa.ChunkedArray, frequency: str) -> pa.ChunkedArray:
    """Return the first instant of each period. pandas numbers them from the one around 1970."""
    ordinals = cells.cast(pa.int64())
    counts = ordinals.fill_null(0).to_numpy()
    match = _FREQUENCY.fullmatch(frequency)
    unit, end = match.groups() if match else ("", "")
    try:
        if unit in _MONTHS_IN:  # a year that ends before December begins in the one before
            months = counts * _MONTHS_IN[unit] + _MONTHS.index(end or "DEC") - 11
            starts = months.astype("M8[M]")
        elif unit == "W":
            starts = (7 * counts - 10 + _WEEKDAYS.index(end or "SUN")).astype("M8[D]")
        else:
            starts = counts.astype(f"M8[{_OLD_UNITS.get(unit, unit)}]")
        instants = pa.array(starts.astype("M8[us]"), mask=ordinals.is_null().to_numpy())
    except (TypeError, ValueError, OverflowError):
        raise pa.ArrowInvalid(f"its periods have the frequency {frequency}") from None
    return pa.chunked_array([instants])
