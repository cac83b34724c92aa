"""`Effects` and `Explanation`: a fit, and its predictions, taken apart by term."""

from dataclasses import dataclass
from typing import Any, TypeAlias

from sketchcore.rows import Array

Point: TypeAlias = float | str | None  # a number, a date in ISO form, a level, or a gap
PerTarget: TypeAlias = float | Array


class _Fields:
    """A result whose fields can also be read as the service's are, such as `result["terms"]`."""

    def __getitem__(self, field: str) -> Any:
        return vars(self)[field]


@dataclass(frozen=True, eq=False)
class TermEffect(_Fields):
    """What one column, or one pair of columns, adds to a prediction.

    Attributes:
        columns: One name or two. A calendar part is named like "at:weekday".
        importance: The standard deviation of its contribution over the learned rows.
        alpha: Its penalty.
        axes: For each column its points: rising knots, then levels, then None for a gap.
        n_knots: For each column, how many of its points are knots. Between them `values` is linear.
        n_levels: For each column, how many levels or words it has. `axes` may show fewer.
        values: The contribution at those points, with one dimension for each column. With
            several targets, theirs is the first dimension.
        lower, upper: The confidence interval of `values`, if one was asked for.
    """

    columns: list[str]
    importance: PerTarget
    alpha: PerTarget
    axes: list[list[Point]]
    n_knots: list[int]
    n_levels: list[int]
    values: Array
    lower: Array | None = None
    upper: Array | None = None


@dataclass(frozen=True, eq=False)
class MissingTerms(_Fields):
    """`n_terms` curves or pairs that a fit lacks, the `columns` of the first, and the `reason`."""

    columns: list[list[str]]
    n_terms: int
    reason: str


@dataclass(frozen=True, eq=False)
class Effects(_Fields):
    """A fit, term by term.

    Attributes:
        intercept: The mean prediction of the learned rows. Each term's mean is 0.
        terms: A `TermEffect` for each term, the most important first.
        n_terms: How many terms the fit has, with those that are not shown.
        left_out: The curves and pairs that the settings ask for but the fit lacks, by reason.
        warnings: Where a limit has cut the answer short.
    """

    intercept: PerTarget
    terms: list[TermEffect]
    n_terms: int
    left_out: list[MissingTerms]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Explanation(_Fields):
    """Some rows' predictions, term by term.

    Attributes:
        intercept: The mean prediction of the learned rows.
        contributions: For each row, what each term adds to that, such as
            `{"hr": 41.2, "hr*workingday": -8.0}`. With several targets each value is a list.
    """

    intercept: PerTarget
    contributions: list[dict[str, Any]]


def squeezed(values: Array) -> Any:
    """Return an array whose first dimension is the targets, without it if there is only one."""
    if len(values) > 1:
        return values
    return values[0] if values.ndim > 1 else float(values[0])
