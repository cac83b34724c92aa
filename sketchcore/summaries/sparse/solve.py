"""Solve the ridge equations of a sparse covariance by conjugate gradients, and choose alpha.

The queries in `fitting` use this, and so does a summary that folds its rows around their fit.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from sketchcore.conjugate_gradients import conjugate_gradients
from sketchcore.lapack import inverse_root
from sketchcore.lazy import cached_property
from sketchcore.linalg import EPS, TINY, dots, norms
from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.settings import MAX_ALPHA
from sketchcore.summaries.operators.sparse import SparseCovariance

_ITERATIONS_PER_DIGIT = 400
_CHECK_EVERY = 4
_COMMON_FEATURES = 256
_BLOCK_SHIFT = 1e-8  # of its diagonal, so that rounding leaves the block definite
_FLAT = 1e-4  # a step that gains less is the last
_PROBED_NUMBERS = 2**20  # at once, as a solve takes ten times the memory of its sides
_MOST_STEPS = 10  # of half a decade each, from where the search for alpha starts


def random_signs(rows: int, columns: int) -> Array:
    """Return a matrix of 1 and -1 from a hash, since numpy's generators may change."""
    draws = hashlib.shake_128(b"signs").digest(-(-rows * columns // 8))
    bits = np.unpackbits(np.frombuffer(draws, np.uint8), count=rows * columns)
    return 2.0 * bits.reshape(rows, columns) - 1


def dense_block(
    covariance: SparseCovariance, sizes: Array, n_lines: int
) -> tuple[Indices, Array] | None:
    """Return the `block` of a model with curves, whose features follow the first `n_lines`.

    It has those features, and the others of the largest `sizes`, such as its numbers and hours.
    """
    if n_lines == len(sizes):
        return None
    common = np.sort(np.argsort(-sizes[:n_lines], kind="stable")[:_COMMON_FEATURES])
    features = np.append(common, np.arange(n_lines, len(sizes)))
    return features, covariance.among(features)


@dataclass(frozen=True)
class SparseEquations:
    """The equations `(K + alpha diag(units^2)) coef = cross`. K's diagonal is about `scatter`.

    `rows` is the effective number of rows. `order` lists the features in an order that does not
    depend on how they arrived, so that neither do the random probes. Features that depend strongly
    on each other can be given as a `block`, with their covariance, to be inverted in each step.
    """

    covariance: SparseCovariance
    scatter: Array
    units: Array
    cross: Array
    target_scatter: Array
    rows: float
    order: Indices | None = None
    block: tuple[Indices, Array] | None = None
    # By the step of the search for alpha, so that one that was stopped resumes.
    _scores: dict[float, Array] = field(default_factory=dict, init=False)
    _solves: dict[float, tuple[Array, Array]] = field(default_factory=dict, init=False)
    _roots: dict[float, Array] = field(default_factory=dict, init=False)

    @cached_property
    def typical_scatter(self) -> float:
        """The median scatter of the features that vary, in the units of alpha."""
        scatter = self.scatter / self.units**2
        median = float(np.median(scatter[scatter > 0])) if (scatter > 0).any() else 1.0
        return min(max(median, 1e6 * TINY), 1e-6 * MAX_ALPHA)

    def times(self, alpha: float, x: Array) -> Array:
        """Return the left side of the equations for the columns of x."""
        return self.covariance @ x + alpha * self._penalty * x

    def diagonal(self, alpha: float) -> Array:
        """Return the diagonal of the equations, as one column."""
        return np.maximum(self.scatter[:, None] + alpha * self._penalty, TINY)

    def block_root(self, alpha: float) -> tuple[Indices, Array]:
        """Return the `block`, which may be empty, and R such that R'R is its equations' inverse."""
        features, covariance = self.block or (np.empty(0, np.intp), np.empty((0, 0)))
        if (root := self._roots.get(alpha)) is None:
            matrix = covariance.copy(order="C")
            diagonal = matrix.diagonal().clip(0) + alpha * self._penalty[features, 0]
            np.fill_diagonal(matrix, (1 + _BLOCK_SHIFT) * diagonal + TINY)
            try:
                root = inverse_root(matrix)
            except np.linalg.LinAlgError:  # rounding has outweighed a tiny alpha
                root = np.diag((diagonal + TINY) ** -0.5)
            self._roots.clear()
            self._roots[alpha] = root
        return features, root

    def solve(self, alpha: float, sides: Array, tolerance: float, start: Array | None) -> Array:
        """Solve for each column of `sides`, from `start` if that is nearer than 0.

        It stops when the residual proves a relative error of `tolerance` in the units of the
        penalty, when only rounding is left, or after 400 iterations for each digit asked for.
        """
        inverse, penalty, units = 1 / self.diagonal(alpha), alpha * self._penalty, self._units
        x, residual = np.zeros_like(sides), sides
        at_zero = dots(sides, inverse * sides)
        if start is not None and alpha:
            left = sides - self.times(alpha, start)
            is_nearer = dots(start, sides + left) > 0
            x, residual = np.where(is_nearer, start, 0.0), np.where(is_nearer, left, sides)
        # Singular equations diverge if they are pressed down to their rounding.
        floor = (EPS if alpha else 1e-12) ** 2 * at_zero
        dense, root = self.block_root(alpha)

        def precondition(residual: Array) -> Array:
            step = inverse * residual
            if len(dense):
                step[dense] = root.T @ (root @ residual[dense])
            return step

        steps = conjugate_gradients(
            lambda v: self.covariance @ v + penalty * v, precondition, x, residual
        )
        most = int(_ITERATIONS_PER_DIGIT * -math.log10(tolerance))
        for count, step in enumerate(islice(steps, most)):
            x = step.solution
            done = dots(step.residual, step.preconditioned) <= floor
            if count % _CHECK_EVERY == 0:
                done |= norms(step.residual / units) <= tolerance * alpha * norms(x * units)
            if done.all():
                break
        return x

    def signs(self, count: int) -> Array:
        """Return (features, count) random signs, drawn in `order`."""
        signs = random_signs(len(self.scatter), count)
        if self.order is not None:
            signs[self.order] = signs.copy()
        return signs

    def degrees_of_freedom(self, alpha: float, start: Array | None = None) -> tuple[float, Array]:
        """Estimate trace(K inv(K + alpha S)) from random probes. Also returns their solves."""
        probes, d = self._probes, len(self.scatter)
        alpha = alpha or 1e-6 * self.typical_scatter
        tolerance, count = 0.02 * min(1, self.rows / d) ** 0.5, max(_PROBED_NUMBERS // d, 1)
        x, shrunk = np.empty_like(probes), 0.0
        for first in range(0, probes.shape[1], count):
            some = np.s_[:, first : first + count]
            sides, begin = probes[some].copy(), None if start is None else start[some]
            found = x[some] = self.solve(alpha, sides, tolerance, begin)
            # In this form, the error is of the second order in that of x.
            shrunk += alpha * float(dots(found, 2 * sides - self.times(alpha, found)).sum())
        shrunk /= probes.shape[1]
        return min(max(d - shrunk, 0.0), d), x

    @property
    def scored(self) -> dict[float, Array]:
        """Each target's GCV times the rows' total weight, at each alpha that `best_alpha` tried."""
        return {10 ** (step / 2): self.rows**2 * scores for step, scores in self._scores.items()}

    def best_alpha(
        self, may_stop: Callable[[], None] = lambda: None, target: int | None = None
    ) -> float | None:
        """Return the alpha of least generalised cross-validation error. None if all score alike.

        It walks downhill in half decades from the scatter of a typical feature, and ends with a
        parabola. The result is rounded, so that rounding in the rows does not show in it. The
        error is that of one `target`, or else the mean of all.
        """
        first = round(2 * math.log10(self.typical_scatter))
        scores, solves = dict[float, float](), self._solves

        def score(step: float) -> float:
            if step not in self._scores:
                may_stop()
                for far in [known for known in solves if abs(known - step) > 2]:
                    del solves[far]  # no later solve starts from it
                alpha = 10 ** (step / 2)
                coef, probed = (
                    solves[min(solves, key=lambda known: abs(known - step))]
                    if solves
                    else (None, None)
                )
                coef = self.solve(alpha, self.cross, 1e-3, coef)
                df, probed = self.degrees_of_freedom(alpha, probed)
                self._scores[step], solves[step] = self._score(coef, df), (coef, probed)
            each = self._scores[step]
            scores[step] = float(each.mean() if target is None else each[target])
            return scores[step]

        best = first
        way = 1 if score(first + 1) <= score(first) else -1
        while abs(best - first) < _MOST_STEPS and score(best + way) <= score(best):
            best += way
            if score(best) > (1 - _FLAT) * score(best - way) and abs(best - first) > 2:
                break
        if min(scores.values()) == max(scores.values()):
            solves.clear()
            return None
        # The score is no parabola over a whole decade, so look closer on the better side first.
        score(
            best
            + (0.5 if scores.get(best + 1, math.inf) < scores.get(best - 1, math.inf) else -0.5)
        )
        solves.clear()
        return float(10 ** (round(16 * _lowest_point(scores)) / 32))

    def _score(self, coef: Array, df: float) -> Array:
        """Near interpolation, the probes' error must not pass for degrees of freedom left."""
        fitted = self.covariance.energy(coef) - 2 * dots(coef, self.cross)
        residual = np.maximum(self.target_scatter + fitted, 1e-12 * self.target_scatter)
        free, variance = self.rows - df - 2, 2 * df / self._probes.shape[1]
        free -= 9 * variance / free if free > 0 else 0  # 0 at three standard deviations
        return np.asarray(residual / free**2 if free > 0 else np.full_like(residual, np.inf))

    @cached_property
    def _probes(self) -> Array:
        """Enough of them that the error of df is a fraction of a percent of the rows."""
        return self.signs(min(math.ceil(2**16 / self.rows), 32)) * self._units

    @cached_property
    def _units(self) -> Array:
        return self.units[:, None]

    @cached_property
    def _penalty(self) -> Array:
        return self._units**2


def _lowest_point(heights: dict[float, float]) -> float:
    """Return the vertex of the parabola through the lowest point and its two neighbours."""
    places = sorted(heights)
    at = places.index(min(places, key=heights.__getitem__))
    if not 0 < at < len(places) - 1:
        return places[at]
    a, b, c = places[at - 1 : at + 2]
    left, right = (heights[a] - heights[b]) / (b - a), (heights[c] - heights[b]) / (c - b)
    return (a + b) / 2 + (c - a) / 2 * left / (left + right) if 0 < left + right < math.inf else b
