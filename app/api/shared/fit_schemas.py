"""Describe the answers of coefficients, path, effects, predict and history for OpenAPI."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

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
    warnings: list[str]


class _Features(_Selected):
    features: list[str] = Field(description="They line up with `coef`.")
    columns: list[str] = Field(description="The table column that each feature comes from.")
    effects: PerFeature = Field(
        description="How far a prediction moves for one standard deviation of each feature."
    )
    n_features: int = Field(description="Before `top` and `columns` left any out.")


class _Solution(BaseModel):
    coef: PerFeature = Field(description="With several targets, a list each.")
    intercept: PerTarget
    error_bound: ErrorBound
    r2: Quality = Field(description="On the rows that were learned.")
    rmse: Quality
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


class Effects(_Selected):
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


class Predictions(_Selected):
    predictions: list[PerTarget | None]
    alpha: PerTarget | None = Field(description=f"{_EACH} Null if the groups differ in theirs.")
    error_bound: ErrorBound
    interval: float | None = Field(None, description="This and the rest come with `interval`.")
    quality: Exactness | None = Field(None, description="What the intervals are.")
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


class Period(BaseModel):
    start: str | float | None
    coef: Spread | None = Field(description="Null while no row has had any weight.")
    intercept: Quality
    alpha: PerTarget | None = Field(description=_EACH)
    n_rows: int = Field(description="The period's own rows.")
    rmse: Quality = Field(description="Of those rows, under the entry before. Null in the first.")
    r2: Quality


class History(_Features):
    history: list[Period] = Field(description="Oldest first. `coef` is the fit up to its end.")
    rmse: Quality = Field(description="Over all periods but the first.")
