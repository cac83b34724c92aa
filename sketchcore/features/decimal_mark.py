"""Find out whether cells such as 1,234 and 1.234 have a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from sketchcore.errors import InputError
from sketchcore.features.columns import NamedColumn
from sketchcore.io.context import Context
from sketchcore.io.names import quote
from sketchcore.io.table import Table
from sketchcore.io.text.numerals import is_word, parse_number
from sketchcore.options import Mark

_HEAD = 20
_MARKED = re.compile(r"[.,]\d")


class _Evidence(NamedTuple):
    """The mark that a column's cells with one sign prove, or else a cell that could be either."""

    proven: Mark | None = None
    doubtful: str | None = None


def mark_of_table(
    table: Table, columns: Sequence[NamedColumn], context: Context, kept: Mark | None
) -> Mark | None:
    """Return the one mark of all columns: as given, as a cell proves, as `kept`, or else None.

    A cell such as 1,234 proves nothing. Where its value is open, the batch is refused.
    """
    if context.options.decimal:
        return context.options.decimal
    first = context.earlier
    if not first or first.delimiter != table.delimiter or bool(first.sheet) != bool(table.sheet):
        kept = None  # the first batch's mark holds only for batches of the same form
    proven: Mark | None = None
    doubtful: dict[str, tuple[NamedColumn, str]] = {}
    for column, text in _marked_cells(columns, context):
        shown = _mark_of_cell(column, text)
        if shown == "either":
            doubtful.setdefault("," if "," in text else ".", (column, text))
        elif shown and proven is None:
            proven = shown
            if kept in (None, proven):
                return proven
    if proven:  # against the first batch; one mistyped cell must not change how others are read
        suspects = [kept]
    elif kept:  # between commas, a bare 1.234 is more likely another producer's clean file
        suspects = ["."] if kept == table.delimiter == "," else []
    else:  # semicolons are the delimiter where a point groups thousands
        suspects = [",", "."] if table.delimiter == ";" else [","]
    for mark in suspects:
        if mark in doubtful:
            raise _ambiguous(*doubtful[mark])
    return proven or kept or ("." if doubtful else None)


def marks_by_column(
    columns: Sequence[NamedColumn], delimiter: str | None, kept: Mark | None, warnings: list[str]
) -> tuple[dict[str, Mark], Mark | None]:
    """Return each column's mark, and the batch's if it is worth keeping for later batches.

    A column goes by its own cells, else by the other columns and the `kept` mark if they agree.
    Failing that, 1.234 has a decimal point, except between semicolons, and 1,234 is refused with
    an `InputError`. Under `numeric`, where 1.234 would pass, it adds to `warnings` instead.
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
            takes_units = column.parse is not parse_number
            if expected or delimiter == ";" or point.doubtful or not takes_units:
                raise _ambiguous(column, doubtful)
            warnings.append(
                f"The commas in column {quote(column.name)} are taken to group thousands, so that "
                "1,234 is 1234. If they are decimal commas, give decimal=comma or write points."
            )
        marks[column.name] = mark or "."
    return marks, _only(shown)


def marks_shown(column: NamedColumn, texts: Iterable[object]) -> set[Mark | Literal["either"]]:
    """Return what some of a column's cells show of its mark, as far as the first that proves it."""
    shown: set[Mark | Literal["either"]] = set()
    for text in texts:
        if type(text) is str and _MARKED.search(text) and (mark := _mark_of_cell(column, text)):
            shown.add(mark)
            if mark != "either":
                break
    return shown


def _only(marks: set[Mark]) -> Mark | None:
    return next(iter(marks)) if len(marks) == 1 else None


def _mark_of_cell(column: NamedColumn, text: str) -> Mark | Literal["either"] | None:
    """Return the mark under which text is a number, or None if it shows no mark."""
    by_point, by_comma = column.parse(text, "."), column.parse(text, ",")
    if by_point == by_comma:
        return None
    return "," if by_point is None else "." if by_comma is None else "either"


def _evidence(column: NamedColumn, sign: str) -> _Evidence:
    doubtful = None
    for text in column.cells.texts(holding=sign):
        if sign in text and (shown := _mark_of_cell(column, text)):
            if shown != "either":
                return _Evidence(shown)
            doubtful = doubtful or text
    return _Evidence(None, doubtful)


def _marked_cells(
    columns: Sequence[NamedColumn], context: Context
) -> Iterator[tuple[NamedColumn, str]]:
    """Yield the cells that have a point or comma. The top rows, which usually decide, first."""
    na_words = {value.strip().lower() for value in context.na_values}
    for most in (_HEAD, None):
        for column in columns:
            numeric, texts = None, column.cells.texts
            for text in texts(most):
                if ("." not in text and "," not in text) or text.strip().lower() in na_words:
                    continue
                if numeric is None:
                    head = [t for t in texts(_HEAD) if t.strip().lower() not in na_words]
                    numeric = 2 * sum(map(is_word, head)) <= len(head)
                if not numeric:
                    break  # a number among words says nothing about the other columns
                yield column, text


def _ambiguous(column: NamedColumn, text: str) -> InputError:
    """Return the refusal of a cell such as 1,234, whose value depends on the decimal mark."""
    place = column.where_is(list(column.distinct[0]).index(text))
    return InputError(
        f"{place}: {quote(text)} is ambiguous. It is {column.parse(text, '.'):g} with a decimal "
        f"point and {column.parse(text, ','):g} with a decimal comma. "
        "Say which with decimal=point or decimal=comma, or convert the text to numbers."
    )
