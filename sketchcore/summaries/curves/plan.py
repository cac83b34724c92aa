"""`Plan`: which curves and pairs a model has, and how fine they are.

It follows from the set of rows alone. As rows come, no size falls and no limit rises, so in every
order a curve or a pair only gets coarser or goes.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import NamedTuple

from sketchcore.curves.axis import Axis
from sketchcore.curves.cells import Cells
from sketchcore.feature_names import column_of, split_variable, stem_of
from sketchcore.lazy import cached_property
from sketchcore.settings import MOST_CURVE_FEATURES, MOST_KNOTS, Settings
from sketchcore.summaries.columns.terms import LeftOut, Term
from sketchcore.summaries.curves.variable import Variable

FEWEST_KNOTS = 3  # of a curve; two would give the straight line

_CROWDED = (
    f"There are too many numeric columns for curves, which share {MOST_CURVE_FEATURES} knots. "
    "Leave some out with ignore. Only those that are named in pairs keep a coarse curve."
)
_TOO_MANY = (
    "There are more pairs than pair_budget has features, so none is learned. Name those that "
    "matter in pairs, or leave columns out with ignore."
)
_TOO_LARGE = (
    "Each pair has room for {cap} features of pair_budget, and these need more, as a level is "
    "never merged with another. For more room, create the model with fewer columns, a larger "
    "pair_budget, or the pairs that matter named in pairs."
)
_LISTS = "A column that holds lists has no pairs."
_TIMES = (
    "A date or a time of day is paired by its weekday, month and hour. Pairs of the date itself "
    "would learn the accidents of its last weeks, so they are made only if named in pairs."
)
_UNSEEN = (
    "pairs names a column that has held no number or level so far. Check its spelling. The words "
    "of a text have no pairs."
)


class Limits(NamedTuple):
    """The most `knots` of a curve, features of all pairs (`budget`), and of one pair (`cap`)."""

    knots: int
    budget: int
    cap: int


@dataclass(frozen=True)
class Plan:
    """The `variables` that may yet be in a curve or a pair, by name, and the present limits.

    Only the `named` pairs are made, if there are any. It is `empty` until a row had weight.
    """

    named: tuple[tuple[str, str], ...]
    limits: Limits
    variables: Mapping[str, Variable] = field(default_factory=dict)
    empty: bool = True

    @classmethod
    def of(cls, settings: Settings) -> "Plan":
        """Return the plan of a model without rows."""
        budget = settings.pair_budget if settings.terms == "pairs" else 0
        return cls(settings.pairs, Limits(MOST_KNOTS * settings.has_curves, budget, budget))

    def with_cells(self, cells: Cells) -> "Plan":
        """Return the plan after these further rows, which all have weight."""
        names = (name for name in cells.variables if self._follows(name, cells))
        variables = {name: Variable.of(name, cells) for name in names}
        return self.joined(replace(self, variables=variables, empty=not cells.n_rows))

    def joined(self, other: "Plan") -> "Plan":
        """Return the plan of the rows of both. It is this one, if the others change nothing."""
        limits, variables = Limits(*map(min, self.limits, other.limits)), {}
        for name in sorted({*self.variables, *other.variables}):
            ours, theirs = self._variable(name), other._variable(name)
            variables[name] = ours.joined(theirs, max(limits.knots, FEWEST_KNOTS))
        found = Plan(self.named, limits, variables, self.empty and other.empty)
        return self if found == self else found.limited()

    def within(self, budget: int) -> "Plan":
        """Return the plan with at most this budget for pairs."""
        if budget >= self.limits.budget:
            return self
        return replace(self, limits=self.limits._replace(budget=budget)).limited()

    @cached_property
    def curves(self) -> dict[str, Axis]:
        """The knots of each variable that has numbers."""
        knots = {name: variable.knots.at for name, variable in self.variables.items()}
        return {name: Axis(name, at) for name, at in knots.items() if len(at)}

    @cached_property
    def pairs(self) -> dict[Term, tuple[Axis, Axis]]:
        """The two axes of each pair, as fine as the cap allows."""
        return {pair: self._axes(pair) for pair in self._wanted if not self._reason_against(pair)}

    @cached_property
    def left_out(self) -> list[LeftOut]:
        """The curves and pairs that the settings ask for but the plan lacks, by reason."""
        reasons: dict[str, list[Term]] = {} if self.limits.knots else {_CROWDED: []}
        if self.limits.budget and not self.limits.cap:
            reasons[_TOO_MANY] = []
        for pair in self._wanted:
            if reason := self._reason_against(pair):
                reasons.setdefault(reason, []).append(pair)
        if self.limits.cap and not self.named:
            times = [name for name, v in self.variables.items() if _is_time(v)]
            for time, other in product(times, self._sizes):
                if time not in self._sizes and split_variable(other)[0] != time:
                    reasons.setdefault(_TIMES, []).append((time, other))
        for a, b in self.named if self.limits.cap else ():
            if not {a.casefold(), b.casefold()} <= self._by_key.keys():
                reasons.setdefault(_UNSEEN, []).append((stem_of(a), stem_of(b)))
        return [LeftOut(terms, reason) for reason, terms in reasons.items()]

    def _variable(self, name: str) -> Variable:
        return self.variables.get(name) or Variable(name, has_gap=not self.empty)

    def _follows(self, name: str, cells: Cells) -> bool:
        return self._is_paired(name) or bool(self.limits.knots and len(cells.numbers(name)[0]))

    def _is_paired(self, name: str) -> bool:
        """Return whether the variable may be in a pair, now or later."""
        return bool(self.limits.cap) and (not self.named or _key(name) in self._named_keys)

    def limited(self) -> "Plan":
        """Lower the limits until the variables fit, and forget what no term can need again."""
        knots, budget, cap = self.limits
        counts = [v.knots.count(knots) for v in self.variables.values()]
        if (knots := _largest_cap(counts, MOST_CURVE_FEATURES, knots)) < FEWEST_KNOTS:
            knots, cap = 0, cap if self.named else 0
        most = max(knots, FEWEST_KNOTS)
        coarse = {name: v.with_knots(most) for name, v in self.variables.items()}
        plan = replace(self, limits=Limits(knots, budget, cap), variables=coarse)
        if not self.named and math.comb(len(plan._sizes), 2) > budget:
            cap = 0
        else:
            sizes = [plan._sizes[a] * plan._sizes[b] for a, b in plan._wanted]
            cap = _largest_cap(sizes, budget, min(cap, budget))
        plan, kept = replace(self, limits=Limits(knots, budget, cap)), {}
        for name, variable in coarse.items():
            if plan._is_paired(name):
                kept[name] = variable.with_levels(max(cap, 2))
            elif knots and len(variable.knots.at):
                kept[name] = replace(variable, levels=None, has_gap=True, has_list=False)
        return replace(plan, variables=kept)

    @cached_property
    def _named_keys(self) -> set[str]:
        return {side.casefold() for pair in self.named for side in pair}

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        """The variables that a side of a named pair stands for. Letter case does not matter."""
        found: dict[str, list[str]] = {}
        for name in self.variables:
            found.setdefault(_key(name), []).append(name)
        return found

    @cached_property
    def _sizes(self) -> dict[str, float]:
        """The full size of each variable that varies, as a side of a pair."""
        paired = filter(self._is_paired, self.variables)
        return {name: size for name in paired if (size := self._size(name, MOST_KNOTS))}

    def _size(self, name: str, knots: int) -> float:
        return self.variables[name].size(knots, with_times=bool(self.named))

    @cached_property
    def _wanted(self) -> list[tuple[str, str]]:
        """The pairs that count against the budget, even if they have gone."""
        if not self.named:
            return list(combinations(self._sizes, 2))
        sides = ([self._by_key.get(side.casefold(), ()) for side in pair] for pair in self.named)
        pairs = {(min(pair), max(pair)) for both in sides for pair in product(*both)}
        return sorted((a, b) for a, b in pairs if a != b and a in self._sizes and b in self._sizes)

    def _reason_against(self, pair: tuple[str, str]) -> str | None:
        both = [self.variables[name] for name in pair]
        if any(variable.has_list for variable in both):
            return _LISTS
        if not self.named and any(map(_is_time, both)):
            return _TIMES
        is_small = self._size(pair[0], 2) * self._size(pair[1], 2) <= self.limits.cap
        return None if is_small else _TOO_LARGE.format(cap=self.limits.cap)

    def _axes(self, pair: tuple[str, str]) -> tuple[Axis, Axis]:
        """Return the finest axes within the cap. The two sides gain a knot in turn."""

        def size(step: int) -> float:
            return self._size(pair[0], (step + 1) // 2) * self._size(pair[1], step // 2)

        steps = range(4, 2 * MOST_KNOTS + 1)
        step = steps[bisect_right(steps, float(self.limits.cap), key=size) - 1]
        first, second = (self.variables[name] for name in pair)
        return first.axis((step + 1) // 2), second.axis(step // 2)


def _largest_cap(sizes: Sequence[float], budget: int, most: int) -> int:
    """Return the largest cap, up to `most`, at which the capped sizes add up to the budget."""

    def total(cap: int) -> float:
        return sum(min(size, cap) for size in sizes)

    return bisect_right(range(1, most + 1), float(budget), key=total)


def _key(variable: str) -> str:
    return column_of(variable).casefold()


def _is_time(variable: Variable) -> bool:
    return variable.has_date or variable.has_time
