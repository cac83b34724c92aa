"""Make a table of JSON records, which are objects with one key per column."""

from collections.abc import Callable
from itertools import chain
from typing import Any

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import name_key, quote
from sketchcore.io.table import Cells, Records, Table
from sketchcore.io.text.header import column_name
from sketchcore.io.text.numerals import is_word


def check_records(rows: list[Any], place: Callable[[int], str]) -> Records:
    """Return the rows as `Records`, or refuse the first that is no object."""
    for row, record in enumerate(rows):
        if type(record) is not dict:
            raise InputError(
                f"{place(row)} is {quote(record)}, not a record. Send records such as "
                '[{"a": 1, "price": 2}], or {"X": [[...]], "y": [...]}.'
            )
    return Records(rows, place)


def record_table(source: Records, context: Context) -> Table:
    """Return a table with one column per key. Only with `optional_keys` may a record lack one."""
    records, place = source.rows, source.place
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    if len(keys) > len(records[0]) and not context.hints.optional_keys:
        records = _respell(records, keys)
        keys = list(dict.fromkeys(chain.from_iterable(records)))
    context.check_table(len(records), len(keys))

    def column(index: int) -> Cells:
        key = keys[index]
        try:
            return json_cells([record[key] for record in records], key, place, context)
        except KeyError:
            if _may_be_absent(key, records, context):
                return Cells([record.get(key) for record in records])
            lacks, has = (
                next(row for row, record in enumerate(records) if (key in record) is present)
                for present in (False, True)
            )
            raise _absent(key, place(lacks), place(has), records[lacks], keys) from None

    names = [column_name(key) for key in keys]
    return Table(names, len(keys), len(records), column, place, ordered=False)


def _may_be_absent(key: str, records: list[dict[str, Any]], context: Context) -> bool:
    """Allow gaps in a time or group column, and in text that a first batch leaves out anyway."""
    if context.hints.optional_keys or name_key(key) in map(name_key, context.time_and_group):
        return True
    cells = (record[key] for record in records if key in record)
    wanted = context.earlier is not None or name_key(key) in map(name_key, context.mentioned())
    return not wanted and all(isinstance(cell, str) and is_word(cell) for cell in cells)


def _absent(key: str, lacks: str, has: str, record: dict[str, Any], keys: list[str]) -> InputError:
    latest = next((other for other in reversed(keys) if other in record), key)
    instead = f" It has {quote(latest)}." if keys.index(latest) > keys.index(key) else ""
    return InputError(
        f"{lacks} lacks the key {quote(key)}, which {has.lower()} has.{instead} Give every record "
        "the same keys, with null for a missing cell, or name the key in ignore. "
        "A model with schema=open takes records with any keys."
    )


def _respell(records: list[dict[str, Any]], keys: list[str]) -> list[dict[str, Any]]:
    """Respell the keys that differ from the first record's only in letter case or spaces."""
    first = {name_key(key): key for key in records[0]}
    spelling = {key: key if key in records[0] else first.get(name_key(key), key) for key in keys}
    respelled = ({spelling[key]: value for key, value in record.items()} for record in records)
    return [
        new if len(new) == len(old) else old for new, old in zip(respelled, records, strict=True)
    ]


def json_cells(
    values: list[Any], name: str, place: Callable[[int], str], context: Context
) -> Cells:
    """Return JSON values as a column. A bare NaN is refused, unless `nan_is_missing`."""
    row = next((row for row, value in enumerate(values) if value != value), None)
    if row is not None and not context.hints.nan_is_missing:
        raise InputError(
            f"{place(row)}, column {quote(name)} is NaN, not a finite number. "
            "Write null for a missing cell."
        )
    return Cells(values)
