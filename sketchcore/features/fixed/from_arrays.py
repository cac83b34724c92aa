"""Check arrays against a fixed layout. They have no names, so their columns go by position."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.columns import Levels, NamedColumn
from sketchcore.features.decimal_mark import mark_of_table
from sketchcore.features.fixed.onehot import declared_levels
from sketchcore.features.fixed.strict_columns import number_spec, read_numbers
from sketchcore.features.layouts.fixed import Layout, encoded_names, new_layout
from sketchcore.features.results import OPEN_KEEPS_GAPS, Batch, Inputs, among_kept
from sketchcore.io.context import Context
from sketchcore.io.names import (
    Finder,
    comma_list,
    count,
    default_features,
    default_targets,
    first_repeat,
    listing,
    quote,
    tidy,
)
from sketchcore.io.table import Arrays, Mask, Table, row_number
from sketchcore.rows import Array, check_matrix, check_rows


def array_rows(
    arrays: Arrays, layout: Layout | None, context: Context, declared: Mapping[str, Sequence[str]]
) -> Batch:
    """Return the arrays as rows to learn from. Without a `layout`, it infers one."""
    if arrays.y is None:
        raise InputError(
            "The batch has X but no y. Send the targets too: as y in JSON or npz, or as a second "
            "file named y in a multipart form."
        )
    _check_options(arrays, context)
    if isinstance(arrays.y, Table):
        names = tuple(filter(None, arrays.y.names or ()))
        y = _table_numbers(arrays.y, "y", layout, context)
        arrays = replace(arrays, y=y, targets=names, has_nulls=True)
    if isinstance(arrays.weights, Table):
        block = _table_numbers(arrays.weights, "weights", layout, context)
        arrays = replace(
            arrays, weights=block[:, 0] if block.shape[1] == 1 else block, has_nulls=True
        )
    if arrays.X.ndim != 2 or arrays.y.ndim not in (1, 2) or 0 in arrays.X.shape + arrays.y.shape:
        check_rows(arrays.X, arrays.y)  # says what is wrong with the shape
    n_targets = arrays.y.shape[1] if arrays.y.ndim == 2 else 1
    context.check_shape(arrays.X.shape[0], arrays.X.shape[1], n_targets)
    if layout is None:
        layout = _infer_layout(arrays, n_targets, context, declared)
    else:
        arrays = _align(arrays, layout, context)
    parts, kept = _without_gaps(arrays, context.missing, context)
    rows = check_rows(*parts, features=layout.features, targets=layout.targets)
    if kept is None:
        return Batch(rows, layout, 0, arrays.warnings)
    if not kept.any() and context.earlier is None:
        raise InputError(
            "Every row has a missing cell. Send at least one complete row, or use schema=open."
        )
    dropped = int((~kept).sum())
    warnings = [
        *arrays.warnings,
        f"Dropped {count(dropped, 'row')} with missing cells. {OPEN_KEEPS_GAPS}",
    ]
    weights = None if rows.weights is None else rows.weights[kept]
    rest = replace(rows, X=rows.X[kept], y=rows.y[kept], weights=weights)
    place = among_kept(kept, row_number)
    return Batch(rest if kept.any() else None, layout, dropped, warnings, place=place)


def array_inputs(arrays: Arrays, layout: Layout, context: Context) -> Inputs:
    """Return the arrays as rows to predict."""
    unknown = arrays.has_unknown_column
    arrays = Arrays(arrays.X, has_nulls=arrays.has_nulls, warnings=arrays.warnings)
    if arrays.X.ndim != 2 or 0 in arrays.X.shape:
        check_matrix(arrays.X)  # says what is wrong with the shape
    context.check_shape(*arrays.X.shape)
    arrays = _align(arrays, layout, context)
    lenient = arrays.has_nulls or layout.missing == "drop"
    policy = context.options.missing or ("drop" if lenient else None)
    parts, kept = _without_gaps(arrays, policy, context)
    X = check_matrix(parts[0], features=layout.features)
    warnings = arrays.warnings
    if kept is None:
        kept = np.ones(X.shape[0], np.bool_)
    else:
        rows = count(int((~kept).sum()), "row")
        warnings = [*warnings, f"No prediction for {rows} with missing cells. {OPEN_KEEPS_GAPS}"]
        X = X[kept]
    groups = Levels([], np.full(X.shape[0], -1)) if layout.group else None
    unknown = None if unknown is None else unknown[kept]
    return Inputs(X if X.shape[0] else None, kept, warnings, groups, has_unknown_column=unknown)


def _table_numbers(side: Table, name: str, layout: Layout | None, context: Context) -> Array:
    """Read y or weights that a form sent as a table. NaN marks a missing cell."""
    names = side.names or [f"{name}{index}" for index in range(side.width)]
    used = [index for index in range(side.width) if names[index]]
    if not used:
        raise InputError(f"Part {name} has no named column. Give one number per row.")
    columns = [NamedColumn(str(index), side.column(index), side.place) for index in used]
    mark = mark_of_table(side, columns, context, layout.decimal if layout else None)
    spec = number_spec(context.na_values, mark)
    read: list[Any] = [
        read_numbers(replace(column, name=names[index]), spec, may_be_text=False)
        for index, column in zip(used, columns, strict=True)
    ]
    return np.column_stack(read)


def _check_options(arrays: Arrays, context: Context) -> None:
    """Refuse the options that pick columns by name, which arrays do not have."""
    options = context.options
    if options.weight and arrays.weights is None:
        raise InputError("weight names a column, but arrays have no names. Send them as weights.")
    if context.time_and_group:
        raise InputError(
            f"The model needs the column {listing(context.time_and_group)}, but arrays have no "
            "names. Send records or a table."
        )
    if options.ignore and context.earlier is None:
        raise InputError("ignore names columns, but arrays have no names. Leave them out of X.")


def _infer_layout(
    arrays: Arrays, n_targets: int, context: Context, declared: Mapping[str, Sequence[str]]
) -> Layout:
    options, width = context.options, arrays.X.shape[1]
    levels = {name: declared_levels(values) for name, values in declared.items() if values}
    drop_first = bool(options.drop_first)
    if not set(options.categorical) <= set(levels) or not set(levels) <= set(options.features):
        raise InputError(
            "categorical needs a table with named columns, but the batch holds arrays. "
            "Send records or a CSV file, or encode the categories yourself."
        )
    given = encoded_names(options.features, levels, drop_first)
    features = _names(given, width, "features", "X") or default_features(width)
    targets = arrays.targets or _names(options.target, n_targets, "target", "y")
    targets = targets or default_targets(n_targets)
    if (twice := first_repeat(features + targets)) is not None:
        raise InputError(f"Two columns are named {quote(twice)}. Give each its own name.")
    return new_layout(
        features=features,
        targets=targets,
        named=bool(options.features),
        levels=levels,
        drop_first=drop_first,
        missing=options.missing,
        na_values=options.na_values,
        index_base=arrays.index_base,
    )


def _names(given: Sequence[str], width: int, option: str, array: str) -> tuple[str, ...]:
    if len(given) != width:
        given = [name for names in given for name in comma_list(names)]
    if given and len(given) != width:
        raise InputError(
            f"{array} has {count(width, 'column')}, but {option} names {len(given)}: "
            f"{listing(given)}. Give one name per column."
        )
    return tuple(map(tidy, given))


def _align(arrays: Arrays, layout: Layout, context: Context) -> Arrays:
    """Check the widths, and put columns that the options name into the model's order."""
    X, y, options = arrays.X, arrays.y, context.options
    _check_width("X", X.shape[1], layout.features, "feature")
    if y is not None:
        _check_width("y", y.shape[1] if y.ndim == 2 else 1, layout.targets, "target")
    if layout.named and (order := _order(options.features, layout.features)):
        arrays = replace(arrays, X=X[:, order])
    if y is not None and (order := _order(arrays.targets or options.target, layout.targets)):
        arrays = replace(arrays, y=y[:, order])
    elif len(arrays.targets) > 1 and layout.targets not in (
        arrays.targets,
        default_targets(y.shape[1]),
    ):
        raise InputError(
            f"y has {listing(arrays.targets)}, but the model's targets are "
            f"{listing(layout.targets)}. Use the model's names."
        )
    return arrays


