"""Create, show, list, change and delete models."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Generic, Literal

from pydantic import AliasChoices, BaseModel, Field

from ridgestream.client.calls.parameters import Alpha, model_path
from ridgestream.client.inputs import encodings
from ridgestream.client.inputs.options import duration
from ridgestream.client.retries import Call, M, Request, send
from ridgestream.client.session import Session
from ridgestream.errors import InvalidInputError, NotFoundError
from ridgestream.results import Model, ModelEntry
from sketchcore.ranges import Range, read_range
from sketchcore.settings import SETTINGS

_PAGE = 1000
_COLUMN_LISTS = [setting.name for setting in SETTINGS if setting.is_list]


class Page(BaseModel, Generic[M]):
    """One page of a list of models or groups."""

    entries: list[M] = Field(validation_alias=AliasChoices("models", "groups"))
    next: str | None


def create(session: Session, /, name: str, **settings: Any) -> Call[Model]:
    """Create a model with settings. Creating it again with the same settings is no error.

    Args:
        name: Letters, digits, dots, hyphens and underscores.
        **settings: How rows are read: `schema`, `features`, `targets`, `categorical`, `text`,
            `exact_levels`, `numeric`, `vectors`, `ignore` and `date_format`. What is fitted:
            `task`, `terms`, `pairs`, `pair_budget`, `log_target` and `target_range`. How rows are
            summarised: `method`, `sketch_size`, `max_bytes`, `sample_size`, `fit_intercept` and
            `half_life`. How they are kept apart: `time`, `period`, `keep` and `group`. The
            defaults of queries: `alpha`, `standardize`, `criterion`, `alpha_per_target` and
            `unpenalized`. The first batch settles what is left out. For more than 2,048 features,
            give `method="best"`.

    Returns:
        The model, with `warnings` about its settings.

    Raises:
        ConflictError: The model exists with other settings.
        InvalidInputError: The name or a setting cannot be used.

    Example:
        >>> client.create("rents", schema="open", targets="rent", ignore="id").alpha
        'auto'
    """
    body = encodings.json(_checked(settings))
    return (yield from send(session, Request("PUT", model_path(name), body=body))).parse(Model)


def model(session: Session, name: str) -> Call[Model]:
    """Show a model's settings, columns and size.

    Args:
        name: The model.

    Returns:
        The model. An open one also has a profile of each column, and warnings about them.

    Raises:
        NotFoundError: There is no such model.

    Example:
        >>> client.model("homes").n_rows
        4
    """
    reply = yield from send(session, Request("GET", model_path(name)))
    return reply.parse(Model)


def models(session: Session) -> Call[list[ModelEntry]]:
    """List all models.

    Returns:
        One entry per model, in the order of their names.

    Example:
        >>> "homes" in [entry.name for entry in client.models()]
        True
    """
    return (yield from all_pages(session, "/v1/models", Page[ModelEntry]))


def update(
    session: Session,
    name: str,
    *,
    alpha: Alpha = None,
    standardize: bool | None = None,
    criterion: Literal["gcv", "evidence", "default"] | None = None,
    alpha_per_target: bool | None = None,
    unpenalized: str | Sequence[str] | None = None,
    pair_budget: int | None = None,
    target_range: str | Sequence[float | None] | None = None,
) -> Call[Model]:
    """Change the defaults of a model's queries. Its rows stay as they are.

    Args:
        name: The model.
        alpha: The new default penalty, or "auto". None leaves it as it is.
        standardize: Whether queries standardize by default. None leaves it as it is.
        criterion: What "auto" goes by: "gcv", "evidence", or "default" to leave that to the
            method again. None leaves it as it is.
        alpha_per_target: Whether "auto" chooses for each target by itself. None leaves it as it is.
        unpenalized: The columns that the penalty leaves alone, or [] for none. None leaves them.
        pair_budget: The most features that all pairs may have. Once there are rows it can only be
            lowered, which makes the pairs coarser for good. None leaves it as it is.
        target_range: (low, high): drop later rows whose target lies outside. An end may be None,
            so (None, None) removes the range. None leaves it as it is.

    Returns:
        The changed model.

    Raises:
        NotFoundError: There is no such model.
        InvalidInputError: A value cannot be used.

    Example:
        >>> client.update("homes", alpha=0.5).alpha
        0.5
    """
    given = {"alpha": alpha, "standardize": standardize, "alpha_per_target": alpha_per_target}
    others = {"unpenalized": unpenalized, "pair_budget": pair_budget, "target_range": target_range}
    changes = _checked(given | others)
    if criterion is not None:
        changes["criterion"] = None if criterion == "default" else criterion
    body = encodings.json(changes)
    return (yield from send(session, Request("PATCH", model_path(name), body=body))).parse(Model)


def delete(session: Session, name: str) -> Call[None]:
    """Delete a model with all that it has learned.

    Args:
        name: The model.

    Raises:
        NotFoundError: There is no such model.

    Example:
        >>> client.delete("homes")
    """
    yield from send(session, Request("DELETE", model_path(name)))


def definition(session: Session, name: str) -> Call[Model]:
    """Return a model without its column profiles, which spares the service loading its summary."""
    try:
        reply = yield from send(session, Request("GET", model_path(name), {"profile": False}))
    except InvalidInputError:  # an older service has no profiles, and refuses the parameter
        return (yield from model(session, name))
    return reply.parse(Model)


def find(session: Session, name: str) -> Call[Model | None]:
    """Return the model's `definition`, or None if there is no such model."""
    try:
        return (yield from definition(session, name))
    except NotFoundError:
        return None


def all_pages(session: Session, path: str, kind: type[Page[M]]) -> Call[list[M]]:
    """Return the entries of all pages of a route."""
    found: list[M] = []
    after = None
    while True:
        request = Request("GET", path, {"limit": _PAGE, "after": after})
        page = (yield from send(session, request)).parse(kind)
        found += page.entries
        if (after := page.next) is None:
            return found


def _checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that were given, as JSON spells them."""
    given = {setting: value for setting, value in settings.items() if value is not None}
    for setting, value in given.items():
        if isinstance(value, float) and not math.isfinite(value):  # JSON would make it null
            raise InvalidInputError(f"{setting} cannot be {value}. Give a finite number.")
        if setting in _COLUMN_LISTS and isinstance(value, str):
            given[setting] = [value]
        elif setting == "period":
            given[setting] = duration(value)
        elif setting == "target_range":
            given[setting] = _range(value)
    return given


def _range(given: Any) -> Range | None:
    try:
        return read_range(given)
    except ValueError as error:
        detail = f"target_range cannot be {given!r:.80}: {error}."
        raise InvalidInputError(detail, code="invalid_request") from None
