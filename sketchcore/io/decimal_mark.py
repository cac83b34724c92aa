"""Whether a table writes one and a half as 1.5 or as 1,5."""

from collections.abc import Iterable, Mapping

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import quote
from sketchcore.io.numerals import Notation, is_word, parse_number
from sketchcore.io.options import Mark
from sketchcore.io.table import Column, Table

_HEAD = 20


def decimal_mark(table: Table, columns: Mapping[str, Column], context: Context) -> Mark | None:
    """The mark that was given, that a cell proves, or that was settled; None if nothing tells.

    A cell such as 1,234 proves nothing. Where its value is open, the batch is refused.
    """
    if context.options.decimal:
        return context.options.decimal
    layout = context.layout
    settled = layout.decimal if layout and layout.delimiter == table.delimiter else None
    evidence = _Evidence(columns, context.na_values)
    proven = evidence.proven(_HEAD) or evidence.proven(None)
    if proven and settled and proven != settled:
        # One mistyped cell must not change how the others are read.
        evidence.refuse_doubt(settled, table)
    if proven or settled:
        return proven or settled
    evidence.refuse_doubt(",", table)
    if table.delimiter == ";":  # the delimiter of the places where a point groups thousands
        evidence.refuse_doubt(".", table)
    return "." if evidence.doubtful(".") else None


class _Evidence:
    def __init__(self, columns: Mapping[str, Column], na_values: Iterable[str]) -> None:
        self._columns = columns
        self._na_words = Notation.of(".", na_values).na_words

    def proven(self, most: int | None) -> Mark | None:
        for _, _, by_point, by_comma in self._readings(most):
            if (by_point is None) != (by_comma is None):
                return "." if by_comma is None else ","
        return None

    def doubtful(self, mark: Mark) -> tuple[str, str] | None:
        """The first column and cell that holds `mark` and is a number either way."""
        for name, text, by_point, by_comma in self._readings(None):
            if mark in text and by_point is not None and by_comma is not None:
                return name, text
        return None

    def refuse_doubt(self, mark: Mark, table: Table) -> None:
        if (found := self.doubtful(mark)) is None:
            return
        name, text = found
        values, codes = self._columns[name].distinct()
        row = int((codes == list(values).index(text)).argmax())
        raise InputError(
            f"{table.place(row)}, column {quote(name)}: {quote(text)} is ambiguous. It is "
            f"{parse_number(text, '.'):g} with a decimal point and {parse_number(text, ','):g} "
            "with a decimal comma. Say which with decimal=point or decimal=comma."
        )

    def _readings(self, most: int | None) -> Iterable[tuple[str, str, float | None, float | None]]:
        for name, column in self._columns.items():
            head = list(column.texts(_HEAD))
            words = sum(is_word(t) and t.strip().lower() not in self._na_words for t in head)
            if 2 * words > _HEAD:
                continue  # a number among words says nothing about the others
            for text in head if most else column.texts():
                if ("." in text or "," in text) and text.strip().lower() not in self._na_words:
                    yield name, text, parse_number(text, "."), parse_number(text, ",")
