"""Turn the cells of records into what JSON can hold, for an open model or a fixed one."""

import datetime
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any
from uuid import UUID

import numpy as np

from ridgestream.client.inputs.dry_run import open_layout
from ridgestream.client.inputs.options import BatchOptions
from ridgestream.errors import InvalidInputError
from ridgestream.results import Model
from sketchcore.features import OpenLayout
from sketchcore.io.python_values import (
    NARROW_FLOATS,
    SCALARS,
    plain_label,
    plain_record,
    plain_value,
)

_SIMPLE: tuple[Any, ...] = (
    *SCALARS,
    numbers.Real,
    Decimal,
    np.bool_,
    datetime.date,
    datetime.time,
    UUID,
)
_SIMPLE_IN_PANDAS = ("NAType", "NaTType", "Period", "Interval")


@dataclass(frozen=True)
class Destination:
    """The model that rows go to, as far as the client knows it, and the options of their batch."""

    model: Model | None
    options: BatchOptions
    # What the service would say about the types of a frame, had it not been sent as JSON.
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def is_open(self) -> bool:
        return self.options.schema_ == "open" or bool(self.model and self.model.schema == "open")

    @cached_property
    def is_classifier(self) -> bool:
        return self.options.is_classifier or bool(self.model and self.model.task != "regression")

    @cached_property
    def layout(self) -> OpenLayout:
        """The roles of the columns, if the model is open."""
        return open_layout(self.model, self.options)

    def needs(self, column: str) -> bool:
        """Return whether an open model reads this column."""
        return self.layout.role(column).is_needed

    def has_labels(self, column: str) -> bool:
        """Return whether this column is a classifier's target."""
        return self.is_classifier and self.layout.role(column).special in self.layout.targets

    def takes_numbers(self, column: str) -> bool:
        """Return whether an open model reads a number in this column as that, and as no name."""
        role = self.layout.role(column)
        return role.spec.role == "plain" and role.name != self.layout.group

    def record(self, record: Any, row: int = 0) -> dict[str, Any]:
        """Return a copy of a record with plain cells. `row` counts from 0."""
        if not isinstance(record, Mapping):
            raise InvalidInputError(
                f"{record!r:.80} is among records. Give a mapping for every row."
            )
        if self.is_classifier:
            narrow = [key for key, cell in record.items() if type(cell) in NARROW_FLOATS]
            labels = {key: plain_label(record[key]) for key in narrow if self.has_labels(str(key))}
            record = {**record, **labels}
        if self.is_open:
            return plain_record(record, row, self.needs)
        return {str(name): fixed_value(cell) for name, cell in record.items()}


@lru_cache(maxsize=256)
def is_simple(kind: Any) -> bool:
    """Return whether cells of this type are sent alike to open and fixed models."""
    if issubclass(kind, np.timedelta64):  # which numpy counts among the integers
        return False
    return issubclass(kind, _SIMPLE) or kind.__name__ in _SIMPLE_IN_PANDAS


def fixed_value(cell: Any) -> Any:
    """Return a cell for a fixed model, which can use a tuple or the like only as a level."""
    kind: Any = type(cell)
    if kind in SCALARS or is_simple(kind):
        return plain_value(cell)
    return None if (text := str(cell)) == "NaT" else text
