"""The functions of one variable that a curve, or one side of a pair, is made of.

A *ramp* rises from 0 at one knot to 1 at the next. A penalty on ramps is one on the differences
between neighbouring knots, so a curve stays level where the rows say little.
"""

from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sketchcore import fast_json
from sketchcore.curves.axis import Axis, Side
from sketchcore.rows import Array
from sketchcore.summaries.curves.variable import Variable

_LEAST_SHARE = 1e-12  # of the weight. Less may be rounding
_STIFF_DAYS = 90


class Ramps(NamedTuple):
    """A `side` of centred functions, each of which is penalised as if multiplied by its `size`."""

    side: Side
    sizes: Array

    @classmethod
    def of(cls, axis: Axis, shares: Array) -> "Ramps":
        """Return the ramps between the knots, then an indicator for each level and the gap.

        `shares` are the means of the axis's hats. A row without a number gets each ramp's mean.
        A ramp's size grows with the root of the weight around it, so that a curve may change as
        much among each tenth of the rows, however the knots lie.
        """
        n, values = len(axis.knots), np.eye(len(axis)) - shares
        if not n:
            if len(axis) == 2:  # the two indicators would be the same but for their sign
                return cls(Side(axis, values[:, 1:]), np.full(1, np.sqrt(2)))
            return cls(Side(axis, values), np.ones(len(axis)))
        among = shares[:n] / max(shares[:n].sum(), _LEAST_SHARE)
        ramps, around = np.tri(n, n - 1, -1), (among[:-1] + among[1:]) / 2
        values = values[:, 1:]
        values[:n, : n - 1], values[n:, : n - 1] = ramps - among @ ramps, 0
        sizes = np.append(2 * np.sqrt(around.clip(_LEAST_SHARE)), np.ones(len(axis) - n))
        return cls(Side(axis, values), sizes)

    def for_forecasts(self, variable: Variable) -> "Ramps":
        """Return a date's curve with a penalty that grows steeply towards its last date.

        Its value there is held for all later dates. That should be the level of the last weeks,
        and not the accident of the last days, which rows that are alike would prove beyond doubt.
        """
        knots = self.side.axis.knots.clip(variable.low, variable.high)
        left = knots[-1] - (knots[:-1] + knots[1:]) / 2
        shares = (left / min(_STIFF_DAYS, (knots[-1] - knots[0]) / 2)).clip(0.01, 1)
        return self._replace(sizes=self.sizes * shares**3)

    def within(self, variable: Variable) -> Side:
        """Return the same functions, ending at the variable's least and greatest number."""
        inner = variable.within_range(self.side.axis)
        return Side(inner, self.side.on(inner), held=True)

    def labels(self, variable: Variable) -> list[str]:
        """Return a name for each function: `4..8` for a ramp, a level in quotes, or `missing`."""
        axis = self.side.axis
        knots = [_text(knot, is_date=variable.has_date) for knot in axis.knots.tolist()]
        if len(set(knots)) < len(knots):
            knots = [_text(knot, is_date=False) for knot in axis.knots.tolist()]
        labels = [f"{low}..{high}" for low, high in pairwise(knots)]
        labels += [fast_json.dumps(level).decode() for level in axis.levels]
        return [*labels, *["missing"] * axis.has_gap][-len(self.sizes) :]


def _text(number: float, *, is_date: bool) -> str:
    if is_date and -719_162 <= number <= 2_932_896:  # the years 1 to 9999
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(86_400 * number))
        return moment.isoformat().removesuffix("+00:00").removesuffix("T00:00:00")
    return repr(number).removesuffix(".0")
