"""Turn named rows into an open model's features, by looking each name up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.feature_names import MISSING, Kind, parse_name
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.rows import Array, Csr


class Place(NamedTuple):
    """What a name does to the features. -1 stands for none.

    It adds `(value - reference) - mean` to `feature`, and switches the feature `missing` off.
    """

    feature: int
    missing: int
    reference: float
    mean: float


@dataclass(frozen=True, eq=False)
class FeatureLookup:
    """The features' `names`, with an array for each further field of their `Place`.

    Rows are measured from the *baseline*, the row in which every cell is missing. Unknown names
    add nothing. `shared_index` spares a dict of the names where one exists already. It holds the
    position of each name, and the feature at each position or -1; the last stands for all beyond.
    """

    names: Sequence[str]
    missing: Indices
    reference: Array
    mean: Array
    shared_index: tuple[Mapping[str, int], Indices] | None = field(default=None, compare=False)
    _places: dict[str, Place] = field(default_factory=dict, init=False, compare=False)

    def changes(self, X: NamedMatrix) -> tuple[Csr, Array]:
        """Return how each row's features differ from the baseline, and its count of unknown names.

        It takes time in proportion to X's values.
        """
        own, switched, centred, is_new = self._places_of(X)
        rows = X.entry_rows()
        columns = np.concatenate([own[X.indices], switched[X.indices]])
        values, used = np.append(centred, np.full(len(rows), -1.0)), columns >= 0
        entries = values[used], (np.tile(rows, 2)[used], columns[used])
        unknown = np.bincount(rows, is_new[X.indices], X.shape[0]).astype(np.float64)
        return sparse.csr_array(entries, shape=(X.shape[0], len(self.names))), unknown

    def scores(self, X: NamedMatrix, coef: Array) -> Array:
        """Return `changes(X)[0] @ coef`, without sorting X's values into features."""
        own, switched, centred, _ = self._places_of(X)
        scores = np.zeros((X.shape[0], coef.shape[1]))
        for features, values in (own, centred), (switched, None):
            if (used := features >= 0).any():
                by_name = np.zeros((len(used), coef.shape[1]))
                by_name[used] = coef[features[used]]
                values = np.full(len(centred), -1.0) if values is None else values
                rows = sparse.csr_array((values, X.indices, X.indptr), X.shape)
                scores += np.asarray(rows @ by_name)
        return scores

    def event_changes(self, event: Mapping[str, float]) -> tuple[list[int], list[float]]:
        """Return `changes` for one row, as features and values. It is much faster for that."""
        features, values = [], []
        for name, value in event.items():
            feature, missing, reference, mean = self._places.get(name) or self.place(name)
            if feature >= 0:
                features.append(feature)
                values.append((value - reference) - mean)
            if missing >= 0:
                features.append(missing)
                values.append(-1.0)
        return features, values

    def place(self, name: str) -> Place:
        """Return what this name does to the features."""
        if (at := self.feature(name)) < 0:  # not remembered, or unknown names would pile up
            stem, kind, _ = parse_name(name)
            return Place(-1, self._switched_off(stem, kind), 0.0, 0.0)
        place = Place(at, self.missing.item(at), self.reference.item(at), self.mean.item(at))
        self._places[name] = place
        return place

    def _switched_off(self, stem: str, kind: Kind) -> int:
        """Return the gap that a name fills. A column may come with a state that it never had."""
        return self.feature(stem + MISSING) if kind in (Kind.NUMBER, Kind.OTHER) else -1

    def _places_of(self, X: NamedMatrix) -> tuple[Indices, Indices, Array, NDArray[np.bool_]]:
        """Return each name's feature and gap, X's values less their means, and the new names."""
        own = self.features(X.names)
        known, is_new = own >= 0, own < 0
        switched, (reference, mean) = np.full(len(own), -1), np.zeros((2, len(own)))
        switched[known] = self.missing[own[known]]
        reference[known], mean[known] = self.reference[own[known]], self.mean[own[known]]
        for at in np.flatnonzero(is_new).tolist():
            stem, kind, _ = parse_name(X.names[at])
            is_new[at], switched[at] = kind is not Kind.OTHER, self._switched_off(stem, kind)
        return own, switched, (X.values - reference[X.indices]) - mean[X.indices], is_new

    def features(self, names: Sequence[str]) -> Indices:
        """Return `feature` of each name."""
        positions, features = self._index
        found = np.fromiter(map(positions.get, names, repeat(-1)), np.intp, len(names))
        return features[np.minimum(found, len(features) - 1)]

    def feature(self, name: str) -> int:
        """Return the feature of this name, or -1."""
        positions, features = self._index
        return int(features.item(min(positions.get(name, -1), len(features) - 1)))

    @cached_property
    def _index(self) -> tuple[Mapping[str, int], Indices]:
        if self.shared_index:
            return self.shared_index
        positions = {name: at for at, name in enumerate(self.names)}
        return positions, np.append(np.arange(len(positions)), -1)
