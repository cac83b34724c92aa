"""The features that one cell gives to an open model."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from sketchcore.dates import DAY
from sketchcore.errors import LimitError
from sketchcore.feature_names import OTHER
from sketchcore.features.cells import LONGEST_LEVEL, ColumnSpec
from sketchcore.features.lookalikes import advice
from sketchcore.features.open.numeric import lone_number
from sketchcore.io.names import quote

# Pairs of a feature name's ending, such as "=oslo", and a value.
Entries: TypeAlias = tuple[tuple[str, float], ...]

MOST_REMEMBERED = 2**15  # cells, in the whole process: about 20 MB
_LONGEST_REMEMBERED = 64
_IS_OTHER = (OTHER, 1.0)
_WORD = re.compile(r"[^\W_]+")


def entries_of(spec: ColumnSpec, cell: Any) -> Entries:
    """Return the entries of a cell or a list, which are none if it is missing.

    Raises `InputError` for a number out of range, and `LimitError` for a level that is too long.
    """
    if type(cell) is int or (type(cell) is str and len(cell) <= _LONGEST_REMEMBERED):
        return _remembered(spec, cell)
    return new_entries(spec, cell)


def new_entries(spec: ColumnSpec, cell: Any) -> Entries:
    """Do what `entries_of` does, without its cache."""
    if spec.role == "quantity":
        return () if (number := lone_number(spec, cell)) is None else (("", number),)
    if type(cell) is list:
        return _of_levels(spec, _items(spec, cell, ""))
    value = spec.value(cell) if spec.role == "plain" else spec.level(cell)
    if value is None:
        return ()
    if isinstance(value, float):
        return (("", value),)
    if isinstance(value, str):
        return _of_levels(spec, (value,))
    entries = [("", value.seconds / DAY)]
    if value.month is not None:
        entries += (f":month={value.month}", 1.0), (f":weekday={value.weekday}", 1.0)
    if value.hour is not None:
        entries.append((f":hour={value.hour}", 1.0))
    return tuple(entries)


_remembered = lru_cache(maxsize=MOST_REMEMBERED)(new_entries)


def _items(spec: ColumnSpec, cell: Any, prefix: str) -> Iterator[str]:
    """Yield the levels in a list. An object in it gives `key:value` for each of its keys."""
    if type(cell) is list:
        for item in cell:
            yield from _items(spec, item, prefix)
    elif isinstance(cell, Mapping):
        for key, item in cell.items():
            yield from _items(spec, item, f"{prefix}{key}:" if spec.role != "text" else "")
    elif (level := spec.level(cell)) is not None:
        yield prefix + level


def _of_levels(spec: ColumnSpec, levels: Iterable[str]) -> Entries:
    sign, entries = "=", [_IS_OTHER]
    if spec.role == "text":
        sign, levels = "~", _WORD.findall(" ".join(levels))
    for level in dict.fromkeys(levels):
        if len(level) <= LONGEST_LEVEL:
            entries.append((sign + level, 1.0))
        elif not spec.predicting:  # where it is just unknown
            remedy = advice(level) or "Name the column in text or ignore, or shorten it."
            raise LimitError(
                f"{quote(level)} is over {LONGEST_LEVEL} characters long, too long for a level "
                f"or a word. {remedy}"
            )
    return tuple(entries)
