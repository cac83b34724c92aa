"""Turn the values of Python, numpy, pandas and Arrow into the few types that JSON has.

`TableRidge` learns these values, and the client sends them.
"""

import datetime
import math
import numbers
from collections import deque
from collections.abc import Callable, Mapping, Set, ValuesView
from decimal import Decimal
from enum import Enum
from typing import Any

import numpy as np

from sketchcore.errors import InputError, LimitError
from sketchcore.io.names import quote
from sketchcore.io.table import row_number

SCALARS = frozenset({str, float, int, bool, type(None)})
NARROW_FLOATS = frozenset({np.float16, np.float32})
_LISTS = (list, tuple, Set, range, deque, ValuesView)
_UNWRAPPERS = ("as_py", "to_pylist", "to_list", "tolist")  # of Arrow, polars, pandas and array
_MOST_NESTING = 32
_DAY = datetime.timedelta(days=1)
DAYS_PER_MONTH = 30  # in an interval of SQL, as DuckDB and PostgreSQL compare them


def plain_value(value: Any, depth: int = 0) -> Any:
    """Return a value as None if it is missing, a bool, a number, text, or a list or dict of those.

    Dates and times become ISO 8601 text, a period its first instant, and a duration a number of
    days. Raises `InputError` for a type that means nothing in a table.
    """
    if type(value) in SCALARS:
        return value if value == value else None
    if depth > _MOST_NESTING:
        raise LimitError(f"A value is nested over {_MOST_NESTING} deep. Flatten it.")
    if isinstance(value, np.generic | np.ndarray):
        return _of_numpy(value, depth)
    if isinstance(value, Enum):
        return plain_value(value.value, depth + 1)
    if isinstance(value, Mapping):
        return {str(key): plain_value(item, depth + 1) for key, item in value.items()}
    if type(value).__name__ == "MonthDayNano":  # Arrow's interval, which is a tuple
        return DAYS_PER_MONTH * value.months + value.days + value.nanoseconds / 86_400e9
    if isinstance(value, _LISTS):
        return [v if type(v) in SCALARS and v == v else plain_value(v, depth + 1) for v in value]
    return _of_object(value, depth)


def plain_label(value: Any) -> Any:
    """Return the `plain_value` of a label or several. As in Arrow, a float32 0.1 is 0.1."""
    if type(value) in (list, tuple) and not NARROW_FLOATS.isdisjoint(map(type, value)):
        return [plain_label(v) if type(v) in NARROW_FLOATS else plain_value(v) for v in value]
    if isinstance(value, np.generic | np.ndarray) and value.dtype.type in NARROW_FLOATS:
        value = value.astype(np.float32).astype(str).astype(np.float64)
    return plain_value(value)


def plain_record(
    record: Mapping[Any, Any], row: int, is_needed: Callable[[str], bool], prefix: str = ""
) -> dict[str, Any]:
    """Return a copy of a record with plain values. `row` counts from 0, and serves the messages.

    A value that has no plain form is refused, or is None if its column is not needed.
    """
    try:
        return {str(key): plain_value(cell) for key, cell in record.items()}
    except InputError:
        return {str(k): plain_cell(v, row, f"{prefix}{k}", is_needed) for k, v in record.items()}


def plain_cell(cell: Any, row: int, column: str, is_needed: Callable[[str], bool]) -> Any:
    """Return the `plain_value` of one cell, or refuse it as `plain_record` does."""
    try:
        return plain_value(cell)
    except InputError as error:
        if not is_needed(column):
            return None
        if isinstance(cell, Mapping) and not isinstance(error, LimitError):
            return plain_record(cell, row, is_needed, f"{column}.")
        raise error.reworded(f"{row_number(row)}, column {quote(column)}: {error}") from None


def is_numbered(X: Any) -> bool:
    """Return whether X is a pandas frame that was given no names, and so numbers its columns."""
    return hasattr(X, "iloc") and X.ndim == 2 and list(X.columns) == list(range(X.shape[1]))


def _of_numpy(value: Any, depth: int) -> Any:
    kind = value.dtype.kind
    if kind == "c":
        raise _no_meaning(value)
    if kind in "biuU" or (kind == "f" and value.ndim and _are_floats(value)):
        return value.tolist()
    if isinstance(value, np.ndarray):
        if not value.ndim:
            return None if np.ma.is_masked(value) else plain_value(value[()], depth + 1)
        rows = np.asarray(value) if isinstance(value, np.matrix) else value
        return [plain_value(item, depth + 1) for item in rows]
    if kind == "f":
        return plain_value(float(value))
    if kind in "mM":
        return None if np.isnat(value) else _of_numpy_time(value)
    names = value.dtype.names
    return plain_value({name: value[name] for name in names} if names else value.item(), depth + 1)


def _are_floats(array: Any) -> bool:
    """Whether an array's items are Python floats, and none is NaN."""
    return array.itemsize <= 8 and not np.isnan(array).any()


def _of_numpy_time(value: Any) -> Any:
    unit = np.datetime_data(value.dtype)[0]
    if unit in ("ns", "ps", "fs", "as"):  # which Python's types do not hold
        value = value.astype(f"{value.dtype.kind}8[us]")
    if value.dtype.kind == "m":
        exact = value.astype("m8[s]") if unit in ("Y", "M") else value  # of average length
        return float(exact / np.timedelta64(1, "D"))
    date = value.item()
    return str(date if isinstance(date, datetime.date) else value)  # else past the year 9999


def _of_object(value: Any, depth: int) -> Any:
    name = type(value).__name__
    if name in ("NAType", "NaTType"):  # pandas' missing values
        return None
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value / _DAY
    if name == "Period" and hasattr(value, "start_time"):
        return value.start_time.isoformat(" ")
    if isinstance(value, Decimal):
        is_whole = value.is_finite() and value.as_tuple().exponent == 0
        return int(value) if is_whole else None if value.is_nan() else float(value)
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        try:
            return plain_value(float(value))
        except OverflowError:
            return -math.inf if value < 0 else math.inf
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value).decode(errors="backslashreplace")
    for method in _UNWRAPPERS:
        if hasattr(type(value), method):
            return plain_value(getattr(value, method)(), depth + 1)
    to_text: Any = type(value).__str__
    if to_text is object.__str__ or hasattr(value, "shape"):
        raise _no_meaning(value)
    return str(value)  # it has a written form, as a UUID, a path or an interval of pandas has


def _no_meaning(value: Any) -> InputError:
    return InputError(
        f"{quote(value)} has the type {type(value).__name__}, which is no number, text, date, list "
        "or dict. Convert it, or name its column in ignore."
    )
