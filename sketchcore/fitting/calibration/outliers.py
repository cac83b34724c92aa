"""Find the sample's worst predicted rows, and warn if a few hold most of the squared error."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sketchcore.dates.iso import iso_dates
from sketchcore.feature_names import Kind, column_of, parse_name
from sketchcore.fitting.calibration.held_out import HeldOut
from sketchcore.linalg import TINY
from sketchcore.prediction.probabilities import Probabilities
from sketchcore.rows import Array

_FEWEST_ROWS = 50
_FEW = 0.02  # of the weight
_FAR = 6  # times the root mean square of the other residuals
_UNSEEN = 4  # times the sample's mean squared error
_ROUNDING = 1e-9
_MOST_WARNINGS = 3
_REMEDY = (
    "If their targets are mistakes, such as another unit, learn the rows again with a "
    "target_range. If they are real, consider log_target."
)


class Outlier(NamedTuple):
    """A row of the sample, and what a fit without it predicts.

    `row` has its cells as they were read. With several targets, `target` and `prediction` are
    lists. `count` is how often it came. For a classifier, `probability` is that of its own class.
    """

    row: dict[str, Any]
    target: Any
    prediction: Any
    count: int  # type: ignore[assignment]  # nobody counts the items of this tuple
    probability: float | None = None


def worst_numbers(held: HeldOut, top: int, *, log_target: bool) -> list[Outlier]:
    """Return the rows with the largest errors. Each target's count by their usual size."""
    sizes = abs(held.residuals)
    worst = _largest((sizes / (held.shares @ sizes + TINY)).max(axis=1), top)
    targets, scores = held.rows.y[worst], held.scores[worst]
    if log_target:  # rounded, to give a target back as it came
        targets = np.vectorize(lambda y: float(f"{y:.14g}"), [float])(np.expm1(targets))
        scores = np.expm1(scores.clip(max=709))
    both = ((a[:, 0] if a.shape[1] == 1 else a).tolist() for a in (targets, scores))
    return _listed(held, worst, *both, [None] * len(worst))


def worst_classes(held: HeldOut, top: int, probabilities: Probabilities) -> list[Outlier]:
    """Return the rows whose own class is least likely."""
    found, codes, classes = probabilities.of(held.scores), held.rows.codes, held.rows.classes
    own = found[np.arange(len(held)), codes]
    worst = _largest(-own, top)
    both = ([classes[at].label for at in some[worst]] for some in (codes, found.argmax(axis=1)))
    return _listed(held, worst, *both, own[worst].tolist())


def outlier_warnings(held: HeldOut, errors: Array, targets: Sequence[str] | None) -> list[str]:
    """Return a warning for each target of which a few far rows hold most of the squared error.

    `errors` are the mean squared errors of all rows, or 0 where they are not known.
    """
    warnings = []
    for at, residuals in enumerate(held.residuals.T if held.effective_rows >= _FEWEST_ROWS else ()):
        name = f" of {targets[at] if targets else at + 1!r}" if len(errors) > 1 else ""
        count, share = _far_rows(residuals, held.rows.y[:, at], held.shares)
        if share > 0.5:
            warnings.append(
                f"{count} of the sample's {len(held)} rows hold{'s' * (count == 1)} "
                f"{int(100 * share)}% of the squared error{name}, and such rows pull the whole "
                f"fit. GET .../outliers lists them, as outliers() does in the library. {_REMEDY}"
            )
        elif errors[at] > _UNSEEN * (seen := held.shares @ residuals**2):
            warnings.append(
                f"Rows too rare to be in the sample hold {int(100 * (1 - seen / errors[at]))}% of "
                f"the squared error{name}, so GET .../outliers cannot list them. {_REMEDY}"
            )
    return warnings[:_MOST_WARNINGS]


def _far_rows(residuals: Array, targets: Array, shares: Array) -> tuple[int, float]:
    """Return how many rows lie far beyond all others, and their share of the squared error."""
    order = np.argsort(-abs(residuals), kind="stable")
    sizes, shares = abs(residuals[order]), shares[order]
    squares = (sizes / (sizes[0] + TINY)) ** 2
    taken, left = np.cumsum(shares)[:-1], np.cumsum((shares * squares)[::-1])[::-1]
    is_far = (taken <= _FEW) & (squares[:-1] * (1 - taken) > _FAR**2 * left[1:])
    is_far &= sizes[:-1] > _ROUNDING * abs(targets).max()
    count = int(np.flatnonzero(is_far).max(initial=-1)) + 1
    return count, float(1 - left[count] / left[0]) if count else 0.0


def _largest(values: Array, top: int) -> Any:
    return np.argsort(-values, kind="stable")[:top]


def _listed(held: HeldOut, worst: Any, *fields: Sequence[Any]) -> list[Outlier]:
    rows = map(_cells, held.rows.X[worst].to_dicts())
    counts = held.counts[worst].round().astype(int).tolist()
    targets, predictions, probabilities = fields
    return list(map(Outlier, rows, targets, predictions, counts, probabilities))


def _cells(values: dict[str, float]) -> dict[str, Any]:
    """Return a row's cells: numbers, dates, levels, lists of levels, and the words of texts."""
    parts: dict[str, dict[Kind, list[Any]]] = {}
    for name in sorted(values):
        stem, kind, word = parse_name(name)
        parts.setdefault(stem, {}).setdefault(kind, []).append(word or values[name])
    return {column_of(stem): _cell(kinds) for stem, kinds in parts.items()}


def _cell(kinds: dict[Kind, list[Any]]) -> Any:
    if numbers := kinds.get(Kind.NUMBER):
        if Kind.CALENDAR in kinds and (dates := iso_dates(np.array(numbers))):
            return dates[0]
        return (
            int(numbers[0]) if numbers[0].is_integer() and abs(numbers[0]) < 2**53 else numbers[0]
        )
    if words := kinds.get(Kind.WORD):
        return " ".join(words)
    levels = kinds.get(Kind.LEVEL, [])
    return levels[0] if len(levels) == 1 else levels
