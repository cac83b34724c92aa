"""Fold a sparse summary that is past its budget into a few numbers for each feature.

The squared error of the rows is replaced by a simpler quadratic around the *anchor*, their present
fit. Its value and gradient at the anchor are exact, so a fold does not move the fit. Its curvature
is exact among the most frequent features, the *head*, and diagonal elsewhere. So later rows move
the fit by nearly, but not quite, the right amount.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.linalg import TINY, dots
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr
from sketchcore.settings import MAX_ALPHA, Settings
from sketchcore.summaries.operators.sparse import SparseCovariance
from sketchcore.summaries.sparse.gram import SparseGram, column_bytes, needs_centring, rounded
from sketchcore.summaries.sparse.parts import Pooled
from sketchcore.summaries.sparse.solve import SparseEquations, dense_block
from sketchcore.summaries.summary import MAX_MAGNITUDE

MOST_CREDIT = 1e30
_WIDEST_HEAD = 512


@dataclass(frozen=True)
class Folded:
    """Rows that were folded. All columns of `gram` are centred, and its products are the head's.

    Its cross moments are adjusted to give the true gradient, and `surplus` is what must be added
    to each target's squared error to give the true value. `alpha` is the best one as far as is
    known. `credit` says how much each column has helped to predict lately.
    """

    gram: SparseGram
    surplus: Array
    alpha: float
    credit: NDArray[np.float32]
    evicted: int = 0

    @property
    def nbytes(self) -> int:
        """The bytes that it takes when it is stored."""
        return self.gram.nbytes + self.credit.nbytes + self.surplus.nbytes

    @property
    def column_bytes(self) -> int:
        """The bytes that forgetting one column saves, at least."""
        return column_bytes(len(self.surplus)) + self.credit.itemsize

    def scaled(self, factor: float) -> "Folded":
        """Return the same rows with their weights multiplied by `factor`."""
        credit = self.credit * np.float32(min(factor, 1))
        return replace(
            self, gram=self.gram.scaled(factor), surplus=self.surplus * factor, credit=credit
        )

    def mapped(self, matrix: Csr, shift: Array) -> "Folded":
        """Return the fold of the rows `X @ matrix + shift`."""
        gram = self.gram.mapped(matrix, shift, centre_all=True)
        credit = np.asarray(matrix[self.gram.columns].astype(bool).T @ self.credit)
        return replace(self, gram=gram, credit=_as_credit(credit[gram.columns]))


@dataclass(frozen=True)
class Model:
    """How a summary's columns are fitted: as the features `columns @ matrix`, in these `units`.

    Any features after the first `n_lines` are those of curves and pairs.
    """

    settings: Settings
    columns: Indices
    matrix: Csr
    units: Array
    n_lines: int

    @classmethod
    def of_columns(cls, settings: Settings, whole: Pooled) -> "Model":
        """Return the model whose features are the columns themselves."""
        d, moments = len(whole.columns), whole.moments
        deviations = np.sqrt(moments.scatter[:d]) / np.sqrt(moments.weight)
        units = np.where((deviations > 0) & settings.standardize, deviations, 1.0)
        return cls(settings, whole.columns, sparse.eye_array(d, format="csr"), units, d)

    def means(self, part: Pooled) -> tuple[Array, Array]:
        """Return the means of the features, but for a constant, and those of the targets."""
        columns, targets = np.split(part.moments.mean.high, [len(part.columns)])
        return np.asarray(self._spread(part).T @ columns), targets

    def equations(self, part: Pooled) -> SparseEquations:
        """Return the ridge equations of some of the summary's rows."""
        spread = self._spread(part)
        d, moments = len(part.columns), part.moments
        covariance = SparseCovariance(part.products, spread, np.empty((0, len(self.units))))
        scatter = np.asarray(spread.power(2).T @ moments.scatter[:d])
        cross = np.asarray(spread.T @ moments.cross)
        target_scatter = moments.scatter[d:]
        if not self.settings.fit_intercept:
            row, targets = (np.sqrt(moments.weight) * means for means in self.means(part))
            covariance, cross = covariance.with_row(row), cross + np.outer(row, targets)
            scatter, target_scatter = scatter + row**2, target_scatter + targets**2
        rows = moments.effective_rows
        if block := dense_block(covariance, scatter / self.units**2, self.n_lines):
            scatter[block[0]] = block[1].diagonal().clip(0)
        return SparseEquations(
            covariance, scatter, self.units, cross, target_scatter, rows, block=block
        )

    def _spread(self, part: Pooled) -> Csr:
        return self.matrix[np.searchsorted(self.columns, part.columns)]


