"""Read a batch of bytes into checked rows. This is where the schema is chosen."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sketchcore.errors import InputError
from sketchcore.features.cells import NeedsBatchError, column_spec
from sketchcore.features.events import MOST_EVENTS, Events, event_inputs, event_rows
from sketchcore.features.fixed import from_records, from_table, matching
from sketchcore.features.open import first_layout, from_events
from sketchcore.features.open.read import OPEN_HINTS, open_inputs, open_rows
from sketchcore.features.results import AnyLayout, Batch, Inputs
from sketchcore.io.context import Context, Hints
from sketchcore.io.formats import parse
from sketchcore.io.guard import guarded
from sketchcore.io.payload import Payload
from sketchcore.io.table import Arrays, Records, Source
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions
from sketchcore.rows import check_weights
from sketchcore.settings import implies_open


class Schema(NamedTuple):
    """What differs by schema: the hints for the parsers, and the steps from cells to features.

    Each step takes a layout of its own schema.
    """

    hints: Hints
    check_options: Callable[[ReadOptions, Any], None]
    events: Callable[[Records, Sequence[str], Any, Context], Events]
    rows: Callable[[Source, Any, Context, Mapping[str, Sequence[str]] | None], Batch]
    inputs: Callable[[Source, Any, Context], Inputs]


_SCHEMAS = {
    "fixed": Schema(
        Hints(),
        matching.check_options,
        from_records.read_events,
        from_table.fixed_rows,
        from_table.fixed_inputs,
    ),
    "open": Schema(
        OPEN_HINTS,
        first_layout.check_options,
        from_events.read_events,
        open_rows,
        open_inputs,
    ),
}


def schema_of(options: ReadOptions, layout: AnyLayout | None) -> Schema:
    """Return the model's schema, or the one that a first batch asks for."""
    return _SCHEMAS[layout.schema_name if layout else options.schema_ or "fixed"]


@guarded
def read_rows(
    payload: Payload | Arrays,
    options: ReadOptions,
    layout: AnyLayout | None,
    limits: Limits,
    *,
    levels: Mapping[str, Sequence[str]] | None = None,
    singly: bool = False,
) -> Batch:
    """Read rows with their targets, or refuse them whole with an `InputError`.

    Without a `layout` this is a first batch, from which one is inferred; `levels` may then
    declare the levels of a fixed model's categorical columns. Pass on `batch.layout`::

        first = read_rows(Payload(b"size,y\\n50,200"), ReadOptions(target="y"), None, limits)
        later = read_rows(Payload(b'{"size": 70, "y": 270}'), ReadOptions(), first.layout, limits)

    With `singly`, each of a later batch's JSON records is read just as it would be alone, and
    `NeedsBatchError` is raised if one is faulty, would be dropped or would change the layout.
    """
    schema = checked_schema(options, layout)
    context = Context(options, schema.hints, layout.earlier if layout else None, limits)
    source = payload if isinstance(payload, Arrays) else parse(payload, context)
    if layout and isinstance(source, Records) and (singly or len(source.rows) <= MOST_EVENTS):
        try:
            events = schema.events(source, layout.targets_and_weight, layout, context)
            return event_rows(events, layout)
        except NeedsBatchError:
            if singly:
                raise
    return schema.rows(source, layout, context, levels)


@guarded
def read_inputs(
    payload: Payload,
    options: ReadOptions,
    layout: AnyLayout,
    limits: Limits,
    *,
    singly: bool = False,
    weights: bool = False,
) -> Inputs:
    """Read rows to predict for, or refuse them whole with an `InputError`.

    Targets, weights and times are not needed, but the `weights` are read if they are asked for.
    An open model keeps every row. `singly` is as in `read_rows`.
    """
    schema = checked_schema(options, layout)
    context = Context(options, schema.hints, layout.earlier, limits, True, wants_weights=weights)
    source = parse(payload, context)
    if isinstance(source, Records) and (singly or len(source.rows) <= MOST_EVENTS):
        try:
            return event_inputs(schema.events(source, (), layout, context), layout, weights)
        except NeedsBatchError:
            if singly:
                raise
    inputs = schema.inputs(source, layout, context)
    beside = source.weights if isinstance(source, Arrays) else None
    if weights and (beside := context.weights if beside is None else beside) is not None:
        inputs.weights = check_weights(beside, len(inputs.kept))[inputs.kept]
    return inputs


def group_name(text: str, layout: AnyLayout) -> str:
    """Return a query's group as the model names it, so that `1.0` finds the group `1`."""
    spec = column_spec(layout.na_values, spelling=layout.spec(layout.group or "").spelling)
    return spec.group(text) or text


def checked_schema(options: ReadOptions, layout: AnyLayout | None) -> Schema:
    """Return the schema, if the options suit it and the model's first batch."""
    schema = schema_of(options, layout)
    if options.model_fields_set:
        if (
            layout
            and not implies_open(options)
            and options.schema_ not in (None, layout.schema_name)
        ):
            raise InputError(
                f"schema={options.schema_} contradicts the model, whose schema is "
                f"{layout.schema_name}. Leave it out, or use a new model."
            )
        schema.check_options(options, layout)
    return schema
