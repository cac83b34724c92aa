"""Encode a producer's usual small batch, with just the model's keys, without making a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchcore.features.cells import NeedsBatchError
from sketchcore.features.events import Events
from sketchcore.features.fixed.onehot import is_mostly_zeros
from sketchcore.features.layouts.fixed import Layout
from sketchcore.io.context import Context
from sketchcore.io.table import Records
from sketchcore.rows import MAX_WEIGHT

_NUMBERS = {float, int, bool}


def read_events(source: Records, beside: Sequence[str], layout: Layout, context: Context) -> Events:
    """Return the features, and the numbers for the keys `beside`, or raise `NeedsBatchError`."""
    records, options = source.rows, context.options
    if (
        len(records) > context.limits.max_rows
        or options.weight
        or options.features
        or options.target not in ((), layout.targets)
        or options.date_format not in (None, layout.date_format)
        or options.na_values
        or layout.na_values
        or (layout.levels and is_mostly_zeros(len(layout.features), len(layout.inputs)))
    ):
        raise NeedsBatchError
    cells: list[Any] = []
    try:
        for record in records:
            if not layout.known.issuperset(record):
                raise NeedsBatchError
            cells += _features(record, layout)
            cells += map(record.__getitem__, beside)
        if not _NUMBERS.issuperset(map(type, cells)) or not sum(map(abs, cells)) <= MAX_WEIGHT:
            raise NeedsBatchError
    except (KeyError, ValueError):
        raise NeedsBatchError from None
    block = np.array(cells, np.float64).reshape(len(records), -1)
    if not beside:
        return block, None, records
    width = len(layout.features)
    return block[:, :width], block[:, width:], records


def _features(record: dict[str, Any], layout: Layout) -> list[Any]:
    if not layout.levels:
        return [record[key] for key in layout.features]
    cells: list[Any] = []
    for key in layout.inputs:
        if levels := layout.levels.get(key):
            value = record[key]
            at = levels.index(str(value) if type(value) is int else value)
            cells += [level == at for level in range(layout.drop_first, len(levels))]
        else:
            cells.append(record[key])
    return cells