@np.errstate(all="ignore")
def fold(
    model: Model, whole: Pooled, earlier: list[Folded], fresh: Pooled, head_bytes: int, rows: float
) -> tuple[Folded, Array]:
    """Fold the `whole`, which is the `earlier` folds and the `fresh` rows. Also returns the anchor.

    The anchor is (columns, targets), at the alpha of the model's settings. `rows` is their
    effective number for cross-validation.
    """
    equations, moments, d = model.equations(whole), whole.moments, len(whole.columns)
    best = _best_alpha(model, replace(equations, rows=rows), earlier, fresh)
    alpha = best if model.settings.alpha == "auto" else max(model.settings.alpha, 1e-3 * best)
    anchor = np.asarray(model.matrix @ equations.solve(alpha, equations.cross, 1e-5, None))
    scatter, target_scatter = moments.scatter[:d, None], moments.scatter[d:]
    # Any anchor is valid. One that overflowed is of no use.
    anchor[:, ~(dots(anchor, scatter * anchor) <= 1e12 * equations.target_scatter)] = 0

    weights = np.asarray(model.matrix.power(2) @ model.units**-2.0)
    size = min(math.isqrt(head_bytes // 6), _WIDEST_HEAD)
    head = np.sort(np.argsort(-scatter[:, 0] * weights, kind="stable")[:size]).astype(np.int32)
    block = sparse.coo_array(np.triu(whole.products.among(head), 1))
    upper = sparse.csr_array((block.data, (head[block.row], head[block.col])), shape=(d, d))
    dropped = whole.products @ anchor - (scatter * anchor + upper @ anchor + upper.T @ anchor)
    # What the dropped products added to the error at the anchor, less what the gradient now adds.
    surplus = sum((part.surplus for part in earlier), -dots(anchor, dropped))
    moments = replace(moments, cross=bounded(moments.cross - dropped))
    gram = SparseGram(
        whole.columns, rounded(moments, needs_centring(moments)), np.ones(d, bool), upper
    )

    # A feature earns credit for each fresh row: its squared coefficient, and its variance.
    noise = np.maximum(target_scatter / (2 * moments.effective_rows), TINY)
    worth = (anchor**2 / noise).mean(axis=1) + 1 / (scatter[:, 0] + alpha / weights)
    at, credit = np.searchsorted(whole.columns, fresh.columns), np.zeros(d)
    credit[at] = fresh.moments.scatter[: len(at)] * worth[at]
    for part in earlier:
        credit[np.searchsorted(whole.columns, part.gram.columns)] += part.credit
    evicted = sum(part.evicted for part in earlier)
    return Folded(gram, bounded(surplus), best, _as_credit(credit), evicted), anchor


def _best_alpha(
    model: Model, whole: SparseEquations, earlier: list[Folded], fresh: Pooled
) -> float:
    """Choose by cross-validation while the rows are exact, and from then on by the fresh rows.

    Cross-validation needs the true curvature. But the fresh rows had no part in the earlier folds,
    so they can judge the fits of those, and alpha takes a step towards the winner.
    """
    if not earlier:
        alpha = min(whole.best_alpha() or 1.0, 100 * whole.typical_scatter)
    else:
        weights = np.array([part.gram.moments.weight for part in earlier])
        alpha = 2.0 ** float(np.log2([part.alpha for part in earlier]) @ (weights / weights.sum()))
    if earlier and (weight := fresh.moments.weight):
        past = Pooled.of([part.gram for part in earlier], None, len(earlier[0].surplus))
        step = _best_step(model, past, fresh, alpha)
        alpha *= 2.0 ** (step * math.sqrt(weight / (weight + weights.sum())))
    return float(min(max(alpha, TINY), MAX_ALPHA))


def _best_step(model: Model, past: Pooled, fresh: Pooled, alpha: float) -> int:
    """Return the fewest doublings of alpha with which the past predicts the fresh rows best."""
    equations, judge, errors, coef = model.equations(past), model.equations(fresh), {}, None
    (means, targets), (past_means, past_targets) = model.means(fresh), model.means(past)
    for step in (3, 2, 1, 0, -1, -2, -3):
        coef = equations.solve(alpha * 2.0**step, equations.cross, 1e-3, coef)
        error = judge.target_scatter + dots(coef, judge.covariance @ coef - 2 * judge.cross)
        if model.settings.fit_intercept:
            bias = (means - past_means) @ coef - (targets - past_targets)
            error += fresh.moments.weight * bias**2
        errors[step] = float(error.sum())
    # A gain of less than two rows' errors is chance, and would let alpha wander.
    good = min(errors.values()) * (1 + 2 / judge.rows)
    return min((step for step in errors if errors[step] <= good), key=abs, default=0)


def bounded(values: Array) -> Array:
    """Return the values within the range that a stored summary may hold."""
    return np.nan_to_num(values).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)


def _as_credit(values: Array) -> NDArray[np.float32]:
    return np.nan_to_num(values).clip(0, MOST_CREDIT).astype(np.float32)
