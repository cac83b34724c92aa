"""The settings of a model."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, field_validator

from sketchcore.limits import MIB

DEFAULT_SKETCH_SIZE = 256
WIDEST_AUTO_EXACT = 2048
MAX_ALPHA = 1e300
DEFAULT_MAX_BYTES = 128 * MIB
LEAST_MAX_BYTES = 4096

Method = Literal["auto", "exact", "fd", "rfd", "anchored", "sparse"]


class Settings(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """How rows are summarised, and the defaults of queries. Each field describes itself.

    A value that is out of range raises pydantic's `ValidationError`.

    Example:
        >>> Settings(method="sparse", max_bytes=2**24).alpha
        1.0
    """

    method: Method = Field(
        "auto",
        description="`exact` keeps the whole covariance; `fd`, `rfd` and `anchored` keep a sketch "
        "of it; `sparse` keeps sparse rows exactly, within `max_bytes`. `auto` is `exact` up to "
        f"{WIDEST_AUTO_EXACT} features. Above that it is `sparse` for sparse rows and open models, "
        "and otherwise `rfd`, as it also is if `sketch_size` is given.",
    )
    sketch_size: int | None = Field(
        None,
        ge=1,
        le=2**20,
        description=f"Directions that a sketch keeps: {DEFAULT_SKETCH_SIZE} unless given.",
    )
    alpha: Annotated[float, Field(ge=0, le=MAX_ALPHA)] | Literal["auto"] = Field(
        1.0, description="The penalty for queries that name none, or `auto` to have it chosen."
    )
    fit_intercept: bool = Field(True, description="Whether to fit an unpenalised intercept.")
    half_life: float | None = Field(
        None, gt=0, description="A row's weight halves with every so many newer rows."
    )
    standardize: bool = Field(
        False, description="Whether queries penalise as if each numeric column had unit variance."
    )
    max_bytes: int = Field(
        DEFAULT_MAX_BYTES,
        ge=LEAST_MAX_BYTES,
        le=2**62,
        description="The most that a sparse or open summary may take. Past it, it is approximate.",
    )

    @property
    def numeric_alpha(self) -> float:
        """`alpha`, or 1 in place of `auto`, for where the rows cannot choose one."""
        return 1.0 if self.alpha == "auto" else self.alpha

    @field_validator("sketch_size", "alpha", "half_life", "max_bytes", mode="before")
    @classmethod
    def _no_truth_values(cls, value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            raise ValueError("must be a number, not true or false")
        return value
