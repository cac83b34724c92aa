"""Check the options of a batch of rows, as a Python caller or the command line gives them."""

from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from ridgestream.errors import InvalidInputError
from sketchcore.options import ModelOptions


class BatchOptions(ModelOptions, frozen=True):
    """How to read a batch, and how a new model keeps periods apart. The service checks those."""

    period: str | int | float | None = Field(
        None,
        description="Keep a summary for each period of this length: 15m, 1h, 1d, 7d, or a plain "
        "number if the time column is a counter.",
    )
    keep: int | None = Field(
        None, description="How many of the newest periods stay apart. Older ones merge into one."
    )

    @property
    def query(self) -> dict[str, Any]:
        """The options that were given, as query parameters."""
        return self.model_dump(exclude_defaults=True, by_alias=True)


OPTION_NAMES = tuple(field.alias or name for name, field in BatchOptions.model_fields.items())


def read_options(given: Mapping[str, Any]) -> BatchOptions:
    """Return checked options. Numbers may stand for names, as in `target=-1`."""
    texts = dict(given) | {"period": duration(given.get("period"))}
    for name, value in given.items():
        if name == "pairs":
            texts[name] = () if value is None else value
        elif name in BatchOptions.model_fields and BatchOptions.model_fields[name].default == ():
            several = () if value is None else [value] if np.ndim(value) == 0 else value
            texts[name] = tuple(map(str, several))
    try:
        return BatchOptions(**texts)
    except ValidationError as error:
        fault = error.errors()[0]
        name, reason = (
            "".join(map(str, fault["loc"][:1])),
            fault["msg"].removeprefix("Value error, "),
        )
        if not name:
            detail = f"{reason}."
        elif fault["type"] == "extra_forbidden":
            known = ", ".join(OPTION_NAMES)
            detail = f"There is no option {name}. There are {known}."
        else:
            detail = f"{name} cannot be {fault['input']!r:.80}: {reason}."
        raise InvalidInputError(detail, code="invalid_request") from None


def duration(length: Any) -> Any:
    """Return a timedelta in seconds, such as `3600s`, and anything else as it is."""
    if isinstance(length, np.timedelta64):
        length = timedelta(seconds=float(length / np.timedelta64(1, "s")))
    if not isinstance(length, timedelta):
        return length
    return f"{length.total_seconds():f}".rstrip("0").rstrip(".") + "s"
