"""Encode a few records for an open model, a cell at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.cells import ColumnSpec, NeedsBatchError
from sketchcore.features.events import Events
from sketchcore.features.labels import class_of
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.open.entries import entries_of
from sketchcore.features.open.nesting import unpacked
from sketchcore.features.open.vectors import item_names, lone_vector
from sketchcore.io.context import Context
from sketchcore.io.python_values import SCALARS, plain_value
from sketchcore.io.table import Records
from sketchcore.named_rows import MAX_NUMBER, NamedMatrix
from sketchcore.rows import MAX_WEIGHT

_MOST_NESTING = 16
_MOST_KEYS = 2**14
_MOST_OF_TIME = 4  # features that the time column gives


def event_features(
    event: Mapping[Any, Any], layout: OpenLayout
) -> tuple[dict[str, float], dict[str, Any]]:
    """Return an event's features, and its cells for the targets, weight, time and group.

    Raises `NeedsBatchError` for a fault, and for a cell that needs the rest of its batch.
    """
    if layout.decimal_marks.get("") == ",":
        raise NeedsBatchError
    features: dict[str, float] = {}
    special: dict[str, Any] = {}
    try:
        _add(event, "", layout, features, special, set(), 0)
    except InputError:
        raise NeedsBatchError from None
    return features, special


def _add(
    cells: Mapping[Any, Any],
    prefix: str,
    layout: OpenLayout,
    features: dict[str, float],
    special: dict[str, Any],
    seen: set[str],
    depth: int,
) -> None:
    if len(cells) > _MOST_KEYS:
        raise NeedsBatchError  # where the limits are checked first
    roles = layout.roles
    for key, cell in cells.items():
        if prefix or type(key) is not str:
            key = f"{prefix}{key}"
        role = roles.get(key) or layout.role(key)
        name, stem, is_feature, is_needed, is_special, spec, keeps_numbers = role
        kind = type(cell)
        if (kind is float or kind is int) and keeps_numbers and name not in seen:
            if -MAX_NUMBER <= cell <= MAX_NUMBER:
                features[stem] = float(cell)
                seen.add(name)
                continue
        elif cell is None or not is_needed:
            continue
        elif kind is str and cell.startswith(spec.openers):
            cell = unpacked(cell)
        elif kind not in SCALARS and kind is not dict:
            cell = plain_value(cell)
        if type(cell) is dict and not is_special and depth < _MOST_NESTING:
            if "values" in cell and "type" in cell:
                raise NeedsBatchError  # it may be one of Spark's vectors
            _add(cell, name + ".", layout, features, special, seen, depth + 1)
            continue
        if name in seen or type(cell) is dict:
            raise NeedsBatchError
        seen.add(name)
        if is_special:
            special[name] = cell
        if is_feature and spec.role == "vector":
            features |= lone_vector(name, spec, cell)
            items = item_names(name, spec.length or 0)[0]
            if not seen.isdisjoint(items):
                raise NeedsBatchError
            seen.update(items)
        elif is_feature:
            for ending, value in entries_of(spec, cell):
                features[stem + ending] = value


def read_events(
    source: Records, beside: Sequence[str], layout: OpenLayout, context: Context
) -> Events:
    """Return the features, and the numbers for the keys `beside`, or raise `NeedsBatchError`."""
    options, limits = context.options, context.limits
    if len(source.rows) > limits.max_rows or source.warnings:
        raise NeedsBatchError
    if options.model_fields_set and (
        options.decimal
        or options.weight not in (None, layout.weight)
        or options.na_values not in ((), layout.na_values)
        or options.date_format not in (None, layout.date_format)
    ):
        raise NeedsBatchError
    rows, special = zip(*[event_features(event, layout) for event in source.rows], strict=True)
    X = NamedMatrix.from_dicts(rows)
    if len(X.names) + len(layout.special) > min(limits.max_features, limits.max_columns):
        raise NeedsBatchError
    if not beside:
        return X, None, special
    if min(map(len, rows)) <= _MOST_OF_TIME and layout.expects_features:
        time = (layout.role(layout.time).stem,) if layout.time else ()
        if any(all(name.startswith(time) for name in row) for row in rows):
            raise NeedsBatchError  # which warns of a row without features
    if layout.numeric and any(
        name not in layout.units and layout.spec(name).role == "quantity" for name in beside
    ):
        raise NeedsBatchError
    is_labelled = layout.classes is not None  # then the first of `beside` holds no numbers
    numbers = [cells.get(name) for cells in special for name in beside[is_labelled:]]
    for cell in numbers:
        if not (type(cell) is float or type(cell) is int) or not abs(cell) <= MAX_WEIGHT:
            raise NeedsBatchError
    block = np.array(numbers, np.float64).reshape(len(special), -1)
    if layout.na_values and np.isin(block, layout.spec(beside[0]).na_numbers).any():
        raise NeedsBatchError
    if is_labelled:
        spec = layout.spec(beside[0])
        places = [class_position(cells.get(beside[0]), spec, layout) for cells in special]
        block = np.column_stack([places, block])
    return X, block, special


def class_position(cell: Any, spec: ColumnSpec, layout: OpenLayout) -> int:
    """Return where a label stands in the layout's classes, or raise `NeedsBatchError`."""
    try:
        found = class_of(cell, spec)
    except InputError:
        raise NeedsBatchError from None
    if found is None or found.key not in layout.class_positions:
        raise NeedsBatchError
    return layout.class_positions[found.key]
