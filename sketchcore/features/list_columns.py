"""List a batch's columns, for a user who has yet to choose the target."""

from contextlib import suppress
from typing import Literal

from sketchcore.errors import InputError
from sketchcore.features.cells import ColumnSpec
from sketchcore.features.columns import NamedColumn
from sketchcore.features.fixed.strict_columns import is_unused, number_spec, read_numbers
from sketchcore.features.open.read import OPEN_HINTS
from sketchcore.features.open.survey import Profiles, survey
from sketchcore.features.profiles import ColumnProfile
from sketchcore.features.read import schema_of
from sketchcore.features.results import ColumnInfo, Contents
from sketchcore.features.roles import header_names
from sketchcore.io.context import Context
from sketchcore.io.formats import parse
from sketchcore.io.guard import guarded
from sketchcore.io.names import default_features, default_targets
from sketchcore.io.parsers.json_records import record_table
from sketchcore.io.payload import Payload
from sketchcore.io.table import Arrays, Records, Table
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
    schema, as_open = schema_of(options, None), options.schema_ == "open"
    context = Context(options, schema.hints, None, limits)
    source = parse(payload, context)
    if isinstance(source, Arrays):
        batch = schema.rows(source, None, context, None)
        return Contents([], batch.layout.targets, source.X.shape[0], batch.warnings)
    if isinstance(source, Records) and as_open:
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
    n_rows, spec = int(table.filled().sum()), number_spec(options.na_values, options.decimal)
    kinds = {
        name: _kind(table, index, spec)
        for index, name in enumerate(names)
        if name and index not in table.targets and index != table.weight
    }
    if as_open:
        profiles, warnings = survey(table, context)
        columns = [_info(name, kinds.get(name), profile) for name, profile in profiles.items()]
        return Contents(columns, targets, n_rows, table.warnings + warnings)
    known: Profiles = {}
    with suppress(InputError):  # the fixed schema may read what an open model cannot
        context = Context(options, OPEN_HINTS, None, limits)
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


def _kind(table: Table, index: int, spec: ColumnSpec) -> FixedKind:
    """Return how the fixed schema sees a column."""
    try:
        column = NamedColumn("", table.column(index), str)
        numbers = read_numbers(column, spec, may_be_text=True)
    except InputError:
        return "number"
    if numbers is None:
        return "text"
    return "empty" if is_unused(column, numbers) else "number"
