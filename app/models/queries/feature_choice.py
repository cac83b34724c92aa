"""Pick the features that an answer shows: those of some columns, or the most important."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from app.errors import Refusal
from sketchcore.feature_names import column_of, parse_name, split_variable, stem_of
from sketchcore.features import AnyLayout
from sketchcore.fitting import Fit, LiveFit
from sketchcore.io.names import comma_list
from sketchcore.named_rows import Indices

_CURVE = "~["  # follows the term in the names of curves and pairs. No word has a bracket

# Gives the positions of a column's features, or of one feature.
Find = Callable[[str], list[int] | None]


@dataclass(frozen=True)
class Shown:
    """The features at `positions` in a fit's `coef`, and the table column that each comes from."""

    positions: Indices
    features: list[str]
    columns: list[str]


class FeatureChoice(BaseModel, frozen=True):
    """The query parameters that limit an answer's features."""

    top: int | None = Field(None, ge=1, description="Keep only this many features, by `rank`.")
    columns: tuple[str, ...] = Field(
        (), description="Keep only the features of these columns. A feature's own name works too."
    )
    rank: Literal["effect", "coef"] | None = Field(
        None,
        description="What `top` compares: `effects` (the default), or the size of `coef` (the "
        "default for the path of a fixed model).",
    )

    def pick(self, layout: AnyLayout, fit: Fit | LiveFit, default_rank: str = "effect") -> Shown:
        """Return the chosen features in the model's order. Raises `Refusal` for an unknown name."""
        features = layout.feature_names or fit.features or ()
        positions = np.arange(len(features))
        if self.columns:
            find = _by_table(layout) if layout.feature_names else _by_name(features)
            found = [at for name in dict.fromkeys(self.columns) for at in _positions(find, name)]
            positions = np.unique(found)
        if self.top is not None and self.top < len(positions):
            sizes = fit.effects if (self.rank or default_rank) == "effect" else abs(fit.coef)
            ranking = np.argsort(-sizes[:, positions].max(axis=0), kind="stable")
            positions = positions[np.sort(ranking[: self.top])]
        names = [features[at] for at in positions.tolist()]
        return Shown(positions, names, layout.columns_of(names))


def _by_table(layout: AnyLayout) -> Find:
    """Return the search among a fixed model's features."""
    positions: dict[str, list[int]] = {}
    features = layout.feature_names or ()
    for at, names in enumerate(zip(features, layout.columns_of(features), strict=True)):
        for name in set(names):
            positions.setdefault(name, []).append(at)
    return positions.get


def _by_name(names: Sequence[str]) -> Find:
    """Return the search among an open model's features. A pair's are those of both its columns."""
    of_terms: dict[str, list[int]] = {}
    for at in [at for at, name in enumerate(names) if _CURVE in name]:
        if names[at].startswith(_CURVE, len(term := parse_name(names[at]).stem)):
            of_terms.setdefault(term, []).append(at)
    of_curves: dict[str, list[int]] = {}
    for term, own in of_terms.items():
        for name in _names_of(term):
            of_curves.setdefault(name, []).extend(own)
    return lambda wanted: _by_bisection(names, wanted) + of_curves.get(wanted, [])


def _names_of(term: str) -> set[str]:
    """Return what can name a curve or a pair: itself, a variable, or a calendar part's column."""
    variables = term.split("*")
    columns = (split_variable(variable)[0] for variable in variables)
    return set(map(column_of, [term, "*".join(reversed(variables)), *variables, *columns]))


def _by_bisection(names: Sequence[str], wanted: str) -> list[int]:
    """Search an open model's features. They are sorted, so few of them need to be read."""
    stem = stem_of(wanted)
    later = range(bisect_left(names, stem), len(names))
    similar = takewhile(lambda at: names[at].startswith(stem), later)
    if found := [at for at in similar if parse_name(names[at]).stem == stem]:
        return found
    if "=" not in wanted and split_variable(wanted)[1]:
        return list(range(*(bisect_left(names, wanted + sign) for sign in "=>")))  # > follows =
    at = bisect_left(names, wanted)
    return [at] if at < len(names) and names[at] == wanted else []


def _positions(find: Find, wanted: str) -> list[int]:
    if found := find(wanted):
        return found
    if "," in wanted and (parts := comma_list(wanted)) and wanted not in parts:
        return [at for part in set(parts) for at in _positions(find, part)]
    raise Refusal(
        f"columns names {wanted!r:.100}, but this fit has no such column or feature. "
        "Leave columns out to see those that it has."
    )
