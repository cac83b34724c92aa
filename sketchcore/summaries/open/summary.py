"""The summary of an open model: a growing summary of stored columns, and their names.

Each row is stored as values that never change afterwards: its numbers less a reference, its
levels and words as 1, and indicators of its cells' states. What depends on later rows, such as an
imputed mean, is applied at query time by the `FeatureMap`. Only the columns of curves and pairs
change, by an exact map whenever their `Grid` gets coarser.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from scipy import sparse

from sketchcore.classes import Classes, positions, union
from sketchcore.curves.cells import Cells
from sketchcore.limits import MIB
from sketchcore.named_rows import Event, Indices, NamedMatrix, NamedRows, Tally
from sketchcore.rows import Array, Csr, Rows
from sketchcore.summaries.buffered import BufferedSummary
from sketchcore.summaries.columns.feature_map import (
    FeatureMap,
    of_entries,
    state_entries,
)
from sketchcore.summaries.columns.number_stats import NumberStats
from sketchcore.summaries.columns.vocabulary import (
    IS_MISSING,
    IS_NUMBER,
    VALUE,
    Vocabulary,
)
from sketchcore.summaries.curves.curve_map import feature_map_of
from sketchcore.summaries.curves.grid import Grid
from sketchcore.summaries.curves.plan import Plan
from sketchcore.summaries.moments import MAX_ROWS
from sketchcore.summaries.open import growth
from sketchcore.summaries.open.backtest import errors_of_rows, on_stored_columns
from sketchcore.summaries.open.stored_columns import alignment, stored_rows
from sketchcore.summaries.sample.sample import Sample
from sketchcore.summaries.spec import Spec, check_mergeable
from sketchcore.summaries.summary import MAX_TOTAL_WEIGHT, LinearFit, RowFeed, Statistics, Summary

MOST_PENDING = 128
_LARGEST_WAITING_BATCH = 16
_MOST_WAITING_NAMES = 512  # in one row
_LEAST_BUDGET_TO_WAIT = 64 * MIB
_MOST_AT_ONCE = 2**23  # hats or targets, of the rows that are summarised together
_MOST_KEPT_VALUES = 2**22


class OpenSummary(BufferedSummary[Event]):
    """A summary of named rows: an `inner` summary of the columns of `grid` and `vocabulary`.

    Neither they nor `numbers` and `sample` include the `pending` rows until `flush` is called.
    A classifier's pending rows have a target for each of its `classes`, as the inner summary has.
    """

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.vocabulary = Vocabulary()
        self.numbers = NumberStats.empty(0)
        self.grid = Grid(Plan.of(spec.settings))
        self.inner = growth.first_inner(spec)
        self.sample = Sample.empty(spec.n_targets)
        self._lineage = object()
        # No summary can score a fit with other knots exactly, so for that queries keep few rows.
        self._batches: tuple[NamedRows, ...] | None = None
        if spec.for_queries and spec.settings.has_curves and not spec.settings.is_classifier:
            self._batches = ()

    @property
    def weight(self) -> float:
        return self._weight_with_pending(
            self.inner.weight, [event.weight for event in self.pending]
        )

    @property
    def nbytes(self) -> int:
        waiting = sum(sum(map(len, e.values)) + 24 * len(e.values) + 32 for e in self.pending)
        names = growth.names_bytes(self.grid, self.vocabulary)
        return waiting + self.inner.nbytes + names + self.sample.nbytes

    @property
    def method(self) -> str:
        return self.inner.method

    @property
    def n_features(self) -> int:
        if self.spec.settings.has_curves:
            return len(self.flushed(is_sampled=False)._feature_map().scales)
        return int(self.flushed(is_sampled=False).vocabulary.is_feature.sum())

    @property
    def width(self) -> int:
        return self.grid.width + len(self.vocabulary)

    @property
    def lineage(self) -> Hashable:
        return self._lineage

    @property
    def state_bytes(self) -> int:
        """An exact inner summary keeps its width, also if it has come with a larger budget."""
        return max(self.spec.state_bytes, self.inner.state_bytes)

    @property
    def depends_on_defaults(self) -> bool:
        return self.inner.depends_on_defaults

    @property
    def least_rows_per_thread(self) -> int | None:
        return self.inner.least_rows_per_thread and 2**13

    def copy(self) -> Self:
        twin = super().copy()
        twin.vocabulary, twin.numbers = self.vocabulary.copy(), self.numbers.copy()
        twin.inner = self.inner.copy()
        return twin

    def add(self, rows: NamedRows) -> None:
        self.spec.check_shape(rows)
        if rows.classes != self.classes:
            self._add_classes(rows.classes)
            rows = rows.among(self.classes)
        if self._batches is not None:
            batches = (*self._batches, rows)
            is_small = sum(len(batch.X.values) for batch in batches) <= _MOST_KEPT_VALUES
            self._batches = batches if is_small else None
        if len(rows) <= _LARGEST_WAITING_BATCH and self._can_wait(len(rows.X.names)):
            weights = [1.0] * len(rows) if rows.weights is None else rows.weights.tolist()
            self._wait(
                list(map(Event, rows.X.to_dicts(), rows.targets().tolist(), weights)),
                self._capacity,
            )
        else:
            self._start_run()
            self._summarise(rows)

    def add_one(self, row: Event) -> None:
        if self._can_wait(len(row.values)) and self._batches is None:
            self._wait([row], self._capacity)
        else:
            self.add(_as_rows([row], self.classes))

    def row_feed(self) -> RowFeed | None:
        is_followed = self._can_wait(0) and not self.spec.settings.has_curves
        return super().row_feed() if is_followed else None

    def adopt(self, spec: Spec) -> None:
        super().adopt(spec)
        if (plan := self.grid.plan.within(spec.settings.pair_budget)) is not self.grid.plan:
            self._regrid(plan)
            self._start_run()

    def thin_sample(self, share: float) -> None:
        self._start_anew()
        self.sample = self.sample.within(self.spec.sample_room.of_slice(share))

    def _add_classes(self, classes: Classes) -> None:
        """Give each class that is new a target, which is 0 in all rows so far."""
        if len(classes := union(self.classes, classes)) > len(self.classes):
            self._start_anew()
            self._set_classes(classes)

    def _set_classes(self, classes: Classes) -> None:
        """Go over to classes that include ours. No row may be pending."""
        places = positions(self.classes or classes[:1], classes)
        self.inner = self.inner.with_targets(places, len(classes))
        self.classes, self.sample = classes, self.sample.among(classes)

    def _can_wait(self, n_names: int) -> bool:
        """A sparse summary holds rows itself, and a small budget has no room for any."""
        has_room = self.spec.settings.max_bytes >= _LEAST_BUDGET_TO_WAIT
        is_exact = isinstance(self.inner, BufferedSummary)
        return has_room and is_exact and n_names <= _MOST_WAITING_NAMES

    @property
    def _capacity(self) -> int:
        """Only a small share of the rows waits, so that a small model stays small."""
        return min(max(self.inner.n_rows // 20, 4), MOST_PENDING)

    def _summarise(self, rows: NamedRows, *, is_sampled: bool = True) -> None:
        has_curves, size = self.spec.settings.has_curves, max(len(rows), 1)
        if has_curves:
            # A row has at most two hats for each variable, and four products for each pair.
            n_variables = max(len(self.grid.plan.variables), len(rows.X.names))
            n_hats = min(2 * n_variables**2, self.spec.curve_columns(n_variables))
            size = _MOST_AT_ONCE // max(n_hats, 1024)
        elif self.classes:
            size = _MOST_AT_ONCE // len(self.classes)
        for start in range(0, len(rows), size):
            some = rows[start : start + size] if len(rows) > size else rows
            if is_sampled and self.spec.settings.sample_size:
                forgetting = self._decayed_weights(some.weights, len(some)), self._decay(len(some))
                self.sample = self.sample.with_rows(some, *forgetting, self.spec.sample_room)
            if not has_curves:
                self._summarise_with(some, None)
                continue
            cells = counted = Cells(some.X)
            if some.weights is not None and not some.weights.all():
                counted = Cells(some.X[np.flatnonzero(some.weights)])
            self._regrid(self.grid.plan.with_cells(counted))
            self._summarise_with(some, self.grid.stored(cells))

    def _regrid(self, plan: Plan) -> None:
        """Go over to a plan that has seen our rows."""
        if plan is self.grid.plan:
            return
        old, new, vocabulary = self.grid, Grid(plan), self.vocabulary
        if not new.has_columns_of(old):
            inner = growth.in_form(self.spec, self.inner, new, vocabulary, self.n_rows)
            if self.n_rows:
                same = sparse.eye_array(len(vocabulary), format="csr"), np.zeros(len(vocabulary))
                inner = inner.mapped(*old.mapped_to(new, vocabulary, *same))
            inner.widen(new.width + len(vocabulary))
            self.inner = inner
        self.grid = new

    def _summarise_with(self, rows: NamedRows, of_grid: "Csr | None") -> None:
        """Learn rows, given their values in the grid's columns if there are curves."""
        X, vocabulary = rows.X, self.vocabulary
        positions = vocabulary.extend(X.names)
        counts = np.bincount(X.indices, minlength=len(positions))
        vocabulary.counts[positions] += counts
        self._count_rows(len(rows))

        is_value = vocabulary.role[positions] == VALUE
        entries, entry_rows = np.flatnonzero(is_value[X.indices]), X.entry_rows()
        weights = self._decayed_weights(rows.weights, len(rows))
        batch = NumberStats.of(
            X.values[entries],
            np.ones(len(entries)) if weights is None else weights[entry_rows[entries]],
            (np.cumsum(is_value) - 1)[X.indices[entries]],
            int(is_value.sum()),
        )
        self._pool_numbers(batch, vocabulary.column[positions[is_value]], len(rows))
        is_exact = self.inner.spec.kind == "exact"
        stored = stored_rows(self, X, positions, counts, entry_rows, may_be_dense=is_exact)
        if of_grid is not None:
            stored = sparse.hstack([of_grid, sparse.csr_array(stored)], "csr")
        self.inner.add(Rows(stored, rows.targets(), rows.weights))
        self._keep_within_budget()

    def merge(self, other: Summary) -> Self:
        check_mergeable(self.spec, other.spec)
        assert isinstance(other, OpenSummary)
        if not other.n_rows:
            return self
        if other.classes != self.classes:
            self._add_classes(other.classes)
            other = other.flushed().copy()
            other._set_classes(self.classes)
        events, single_rows = list(other.pending), other.single_rows
        other = other.with_pending([]) if events or other is self else other
        self._start_anew()
        if other.n_rows:
            self._merge_flushed(other)
        self.pending, self.single_rows = events, single_rows
        self.n_rows = min(self.n_rows + len(events), MAX_ROWS)
        if not self._can_wait(0):
            self._flush_events()
        return self

    def _merge_flushed(self, other: "OpenSummary") -> None:
        ours, theirs = self.vocabulary, other.vocabulary
        if self.spec.settings.has_curves:
            self._regrid(self.grid.plan.joined(other.grid.plan))
        named = theirs.in_rows
        positions = ours.extend([theirs.names[at] for at in named.tolist()])
        ours.counts[positions] = np.minimum(ours.counts[positions] + theirs.counts[named], MAX_ROWS)
        self._count_rows(other.n_rows)
        columns = np.array([ours.columns[stem] for stem in theirs.stems], np.intp)
        self._pool_numbers(other.numbers, columns, other.n_rows)

        total = self.weight * self._decay(other.n_rows) + other.weight
        self.inner, inner = growth.of_one_kind(self.inner, other.inner)
        of_names = alignment(self, other, named, positions, columns)
        aligned = inner.mapped(*other.grid.mapped_to(self.grid, theirs, *of_names))
        self.inner.merge(aligned)  # of one kind, so that it stays this object
        self.numbers.rescale(self._share_kept(total))
        if self.spec.settings.sample_size:
            older = self.sample.scaled(self._decay(other.n_rows))
            merged = older.merged(other.sample, self.spec.sample_room)
            self.sample = merged.scaled(self._share_kept(total))
        self._keep_within_budget()

    def rescale(self, factor: float) -> None:
        self._start_anew()
        total = self.inner.weight * factor
        self.inner.rescale(factor)
        factor *= self._share_kept(total)
        self.numbers.rescale(factor)
        self.sample = self.sample.scaled(factor)

    def _start_anew(self) -> None:
        """Prepare for a change that is more than new rows."""
        self._start_run()
        self._lineage, self._batches = object(), None

    def _share_kept(self, total: float) -> float:
        """Return 1, or less if the inner summary had to scale down this total weight."""
        return self.inner.weight / total if total > MAX_TOTAL_WEIGHT else 1.0

    def flush(self) -> None:
        self._flush_events()
        self.inner.flush()

    def flushed(self, *, is_sampled: bool = True) -> Self:
        """Without `is_sampled`, the result's sample lacks the waiting rows, which is quicker."""
        if not self.pending:
            return self
        twin = self.copy()
        twin._flush_events(is_sampled=is_sampled)
        return twin

    def _flush_events(self, *, is_sampled: bool = True) -> None:
        if events := self._take_pending():
            self.n_rows -= len(events)
            self._summarise(_as_rows(events, self.classes), is_sampled=is_sampled)

    def statistics(self) -> Statistics:
        flushed = self.flushed(is_sampled=False)
        stored = flushed.inner.statistics()
        features = flushed._feature_map(stored)
        return replace(
            stored,
            moments=features.moments,
            covariance=stored.covariance.mapped(features.matrix),
            feature_map=features,
            peaks=features.peaks + stored.peaks[stored.peaks.columns < 0],
            stored=stored,
            classes=self.classes,
            sample=self._sample_now() if self.spec.settings.sample_size else None,
        )

    def _sample_now(self) -> Callable[[], Sample]:
        """Return a function that gives the sample as it is now, with the rows that wait."""
        sample, events, classes = self.sample, list(self.pending), self.classes
        if not events:
            return partial(sample.within, self.spec.sample_room)  # some may have faded away
        weights = self._decayed_weights(np.array([event.weight for event in events]), len(events))
        rest = weights, self._decay(len(events)), self.spec.sample_room
        return lambda: sample.with_rows(_as_rows(events, classes), *rest)

    def _feature_map(self, stored: Statistics | None = None) -> FeatureMap:
        """Return the map of a flushed summary. To solve by it, give the inner one's statistics."""
        moments = (stored or self.inner.statistics()).moments
        parts = self.grid, self.vocabulary, self.numbers, moments
        return feature_map_of(self.spec.settings, *parts, stored.covariance if stored else None)

    def squared_errors(self, fit: LinearFit) -> tuple[Array, Array]:
        flushed = self.flushed(is_sampled=False)
        stored = on_stored_columns(fit, flushed.grid, flushed.vocabulary, flushed.numbers.reference)
        errors, spread = flushed.inner.squared_errors(stored)
        return errors_of_rows(fit, self._batches) if self._batches else errors, spread

    def feature_names(self) -> Iterator[str]:
        return iter(self.flushed(is_sampled=False)._feature_map().names)

    def tally(self) -> Tally:
        flushed = self.flushed(is_sampled=False)
        vocabulary, numbers = flushed.vocabulary, flushed.numbers
        stored = flushed.inner.statistics().moments.without_first(flushed.grid.width)
        moments = FeatureMap(vocabulary, numbers, stored).moments
        lengths = np.sqrt(moments.scatter)
        products = np.outer(*np.split(lengths, [len(moments.cross)]))
        correlation = np.zeros(len(vocabulary))
        shares = abs(moments.cross) / np.where(products > 0, products, np.inf)
        correlation[vocabulary.is_feature] = shares.max(axis=1)
        named = vocabulary.in_rows
        column = vocabulary.column[named]
        return Tally(
            n_rows=self.n_rows,
            names=[vocabulary.names[at] for at in named.tolist()],
            counts=vocabulary.counts[named],
            low=numbers.low[column],
            high=numbers.high[column],
            whole=numbers.fraction[column] == 0,
            correlation=correlation[named],
        )

    def _count_rows(self, n_rows: int) -> None:
        """Count rows whose names are counted already, and add the indicators that they need."""
        vocabulary, is_first = self.vocabulary, self.n_rows == 0
        self.n_rows = min(self.n_rows + n_rows, MAX_ROWS)
        counts = vocabulary.state_counts(self.n_rows)
        if is_first:
            vocabulary.usual[:] = counts.argmax(axis=1)
        unusual_numbers = (counts[:, IS_NUMBER] > 0) & (vocabulary.usual != IS_NUMBER)
        vocabulary.extend_indicators(np.flatnonzero(unusual_numbers), IS_NUMBER)
        vocabulary.extend_indicators(np.flatnonzero(counts[:, IS_MISSING] > 0), IS_MISSING)
        self.numbers = self.numbers.widened(len(vocabulary.stems))
        self.inner = growth.in_form(self.spec, self.inner, self.grid, vocabulary, self.n_rows)
        self.inner.widen(self.width)

    def _pool_numbers(self, newer: NumberStats, columns: Indices, n_rows: int) -> None:
        """Add the statistics of newer rows, and follow any reference that they move."""
        if (factor := self._decay(n_rows)) != 1:
            self.numbers.rescale(factor)
        shifts = self.numbers.merge(newer, columns)
        if len(moved := np.flatnonzero(shifts)):
            vocabulary, width = self.vocabulary, len(self.vocabulary)
            columns, shifts, each = columns[moved], shifts[moved], np.arange(width)
            slots, offset = vocabulary.slots[columns, VALUE], np.zeros(width)
            offset[slots] = shifts * (vocabulary.usual[columns] == IS_NUMBER)
            shift = state_entries(vocabulary, IS_NUMBER, columns, slots, shifts)
            matrix = of_entries([(each, each, np.ones(width)), shift], (width, width))
            self.inner = self.inner.mapped(
                *self.grid.mapped_to(self.grid, vocabulary, matrix, offset)
            )

    def _keep_within_budget(self) -> None:
        self.inner, self.vocabulary, self.numbers = growth.within_budget(
            self.spec, self.inner, self.grid, self.vocabulary, self.numbers
        )


def _as_rows(events: list[Event], classes: Classes) -> NamedRows:
    values, targets, weights = zip(*events, strict=True)
    plain = all(weight == 1 for weight in weights)
    X, y = NamedMatrix.from_dicts(values), np.array(targets)
    if classes:
        y = y.argmax(axis=1, keepdims=True).astype(np.float64)
    return NamedRows(X, y, None if plain else np.array(weights), classes)
