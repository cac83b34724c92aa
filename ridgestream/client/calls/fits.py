"""Ask for a model's coefficients, at one alpha or at many, for its effects and its outliers."""

from collections.abc import Iterable
from typing import Literal

from ridgestream.client.calls.parameters import (
    Alphas,
    Duration,
    GroupName,
    Time,
    commas,
    feature_choice,
    model_path,
    penalty,
    selection,
)
from ridgestream.client.retries import Call, Request, send
from ridgestream.client.session import Session
from ridgestream.results import Coefficients, Effects, Outliers, RidgePath


def coefficients(
    session: Session,
    name: str,
    alpha: Alphas = None,
    *,
    standardize: bool | None = None,
    interval: float | None = None,
    top: int | None = None,
    columns: str | Iterable[str] | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
) -> Call[Coefficients]:
    """Solve now, over every row stored so far or over the chosen periods and groups.

    Args:
        name: The model.
        alpha: The penalty, a list with one for each target, or "auto" to have it chosen. By
            default the model's own.
        standardize: Penalise as if each numeric column had unit variance. The coefficients stay
            in the original units. By default the model's own setting.
        interval: A confidence level such as 0.95. It adds `std_error`, `lower` and `upper`.
        top: Return only this many features, those with the largest effect on the prediction.
        columns: Return only the features of these columns.
        since: Use the periods from this time on: a datetime, a date, ISO text or Unix seconds.
            A time without an offset is in UTC. It needs a model with a `period`.
        until: Use the periods before this time.
        window: Use only the newest part of those periods, such as "7d" or a timedelta.
        half_life: Halve a period's weight for each such step into the past, such as "3d".
        group: Use this group's rows. It needs a model with a `group`.
        pool: For a group, also use the rows of all groups, with this total weight.

    Returns:
        The fit. `coef` is (features,), or (targets, features) for several targets. A classifier's
        is (classes, features).

    Raises:
        NotFoundError: There is no such model.
        ConflictError: The model has no rows yet.
        InvalidInputError: A parameter cannot be used, or does not suit the model.

    Example:
        >>> client.coefficients("homes", interval=0.95).features
        ['area', 'town=bergen', 'town=oslo']
        >>> client.coefficients("sales", window="2d", group="north").n_rows
        2
    """
    query = feature_choice(top, columns) | selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"interval": interval}
    reply = yield from send(session, Request("GET", model_path(name, "/coefficients"), query))
    return reply.parse(Coefficients)


def path(
    session: Session,
    name: str,
    alphas: Iterable[float] | None = None,
    *,
    standardize: bool | None = None,
    top: int | None = None,
    columns: str | Iterable[str] | None = None,
    rank: Literal["effect", "coef"] | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
) -> Call[RidgePath]:
    """Solve at many alphas, and say which is best.

    Args:
        name: The model.
        alphas: The penalties. By default a grid that suits the data.
        top: Return only this many features, the largest at the best alpha.
        rank: What "largest" means: "effect" on the prediction, or the size of "coef". By
            default "coef" for a fixed model and "effect" for an open one.
        standardize, columns, since, until, window, half_life, group, pool: As in `coefficients`.

    Returns:
        One fit per alpha in `path`, and `best_alpha`.

    Raises:
        NotFoundError, ConflictError, InvalidInputError: As in `coefficients`.

    Example:
        >>> [point.alpha for point in client.path("homes", [0.1, 10]).path]
        [0.1, 10.0]
    """
    query = feature_choice(top, columns) | selection(since, until, window, half_life, group, pool)
    query |= {"alphas": commas(alphas), "standardize": standardize, "rank": rank}
    reply = yield from send(session, Request("GET", model_path(name, "/path"), query))
    return reply.parse(RidgePath)


def effects(
    session: Session,
    name: str,
    alpha: Alphas = None,
    *,
    standardize: bool | None = None,
    interval: float | None = None,
    top: int | None = None,
    columns: str | Iterable[str] | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
) -> Call[Effects]:
    """Show what each column, and each pair of columns, adds to a prediction.

    Args:
        name: The model.
        interval: A confidence level such as 0.95. It adds `lower` and `upper` to each term.
        top: Return only this many terms, the most important.
        columns: Return only the terms that involve these columns. "hr*workingday" names a pair.
        alpha, standardize, since, until, window, half_life, group, pool: As in `coefficients`.

    Returns:
        The `intercept`, and the `terms` with their `values` at each knot or level.

    Raises:
        NotFoundError, ConflictError, InvalidInputError: As in `coefficients`.

    Example:
        >>> client.effects("homes", columns="town").terms[0].axes
        [['bergen', 'oslo']]
    """
    query = feature_choice(top, columns) | selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"interval": interval}
    reply = yield from send(session, Request("GET", model_path(name, "/effects"), query))
    return reply.parse(Effects)


def outliers(
    session: Session,
    name: str,
    alpha: Alphas = None,
    *,
    top: int = 20,
    standardize: bool | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
) -> Call[Outliers]:
    """Show the rows of a model's sample that it predicts worst.

    Args:
        name: A model with a `sample_size`.
        top: How many rows to return.
        alpha, standardize, since, until, window, half_life, group, pool: As in `coefficients`.

    Returns:
        The `rows`, the worst first, each with its `row`, `target` and `prediction`.

    Raises:
        NotFoundError, ConflictError: As in `coefficients`.
        InvalidInputError: The model keeps no sample, or a parameter cannot be used.
        AccessError: The key may only read, and so may not see rows.

    Example:
        >>> len(client.outliers("homes", top=2).rows)
        2
    """
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"top": top}
    reply = yield from send(session, Request("GET", model_path(name, "/outliers"), query))
    return reply.parse(Outliers)
