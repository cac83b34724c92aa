"""`Layout`: the columns of a fixed model, as its first batch had them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from operator import not_
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, ValidationError, model_validator

from sketchcore.errors import InputError, MismatchError
from sketchcore.features.cells import ColumnSpec, column_spec
from sketchcore.features.layouts.base import BaseLayout
from sketchcore.options import Charset, Delimiter, Mark
from sketchcore.rows import Array, Rows
from sketchcore.settings import DateFormat, ModelSettings, SchemaName


class Layout(BaseLayout, frozen=True):
    """The features, targets and file conventions of a fixed model.

    It is stored with the model and is part of exported state, so it checks itself when it is made.
    `Layout(features=("size",), targets=("price",), named=True)` is a whole layout.
    """

    features: tuple[str, ...] = Field(min_length=1)  # after one-hot encoding
    targets: tuple[str, ...] = Field(min_length=1)
    named: bool  # whether the names came from the user
    weight: str | None = None
    levels: dict[str, tuple[str, ...]] = Field({})  # of each categorical column
    drop_first: bool = False
    ignored: tuple[str, ...] = ()
    order: tuple[str, ...] = ()  # the first table's columns, unless just inputs, then targets
    missing: Literal["drop", "error"] | None = None
    na_values: tuple[str, ...] = ()
    decimal: Mark | None = None  # None: the first batch did not show it
    delimiter: Delimiter | None = None
    header: bool | None = None  # None: the first batch was arrays or records
    encoding: Charset | None = None
    sheet: str | None = None
    index_base: int | None = Field(None, ge=0, le=1)
    # Left out of the JSON while unset, since readers of format version 1 refuse unknown fields.
    time: str | None = Field(None, exclude_if=not_)
    group: str | None = Field(None, exclude_if=not_)
    date_format: DateFormat | None = Field(None, exclude_if=not_)
    day_first: dict[str, bool] = Field({}, exclude_if=not_)  # as the time column's cells showed

    schema_name: ClassVar[SchemaName] = "fixed"
    # What only an open model keeps.
    vectors: ClassVar[tuple[str, ...]] = ()
    rules_version: ClassVar[int] = 3
    former_time: ClassVar[None] = None
    classes: ClassVar[None] = None

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.features

    def columns_of(self, features: Sequence[str]) -> list[str]:
        return list(map(self._level_columns.get, features, features))

    def spec(self, column: str) -> ColumnSpec:
        return self._specs[column]

    def rows(self, X: Any, y: Array, weights: Array | None) -> Rows:
        return Rows(X, y, weights)

    def check_mergeable(self, other: "Layout", *, targets: bool = True) -> None:
        if self.named and other.named:  # else they go by position, as arrays do
            _check_names("feature", self.features, other.features)
        if targets:
            _check_names("target", self.targets, other.targets)

    def with_settings(self, settings: ModelSettings) -> Self:
        features, targets = settings.features or self.features, settings.targets or self.targets
        # With `categorical`, the features are the levels, which only this layout knows.
        if settings.categorical or (features, targets) == (self.features, self.targets):
            return self
        named = self.named or bool(settings.features)
        return type(self)(
            features=features, targets=targets, named=named, time=self.time, group=self.group
        )

    def unsliced(self) -> Self:
        return self.changed(time=None, group=None, ignored=self.ignored + self.time_and_group)

    @cached_property
    def _specs(self) -> dict[str, ColumnSpec]:
        time, group = self.time or "", self.group or ""
        time_spec = column_spec(self.na_values, mark=None, dates=self.date_style(time))
        return {time: time_spec, group: group_spec(self.na_values)}

    @cached_property
    def _level_columns(self) -> dict[str, str]:
        return {
            feature: column
            for column in self.levels
            for feature in encoded_names([column], self.levels, self.drop_first)
        }

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns that the features are made from."""
        if not self.levels:
            return self.features
        return tuple(dict.fromkeys(self.columns_of(self.features)))

    @cached_property
    def known(self) -> frozenset[str]:
        """Every column that a batch may have."""
        return frozenset(self.inputs + self.targets_and_weight + self.ignored + self.time_and_group)

    @property
    def columns(self) -> tuple[str, ...]:
        """All columns of a table without a header, in order. An index column is ""."""
        return self.order or self.inputs + self.targets + self.time_and_group

    @model_validator(mode="after")
    def _check(self) -> Self:
        used = self.inputs + self.targets_and_weight + self.time_and_group
        if _repeats(self.features) or _repeats([*used, *self.ignored]):
            raise ValueError("a name occurs twice among the features, targets and other columns")
        if not all(used):
            raise ValueError("a name is empty")
        if not set(self.levels) <= set(self.inputs) or self.features != encoded_names(
            self.inputs, self.levels, self.drop_first
        ):
            raise ValueError("the features do not match the levels of the categorical columns")
        if any(_repeats(levels) for levels in self.levels.values()):
            raise ValueError("a level occurs twice in a categorical column")
        order = [name for name in self.order if name]
        if self.order and (_repeats(order) or not set(used) <= set(order)):
            raise ValueError("the order of the columns does not hold each of them once")
        return self


def new_layout(**fields: Any) -> Layout:
    """Return a `Layout`, or raise `InputError` if its names contradict each other."""
    try:
        return Layout(**fields)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"The columns cannot make a model: {reason}. Rename them.") from None


def group_spec(na_values: tuple[str, ...]) -> ColumnSpec:
    """Return the spec of a fixed model's groups. As in its levels, letter case matters."""
    return column_spec(na_values, "categorical", spelling="exact")


def encoded_names(
    inputs: Iterable[str], levels: Mapping[str, Sequence[str]], drop_first: bool
) -> tuple[str, ...]:
    """Return the feature names. A categorical column gives `column=level` for each level."""
    names: list[str] = []
    for column in inputs:
        if column in levels:
            names.extend(f"{column}={level}" for level in levels[column][drop_first:])
        else:
            names.append(column)
    return tuple(names)


def _repeats(names: Sequence[str]) -> bool:
    return len(set(names)) != len(names)


def _check_names(kind: str, ours: tuple[str, ...], theirs: tuple[str, ...]) -> None:
    for number, (our, their) in enumerate(zip(ours, theirs, strict=True), 1):
        if our != their:
            raise MismatchError(
                f"The model's {kind} {number} is {our!r}, but the state's is {their!r}. "
                "Merge only summaries of the same columns in the same order."
            )
