"""Decide, for each column of an open model's batch, what cells such as 1,234 and 1.234 mean.

All other numbers show their own decimal mark, so a column may mix 1,5 and 2.5.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sketchcore.features.decimal_mark import ambiguous_number
from sketchcore.features.values import NamedColumn
from sketchcore.io.text.numerals import parse_number
from sketchcore.options import Mark


class _Evidence(NamedTuple):
    """The mark that a column's cells with one sign prove, or else a cell that could be either."""

    proven: Mark | None = None
    doubtful: str | None = None


def decimal_marks(
    columns: Sequence[NamedColumn], delimiter: str | None, kept: Mark | None
) -> tuple[dict[str, Mark], Mark | None]:
    """Return each column's mark, and the batch's if it is worth keeping for later batches.

    A column goes by its own cells, else by the other columns and the `kept` mark if they agree.
    Failing that, 1.234 has a decimal point, except between semicolons, and 1,234 is refused with
    an `InputError`.
    """
    commas = [_evidence(column, ",") for column in columns]
    if kept != "," and delimiter != ";" and not any(map(any, commas)):
        return {}, None
    points = [_evidence(column, ".") for column in columns]
    shown = {found.proven for found in commas + points if found.proven}
    expected = shown | ({kept} if kept else set())
    marks: dict[str, Mark] = {}
    for column, comma, point in zip(columns, commas, points, strict=True):
        own = {found.proven for found in (comma, point) if found.proven}
        mark = _only(own or expected)
        is_usual = not own and "." in expected and kept != ","  # as in nearly every file
        doubtful = None if mark else comma.doubtful or (None if is_usual else point.doubtful)
        if mark == "," and not own and delimiter in (",", None) and not (shown and kept):
            doubtful = point.doubtful  # more likely another producer's clean number
        if doubtful is not None:
            cell = list(column.distinct[0]).index(doubtful)
            raise ambiguous_number(column.where_is(cell), doubtful)
        marks[column.name] = mark or "."
    return marks, _only(shown)


def _only(marks: set[Mark]) -> Mark | None:
    return next(iter(marks)) if len(marks) == 1 else None


def _evidence(column: NamedColumn, sign: str) -> _Evidence:
    doubtful = None
    for text in column.cells.texts(holding=sign):
        if sign in text:
            by_point, by_comma = parse_number(text, "."), parse_number(text, ",")
            if (by_point is None) != (by_comma is None):
                return _Evidence("." if by_comma is None else ",")
            if by_point is not None:
                doubtful = doubtful or text
    return _Evidence(None, doubtful)
