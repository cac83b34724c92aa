"""Look into a model's periods and groups, and take rows back."""

from collections.abc import Iterable

from pydantic import BaseModel

from ridgestream.client.calls.models import Page, all_pages
from ridgestream.client.calls.parameters import (
    Alphas,
    Duration,
    GroupName,
    Time,
    feature_choice,
    model_path,
    penalty,
    selection,
)
from ridgestream.client.retries import Call, Request, new_key, send
from ridgestream.client.session import Session
from ridgestream.results import Group, History


class _Removal(BaseModel):
    rows_removed: int


def history(
    session: Session,
    name: str,
    alpha: Alphas = None,
    *,
    standardize: bool | None = None,
    top: int | None = None,
    columns: str | Iterable[str] | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
) -> Call[History]:
    """Backtest: score each period's rows with the fit of the periods before it.

    Args:
        name: A model with a `period`.
        alpha, standardize, top, columns, since, until, window, half_life, group, pool: As in
            `coefficients`.

    Returns:
        One entry per period in `history`, oldest first, with its error and coefficients.

    Raises:
        NotFoundError, ConflictError: As in `coefficients`.
        InvalidInputError: The model has no periods, or a parameter cannot be used.

    Example:
        >>> [(period.start.day, period.n_rows) for period in client.history("sales").history]
        [(1, 2), (2, 2), (3, 2)]
    """
    query = feature_choice(top, columns) | selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize)
    reply = yield from send(session, Request("GET", model_path(name, "/history"), query))
    return reply.parse(History)


def groups(session: Session, name: str) -> Call[list[Group]]:
    """List a model's groups.

    Args:
        name: A model with a `group`.

    Returns:
        Each group's name and row count, in the order of the names.

    Raises:
        NotFoundError: There is no such model.
        InvalidInputError: The model has no `group` column.

    Example:
        >>> [(group.name, group.n_rows) for group in client.groups("sales")]
        [('north', 3), ('south', 3)]
    """
    return (yield from all_pages(session, model_path(name, "/groups"), Page[Group]))


def take_back(
    session: Session, name: str, *, since: Time = None, until: Time = None, group: GroupName = None
) -> Call[int]:
    """Remove whole periods or groups from a model, as if their rows had never come.

    Args:
        name: A model with a `period` or a `group`.
        since: The start of the first period to remove.
        until: The start of the first period to keep after them.
        group: Remove only this group's rows. Give at least one of the three.

    Returns:
        The number of rows removed.

    Raises:
        NotFoundError: There is no such model.
        InvalidInputError: Nothing is chosen, or a time is not the start of a period.

    Example:
        >>> client.take_back("sales", since="2026-01-02", until="2026-01-03")
        2
    """
    query = selection(since, until, group=group)
    request = Request("DELETE", model_path(name, "/rows"), query, key=new_key())
    return (yield from send(session, request)).parse(_Removal).rows_removed
