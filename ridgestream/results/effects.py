"""Define the answers that take a fit, or its predictions, apart by term."""

from ridgestream.results.base import Answer, Array, PerTarget, Predicted
from ridgestream.results.fits import Classified, OfRows, Selected


class TermEffect(Answer, frozen=True):
    """What one column, or one pair of columns, adds to a prediction. `Effects` describes it."""

    columns: list[str]
    importance: PerTarget
    alpha: PerTarget
    axes: list[list[int | float | str | None]]
    n_knots: list[int]
    n_levels: list[int]
    values: Array
    lower: Array | None = None
    upper: Array | None = None


class LeftOut(Answer, frozen=True):
    """`n_terms` curves or pairs that a fit lacks, the `columns` of the first, and the `reason`."""

    columns: list[list[str]]
    n_terms: int
    reason: str


class Effects(Selected, Classified, frozen=True):
    """A model's fit, term by term. Fields that `Coefficients` has too mean the same.

    Attributes:
        intercept: The mean prediction of the learned rows. Each term's mean is 0.
        terms: The most important first. Each has its one or two `columns`, its `alpha`, and its
            `importance`: the standard deviation of its contribution. `axes` has each column's
            points: `n_knots` numbers or ISO dates, then some of its `n_levels` levels, then None
            for a gap. `values` is the contribution there, with a dimension for each column, after
            one for the `classes` or for several targets. `lower` and `upper` need an `interval`.
        n_terms: How many terms the fit has, with those that are not shown.
        left_out: The curves and pairs that the fit lacks: their `columns`, and the `reason`.
        log_target: Whether all values are on the scale of `log1p`.

    Example:
        >>> area = client.effects("homes", alpha=1).terms[0]
        >>> area.columns, area.axes, area.values.shape
        (['area'], [[50.0, 100.0]], (2,))
    """

    intercept: PerTarget
    terms: list[TermEffect]
    n_terms: int
    left_out: list[LeftOut]
    log_target: bool
    targets: list[str]
    alpha: PerTarget
    criterion: str | None
    method: str
    n_rows: int
    standardize: bool
    quality: str
    interval: float | None = None
    warnings: list[str]


class Explanation(OfRows, frozen=True):
    """Predictions, term by term. Fields that `Predictions` has too mean the same.

    Attributes:
        predictions: (rows,) or (rows, targets).
        intercept: The mean prediction of the learned rows: a number, or (targets,). If the rows
            come from several fits, as those of groups do, it is shaped like `predictions`.
        contributions: For each row, what each term adds to the intercept, or None if the row has
            no prediction. With several targets each value is a list.
        classes, probabilities: A classifier's, as in `Probabilities`. Its intercept and each
            contribution have a number per class, and add up to its score before calibration.

    Example:
        >>> found = client.explain("homes", [{"area": 70, "town": "Oslo"}], alpha=1)
        >>> total = found.intercept + sum(found.contributions[0].values())
        >>> bool(abs(total - found.predictions[0]) < 1e-9)
        True
    """

    predictions: Predicted
    intercept: PerTarget
    contributions: list[dict[str, float | list[float]] | None]
    probabilities: Array | None = None
