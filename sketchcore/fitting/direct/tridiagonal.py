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

# An alpha must be this many times the `noise`. That is a safe bound: real errors are hundreds of
# times smaller, so scores keep three digits there, and each step of refinement gains three.
_MARGIN = 10
_STEPS = 4


class Tridiagonal:
    """The equations `(K + alpha S) coef = c`, for each alpha from `least_alpha` on.

    `values` are the eigenvalues of what was reduced, largest first, each right to within `noise`.
    `least` is a lower bound on K's. All are in the units of alpha.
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
        self.values = finite(self._reduction.eigenvalues() * self._size)
        self.noise = max(problem.precision * float(self.values[0]), -float(self.values[-1]), TINY)
        is_complete = len(self.values) == len(units)
        self.least = max(float(self.values[-1]) - self.noise, 0.0) if is_complete else 0.0
        self.least_alpha = max(_MARGIN * self.noise - self.least, 0.0)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues that are more than rounding."""
        return self.values[self.values > self.noise]

    def df(self, alphas: Array) -> Array:
        """Return the degrees of freedom at each alpha."""
        return np.asarray((self.values / (self.values + alphas[:, None])).sum(axis=1).clip(0))

    def terms(self, alphas: Array) -> ScoreTerms:
        """Return what the scores need. df is NaN below `least_alpha`."""
        explained, penalties = np.zeros((2, len(alphas), len(self._problem.target_means)))
        is_known, (left, right) = alphas >= self.least_alpha, self._sides
        for at in np.flatnonzero(is_known):
            solved = self._shifted(alphas[at], right)
            other = solved if left is right else self._shifted(alphas[at], left)
            explained[at], penalties[at] = dots(left, solved), dots(alphas[at] * other, solved)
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
    def _sides(self) -> tuple[Array, Array]:
        """Two sets of columns l and r, such that c' inv(K + alpha) c = l' inv(T + alpha) r."""
        left = self._reduced(self._problem.cross / self._units)
        if self._rows is None:
            return left, left
        # Here c = Z'u and l = Q'ZZ'u, so r = Q'u solves T r = l. T may be singular, so it is
        # shifted, and the steps take the shift out again wherever T is more than rounding.
        shift, right = 2 * self.noise, np.zeros_like(left)
        for _ in range(_STEPS):
            right = self._shifted(shift, left + shift * right)
        return left, right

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
