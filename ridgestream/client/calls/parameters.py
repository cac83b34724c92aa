"""Write a caller's names, times and durations as the parts of a URL."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypeAlias
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from ridgestream.client.inputs.options import duration
from ridgestream.errors import InvalidInputError

Alpha: TypeAlias = float | Literal["auto"] | None
Alphas: TypeAlias = Alpha | Sequence[float] | NDArray[np.float64]  # or one for each target
Time: TypeAlias = str | float | date | np.datetime64 | None
Duration: TypeAlias = str | float | timedelta | np.timedelta64 | None
GroupName: TypeAlias = str | int | None


def model_path(name: str, route: str = "") -> str:
    """Return the path of a model, or of one of its routes such as `/rows`."""
    return f"/v1/models/{segment(name)}{route}"


def segment(name: str) -> str:
    """Return a name as part of a path. Only one that would lead to another route is refused."""
    if not isinstance(name, str) or name in ("", ".", "..") or "/" in name:
        raise InvalidInputError(
            f"{name!r:.80} is no name. Use letters, digits, dots, hyphens and underscores."
        )
    return quote(name, safe="", errors="backslashreplace")


def selection(
    since: Time,
    until: Time,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
) -> dict[str, Any]:
    """Return the query parameters that choose among a model's periods and groups."""
    return {
        "since": since.isoformat() if isinstance(since, date) else since,
        "until": until.isoformat() if isinstance(until, date) else until,
        "window": duration(window),
        "half_life": duration(half_life),
        "group": group,
        "pool": pool,
    }


def feature_choice(top: int | None, columns: str | Iterable[str] | None) -> dict[str, Any]:
    """Return the query parameters that choose which features an answer shows."""
    names = [columns] if isinstance(columns, str) else columns
    return {"top": top, "columns": None if names is None else list(names)}


def commas(alphas: Iterable[float] | None) -> str | None:
    """Return numbers as one parameter, with all their digits."""
    return None if alphas is None else ",".join(repr(float(alpha)) for alpha in alphas)


def penalty(alpha: Alphas, standardize: bool | None) -> dict[str, Any]:
    """Return the query parameters that set the penalty."""
    if isinstance(alpha, Sequence | np.ndarray) and not isinstance(alpha, str):
        return {"alpha": commas(np.ravel(alpha)), "standardize": standardize}
    return {"alpha": alpha, "standardize": standardize}
