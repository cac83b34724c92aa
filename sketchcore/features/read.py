"""Read a batch of bytes into checked rows, for a fixed or an open model."""

from collections.abc import Mapping, Sequence

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.cells import NeedsBatchError, cell_reader
from sketchcore.features.fixed.from_arrays import array_inputs, array_rows
from sketchcore.features.fixed.from_records import record_inputs, record_rows
from sketchcore.features.fixed.from_table import table_inputs, table_rows
from sketchcore.features.fixed.matching import check_options
from sketchcore.features.layouts.fixed import Layout
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.open.from_events import MOST_EVENTS, event_inputs, event_rows
from sketchcore.features.open.read import open_inputs, open_rows
from sketchcore.features.open.settle import check_open_options
from sketchcore.features.results import AnyLayout, Batch, Inputs
from sketchcore.features.time_and_group import fixed_group_reader, read_group
from sketchcore.features.values import Levels
from sketchcore.io.context import Context
from sketchcore.io.formats import parse
from sketchcore.io.guard import guarded
from sketchcore.io.parsers.json_records import record_table
from sketchcore.io.payload import Payload
from sketchcore.io.table import Records, Table
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from sketchcore.settings import OPEN_ONLY


@guarded
def read_rows(
    payload: Payload,
    options: ReadOptions,
    layout: AnyLayout | None,
    limits: Limits,
    *,
    levels: Mapping[str, Sequence[str]] | None = None,
    singly: bool = False,
) -> Batch:
    """Read rows with their targets, or refuse them whole with an `InputError`.

    Without a `layout` this is a first batch, which settles one; `levels` may then declare the
    levels of a fixed model's categorical columns. Pass `batch.layout` with the next batch::

        first = read_rows(Payload(b"size,y\\n50,200"), ReadOptions(target="y"), None, limits)
        later = read_rows(Payload(b'{"size": 70, "y": 270}'), ReadOptions(), first.layout, limits)

    With `singly`, each of a later batch's JSON records is read just as it would be alone, and
    `NeedsBatchError` is raised if one is faulty, would be dropped or would change the layout.
    """
    context = _context(options, layout, limits, predicting=False)
    source = parse(payload, context)
    if (
        layout is not None
        and isinstance(source, Records)
        and (singly or len(source.rows) <= MOST_EVENTS)
    ):
        try:
            if isinstance(layout, OpenLayout):
                return event_rows(source, layout, context)
            return record_rows(source.rows, layout, context)
        except NeedsBatchError:
            if singly:
                raise
    if isinstance(layout, OpenLayout) or (layout is None and context.is_open):
        return open_rows(source, layout, context)
    if isinstance(source, Records):
        source = record_table(source, context)
    if isinstance(source, Table):
        return table_rows(source, layout, context, levels or {})
    return array_rows(source, layout, context, levels or {})


@guarded
def read_inputs(
    payload: Payload,
    options: ReadOptions,
    layout: AnyLayout,
    limits: Limits,
    *,
    singly: bool = False,
) -> Inputs:
    """Read rows to predict for, or refuse them whole with an `InputError`.

    Targets, weights and times are not needed. An open model keeps every row. `singly` is as in
    `read_rows`.
    """
    context = _context(options, layout, limits, predicting=True)
    source = parse(payload, context)
    if isinstance(source, Records) and (singly or len(source.rows) <= MOST_EVENTS):
        try:
            if isinstance(layout, OpenLayout):
                return event_inputs(source, layout, context)
            return record_inputs(source.rows, layout, context)
        except NeedsBatchError:
            if singly:
                raise
    if isinstance(layout, OpenLayout):
        return open_inputs(source, layout, context)
    if isinstance(source, Records):
        source = record_table(source, context)
    if isinstance(source, Table):
        return table_inputs(source, layout, context)
    inputs = array_inputs(source, layout, context)
    if layout.group:
        inputs.groups = Levels([], np.full(inputs.kept.sum(), -1))
    return inputs


def group_name(text: str, layout: AnyLayout) -> str:
    """Return a query's group as the model names it, so that `1.0` finds the group `1`."""
    reader = fixed_group_reader(layout.na_values)
    if isinstance(layout, OpenLayout):
        reader = cell_reader(layout.na_values, exact=layout.role(layout.group or "").reader.exact)
    return read_group(text, reader) or text


def _context(
    options: ReadOptions, layout: AnyLayout | None, limits: Limits, *, predicting: bool
) -> Context:
    """Check that the options suit the model's schema and its first batch."""
    context = Context(options, layout.hints if layout else None, limits, predicting)
    if not options.model_fields_set:
        return context
    schema = "open" if context.is_open else "fixed"
    if options.schema_ not in (None, schema):
        raise InputError(
            f"schema={options.schema_} contradicts the model, whose schema is {schema}. Leave it "
            "out, or use a new model."
        )
    if context.is_open and options.drop_first:
        raise InputError("An open model has no first level to drop. Leave drop_first out.")
    if not context.is_open and any(getattr(options, name) for name in OPEN_ONLY):
        names = " and ".join(OPEN_ONLY)
        raise InputError(f"{names} are only for open models. Use one with schema=open.")
    if isinstance(layout, Layout):
        check_options(options, layout)
    elif layout is not None:
        check_open_options(options, layout)
    return context
