"""`Axis`: the points at which a curve, or one side of a pair, has its values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices
from sketchcore.rows import Array

_FEW_NUMBERS = 1024  # for more, counting the knots below is quicker than a binary search


@dataclass(frozen=True, eq=False)
class Axis:
    """The points of one `variable`: its rising `knots`, then its sorted `levels`, then a gap.

    Each point has a *hat*: the function of a cell that is 1 there, 0 at the other points, and
    linear between knots. A cell that is at none of them is at the point `len(axis)`.
    """

    variable: str
    knots: Array
    levels: Sequence[str] = ()
    has_gap: bool = False

    def __len__(self) -> int:
        return len(self.knots) + len(self.levels) + self.has_gap

    @cached_property
    def key(self) -> tuple[str, bytes, tuple[str, ...], bool]:
        """A value that is equal for equal axes."""
        return self.variable, self.knots.tobytes(), tuple(self.levels), self.has_gap

    @property
    def gap(self) -> int:
        """The point of a cell without a number or a level."""
        return len(self.knots) + len(self.levels)

    @cached_property
    def level_points(self) -> dict[str, int]:
        """The point of each level."""
        return {level: at for at, level in enumerate(self.levels, len(self.knots))}

    def between(self, numbers: Array) -> tuple[Indices, Array]:
        """Return the knot at or below each number, and the share of the way to the next.

        A number beyond the outer knots counts as being on them.
        """
        knots = self.knots
        if len(knots) < 2:
            return np.full(len(numbers), 0 if len(knots) else len(self)), np.zeros(len(numbers))
        if len(numbers) <= _FEW_NUMBERS:
            below = np.searchsorted(knots[1:], numbers, "right")
        else:
            counts = np.zeros(len(numbers), np.uint8)
            for knot in knots[1:].tolist():
                counts += (numbers >= knot).view(np.uint8)
            below = counts.astype(np.intp)
        widths = np.append(np.diff(knots), np.inf)
        return below, (np.maximum(numbers, knots[0]) - knots[below]) / widths[below]


@dataclass(frozen=True, eq=False)
class Side:
    """Some functions of one variable, by their `values` (points, functions) on an `axis`.

    They are 0 at a level or a gap that the axis lacks. Beyond the outer knots they go on as
    straight lines, or if they are `held`, stay level.
    """

    axis: Axis
    values: Array
    held: bool = False

    def padded(self) -> Array:
        """Return the values and two rows of zeros: for a cell at no point, and the next point."""
        return np.concatenate([self.values, np.zeros((2, self.values.shape[1]))])

    def on(self, other: Axis) -> Array:
        """Return their values at the points of another axis."""
        axis = self.axis
        if other.key == axis.key:
            return self.values
        below, shares = axis.between(other.knots)
        if len(knots := axis.knots) > 1 and not self.held:
            below = np.minimum(below, len(knots) - 2)
            shares = (other.knots - knots[below]) / (knots[below + 1] - knots[below])
        padded = self.padded()
        at_knots = (1 - shares[:, None]) * padded[below] + shares[:, None] * padded[below + 1]
        rest = [axis.level_points.get(level, len(axis)) for level in other.levels]
        return np.concatenate([at_knots, padded[rest + [axis.gap] * other.has_gap]])
