"""`Curves`: the terms of a model with curves and pairs, which predict by looking up tables."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.curves.axis import Side
from sketchcore.curves.basis import Basis
from sketchcore.curves.cells import Cells, meaning_of
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.prediction.terms import NamedLines, Terms
from sketchcore.rows import Array, Matrix

_CACHED_CELLS = 2**14  # rows times terms, which stay in the processor's cache
_MOST_PLACES = 2**22  # rows times sides


@dataclass(frozen=True, eq=False)
class Curves(Terms):
    """An open model's `lines`, and the features of the `basis` times `coef` (features, targets)."""

    lines: NamedLines
    basis: Basis
    coef: Array

    def scores(self, X: NamedMatrix) -> Array:
        n_rows, sides = X.shape[0], self.basis.sides
        if n_rows == 1:
            return np.array([self.row_scores(X.to_dicts()[0])])
        if n_rows > (most := max(_MOST_PLACES // (len(sides) + 1), 2)):
            return np.vstack([self.scores(X[at : at + most]) for at in range(0, n_rows, most)])
        cells, scores = Cells(X), self.lines.scores(self.basis.with_dates_held(X))
        points, shares = (
            np.zeros((len(sides) + 1, n_rows), np.intp),
            np.zeros((len(sides) + 1, n_rows)),
        )
        for at, side in enumerate(sides):
            points[at], shares[at] = cells.places(side.axis)
        step = max(_CACHED_CELLS // max(len(self.basis.terms), 1), 64)
        for start in range(0, n_rows, step):
            rows = slice(start, start + step)
            scores[rows] += self._tables.look_up(points[:, rows], shares[:, rows])
        return scores

    def row_scores(self, row: Mapping[str, float]) -> list[float]:
        cells: dict[str, str | float | None] = {}
        for name, value in row.items():
            if found := meaning_of(name):
                variable, cell = found
                cells[variable] = None if variable in cells else value if cell is None else cell
        places = [_place(side, knots, cells) for side, knots in self._knots]
        points, shares = zip(*places, (0, 0.0), strict=True)
        added = self._tables.look_up(np.array(points)[:, None], np.array(shares)[:, None])[0]
        spans = zip(self.basis.dates, self.basis.spans.tolist(), strict=True)
        held = {name: min(max(row[name], a), b) for name, (a, b) in spans if name in row}
        return list((added + self.lines.row_scores({**row, **held} if held else row)).tolist())

    def features(self, X: NamedMatrix) -> tuple[Matrix, Array]:
        of_lines, unknown = self.lines.features(
            self.basis.without_unused(self.basis.with_dates_held(X))
        )
        parts: list[Any] = [of_lines, sparse.csr_array(self.basis.features(Cells(X)))]
        return sparse.hstack(parts, "csr"), unknown

    @property
    def values_per_row(self) -> int:
        return len(self.coef)

    @cached_property
    def _tables(self) -> "_Tables":
        return _Tables(self.basis, self.coef)

    @cached_property
    def _knots(self) -> list[tuple[Side, list[float]]]:
        return [(side, side.axis.knots.tolist()) for side in self.basis.sides]


class _Tables:
    """Each term's values at its points, laid end to end.

    Within a cell of a table, a term is `c0 + c1 u + (c2 + c3 u) v`, for the shares u and v of the
    way to the next points. A curve is a pair whose second side, the last of all, has one point.
    """

    def __init__(self, basis: Basis, coef: Array) -> None:
        n_targets, tables, widths = coef.shape[1], [np.empty((4, coef.shape[1], 0))], []
        for sides, own in basis.split(coef):
            first, *others = (side.padded() for side in sides)
            second = others[0] if others else np.ones((2, 1))
            table = first @ own.T.reshape(n_targets, first.shape[1], -1) @ second.T
            down = table[:, 1:] - table[:, :-1]
            parts = table[:, :-1, :-1], down[:, :, :-1], np.diff(table[:, :-1]), np.diff(down)
            tables.append(np.array(parts).reshape(4, n_targets, -1))
            widths.append(len(second) - 1)
        self._cells = np.concatenate(tables, axis=2).swapaxes(0, 1).copy()
        self._starts = np.cumsum([table.shape[2] for table in tables])[:-1, None]
        self._widths = np.array(widths, np.intp)[:, None]
        self._first = np.array([term[0] for term in basis.terms], np.intp)
        self._second = np.array([term[1] if term[1:] else -1 for term in basis.terms], np.intp)

    def look_up(self, points: Indices, shares: Array) -> Array:
        """Return the sum of all terms as (rows, targets), given the places as (sides, rows)."""
        at = points[self._first]
        at *= self._widths
        at += self._starts
        at += points[self._second]
        u, v = shares[self._first], shares[self._second]
        sums = np.empty((points.shape[1], len(self._cells)))
        for target, (c0, c1, c2, c3) in enumerate(self._cells):
            values = c3.take(at, mode="clip")
            values *= v
            values += c1.take(at, mode="clip")
            values *= u
            values += c0.take(at, mode="clip")
            sums[:, target] = values.sum(axis=0) + np.einsum(
                "ij,ij->j", c2.take(at, mode="clip"), v
            )
        return sums


def _place(
    side: Side, knots: list[float], cells: Mapping[str, str | float | None]
) -> tuple[int, float]:
    """Return `Cells.places` for one row. A cell of None is a list."""
    axis = side.axis
    if axis.variable not in cells:
        return axis.gap, 0.0
    cell = cells[axis.variable]
    if isinstance(cell, str):
        return axis.level_points.get(cell, len(axis)), 0.0
    if cell is None or not knots:
        return len(axis), 0.0
    if not knots[0] < cell < knots[-1]:
        return 0 if cell <= knots[0] else len(knots) - 1, 0.0
    below = bisect_right(knots, cell) - 1
    return below, (cell - knots[below]) / (knots[below + 1] - knots[below])
