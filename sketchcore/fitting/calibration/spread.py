"""Learn a target's `Spread` from its held-out residuals.

The scale is itself a ridge regression with curves, of the logarithm of each residual's size. The
shape is that of the residuals over their scales, which are held out too.
"""

from collections.abc import Callable

import numpy as np

from sketchcore.feature_names import OTHER
from sketchcore.fitting.alpha_fit import AlphaFit
from sketchcore.fitting.calibration.held_out import HeldOut, leave_one_out
from sketchcore.fitting.choice import choose
from sketchcore.fitting.kinds import new_system
from sketchcore.fitting.penalty import Scaling
from sketchcore.fitting.problem import SummaryProblem
from sketchcore.linalg import TINY
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.prediction.quantiles import Spread, with_scores
from sketchcore.rows import Array
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary

FEWEST_ROWS = 20  # effective ones. With fewer, a normal distribution is the better guess
_SMALL_RESIDUAL = 0.3  # of the typical size. It keeps the logarithm from following those near 0
_MOST_NAMES = 256
_USUAL_ROWS = 0.95  # the share of rows whose own uncertainty the residuals have shown
_OF_SCALE = Spec(Settings(terms="curves", alpha="auto", standardize=True), 0, 1, is_open=True)


def learn_spread(held: HeldOut, target: int, may_stop: Callable[[], None]) -> Spread:
    """Return the spread of one target."""
    residuals, scores, shares = held.residuals[:, target], held.scores[:, target], held.shares
    sizes = abs(residuals)
    logs = np.log(sizes + _SMALL_RESIDUAL * float(shares @ sizes) + TINY)
    weights = shares * held.effective_rows
    rows = NamedRows(with_scores(_common_names(held.rows.X), scores), logs[:, None], weights)
    fit = _fit(rows, may_stop)
    fitted = leave_one_out([fit], rows, weights / held.copies, may_stop)[0][:, 0]
    limits = np.array([max(fitted.min(), logs.min()), min(fitted.max(), logs.max())])
    shape = residuals / np.exp(fitted.clip(*limits))
    levels, values = _quantiles(shape, shares, held.copies)
    std, usual = np.sqrt(shares @ shape**2), np.quantile(held.variances[:, target], _USUAL_ROWS)
    return Spread(fit.terms(), limits, levels, values, float(std), float(usual))


def _fit(rows: NamedRows, may_stop: Callable[[], None]) -> AlphaFit:
    summary = new_summary(_OF_SCALE)
    summary.add(rows)
    problem, scaling = SummaryProblem(summary), Scaling(standardize=True, has_curves=True)
    choice = choose(new_system(problem, scaling), None, may_stop)
    system = new_system(problem, scaling._replace(shares=choice.shares[0]))
    return AlphaFit(system, choice.alphas[0] or 1.0)


def _common_names(X: NamedMatrix) -> NamedMatrix:
    """Return the rows with at most `_MOST_NAMES` names: the most frequent."""
    counts = np.bincount(X.indices, minlength=len(X.names)).tolist()
    # A column's own name is as frequent as its levels at least, and goes before them.
    order = sorted(
        range(len(counts)),
        key=lambda at: (-counts[at], not X.names[at].endswith(OTHER), X.names[at]),
    )
    return X.with_names(np.isin(np.arange(len(counts)), order[:_MOST_NAMES]))


def _quantiles(values: Array, shares: Array, copies: Array) -> tuple[Array, Array]:
    """Return levels, and the quantiles there of weighted values, each of which has some `copies`.

    Of n single values of equal weight, the i-th is at i / (n + 1), so that a new one falls between
    two quantiles as often as their levels say.
    """
    order = np.argsort(values, kind="stable")
    shares, each = shares[order], (shares / copies)[order]
    last = np.cumsum(shares) - each / 2
    levels = np.column_stack([last - (shares - each), last]).ravel()
    one_more = float(shares @ each)
    levels = np.maximum.accumulate((levels + one_more / 2) / (1 + one_more))
    is_kept = np.column_stack([copies[order] > 1, np.ones(len(order), bool)]).ravel()
    return levels[is_kept], np.repeat(values[order], 2)[is_kept]
