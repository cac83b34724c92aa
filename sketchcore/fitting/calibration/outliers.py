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


def outlier_warnings(held: HeldOut, targets: Sequence[str] | None) -> list[str]:
    """Return a warning for each target of which a few far rows hold most of the squared error."""
    warnings = []
    for at, residuals in enumerate(held.residuals.T if held.effective_rows >= _FEWEST_ROWS else ()):
        order = np.argsort(-abs(residuals), kind="stable")
        squares, shares = (
            (residuals[order] / (abs(residuals).max() + TINY)) ** 2,
            held.shares[order],
        )
        taken, left = np.cumsum(shares), np.cumsum((shares * squares)[::-1])[::-1]
        is_far = squares[:-1] * (1 - taken[:-1]) > _FAR**2 * left[1:]
        is_far &= abs(residuals[order[:-1]]) > 1e-6 * abs(
            held.rows.y[order[:-1], at]
        )  # no rounding
        count = int(np.flatnonzero(is_far & (taken[:-1] <= _FEW)).max(initial=-1)) + 1
        if left[count] < left[0] / 2:
            name = (
                "" if held.scores.shape[1] == 1 else f" of {targets[at] if targets else at + 1!r}"
            )
            warnings.append(_warning(count, len(held), 1 - left[count] / left[0], name))
    return warnings[:3]


def _warning(count: int, n_rows: int, share: float, of_target: str) -> str:
    return (
        f"{count} of the sample's {n_rows} rows hold{'s' * (count == 1)} {int(100 * share)}% of "
        f"the squared error{of_target}, and such rows pull the whole fit. GET .../outliers lists "
        "them, as outliers() does in the library. If their targets are mistakes, such as another "
        "unit, learn the rows again with a target_range. If they are real, consider log_target."
    )


def _largest(values: Array, top: int) -> Any:
    return np.argsort(-values, kind="stable")[:top]


def _listed(held: HeldOut, worst: Any, *fields: Sequence[Any]) -> list[Outlier]:
    rows = map(_cells, held.rows.X[worst].to_dicts())
    counts = held.copies[worst].round().astype(int).tolist()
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
