"""Find out whether a table writes one and a half as 1.5 or as 1,5."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import quote
from sketchcore.io.table import Column, Table
from sketchcore.io.text.numerals import is_word, parse_number
from sketchcore.options import Mark

_HEAD = 20


class _Cell(NamedTuple):
    """A number with a point or comma in it, and its value under each mark."""

    column: str
    text: str
    by_point: float | None
    by_comma: float | None


def decimal_mark(
    table: Table, columns: Mapping[str, Column], context: Context, settled: Mark | None
) -> Mark | None:
    """Return the mark that was given, that a cell proves, or that was `settled`, or else None.

    A cell such as 1,234 proves nothing. Where its value is open, the batch is refused.
    """
    if context.options.decimal:
        return context.options.decimal
    hints = context.hints
    if not hints or hints.delimiter != table.delimiter or bool(hints.sheet) != bool(table.sheet):
        settled = None  # the first batch's mark holds only for batches of the same form
    proven: Mark | None = None
    doubtful: dict[str, _Cell] = {}
    for cell in _marked_cells(columns, context):
        if cell.by_point is not None and cell.by_comma is not None:
            doubtful.setdefault("," if "," in cell.text else ".", cell)
        elif proven is None:
            proven = "." if cell.by_comma is None else ","
            if settled in (None, proven):
                return proven
    if proven:  # against the first batch; one mistyped cell must not change how others are read
        suspects = [settled]
    elif settled:  # between commas, a bare 1.234 is more likely another producer's clean file
        suspects = ["."] if settled == table.delimiter == "," else []
    else:  # semicolons are the delimiter where a point groups thousands
        suspects = [",", "."] if table.delimiter == ";" else [","]
    for mark in suspects:
        if mark in doubtful:
            raise _ambiguous(doubtful[mark], table, columns)
    return proven or settled or ("." if doubtful else None)


def _marked_cells(columns: Mapping[str, Column], context: Context) -> Iterator[_Cell]:
    """Yield the numbers that have a point or comma. The top rows, which usually decide, first."""
    na_words = {value.strip().lower() for value in context.na_values}
    for most in (_HEAD, None):
        for name, column in columns.items():
            numeric = None
            for text in column.texts(most):
                if ("." not in text and "," not in text) or text.strip().lower() in na_words:
                    continue
                if numeric is None:
                    head = [t for t in column.texts(_HEAD) if t.strip().lower() not in na_words]
                    numeric = 2 * sum(map(is_word, head)) <= len(head)
                if not numeric:
                    break  # a number among words says nothing about the other columns
                cell = _Cell(name, text, parse_number(text, "."), parse_number(text, ","))
                if cell.by_point is not None or cell.by_comma is not None:
                    yield cell


def _ambiguous(cell: _Cell, table: Table, columns: Mapping[str, Column]) -> InputError:
    values, codes = columns[cell.column].distinct()
    row = int((codes == list(values).index(cell.text)).argmax())
    return ambiguous_number(f"{table.place(row)}, column {quote(cell.column)}", cell.text)


def ambiguous_number(place: str, text: str) -> InputError:
    """Return the refusal of a cell such as 1,234, whose value depends on the decimal mark."""
    return InputError(
        f"{place}: {quote(text)} is ambiguous. It is {parse_number(text, '.'):g} with a decimal "
        f"point and {parse_number(text, ','):g} with a decimal comma. "
        "Say which with decimal=point or decimal=comma."
    )
