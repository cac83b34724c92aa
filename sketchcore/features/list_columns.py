"""List a batch's columns, for a user who has yet to choose the target."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.fixed.from_arrays import array_rows
from sketchcore.features.open.read import open_rows
from sketchcore.features.open.survey import Profiles, survey
from sketchcore.features.profiles import ColumnProfile
from sketchcore.features.results import ColumnInfo, Contents
from sketchcore.features.roles import header_names
from sketchcore.features.values import is_empty, read_numbers
from sketchcore.io.context import Context
from sketchcore.io.formats import parse
from sketchcore.io.guard import guarded
from sketchcore.io.names import default_features, default_targets
from sketchcore.io.parsers.json_records import record_table
from sketchcore.io.payload import Payload
from sketchcore.io.table import Arrays, Records, Table
from sketchcore.io.text.numerals import Notation
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions

FixedKind = Literal["number", "text", "empty"]


@guarded
def list_columns(payload: Payload, options: ReadOptions, limits: Limits) -> Contents:
    """Return a batch's columns by the names that options use, with what each holds.

    With `schema=open`, keys inside objects are columns too, and the warnings are those of an open
    model. A bad cell is no fault yet, as its column may be left out. Raises `InputError` if the
    batch cannot be parsed.
    """
    context = Context(options, None, limits)
    source = parse(payload, context)
    if isinstance(source, Arrays):
        batch = (
            open_rows(source, None, context)
            if context.is_open
            else array_rows(source, None, context, {})
        )
        return Contents([], batch.layout.targets, source.X.shape[0], batch.warnings)
    if isinstance(source, Records) and context.is_open:
        profiles, warnings = survey(source, context)
        columns = [_info(name, None, profile) for name, profile in profiles.items()]
        return Contents(columns, (), len(source.rows), [*source.warnings, *warnings])
    table = record_table(source, context) if isinstance(source, Records) else source
    if not table.n_rows:
        raise InputError("The table has no rows. Send at least one below the header.")
    header = header_names(table, options)
    names = header or default_features(table.width)
    targets = tuple(names[index] for index in table.targets)
    targets = targets if header else default_targets(len(targets))
    n_rows = table.n_rows - (0 if table.blank is None else int(table.blank.sum()))
    notation = Notation.of(options.decimal or ".", options.na_values)
    kinds = {
        name: _kind(table, index, notation)
        for index, name in enumerate(names)
        if name and index not in table.targets and index != table.weight
    }
    if context.is_open:
        profiles, warnings = survey(table, context)
        columns = [_info(name, kinds.get(name), profile) for name, profile in profiles.items()]
        return Contents(columns, targets, n_rows, table.warnings + warnings)
    known: Profiles = {}
    with suppress(InputError):  # the fixed schema may read what an open model cannot
        context = Context(options.model_copy(update={"schema_": "open"}), None, limits)
        again = source if table.is_report or source is not table else parse(payload, context)
        if not isinstance(again, Arrays):
            known = survey(again, context)[0]
    columns = [_info(name, kind, known.get(name)) for name, kind in kinds.items()]
    return Contents(columns, targets, n_rows, table.warnings)


def _info(name: str, kind: FixedKind | None, profile: ColumnProfile | None) -> ColumnInfo:
    if profile is None:
        return ColumnInfo(name, kind or "text")
    if kind is None:
        kind = "number" if "number" in profile.kinds else "text" if profile.kinds else "empty"
    return ColumnInfo(name, kind, profile.kinds, profile.missing, profile.levels)


def _kind(table: Table, index: int, notation: Notation) -> FixedKind:
    """Return how the fixed schema sees a column."""
    try:
        column = table.column(index)
        numbers = read_numbers(replace(table, place=str), "", column, notation, may_be_text=True)
    except InputError:
        return "number"
    if numbers is None:
        return "text"
    return (
        "empty" if table.n_rows > 1 and np.isnan(numbers).all() and is_empty(column) else "number"
    )
