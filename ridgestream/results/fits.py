"""Define the answers about what a model has learned."""

from math import nan
from typing import Any

from pydantic import Field

from ridgestream.results.base import Answer, Array, Moment, PerTarget, Predicted, Solved
from sketchcore.classes import Label


class Selected(Answer, frozen=True):
    """The periods, group and classes of the rows that an answer used. None where there are none."""

    since: Moment | None = None
    until: Moment | None = None
    group: str | None = None
    classes: list[Label] | None = None


class Classified(Answer, frozen=True):
    """How good a classifier is, as estimated from its sample. None if that cannot tell."""

    log_loss: float | None = None
    accuracy: float | None = None


class _Named(Selected, frozen=True):
    """The features that an answer has coefficients for."""

    features: list[str]
    targets: list[str]
    columns: list[str] | None = None
    effects: Array | None = None
    n_features: int | None = None


class Coefficients(Solved, _Named, Classified, frozen=True):
    """A model's fit at one alpha.

    Attributes:
        coef: (features,), or (targets, features) for several targets, in the original units.
        intercept: A number, or (targets,).
        features, targets: Their names. `n_features` counts those that `top` left out too.
        classes: A classifier's classes. They take the place of several targets in `coef`,
            `intercept` and the like, also if there is only one.
        columns: For each feature, the column of the table that it comes from.
        effects: How much each feature moves the prediction. Shaped like `coef`.
        std_error, lower, upper: Shaped like `coef`, if an `interval` was asked for.
        alpha, criterion: The penalty, and what chose it if it was "auto". Where each target has
            its own, `alpha` and `df` are (targets,).
        error_bound: The most that `coef` differs from exact ridge regression, relative to its
            size. None if that is unknown.
        r2, rmse, df: The fit on the rows that were learned, and its degrees of freedom.
        quality: Whether those three are "exact" or an "estimate".
        log_loss, accuracy: A classifier's, whose `r2` and `rmse` are NaN. They are estimates for
            new rows, from its sample.
        suggested_sketch_size: For a sketch, the size that would bring the bound to 0.1, if the
            service would accept it.
        since, until, group: The periods and the group that were used.

    Example:
        >>> fit = client.coefficients("homes", alpha=1)
        >>> fit.columns, fit.coef.shape
        (['area', 'town', 'town'], (3,))
    """

    alpha: PerTarget  # type: ignore[assignment]
    method: str
    n_rows: int
    standardize: bool
    criterion: str | None
    r2: PerTarget = nan
    rmse: PerTarget = nan
    df: PerTarget | None
    quality: str
    suggested_sketch_size: int | None
    interval: float | None = None
    std_error: Array | None = None
    lower: Array | None = None
    upper: Array | None = None


class PathPoint(Solved, Classified, frozen=True):
    """The fit at one alpha of a path. `score` is the criterion's value; lower is better."""

    r2: PerTarget = nan
    rmse: PerTarget = nan
    df: float | None
    score: float | None


class RidgePath(_Named, frozen=True):
    """A model's fits at many alphas. Fields that `Coefficients` has too mean the same.

    Attributes:
        path: One fit per alpha, with `alpha`, `coef`, `intercept`, `r2`, `df` and `score`.
        best_alpha: The alpha with the lowest score, by `criterion`. With `alpha_per_target` it is
            (targets,).
        spectrum: The eigenvalues of the features' covariance, largest first.
        shrinkage: The most that a sketch has lost in any direction.

    Example:
        >>> client.path("homes", [0.1, 1000]).best_alpha
        0.1
    """

    path: list[PathPoint]
    best_alpha: PerTarget | None
    criterion: str | None
    spectrum: Array
    shrinkage: float
    method: str
    n_rows: int
    standardize: bool
    quality: str
    warnings: list[str]


