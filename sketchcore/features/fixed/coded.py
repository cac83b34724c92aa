"""Read a table in parts, so that together they give the rows and the layout of the whole.

A later part may bring new levels, and so new features. Parts are therefore kept *coded*: X has
one column per input, and a categorical one holds the position of its level. In the layout of coded
rows, levels stand in the order of their arrival and none is dropped.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.columns import Levels
from sketchcore.features.fixed.from_table import coded_rows
from sketchcore.features.fixed.matching import check_options
from sketchcore.features.fixed.onehot import checked_levels, encode, sorted_levels
from sketchcore.features.fixed.origin import Origin
from sketchcore.features.layouts.fixed import Layout, encoded_names
from sketchcore.features.results import Batch
from sketchcore.io.context import Context, Hints
from sketchcore.io.formats import parse
from sketchcore.io.guard import guarded
from sketchcore.io.names import listing
from sketchcore.io.payload import Payload
from sketchcore.io.table import Arrays, CodedColumn, Codes, Column, Source, Table
from sketchcore.limits import Limits
from sketchcore.options import Mark, ReadOptions
from sketchcore.rows import Array, Matrix, Rows

_WEIGHTS = "(weights)"


@guarded
def read_coded(
    payload: Payload, options: ReadOptions, layout: Layout | None, origin: Origin, limits: Limits
) -> tuple[Batch, Origin, bool]:
    """Read a part as coded rows, by the layout of the parts before it. `drop_first` is not used.

    Also returns the origin with this part, and whether X is float32: it came in a binary format,
    and that type loses nothing.
    """
    options = options.model_copy(update={"drop_first": None})
    check_options(options, layout)
    context = Context(options, Hints(), layout.earlier if layout else None, limits)
    source = parse(payload, context)
    if layout and layout.levels and isinstance(source, Arrays):
        raise InputError(
            f"Arrays cannot hold the levels of {listing(list(layout.levels))}. Send a table."
        )
    batch, origin = coded_rows(source, layout, origin, context)
    return batch, origin, isinstance(batch.rows, Rows) and _is_float32(source, batch.rows.X)


def final_features(
    inputs: Iterable[str], levels: Mapping[str, Sequence[str]], drop_first: bool
) -> tuple[str, ...]:
    """Return the names of the features that coded rows give."""
    return encoded_names(inputs, {k: sorted_levels(v) for k, v in levels.items()}, drop_first)


def final_layout(coded: Layout, drop_first: bool, limits: Limits) -> Layout:
    """Return the layout that all parts would have had as one batch. Raises `InputError`."""
    if not coded.levels:
        return coded
    context = Context(ReadOptions(drop_first=drop_first), Hints(), None, limits)
    levels = {k: sorted_levels(checked_levels(k, v, context)) for k, v in coded.levels.items()}
    features = encoded_names(coded.inputs, levels, drop_first)
    return coded.changed(features=features, levels=levels, drop_first=drop_first)


def one_hot(rows: Rows, coded: Layout, final: Layout, limits: Limits) -> Rows:
    """Return coded rows with the features of the `final` layout."""
    if not coded.levels:
        return rows
    assert isinstance(rows.X, np.ndarray)
    columns = {
        name: Levels(list(coded.levels[name]), rows.X[:, at].astype(np.intp))
        for at, name in enumerate(coded.inputs)
        if name in coded.levels
    }
    numbers = rows.X[:, [name not in columns for name in coded.inputs]]
    context = Context(ReadOptions(), Hints(), None, limits)
    return replace(rows, X=encode(numbers, columns, final, context)[0])


def in_level_order(rows: Rows, coded: Layout) -> tuple[Rows, dict[str, list[str]]]:
    """Return the rows coded by their own levels, sorted, and those. No other part affects them."""
    assert isinstance(rows.X, np.ndarray)
    X, levels = rows.X.copy(), {}
    for at, name in enumerate(coded.inputs):
        if known := coded.levels.get(name):
            used, codes = np.unique(X[:, at].astype(np.intp), return_inverse=True)
            names = [known[code] for code in used]
            levels[name] = sorted(names)
            places = {level: place for place, level in enumerate(levels[name])}
            X[:, at] = np.array([places[level] for level in names])[codes]
    return replace(rows, X=X), levels


def as_table(
    rows: Rows,
    coded: Layout,
    booleans: Container[str],
    targets: Sequence[str],
    with_unused: bool = False,
) -> Table:
    """Return dense coded rows as a table, for any model to read. `targets` names those columns.

    `with_unused` gives it all columns of the first part in their order, the unused ones empty.
    """
    assert isinstance(rows.X, np.ndarray)
    columns = dict(zip([*coded.inputs, *targets], [*rows.X.T, *rows.y.T], strict=True))
    weight = coded.weight if with_unused and coded.weight else _WEIGHTS
    if rows.weights is not None:
        columns[weight] = rows.weights
    names = list(columns)
    if with_unused:
        renamed = dict(zip(coded.targets, targets, strict=True))
        in_order = [renamed.get(name, name) for name in coded.columns]
        names = list(dict.fromkeys([*in_order, *names, *coded.ignored]))

    def column(index: int) -> Column:
        if (values := columns.get(names[index])) is None:
            return CodedColumn([None], np.zeros(len(rows), np.intp))
        if levels := coded.levels.get(names[index]):
            used, codes = np.unique(values.astype(np.intp), return_inverse=True)
            return CodedColumn([levels[at] for at in used], codes)
        if names[index] in booleans:
            truths, codes = np.unique(values.astype(np.bool_), return_inverse=True)
            return CodedColumn(truths.tolist(), codes)
        return _Numbers(values)

    beside = names.index(_WEIGHTS) if _WEIGHTS in columns else None
    return Table(names, len(names), len(rows), column, weight=beside)


class _Numbers(Column):
    def __init__(self, values: Array) -> None:
        self._values = values

    def distinct(self) -> tuple[list[float], Codes]:
        values, codes = np.unique(self._values, return_inverse=True)
        return values.tolist(), codes

    def numbers(self, mark: Mark, na_words: frozenset[str]) -> Array:
        return self._values.copy()


def _is_float32(source: Source, X: Matrix) -> bool:
    if isinstance(source, Arrays):
        is_narrow = source.X.dtype.itemsize < 8
    else:
        is_narrow = isinstance(source, Table) and not source.is_report and source.ordered
    values = X if isinstance(X, np.ndarray) else X.data
    with np.errstate(over="ignore"):
        return is_narrow and bool((values.astype(np.float32) == values).all())
