"""Store the `Plan` of a model's curves and pairs, as a part of the JSON header."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from sketchcore.curves.knots import Knots
from sketchcore.named_rows import MAX_NUMBER
from sketchcore.settings import MOST_KNOTS, MOST_PAIR_BUDGET, Settings
from sketchcore.stored.envelope import corrupt
from sketchcore.summaries.curves.plan import Limits, Plan
from sketchcore.summaries.curves.variable import Variable

_FLAGS = ("has_gap", "has_list", "has_date", "has_time", "has_plain")
_Number = Annotated[float, Field(ge=-2 * MAX_NUMBER, le=2 * MAX_NUMBER)]


class _Variable(BaseModel, extra="forbid", strict=True):
    knots: list[_Number] = Field(max_length=MOST_KNOTS)
    floor: float | None = Field(ge=-1200, le=400)
    range: list[Annotated[float, Field(ge=-MAX_NUMBER, le=MAX_NUMBER)]] = Field(max_length=2)
    levels: list[str] | None
    flags: list[str]


class StoredPlan(BaseModel, extra="forbid", strict=True):
    """A plan's limits and variables. Its curves and pairs follow from those."""

    knots: int = Field(ge=0, le=MOST_KNOTS)
    budget: int = Field(ge=0, le=MOST_PAIR_BUDGET)
    cap: int = Field(ge=0, le=MOST_PAIR_BUDGET)
    empty: bool
    variables: dict[str, _Variable]


def write_plan(plan: Plan) -> dict[str, Any]:
    """Return the fields of a `StoredPlan`."""
    variables = {
        name: {
            "knots": variable.knots.at.tolist(),
            "floor": variable.knots.floor if variable.knots.floor > -np.inf else None,
            "range": [variable.low, variable.high] if len(variable.knots.at) else [],
            "levels": variable.levels,
            "flags": [flag for flag in _FLAGS if getattr(variable, flag)],
        }
        for name, variable in plan.variables.items()
    }
    return {**plan.limits._asdict(), "empty": plan.empty, "variables": variables}


def read_plan(stored: StoredPlan | None, settings: Settings) -> Plan:
    """Rebuild the plan from untrusted fields. Raises `StateError`."""
    first = Plan.of(settings)
    if stored is None and not settings.has_curves:
        return first
    if stored is None or not settings.has_curves:
        raise corrupt("its curves do not fit its settings")
    limits = Limits(stored.knots, stored.budget, stored.cap)
    variables = {name: _variable(name, stored.variables[name]) for name in sorted(stored.variables)}
    plan = Plan(first.named, limits, variables, stored.empty)
    if plan.limited() != plan or (settings.terms == "curves" and limits.budget):
        raise corrupt("its curves and pairs do not fit their limits")
    return plan


def _variable(name: str, stored: _Variable) -> Variable:
    knots = Knots(np.array(stored.knots), -np.inf if stored.floor is None else stored.floor)
    low, high = stored.range if len(stored.range) == 2 else (np.inf, -np.inf)
    at, levels = stored.knots, None if stored.levels is None else tuple(stored.levels)
    fits = list(levels or ()) == sorted(set(levels or ()))
    if at:
        fits &= len(stored.range) == 2 and knots.could_span(low, high)
    else:
        fits &= not stored.range and stored.floor is None
    if not fits or not set(stored.flags) <= set(_FLAGS):
        raise corrupt(f"its knots or levels of {name!a:.80} are impossible")
    if not at and {"has_date", "has_time", "has_plain"} & set(stored.flags):
        raise corrupt(f"it has numbers in {name!a:.80}, but no knots")
    flags = (flag in stored.flags for flag in _FLAGS)
    return Variable(name, knots, low, high, levels, *flags)
