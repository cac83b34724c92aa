"""A few records, read a cell at a time, which costs less than making columns of them.

Whatever needs a look at the whole batch, and every fault, raises `NeedsBatchError`. The caller
then goes by columns, and that way explains the fault.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from sketchcore.features.cells import NeedsBatchError
from sketchcore.features.columns import Levels
from sketchcore.features.results import AnyLayout, Batch, Inputs
from sketchcore.rows import MAX_WEIGHT, Array

MOST_EVENTS = 64  # up to here, going by cells is the faster way

# The features; the numbers of any further columns that were asked for; each record's other cells.
Events: TypeAlias = tuple[Any, Any, Sequence[Mapping[str, Any]]]


def event_rows(events: Events, layout: AnyLayout) -> Batch:
    """Return events whose numbers are the targets and the weight as rows to learn from."""
    X, y, records = events
    weights, times, are_dates = None, None, False
    if layout.weight is not None:
        y, weights = y[:, :-1], y[:, -1]
        if weights.min() < 0:
            raise NeedsBatchError
    if layout.time:
        spec = layout.spec(layout.time)
        seconds, dated = zip(*[spec.time(r.get(layout.time)) for r in records], strict=True)
        if any(map(math.isnan, seconds)):
            raise NeedsBatchError
        times, are_dates = np.array(seconds), any(dated)
    groups = _groups(records, layout, needed=True)
    return Batch(layout.rows(X, y, weights), layout, 0, [], times, are_dates, groups)


def event_inputs(events: Events, layout: AnyLayout, with_weights: bool) -> Inputs:
    """Return events as rows to predict."""
    X, _, records = events
    kept = np.array([True] * len(records))  # which is quicker than np.ones
    weights = _weights(records, layout) if with_weights and layout.weight else None
    return Inputs(X, kept, [], _groups(records, layout, needed=False), weights)


def _weights(records: Sequence[Mapping[str, Any]], layout: AnyLayout) -> Array:
    cells = [record.get(layout.weight or "") for record in records]
    given = [cell for cell in cells if cell is not None]
    is_plain = all(type(cell) in (int, float) and 0 <= cell <= MAX_WEIGHT for cell in given)
    if not is_plain or (given and layout.na_values):
        raise NeedsBatchError
    return np.array([1.0 if cell is None else cell for cell in cells], np.float64)


def _groups(
    records: Sequence[Mapping[str, Any]], layout: AnyLayout, *, needed: bool
) -> Levels | None:
    if not (column := layout.group):
        return None
    name_of = layout.spec(column).group
    names = [name_of(record.get(column)) for record in records]
    if needed and None in names:
        raise NeedsBatchError
    return Levels.of(names)
