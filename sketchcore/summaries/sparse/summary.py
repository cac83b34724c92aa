"""The sparse summary: exact, in bytes and time that follow the stored values and not the width.

Rows are held as they came. Whenever they have doubled, they are multiplied out into a sparse Gram
matrix if that is smaller, as it is for short rows and for pairs that repeat. If that
leaves the summary past its budget, it is folded, and is approximate from then on.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from sketchcore.classes import placed
from sketchcore.named_rows import Indices
from sketchcore.rows import MAX_VALUE, Array, Csr, Rows
from sketchcore.summaries.moments import MAX_ROWS, RowCount
from sketchcore.summaries.operators.dense import Whole
from sketchcore.summaries.operators.sparse import SparseCovariance
from sketchcore.summaries.sketch.summary import SketchedSummary
from sketchcore.summaries.sparse.conversions import sketch_covariance, sketch_rows
from sketchcore.summaries.sparse.eviction import Eviction
from sketchcore.summaries.sparse.fold import Folded, Model, fold
from sketchcore.summaries.sparse.gram import SparseGram, column_bytes, csr, spread_out, union
from sketchcore.summaries.sparse.held_rows import HeldRows
from sketchcore.summaries.sparse.parts import CentredRows, Pooled, estimate_products
from sketchcore.summaries.spec import Spec, check_mergeable
from sketchcore.summaries.summary import (
    MAX_MAGNITUDE,
    MAX_TOTAL_WEIGHT,
    GrowingSummary,
    Statistics,
    Summary,
)

FIRST_COMPRESSION = 2**16  # bytes of rows
# The shares of the budget that may be left in use, so that making room is not needed again at once.
FULLEST_EXACT, FULLEST_FOLD = 31 / 32, 7 / 8
WIDEST_WHOLE = 256  # so few features are solved directly, which needs no estimate of df


class SparseSummary(GrowingSummary):
    """A summary in three parts: the oldest rows `folded`, later ones in `gram`, the newest `held`.

    There is at most one fold, except during a merge. The weights in `folded` and `gram` are yet to
    be multiplied by `fading`, so that forgetting costs a batch nothing. The held rows are looked
    at again when they take `next_compression` bytes. If it `is_inner`, an open summary keeps it
    within the budget.
    """

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.held = HeldRows(spec.n_targets)
        self.gram: SparseGram | None = None
        self.folded: list[Folded] = []
        self.count = RowCount(0.0, 0.0)
        self.is_inner = False
        self.fading = 1.0
        self.next_compression = FIRST_COMPRESSION

    @property
    def weight(self) -> float:
        return self.held.weight + self.fading * sum(gram.moments.weight for gram in self._grams())

    @property
    def nbytes(self) -> int:
        folded = sum(part.nbytes for part in self.folded)
        return folded + (self.gram.nbytes if self.gram else 0) + self.held.nbytes

    @property
    def depends_on_defaults(self) -> bool:
        return True

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.held = self.held.copy()
        return twin

    def add(self, rows: Rows) -> None:
        self.spec.check_shape(rows)
        factor = self._decay(len(rows))
        self.held.append(rows.X, rows.y, self._decayed_weights(rows.weights, len(rows)), factor)
        self.fading *= factor
        self.count = self.count.scaled(factor) + self._row_count(rows)
        self._added(len(rows))

    def merge(self, other: Summary) -> Summary:
        check_mergeable(self.spec, other.spec)
        if not isinstance(other, SparseSummary):
            # No sketch gives its rows back, so the result is one, as `auto` once chose.
            return self.as_kind(other.spec.kind).merge(other)
        other, factor = other.faded(), self._decay(other.n_rows)
        rows = other.rows()
        self.held.append(rows.X, rows.y, rows.weights, factor)
        self.fading *= factor
        self.count = self.count.scaled(factor) + other.count
        if other.gram or other.folded:
            self._apply_fading()
            self.folded = self.folded + other.folded
        if other.gram:
            self.gram = self.gram.merged(other.gram) if self.gram else other.gram
        self._saturate()
        self._added(other.n_rows)
        return self

    def rescale(self, factor: float) -> None:
        self._scale(factor)
        self._saturate()
        self._added(0)  # rows without weights have just been given some

    def statistics(self) -> Statistics:
        faded, d = self.faded(), self.spec.n_features
        columns, moments, products = faded.pooled()
        indptr = np.arange(len(columns) + 1, dtype=np.int32)
        spread = csr(np.ones(len(columns)), columns, indptr, d)
        covariance = SparseCovariance(products, spread, np.empty((0, d)))
        for part in faded.folded:
            covariance = replace(
                covariance, folded_alpha=part.alpha, evicted=part.evicted, surplus=part.surplus
            )
        moments = replace(spread_out(moments, columns, d), count=self.count)
        if d <= WIDEST_WHOLE and not faded.folded:
            return Statistics(moments, Whole(covariance.among(np.arange(d))))
        return Statistics(moments, covariance)

    def as_kind(self, kind: str) -> Summary:
        if kind != "sketched":
            return self
        sketched = SketchedSummary(replace(self.spec, sparse_rows=False))
        sketched.n_rows = self.n_rows
        if self._grams() or self.held.n_rows > 2 * sketched.spec.kept_rows:
            sketch_covariance(sketched, self.statistics())
        elif self.weight:
            sketch_rows(sketched, self.rows())
        sketched.moments = replace(sketched.moments, count=self.count)
        return sketched

    def widen(self, n_features: int) -> None:
        if n_features != self.spec.n_features:
            self.spec = replace(self.spec, n_features=n_features)

    def with_targets(self, places: Indices, n_targets: int) -> Self:
        def moved(gram: SparseGram) -> SparseGram:
            return replace(gram, moments=gram.moments.with_targets(places, n_targets))

        twin, rows = self.copy(), self.rows()
        twin.spec = replace(self.spec, n_targets=n_targets)
        twin.hold(replace(rows, y=placed(rows.y, places, n_targets)))
        twin.gram = self.gram and moved(self.gram)
        twin.folded = [
            replace(part, gram=moved(part.gram), surplus=placed(part.surplus, places, n_targets))
            for part in self.folded
        ]
        return twin

    def mapped(self, matrix: Csr, offset: Array) -> Self:
        result, rows = self.faded(), self.rows()
        result.spec = replace(self.spec, n_features=matrix.shape[1])
        shifts = sparse.csr_array(np.ones((len(rows), 1))) @ sparse.csr_array(offset[None])
        X = rows.X @ matrix + shifts
        X.data.clip(-MAX_VALUE, MAX_VALUE, out=X.data)  # which only forged state can exceed
        result.hold(replace(rows, X=X))
        result.folded = [part.mapped(matrix, offset) for part in result.folded]
        result.gram = result.gram and result.gram.mapped(matrix, offset)
        return result

    def rows(self) -> Rows:
        """Return the held rows as one CSR matrix, with their present weights."""
        return self.held.joined(self.spec.n_features)

    def hold(self, rows: Rows | None) -> None:
        """Replace the held rows."""
        self.held = HeldRows(self.spec.n_targets)
        if rows:
            self.held.append(rows.X, rows.y, rows.weights)

    def faded(self) -> Self:
        """Return a copy whose `fading` is 1."""
        twin = self.copy()
        twin._apply_fading()
        return twin

    def pooled(self) -> Pooled:
        """Return the moments and covariance of all rows, over the columns in use."""
        return Pooled.of(self.faded()._grams(), CentredRows.of(self.rows()), self.spec.n_targets)

    def make_room(self, budget: int, taken: int = 0) -> bool:
        """Try to fit into the budget, of which some is `taken`, exactly. Return whether it does."""
        if len(self.folded) > 1:
            return False
        if self.nbytes + taken <= budget:
            return True
        self._compress()
        return self.nbytes + taken <= FULLEST_EXACT * budget

    def fold(self, model: Model, whole: Pooled, budget: int) -> Eviction:
        """Replace all rows, which `whole` pools, by one fold. Return a way to make it smaller."""
        self._apply_fading()
        fresh = self.copy()
        fresh.folded = []
        fresh_rows = fresh.pooled() if self.folded else whole
        rows = self.count.effective if self.count else whole.moments.effective_rows
        folded, anchor = fold(model, whole, self.folded, fresh_rows, budget // 32, rows)
        self.folded, self.gram = [folded], None
        self.hold(None)
        return Eviction(folded, anchor, np.isin(whole.columns, fresh_rows.columns))

    def _compress(self) -> None:
        """Move the held rows into the Gram matrix if that saves bytes."""
        self._apply_fading()
        rows = self.rows()
        if rows.weights is not None and not rows.weights.all():
            self.hold(rows := rows[np.flatnonzero(rows.weights)])
        assert not isinstance(rows.X, np.ndarray)
        used = union(rows.X.indices, self.gram.columns) if self.gram else union(rows.X.indices)
        exact = self.held.nbytes + (self.gram.nbytes if self.gram else 0)
        room = exact - column_bytes(self.spec.n_targets) * len(used)
        if room > 0 and 12 * estimate_products(rows, self.gram) < room:
            centred = CentredRows.of(rows)
            if centred and 6 * len(centred.columns) * centred.centred.sum() < room:
                gram = self.gram.merged(centred.gram()) if self.gram else centred.gram()
                if gram.nbytes < exact:
                    self.gram = gram
                    self.hold(None)
        self.next_compression = max(self.held.nbytes + 2 * self.nbytes, FIRST_COMPRESSION)

    def _added(self, n_rows: int) -> None:
        """Count rows that were just added, and shrink the summary if that is due."""
        self.n_rows = min(self.n_rows + n_rows, MAX_ROWS)
        if self.fading != 1 and not all(g.moments.weight * self.fading for g in self._grams()):
            self._apply_fading()
        if not (self.is_inner or self.make_room(self.spec.budget)):
            self._fold_and_evict()
        elif self.held.nbytes >= self.next_compression:
            self._compress()

    def _fold_and_evict(self) -> None:
        whole, budget = self.pooled(), self.spec.budget
        eviction = self.fold(Model.of_columns(self.spec.settings, whole), whole, budget)
        if (excess := self.nbytes - int(FULLEST_FOLD * budget)) > 0:
            self.folded = [eviction.freeing(excess)]

    def _grams(self) -> list[SparseGram]:
        return [part.gram for part in self.folded] + ([self.gram] if self.gram else [])

    def _apply_fading(self) -> None:
        """Apply `fading`, and drop what it leaves no weight."""
        if (fading := self.fading) != 1:
            gram, self.fading = self.gram, 1.0
            self.gram = gram.scaled(fading) if gram and gram.moments.weight * fading else None
            self.folded = [f.scaled(fading) for f in self.folded if f.gram.moments.weight * fading]

    def _scale(self, factor: float) -> None:
        self.count = self.count.scaled(factor)
        self.held.fade(factor)
        self.hold(self.rows())
        self.fading *= factor
        self._apply_fading()

    def _saturate(self) -> None:
        largest = self.fading * sum(gram.magnitude for gram in self._grams())
        if (excess := max(self.weight / MAX_TOTAL_WEIGHT, largest / MAX_MAGNITUDE)) > 1:
            self._scale(1 / excess)
