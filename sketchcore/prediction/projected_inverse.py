"""The inverse of ridge equations in which some features are free of the penalty."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sketchcore.linalg import dots, norms
from sketchcore.named_rows import Indices
from sketchcore.prediction.inverse import Inverse, in_dense_blocks
from sketchcore.rows import Array, Matrix

_ROUNDING = 1e-7  # as in `forms_outside`


@dataclass(frozen=True, eq=False)
class ProjectedInverse:
    """An inverse by blocks: that of the `free` features, and that of what they leave of the others.

    `root @ root.T` is the pseudo-inverse of the free features' covariance. Divided by `lengths`,
    they have never varied along the orthonormal directions `unseen`. `slopes` is (all features,
    free), and regresses each on them. `inner` is the inverse for the residuals of the features
    `kept`. The features `absorbed` have no residual, so only their `penalties` speak of them.
    """

    free: Indices
    root: Array
    lengths: Array
    unseen: Array
    slopes: Array
    kept: Indices
    inner: Inverse | None
    absorbed: Indices
    penalties: Array

    def forms(self, X: Matrix, centre: Array) -> Array:
        return in_dense_blocks(self._column_forms, X, centre)

    def pinned(self) -> Self:
        return replace(self, inner=self.inner and self.inner.pinned())

    def free_diagonal(self) -> Array:
        """Return the diagonal at the free features. Like their solution, it leaves out `unseen`."""
        absorbed = self.slopes[self.absorbed] * self.lengths
        is_real = abs(absorbed) > _ROUNDING * abs(absorbed).max(axis=1, keepdims=True, initial=0)
        of_others = self._residual_forms(self.slopes, is_real)
        return dots(self.root.T, self.root.T) + of_others

    def _column_forms(self, columns: Array) -> Array:
        free, absorbed = columns[self.free], self.absorbed
        along, residuals = self.root.T @ free, columns - self.slopes @ free
        scaled, steepness = free / self.lengths[:, None], self.slopes[absorbed] * self.lengths
        sizes = abs(columns[absorbed]) + np.outer(norms(steepness.T), norms(scaled))
        is_real = abs(residuals[absorbed]) > _ROUNDING * sizes
        is_unseen = norms(self.unseen.T @ scaled) > _ROUNDING * norms(scaled)
        forms = dots(along, along) + self._residual_forms(residuals, is_real)
        return np.where(is_unseen, np.inf, forms)

    def _residual_forms(self, residuals: Array, is_real: NDArray[np.bool_]) -> Array:
        """Return the forms of the residuals' columns. Those of `absorbed` may be mere rounding."""
        squares = residuals[self.absorbed] ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            forms: Array = np.where(is_real, squares / self.penalties[:, None], 0.0).sum(axis=0)
        if self.inner is None:
            return forms
        return forms + self.inner.forms(residuals[self.kept].T, np.zeros(len(self.kept)))
