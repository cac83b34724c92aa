"""Read a column that the setting `vectors` names: lists of numbers that have one length."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from sketchcore import fast_json
from sketchcore.errors import InputError, LimitError
from sketchcore.feature_names import stem_of
from sketchcore.features.cells import LONGEST_VECTOR, ColumnSpec, NeedsBatchError
from sketchcore.features.columns import NamedColumn
from sketchcore.io.names import count, quote
from sketchcore.io.table import Codes, Mask
from sketchcore.named_rows import MAX_NUMBER, NamedMatrix
from sketchcore.rows import Array

_LONGEST_TEXT = 50 * LONGEST_VECTOR
_NUMPY_SCALAR = re.compile(r"np\.\w{1,12}\(([^()]*)\)")  # as Python prints a list of them


@lru_cache(maxsize=16)
def item_names(column: str, length: int) -> tuple[list[str], list[str]]:
    """Return the columns that a vector gives, and the names of their features."""
    columns = [f"{column}[{at}]" for at in range(length)]
    return columns, columns if stem_of(column) == column else list(map(stem_of, columns))


def lone_vector(column: str, spec: ColumnSpec, cell: Any) -> dict[str, float]:
    """Return a cell's features without a look at its batch, or raise `NeedsBatchError`."""
    if not len(items := spec.without_markers(_items(spec, cell))):
        return {}
    if len(items) != spec.length or (abs(items) > MAX_NUMBER).any():
        raise NeedsBatchError
    pairs = zip(item_names(column, len(items))[1], items.tolist(), strict=True)
    return {name: x for name, x in pairs if x == x} if np.isnan(items).any() else dict(pairs)


def read_vectors(
    column: NamedColumn, spec: ColumnSpec, chosen: Mask
) -> tuple[NamedMatrix, Codes, int | None]:
    """Return a row for each distinct cell, each `chosen` cell's index into those, and the length.

    That is None if there has been no list. Raises `InputError` for a cell that is no list of
    numbers, or has another length.
    """
    lengths, items, codes = _lists(column, spec, chosen)
    is_used = np.bincount(codes[chosen], minlength=len(lengths)) > 0
    if not is_used.all():
        items, lengths = items[np.repeat(is_used, lengths)], lengths * is_used
    filled = np.flatnonzero(lengths)
    length = spec.length or int(np.bincount(lengths[filled], minlength=1).argmax())
    if len(odd := filled[(lengths[filled] != length) | (length > LONGEST_VECTOR)]):
        fault = _wrong_length(int(lengths[odd[0]]), length)
        raise fault.reworded(f"{column.where(int((codes == odd[0]).argmax()))}: {fault}")
    block = spec.without_markers(items).reshape(len(filled), length)
    if (is_huge := abs(block) > MAX_NUMBER).any():
        cell, at = np.argwhere(is_huge)[0]
        raise InputError(
            f"{column.where(int((codes == filled[cell]).argmax()))}: item {at + 1} is "
            f"{block[cell, at]:g}, which is over {MAX_NUMBER:g} in size. Correct it."
        )
    known = ~np.isnan(block)
    lengths, occurs = np.zeros(len(lengths) + 1, np.intp), known.any(axis=0)
    lengths[filled + 1] = known.sum(axis=1)
    names = item_names(column.name, length)[1]
    indices = np.broadcast_to(np.cumsum(occurs) - 1, block.shape)[known]
    names = [names[at] for at in np.flatnonzero(occurs).tolist()]
    cells = NamedMatrix(names, lengths.cumsum(), indices, block[known])
    return cells, codes[chosen], length or None


def _lists(column: NamedColumn, spec: ColumnSpec, chosen: Mask) -> tuple[Codes, Array, Codes]:
    """Return the lengths of the distinct lists, all their items, and each cell's index."""
    if typed := column.cells.number_lists():
        return *typed, np.arange(len(chosen))
    cells, codes = column.distinct
    lists = [np.empty(0)] * len(cells)
    for code in np.unique(codes[chosen]).tolist():
        try:
            lists[code] = _items(spec, cells[code])
        except InputError as error:
            raise error.reworded(f"{column.where_is(code)}: {error}") from None
    return np.array(list(map(len, lists))), np.concatenate(lists), codes


def _items(spec: ColumnSpec, cell: Any) -> Array:
    """Return a cell's numbers, with NaN for a missing one. A missing cell has none."""
    items = _split(cell.strip()) if type(cell) is str else cell
    if type(items) is not list:
        if type(cell) is not dict and spec.level(cell) is None:
            return np.empty(0)
        raise InputError(
            f"{quote(cell)} is not a list of numbers, as a cell in vectors must be. Write it as "
            "[0.5, 2], or add it to na_values if it means missing."
        )
    with suppress(ValueError, TypeError, OverflowError):
        if (numbers := np.array(items, np.float64)).ndim == 1:
            return numbers
    return np.array([_item(spec, item, at) for at, item in enumerate(items)])


def _item(spec: ColumnSpec, item: Any, at: int) -> float:
    with suppress(OverflowError):
        if (number := spec.number(item)) is not None:
            return number
    remedy = "Put a number there, or null if it is missing."
    if item == "...":
        remedy = "The array was cut short when it was printed. Save it as a list, or in Parquet."
    raise InputError(f"item {at + 1} of the list is {quote(item)}, not a number. {remedy}")


def _split(text: str) -> Any:
    """Return the items of a list as JSON, Python, numpy or PostgreSQL writes it, or else None."""
    if text[:1] + text[-1:] not in ("[]", "()", "{}"):
        return None
    if len(text) > _LONGEST_TEXT:
        raise LimitError(f"The list is over {_LONGEST_TEXT} characters long. Use fewer numbers.")
    inside = text[1:-1].strip()
    with suppress(fast_json.JSONDecodeError):
        return fast_json.loads(f"[{inside}]")
    inside = _NUMPY_SCALAR.sub(r"\1", inside)
    if "," not in inside:
        return inside.split()
    return [item.strip().strip("'") for item in inside.removesuffix(",").split(",")]


def _wrong_length(found: int, length: int) -> InputError:
    if found > LONGEST_VECTOR:
        return LimitError(
            f"the list has {found} numbers, more than the limit of {LONGEST_VECTOR}. Shorten "
            "it. A regression without a sample can also take such rows as an array, with the fixed "
            "schema."
        )
    return InputError(
        f"the list has {count(found, 'number')}, but the column's lists have {length}. Give "
        "every list that length, with null for a missing number."
    )
