"""Hold what a fixed model's first batch settled, so that later batches are read the same way."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from operator import not_
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from sketchcore.errors import InputError
from sketchcore.io.context import Hints
from sketchcore.options import Charset, Delimiter, Mark
from sketchcore.settings import DateFormat


class Layout(BaseModel, frozen=True, extra="forbid"):
    """The features, targets and file conventions of a fixed model.

    It is stored with the model and is part of exported state, so it checks itself when it is made.
    `Layout(features=("size",), targets=("price",), named=True)` is a whole layout.
    """

    features: tuple[str, ...] = Field(min_length=1)  # after one-hot encoding
    targets: tuple[str, ...] = Field(min_length=1)
    named: bool  # whether the names came from the user
    weight: str | None = None
    levels: dict[str, tuple[str, ...]] = {}  # of each categorical column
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

    is_open: ClassVar[bool] = False
    schema_name: ClassVar[Literal["fixed", "open"]] = "fixed"

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """The model's features."""
        return self.features

    def column_of(self, feature: str) -> str:
        """Return the table column that a feature comes from."""
        return self._level_columns.get(feature, feature)

    @cached_property
    def _level_columns(self) -> dict[str, str]:
        return {
            feature: column
            for column in self.levels
            for feature in encoded_names([column], self.levels, self.drop_first)
        }

    @cached_property
    def hints(self) -> Hints:
        """What the parsers need to know of this layout."""
        return Hints(
            inputs=self.inputs,
            targets=self.targets,
            n_columns=len(self.columns),
            named=self.named,
            missing=self.missing,
            na_values=self.na_values,
            delimiter=self.delimiter,
            header=self.header,
            encoding=self.encoding,
            sheet=self.sheet,
            words=tuple(level for levels in self.levels.values() for level in levels),
            n_features=len(self.features),
            index_base=self.index_base,
            time_and_group=self.time_and_group,
        )

    @property
    def time_and_group(self) -> tuple[str, ...]:
        """The names of the time and group columns, if there are any."""
        return tuple(filter(None, (self.time, self.group)))

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns that the features are made from."""
        if not self.levels:
            return self.features
        return tuple(dict.fromkeys(map(self.column_of, self.features)))

    @cached_property
    def known(self) -> frozenset[str]:
        """Every column that a batch may have."""
        weight = () if self.weight is None else (self.weight,)
        return frozenset(
            (*self.inputs, *self.targets, *weight, *self.ignored, *self.time_and_group)
        )

    @property
    def columns(self) -> tuple[str, ...]:
        """All columns of a table without a header, in order. An index column is ""."""
        return self.order or self.inputs + self.targets + self.time_and_group

    @model_validator(mode="after")
    def _check(self) -> Self:
        used = [*self.inputs, *self.targets, *([] if self.weight is None else [self.weight])]
        used += self.time_and_group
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
