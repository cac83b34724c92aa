"""Encode data that a program holds in memory: data frames, arrays and lists of dicts."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from sketchcore.errors import InputError
from sketchcore.features.cells import NeedsBatchError
from sketchcore.features.events import MOST_EVENTS
from sketchcore.features.guesses import Guess
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.open.from_columns import ColumnBatch
from sketchcore.features.open.from_events import event_features
from sketchcore.features.open.nesting import flat_columns
from sketchcore.features.open.read import OPEN_HINTS, as_table
from sketchcore.features.roles import header_names
from sketchcore.io.context import Context
from sketchcore.io.names import check_unicode
from sketchcore.io.python_values import plain_record
from sketchcore.io.table import Cells, Column, Records, Table
from sketchcore.io.text.header import column_name
from sketchcore.limits import Limits
from sketchcore.named_rows import NamedMatrix
from sketchcore.options import ReadOptions

_NO_LIMITS = Limits(**dict.fromkeys(Limits.model_fields, sys.maxsize))
_NO_OPTIONS = ReadOptions()


def encode_table(
    data: Any, layout: OpenLayout, *, predicting: bool = False, guesses: list[Guess] | None = None
) -> tuple[NamedMatrix, OpenLayout]:
    """Return the features of every row, and the layout with what the rows taught it.

    `data` is a pandas or polars frame, an Arrow table, a list of dicts, a dict of columns, or a
    2-d array, whose columns are named x0, x1, ... Raises `InputError` for other data, and for a
    cell that cannot be read. With `predicting`, a level that is too long is just unknown.
    What had to be guessed about the columns is added to `guesses`.
    """
    context = table_context(layout, predicting=predicting)

    def is_needed(name: str) -> bool:
        return layout.role(name).is_needed

    if isinstance(data, Sequence) and data and all(isinstance(row, Mapping) for row in data):
        try:
            if len(data) <= MOST_EVENTS:
                return NamedMatrix.from_dicts(event_features(e, layout)[0] for e in data), layout
        except NeedsBatchError:
            pass
        source = Records(
            [plain_record(_needed(r, layout), row, is_needed) for row, r in enumerate(data)]
        )
        table, flat = as_table(source, context)[0], flat_columns(source, (), layout, context)
    else:
        table = _table(data, is_needed, context)
        flat = flat_columns(table, header_names(table, _NO_OPTIONS) or (), layout, context)
    if not table.n_rows:
        raise InputError("X has no rows. Give at least one.")
    columns = ColumnBatch(flat, table, layout, layout, context)
    if guesses is not None:
        guesses += columns.guesses()
    X = columns.matrix(table.filled())
    return X, columns.kept_layout.noting(columns.warnings)


def _needed(record: Mapping[Any, Any], layout: OpenLayout) -> dict[Any, Any]:
    return {key: cell for key, cell in record.items() if layout.role(str(key)).is_needed}


def plain_table(columns: Sequence[tuple[str, Any]], n_rows: int, context: Context) -> Table:
    """Return named results of `plain_column` as a table. Arrow columns are read as a file's are."""
    import pyarrow as pa

    from sketchcore.io.parsers.arrow_tables import to_table

    typed = [(name, cells) for name, cells in columns if not isinstance(cells, list)]
    loose = [(name, cells) for name, cells in columns if isinstance(cells, list)]
    table = to_table(pa.table([cells for _, cells in typed], [name for name, _ in typed]), context)

    def column(at: int) -> Column:
        return table.column(at) if at < table.width else Cells(loose[at - table.width][1])

    names = [*(table.names or ()), *(column_name(name) for name, _ in loose)]
    return Table(names, len(names), n_rows, column, warnings=table.warnings)


def table_context(layout: OpenLayout, *, predicting: bool = False) -> Context:
    """Return the context in which a model reads data in memory, which has no limits."""
    options = _NO_OPTIONS.model_copy(update={"categorical": layout.categorical})
    return Context(options, OPEN_HINTS, layout.earlier, _NO_LIMITS, predicting)


def _table(data: Any, is_needed: Callable[[str], bool], context: Context) -> Table:
    from sketchcore import frames  # only now, as events need no pyarrow

    if isinstance(data, Iterator) or hasattr(type(data), "fetchmany"):
        raise InputError(
            "X is an iterator or a cursor, whose rows cannot be paired with y. Call partial_fit "
            "or predict for each frame or list of dicts."
        )
    found = frames.columns_of(data)
    columns = frames.numbered_columns(data) if found is None else found

    def plain(name: str, values: Any) -> Any:
        if context.is_old_model and frames.is_periods(values):  # which it learned as levels
            return list(map(str, values))
        return frames.plain_column(name, values, is_needed)

    needed = [(name, plain(name, values)) for name, values in columns if is_needed(name)]
    check_unicode([name for name, _ in needed])
    return plain_table(needed, len(columns[0][1] if columns else data), context)