class OfRows(Selected, frozen=True):
    """What every answer with predictions says of the fits that made them."""

    targets: list[str]
    alpha: PerTarget | None
    error_bound: float | None
    warnings: list[str]


class Predictions(OfRows, frozen=True):
    """Predictions with their uncertainty. Each array is (rows,) or (rows, targets).

    Attributes:
        predictions: The fitted values.
        lower, upper: The interval for a new observation, at the level `interval`.
        std: The standard deviation of a new observation around its prediction.
        mean_std: The standard error of the fitted mean.
        alpha: As in `Coefficients`. None if the rows' groups were fitted with different ones.
        error_bound: As in `Coefficients`; the largest, if several fits were used.

    Example:
        >>> found = client.predict_interval("homes", [{"area": 70}], alpha=1)
        >>> found.interval, found.std.shape
        (0.9, (1,))
    """

    predictions: Array
    lower: Array
    upper: Array
    std: Array
    mean_std: Array
    interval: float


class Probabilities(OfRows, frozen=True):
    """A classifier's predictions. Fields that `Predictions` has too mean the same.

    Attributes:
        predictions: (rows,): each row's likeliest class.
        classes: The classes, as they were sent: numbers by size, and then words.
        probabilities: (rows, classes). None is 0 or 1.

    Example:
        >>> found = client.predict_proba("churn", [{"calls": 1}])
        >>> found.classes, found.probabilities.shape
        (['left', 'stayed'], (1, 2))
    """

    predictions: Predicted
    classes: list[Label]
    probabilities: Array


class Quantiles(OfRows, frozen=True):
    """Predictions with quantiles. Fields that `Predictions` has too mean the same.

    Attributes:
        quantiles: (rows, levels), or (rows, targets, levels). NaN where the rows set no limit.
        quantile_levels: The levels, in the order asked.

    Example:
        >>> client.predict_quantiles("homes", [{"area": 70}], [0.25, 0.75]).quantiles.shape
        (1, 2)
    """

    predictions: Array
    quantiles: Array
    quantile_levels: list[float]


class Outlier(Answer, frozen=True):
    """One row of `Outliers`."""

    row: dict[str, Any]
    target: Label | list[float]
    prediction: Label | list[float]
    count: int
    probability: float | None = None


class Outliers(Selected, frozen=True):
    """The rows of a model's sample that it predicts worst.

    Attributes:
        rows: The worst first. Each has the cells of its `row`, its `target`, the `prediction` for
            it, and the `count` of equal rows. A classifier adds the `probability` of `target`.
        n_sampled, n_rows: The rows in the sample, and all rows. Only the first were looked at.

    Example:
        >>> found = client.outliers("homes", top=1)
        >>> sorted(found.rows[0].row), found.n_sampled
        (['area', 'town'], 4)
    """

    rows: list[Outlier]
    n_sampled: int
    n_rows: int
    targets: list[str]
    alpha: PerTarget
    standardize: bool
    warnings: list[str]


class Period(Classified, frozen=True):
    """One period of a `History`."""

    start: Moment | None
    n_rows: int
    rmse: PerTarget = nan
    r2: PerTarget = nan
    coef: Array
    intercept: PerTarget


class History(_Named, Classified, frozen=True):
    """A backtest of a model. Fields that `Coefficients` has too mean the same.

    Attributes:
        history: One entry per period, oldest first. It has the period's `start` and `n_rows`.
            `rmse` and `r2` score its rows with the fit of the entry before it, and are NaN in
            the first. `coef` and `intercept` are the fit up to and including the period.
        rmse: The same error over all periods together. Compare it to choose a window.
        log_loss, accuracy: A classifier's, here and in each entry. They are estimates, from the
            sampled rows of each period.

    Example:
        >>> [bool(period.rmse >= 0) for period in client.history("sales", alpha=1).history]
        [False, True, True]
    """

    history: list[Period]
    rmse: PerTarget = nan
    warnings: list[str] = Field(default_factory=list)
