"""Read a parsed batch for an open model: name its columns, and read them one by one."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.open.first_layout import infer_layout, record_keys
from sketchcore.features.open.from_columns import ColumnBatch
from sketchcore.features.open.nesting import flat_columns
from sketchcore.features.profiles import batch_tally, describe_columns
from sketchcore.features.results import Batch, Inputs
from sketchcore.features.roles import (
    declared_header,
    find_targets,
    header_names,
    nameless,
    no_header,
)
from sketchcore.io.context import Context, Hints
from sketchcore.io.names import Finder, count, default_features, default_targets, listing
from sketchcore.io.parsers.named_arrays import array_table, join
from sketchcore.io.table import Arrays, Cells, Records, Source, Table
from sketchcore.named_rows import NamedRows

OPEN_HINTS = Hints(
    nested_cells=True,
    exact_cells=True,
    sheet_times=True,
    optional_keys=True,
    nan_is_missing=True,
    lone_quotes=True,
    words_are_data=True,
)
_WEIGHTS = "(weights)"


def open_rows(
    source: Source,
    layout: OpenLayout | None,
    context: Context,
    levels: Mapping[str, Sequence[str]] | None = None,
) -> Batch:
    """Return the rows to learn from. Without a `layout` it infers one. `levels` are not needed."""
    columns = _read_columns(source, layout, context)
    batch = columns.rows()
    if isinstance(batch.rows, NamedRows):
        tally = batch_tally(batch.rows.X, None if layout else batch.rows.y)
        batch.warnings.extend(describe_columns(tally, columns.kept_layout)[1])
    return batch


def open_inputs(source: Source, layout: OpenLayout, context: Context) -> Inputs:
    """Return all of a batch's rows, to be predicted."""
    return _read_columns(source, layout, context).inputs()


def _read_columns(source: Source, layout: OpenLayout | None, context: Context) -> ColumnBatch:
    """Return a batch as flat columns."""
    table, kind = as_table(source, context)
    if not table.n_rows or not (context.predicting or table.filled().any()):
        raise InputError("The table has no rows. Send at least one below the header.")
    context.check_shape(table.n_rows)
    if layout is None:
        names, targets = _first_names(source, table, context)
        context.check_shape(0, 0, len(targets))
        layout = infer_layout(names, targets, table, kind, context)
    else:
        names = [] if isinstance(source, Records) else _later_names(table, kind, layout, context)
    reading = _with_own_weight(layout, table, context)
    if not isinstance(source, Records):
        source = table
        table.warnings += nameless(table, names)
    columns = flat_columns(source, names, reading, context)
    if reading.weight != layout.weight and not context.predicting and kind == "records":
        Finder([column.name for column in columns]).require([reading.weight or ""], "weight")
    if kind != "records" and not context.predicting:
        present = {reading.role(name).special for name in names}
        if absent := [name for name in reading.special if name not in present]:
            raise InputError(
                f"The batch lacks {listing(absent)}, without which no row can be learned. "
                f"{Finder(names).describe()} Add what is missing, or set header or delimiter if "
                "the table was misjudged."
            )
    return ColumnBatch(columns, table, reading, layout, context)


def as_table(
    source: Source, context: Context
) -> tuple[Table, Literal["records", "table", "arrays"]]:
    """Return any batch as a table. That of records has only their number and places."""
    if isinstance(source, Table):
        return source, "table" if source.ordered or source.targets else "records"
    if isinstance(source, Records):
        table = Table(None, 0, len(source.rows), lambda _: Cells([]), source.place, ordered=False)
        table.warnings += source.warnings
        return table, "records"
    return _joined(source, context), "arrays"


def _joined(arrays: Arrays, context: Context) -> Table:
    if not isinstance(arrays.X, np.ndarray):
        raise InputError(
            "An open model takes no sparse matrix, in which an absent value means 0 and not "
            "missing. Send a dense array, such as X.toarray(), or records. A regression without a "
            "sample can also use the fixed schema."
        )
    if arrays.X.ndim != 2:
        raise InputError(f"X has shape {arrays.X.shape}, but must be a list of rows.")
    context.check_table(*arrays.X.shape)
    table = array_table(arrays.X, "X")
    if context.predicting:
        return table
    if arrays.y is None:
        raise InputError("The batch has X but no y. Send the targets too, or send records.")
    return join(table, arrays.y, arrays.weights, context)


