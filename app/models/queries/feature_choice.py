"""Pick the features that an answer shows: those of some columns, or the most important."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from app.errors import Refusal
from sketchcore.feature_names import column_of, parse_name, stem_of
from sketchcore.features import AnyLayout, Layout
from sketchcore.fitting import Fit
from sketchcore.io.names import comma_list
from sketchcore.named_rows import Indices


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

    def pick(self, layout: AnyLayout, fit: Fit, default_rank: str = "effect") -> Shown:
        """Return the chosen features in the model's order. Raises `Refusal` for an unknown name."""
        features = _FixedNames(layout) if isinstance(layout, Layout) else _OpenNames(fit)
        positions = np.arange(len(features.names))
        if self.columns:
            found = [
                at for column in dict.fromkeys(self.columns) for at in _positions(features, column)
            ]
            positions = np.unique(found)
        if self.top is not None and self.top < len(positions):
            sizes = fit.effects if (self.rank or default_rank) == "effect" else abs(fit.coef)
            ranking = np.argsort(-sizes[:, positions].max(axis=0), kind="stable")
            positions = positions[np.sort(ranking[: self.top])]
        names = [features.names[at] for at in positions.tolist()]
        return Shown(positions, names, [features.column(name) for name in names])


class _FixedNames:
    def __init__(self, layout: Layout) -> None:
        self.names: Sequence[str] = layout.features
        self._columns = {
            f"{column}={level}": column
            for column, levels in layout.levels.items()
            for level in levels[layout.drop_first :]
        }

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = {name: [at] for at, name in enumerate(self.names)}
        for feature, column in self._columns.items():
            positions.setdefault(column, []).extend(positions[feature])
        return positions

    def column(self, feature: str) -> str:
        return self._columns.get(feature, feature)

    def find(self, wanted: str) -> list[int]:
        return self._positions.get(wanted, [])


class _OpenNames:
    """The names are sorted, so a column's features are found without reading them all."""

    def __init__(self, fit: Fit) -> None:
        self.names: Sequence[str] = fit.features or ()

    def column(self, feature: str) -> str:
        return column_of(parse_name(feature).stem)

    def find(self, wanted: str) -> list[int]:
        names, stem = self.names, stem_of(wanted)
        later = range(bisect_left(names, stem), len(names))
        similar = takewhile(lambda at: names[at].startswith(stem), later)
        if found := [at for at in similar if parse_name(names[at]).stem == stem]:
            return found
        at = bisect_left(names, wanted)
        return [at] if at < len(names) and names[at] == wanted else []


def _positions(features: _FixedNames | _OpenNames, wanted: str) -> list[int]:
    if found := features.find(wanted):
        return found
    if "," in wanted and (parts := comma_list(wanted)) and wanted not in parts:
        return [at for part in set(parts) for at in _positions(features, part)]
    raise Refusal(
        f"columns names {wanted!r:.100}, but this fit has no such column or feature. "
        "Leave columns out to see those that it has."
    )
