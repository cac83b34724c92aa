"""Choose knots that depend only on the set of numbers seen, and that only ever get coarser.

While there are few distinct numbers, they are the knots. Beyond that, the least *round* knot gives
way to its two rounder neighbours, again and again: 23 to 22 and 24, and 22 to 20 and 24. So knots
lie only where numbers are, and a function that is linear between the new knots is linear between
the old ones wherever a row has been. That makes coarsening an exact linear map of a summary.
"""

from dataclasses import dataclass, field

import numpy as np

from sketchcore.rows import Array

# How much closer knots lie near 0: 0 would space them evenly, and 1 as on a logarithmic scale.
_TILT = 0.25


@dataclass(frozen=True, eq=False)
class Knots:
    """The rising knots `at`, all of which are rounder than `floor`."""

    at: Array
    floor: float = -np.inf
    _coarser: dict[int, "Knots"] = field(default_factory=dict, init=False, repr=False)

    def count(self, most: int) -> int:
        """Return the count of distinct numbers, up to `most`, or `most` once they were too many."""
        return most if self.floor > -np.inf else min(len(self.at), most)

    def joined(self, other: "Knots", most: int) -> "Knots":
        """Return at most `most` (3 or more) knots for the numbers of both: these, if they serve."""
        floor = max(self.floor, other.floor)
        found = _thinned(_rounded(np.union1d(self.at, other.at), floor), floor, most)
        return self if found.floor == self.floor and np.array_equal(found.at, self.at) else found

    def coarsened(self, most: int) -> "Knots":
        """Return at most `most` knots for the same numbers. Two knots are the outer ones."""
        if len(self.at) <= most:
            return self
        if most not in self._coarser:
            few = Knots(self.at[[0, -1]]) if most == 2 else _thinned(self.at, self.floor, most)
            self._coarser[most] = few
        return self._coarser[most]

    def could_span(self, low: float, high: float) -> bool:
        """Return whether these are the knots of some numbers from `low` to `high`."""
        at, ends = self.at, _rounded(np.unique([low, high]), self.floor)
        is_sound = (np.diff(at) > 0).all() and (_roundness(at)[0] > self.floor).all()
        has_ends = low <= high and np.isin(ends, at).all() and (ends[[0, -1]] == at[[0, -1]]).all()
        return bool(is_sound and has_ends and (low < high or self.floor == -np.inf))


NO_KNOTS = Knots(np.empty(0))


def _thinned(knots: Array, floor: float, most: int) -> Knots:
    """Raise the floor just until at most `most` knots are left."""
    while (surplus := len(knots) - most) > 0:
        # At any lower floor, more than `most` of these very knots would stay.
        floor = float(np.partition(_roundness(knots)[0], surplus - 1)[surplus - 1])
        # Nor would few enough be left while a knot lies between each two of `most + 1` numbers.
        some = knots[np.arange(most + 1) * (len(knots) - 1) // most]
        sizes = np.frexp(np.maximum(-some[:-1], some[1:]))[1]
        floor = max(floor, float((np.frexp(np.diff(some))[1] - 2 - _TILT * (sizes + 1)).min()))
        knots = _rounded(knots, floor)
    return Knots(knots + 0.0, floor)  # which turns -0.0 into 0.0


def _rounded(numbers: Array, floor: float) -> Array:
    """Return the neighbours of these distinct, sorted numbers among all rounder than `floor`."""
    if floor == -np.inf:
        return numbers
    # No neighbour lies between these multiples of a power of two, so going to them skips none.
    exponents = np.frexp(numbers)[1]
    power = np.floor(np.maximum(floor / (1 - _TILT), floor + _TILT * (exponents - 1)))
    steps = np.ldexp(1.0, np.maximum(power, np.maximum(exponents - 53, -1074)).astype(np.intc))
    with np.errstate(under="ignore"):
        below = np.floor(numbers / steps) * steps
    below -= steps * (below > numbers)
    knots = np.union1d(below, (below + steps)[below < numbers])
    while True:
        roundness, steps = _roundness(knots)
        if not (goes := roundness <= floor).any():
            return knots
        below, above = knots[goes] - steps[goes], knots[goes] + steps[goes]
        knots = np.unique(np.concatenate([knots[~goes], below, above]))


def _roundness(numbers: Array) -> tuple[Array, Array]:
    """Return how round each number is, and the largest power of two that divides it.

    Roundness is that power's logarithm, less `_TILT` times the number's, and infinite for 0. The
    logarithm is taken as linear between powers of two, so that every machine gives the same bits.
    """
    fractions, exponents = np.frexp(abs(numbers))
    digits = np.ldexp(fractions, 53).astype(np.int64)
    powers = np.frexp(digits & -digits)[1] + exponents - 54
    roundness = powers - _TILT * (exponents + 2 * fractions - 2)
    return np.where(numbers == 0, np.inf, roundness), np.ldexp(1.0, powers)