def _first_names(source: Source, table: Table, context: Context) -> tuple[list[str], list[str]]:
    """Return the names of a first batch's columns, and of its targets among them."""
    options = context.options
    header: list[str] | None
    if isinstance(source, Records):
        header = record_keys(source.rows, context)
    else:
        header = header_names(table, options) or declared_header(table, options)
    if header is None and isinstance(source, Arrays) and options.features:
        raise _wrong_width(table, Finder(()).expand(options.features))
    names = header or list(default_features(table.width))
    columns = Finder(names, by_position=header is None)
    targets = find_targets(table, columns, options)
    if header is None:
        given = Finder(()).expand(options.target) if table.targets else []
        given = given if len(given) == len(targets) else list(default_targets(len(targets)))
        for index, name in zip(targets, given, strict=True):
            names[index] = name
    if table.weight is not None:
        names[table.weight] = _WEIGHTS
    return names, [names[index] for index in targets]


def _later_names(table: Table, kind: str, layout: OpenLayout, context: Context) -> list[str]:
    """Return the names of a later table's columns. Without a header, they are the first table's."""
    options, apart = context.options, [*table.targets, *filter(None, [table.weight])]
    names = header_names(table, options)
    if names is None and kind == "arrays" and options.features:
        names = Finder(layout.columns).expand(options.features) + [""] * len(apart)
        if len(names) != table.width:
            raise _wrong_width(table, names[: len(names) - len(apart)])
    elif names is None:
        if layout.first_batch == "records" or (kind == "arrays" and layout.header):
            raise InputError(
                "The batch has no column names, and an open model goes by names. Send records or "
                "a header, or name the columns with columns (for arrays: features)."
            )
        whole = [name for name in layout.columns if name != _WEIGHTS]
        inputs = [name for name in whole if name not in layout.targets]
        forms = [inputs + [""] * len(apart)] if apart else [whole, inputs][: 1 + context.predicting]
        names = next((form for form in forms if len(form) == table.width), None)
        if names is None:
            raise _wrong_width(table, inputs if apart or context.predicting else whole)
        table.warnings += [no_header(names)] if layout.header else []
    if table.targets:
        if len(table.targets) != len(layout.targets):
            raise InputError(
                f"y has {count(len(table.targets), 'column')}, but the model's targets are "
                f"{listing(layout.targets)}. Give each row one number per target."
            )
        if {layout.role(names[index]).special for index in table.targets} != set(layout.targets):
            for index, name in zip(table.targets, layout.targets, strict=True):
                names[index] = name
    if table.weight is not None:
        names[table.weight] = _WEIGHTS
    return names


def _with_own_weight(layout: OpenLayout, table: Table, context: Context) -> OpenLayout:
    """Return the layout by which to read a batch that brings weights of its own."""
    weight = _WEIGHTS if table.weight is not None else context.options.weight
    if weight is None or (context.earlier is None and table.weight is None):
        return layout
    if layout.weight and layout.role(weight).special == layout.weight:
        return layout
    if layout.role(weight).special:
        raise InputError("weight names a target, the time or the group. Name another column.")
    name = layout.role(weight).name
    options = "categorical", "text", "vectors"
    roles = {o: tuple(n for n in getattr(layout, o) if n != name) for o in options}
    ignore = [n for n in (*layout.ignore, layout.weight) if n and n != name]
    return layout.changed(weight=name, ignore=ignore, **roles)


def _wrong_width(table: Table, names: list[str]) -> InputError:
    width = table.width - len(table.targets) - (table.weight is not None)
    return InputError(
        f"The batch has {count(width, 'column')} and no header, but {len(names)} were expected: "
        f"{listing(names)}. Send those, or send records or a header."
    )
