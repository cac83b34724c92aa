"""`Basis`: the features of a model's curves and pairs, as functions of a row's cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sketchcore.curves.axis import Side
from sketchcore.curves.cells import Cells
from sketchcore.named_rows import NamedMatrix
from sketchcore.rows import Array


@dataclass(frozen=True, eq=False)
class Basis:
    """Each of the `terms` lists one of the `sides`, or two, whose functions are all multiplied.

    The sides end at the learned range. The straight lines of the columns `dates` end there too,
    at `spans` (dates, 2). The variables `unused` take no part in the model.
    """

    sides: Sequence[Side]
    terms: Sequence[Sequence[int]]
    dates: Sequence[str]
    spans: Array
    unused: Sequence[str]

    def features(self, cells: Cells) -> Array:
        """Return (rows, features). Predictions need no such matrix, but their intervals do."""
        functions = []
        for side in self.sides:
            points, shares = cells.places(side.axis)
            values = side.padded()
            functions.append(values[points] + shares[:, None] * np.diff(values, axis=0)[points])
        blocks = [np.empty((cells.n_rows, 0))]
        for first, *second in self.terms:
            block = functions[first]
            for other in second:
                size = block.shape[1] * functions[other].shape[1]
                block = (block[:, :, None] * functions[other][:, None]).reshape(len(block), size)
            blocks.append(block)
        return np.hstack(blocks)

    def split(self, coef: Array) -> Iterator[tuple[list[Side], Array]]:
        """Yield each term's sides, and its part of `coef` (features, targets)."""
        start = 0
        for term in self.terms:
            sides = [self.sides[at] for at in term]
            stop = start + int(np.prod([side.values.shape[1] for side in sides]))
            yield sides, coef[start:stop]
            start = stop

    def with_dates_held(self, X: NamedMatrix) -> NamedMatrix:
        """Return the rows with each date's count of days moved into the learned range."""
        held = [(at, name) for at, name in enumerate(X.names) if name in self.dates]
        if not held:
            return X
        ranges = np.repeat([[-np.inf], [np.inf]], len(X.names), axis=1)
        for at, name in held:
            ranges[:, at] = self.spans[self.dates.index(name)]
        return replace(X, values=X.values.clip(ranges[0][X.indices], ranges[1][X.indices]))

    def without_unused(self, X: NamedMatrix) -> NamedMatrix:
        """Return the rows without the names of the `unused` variables."""
        starts = tuple(f"{variable}=" for variable in self.unused)
        return X.with_names(np.array([not name.startswith(starts) for name in X.names], bool))
