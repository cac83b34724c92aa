"""`Grid`: the stored columns of curves and pairs, which come before those of the vocabulary.

A curve stores the hat of each knot. A pair stores the products of its two axes' hats, but for the
first hat of each: hats add up to 1, so those products follow from the others and from the columns
of the single variables. Any function that is linear between the knots is then a sum of stored
columns. That one fact gives the features at query time, and the exact map to a coarser grid.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sketchcore.curves.axis import Axis, Side
from sketchcore.curves.cells import Cells
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr
from sketchcore.summaries.columns.terms import Term
from sketchcore.summaries.columns.vocabulary import Vocabulary
from sketchcore.summaries.curves.plan import Plan


class Block(NamedTuple):
    """Some functions of a row, as `stored[columns] @ matrix + constant`."""

    columns: Indices
    matrix: Array
    constant: Array


class Grid:
    """The `width` columns that a `plan` stores. `spans` has the places of each term's own."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.width = plan, 0
        self.axes: dict[Term, Sequence[Axis]] = {(name,): [a] for name, a in plan.curves.items()}
        self.axes |= plan.pairs
        self.spans: dict[Term, Indices] = {}
        for term, axes in self.axes.items():
            size = (len(axes[0]) - 1) * (len(axes[1]) - 1) if axes[1:] else len(axes[0])
            self.spans[term] = np.arange(self.width, self.width + size)
            self.width += size

    @cached_property
    def nbytes(self) -> int:
        """About the bytes that its plan takes when it is stored."""
        return sum(
            256 + 2 * len(v.name) + v.knots.at.nbytes + sum(4 + 2 * len(x) for x in v.levels or ())
            for v in self.plan.variables.values()
        )

    def has_columns_of(self, other: "Grid") -> bool:
        """Return whether both store the same columns."""
        return self is other or self._keys == other._keys

    def stored(self, cells: Cells) -> Csr:
        """Return rows in these columns. The plan must have seen those that have weight."""
        hats: dict[Any, list[tuple[Indices, Array]]] = {}

        def hats_of(axis: Axis) -> list[tuple[Indices, Array]]:
            if axis.key not in hats:
                points, shares = cells.places(axis)
                each = [(points, 1 - shares), (points + 1, shares)][: 1 + bool(shares.any())]
                last = len(axis) - 1
                hats[axis.key] = [(np.minimum(at, last), hat * (at <= last)) for at, hat in each]
            return hats[axis.key]

        def but_first(axis: Axis) -> list[tuple[Indices, Array]]:
            if (key := (axis.key,)) not in hats:
                each = [(np.maximum(at - 1, 0), hat * (at > 0)) for at, hat in hats_of(axis)]
                if len(axis) == 2:  # all are in its only column
                    each = [(each[0][0], np.sum([hat for _, hat in each], axis=0))]
                hats[key] = each
            return hats[key]

        entries: list[tuple[Indices, Array]] = []
        for term, axes in self.axes.items():
            start = int(self.spans[term][0])
            if not axes[1:]:
                entries += [(start + at, hat) for at, hat in hats_of(axes[0])]
                continue
            for at, hat in but_first(axes[0]):
                first = start + at * (len(axes[1]) - 1)
                entries += [(first + other, hat * by) for other, by in but_first(axes[1])]
        shape = cells.n_rows, len(entries)
        columns, values = np.empty(shape[::-1], np.int32), np.empty(shape[::-1])
        for row, entry in enumerate(entries):
            columns[row], values[row] = entry
        indptr = len(entries) * np.arange(cells.n_rows + 1)
        parts = values.T.ravel(), columns.T.ravel(), indptr
        matrix: Csr = sparse.csr_array(parts, shape=(cells.n_rows, self.width))
        matrix.eliminate_zeros()
        return matrix

    def mapped_to(
        self, other: "Grid", vocabulary: Vocabulary, matrix: Csr, offset: Array
    ) -> tuple[Csr, Array]:
        """Return M and b such that `all stored columns @ M + b` are those with the other grid.

        The other's plan must have seen our rows. The vocabulary's own columns are mapped by
        `matrix` and `offset`.
        """
        if not (self.width or other.width):
            return matrix, offset
        reader = Reader(self, vocabulary)

        def blocks() -> Iterator[Block]:
            for term, axes in other.axes.items():
                if other._keys[term] == self._keys.get(term):
                    size = len(self.spans[term])
                    yield Block(self.spans[term], np.eye(size), np.zeros(size))
                else:
                    yield reader.block([Side(a, np.eye(len(a))[:, len(axes) - 1 :]) for a in axes])

        own, constants = side_by_side(blocks(), self.width + matrix.shape[0])
        return sparse.hstack([own, self.below(matrix)], "csr"), np.append(constants, offset)

    def below(self, matrix: Csr) -> Csr:
        """Return a map of the vocabulary's columns as one of all stored columns."""
        parts = matrix.data, matrix.indices, np.pad(matrix.indptr, (self.width, 0))
        return sparse.csr_array(parts, shape=(self.width + matrix.shape[0], matrix.shape[1]))

    @cached_property
    def _keys(self) -> dict[Term, list[Any]]:
        return {term: [axis.key for axis in axes] for term, axes in self.axes.items()}


