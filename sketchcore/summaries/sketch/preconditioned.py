"""The anchored sketch that keeps the blocks along the diagonal of what it has dropped, E.

The blocks hold each column's scale, and how it goes with its neighbours, as lags and spectra do.
They stand for E while the one anchor moves to the newest solution. And each shrink measures the
rows against them, so it keeps the directions that they describe worst.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sketchcore.linalg import EPS, TINY, dots, low_quartile, ratio, row_products, solve_with_factor
from sketchcore.rows import Array
from sketchcore.summaries.operators.dropped import Anchors, ByFeature, Dropped
from sketchcore.summaries.sketch.anchored import (
    LARGEST_TERM,
    AnchoredSketch,
    is_safe,
    typical_eigenvalue,
)
from sketchcore.summaries.sketch.blocks import BlockDiagonal, block_size
from sketchcore.summaries.sketch.fd_shrink import Shrink, plan_shrink
from sketchcore.summaries.sketch.fd_sketch import Sketch

# The curvature is this share of E's typical eigenvalue. With more the anchor is slow to learn,
# and with less it forgets.
_DAMPING = 0.35
# No column's curvature is taken for less than this share of its scatter, which keeps the rows'
# products within what float64 resolves.
_LEAST_CURVATURE = 1e-12


class _Model(NamedTuple):
    """`gain` times the blocks stands for E. `penalty` and the whole `scatter` are by feature."""

    gain: float
    penalty: Array
    scatter: Array


class _Whitened(NamedTuple):
    """Rows in the units of a `metric`: they are times its `whitening`. `products` are theirs."""

    metric: BlockDiagonal
    whitening: BlockDiagonal
    rows: Array
    products: Array

    @classmethod
    def of(cls, X: Array, metric: BlockDiagonal) -> Self:
        whitening = metric.whitening()
        rows = whitening.whiten(X)
        return cls(metric, whitening, rows, row_products(rows))

    def solve(self, residuals: Array, gradient: Array, damping: float) -> Array:
        """Return inv(X'X + damping metric) (X' residuals + gradient), by Woodbury's identity."""
        start = self.whitening.whiten(gradient.T).T / damping
        shift = damping + len(self.rows) * EPS * self.products.trace()
        factor = np.linalg.cholesky(self.products + shift * np.eye(len(self.rows)))
        mixes = solve_with_factor(factor, residuals - self.rows @ start)
        return self.whitening @ (start + self.rows.T @ mixes)


