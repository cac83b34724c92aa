"""Add columns that have one value for all rows, as a partition's folder gives them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, first_repeat, listing, name_key, quote, tidy
from sketchcore.io.table import Arrays, CodedColumn, Column, Records, Source, Table


def with_constants(source: Source, context: Context) -> Source:
    """Return the rows with the columns of the option `constant` last. One that they have stays."""
    cells = _cells(context.options.constant)
    if isinstance(source, Arrays):
        raise InputError(
            f"The column {listing(list(cells))} cannot be added to arrays, which have no names. "
            "Send a table, or do without the column."
        )
    if isinstance(source, Records):
        own = {name_key(key) for key in set[str]().union(*source.rows)}
        added = {name: cell for name, cell in cells.items() if name_key(name) not in own}
        context.check_table(len(source.rows), len(added))
        return replace(source, rows=[row | added for row in source.rows])
    return _with_columns(source, cells, context)


def _with_columns(table: Table, cells: dict[str, Any], context: Context) -> Table:
    options, earlier = context.options, context.earlier
    given = Finder(()).expand(options.columns) if len(options.columns) == 1 else options.columns
    own = set(map(name_key, given or table.names or ()))
    added = {name: cell for name, cell in cells.items() if name_key(name) not in own}
    if given:
        context.options = options.model_copy(update={"columns": (*given, *added)})
    elif table.names is None and not (earlier and earlier.columns[-len(added) :] == (*added,)):
        raise InputError(
            f"The table has no header, so the column {listing(list(added))} cannot be added. "
            "Name the file's own columns with columns."
        )
    width, values = table.width + len(added), list(added.values())
    context.check_table(table.n_rows, width)

    def column(index: int) -> Column:
        if index < table.width:
            return table.column(index)
        return CodedColumn([values[index - table.width]], np.zeros(table.n_rows, np.intp))

    return replace(table, names=table.names and [*table.names, *added], width=width, column=column)


def _cells(constants: Sequence[str]) -> dict[str, Any]:
    pairs = [constant.partition("=") for constant in constants]
    if not all(tidy(name) and equals for name, equals, _ in pairs):
        raise InputError(f"constant is {listing(constants)}. Write each as shop=north.")
    if (twice := first_repeat(name_key(name) for name, _, _ in pairs)) is not None:
        raise InputError(f"Column {quote(twice)} is given two constant values. Give one.")
    return {tidy(name): _typed(value) for name, _, value in pairs}


def _typed(cell: str) -> Any:
    """Return a fraction as a number, so that the decimal mark of the file does not apply to it."""
    with suppress(ValueError):
        if repr(number := float(cell)) == cell and math.isfinite(number):
            return number
    return cell or None
