"""The value of the setting `pairs`: how it is spelled, and which columns it may name."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

MOST_PAIRS = 1600

Pair = tuple[str, str]

_CALENDAR_PART = re.compile(r":(?:month|weekday|hour)\Z")
_FORMS = 'write each as hr*workingday, or as a list of two names such as ["hr", "workingday"]'


def read_pairs(given: Any) -> Any:
    """Return as tuples the pairs in lists of two names, or in texts such as `a*b,c*d`."""
    if isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise ValueError(f"give a list of pairs, and {_FORMS}")
    pairs: list[tuple[Any, ...]] = []
    for item in [given] if isinstance(given, str) else given:
        if isinstance(item, str):
            texts = filter(str.strip, item.split(","))
            pairs += [tuple(side.strip() for side in text.split("*")) for text in texts]
        else:
            is_list = isinstance(item, Iterable) and not isinstance(item, Mapping)
            pairs.append(tuple(item) if is_list else ())
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(f"a pair has two columns, so {_FORMS}")
    return tuple(pairs)


def in_order(pairs: tuple[Pair, ...]) -> tuple[Pair, ...]:
    """Return each pair once and sorted, so that two spellings of the same pairs are equal."""
    distinct = sorted({(min(pair), max(pair)) for pair in pairs})
    if alone := next((first for first, second in distinct if first == second), None):
        raise ValueError(f"{alone!r:.80} is paired with itself. Its curve needs no pair")
    if len(distinct) > MOST_PAIRS:
        raise ValueError(f"name at most {MOST_PAIRS} pairs, or let terms=pairs choose them")
    return tuple(distinct)


def spelled(pairs: Iterable[Pair]) -> list[str]:
    """Return the pairs as a query or a message spells them."""
    return [f"{first}*{second}" for first, second in pairs]


def role_problem(pairs: Iterable[Pair], columns: object) -> str | None:
    """Describe the first pair that names a column which no pair can use.

    `columns` are a model's settings or its layout.
    """
    weight = getattr(columns, "weight", None)
    roles = {
        "a target": getattr(columns, "targets", None) or (),
        "ignored": getattr(columns, "ignore", ()),
        "free text": getattr(columns, "text", ()),
        "the weight": [weight] if weight else (),
    }
    role_of = {name.casefold(): role for role, names in roles.items() for name in names}
    for pair in pairs:
        for column in (*pair, *(_CALENDAR_PART.sub("", side) for side in pair)):
            if role := role_of.get(column.casefold()):
                return (
                    f"The pair {spelled([pair])[0]:.200} names {column!r:.80}, which is {role}. "
                    "Pair only columns of numbers, dates or levels that the model learns from"
                )
    return None