@dataclass
class PreconditionedSketch(AnchoredSketch):
    """An anchored sketch whose sums are those of one anchor. It has blocks once it has shrunk."""

    @property
    def largest_shrink(self) -> int:
        return 4 * self.size

    @np.errstate(all="ignore")
    def completed(self, dropped: Dropped) -> Dropped:
        by_feature = self._by_feature() if self.blocks else None
        return replace(super().completed(dropped), by_feature=by_feature)

    @np.errstate(all="ignore")
    def _add_dropped(self, other: Sketch) -> None:
        theirs = PreconditionedSketch(**vars(other))
        sides = [(side._blocks(), side.anchor) for side in (self, theirs)]
        has_two_anchors = self.shrinkage and theirs.shrinkage
        super()._add_dropped(theirs)
        if self.blocks or theirs.blocks:
            self.blocks = sides[0][0] + sides[1][0]
        if has_two_anchors:  # both move to their mean
            gain, mean = self._model().gain, self.anchor
            moves = sum(blocks @ (mean - anchor) for blocks, anchor in sides)
            self._set_anchor(mean, self.anchors.pull + gain * moves)

    @np.errstate(all="ignore")
    def _shrink(self, n_arrived: int) -> None:
        known, d = self._with_past(), self.n_features
        gain, penalty, scatter = known._model()
        curvature = known._blocks() * gain
        diagonal = penalty + _LEAST_CURVATURE * scatter + TINY
        metric = curvature + BlockDiagonal.of_diagonal(diagonal, block_size(self.size))
        X, y = np.hsplit(known.rows, [d])
        white = _Whitened.of(X, metric)
        shrink = self._plan(white, n_arrived)
        if not shrink.delta:
            self._drop(shrink)
            return

        # A Newton step. What is dropped now outweighs the metric at first, and after a change.
        damping, start = max(1.0, _DAMPING * shrink.delta), known.anchor
        gradient = known.anchors.cross - known.anchors.pull - penalty[:, None] * start
        step = white.solve(y - X @ start, gradient, damping)
        anchor = start + step
        # The sums move by all the curvature that the step assumed, so that it stays the solution.
        pull = self.anchors.pull + gain * (self._blocks() @ (anchor - self.anchor))
        pull += damping * (metric @ step) - curvature @ step - penalty[:, None] * step

        is_lost = shrink.lost > 0
        mixes = shrink.vectors[:, is_lost] * np.sqrt(shrink.lost[is_lost])
        R, g = np.hsplit(mixes.T @ self.rows, [d])
        self.blocks = self._blocks() + BlockDiagonal.of_products(R, block_size(self.size))
        self.anchors = replace(self.anchors, cross=self.anchors.cross + R.T @ g)
        self._drop(replace(shrink, delta=_largest_eigenvalue(R)))  # the bound is in plain units
        self._set_anchor(anchor, pull + R.T @ (R @ anchor))

    def _plan(self, white: _Whitened, n_arrived: int) -> Shrink:
        """Plan the shrink of this sketch's own rows, which are the last of the whitened ones."""
        # After many rows it stays full, but for the one that ends a merge. Few need room for more.
        most = 2 * self.size - block_size(self.size)
        size = max(most - 1 if n_arrived >= self.size else (self.size + most) // 2, self.size)
        # Lowering the weakest lets a new direction in, however slowly it grows.
        spared, own = size - max(self.size // 2, 1), slice(-len(self.rows), None)
        return plan_shrink(white.rows[own], size, spared, white.products[own, own])

    def _with_past(self) -> Self:
        """Return the sketch of the aim's past and then these rows, without shrinking it."""
        if (past := self.aim.past) is None:
            return self
        both = self.copy()
        both._add_dropped(past)
        both.rows = np.concatenate([past.rows, self.rows])
        return both

    def _blocks(self) -> BlockDiagonal:
        """Return the blocks of E. For what version 2 has dropped, estimate the diagonal."""
        probe = self.probe[:, : self.n_features]
        return self.blocks or BlockDiagonal.of_diagonal(dots(probe, probe), block_size(self.size))

    def _by_feature(self) -> ByFeature:
        """Return E's diagonal, and the same raised by how uneven E is beside its blocks."""
        blocks = self._blocks()
        unevenness = typical_eigenvalue(blocks.whitening().whiten(self.probe[:, : self.n_features]))
        scatter = blocks.diagonal()
        return ByFeature(scatter, scatter * min(max(1.0, unevenness), self.n_features))

    def _model(self) -> _Model:
        """Return the equations that the anchor should solve now."""
        X, dropped = self.rows[:, : self.n_features], self._by_feature()
        scatter = dropped.scatter + dots(X, X)
        units = np.broadcast_to(self.aim.squared_units, scatter.shape)
        if (alpha := self.aim.alpha) is None:
            alpha = self._guess_alpha(dropped, units) or 1e-6 * float((scatter / units).mean())
        penalty = np.minimum(alpha * units, 1e6 * scatter.sum())  # far above, all are alike
        # Where the penalty matters, less curvature than E's own would let the anchor overshoot.
        unbiased = min(3 * low_quartile(ratio(penalty, dropped.scatter)), 1.0)
        unevenness = float(ratio(dropped.typical, dropped.scatter).max())
        return _Model(max(_DAMPING * unevenness, unbiased), penalty, scatter)

    def _set_anchor(self, anchor: Array, pull: Array) -> None:
        """Take this anchor and E times it, or 0 for a target whose sums could overflow."""
        is_kept = is_safe(anchor, self.shrinkage) & (abs(pull) <= LARGEST_TERM).all(axis=0)
        anchor, pull = np.where(is_kept, anchor, 0.0), np.where(is_kept, pull, 0.0)
        self.anchors = Anchors.at(anchor, self.shrinkage, self.anchors.cross, pull)

    def _guess_alpha(self, dropped: ByFeature, units: Array) -> float:
        """Return an alpha for the anchor by MacKay's equation, or 0 while there is no anchor.

        That is alpha |a|^2 = df times the noise's variance, here for the median target. The guess
        is kept low: an anchor that was held back looks like a weak signal, and a query can add to
        the penalty better than it can take from it.
        """
        X, y = np.hsplit(np.concatenate([self.rows, self.probe]), [self.n_features])
        anchor, n_rows = self.anchor, self.aim.n_rows
        residuals = y - X @ anchor
        errors = dots(residuals, residuals) / dots(anchor, units[:, None] * anchor)
        if not len(errors := errors[np.isfinite(errors)]):
            return 0.0
        kept = X[: len(self.rows)] ** 2 @ (1 / units)
        alpha = most = low_quartile(dropped.typical / units) / 4
        for _ in range(4):
            df = ratio(kept, kept + alpha).sum() + dropped.df(alpha * units)
            alpha = min(most, df / max(n_rows - df, n_rows / 10, 1) * float(np.median(errors)) / 2)
        return alpha


def _largest_eigenvalue(R: Array) -> float:
    """Return a number that no eigenvalue of R'R exceeds."""
    values = np.linalg.eigvalsh(row_products(R if len(R) <= R.shape[1] else R.T))
    return float(values[-1] + max(R.shape) * EPS * values.sum())
