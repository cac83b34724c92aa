"""Parse JSON and JSON Lines: arrays X and y, records, or the table shapes that pandas writes."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.io.context import Context
from sketchcore.io.names import Finder, count, name_key, quote
from sketchcore.io.parsers.json_records import check_records, json_cells, record_table
from sketchcore.io.parsers.json_text import load
from sketchcore.io.parsers.named_arrays import check_keys, join, label_table, split_members
from sketchcore.io.parsers.sparse_parts import CSR_KEYS, csr_matrix
from sketchcore.io.table import Arrays, Cells, Records, Source, Table, row_number
from sketchcore.io.text.header import column_name
from sketchcore.rows import CLASSES_REMEDY

NUMBERS = {float, int, bool}
_CELLS = NUMBERS | {type(None)}


def parse(data: bytes, context: Context) -> Source:
    """Return arrays, records or a table, whichever the JSON holds."""
    documents, line = load(data, context)

    def place(row: int) -> str:
        return f"Row {row + 1} (line {line(row)})"

    if len(documents) != 1:
        return _rows(documents, place, context)
    document = documents[0]
    if type(document) is list:
        return _rows(document, row_number, context)
    if type(document) is not dict:
        raise InputError('The JSON holds no rows. Send {"X": [[...]], "y": [...]} or records.')
    if context.hints.nested_cells and (event := _event(document, place, context)):
        return event
    return _object(document, context) or Records(documents, place)


def _event(
    document: dict[str, Any], place: Callable[[int], str], context: Context
) -> Records | None:
    """Return a lone object as one record, unless it is a whole table or a set of arrays.

    A record may hold lists and objects itself, so the two can look alike.
    """
    event, values = Records([document], place), document.values()
    if not document or not set(map(type, values)) <= {list, dict}:
        return None if "X" in document and _has_arrays(document) else event
    if _has_arrays(document) or document.keys() >= CSR_KEYS:
        return None
    if {"columns", "data"} <= document.keys() <= {"columns", "data", "index"}:
        return None
    if "ndjson" in (context.content_type or "") or _holds_vector(document, "", context):
        return event
    targets = Finder(list(document)).expand(context.targets)
    if not set(map(name_key, targets)).isdisjoint(map(name_key, document)):
        return None  # a record's target is a single number
    first = next(iter(values))
    if not first or any(type(v) is not type(first) or len(v) != len(first) for v in values):
        return event
    if type(first) is dict:  # pandas numbers the rows
        return None if all(key.isdigit() for cells in values for key in cells) else event
    if any(type(cell) is not str for cells in values for cell in cells):
        return None
    event.warnings = [
        "The JSON was read as one record whose values are lists. For several rows, send a list "
        "of records."
    ]
    return event


def _holds_vector(record: dict[str, Any], prefix: str, context: Context) -> bool:
    """Return whether an object has a single vector for a column that takes vectors."""
    for key, cell in record.items() if context.vectors else ():
        if name_key(prefix + key) in context.vectors:
            if type(cell) is list and cell and type(cell[0]) in NUMBERS:
                return True
        elif type(cell) is dict and _holds_vector(cell, f"{prefix}{key}.", context):
            return True
    return False


def _has_arrays(document: dict[str, Any]) -> bool:
    X = document.get("X")
    if type(X) is dict:
        return X.keys() >= CSR_KEYS
    if type(X) is not list or type(document.get("y")) in (int, float, str):
        return False
    return bool(X) and type(X[0]) in (list, dict)


def _object(document: dict[str, Any], context: Context) -> Source | None:
    """Return the rows that an object holds, or None if it is a single record."""
    X = document.get("X")
    if type(X) is dict or (type(X) is list and (not X or type(X[0]) in (list, dict))):
        return _members(document, context)
    types = set(map(type, document.values()))
    if types == {dict}:
        return _indexed_columns(document, context)
    if list not in types:
        return None
    if document.keys() >= CSR_KEYS:
        return _members(split_members(document), context)
    if {"columns", "data"} <= document.keys() <= {"columns", "data", "index"}:
        return _split_frame(document, context)
    if len(types) > 1 and _is_record(document):
        return None
    first = next(iter(document.values()))
    is_vector = name_key(next(iter(document))) in context.vectors
    if len(document) == 1 and first and type(first[0]) in (list, dict) and not is_vector:
        return _rows(first, row_number, context)
    if (
        "X" in document
        and document.keys() <= {"X", "y", "weights"}
        and "X" not in context.mentioned()
    ):
        return _members(document, context)
    return _columns(document, context)


def _is_record(document: dict[str, Any]) -> bool:
    """Return whether an object with a list among its values is a record, and not X and y."""
    return type(document.get("X")) is not list and type(document.get("y")) is not list


def _members(document: dict[str, Any], context: Context) -> Source:
    check_keys(document, "The JSON")
    arrays = Arrays(None)
    if not context.predicting:
        if context.has_classes and type(document.get("y")) is list:
            arrays.y = label_table(document["y"])
        elif document.get("y") is not None:
            arrays.y = _array(document["y"], "y", arrays)
        if document.get("weights") is not None:
            arrays.weights = _array(document["weights"], "weights", arrays)
    elif context.wants_weights and document.get("weights") is not None:
        context.weights = _array(document["weights"], "weights", Arrays(None))
    X = document["X"]
    if type(X) is dict:
        parts = {k: _array(v, k, arrays) if type(v) is list else v for k, v in X.items()}
        arrays.X = csr_matrix(parts, context)
    elif type(X) is list and X and type(X[0]) is dict:
        table = record_table(check_records(X, row_number), context)
        return join(table, arrays.y, arrays.weights, context)
    else:
        arrays.X = _array(X, "X", arrays)
    return arrays


def _array(values: Any, name: str, arrays: Arrays) -> Any:
    """Return lists as a float array. Text is refused, since numpy would guess its notation."""
    if type(values) is not list:
        raise InputError(f"{name} is {quote(values)}, but must be a list with one entry per row.")
    nested = bool(values) and type(values[0]) is list
    if nested and (set(map(type, values)) != {list} or len(set(map(len, values))) > 1):
        raise _ragged(values, lambda row: f"Row {row + 1} ({name}[{row}])")
    types = set(map(type, chain.from_iterable(values) if nested else values))
    if not types <= _CELLS:
        raise _bad_cell(values, name, nested, lambda cell: type(cell) not in _CELLS)
    array = np.array(values, dtype=np.float64)
    if not types <= NUMBERS:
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
    remedy = "Put a number there, without quotes, or send records if there are columns of text."
    if name == "y" and type(cell) is str and cell[:1].isalpha():
        remedy = CLASSES_REMEDY
    return InputError(f"Row {row + 1}{place} is {quote(cell)}, not a number. {remedy}")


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
    return check_records(rows, place)


def _lists(
    rows: list[Any], names: list[str] | None, place: Callable[[int], str], context: Context
) -> Table:
    if set(map(type, rows)) != {list} or len(set(map(len, rows))) > 1:
        raise _ragged(rows, place)
    context.check_table(len(rows), len(rows[0]))

    def column(index: int) -> Cells:
        return json_cells(
            [row[index] for row in rows], names[index] if names else f"x{index}", place, context
        )

    return Table(names, len(rows[0]), len(rows), column, place)


def _split_frame(document: dict[str, Any], context: Context) -> Table:
    names, rows = document["columns"], document["data"]
    first = rows[0] if type(rows) is list and rows else None
    if type(names) is not list or type(first) is not list or len(first) != len(names):
        raise InputError("data must be a list of rows, each with one value per name in columns.")
    return _lists(rows, [column_name(str(name)) for name in names], row_number, context)


def _indexed_columns(document: dict[str, Any], context: Context) -> Table:
    """Return the table of one object per column, from index to value, as pandas writes it."""
    index = next(iter(document.values()))
    if any(column.keys() != index.keys() for column in document.values()):
        raise InputError("The JSON's objects differ in their keys. Send a list of flat records.")
    return _columns({name: [cells[i] for i in index] for name, cells in document.items()}, context)


def _columns(document: dict[str, Any], context: Context) -> Table:
    """Return the table of one list per column."""
    keys, columns = list(document), list(document.values())
    for key, values in document.items():
        flat = type(values) is list and not (values and type(values[0]) in (list, dict))
        is_column = flat or (type(values) is list and name_key(key) in context.vectors)
        if not is_column or len(values) != len(columns[0]):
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
        lambda index: json_cells(columns[index], names[index], row_number, context),
        ordered=False,
    )
