"""Read the columns that say when a row happened and whose it is."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from sketchcore.dates import DateStyle, Moment, Readings, parse_date
from sketchcore.errors import InputError, LimitError
from sketchcore.features.cells import LONGEST_LEVEL, CellReader, NeedsBatchError, cell_reader
from sketchcore.features.values import Levels, NamedColumn
from sketchcore.io.names import quote
from sketchcore.io.text.numerals import Notation, parse_number
from sketchcore.named_rows import MAX_NUMBER
from sketchcore.rows import Array

_LONGEST_REMEMBERED = 50


def read_time(cell: Any, reader: CellReader) -> tuple[float, bool]:
    """Return a cell as Unix seconds or a counter, or else NaN, and whether it is a date."""
    try:
        value = None if type(cell) in (list, dict) else reader.value(cell)
    except InputError:  # a number out of range
        value = None
    if isinstance(value, Moment) and value.month is not None:
        return value.seconds, True
    return (value if isinstance(value, float) else math.nan), False


def read_times(column: NamedColumn, reader: CellReader) -> tuple[Array, bool]:
    """Return `read_time` of each cell, and whether any is a date."""
    if reader.keeps_numbers:
        numbers = column.cells.numbers(Notation.of(reader.mark or ".", ()))
        if numbers is not None and not column.cells.has_booleans():
            return np.where(abs(numbers) <= MAX_NUMBER, numbers, np.nan), False
    cells, codes = column.distinct
    times = [read_time(cell, reader) for cell in cells]
    return np.array([time for time, _ in times])[codes], any(is_date for _, is_date in times)


def fixed_group_reader(na_values: tuple[str, ...]) -> CellReader:
    """Return the reader of a fixed model's groups. As in its levels, letter case matters."""
    return cell_reader(na_values, "categorical", exact=True)


def read_group(cell: Any, reader: CellReader) -> str | None:
    """Return a cell as the name of a group, or None if it is missing, a list or an object."""
    if type(cell) in (list, dict):
        return None
    if type(cell) is not str or len(cell) <= _LONGEST_REMEMBERED:
        return _remembered_group(cell, reader)
    name = reader.level(cell.strip())
    if name is not None and len(name) > LONGEST_LEVEL and not reader.predicting:
        raise LimitError(
            f"The group {quote(name)} is over {LONGEST_LEVEL} characters long. Shorten it."
        )
    return name


@lru_cache(maxsize=2**16, typed=True)
def _remembered_group(cell: Any, reader: CellReader) -> str | None:
    """Name a short cell's group. Batch after batch has the same ones."""
    return reader.level(cell.strip() if type(cell) is str else cell)


def read_groups(column: NamedColumn, reader: CellReader) -> Levels:
    """Return `read_group` of each cell."""
    cells, codes = column.distinct
    index: dict[str, int] = {}
    names = (read_group(cell, reader) for cell in cells)
    recoded = [-1 if name is None else index.setdefault(name, len(index)) for name in names]
    return Levels(list(index), np.array(recoded, np.intp)[codes])


def record_times(
    records: Sequence[Mapping[str, Any]], key: str, reader: CellReader
) -> tuple[Array, bool]:
    """Do `read_times` for a few records. Raises `NeedsBatchError` if one has no time."""
    times, are_dates = zip(*[read_time(record.get(key), reader) for record in records], strict=True)
    if any(map(math.isnan, times)):
        raise NeedsBatchError
    return np.array(times), any(are_dates)


def record_groups(
    records: Sequence[Mapping[str, Any]], key: str, reader: CellReader, *, needed: bool
) -> Levels:
    """Do `read_groups` for a few records. Raises `NeedsBatchError` if one lacks a `needed` one."""
    index: dict[str, int] = {}
    codes = []
    for record in records:
        if (name := read_group(record.get(key), reader)) is None and needed:
            raise NeedsBatchError
        codes.append(-1 if name is None else index.setdefault(name, len(index)))
    return Levels(list(index), np.array(codes, np.intp))


def parse_time(text: str) -> float:
    """Return a query's time as Unix seconds, or a plain number as it is.

    `parse_time("2026-03-02")` is 1772409600.0. A time without an offset is UTC. Raises
    `InputError` for anything else, and for a date whose day and month could be swapped.
    """
    number = parse_number(text, ".")
    if number is not None and abs(number) <= MAX_NUMBER:
        return number
    # In a query string, a + that was not escaped arrives as a space.
    date = parse_date(text, DateStyle()) or parse_date("+".join(text.rsplit(" ", 1)), DateStyle())
    if isinstance(date, Readings):
        is_doubtful = date.day_first and date.month_first and not date.is_dotted
        date = None if is_doubtful else date.day_first or date.month_first
    if date is None or date.month is None:
        raise InputError(
            f"{quote(text)} is not a time. Write it as 2026-03-02, 2026-03-02T08:15:00Z or a "
            "number."
        )
    return date.seconds
