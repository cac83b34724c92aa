"""The terms of a fitted model: what each column adds to a prediction.

One object holds all terms of one kind, so that a million levels are one table.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sketchcore.errors import InputError
from sketchcore.feature_lookup import FeatureLookup
from sketchcore.named_rows import NamedMatrix
from sketchcore.rows import Array, Matrix

Row: TypeAlias = Array | Mapping[str, float]


class Terms(ABC):
    """Some terms with their coefficients. A model's score is the sum over all its `Terms`."""

    @abstractmethod
    def scores(self, X: Any) -> Array:
        """Return what the terms add for each row, as (rows, targets)."""

    @abstractmethod
    def row_scores(self, row: Any) -> list[float]:
        """Return `scores` for one checked `Row`. It is much faster for that."""

    @abstractmethod
    def features(self, X: Any) -> tuple[Matrix, Array | float]:
        """Return the rows' features, and each row's count of names that the terms do not know."""

    @property
    def values_per_row(self) -> int:
        """How many values `features` gives a row, beside those that the row itself has."""
        return 0

    def pinned(self) -> "Terms":
        """Return the same terms as plain data, which refers to no solver."""
        return self


@dataclass(frozen=True, eq=False)
class Lines(Terms):
    """A fixed model's straight lines: `coef` (targets, features), and `intercept` (targets,)."""

    coef: Array
    intercept: Array

    def scores(self, X: Matrix) -> Array:
        if X.shape[1] != self.coef.shape[1]:
            raise InputError(
                f"X has {X.shape[1]} features, but the model has {self.coef.shape[1]}. "
                "Send the same columns as in the first batch."
            )
        if isinstance(X, np.ndarray) or len(self.coef) == 1:
            return np.asarray(X @ self.coef.T + self.intercept)
        # A sparse product would first copy all coefficients into its own order.
        return np.asarray(np.column_stack([X @ coef for coef in self.coef]) + self.intercept)

    @np.errstate(over="ignore", invalid="ignore")
    def row_scores(self, row: Array) -> list[float]:
        return list(self.scores(row[None])[0].tolist())

    def features(self, X: Matrix) -> tuple[Matrix, float]:
        return X, 0.0


@dataclass(frozen=True, eq=False)
class NamedLines(Terms):
    """An open model's straight lines, levels and gaps, which are looked up by name.

    `coef` is (features in the lookup's order, targets). `at_baseline` (targets,) is the score of a
    row in which every cell is missing.
    """

    lookup: FeatureLookup
    coef: Array
    at_baseline: Array

    def scores(self, X: NamedMatrix) -> Array:
        if X.shape[0] == 1:
            return self._event_scores(X.to_dicts()[0])[None]
        return self.lookup.scores(X, self.coef) + self.at_baseline

    @np.errstate(over="ignore", invalid="ignore")
    def row_scores(self, row: Mapping[str, float]) -> list[float]:
        return list(self._event_scores(row).tolist())

    def features(self, X: NamedMatrix) -> tuple[Matrix, Array]:
        return self.lookup.changes(X)

    def _event_scores(self, row: Mapping[str, float]) -> Array:
        features, values = self.lookup.event_changes(row)
        scores: Array = np.dot(values, self.coef.take(features, axis=0)) + self.at_baseline
        return scores
