"""The linear map from an open summary's stored columns to its features, as it is right now."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sketchcore.feature_names import Kind, parse_name
from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.rows import Array, Csr
from sketchcore.summaries.columns.number_stats import NumberStats
from sketchcore.summaries.columns.vocabulary import (
    IS_MISSING,
    IS_NUMBER,
    IS_OTHER,
    LEVEL,
    VALUE,
    Vocabulary,
)
from sketchcore.summaries.moments import Mean, Moments
from sketchcore.summaries.peaks import FEWEST_ROWS, Peaks

Entries = tuple[Indices, Indices, Array]  # sources, targets and values of a sparse matrix


def of_entries(parts: list[Entries], shape: tuple[int, int]) -> Csr:
    """Return the sparse matrix with these entries. Those at the same place add up."""
    sources, targets, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.lexsort((targets, sources))
    starts = np.searchsorted(sources[order], np.arange(shape[0] + 1))
    matrix = sparse.csr_array((values[order], targets[order], starts), shape=shape)
    matrix.sum_duplicates()
    return matrix


def state_entries(
    vocabulary: Vocabulary, state: int, columns: Indices, targets: Indices, by: Array
) -> Entries:
    """Return entries that add each column's indicator of `state`, times `by`, to its target.

    Nothing is stored for a column's usual state. Its indicator is 1 less the others, and the
    caller must add that 1.
    """
    slots, usual = vocabulary.slots[columns, :VALUE], vocabulary.usual[columns, None]
    is_state = np.arange(VALUE) == state
    at, states = np.nonzero((slots >= 0) & (is_state != (usual == state)))
    return slots[at, states], targets[at], np.where(states == state, by[at], -by[at])


def summed_lengths(matrix: Csr, lengths: Array) -> Array:
    """Return `abs(matrix).T @ lengths`: how long each mapped column can be."""
    terms = abs(matrix.data) * np.repeat(lengths, np.diff(matrix.indptr))
    return np.bincount(matrix.indices, terms, matrix.shape[1]).astype(np.float64, copy=False)


def events_of(X: NamedMatrix) -> list[dict[str, float]]:
    """Return each row as a dict of its names and values."""
    names, values, ends = X.names, X.values.tolist(), X.indptr.tolist()
    keys = [names[at] for at in X.indices.tolist()]
    return [dict(zip(keys[a:b], values[a:b], strict=True)) for a, b in pairwise(ends)]


class Place(NamedTuple):
    """What a name does to the features. -1 stands for none.

    It adds `(value - reference) - mean` to `feature`, and switches the feature `missing` off.
    """

    feature: int
    missing: int
    reference: float
    mean: float


class FeatureMap:
    """Features are `stored @ matrix` plus a constant, in the order of their first appearance.

    A numeric feature is `u - mean * p`, for the stored number u and the indicator p that there is
    one. That imputes the current mean in all earlier rows. The map stays valid as a snapshot
    while the summary grows.

    `moments` are those of the features. `scales` are what `standardize` divides by. `baseline` is
    the centred row in which every cell is missing. `cancellation` is the most by which the terms
    of a feature's scatter exceed it, so the factor by which its rounding errors grow.
    The features `numeric` are the numbers of the table columns `numeric_columns`, and the rows
    that have them weigh `number_weights`. `is_imputed` marks those that some row lacks.
    `n_complete` counts the table columns that no row lacks.
    """

    def __init__(self, vocabulary: Vocabulary, numbers: NumberStats, stored: Moments) -> None:
        width = len(vocabulary)
        kept = np.flatnonzero(vocabulary.is_feature)
        role, column, d = vocabulary.role[kept], vocabulary.column[kept], len(kept)
        numeric, missing = np.flatnonzero(role == VALUE), np.flatnonzero(role == IS_MISSING)
        varying = numeric[numbers.scatter[column[numeric]] > 0]
        copied = np.concatenate([np.flatnonzero(role == LEVEL), varying])
        parts = [
            (kept[copied], copied, np.ones(len(copied))),
            state_entries(
                vocabulary, IS_NUMBER, column[varying], varying, -numbers.mean[column[varying]]
            ),
            state_entries(vocabulary, IS_MISSING, column[missing], missing, np.ones(len(missing))),
        ]
        self.matrix = of_entries(parts, (width, d))
        gather = self.matrix.T
        means = np.asarray(gather @ stored.mean.high[:width])
        means[missing] += vocabulary.usual[column[missing]] == IS_MISSING
        means[numeric] = (numbers.reference + numbers.mean)[column[numeric]]
        scatter = stored.scatter[kept]
        scatter[numeric] = numbers.scatter[column[numeric]]
        # The scatter of a sum of two indicators is not among the stored ones, but follows from
        # its mean.
        terms = summed_lengths(self.matrix, np.sqrt(stored.scatter[:width]))
        is_sum = np.bincount(self.matrix.indices, minlength=d)[missing] > 1
        from_mean = (stored.weight * means[missing] * (1 - means[missing])).clip(0)
        scatter[missing] = np.where(is_sum, from_mean, terms[missing] ** 2)
        self.moments = replace(
            stored,
            mean=Mean(
                np.append(means, stored.mean.high[width:]),
                np.append(np.zeros(d), stored.mean.low[width:]),
            ),
            scatter=np.append(scatter, stored.scatter[width:]),
            cross=np.asarray(gather @ stored.cross),
        )
        with np.errstate(over="ignore"):
            self.cancellation = float((terms[varying] ** 2 / scatter[varying]).max(initial=1))
        self.scales = np.ones(d)
        self.scales[varying] = np.sqrt(scatter[varying]) / np.sqrt(numbers.weight[column[varying]])
        self.baseline: Array = np.where(role == VALUE, 0.0, (role == IS_MISSING) - means)

        common = numeric[vocabulary.counts[kept[numeric]] >= FEWEST_ROWS]
        self.peaks = Peaks(
            common, numbers.peak[column[common]], numbers.peak_weight[column[common]]
        )

        self.vocabulary, self.numeric, self.numeric_columns = vocabulary, numeric, column[numeric]
        self.number_weights: Array = numbers.weight[self.numeric_columns]
        others = vocabulary.slots[self.numeric_columns][:, [IS_OTHER, IS_MISSING]]
        self.is_imputed = (others >= 0).any(axis=1)
        self.n_complete = len(vocabulary.stems) - len(missing)
        self._kept, self._width = kept, width
        self._reference, self._mean = numbers.reference.copy(), numbers.mean.copy()
        self._places: dict[str, Place] = {}

    @cached_property
    def names(self) -> list[str]:
        """The features' names, in the order of the matrix."""
        return list(compress(self.vocabulary.names, self._feature_at[:-1] >= 0))

    @cached_property
    def order(self) -> Indices:
        """The features sorted by name, which no order or batching of the rows changes."""
        return np.array(sorted(range(len(self.names)), key=self.names.__getitem__), np.intp)

    def changes(self, X: NamedMatrix) -> tuple[Csr, Array]:
        """Return how each row's features differ from `baseline`, and its count of unknown names.

        Unknown numbers, levels and words add nothing. It takes time in proportion to X's values.
        """
        vocabulary, n = self.vocabulary, X.shape[0]
        found = vocabulary.find(X.names)
        found[found >= self._width] = -1
        # Per name: its feature, the `missing` feature that it switches off, and its centre.
        own, switched = self._feature_at[found], np.full(len(found), -1)
        reference, mean, is_new = np.zeros(len(found)), np.zeros(len(found)), found < 0
        role = np.where(is_new, LEVEL, vocabulary.role[found])
        column = vocabulary.column[found].astype(np.intp)
        numeric = role == VALUE
        reference[numeric], mean[numeric] = (
            self._reference[column[numeric]],
            self._mean[column[numeric]],
        )
        present = numeric | (role == IS_OTHER)
        for at in np.flatnonzero(is_new).tolist():
            # A known column may come with a state that it never had.
            name = parse_name(X.names[at])
            is_new[at] = name.kind is not Kind.OTHER
            if name.kind in (Kind.NUMBER, Kind.OTHER) and name.stem in vocabulary.columns:
                present[at], column[at] = True, vocabulary.columns[name.stem]
        slots = vocabulary.slots[column[present], IS_MISSING]
        switched[present] = self._feature_at[np.where(slots < self._width, slots, -1)]

        rows = X.entry_rows()
        features = np.concatenate([own[X.indices], switched[X.indices]])
        centred = (X.values - reference[X.indices]) - mean[X.indices]
        values, used = np.append(centred, np.full(len(rows), -1.0)), features >= 0
        entries = values[used], (np.tile(rows, 2)[used], features[used])
        unknown = np.bincount(rows, is_new[X.indices], n).astype(np.float64)
        return sparse.csr_array(entries, shape=(n, len(self._kept))), unknown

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
        vocabulary, (stem, kind, _) = self.vocabulary, parse_name(name)
        feature, column = self._feature_of(vocabulary.positions.get(name, -1)), -1
        if kind in (Kind.NUMBER, Kind.OTHER):
            column = vocabulary.columns.get(stem, -1)
        missing = -1 if column < 0 else self._feature_of(vocabulary.slots.item(column, IS_MISSING))
        if feature < 0:
            return Place(feature, missing, 0.0, 0.0)  # not kept, or unknown names would pile up
        centre = (self._reference.item(column), self._mean.item(column)) if column >= 0 else (0, 0)
        place = self._places[name] = Place(feature, missing, *centre)
        return place

    def knows(self, name: str) -> bool:
        """Return whether some row had this name when the map was made."""
        return self.vocabulary.positions.get(name, self._width) < self._width

    def _feature_of(self, position: int) -> int:
        return int(self._feature_at.item(position)) if position < self._width else -1

    @cached_property
    def _feature_at(self) -> Indices:
        """The feature of each stored column, or -1. The position -1 also gives -1."""
        features = np.full(self._width + 1, -1)
        features[self._kept] = np.arange(len(self._kept))
        return features
