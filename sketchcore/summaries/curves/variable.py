"""`Variable`: what the rows have shown of one column or calendar part, whatever their order."""

from dataclasses import dataclass, replace

import numpy as np

from sketchcore.curves.axis import Axis
from sketchcore.curves.cells import HOUR, MONTH, Cells
from sketchcore.curves.knots import NO_KNOTS, Knots


@dataclass(frozen=True)
class Variable:
    """The `knots` and the range of a variable's numbers, its sorted `levels`, and some flags.

    `levels` is None once they are too many for any pair. A *gap* is a cell without a number or a
    level. A number is *plain* unless it is a date or a time of day.
    """

    name: str
    knots: Knots = NO_KNOTS
    low: float = np.inf
    high: float = -np.inf
    levels: tuple[str, ...] | None = ()
    has_gap: bool = False
    has_list: bool = False
    has_date: bool = False
    has_time: bool = False
    has_plain: bool = False

    @classmethod
    def of(cls, name: str, cells: Cells) -> "Variable":
        """Return the variable of some rows. Each distinct number is still a knot."""
        numbers, (rows, levels, _) = cells.numbers(name)[1], cells.levels(name)
        n_levelled = np.count_nonzero(np.bincount(rows))
        n_dates = n_times = 0
        if len(numbers):
            n_dates, n_times = (len(cells.numbers(name + part)[0]) for part in (MONTH, HOUR))
        n_timed = n_dates or n_times
        if n_dates and n_times:
            n_timed = len(np.union1d(*(cells.numbers(name + part)[0] for part in (MONTH, HOUR))))
        distinct = np.unique(numbers) + 0.0
        return cls(
            name,
            Knots(distinct),
            float(distinct.min(initial=np.inf)),
            float(distinct.max(initial=-np.inf)),
            tuple(sorted(levels)),
            has_gap=bool(len(numbers) + n_levelled < cells.n_rows),
            has_list=bool(n_levelled < len(rows)),
            has_date=n_dates > 0,
            has_time=n_times > 0,
            has_plain=len(numbers) > n_timed,
        )

    def joined(self, other: "Variable", most_knots: int) -> "Variable":
        """Return the variable of the rows of both."""
        levels = None
        if self.levels is not None and other.levels is not None:
            levels = tuple(sorted({*self.levels, *other.levels}))
        return Variable(
            self.name,
            self.knots.joined(other.knots, most_knots) if len(other.knots.at) else self.knots,
            min(self.low, other.low),
            max(self.high, other.high),
            levels,
            self.has_gap or other.has_gap,
            self.has_list or other.has_list,
            self.has_date or other.has_date,
            self.has_time or other.has_time,
            self.has_plain or other.has_plain,
        )

    def with_knots(self, most: int) -> "Variable":
        """Return the variable with at most so many knots."""
        return (
            self if len(self.knots.at) <= most else replace(self, knots=self.knots.coarsened(most))
        )

    def with_levels(self, most: int) -> "Variable":
        """Return the variable without its levels, if it has more than so many."""
        return self if len(self.levels or ()) <= most else replace(self, levels=None)

    def axis(self, most_knots: int) -> Axis:
        """Return all of its points, with at most so many knots."""
        knots = self.knots.coarsened(most_knots).at
        return Axis(self.name, knots, self.levels or (), self.has_gap)

    def within_range(self, axis: Axis) -> Axis:
        """Return one of its axes with the outer knots moved in to its least and greatest number."""
        return replace(axis, knots=axis.knots.clip(self.low, self.high))

    def size(self, most_knots: int, *, with_times: bool) -> float:
        """Return how many features it has as a side of a pair. That never falls as rows come.

        Dates and times of day count as numbers only `with_times`.
        """
        if self.levels is None:
            return np.inf
        n_knots = self.knots.count(most_knots) if with_times or self.has_plain else 0
        if not (points := n_knots + len(self.levels)):
            return 0
        points += self.has_gap
        return points - 1 if n_knots or points <= 2 else points
