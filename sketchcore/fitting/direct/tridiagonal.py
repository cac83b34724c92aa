"""Score and solve a wide exact problem at any alpha, from one reduction to tridiagonal form.

With K = Q T Q', each alpha is a tridiagonal solve, and T has K's eigenvalues. The reduction costs
a third of what the eigenvectors do, and a fifth of their memory. If K = Z'Z for few rows Z, the
smaller ZZ' is reduced instead: that is the dual.
"""

import numpy as np
from scipy.linalg import lapack

from sketchcore.fitting.problem import SummaryProblem
from sketchcore.fitting.scoring.quality import ScoreTerms, log_determinants
from sketchcore.lapack import Reduction
from sketchcore.lazy import cached_property
from sketchcore.linalg import TINY, dots, finite, norms, row_products
from sketchcore.rows import Array
from sketchcore.summaries.operators.dense import Factored, Whole

# How many times the `noise` an alpha must be. That is a safe bound, and real errors are hundreds of
# times smaller. So each step of refinement gains three digits, and a score has five.
_MARGIN, _MARGIN_IN_SCORES = 10, 1000
_STEPS = 4


class Tridiagonal:
    """The equations `(K + alpha S) coef = c`, for each alpha from `least_alpha` on.

    `terms` has no refinement, and so begins only at `least_scored`. `values` are the eigenvalues
    of what was reduced, largest first, without those below their rounding, the `noise`. `least` is
    a lower bound on all of K's. These are all in the units of alpha.
    """

    def __init__(self, problem: SummaryProblem, covariance: Whole | Factored, units: Array) -> None:
        self._problem, self._covariance, self._units = problem, covariance, units[:, None]
        if isinstance(covariance, Factored):
            self._rows: Array | None = covariance.matrix / units
            square = row_products(self._rows)
        else:
            self._rows, square = None, covariance.scaled_copy(units)
        # Eigenvalues are found from squares of the entries, which must not overflow or underflow.
        self._size = float(finite(square.diagonal()).max()) or 1.0
        square /= self._size
        self._reduction = Reduction(square)
        values = finite(self._reduction.eigenvalues() * self._size)
        self.noise = max(problem.precision * float(values[0]), -float(values[-1]), TINY)
        self.values = values[values > self.noise]
        self.least = float(values[-1]) - self.noise if len(self.values) == len(units) else 0.0
        self.least_alpha = _MARGIN * self.noise - self.least
        self.least_scored = _MARGIN_IN_SCORES * self.noise - self.least

    def df(self, alphas: Array) -> Array:
        """Return the degrees of freedom at each alpha."""
        return np.asarray((self.values / (self.values + alphas[:, None])).sum(axis=1))

    def terms(self, alphas: Array) -> ScoreTerms:
        """Return what the scores need. df is NaN below `least_scored`."""
        explained, penalties = np.zeros((2, len(alphas), len(self._problem.target_means)))
        is_known, sides = alphas >= self.least_scored, self._sides
        for at in np.flatnonzero(is_known):
            alpha, solved = alphas[at], self._shifted(alphas[at], sides)
            if self._rows is None:
                explained[at], penalties[at] = dots(sides, solved), dots(alpha * solved, solved)
            else:
                left = alpha * solved  # the residuals, as far as they lie along the rows
                explained[at], penalties[at] = dots(sides - left, sides), dots(sides - left, left)
        residuals = self._problem.target_scatter - explained - penalties
        df = np.where(is_known, self.df(alphas), np.nan)
        return ScoreTerms(residuals, df, penalties, log_determinants(self.values, alphas))

    def apply(self, alpha: float, sides: Array) -> Array:
        """Return inv(K + alpha S) times (features, any) `sides`."""
        sides = sides / self._units
        inner = self._reduction.expand(self._shifted(alpha, self._reduced(sides)))
        x = inner if self._rows is None else (sides - self._rows.T @ inner) / alpha  # Woodbury
        return x / self._units

    def solve(self, alpha: float, sides: Array) -> tuple[Array, Array]:
        """Return `apply` after refinement, and the length of its last step."""
        x, penalty = self.apply(alpha, sides), alpha * self._units**2
        for _ in range(_STEPS):
            step = self.apply(alpha, sides - self._covariance @ x - penalty * x)
            x = x + step
            if (norms(step) <= 1e-9 * norms(x)).all():
                break
        return x, norms(step)

    def gain(self, alpha: float) -> float:
        """Return how far the solution can move when each equation moves by its column's length."""
        longest = float((np.sqrt(self._problem.scatter + TINY) / self._units[:, 0]).max())
        return longest / (self.least + alpha) / float(self._units.min())

    @cached_property
    def _sides(self) -> Array:
        """Q'c. In the dual it is Q'u, for the targets u of the rows, which solve Z'u = c."""
        cross = self._problem.cross / self._units
        if self._rows is None:
            return self._reduced(cross)
        # T may be singular, so it is shifted. Refinement takes the shift out again wherever T is
        # more than rounding, and makes up for the digits that ZZ' has lost.
        shift = 2 * self.noise
        sides = self._shifted(shift, self._reduced(cross))
        sides = sides - shift * self._shifted(shift, sides)  # drops the rounding where T is 0
        for _ in range(_STEPS):
            left = cross - self._rows.T @ self._reduction.expand(sides)
            sides = sides + self._shifted(shift, self._reduced(left))
        return sides

    def _reduced(self, sides: Array) -> Array:
        return self._reduction.reduce(sides if self._rows is None else self._rows @ sides)

    def _shifted(self, alpha: float, sides: Array) -> Array:
        """Return inv(T + alpha) times the sides."""
        diagonal, beside = self._reduction.diagonal * self._size, self._reduction.beside
        if len(diagonal) == 1:
            return np.asarray(sides / (diagonal + alpha))
        *_, solved, status = lapack.dptsv(diagonal + alpha, beside * self._size, sides)
        if status:
            raise np.linalg.LinAlgError("The equations are not positive definite.")
        return np.asarray(solved)
