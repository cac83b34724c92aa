"""Describe for OpenAPI the answers of the routes that ask for a model's fit or predictions."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from sketchcore.classes import Label

PerTarget = float | list[float]
PerFeature = list[float] | list[list[float]]
Quality = float | list[float | None] | None
Spread = list[float | None] | list[list[float | None] | None]  # null where it is unbounded
ErrorBound = Annotated[
    float | None,
    Field(description="Bounds |coef - exact ridge coef| / |exact ridge coef|; null if unknown."),
]
_DF = "Effective degrees of freedom, without the intercept."
_EACH = "A list if each target has its own."
Exactness = Literal["exact", "estimate"]


class _Selected(BaseModel):
    since: str | float | None = Field(description="The start of the periods used, if any.")
    until: str | float | None = Field(description="Their end. Both are UTC, or a counter's values.")
    group: str | None = Field(description="The group that the query named.")
    targets: list[str]
    classes: list[Label] = Field(
        [], description="Of a classifier. It has a list over them for what others have per target."
    )
    warnings: list[str]


class _Classified(BaseModel):
    log_loss: float | None = Field(
        None,
        description="Of a classifier, in place of `r2` and `rmse`: an estimate for new rows, from "
        "its sample. Null if the sample cannot tell.",
    )
    accuracy: float | None = Field(None, description="An estimate, as `log_loss` is.")


class _Features(_Selected):
    features: list[str] = Field(description="They line up with `coef`.")
    columns: list[str] = Field(description="The table column that each feature comes from.")
    effects: PerFeature = Field(
        description="How far a prediction moves for one standard deviation of each feature."
    )
    n_features: int = Field(description="Before `top` and `columns` left any out.")


class _Solution(_Classified):
    coef: PerFeature = Field(description="With several targets, or with classes, a list each.")
    intercept: PerTarget
    error_bound: ErrorBound
    r2: Quality = Field(None, description="On the rows that were learned. Not for a classifier.")
    rmse: Quality = None
    warnings: list[str]


class _Context(_Features):
    method: str
    n_rows: int
    standardize: bool
    quality: Exactness = Field(description="What `r2`, `rmse`, `df` and the intervals are.")
    criterion: str | None = Field(
        description="What chose alpha, if the service did: `gcv`, `sketched_gcv` or `evidence`."
    )


class Coefficients(_Context, _Solution):
    alpha: PerTarget = Field(description=_EACH)
    df: Quality = Field(description=f"{_DF} A list if `alpha` is one.")
    suggested_sketch_size: int | None = Field(
        description="It would bring the bound to 0.1. Null if this service would refuse it."
    )
    interval: float | None = Field(None, description="This and the rest come with `interval`.")
    std_error: Spread = Field([], description="Shaped like `coef`, as are `lower` and `upper`.")
    lower: Spread = []
    upper: Spread = []


class PathPoint(_Solution):
    alpha: float
    df: float | None = Field(description=_DF)
    score: float | None = Field(description="The criterion's value. Lower is better.")


class RidgePath(_Context):
    path: list[PathPoint]
    best_alpha: PerTarget | None = Field(description=_EACH)
    spectrum: list[float] = Field(description="The covariance's eigenvalues, largest first.")
    shrinkage: float = Field(description="The most that a sketch has lost in any direction.")


# One level of lists for several targets, and one for each column. Null where it is unbounded.
Table = list[float | None] | list[list[float | None]] | list[list[list[float | None]]]


class TermEffect(BaseModel):
    columns: list[str] = Field(description="One column, or the two of a pair.")
    importance: PerTarget = Field(description="The standard deviation of its contribution.")
    alpha: PerTarget = Field(description=_EACH)
    axes: list[list[float | str | None]] = Field(
        description="For each column: its knots, then its levels, then null for a gap."
    )
    n_knots: list[int] = Field(description="How many points of each axis are knots.")
    n_levels: list[int] = Field(description="Each column's levels. Its axis may show fewer.")
    values: Table = Field(description="The contribution, nested like `axes`; a list per target.")
    lower: Table = Field([], description="With `interval`. Shaped like `values`, as is `upper`.")
    upper: Table = []


class LeftOut(BaseModel):
    columns: list[list[str]] = Field(description="Those of the first 50 terms.")
    n_terms: int
    reason: str


class Effects(_Selected, _Classified):
    intercept: PerTarget = Field(description="The mean prediction of the learned rows.")
    terms: list[TermEffect] = Field(description="The most important first.")
    n_terms: int = Field(description="Before `top` and `columns` left any out.")
    left_out: list[LeftOut] = Field(description="The curves and pairs that the fit lacks.")
    log_target: bool = Field(description="Whether all values are on the scale of `log1p`.")
    alpha: PerTarget = Field(description=_EACH)
    criterion: str | None
    method: str
    n_rows: int
    standardize: bool
    quality: Exactness
    interval: float | None = None


class Outlier(BaseModel):
    row: dict[str, Any] = Field(description="Its cells, as the model read them.")
    target: PerTarget | Label
    prediction: PerTarget | Label = Field(description="By a fit that leaves the row out.")
    count: int = Field(description="How often this row came.")
    probability: float | None = Field(None, description="Of a classifier: that of `target`.")


class Outliers(_Selected):
    rows: list[Outlier] = Field(description="The worst first.")
    n_sampled: int = Field(description="The rows in the sample. Only they were looked at.")
    n_rows: int
    alpha: PerTarget = Field(description=_EACH)
    standardize: bool


class Predictions(_Selected):
    predictions: list[PerTarget | Label | None] = Field(
        description="Of a classifier: each row's likeliest class."
    )
    probabilities: list[list[float]] = Field(
        [], description="Of a classifier: a list per row, in the order of `classes`."
    )
    class_keys: list[str] = Field([], description="The `classes` as they are compared.")
    n_rows: int | None = Field(
        None, description="Of a classifier: the rows of its fit, or of the smallest that was used."
    )
    quantiles: Table = Field(
        [], description="With `quantiles`: a list per row, or for several targets one for each."
    )
    quantile_levels: list[float] = Field([], description="Their levels, in the order asked.")
    alpha: PerTarget | None = Field(description=f"{_EACH} Null if the groups differ in theirs.")
    error_bound: ErrorBound
    interval: float | None = Field(None, description="This and the rest come with `interval`.")
    quality: Exactness | None = Field(None, description="What intervals and quantiles are.")
    lower: Spread = Field([], description="With `upper`, the interval for a new observation.")
    upper: Spread = []
    std: Spread = Field([], description="The standard deviation of a new observation.")
    mean_std: Spread = Field([], description="The standard deviation of the fitted mean.")
    intercept: float | list[PerTarget | None] | None = Field(
        None, description="With `explain`: the mean prediction. One per row if their fits differ."
    )
    contributions: list[dict[str, PerTarget] | None] = Field(
        [], description="With `explain`: what each term adds to `intercept`, for each row."
    )


class Period(_Classified):
    start: str | float | None
    coef: Spread | None = Field(description="Null while no row has had any weight.")
    intercept: Quality
    alpha: PerTarget | None = Field(description=_EACH)
    n_rows: int = Field(description="The period's own rows.")
    rmse: Quality = Field(None, description="Of those, under the entry before. Null in the first.")
    r2: Quality = None


class History(_Features, _Classified):
    history: list[Period] = Field(description="Oldest first. `coef` is the fit up to its end.")
    rmse: Quality = Field(None, description="Over all periods but the first, as is `log_loss`.")
