"""Choose the summary inside an open one as the vocabulary grows, and keep it within its budget.

It starts exact, and turns sparse when it is too wide for that. Past `max_bytes` it is folded, and
if the names themselves leave no room, those that help least are forgotten. One that only serves
queries may be exact in sparse form (`compact.py`).
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.settings import WIDEST_AUTO_EXACT
from sketchcore.summaries.columns.number_stats import NumberStats
from sketchcore.summaries.columns.vocabulary import IS_MISSING, LEVEL, Vocabulary
from sketchcore.summaries.curves.curve_map import feature_map_of
from sketchcore.summaries.curves.grid import Grid
from sketchcore.summaries.dense.exact import ExactSummary
from sketchcore.summaries.open.compact import CompactSummary
from sketchcore.summaries.sparse.conversions import gram_from_exact
from sketchcore.summaries.sparse.fold import Model
from sketchcore.summaries.sparse.gram import Mask, spread_out
from sketchcore.summaries.sparse.summary import FULLEST_FOLD, WIDEST_WHOLE, SparseSummary
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import GrowingSummary, Summary

_COLUMN_BYTES = 8 * len(NumberStats.empty(0).arrays)


def first_inner(spec: Spec) -> GrowingSummary:
    """Return the inner summary, without rows or columns, of an open summary with this spec."""
    exact = ExactSummary(_exact_spec(spec))
    return _as_sparse(exact) if spec.method == "sparse" else exact


def as_inner(summary: Summary) -> GrowingSummary:
    """Return a summary that was read from bytes, ready to be the inner one of an open summary."""
    assert isinstance(summary, GrowingSummary)
    if isinstance(summary, SparseSummary):
        summary.is_inner = True
    return summary


def in_form(
    spec: Spec, inner: GrowingSummary, grid: Grid, vocabulary: Vocabulary, n_rows: int
) -> GrowingSummary:
    """Return the inner summary in a form with room for these columns: sparse, if they are many."""
    if inner.method == "exact" and grid.width + len(vocabulary) > inner.spec.n_features:
        is_sparse = 16 * vocabulary.counts.sum(dtype=float) <= n_rows * len(vocabulary)
        if not _stays_exact(
            replace(spec, n_targets=inner.spec.n_targets), grid, vocabulary, is_sparse
        ):
            return _as_sparse(inner)
        is_wide = inner.spec.n_features <= WIDEST_WHOLE < len(vocabulary)
        if spec.for_queries and is_wide and is_sparse and not spec.settings.has_curves:
            return _as_compact(inner)
    return inner


def of_one_kind(
    ours: GrowingSummary, theirs: GrowingSummary
) -> tuple[GrowingSummary, GrowingSummary]:
    """Return both summaries in a form in which they merge. `theirs` is not changed."""
    if "sparse" in (ours.method, theirs.method):
        return _as_sparse(ours), _as_sparse(theirs)
    return ours, _as_compact(theirs) if isinstance(ours, CompactSummary) else as_stored(theirs)


def as_stored(inner: GrowingSummary) -> GrowingSummary:
    """Return the inner summary in the form that its `method` names."""
    return inner.expanded() if isinstance(inner, CompactSummary) else inner


def within_budget(
    spec: Spec, inner: GrowingSummary, grid: Grid, vocabulary: Vocabulary, numbers: NumberStats
) -> tuple[GrowingSummary, Vocabulary, NumberStats]:
    """Return the parts of an open summary, cut down to `max_bytes` if they are past it.

    The columns of the grid always stay.
    """
    first, width = grid.width, grid.width + len(vocabulary)
    if inner.method == "exact":
        is_large = 4 * inner.nbytes > 8 * width**2
        return as_stored(inner) if is_large else inner, vocabulary, numbers
    assert isinstance(inner, SparseSummary)
    names = names_bytes(grid, vocabulary)
    if inner.make_room(spec.budget, names):
        return inner, vocabulary, numbers
    whole, eviction = inner.pooled(), None
    if whole.moments.weight:
        moments = spread_out(whole.moments, whole.columns, width)
        features = feature_map_of(spec.settings, grid, vocabulary, numbers, moments)
        units = features.scales if spec.settings.standardize else np.ones_like(features.scales)
        matrix = features.matrix[whole.columns]
        model = Model(
            spec.settings, whole.columns, matrix, units * features.units, features.n_lines
        )
        eviction = inner.fold(model, whole, spec.budget)
    excess = inner.nbytes + names - FULLEST_FOLD * spec.budget
    if excess <= 0:
        return inner, vocabulary, numbers

    credit, sizes = np.zeros(width), np.pad(vocabulary.sizes(), (first, 0))
    if eviction:
        places = len(whole.columns) * (1 - excess / (inner.nbytes + names))
        credit[whole.columns] = eviction.priorities(int(places))
        sizes[whole.columns] += eviction.folded.column_bytes
    kept = np.ones(width, bool)
    kept[first:] = _strongest(vocabulary, inner.n_rows, credit[first:], sizes[first:], excess)
    inner.folded = [eviction.keeping(kept[whole.columns])] if eviction else []
    renumbering = sparse.eye_array(width, format="csr")[:, np.flatnonzero(kept)]
    vocabulary, columns = vocabulary.subset(np.flatnonzero(kept[first:]))
    numbers = NumberStats(*(array[columns] for array in numbers.arrays))
    return inner.mapped(renumbering, np.zeros(renumbering.shape[1])), vocabulary, numbers


def names_bytes(grid: Grid, vocabulary: Vocabulary) -> int:
    """Return the bytes that an open summary takes beside its inner one."""
    return grid.nbytes + vocabulary.nbytes + _COLUMN_BYTES * len(vocabulary.stems)


def _strongest(
    vocabulary: Vocabulary, n_rows: int, credit: Array, sizes: Indices, excess: float
) -> Mask:
    """Return the names that are left when those of least credit have freed `excess` bytes.

    Levels and words go one by one. A column's other names go together, after all of its levels, and
    last of all if many rows have the column, even if it does not help to predict.
    """
    column, is_level = vocabulary.column, vocabulary.role == LEVEL
    best = np.zeros(len(vocabulary.stems))
    np.maximum.at(best, column, credit)
    # Between equals, the older name goes first.
    age = np.where(is_level, np.arange(len(column)), len(column) + column)
    is_common = vocabulary.state_counts(n_rows)[:, IS_MISSING] <= 0.99 * n_rows
    order = np.lexsort(
        (age, np.where(is_level, credit, best[column]), is_common[column] & ~is_level)
    )
    sizes[vocabulary.slots.max(axis=1)] += _COLUMN_BYTES
    evicted = order[: np.searchsorted(np.cumsum(sizes[order]), excess) + 1]
    kept = ~np.isin(column, column[evicted[~is_level[evicted]]])
    kept[evicted] = False
    return kept


def _stays_exact(spec: Spec, grid: Grid, vocabulary: Vocabulary, is_sparse: bool) -> bool:
    """Return whether an exact summary is still the form for so many names.

    With `best` it is so while its triangle fits, unless the rows are wide and sparse. The other
    methods turn sparse where they always have: when it is wide, or the square does not fit.
    """
    width, is_wide = grid.width + len(vocabulary), vocabulary.is_feature.sum() > WIDEST_AUTO_EXACT
    size = replace(_exact_spec(spec), n_features=width).state_bytes + names_bytes(grid, vocabulary)
    if spec.settings.method == "best":
        return size <= spec.budget and not (is_wide and is_sparse)
    return size + 4 * width * (width - 1) <= spec.budget and not is_wide


def _exact_spec(spec: Spec) -> Spec:
    settings = spec.settings.model_copy(update={"method": "exact"})
    return replace(spec, settings=settings, is_open=False)


def _as_compact(inner: GrowingSummary) -> GrowingSummary:
    return CompactSummary(_as_sparse(inner), inner) if isinstance(inner, ExactSummary) else inner


def _as_sparse(inner: GrowingSummary) -> SparseSummary:
    if isinstance(inner, SparseSummary):
        return inner.as_sparse() if isinstance(inner, CompactSummary) else inner
    settings = inner.spec.settings.model_copy(update={"method": "sparse"})
    result = SparseSummary(replace(inner.spec, settings=settings))
    found = inner.statistics()
    result.n_rows, result.is_inner = inner.n_rows, True
    result.gram = gram_from_exact(found, inner.n_rows)
    result.count = found.moments.count or result.count
    return result
