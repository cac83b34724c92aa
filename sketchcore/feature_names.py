r"""Build and take apart the names of an open model's features.

| name        | stands for                                              |
|-------------|---------------------------------------------------------|
| `c`         | the number in column c; for a date, the days since 1970 |
| `c[0]`      | the first number of a vector, a column of its own       |
| `c=oslo`    | a level                                                 |
| `c~word`    | a word of a text                                        |
| `c:month=3` | a calendar part: month, weekday or hour                 |
| `c:missing` | c has no value                                          |
| `c:other`   | c has a value that is no number. It is never a feature  |
| `c:number`  | c has a number. It is never a feature                   |

A backslash keeps names apart: the column `a=b` is written `a\=b`.
"""

import re
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

MISSING = ":missing"
OTHER = ":other"
HAS_NUMBER = ":number"

_SUFFIXES = "missing|other|number|month|weekday|hour"
_NEEDS_ESCAPE = re.compile(rf"[\\=~]|:(?=(?:{_SUFFIXES})\Z)")
_ITEM = re.compile(r"(.+)\[[0-9]+\]", re.DOTALL)
_ESCAPED = re.compile(r"\\(.)", re.DOTALL)
_COLUMN = re.compile(
    r"(?:[^\\=~:]++|\\.|:(?!(?:missing|other|number)\Z|(?:month|weekday|hour)=))*+", re.DOTALL
)


class Kind(Enum):
    """What a name stands for."""

    NUMBER = "value"
    LEVEL = "level"
    WORD = "word"
    CALENDAR = "calendar"
    MISSING = "missing"
    OTHER = "other"
    HAS_NUMBER = "number"


class Name(NamedTuple):
    """A name taken apart. `stem` is the escaped column; `value` the level, word or `month=3`."""

    stem: str
    kind: Kind
    value: str


@lru_cache(maxsize=4096)
def stem_of(column: str) -> str:
    """Return the escaped column name with which all of the column's feature names start."""
    return _NEEDS_ESCAPE.sub(r"\\\g<0>", column)


def column_of(stem: str) -> str:
    """Return the column name as the user wrote it. This is the inverse of `stem_of`."""
    return _ESCAPED.sub(r"\1", stem) if "\\" in stem else stem


def variable_of(name: Name) -> str:
    """Return the variable of a name: its stem, or for a calendar part such as `at:weekday` that."""
    is_part = name.kind is Kind.CALENDAR
    return f"{name.stem}:{name.value.partition('=')[0]}" if is_part else name.stem


def split_variable(variable: str) -> tuple[str, str]:
    """Return a variable's stem, and its calendar part, such as `weekday`, or else nothing."""
    stem, kind, value = parse_name(variable + "=")
    return stem, value[:-1] if kind is Kind.CALENDAR else ""


def vector_of(column: str) -> str | None:
    """Return `c` for the column `c[3]`, and None for one that is not named like a vector's item."""
    item = _ITEM.fullmatch(column)
    return item[1] if item else None


def is_number_name(name: str) -> bool:
    """Return whether a name stands for a column's number. This is quicker than `parse_name`."""
    if "\\" not in name and ("=" in name or "~" in name):
        return False
    return parse_name(name).kind is Kind.NUMBER


def parse_name(name: str) -> Name:
    """Split a feature name into its stem, kind and value."""
    match = _COLUMN.match(name)
    assert match is not None  # the pattern also matches the empty string
    stem, rest = match[0], name[match.end() :]
    if not rest:
        return Name(stem, Kind.NUMBER, "")
    if rest in (MISSING, OTHER, HAS_NUMBER):
        return Name(stem, Kind(rest[1:]), "")
    return Name(stem, {"=": Kind.LEVEL, "~": Kind.WORD}.get(rest[0], Kind.CALENDAR), rest[1:])
