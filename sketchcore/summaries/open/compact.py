"""An exact summary of wide, sparse rows that is held in sparse form while queries use it.

The slices of a group are small as rows, but their exact summary takes features^2 numbers. This one
gives the same answers at the cost of the rows. It is never stored: `expanded` gives what is.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from sketchcore.named_rows import Indices
from sketchcore.rows import Rows
from sketchcore.summaries.dense.exact import ExactSummary
from sketchcore.summaries.dense.gram import Gram
from sketchcore.summaries.operators.sparse import SparseCovariance
from sketchcore.summaries.sparse.summary import SparseSummary
from sketchcore.summaries.summary import Statistics, Summary


class CompactSummary(SparseSummary):
    """A sparse summary that stands for an exact one.

    `targets` is the exact summary of the same rows without features. It knows their outliers.
    """

    def __init__(self, rows: SparseSummary, exact: ExactSummary) -> None:
        """Take over `rows`, the sparse form of `exact`."""
        vars(self).update(vars(rows))
        no_features = sparse.csr_array((exact.spec.n_features, 0))
        self.targets = exact.mapped(no_features, np.empty(0))

    @property
    def method(self) -> str:
        return "exact"

    def copy(self) -> Self:
        twin = super().copy()
        twin.targets = self.targets.copy()
        return twin

    def add(self, rows: Rows) -> None:
        super().add(rows)
        self.targets.add(Rows(np.empty((len(rows), 0)), rows.y, rows.weights))

    def merge(self, other: Summary) -> Summary:
        assert isinstance(other, CompactSummary)
        self.targets.merge(other.targets)
        return super().merge(other)

    def rescale(self, factor: float) -> None:
        super().rescale(factor)
        self.targets.rescale(factor)

    def with_targets(self, places: Indices, n_targets: int) -> Self:
        twin = super().with_targets(places, n_targets)
        twin.targets = self.targets.with_targets(places, n_targets)
        return twin

    def statistics(self) -> Statistics:
        found = super().statistics()
        if isinstance(covariance := found.covariance, SparseCovariance):
            covariance = replace(covariance, is_solved_directly=True)
        return replace(found, covariance=covariance, peaks=self.targets.statistics().peaks)

    def expanded(self) -> ExactSummary:
        """Return the exact summary that this one stands for."""
        found = self.statistics()
        exact = ExactSummary(replace(self.targets.spec, n_features=self.spec.n_features))
        exact.n_rows, exact.moments, exact.peaks = self.n_rows, found.moments, found.peaks
        exact.covariance = Gram.of_matrix(found.covariance.whole().matrix)
        return exact

    def as_sparse(self) -> SparseSummary:
        """Return the same rows as an ordinary sparse summary."""
        result, own = SparseSummary(self.spec), vars(self.copy())
        vars(result).update({name: own[name] for name in vars(result)})
        return result
