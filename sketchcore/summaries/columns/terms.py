"""Say which term each feature of an open model belongs to.

A *variable* is a column, or a calendar part of one, such as `at:weekday`. A *term* is one variable
or a pair of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sketchcore.feature_names import Kind, parse_name, variable_of
from sketchcore.named_rows import Indices

Term = tuple[str, ...]


class LeftOut(NamedTuple):
    """Some `terms` that a model lacks, and the `reason`, as a sentence with a remedy."""

    terms: list[Term]
    reason: str


def terms_of(
    names: Sequence[str], stems: Sequence[str], column: Indices, may_be_part: Indices
) -> tuple[list[Term], Indices]:
    """Return the terms, and each feature's. The first are the columns, in the order of `stems`.

    Only the features `may_be_part` are looked at for calendar parts.
    """
    parts: dict[str, int] = {}
    term = column.astype(np.intp)
    for at in may_be_part.tolist():
        if (name := parse_name(names[at])).kind is Kind.CALENDAR:
            term[at] = len(stems) + parts.setdefault(variable_of(name), len(parts))
    return [(variable,) for variable in (*stems, *parts)], term
