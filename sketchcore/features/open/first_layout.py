"""Make an open layout from a first batch, and check later batches' options against it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, Literal

from sketchcore.errors import InputError
from sketchcore.features.layouts.open import ROLES, OpenLayout, new_open_layout
from sketchcore.features.roles import other_columns
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, name_key, quote, tidy
from sketchcore.io.table import Table
from sketchcore.io.text.charsets import encoding_warning
from sketchcore.io.text.header import column_name
from sketchcore.options import ReadOptions

_SINGLE = ("weight", "time", "group")
_MOST_KEYS = 1000  # of a first batch of records, kept to find the header of later tables


def record_keys(records: Sequence[Mapping[str, Any]], context: Context) -> list[str]:
    """Return the names that options can give: the records' keys, and the paths inside them.

    Of keys that differ only by letter case it returns the first, unless one record has both.
    """
    names: dict[str, None] = {}
    seen, keys = set[str](), set[str]()
    for record in records:
        paths = list(_paths(record, ""))
        if seen.issuperset(paths):
            continue
        seen.update(paths)
        context.check_table(0, len(seen))
        spellings = Counter(map(name_key, paths))
        for name in map(column_name, paths):
            if name_key(name) not in keys or spellings[name_key(name)] > 1:
                names[name] = None
        keys.update(spellings)
    return list(names)


def _paths(record: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key, cell in record.items():
        yield prefix + key
        if type(cell) is dict:
            yield from _paths(cell, f"{prefix}{key}.")


def infer_layout(
    names: Sequence[str],
    targets: Sequence[str],
    table: Table,
    first_batch: Literal["records", "table", "arrays"],
    context: Context,
) -> OpenLayout:
    """Return the layout for a first batch with these columns, and add warnings to the table's.

    The options' names take the batch's spelling. One that the batch lacks may come later.
    """
    options = context.options
    columns = Finder(names, by_position=table.names is None and first_batch != "records")
    roles: dict[str, Any] = {}
    for option in ROLES:
        given = () if first_batch == "arrays" and option == "features" else getattr(options, option)
        found = [_spelled(name, option, columns, table) for name in columns.expand(given)]
        roles[option] = tuple(dict.fromkeys(found))
    for option in _SINGLE:
        if name := getattr(options, option):
            found = [names[index] for index in columns.require([name], option)]
            if len(found) != 1:
                raise InputError(f"{option} names {len(found)} columns. Name one.")
            roles[option] = found[0]
    if context.encoding and not options.encoding:
        table.warnings += encoding_warning(context.encoding, names)
    return new_open_layout(
        **roles,
        targets=targets,
        classes=() if context.has_classes else None,
        missing=options.missing,
        na_values=options.na_values,
        columns=islice(names, _MOST_KEYS) if first_batch == "records" else names,
        first_batch=first_batch,
        delimiter=table.delimiter,
        header=table.names is not None if first_batch == "table" else None,
        encoding=context.encoding,
        sheet=table.sheet,
    )


def _spelled(name: str, option: str, columns: Finder, table: Table) -> str:
    if (index := columns.find(name)) is not None:
        return columns.names[index]
    parts = name_key(name) + ".", name_key(name) + "["  # of an object or a vector
    if not any(name_key(known).startswith(parts) for known in columns.names):
        table.warnings.append(
            f"{option} names {quote(name)}, which this batch does not have. "
            f"{columns.nearest(name)}The model keeps the name for later batches."
        )
    return tidy(name)


def check_options(options: ReadOptions, layout: OpenLayout | None) -> None:
    """Raise `InputError` if the options suit no open model, or contradict the first batch's."""
    if options.drop_first:
        raise InputError("An open model has no first level to drop. Leave drop_first out.")
    if layout is None:
        return
    by_position = layout.header is not None or layout.first_batch == "arrays"
    for option in ("target", *ROLES, *_SINGLE):
        given = getattr(options, option)
        kept = getattr(layout, "targets" if option == "target" else option)
        if not given or given == kept or option == "weight":  # a batch may name its own weights
            continue
        if option == "features" and not kept:
            continue  # they may name the columns of arrays
        kept = [kept] if isinstance(kept, str) else kept or ()
        columns = Finder([*layout.columns, *(name for name in kept if name not in layout.columns)])
        places = Finder(layout.columns, by_position=by_position)
        names = columns.expand([given] if isinstance(given, str) else given)
        indexes = [places.find(n) if (at := columns.find(n)) is None else at for n in names]
        found = {None if index is None else columns.names[index] for index in indexes}
        if not found <= set(kept) or (option == "target" and len(found) < len(kept)):
            raise other_columns(option, names, kept)
