"""Profile all columns of a batch as an open model would read them, before there is a model."""

from dataclasses import replace
from typing import TypeAlias

from sketchcore.errors import InputError
from sketchcore.feature_names import vector_of
from sketchcore.features.columns import NamedColumn
from sketchcore.features.layouts.open import ROLES, OpenLayout, new_open_layout
from sketchcore.features.open.first_layout import record_keys
from sketchcore.features.open.from_columns import ColumnBatch
from sketchcore.features.open.nesting import flat_columns
from sketchcore.features.open.read import as_table, open_rows
from sketchcore.features.profiles import ColumnProfile, batch_tally, describe_columns
from sketchcore.features.roles import header_names
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, default_features
from sketchcore.io.table import Records, Table

Profiles: TypeAlias = dict[str, ColumnProfile | None]

_MOST_READ_ALONE = 1000


def survey(source: Records | Table, context: Context) -> tuple[Profiles, list[str]]:
    """Return a profile of each column in the batch's order, and warnings.

    A column that cannot be read has None, and its fault is among the warnings. If the options
    name a target, the warnings are those that a first batch would get.
    """
    options = context.options
    table = replace(as_table(source, context)[0], warnings=[])
    names: list[str] = []
    if isinstance(source, Table):
        names = header_names(table, options) or list(default_features(table.width))
    finder = Finder(names, by_position=table.names is None)
    roles = {
        option: [
            name if (at := finder.find(name)) is None else names[at]
            for name in finder.expand(getattr(options, option))
        ]
        for option in ROLES
        if option not in ("ignore", "features")  # all columns are listed
    }
    layout = new_open_layout(**roles, na_values=options.na_values)
    names = ["" if at in (*table.targets, table.weight) else name for at, name in enumerate(names)]
    columns = flat_columns(source, names, layout, context)
    if isinstance(source, Records):
        names = record_keys(source.rows, context)
    found, warnings = _profiles(columns, table, layout, context)
    if options.target:
        try:
            copy = source if isinstance(source, Records) else table
            warnings = open_rows(copy, None, context).warnings
        except InputError as error:
            warnings.append(str(error))
    items: dict[str | None, list[str]] = {}  # of each vector, which stand in its place
    for name in sorted(
        found.keys() - {column.name for column in columns}, key=lambda n: (len(n), n)
    ):
        items.setdefault(vector_of(name), []).append(name)
    names = list(filter(None, [*names, *(column.name for column in columns)]))
    listed = dict.fromkeys(item for name in names for item in items.get(name, [name]))
    objects = {name.rpartition(".")[0] for name in listed} - found.keys()
    empty = (ColumnProfile(name, (), 1.0, 0) for name in listed if name not in objects)
    return {p.name: found.get(p.name, p) for p in empty}, list(dict.fromkeys(warnings))


def _profiles(
    columns: list[NamedColumn], table: Table, layout: OpenLayout, context: Context
) -> tuple[Profiles, list[str]]:
    """Profile the columns together, or else each alone, so that one fault spoils only one."""
    try:
        X = ColumnBatch(columns, table, layout, layout, context).matrix(table.filled())
    except InputError as error:
        if len(columns) > _MOST_READ_ALONE:
            raise
        if len(columns) == 1:
            return {columns[0].name: None}, [str(error)]
        alone = [_profiles([column], table, layout, context) for column in columns]
        found = {name: profile for profiles, _ in alone for name, profile in profiles.items()}
        return found, [warning for _, warnings in alone for warning in warnings]
    profiles, warnings = describe_columns(batch_tally(X), layout)
    return {profile.name: profile for profile in profiles}, warnings