def _check_width(array: str, width: int, names: Sequence[str], noun: str) -> None:
    if width != len(names):
        raise InputError(
            f"{array} has {count(width, 'column')}, but the model has {count(len(names), noun)}: "
            f"{listing(names, 8)}. Give each row one number per {noun}."
        )


def _order(given: Sequence[str], known: Sequence[str]) -> list[int] | None:
    """Return where each of the model's columns is, if `given` has them in another order."""
    if not given or given == known or len(known) == 1:
        return None
    columns = Finder(Finder(known).expand(given))
    order = [index for name in known if (index := columns.find(name)) is not None]
    return order if len(set(order)) == len(known) == len(columns.names) else None


def _without_gaps(
    arrays: Arrays, policy: str | None, context: Context
) -> tuple[list[Any], Mask | None]:
    """Return X, y and weights with 0 in missing cells, and which rows are complete (None: all)."""
    parts = [arrays.X, arrays.y, arrays.weights]
    if not (arrays.has_nulls or policy == "drop" or context.na_values):
        return parts, None
    markers = number_spec(context.na_values, ".").na_numbers
    kept = np.ones(arrays.X.shape[0], np.bool_)
    for at, (name, part) in enumerate(zip(("X", "y", "weights"), parts, strict=True)):
        if part is None or part.shape[:1] != kept.shape or part.dtype.kind not in "biuf":
            continue
        dense = isinstance(part, np.ndarray)
        values = part if dense else part.data
        gaps = np.isin(values, markers)
        if policy == "drop" or arrays.has_nulls:
            gaps |= np.isnan(values)
        if not gaps.any():
            continue
        parts[at] = part.copy()
        (parts[at] if dense else parts[at].data)[gaps] = 0
        cells = gaps.nonzero() if dense else tuple(axis[gaps] for axis in part.tocoo().coords)
        if policy == "error" or (policy is None and np.isnan(values).any()):
            raise _missing(name, [int(axis[0]) for axis in cells])
        kept[cells[0]] = False
    return parts, None if kept.all() else kept


def _missing(name: str, index: list[int]) -> InputError:
    column = f", column {index[1] + 1}" if len(index) > 1 else ""
    return InputError(
        f"Row {index[0] + 1}{column} ({name}{''.join(f'[{i}]' for i in index)}) is missing. "
        "Put a number there, or use missing=drop or schema=open."
    )
