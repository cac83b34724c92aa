"""Turn the cells of records and of columns of Python objects into what JSON can hold."""

import decimal
import math
import numbers
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from ridgestream.errors import InvalidInputError
from sketchcore.errors import InputError, LimitError
from sketchcore.io.python_values import plain_value

NESTED = (Mapping, list, tuple, Set, np.ndarray)
_AS_THEY_ARE = (str, bool, type(None))


def plain_record(record: Any, nested: bool = False) -> dict[str, Any]:
    """Return a copy of a record with plain cells. Without `nested`, lists and dicts become text."""
    if not isinstance(record, Mapping):
        raise InvalidInputError(f"{record!r:.80} is among records. Give a mapping for every row.")
    if nested:
        return {str(name): _nested(cell) for name, cell in record.items()}
    return {str(name): plain(cell) for name, cell in record.items()}


def plain(cell: Any) -> Any:
    """Return a number, text, a truth value, or None if the cell is missing. Dates become text."""
    if isinstance(cell, np.bool_):
        return bool(cell)
    if isinstance(cell, _AS_THEY_ARE):
        return cell
    if not isinstance(cell, np.timedelta64):  # which numpy counts among the integers
        if isinstance(cell, int | np.integer) and abs(int(cell)) < 2**63:
            return int(cell)
        if isinstance(cell, float | decimal.Decimal | numbers.Real):
            return _finite(float(decimal.Decimal(cell) if isinstance(cell, int) else cell))
    text = str(cell)
    return None if text in ("<NA>", "NaT") else text


def _finite(number: float) -> float | None:
    if math.isinf(number):  # JSON would write it as null, and the row would be dropped
        raise InvalidInputError(f"A cell is {number}. Correct it or drop the row.")
    return None if math.isnan(number) else number


def _nested(cell: Any) -> Any:
    """Return a cell as `TableRidge` reads it. A type that it does not know becomes text."""
    try:
        return plain_value(cell)
    except LimitError as error:
        raise InvalidInputError(str(error), code=error.code) from None
    except InputError:
        if isinstance(cell, Mapping):
            return plain_record(cell, nested=True)
        return list(map(_nested, cell)) if isinstance(cell, NESTED) else str(cell)
