"""`BaseLayout`: what callers ask of a layout, whichever its schema."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import BaseModel

from sketchcore.classes import Classes
from sketchcore.dates import DateStyle, day_first_in
from sketchcore.features.cells import ColumnSpec
from sketchcore.io.context import EarlierBatches
from sketchcore.named_rows import AnyRows
from sketchcore.rows import Array
from sketchcore.settings import ModelSettings, SchemaName


class BaseLayout(BaseModel, frozen=True, extra="forbid"):
    """What a model keeps about its input columns, so that all its batches are read the same way."""

    schema_name: ClassVar[SchemaName]

    if TYPE_CHECKING:  # each layout declares these itself, since the order of its fields is stored
        targets: tuple[str, ...] = ()
        weight: str | None = None
        time: str | None = None
        group: str | None = None
        date_format: str | None = None
        day_first: dict[str, bool] = {}

        @property
        def rules_version(self) -> int: ...
        @property
        def former_time(self) -> str | None: ...
        @property
        def classes(self) -> Classes | None: ...

    @property
    @abstractmethod
    def feature_names(self) -> tuple[str, ...] | None:
        """The model's features, or None if they come with the rows."""

    @abstractmethod
    def columns_of(self, features: Sequence[str]) -> list[str]:
        """Return the table column that each feature comes from."""

    @abstractmethod
    def spec(self, column: str) -> ColumnSpec:
        """Return how a cell of the time or the group column is read without its batch."""

    @abstractmethod
    def rows(self, X: Any, y: Array, weights: Array | None) -> AnyRows:
        """Return checked numbers as rows to learn. A classifier's y is positions in `classes`."""

    @abstractmethod
    def check_mergeable(self, other: Any, *, targets: bool = True) -> None:
        """Raise `MismatchError` unless a layout of this schema has the same columns.

        Without `targets`, those match by position.
        """

    @abstractmethod
    def with_settings(self, settings: ModelSettings) -> Self:
        """Return this layout with the names that a model without rows declares."""

    @abstractmethod
    def unsliced(self) -> Self:
        """Return a layout without a time and a group that makes the same features of a table."""

    def merged_with(self, other: Any) -> Self:
        """Return this layout with what a mergeable one has learned, or itself if nothing."""
        return self

    def implied_settings(self) -> dict[str, Any]:
        """Return the settings that a model takes from this layout, where it declares none."""
        return {}

    @cached_property
    def earlier(self) -> EarlierBatches:
        """What the parsers need to know of this layout."""
        return EarlierBatches(*(getattr(self, name) for name in EarlierBatches._fields))

    @property
    def time_and_group(self) -> tuple[str, ...]:
        """The names of the time and group columns, if there are any."""
        return tuple(filter(None, (self.time, self.group)))

    @cached_property
    def targets_and_weight(self) -> tuple[str, ...]:
        """The columns that hold a row's numbers beside its features."""
        return self.targets if self.weight is None else (*self.targets, self.weight)

    def date_style(self, column: str) -> DateStyle:
        """Return what the model knows of a column's dates."""
        day_first = self.day_first.get(column, day_first_in(self.date_format))
        if column in (self.time, self.former_time):  # no earlier rule learned its cells another way
            return DateStyle(self.date_format, day_first, is_time=True)
        return DateStyle(self.date_format, day_first, rules_version=self.rules_version)

    def changed(self, **fields: Any) -> Self:
        """Return a checked copy with some fields changed, and nothing cached."""
        return type(self)(**self._fields() | fields)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"__dict__": self._fields()}  # without the caches

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in type(self).model_fields}
