"""A fixed model's columns, each of which holds only numbers or only levels."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.cells import STRICT, ColumnSpec, column_spec
from sketchcore.features.columns import Levels, NamedColumn, is_empty
from sketchcore.features.lookalikes import NUMERIC, VECTORS, advice, lookalike, target_advice
from sketchcore.io.names import quote
from sketchcore.io.table import Cells, Codes, Column, Mask
from sketchcore.io.text.numerals import BOOLEANS, is_number, is_word
from sketchcore.options import Mark
from sketchcore.rows import Array

_HEAD = 200
_MANY_WORDS = 10
# What stands for Arrow's lists, and for Parquet's, which a fixed model leaves empty.
_UNREAD_LISTS = re.compile(r"a value of type (\w*list<\w+: (double|(half)?float|u?int)|struct<>)")


def number_spec(na_values: tuple[str, ...], mark: Mark | None) -> ColumnSpec:
    """Return the spec of a column of numbers."""
    return column_spec(na_values, "number", rules=STRICT, mark=mark or ".")


def read_levels(
    column: NamedColumn, known: Iterable[str], na_values: tuple[str, ...], mark: Mark | None
) -> Levels:
    """Return a column as levels. Only `na_values` can make a `known` one missing."""
    not_gaps = STRICT.categorical_gaps.intersection(map(str.lower, known))
    spec = column_spec(
        na_values, "categorical", rules=STRICT, spelling="normalised", mark=mark, not_gaps=not_gaps
    )
    return _flat(column).levels(spec.level)


def read_numbers(
    column: NamedColumn, spec: ColumnSpec, *, may_be_text: bool, is_target: bool = False
) -> Array | None:
    """Return a column as (n,) numbers, with NaN for missing cells. Refuses a cell that is neither.

    With `may_be_text`, a column that is mostly words gives None instead.
    """
    if (numbers := column.only_numbers(spec)) is not None:
        return numbers
    if may_be_text and _is_plainly_text(column.cells):
        return None
    cells, codes = _flat(column).distinct
    parsed = _truth_values(cells, spec) or [spec.number(cell) for cell in cells]
    unread = np.array([number is None for number in parsed])
    numbers = np.array(parsed, dtype=np.float64)
    if not unread.any():
        return spec.without_markers(numbers)[codes]
    if may_be_text and _is_text(cells, codes, numbers, unread):
        return None
    row = int(unread[codes].argmax())
    remedy = target_advice(cells) if is_target else _open_advice(advice(str(cells[codes[row]])))
    raise _not_a_number(column.where(row), cells[codes[row]], spec, remedy)


def text_advice(column: NamedColumn) -> str:
    """Return the setting of an open model that would read a column's words, if there is one."""
    cells = column.cells
    head = Cells(cells.values[:_HEAD]) if isinstance(cells, Cells) else cells
    words = list(filter(is_word, _flat(replace(column, cells=head)).cells.texts(_HEAD)))
    if not words and _UNREAD_LISTS.match(str(head.distinct()[0][0])):
        return VECTORS
    found = lookalike(dict.fromkeys(words))
    return _open_advice(found[1]) if found else ""


def _open_advice(said: str) -> str:
    """Add that a fixed model takes no dates. `numeric` and `vectors` make a model open anyway."""
    return said if said in ("", NUMERIC, VECTORS) else f"{said} Dates also need schema=open."


def is_unused(column: NamedColumn, numbers: Array) -> bool:
    """Return whether a column of several rows is empty, so that a first batch leaves it out."""
    return len(numbers) > 1 and bool(np.isnan(numbers).all()) and is_empty(column.cells)


def _flat(column: NamedColumn) -> NamedColumn:
    """Return the column with text in place of lists and objects."""
    if not (isinstance(column.cells, Cells) and column.cells.types & {list, dict}):
        return replace(column)  # a copy, whose distinct cells are not held for long
    cells = [str(v)[:100] if type(v) in (list, dict) else v for v in column.cells.values]
    return replace(column, cells=Cells(cells))


def _truth_values(cells: Sequence[Any], spec: ColumnSpec) -> list[float | None] | None:
    """Return true and false as 1 and 0, or None if the column holds anything else."""
    values: list[float | None] = []
    for cell in cells:
        value = BOOLEANS.get(str(cell).strip().lower())
        if value is None:
            value = spec.number(cell)
            if value is None or not math.isnan(value):
                return None
        values.append(value)
    return values


def _is_plainly_text(column: Column) -> bool:
    """Return whether the first cells already show text, which spares a look at all the others."""
    head = list(column.texts(_HEAD))
    words = list(filter(is_word, head))
    return 2 * len(words) > _HEAD and len(set(words)) >= _MANY_WORDS


def _is_text(cells: Sequence[Any], codes: Codes, numbers: Array, unread: Mask) -> bool:
    """Return whether words outnumber numbers, or are too many to be typing mistakes."""
    words = unread.copy()
    for index in np.flatnonzero(unread).tolist():
        words[index] = not (isinstance(cells[index], str) and is_number(cells[index]))
    numeric = ~np.isnan(numbers) | (unread & ~words)
    n_words, n_numbers = words[codes].sum(), numeric[codes].sum()
    if words.sum() >= _MANY_WORDS and 4 * n_words >= n_numbers:  # codes such as 113803 and PC 17599
        return True
    return bool(n_words > n_numbers and words.sum() >= numeric.sum())


def _not_a_number(place: str, cell: Any, spec: ColumnSpec, remedy: str) -> InputError:
    where = f"{place}: {quote(str(cell))}"
    if isinstance(cell, str) and is_number(cell):
        mark = "point" if spec.mark == "." else "comma"
        return InputError(
            f"{where} is not a number in a table with a decimal {mark}. Write all numbers "
            "one way, set decimal, or name the column in ignore."
        )
    if remedy:
        return InputError(f"{where} is not a number. {remedy} Otherwise, correct the cell.")
    return InputError(
        f"{where} is not a number. Correct the cell, or add it to na_values if it means missing. "
        "A column of text belongs in ignore or categorical, and schema=open takes any cell "
        "of a feature."
    )
