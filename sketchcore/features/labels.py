"""Read a classifier's target. A cell's class is its level, and keeps the label that it was sent."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sketchcore.classes import Class, Classes, Label, positions, union
from sketchcore.errors import InputError, LimitError, StateError
from sketchcore.features.cells import LONGEST_LEVEL, ColumnSpec
from sketchcore.features.columns import NamedColumn
from sketchcore.io.names import check_unicode, quote
from sketchcore.io.python_values import SCALARS
from sketchcore.io.table import Codes, Mask
from sketchcore.io.text.numerals import BOOLEANS
from sketchcore.rows import MAX_VALUE, Array
from sketchcore.settings import Settings

_LARGEST_INTEGER = 2**63 - 1  # JSON writers refuse what is larger, so that comes back as text


def class_of(cell: Any, spec: ColumnSpec, is_untyped: bool = False) -> Class | None:
    """Return a cell's class, or None if it is missing. Raises `InputError` if it is no label.

    A cell that `is_untyped`, as in a CSV file, is a number or a boolean if it is spelled as one.
    """
    if type(cell) not in SCALARS:
        raise InputError(
            f"{quote(cell)} is no class. Give each row one word, number or boolean. For several "
            "labels per row, use a model for each label."
        )
    if type(cell) in (int, float) and abs(cell) > MAX_VALUE:
        raise InputError(
            f"A number that is infinite or over {MAX_VALUE:g} in size is no class. Correct it, or "
            "send it as text."
        )
    if (key := spec.level(cell)) is None:
        return None
    label: Label = _typed(key, cell) if is_untyped else cell
    if type(label) is int and abs(label) > _LARGEST_INTEGER:
        label = key
    check_class(found := Class(key, label))
    return found


def check_class(one: Class) -> None:
    """Raise `InputError` unless a class can be stored, and written as JSON."""
    key, label = one
    texts = [key, label] if isinstance(label, str) else [key]
    check_unicode(texts)
    if max(map(len, texts)) > LONGEST_LEVEL:
        raise LimitError(
            f"{quote(label)} is over {LONGEST_LEVEL} characters long, too long for a class. "
            "Shorten it, or name another target."
        )
    largest = _LARGEST_INTEGER if type(label) is int else MAX_VALUE
    if not isinstance(label, str) and not abs(label) <= largest:
        raise InputError(f"The class {quote(key)} is too large a number. Send it as text.")


def check_known(known: Classes | None, settings: Settings, found: Iterable[Class]) -> None:
    """Raise `StateError` unless a state's layout suits its task, and has the classes `found`."""
    keys = {one.key for one in known or ()}
    try:
        if (known is not None) != settings.is_classifier:
            raise InputError
        for one in found:
            check_class(one)
            if one.key not in keys:
                raise InputError
    except InputError:
        raise StateError(
            "The classes in this state do not fit its settings or columns. Export it again."
        ) from None


def read_classes(column: NamedColumn, spec: ColumnSpec) -> tuple[list[Class | None], Codes]:
    """Return the class of each distinct cell, and each cell's index into those."""
    cells, codes = column.distinct
    found: list[Class | None] = []
    try:
        for cell in cells:
            found.append(class_of(cell, spec, column.cells.is_untyped))
    except InputError as error:
        raise error.reworded(f"{column.where_is(len(found))}: {error}") from None
    return found, codes


def gap_advice(column: NamedColumn, found: list[Class | None], spec: ColumnSpec) -> str | None:
    """Name a word such as None that was taken for a gap, though it may have been a class."""
    for cell, one in zip(column.distinct[0], found, strict=True):
        if one is None and type(cell) is str and cell.strip().lower() not in {"", *spec.na_words}:
            return f"{quote(cell)} means missing. If it is a class, give it another name"
    return None


def are_missing(found: list[Class | None], codes: Codes) -> Mask:
    """Return which of the cells that `read_classes` has read have no class."""
    missing: Mask = np.array([one is None for one in found], np.bool_)[codes]
    return missing


def coded(found: Sequence[Class | None], codes: Codes, known: Classes) -> tuple[Array, Classes]:
    """Return cells that all have a class as (n, 1) positions, and the classes that those are in.

    These are the `known` ones, and others with the label of their first cell. Raises `LimitError`.
    """
    used, first, codes = np.unique(codes, return_index=True, return_inverse=True)
    met = [one for code in used.tolist() if (one := found[code])]
    classes = union(known, map(met.__getitem__, first.argsort().tolist()))
    return positions(met, classes)[codes, None].astype(np.float64), classes


def _typed(key: str, cell: Label) -> Label:
    """Return the number or boolean whose name is `key`, or else the cell. 007 is no such name."""
    if key in BOOLEANS:
        return bool(BOOLEANS[key])
    for number in int, float:
        with suppress(ValueError):
            if repr(found := number(key)) == key and abs(float(key)) <= MAX_VALUE:
                return found
    return cell.strip() if isinstance(cell, str) and key == key.strip() else cell
