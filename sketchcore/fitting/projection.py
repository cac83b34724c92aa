"""Project the free features out of a ridge problem, which leaves an ordinary one.

With F the free features and P the others, the penalised coefficients solve ridge on what least
squares on F leaves of P and of the targets (Frisch, Waugh and Lovell). Those residuals are a linear
map of the features, so each form of covariance can give their own: the Schur complement.
"""

import copy

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.linalg import dots, eigen, norms
from sketchcore.rows import Array

_MOST_FREE = 4096
_MOST_SLOPES = 2**25
_MARGIN = 64  # times the sums' rounding: an eigenvalue below it is a dependence
_MOST_CANCELLATION = 100  # allowed for in cutoffs. More would cut real directions of other features


class Projection:
    """The regression on a problem's `free` features. Positions count its live features.

    The attributes that `ProjectedInverse` also has are described there. `along` is the targets in
    the orthonormal basis that `root` gives. `reach` is the length of each feature's residual if its
    terms did not cancel, to which its rounding is proportional. `reduced` is the problem left.
    """

    def __init__(self, problem: SummaryProblem, is_free: NDArray[np.bool_], units: Array) -> None:
        self.free = free = np.flatnonzero(is_free)
        _check_size(len(free), len(is_free))
        columns = problem.covariance.columns(free) if len(free) else np.empty((len(is_free), 0))
        lengths = np.sqrt(problem.scatter)
        self.lengths: Array = np.where(lengths > 0, lengths, 1.0)[free]
        self.root, self.unseen = _pseudo_inverse(
            columns[free], self.lengths, units[free], problem.precision
        )
        explained, self.along = columns @ self.root, self.root.T @ problem.cross[free]
        self.slopes: Array = explained @ self.root.T
        self.reach: Array = lengths + abs(self.slopes) @ lengths[free]
        scatter = problem.scatter - dots(explained.T, explained.T)
        cross, least = problem.cross - explained @ self.along, problem.precision * self.reach**2
        # A residual too short for its squares to show can still show in the targets.
        sizes = lengths[free] @ abs(self.root @ self.along) + np.sqrt(problem.target_scatter)
        is_idle = (abs(cross) <= problem.precision * np.outer(self.reach, sizes)).all(axis=1)
        is_absorbed = ~is_free & (scatter < least) & is_idle
        self.absorbed = np.flatnonzero(is_absorbed)
        self.kept = kept = np.flatnonzero(~is_free & ~is_absorbed)

        among = problem.among(~is_free & ~is_absorbed)
        self.reduced = reduced = copy.copy(among)
        reduced.unprojected = among
        reduced.covariance = problem.covariance.mapped(self._residuals())
        reduced.scatter, reduced.cross = np.maximum(scatter, least)[kept], cross[kept]
        reduced.target_scatter = np.maximum(
            problem.target_scatter - dots(self.along, self.along),
            problem.precision * problem.target_scatter,
        )
        reduced.effective_rows = max(problem.effective_rows - self.rank, 1.0)
        cancellation = np.nan_to_num(among.scatter / reduced.scatter, nan=1).max(initial=1)
        reduced.precision *= min(float(cancellation), _MOST_CANCELLATION)

    @property
    def rank(self) -> int:
        """The number of independent free features."""
        return int(self.root.shape[1])

    def coef(self, kept: Array) -> Array:
        """Return the coefficients of all live features, given those of the `kept` ones."""
        coef = np.zeros((len(self.slopes), kept.shape[1]))
        coef[self.kept] = kept
        coef[self.free] = self.root @ self.along - self.slopes.T @ coef
        return coef

    def _residuals(self) -> "sparse.csr_array[np.float64]":
        """Return the map from the features to the residuals of the kept ones."""
        axes = sparse.eye_array(len(self.slopes), format="csc")
        fitted = axes[:, self.free] @ sparse.csr_array(self.slopes[self.kept].T)
        return sparse.csr_array(axes[:, self.kept] - fitted)


def _pseudo_inverse(
    covariance: Array, lengths: Array, units: Array, precision: float
) -> tuple[Array, Array]:
    """Return `root` and `unseen`. Of all solutions, the first gives the least in these units.

    That is what a vanishing penalty gives. The rank is read from the correlations, so that no
    scale matters.
    """
    values, vectors = eigen(covariance / lengths / lengths[:, None])
    rank = np.count_nonzero(values > _MARGIN * precision * values.max(initial=0))
    root = vectors[:, :rank] / np.sqrt(values[:rank]) / lengths[:, None]
    unseen = vectors[:, rank:]
    if unseen.size:
        unseen = unseen * (norms(unseen.T) > 1e-7)[:, None]  # no rounding in independent features
        null = np.linalg.qr(unseen * (units / lengths)[:, None])[0]
        root -= null @ (null.T @ (root * units[:, None])) / units[:, None]
    return root, unseen


def _check_size(n_free: int, n_features: int) -> None:
    most = min(_MOST_FREE, _MOST_SLOPES // max(n_features, 1))
    if n_free > most:
        raise InputError(
            f"The columns in unpenalized have {n_free} features, and among {n_features} at most "
            f"{most} can go without a penalty. Set unpenalized to columns with fewer levels."
        )
