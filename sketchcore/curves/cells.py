"""Read named rows variable by variable, and find each cell's place on an axis.

A *variable* is a column, or a calendar part of one, such as `at:weekday`. A part's cells are
numbers here, so that its hours or months can coarsen as other numbers do.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import sparse

from sketchcore.curves.axis import Axis
from sketchcore.feature_names import Kind, parse_name, variable_of
from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.rows import Array

MONTH, HOUR = ":month", ":hour"


@dataclass
class _Names:
    """One variable's names, by their positions in a matrix."""

    number: int | None = None
    parts: dict[int, float] = field(default_factory=dict)
    levels: dict[int, str] = field(default_factory=dict)


class Cells:
    """The numbers and levels of some rows. The words of a text are neither."""

    def __init__(self, X: NamedMatrix) -> None:
        self.n_rows = X.shape[0]
        self.variables: dict[str, _Names] = {}
        for at, name in enumerate(X.names):
            if (found := meaning_of(name)) is not None:
                variable, value = found
                names = self.variables.setdefault(variable, _Names())
                if value is None:
                    names.number = at
                elif isinstance(value, str):
                    names.levels[at] = value
                else:
                    names.parts[at] = value
        self._by_name = sparse.csr_array((X.values, X.indices, X.indptr), X.shape).tocsc()

    def numbers(self, variable: str) -> tuple[Indices, Array]:
        """Return the rows in which a variable has a number, and those numbers."""
        names, by_name = self.variables.get(variable, _Names()), self._by_name
        if (at := names.number) is not None:
            entries = slice(by_name.indptr[at], by_name.indptr[at + 1])
            return by_name.indices[entries], np.asarray(by_name.data[entries], np.float64)
        rows, counts = self._rows_of(list(names.parts))
        return rows, np.repeat(np.array(list(names.parts.values())), counts)

    def levels(self, variable: str) -> tuple[Indices, list[str], Indices]:
        """Return the rows that have a level, level by level, the levels, and their counts."""
        levels = self.variables.get(variable, _Names()).levels
        rows, counts = self._rows_of(list(levels))
        return rows, list(levels.values()), counts

    def places(self, axis: Axis) -> tuple[Indices, Array]:
        """Return each row's point on the axis, and the share of the way to the next point.

        A list of several levels is at no point.
        """
        rows, numbers = self.numbers(axis.variable)
        if len(rows) == self.n_rows and self.variables[axis.variable].number is not None:
            return axis.between(numbers)
        points, shares = np.full(self.n_rows, axis.gap), np.zeros(self.n_rows)
        if len(rows):
            points[rows], shares[rows] = axis.between(numbers)
        rows, levels, counts = self.levels(axis.variable)
        if len(rows):
            known = [axis.level_points.get(level, len(axis)) for level in levels]
            points[rows] = np.repeat(known, counts)
            points[np.bincount(rows, minlength=self.n_rows) > 1] = len(axis)
        return points, shares

    def _rows_of(self, names: list[int]) -> tuple[Indices, Indices]:
        """Return the rows of each of these names, one after the other, and how many each has."""
        indptr, at = self._by_name.indptr, np.array(names, np.intp)
        counts = indptr[at + 1] - indptr[at]
        starts = np.repeat(indptr[at + 1] - np.cumsum(counts), counts)
        return self._by_name.indices[starts + np.arange(len(starts))], counts


def meaning_of(name: str) -> tuple[str, str | float | None] | None:
    """Return a name's variable, with its level, its calendar number, or None for a plain number.

    Returns None for a word or an indicator.
    """
    return None if "~" in name and "\\" not in name and "=" not in name else _meaning_of(name)


@lru_cache(maxsize=4096)
def _meaning_of(name: str) -> tuple[str, str | float | None] | None:
    parsed = parse_name(name)
    if parsed.kind is Kind.CALENDAR:
        number = parsed.value.partition("=")[2]
        is_number = number.isascii() and number.isdigit() and len(number) <= 2
        return (variable_of(parsed), float(number)) if is_number else None
    if parsed.kind is Kind.LEVEL:
        return parsed.stem, parsed.value
    return (parsed.stem, None) if parsed.kind is Kind.NUMBER else None
