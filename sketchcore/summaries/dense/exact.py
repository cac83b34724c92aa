"""The exact summary: the moments and the whole features x features covariance."""

from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from sketchcore.errors import StateError
from sketchcore.linalg import EPS, dots
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr, Rows
from sketchcore.summaries.columns.feature_map import summed_lengths
from sketchcore.summaries.dense.gram import Gram
from sketchcore.summaries.dense.gram_from_dense import summarise_dense
from sketchcore.summaries.dense.gram_from_sparse import RUN, summarise_sparse
from sketchcore.summaries.dense.gram_to_rows import equivalent_rows
from sketchcore.summaries.dense.summary import DenseSummary, pieces
from sketchcore.summaries.moments import Mean
from sketchcore.summaries.operators.dense import Factored, Packed, Whole
from sketchcore.summaries.spec import Spec
from sketchcore.summaries.summary import GrowingSummary, Statistics

_DENSE_RUN = 2**13


class ExactSummary(DenseSummary[Gram], GrowingSummary):
    """The summary that loses nothing. It takes at most about features^2 / 2 numbers."""

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec, Gram(spec.n_features))

    @property
    def least_rows_per_thread(self) -> int:
        """Fewer rows than features are smaller than their summary, and BLAS's threads do well."""
        d = max(self.spec.n_features, 1)
        return max(d, 2**17 // d)

    def statistics(self) -> Statistics:
        # Only the moments take in the waiting rows now: many queries never need the whole matrix.
        twin, d = self.copy(), self.spec.n_features
        gram, twin.covariance, factor = twin.covariance, Gram(d), self._decay(len(self.pending))
        factor = factor if self.moments.weight * factor else 0.0
        Z = twin._count_pending() if self.pending else np.empty((0, d))
        has_rows = gram.most_rows and gram.triangle is None
        rows = (lambda: Factored(gram.stacked(factor, Z))) if has_rows else None
        packed = None if gram.triangle is None else Packed(gram.triangle, factor, Z[:, :d])
        covariance = Whole(lambda: gram.symmetric(factor, Z), rows, packed)
        return Statistics(twin.moments, covariance, peaks=twin.peaks)

    def widen(self, n_features: int) -> None:
        d, more = self.spec.n_features, n_features - self.spec.n_features
        if not more:
            return

        def padded(values: Array) -> Array:
            return np.concatenate([values[:d], np.zeros((more, *values.shape[1:])), values[d:]])

        moments = self.moments
        self.moments = replace(
            moments,
            mean=Mean(padded(moments.mean.high), padded(moments.mean.low)),
            scatter=padded(moments.scatter),
            cross=padded(moments.cross),
        )
        self.pending = list(map(padded, self.pending))
        self.covariance, self.run = self.covariance.widened(n_features), object()
        self.spec = replace(self.spec, n_features=n_features)
        self._capacity = self.spec.pending_rows

    def with_targets(self, places: Indices, n_targets: int) -> Self:
        twin = self.copy()
        twin.flush()
        twin.spec = replace(self.spec, n_targets=n_targets)
        twin.moments = twin.moments.with_targets(places, n_targets)
        twin.peaks = twin.peaks[twin.peaks.columns >= 0]
        return twin

    def mapped(self, matrix: Csr, offset: Array) -> Self:
        d, found = self.spec.n_features, self.statistics()
        moments = found.moments
        assert isinstance(found.covariance, Whole)
        whole = self._as_few_rows(matrix.shape[1]) or found.covariance
        covariance, gather = whole.mapped(matrix), matrix.T
        cross = np.asarray(gather @ moments.cross)
        # Where the terms of a column cancel, what is left is rounding, and the column is constant.
        rounding = 16 * EPS * summed_lengths(matrix, np.sqrt(moments.scatter[:d])) ** 2
        if rows := covariance.factored:
            constant = dots(rows.matrix, rows.matrix) <= rounding
            gram = Gram(matrix.shape[1])
            gram.add(np.where(constant, 0.0, rows.matrix))
        else:
            square = covariance.matrix
            constant = square.diagonal() <= rounding
            square[constant] = square[:, constant] = 0
            gram = Gram.of_matrix(square)
        cross[constant] = 0
        high, low = moments.mean.high, moments.mean.low
        mean = Mean(
            np.concatenate([gather @ high[:d] + offset, high[d:]]),
            np.concatenate([gather @ low[:d], low[d:]]),
        )
        scatter = np.concatenate([gram.diagonal(), moments.scatter[d:]])
        result = type(self)(replace(self.spec, n_features=matrix.shape[1]))
        result.n_rows, result.covariance = self.n_rows, gram
        result.moments = replace(moments, mean=mean, scatter=scatter, cross=cross)
        result.peaks = found.peaks[found.peaks.columns < 0]
        return result

    def _as_few_rows(self, width: int) -> Whole | None:
        """Return a narrow triangle as rows, if its first curves take it to a `width` with room.

        Each of the first rows brings new knots, and rows are far quicker to map and to solve.
        """
        is_growing = self.spec.settings.has_curves and not self.covariance.most_rows
        if is_growing and self.n_rows < Gram(width).most_rows:
            twin = self.copy()
            twin.flush()
            with suppress(StateError):
                rows = Factored(equivalent_rows(twin.covariance, twin.moments)[1:, : twin.width])
                return Whole(lambda: rows.whole().matrix, lambda: rows)
        return None

    def _offered_to(self, spec: Spec) -> tuple[Self, Gram | Array]:
        if not spec.kept_rows:
            return self, self.covariance
        twin = self.copy()
        twin.flush()  # a sketch lets fewer rows wait
        return twin, equivalent_rows(twin.covariance, twin.moments)

    def _summarise(self, rows: Rows) -> None:
        """Add runs of rows by the quick way for their form, where that is precise enough."""
        is_dense = isinstance(rows.X, np.ndarray)
        for run in pieces(rows, _DENSE_RUN if is_dense else RUN):
            weighted, count = self._weighted(run), self._row_count(run)
            if self.covariance.has_room_for(len(run)):
                summarised = None
            elif is_dense:
                factor = self._decay(len(run))
                earlier = self.moments if factor == 1 else self.moments.scaled(factor)
                summarised = summarise_dense(weighted, count, earlier)
            else:
                summarised = summarise_sparse(weighted, count)
            if summarised:
                self._forget(len(run))
                self._absorb(*summarised)
            else:
                super()._summarise(run)
