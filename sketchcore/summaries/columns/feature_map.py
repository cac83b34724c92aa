"""The linear map from an open summary's stored columns to its features, as it is right now."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.curves.axis import Axis
from sketchcore.curves.basis import Basis
from sketchcore.feature_lookup import FeatureLookup
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr
from sketchcore.summaries.columns.number_stats import NumberStats
from sketchcore.summaries.columns.terms import LeftOut, Term, terms_of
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


class FeatureMap:
    """The features as `stored @ matrix` plus a constant, in the order of their first appearance.

    A numeric feature is `u - mean * p`, for the stored number u and the indicator p that there is
    one. That imputes the current mean in all earlier rows. The map stays valid as a snapshot
    while the summary grows.

    `moments` are those of the features. `scales` are what `standardize` divides by. `baseline` is
    the centred row in which every cell is missing. `cancellation` is the most by which the terms
    of a feature's scatter exceed it, so the factor by which its rounding errors grow.
    The features `numeric` are the numbers, and the rows that have them weigh `number_weights`.
    `is_imputed` marks those that some row lacks.
    `n_complete` counts the table columns that no row lacks. Each feature has its table `column`,
    and `is_gap` if it marks a missing cell. `extremes` are each column's least and greatest number.

    `CurveMap` adds the features of curves and pairs after the first `n_lines`. It gives them a
    `basis`, `units` that they are penalised in, and to a pair's their second column, `partner`.
    """

    basis: Basis | None = None
    units: Array | float = 1.0
    partner: Indices | None = None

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

        self._vocabulary, self.numeric, self._columns = vocabulary, numeric, column[numeric]
        self.number_weights: Array = numbers.weight[self._columns]
        others = vocabulary.slots[self._columns][:, [IS_OTHER, IS_MISSING]]
        self.is_imputed = (others >= 0).any(axis=1)
        self.n_complete = len(vocabulary.stems) - len(missing)
        self._kept, self._width, self.n_lines = kept, width, d
        self._centres = np.array([numbers.reference, numbers.mean])[:, self._columns]
        self.column, self.is_gap = column, role == IS_MISSING
        self.extremes = np.array([numbers.low, numbers.high]).T

    @cached_property
    def names(self) -> list[str]:
        """The features' names, in the order of the matrix."""
        return self._line_names

    @cached_property
    def _line_names(self) -> list[str]:
        return list(compress(self._vocabulary.names, self._feature_at[:-1] >= 0))

    @cached_property
    def order(self) -> Indices:
        """The features sorted by name, which no order or batching of the rows changes."""
        return np.array(sorted(range(len(self.names)), key=self.names.__getitem__), np.intp)

    @cached_property
    def sorted_names(self) -> list[str]:
        """The features' names, in that order."""
        return [self.names[at] for at in self.order.tolist()]

    @cached_property
    def lookup(self) -> FeatureLookup:
        """What turns new rows into these features."""
        missing, centres = np.full(len(self._kept), -1), np.zeros((2, len(self._kept)))
        slots = self._vocabulary.slots[self._columns, IS_MISSING]
        missing[self.numeric] = self._feature_at[np.where(slots < self._width, slots, -1)]
        centres[:, self.numeric] = self._centres
        index = self._vocabulary.positions, self._feature_at
        return FeatureLookup(self._line_names, missing, centres[0], centres[1], index)

    @property
    def stems(self) -> list[str]:
        """The table columns."""
        return self._vocabulary.stems[: len(self.extremes)]

    @property
    def states(self) -> NDArray[np.bool_]:
        """(table columns, 3): whether any row had a number, another value, or a gap."""
        slots = self._vocabulary.slots[: len(self.extremes), [VALUE, IS_OTHER, IS_MISSING]]
        return (slots >= 0) & (slots < self._width)

    @property
    def terms(self) -> list[Term]:
        """The terms, in no fixed order."""
        return self._terms[0]

    @property
    def term(self) -> Indices:
        """Each feature's position in `terms`."""
        return self._terms[1]

    @property
    def left_out(self) -> list[LeftOut]:
        """The curves and pairs that the settings ask for, but that are not among the terms."""
        return []

    def axes(self, term: Term) -> tuple[Axis, ...] | None:
        """Return the axes of a curve or a pair, within the learned range. Other terms have none."""
        return None

    @cached_property
    def alpha_groups(self) -> tuple[list[Term], Indices]:
        """The groups of features that can each have an alpha, and each feature's group.

        The straight lines form one group, named `()`. With curves, each term is a further one.
        """
        return [()], np.zeros(len(self.scales), np.intp)

    @cached_property
    def _terms(self) -> tuple[list[Term], Indices]:
        return self._terms_of_lines()

    def _terms_of_lines(self) -> tuple[list[Term], Indices]:
        is_level = self._vocabulary.role[self._kept] == LEVEL
        may_be_part = np.flatnonzero(is_level & self.states[self.column[: len(is_level)], 0])
        return terms_of(self._line_names, self.stems, self.column[: len(is_level)], may_be_part)

    def number_indicators(self) -> Csr:
        """Return the map from stored columns to "has a number", for each imputed feature.

        It is (imputed features, stored columns), and leaves out a constant.
        """
        columns = self._columns[self.is_imputed]
        count = len(columns)
        sources, targets, signs = state_entries(
            self._vocabulary, IS_NUMBER, columns, np.arange(count), np.ones(count)
        )
        then = sources < self._width  # the vocabulary may have grown since
        return of_entries([(targets[then], sources[then], signs[then])], (count, self._width))

    def knows(self, name: str) -> bool:
        """Return whether some row had this name when the map was made."""
        return self._vocabulary.positions.get(name, self._width) < self._width

    @cached_property
    def _feature_at(self) -> Indices:
        """The feature of each stored column, or -1. The position -1 also gives -1."""
        features = np.full(self._width + 1, -1)
        features[self._kept] = np.arange(len(self._kept))
        return features
