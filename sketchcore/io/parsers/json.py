"""JSON and JSON Lines: arrays as X and y, records, or a table in the shapes that pandas writes."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.header import column_name
from sketchcore.io.json_text import load
from sketchcore.io.members import CSR_KEYS, check_keys, csr_matrix, join, split_members
from sketchcore.io.names import count, fold, quote
from sketchcore.io.records import line_number
from sketchcore.io.table import Arrays, Cells, Source, Table, row_number

_NUMBERS = {float, int, bool}
_CELLS = _NUMBERS | {type(None)}


def parse(data: bytes, context: Context) -> Source:
    documents, offsets = load(data, context)
    if len(documents) != 1:
        if offsets is None:
            return _rows(documents, row_number, context)
        return _rows(
            documents,
            lambda row: f"Row {row + 1} (line {line_number(data, offsets[row])})",
            context,
        )
    document = documents[0]
    if type(document) is list:
        return _rows(document, row_number, context)
    if type(document) is not dict:
        raise InputError('The JSON holds no rows. Send {"X": [[...]], "y": [...]} or records.')
    return _object(document, context)


def _object(document: dict[str, Any], context: Context) -> Source:
    X = document.get("X")
    if type(X) is dict or (type(X) is list and (not X or type(X[0]) in (list, dict))):
        return _members(document, context)
    if document.keys() >= CSR_KEYS:
        return _members(split_members(document), context)
    lists = [key for key, value in document.items() if type(value) is list]
    if not lists or (len(lists) < len(document) and "data" not in lists and _is_record(document)):
        return _rows([document], row_number, context)
    if {"columns", "data"} <= document.keys() <= {"columns", "data", "index"}:
        return _split_frame(document, context)
    if len(document) == 1 and document[lists[0]] and type(document[lists[0]][0]) in (list, dict):
        return _rows(document[lists[0]], row_number, context)
    if "X" in document and not (
        context.options.target or (context.layout and context.layout.named)
    ):
        return _members(document, context)
    return _columns(document, context)


def _is_record(document: dict[str, Any]) -> bool:
    """With a list among its values, which is then a column of text."""
    return type(document.get("X")) is not list and type(document.get("y")) is not list


def _members(document: dict[str, Any], context: Context) -> Source:
    check_keys(document, "The JSON")
    arrays = Arrays(None)
    if not context.predicting:
        if document.get("y") is not None:
            arrays.y = _array(document["y"], "y", arrays)
        if document.get("weights") is not None:
            arrays.weights = _array(document["weights"], "weights", arrays)
    X = document["X"]
    if type(X) is dict:
        parts = {k: _array(v, k, arrays) if type(v) is list else v for k, v in X.items()}
        arrays.X = csr_matrix(parts, context)
    elif type(X) is list and X and type(X[0]) is dict:
        return join(_records(X, row_number, context), arrays.y, arrays.weights, context)
    else:
        arrays.X = _array(X, "X", arrays)
    return arrays


def _array(values: Any, name: str, arrays: Arrays) -> Any:
    """Types are checked first: numpy would read text as numbers, in a notation of its own."""
    if type(values) is not list:
        raise InputError(f"{name} is {quote(values)}, but must be a list with one entry per row.")
    nested = bool(values) and type(values[0]) is list
    if nested and (set(map(type, values)) != {list} or len(set(map(len, values))) > 1):
        raise _ragged(values, lambda row: f"Row {row + 1} ({name}[{row}])")
    types = set(map(type, chain.from_iterable(values) if nested else values))
    if not types <= _CELLS:
        raise _bad_cell(values, name, nested, lambda cell: type(cell) not in _CELLS)
    array = np.array(values, dtype=np.float64)
    if not types <= _NUMBERS:
        if any(cell != cell for cell in (chain.from_iterable(values) if nested else values)):
            raise _bad_cell(values, name, nested, lambda cell: cell != cell)
        arrays.has_nulls = True
    return array


def _bad_cell(values: Any, name: str, nested: bool, is_bad: Callable[[Any], bool]) -> InputError:
    row, column, cell = next(
        (row, column, cell)
        for row, cells in enumerate(values)
        for column, cell in enumerate(cells if nested else [cells])
        if is_bad(cell)
    )
    place = f", column {column + 1} ({name}[{row}][{column}])" if nested else f" ({name}[{row}])"
    return InputError(
        f"Row {row + 1}{place} is {quote(cell)}, not a number. Put a number there, without "
        "quotes, or send records if there are columns of text."
    )


def _ragged(rows: Sequence[Any], place: Callable[[int], str]) -> InputError:
    width = len(rows[0])
    row = next(i for i, cells in enumerate(rows) if type(cells) is not list or len(cells) != width)
    found = f"has {count(len(rows[row]), 'value')}" if type(rows[row]) is list else "is no list"
    return InputError(
        f"{place(row)} {found}, but the first row has {width}. Give every row the same length."
    )


def _rows(rows: list[Any], place: Callable[[int], str], context: Context) -> Source:
    if not rows:
        raise InputError("The batch has no rows. Send at least one.")
    if type(rows[0]) is list:
        return _lists(rows, None, place, context)
    return _plain_records(rows, context) or _records(rows, place, context)


def _lists(
    rows: list[Any], names: list[str] | None, place: Callable[[int], str], context: Context
) -> Table:
    if set(map(type, rows)) != {list} or len(set(map(len, rows))) > 1:
        raise _ragged(rows, place)
    context.check_table(len(rows), len(rows[0]))

    def column(index: int) -> Cells:
        return _cells([row[index] for row in rows], names[index] if names else f"x{index}", place)

    return Table(names, len(rows[0]), len(rows), column, place)


def _split_frame(document: dict[str, Any], context: Context) -> Table:
    names, rows = document["columns"], document["data"]
    first = rows[0] if type(rows) is list and rows else None
    if type(names) is not list or type(first) is not list or len(first) != len(names):
        raise InputError("data must be a list of rows, each with one value per name in columns.")
    return _lists(rows, [column_name(str(name)) for name in names], row_number, context)


def _columns(document: dict[str, Any], context: Context) -> Table:
    """One list per column."""
    keys, columns = list(document), list(document.values())
    for key, values in document.items():
        flat = type(values) is list and not (values and type(values[0]) in (list, dict))
        if not flat or len(values) != len(columns[0]):
            raise InputError(
                f"The JSON has no X, and {quote(key)} is not a column of the same length as the "
                'others. Send {"X": [[...]], "y": [...]}, records, or one list per column.'
            )
    context.check_table(len(columns[0]), len(columns))
    names = [column_name(key) for key in keys]
    return Table(
        names,
        len(keys),
        len(columns[0]),
        lambda index: _cells(columns[index], names[index], row_number),
        ordered=False,
    )


def _plain_records(records: list[Any], context: Context) -> Arrays | None:
    """The short cut for a producer's usual batch: exactly the model's keys, and only numbers."""
    layout, options = context.layout, context.options
    if layout is None or layout.levels or len(records) > 64 or context.na_values:
        return None
    if options.weight or options.features or options.target not in ((), layout.targets):
        return None
    keys = layout.features
    if not context.predicting:
        keys += layout.targets if layout.weight is None else (*layout.targets, layout.weight)
    try:
        cells = [record[key] for record in records for key in keys]
    except (KeyError, TypeError):
        return None
    if sum(map(len, records)) != len(cells) or not set(map(type, cells)) <= _NUMBERS:
        return None
    block = np.array(cells, dtype=np.float64).reshape(len(records), -1)
    if layout.missing == "drop" and np.isnan(block).any():
        return None
    width = len(layout.features)
    if context.predicting:
        return Arrays(block)
    y = block[:, width : width + len(layout.targets)]
    return Arrays(block[:, :width], y, None if layout.weight is None else block[:, -1])


def _records(records: list[Any], place: Callable[[int], str], context: Context) -> Table:
    for row, record in enumerate(records):
        if type(record) is not dict:
            raise InputError(
                f"{place(row)} is {quote(record)}, not a record. Send records such as "
                '[{"a": 1, "price": 2}], or {"X": [[...]], "y": [...]}.'
            )
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    if len(keys) > len(records[0]):
        records = _respell(records, keys)
        keys = list(dict.fromkeys(chain.from_iterable(records)))
    context.check_table(len(records), len(keys))

    def column(index: int) -> Cells:
        key = keys[index]
        try:
            return _cells([record[key] for record in records], key, place)
        except KeyError:
            lacks, has = (
                next(row for row, record in enumerate(records) if (key in record) is present)
                for present in (False, True)
            )
            raise _absent(key, place(lacks), place(has), records[lacks], keys) from None

    names = [column_name(key) for key in keys]
    return Table(names, len(keys), len(records), column, place, ordered=False)


def _absent(key: str, lacks: str, has: str, record: dict[str, Any], keys: list[str]) -> InputError:
    latest = next((other for other in reversed(keys) if other in record), key)
    instead = f" It has {quote(latest)}." if keys.index(latest) > keys.index(key) else ""
    return InputError(
        f"{lacks} lacks the key {quote(key)}, which {has.lower()} has.{instead} Give every record "
        "the same keys, with null for a missing cell, or name the key in ignore."
    )


def _respell(records: list[dict[str, Any]], keys: list[str]) -> list[dict[str, Any]]:
    """Keys that differ from the first record's only in case or spaces are the same keys."""
    first = {fold(key): key for key in records[0]}
    spelling = {key: key if key in records[0] else first.get(fold(key), key) for key in keys}
    respelled = ({spelling[key]: value for key, value in record.items()} for record in records)
    return [
        new if len(new) == len(old) else old for new, old in zip(respelled, records, strict=True)
    ]


def _cells(values: list[Any], name: str, place: Callable[[int], str]) -> Cells:
    row = next((row for row, value in enumerate(values) if value != value), None)
    if row is not None:
        raise InputError(
            f"{place(row)}, column {quote(name)} is NaN, not a finite number. "
            "Write null for a missing cell."
        )
    return Cells(values)
