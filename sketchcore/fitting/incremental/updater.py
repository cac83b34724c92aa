"""Update a solution row by row, and verify each answer against the true equations.

This is recursive least squares (Sherman and Morrison's formula) that is never trusted. The true
equations are the summary's at the start plus the rows since. An answer is refined until its
residual under them is as small as a fresh solve's, and if that takes too many steps, the caller
factors anew. That one rule covers rounding, forgetting, a penalty that moves under `standardize`,
and imputed means.

Forgetting is done by raising the weight of new rows, and the penalty with it, so that nothing old
has to be rescaled. Arrays are replaced or appended to, never changed, so answers can refer to them.
With few features, the time goes into calls and not arithmetic, so BLAS is called directly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dgemv, dsymv, dsyrk

from sketchcore.linalg import EPS, dots, norms, relative_error
from sketchcore.named_rows import Indices
from sketchcore.rows import Array

TOLERANCE = 1e-11
_MOST_ROWS = 4096  # then the equations are taken from the summary itself again
_MOST_STEPS = 20
_USUAL_STEPS = 2
_SPARE_STEPS = 150  # beyond the usual ones; they cost about as much as factoring again
_MOST_GROWTH = 16  # of the total weight. Past it, the means of the start centre too poorly


@dataclass(frozen=True)
class Start:
    """The equations when they were last factored.

    The columns are `n_features` features; for each of the `imputed` features, an indicator that a
    row has its number; the targets; and a constant, for the intercept. An imputed feature holds
    the mean of the start where a row has no number.

    `products` are the columns' sums of products, about their means `high + low` if there is an
    intercept. `spread` is always the scatter about the means. `inverse` is that of the penalised
    equations for the features and the constant, and 0 elsewhere. `norms` bound its norm, as it is
    and with a diagonal of 1. The penalty is `alpha`, times the variance where `is_scaled`.
    """

    n_features: int
    products: Array
    inverse: Array
    norms: tuple[float, float]
    coef: Array
    weight: float
    high: Array
    low: Array
    spread: Array
    alpha: float
    is_scaled: np.typing.NDArray[np.bool_]
    imputed: Indices
    imputed_weights: Array
    fit_intercept: bool
    half_life: float | None


class Update(NamedTuple):
    """A verified solution, with a vector over the columns for each target.

    `coef` is -1 in the target's own column, so a row times it is that row's error. `residuals` are
    those of the equations. The true products are `products + rows'rows`, and their
    approximate inverse is `inverse - steps'steps`; only the upper triangles of the two matrices
    have a meaning. All weights are `growth` times the true ones, and
    `drift` is how far the imputed means have moved.
    """

    coef: list[Array]
    residuals: list[Array]
    products: Array
    rows: Array
    inverse: Array
    steps: Array
    penalty: Array
    drift: Array | None
    growth: float


class Updater:
    """Recursive least squares: `add` takes a row and `solve` answers, each in O(features^2)."""

    def __init__(self, start: Start) -> None:
        self.start, self._width, n = start, len(start.high), start.n_features
        self._own = slice(n, n + len(start.imputed))
        self._block = min(max(self._width // 4, 32), 128)
        self._rows, self._steps = np.empty((2, self._block, self._width))
        self._rows_left = _MOST_ROWS
        self._count, self._coef = 0, list(start.coef)
        self._weight, self._growth, self._spare_steps = start.weight, 1.0, float(_SPARE_STEPS)
        self._rate = 2 ** min(1 / start.half_life, 64) if start.half_life else 1.0
        self._products, self._inverse = start.products.T, start.inverse.T  # as BLAS wants them
        self.origin: Array = (start.high + start.low) * start.fit_intercept
        self._is_solved = np.arange(self._width) < n
        self._plain: Array = np.where(self._is_solved & ~start.is_scaled, start.alpha, 0.0)
        self._scaled = start.alpha * start.is_scaled
        self._is_solved[-1] = start.fit_intercept
        # Sums about the means of the start, which are kept only if the equations depend on them.
        self._sums, self._squares = np.zeros(self._width), start.spread.copy()
        self._keeps_sums = bool(len(start.imputed) or start.is_scaled.any())
        self._imputed_weights = start.imputed_weights
        self._penalty: Array = self._plain
        self._drift: Array | None = None
        self._follow_sums()
        self._first_penalty = self._penalty
        self._floor, self._goal = (4 * EPS) ** 2 * self._width, (TOLERANCE / start.norms[1]) ** 2
        self._measure_columns()

    def add(self, row: Array, weight: float) -> bool:
        """Take in a row, whose last entry is ignored. Return False if it is time to factor anew."""
        if self._count == self._block:
            self._flush_block()
        start, count, width = self.start, self._count, self._width
        self._growth *= self._rate
        weight *= self._growth
        self._weight += weight
        is_worn = self._rows_left <= 0 or self._spare_steps < 0 or self._growth > _MOST_GROWTH
        if is_worn or self._weight > _MOST_GROWTH * start.weight:
            return False
        if not weight:
            return True
        z = np.subtract(row, start.high, self._rows[count])
        daxpy(start.low, z, width, -1.0)
        z[-1] = 1
        if self._keeps_sums:
            daxpy(z, self._sums, width, weight)
            daxpy(z * z, self._squares, width, weight)
            if len(start.imputed):
                self._imputed_weights = self._imputed_weights + weight * row[self._own]
        if not start.fit_intercept:
            z[:-1], z[-1] = row[:-1], 0
        if weight != 1:
            z *= math.sqrt(weight)

        direction = self._apply_inverse(z)
        pivot = 1 + ddot(direction, z)
        if not 0.5 < pivot < math.inf:
            return False
        np.multiply(direction, pivot**-0.5, self._steps[count])
        self._count = count + 1
        self._coef = [daxpy(direction, b.copy(), width, -ddot(b, z) / pivot) for b in self._coef]
        return True

    def solve(self) -> Update | None:
        """Return the verified solution, or None if it is time to factor anew."""
        before = self._penalty
        if self._keeps_sums:
            if not self._follow_sums():
                return None
        elif self._growth != 1:
            self._penalty = self._plain * self._growth
        rows, solved, residuals = self._rows[: self._count], [], []
        for target, last in enumerate(self._coef):
            # What a moved penalty does to the residual is known without a product.
            change = None if before is self._penalty else (self._penalty - before) * last
            guess = last if change is None else last - self._apply_inverse(change)
            if (found := self._refined(guess, rows, target)) is None:
                return None
            solved.append(found[0])
            residuals.append(found[1])
        self._coef, steps = solved, self._steps[: self._count]
        return Update(
            solved,
            residuals,
            self._products,
            rows,
            self._inverse,
            steps,
            self._penalty,
            self._drift,
            self._growth,
        )

    def means(self, update: Update) -> Array:
        """Return how far each column's mean has moved since the start."""
        sums = update.products[:, -1] + update.rows[:, -1] @ update.rows
        return np.asarray(sums / sums[-1])

    def bound(self, update: Update, precision: float) -> float:
        """Bound the relative error of a solution, if the sums are right to this `precision`."""
        start, n = self.start, self.start.n_features
        coef, residuals = np.array(update.coef), np.array(update.residuals)
        lengths = np.sqrt(update.products.diagonal() + dots(update.rows, update.rows))
        before = np.sqrt(start.products.diagonal() + self._first_penalty)[:n]
        now = np.sqrt(lengths**2 + update.penalty)[:n]
        # The equations are at least `kept` times those of the start: rows only add to them.
        kept = (update.penalty[:n] / self._first_penalty[:n]).min(initial=1) if start.alpha else 1.0
        if update.drift is not None:
            moved = update.drift * lengths[self._own] / before[start.imputed]
            kept *= max(1 - math.sqrt(start.norms[1] * (moved @ moved)), 0.0) ** 2
        gain = np.sqrt(start.norms[0] * start.norms[1]) * (now / before).max() / np.float64(kept)
        gain = min(gain, now.max() / update.penalty[:n].min())
        left = abs(residuals[:, :n]) + np.outer(abs(residuals[:, -1]), abs(self.means(update)[:n]))
        rounding = precision * np.sqrt(np.count_nonzero(lengths[:n])) * (abs(coef) @ lengths)
        return relative_error(gain * (rounding + norms((left / now).T)), norms(coef[:, :n].T))

    def residual_scatter(self, update: Update) -> Array:
        """Return each target's weighted sum of squared residuals."""
        earlier = [ddot(b, dsymv(1.0, update.products, b)) for b in update.coef]
        errors = update.rows @ np.array(update.coef).T
        return np.asarray((earlier + dots(errors, errors)).clip(0) / update.growth)

    def _refined(self, coef: Array, rows: Array, target: int) -> tuple[Array, Array] | None:
        """Return a better solution and its residual, or None if that takes too many steps."""
        drift, imputed, own = self._drift, self.start.imputed, self._own
        for step in range(_MOST_STEPS):
            if drift is not None:
                coef = coef.copy()
                coef[own] = -drift * coef[imputed]
            residual = dsymv(1.0, self._products, coef, 1.0, self._penalty * coef)
            if len(rows):
                residual = dgemv(1.0, rows.T, rows.dot(coef), 1.0, residual)
            if drift is not None:
                residual[imputed] -= drift * residual[own]
            if step == _USUAL_STEPS:
                self._measure_columns()
            left, size = (
                ddot(residual * self._inverse_sizes, residual),
                ddot(coef * self._sizes, coef),
            )
            rounding = self._floor * (size + self._target_sizes[target])
            if left <= max(self._goal * size, rounding) < math.inf:
                if step > _USUAL_STEPS:
                    self._spare_steps -= (step - _USUAL_STEPS) / len(self._coef)
                return coef, residual
            coef = coef - self._apply_inverse(residual)
        return None

    def _flush_block(self) -> None:
        """Move the rows and steps into new matrices. One product for many is much the fastest."""
        self._products = dsyrk(1.0, self._rows.T, 1.0, self._products)
        self._inverse = dsyrk(-1.0, self._steps.T, 1.0, self._inverse)
        self._rows, self._steps = np.empty((2, self._block, self._width))
        self._count, self._rows_left = 0, self._rows_left - self._block
        self._measure_columns()

    def _apply_inverse(self, vector: Array) -> Array:
        product: Array = dsymv(1.0, self._inverse, vector)
        if self._count:
            steps = self._steps[: self._count]
            product = dgemv(-1.0, steps.T, steps.dot(vector), 1.0, product)
        return product

    def _measure_columns(self) -> None:
        """Find the equations' diagonal, which is the scale on which residuals are judged."""
        rows = self._rows[: self._count]
        sizes = self._products.diagonal() + dots(rows, rows) + self._penalty
        self._sizes = np.where(self._is_solved, sizes, 0.0)
        self._inverse_sizes = np.where(self._is_solved, 1 / sizes, 0.0)
        self._target_sizes = sizes[self._own.stop : -1].tolist()

    def _follow_sums(self) -> bool:
        """Find the imputed means and the penalty. Return False if too many digits cancel."""
        imputed, sums, weight = self.start.imputed, self._sums, self._weight
        variances = daxpy(sums * sums, self._squares / weight, self._width, -1 / weight / weight)
        if len(imputed):
            weights = np.maximum(self._imputed_weights, 1e-300)
            self._drift = drift = sums[imputed] / weights
            squares = self._squares[imputed] / weights
            variances[imputed] = spread = squares - drift * drift
            if (spread < 1e-3 * squares).any():
                return False
        if np.count_nonzero(variances) < self._width:
            variances[variances == 0] = 1
        self._penalty = daxpy(self._plain, variances * self._scaled)
        if self._growth != 1:
            self._penalty *= self._growth
        return True
