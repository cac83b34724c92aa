"""Read a column that the setting `numeric` names: numbers that keep to one unit."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.features.cells import ColumnSpec, NeedsBatchError
from sketchcore.features.columns import NamedColumn
from sketchcore.features.quantities import (
    COUNT,
    DAYS,
    Quantity,
    describe_unit,
    parse_quantity,
    unit_key,
)
from sketchcore.io.names import quote
from sketchcore.io.table import Mask
from sketchcore.named_rows import MAX_NUMBER
from sketchcore.options import Mark
from sketchcore.rows import Array


def quantity_number(text: str, mark: Mark) -> float | None:
    """Return the number in a cell with a unit, under this decimal mark."""
    return next((found.number for found in parse_quantity(text, mark)), None)


def lone_number(spec: ColumnSpec, cell: Any) -> float | None:
    """Return a cell's number without a look at its batch, or None if it is missing.

    Raises `NeedsBatchError` unless it is in the unit that the model knows.
    """
    if spec.mark is None and type(cell) is str and "," in cell:
        raise NeedsBatchError
    if not (meanings := _meanings(spec, cell)):
        return None
    if spec.unit is None or (number := _in_unit(meanings, spec.unit)) is None:
        raise NeedsBatchError
    return spec.in_range(number, cell)


def read_numeric(
    column: NamedColumn, spec: ColumnSpec, chosen: Mask
) -> tuple[Array, str | None, list[str]]:
    """Return the `chosen` cells as numbers, the column's unit, and warnings. Others are NaN.

    The unit is "" if no number has had one, and None if there has been no number. Raises
    `InputError` for a cell that is no number, or has another unit.
    """
    numbers = column.only_numbers(spec)
    if numbers is not None and not (abs(numbers) > MAX_NUMBER).any():
        return numbers, spec.unit if np.isnan(numbers[chosen]).all() else spec.unit or "", []
    cells, codes = column.distinct
    numbers, found = np.full(len(cells), np.nan), dict[int, list[Quantity]]()
    try:
        for code in np.unique(codes[chosen]).tolist():
            if meanings := _meanings(spec, cells[code]):
                found[code] = meanings
        unit = spec.unit or _shared_unit(found.values())
        for code, meanings in found.items():
            if (number := _in_unit(meanings, unit)) is None:
                raise _other_unit(cells[code], meanings[0].unit, unit)
            numbers[code] = spec.in_range(number, cells[code])
    except InputError as error:
        raise error.reworded(f"{column.where_is(code)}: {error}") from None
    has_bare = spec.unit == "" or any(m[0].number and not m[0].unit for m in found.values())
    warnings = _assumed_unit(column.name, unit) if has_bare and not spec.unit else []
    return numbers[codes], unit if found else spec.unit, warnings


def _meanings(spec: ColumnSpec, cell: Any) -> list[Quantity]:
    """Return what a cell can mean, which is nothing if it is missing."""
    if cell is None or cell != cell:
        return []
    if type(cell) in (int, float):
        return [] if spec.in_range(cell, cell) is None else [Quantity(float(cell), "")]
    if type(cell) is str:
        text, mark = spec.rules.trim(cell).strip("\0"), spec.mark or "."
        if spec.rules.lower(text) in spec.gaps:
            return []
        other: Mark = "," if mark == "." else "."  # 1,5 kg can mean only 1.5
        if meanings := parse_quantity(text, mark) or parse_quantity(text, other):
            return [] if meanings[0].number in spec.na_numbers else meanings
    hint = " Write a duration with its seconds, as in 2:30:00." if ":" in quote(cell) else ""
    raise InputError(
        f"{quote(cell)} is not one number or duration, as a cell in numeric must be.{hint} Correct "
        "it, or add it to na_values if it means missing."
    )


def _in_unit(meanings: list[Quantity], unit: str) -> float | None:
    for number, own in meanings:
        if own == unit or not own or unit_key(own) == unit_key(unit):
            return number
    return None


def _shared_unit(cells: Iterable[list[Quantity]]) -> str:
    """Return a unit that all these cells can have, or else the commonest."""
    forms = Counter(tuple(unit for _, unit in cell) for cell in cells if cell[0].unit)
    likeliest = [units[0] for units, _ in forms.most_common()]
    keys = [set(map(unit_key, units)) for units in forms]
    shared = set.intersection(*keys) if keys else set()
    return min((u for u in likeliest if unit_key(u) in shared), default=next(iter(likeliest), ""))


def _other_unit(cell: Any, own: str, unit: str) -> InputError:
    is_minutes = {own, unit} == {"m", DAYS}
    return InputError(
        f"{quote(cell)} has another unit than the column, which holds {describe_unit(unit)}. "
        "Convert it, as a column in numeric keeps to one unit."
        + " If m means minutes, write min in a model's first rows."
        * is_minutes
    )


def _assumed_unit(column: str, unit: str) -> list[str]:
    """Warn that numbers with and without a unit count alike, unless the column is named for it."""
    if unit in ("", COUNT) or unit_key(unit) in map(unit_key, re.split(r"[\s_.()\[\]]+", column)):
        return []
    scales = {unit_key(DAYS): "as days", "%": "as fractions, so that 0.05 is 5%"}
    scale = scales.get(unit_key(unit), f"as {quote(unit)} too")
    return [
        f"Column {quote(column)} has {describe_unit(unit)}, and it has or had numbers without a "
        f"unit. Those count {scale}. If they are not, write all one way."
    ]
