"""Learn a target's `Spread` from its held-out residuals.

The scale is itself a ridge regression with curves, of the logarithm of each residual's size. The
shapes are those of the residuals over their scales, which are held out too.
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
from sketchcore.linalg import EPS, TINY
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.prediction.quantiles import Shape, Spread, blend_of, with_scores
from sketchcore.rows import Array
from sketchcore.settings import Settings
from sketchcore.summaries import Spec, new_summary

_FEWEST_ROWS = 20  # effective ones. With fewer, a normal distribution is the better guess
_SMALL_RESIDUAL = 0.3  # of the typical size. It keeps the logarithm from following those near 0
_SCORE_STEP = 0.25  # of that size
_POWERS, _PULL_TO_ONE = np.linspace(0, 2.5, 51), 5.0
_MOST_SHAPES, _ROWS_PER_SHAPE = 5, 300
_ATOM, _FEW_COPIES = 0.0099, 4.5  # the least share of the weight, and of rows
_MOST_OFFSET = 20  # of the median residual, in interquartile ranges
_MOST_NAMES = 256
_USUAL_ROWS = 0.95  # the share of rows whose own uncertainty the residuals have shown
_OF_SCALE = Spec(Settings(terms="curves", alpha="auto", standardize=True), 0, 1, is_open=True)


def can_learn(held: HeldOut) -> bool:
    """Return whether the rows are enough, and no wild target has pulled the fit far from them all.

    Leaving a row out then moves its residual by more than the residuals differ.
    """
    if held.effective_rows < _FEWEST_ROWS:
        return False
    lower, middle, upper = np.quantile(held.residuals, [0.25, 0.5, 0.75], axis=0)
    is_far = abs(middle) > _MOST_OFFSET * (upper - lower) + 1e-9 * abs(held.scores).mean(axis=0)
    return all(_atoms(y, held.shares, held.copies).size for y in held.rows.y.T[is_far])


def learn_spread(held: HeldOut, target: int, may_stop: Callable[[], None]) -> Spread:
    """Return the spread of one target."""
    residuals, scores, shares = held.residuals[:, target], held.scores[:, target], held.shares
    unit = max(float(shares @ abs(residuals)), EPS * float(abs(scores).max()), TINY)
    residuals, weights = residuals / unit, shares * held.effective_rows
    logs = np.log(abs(residuals) + _SMALL_RESIDUAL)
    # Among equal rows, the fine differences of held-out scores would give their residuals away.
    centre = float(shares @ scores)
    scores = ((scores - centre) / unit / _SCORE_STEP).round() * _SCORE_STEP
    rows = NamedRows(with_scores(_common_names(held.rows.X), scores), logs[:, None], weights)
    fit = _fit(rows, may_stop)
    fitted = leave_one_out([fit], rows, weights / held.copies, may_stop)[0][:, 0]
    limits = np.clip([fitted.min(), fitted.max()], logs.min(), logs.max())
    fitted = fitted.clip(*limits)
    power = _power(abs(residuals), fitted, weights)
    scaled, knots = residuals / np.exp(power * fitted), _knots(scores, weights)
    shapes = [_shape(scaled, shares * own, held.copies) for own in blend_of(scores, knots).T]
    usual = float(np.quantile(held.variances[:, target], _USUAL_ROWS))
    atoms = _atoms(held.rows.y[:, target], shares, held.copies)
    return Spread(fit.terms(), limits, power, centre, unit, knots, shapes, usual, atoms)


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


def _power(sizes: Array, logs: Array, weights: Array) -> float:
    """Return the power of the scales under which these sizes are likeliest, for Laplace noise.

    It is often near 1.5, as `_SMALL_RESIDUAL` has drawn the scales together.
    """
    logs = logs - np.average(logs, weights=weights)

    def loss(power: float) -> float:
        mean = np.average(sizes * np.exp(-power * logs), weights=weights)
        return float(weights.sum() * np.log(mean + TINY) + _PULL_TO_ONE * (power - 1) ** 2)

    return float(min(_POWERS, key=loss))


def _knots(scores: Array, weights: Array) -> Array:
    """Return the scores that have a shape of their own. Each is the middle of many rows."""
    count = min(max(int(weights.sum() // _ROWS_PER_SHAPE), 1), _MOST_SHAPES)
    order = np.argsort(scores, kind="stable")
    middles = (np.arange(count) + 0.5) / count * weights.sum() * (1 - 1e-9)  # never on an edge
    knots: list[float] = []
    for score in scores[order[np.searchsorted(np.cumsum(weights[order]), middles)]].tolist():
        if not knots or score - knots[-1] > 2.5 * _SCORE_STEP:
            knots.append(score)
    return np.array(knots)


def _atoms(targets: Array, shares: Array, copies: Array) -> Array:
    """Return `Spread.atoms`."""
    values, which = np.unique(targets, return_inverse=True)
    totals, counts = np.bincount(which, shares), np.bincount(which, copies)
    gaps = np.diff(values) if len(values) > 1 else np.zeros(1)
    nearest = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))[: len(values)]
    return np.array([values, totals, nearest / 2])[:, (totals > _ATOM) & (counts > _FEW_COPIES)]


def _shape(values: Array, weights: Array, copies: Array) -> Shape:
    """Return the distribution of weighted values, each of which has some `copies`.

    Of n single values of equal weight, the i-th is at the level i / (n + 1), so that a new one
    falls between two quantiles as often as their levels say.
    """
    order = np.flatnonzero(weights)
    order = order[np.argsort(values[order], kind="stable")]
    values, shares, copies = values[order], weights[order] / weights.sum(), copies[order]
    each = shares / copies
    last, one_more = np.cumsum(shares) - each / 2, float(shares @ each)
    levels = np.column_stack([last - (shares - each), last]).ravel()  # its first copy's, and last's
    levels = np.maximum.accumulate((levels + one_more / 2) / (1 + one_more))
    is_kept = np.column_stack([copies > 1, np.ones(len(order), bool)]).ravel()
    std = float(np.sqrt(shares @ values**2))
    return Shape(levels[is_kept], np.repeat(values, 2)[is_kept], std)