class Reader:
    """A grid beside its vocabulary, which holds the columns of single levels."""

    def __init__(self, grid: Grid, vocabulary: Vocabulary) -> None:
        self._grid, self._vocabulary = grid, vocabulary
        self._singles: dict[str, tuple[Axis, Indices]] = {}
        self._curves: dict[int, tuple[Side, Block]] = {}  # by the side's id, so it is kept

    def single(self, variable: str) -> tuple[Axis, Indices]:
        """Return a variable's points, and the stored column of each but the last, its gap."""
        if variable not in self._singles:
            grid, known = self._grid, self._grid.plan.variables.get(variable)
            levels = (known.levels or ()) if known else ()
            # A sparse summary past its budget may have forgotten a level.
            at = self._vocabulary.find([f"{variable}={level}" for level in levels])
            levels = tuple(level for level, found in zip(levels, at, strict=True) if found >= 0)
            axis = Axis(variable, known.knots.at if known else np.empty(0), levels, has_gap=True)
            hats = grid.spans.get((variable,), np.empty(0, np.intp))
            self._singles[variable] = axis, np.concatenate([hats, grid.width + at[at >= 0]])
        return self._singles[variable]

    def block(self, sides: Sequence[Side]) -> Block:
        """Return the functions of one side, or all products of two, the second changing fastest."""
        if not sides[1:]:
            return self._curve(sides[0])
        term = tuple(side.axis.variable for side in sides)
        # A pair that is not stored has a side that has been constant, or else it is taken as 0.
        axes = self._grid.axes.get(term) or [self._constant(variable) for variable in term]
        f, g = (side.on(axis) for side, axis in zip(sides, axes, strict=True))
        of_f, of_g = map(self._curve, sides)
        # f g = (f - f0)(g - g0) + f g0 + f0 g - f0 g0, for the values f0, g0 at the first points.
        parts = [(f[1:] - f[0], g[1:] - g[0]), (of_f.matrix, g[:1]), (f[:1], of_g.matrix)]
        constant = np.outer(of_f.constant - f[0], g[0]) + np.outer(f[0], of_g.constant)
        own = self._grid.spans.get(term, np.empty(0, np.intp))
        columns = np.concatenate([own, of_f.columns, of_g.columns])
        return Block(columns, np.concatenate([_kron(*part) for part in parts]), constant.ravel())

    def _curve(self, side: Side) -> Block:
        if id(side) not in self._curves:
            axis, columns = self.single(side.axis.variable)
            values = side.on(axis)
            self._curves[id(side)] = side, Block(columns, values[:-1] - values[-1], values[-1])
        return self._curves[id(side)][1]

    def _constant(self, variable: str) -> Axis:
        """Return an axis with only the variable's first point."""
        axis = self.single(variable)[0]
        if len(axis.knots):
            return Axis(variable, axis.knots[:1])
        return Axis(variable, axis.knots, axis.levels[:1], has_gap=not axis.levels)


def side_by_side(blocks: Iterable[Block], n_stored: int) -> tuple[Csr, Array]:
    """Return the matrix (stored columns, all functions) of these blocks, and their constants."""
    values, columns = [np.empty(0)], [np.empty(0, np.intp)]
    counts, constants = [np.zeros(1, np.intp)], [np.empty(0)]
    for block in blocks:
        is_used = block.matrix.T != 0
        values.append(block.matrix.T[is_used])
        columns.append(np.broadcast_to(block.columns, is_used.shape)[is_used])
        counts.append(is_used.sum(axis=1))
        constants.append(block.constant)
    indptr = np.cumsum(np.concatenate(counts))
    parts = np.concatenate(values), np.concatenate(columns), indptr
    matrix = sparse.csc_array(parts, shape=(n_stored, len(indptr) - 1))
    return matrix.tocsr(), np.concatenate(constants)


def _kron(a: Array, b: Array) -> Array:
    """Return `np.kron(a, b)`, in a fraction of its time for small matrices."""
    shape = len(a) * len(b), a.shape[1] * b.shape[1]
    return (a[:, None, :, None] * b[None, :, None, :]).reshape(shape)
