"""`OpenLayout`: the roles of an open model's columns, and how its files are written."""

import operator
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from sketchcore.classes import Classes, union
from sketchcore.errors import InputError, LimitError, MismatchError
from sketchcore.feature_names import column_of, parse_name, stem_of, vector_of
from sketchcore.features.cells import LONGEST_VECTOR, ColumnSpec, Role, Spelling, column_spec
from sketchcore.features.labels import check_class
from sketchcore.features.layouts.base import BaseLayout
from sketchcore.features.quantities import LONGEST_QUANTITY, describe_unit, unit_key
from sketchcore.io.names import first_repeat, listing, name_key, quote
from sketchcore.io.text.header import column_name
from sketchcore.named_rows import NamedRows
from sketchcore.options import Charset, Delimiter, Mark
from sketchcore.rows import Array
from sketchcore.settings import (
    ONE_TARGET,
    SETTINGS,
    DateFormat,
    ModelSettings,
    SchemaName,
    matched_in_merges,
)

LONGEST_NAME = 1000
_MOST_REMEMBERED = 2048
_MOST_WARNINGS = 20
_Unit = Annotated[str, Field(max_length=LONGEST_QUANTITY)]
_Length = Annotated[int, Field(ge=1, le=LONGEST_VECTOR)]


class ColumnRole(NamedTuple):
    """What one column is to a model. `spec` is for cells read without the rest of their batch."""

    name: str
    stem: str
    is_feature: bool
    is_needed: bool  # False if neither it nor any key inside it is used
    special: str | None  # the layout's name for it, if it is a target, the weight, time or group
    spec: ColumnSpec
    keeps_numbers: bool  # it is only a feature, and a number in it is just that number


class OpenLayout(BaseLayout, frozen=True):
    """The roles of an open model's columns. It lists no features: those come with the rows.

    `OpenLayout(targets=("price",), text=("review",))` is a whole layout. A role given to a column
    also holds for the keys of objects in it. Names match whatever their letter case.
    """

    kind: Literal["open"] = "open"
    targets: tuple[str, ...] = ()  # none in the library, where y comes apart
    weight: str | None = None
    time: str | None = None
    group: str | None = None
    ignore: tuple[str, ...] = ()
    features: tuple[str, ...] = ()  # if any, the only columns to learn from
    categorical: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    exact_levels: tuple[str, ...] = ()
    numeric: tuple[str, ...] = Field((), exclude_if=operator.not_)
    vectors: tuple[str, ...] = Field((), exclude_if=operator.not_)
    missing: Literal["drop", "error"] | None = None
    na_values: tuple[str, ...] = ()
    date_format: DateFormat | None = None
    # A stored model goes on reading cells by the rules of the format version that it was made in.
    rules_version: int = Field(2, ge=2, le=3, exclude_if=lambda version: version == 2)
    former_time: str | None = Field(None, exclude_if=operator.not_)  # its cells are still times
    # What its rows have shown, and later ones must keep to. A unit is "" while there was none.
    units: dict[str, _Unit] = Field({}, exclude_if=operator.not_)  # by column in `numeric`
    lengths: dict[str, _Length] = Field({}, exclude_if=operator.not_)  # by column in `vectors`
    classes: Classes | None = Field(None, exclude_if=lambda c: c is None)  # None for regression
    has_empty_rows: bool = Field(False, exclude_if=operator.not_)  # in its first batch
    warnings: tuple[str, ...] = Field((), exclude_if=operator.not_)  # kept from its batches
    # The rest is what batches showed. It only helps to read later ones.
    day_first: dict[str, bool] = Field({})  # by column
    decimal_marks: dict[str, Mark] = Field(
        {}
    )  # by delimiter; "" stands for all formats without one
    columns: tuple[str, ...] = Field((), description="Of the first batch. An index column is ''.")
    first_batch: Literal["records", "table", "arrays"] = "records"
    delimiter: Delimiter | None = None
    header: bool | None = None
    encoding: Charset | None = None
    sheet: str | None = None

    schema_name: ClassVar[SchemaName] = "open"
    # What a first batch decides for a fixed model, and not for an open one.
    named: ClassVar[bool] = True
    levels: ClassVar[dict[str, tuple[str, ...]]] = {}
    index_base: ClassVar[None] = None
    ignored: ClassVar[tuple[str, ...]] = ()

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        return None

    def columns_of(self, features: Sequence[str]) -> list[str]:
        return [column_of(parse_name(feature).stem) for feature in features]

    def spec(self, column: str) -> ColumnSpec:
        return self.role(column).spec

    def rows(self, X: Any, y: Array, weights: Array | None) -> NamedRows:
        if not self.classes:
            return NamedRows(X, y, weights)
        codes = y[:, 0].astype(np.intp)
        used = np.flatnonzero(np.bincount(codes))
        own = tuple(map(self.classes.__getitem__, used.tolist()))
        return NamedRows(X, used.searchsorted(codes)[:, None].astype(np.float64), weights, own)

    def with_settings(self, settings: ModelSettings) -> Self:
        declared = {name: getattr(settings, name) for name in (*ROLES, "targets")}
        return self.changed(**{name: tuple(names) for name, names in declared.items() if names})

    def unsliced(self) -> Self:
        group = [self.group] if self.group and self.group not in self.ignore else []
        levels = [name for name in self.categorical if name not in group]
        roles = {"ignore": [*self.ignore, *group], "categorical": levels}
        return self.changed(time=None, former_time=self.time, group=None, **roles)

    def implied_settings(self) -> dict[str, Any]:
        names = [s.name for s in SETTINGS if s.part == "columns"]
        return {"schema_": "open"} | {n: value for n in names if (value := getattr(self, n, None))}

    @cached_property
    def special(self) -> tuple[str, ...]:
        """The columns without which a row is dropped: targets, weight, time and group."""
        return (*self.targets, *filter(None, (self.weight, self.time, self.group)))

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The first batch's columns, other than its targets."""
        return tuple(name for name in self.columns if name and name not in self.targets)

    @cached_property
    def expects_features(self) -> bool:
        """Whether every row of the first batch had a feature other than its time."""
        had_some = (self.role(name).is_feature for name in self.inputs if name != self.time)
        return not self.has_empty_rows and (not self.columns or any(had_some))

    @cached_property
    def class_positions(self) -> dict[str, int]:
        """Where each class stands in `classes`, by its key."""
        return {one.key: at for at, one in enumerate(self.classes or ())}

    @cached_property
    def roles(self) -> dict[str, ColumnRole]:
        """The results of `role` for recent keys."""
        return {}

    def role(self, key: str) -> ColumnRole:
        """Return what the column with this name, or dotted path, is to the model."""
        if (role := self.roles.get(key)) is None:
            if len(self.roles) >= _MOST_REMEMBERED:
                self.roles.clear()
            role = self.roles[key] = self._new_role(column_name(key))
        return role

    def check_mergeable(self, other: "OpenLayout", *, targets: bool = True) -> None:
        ours, theirs = (tuple(map(name_key, layout.targets)) for layout in (self, other))
        if targets and ours and theirs and ours != theirs:  # the library's layouts have none
            raise MismatchError(
                f"The targets differ: {listing(self.targets)} and {listing(other.targets)}. "
                "Merge only models that predict the same columns."
            )
        matched = {setting.name for setting in matched_in_merges("columns")}
        for option in filter(matched.__contains__, ROLES):
            names = getattr(self, option), getattr(other, option)
            if set(map(name_key, names[0])) != set(map(name_key, names[1])):
                raise MismatchError(
                    f"The models differ in {option}: {listing(names[0]) or 'none'} and "
                    f"{listing(names[1]) or 'none'}. Merge only models with the same settings."
                )
        if self.classes is not None and ours and theirs:
            check_class_spellings(self.spec(self.targets[0]), other.spec(other.targets[0]))
        for name, unit in other.units.items():
            if unit and (own := self.units.get(name)) and unit_key(own) != unit_key(unit):
                raise _other_cells(name, describe_unit(own), describe_unit(unit))
        for name, length in other.lengths.items():
            if self.lengths.get(name, length) != length:
                raise _other_cells(name, f"lists of {self.lengths[name]}", f"lists of {length}")

    def merged_with(self, other: Any) -> Self:
        layout = self.learning(other.units, other.lengths).noting(other.warnings)
        if other.classes:
            layout = layout.with_classes(union(self.classes or (), other.classes))
        orders = {c: o for c, o in other.day_first.items() if self.date_style(c).day_first is None}
        marks = other.decimal_marks | self.decimal_marks
        if orders or marks != self.decimal_marks:
            return layout.changed(day_first=self.day_first | orders, decimal_marks=marks)
        return layout

    def learning(self, units: Mapping[str, str], lengths: Mapping[str, int]) -> Self:
        """Return this layout with those units and lengths that it lacks, or itself if none."""
        units = self.units | {name: self.units.get(name) or unit for name, unit in units.items()}
        lengths = {**lengths, **self.lengths}
        is_known = units == self.units and lengths == self.lengths
        return self if is_known else self.changed(units=units, lengths=lengths)

    def with_classes(self, classes: Classes) -> Self:
        """Return this layout with classes that include its own, or itself if none is new."""
        return self if len(classes) == len(self.classes or ()) else self.changed(classes=classes)

    def noting(self, warnings: Sequence[str]) -> Self:
        """Return this layout with the first few warnings of all batches, or itself if it has."""
        kept = tuple(dict.fromkeys([*self.warnings, *warnings]))[:_MOST_WARNINGS]
        return self if kept == self.warnings else self.changed(warnings=kept)

    @cached_property
    def _by_spelling(self) -> dict[str, dict[str, str]]:
        """For each role, its columns by their exact names and by `name_key`."""
        named = {option: getattr(self, option) for option in ROLES} | {"special": self.special}
        return {
            option: {name_key(name): name for name in names} | {name: name for name in names}
            for option, names in named.items()
        }

    @cached_property
    def _first_columns(self) -> frozenset[str]:
        return frozenset(self.columns)

    def _match(self, option: str, name: str) -> str | None:
        """Return the option's name for it. T and t stay apart if a first batch had both."""
        found = self._by_spelling[option].get(name) or self._by_spelling[option].get(name_key(name))
        return None if found != name and {found, name} <= self._first_columns else found

    def _has(self, option: str, name: str) -> bool:
        """Return whether an option names the column, or an object that holds it."""
        while name and self._by_spelling[option]:
            if self._match(option, name):
                return True
            name = name.rpartition(".")[0]
        return False

    def _new_role(self, name: str) -> ColumnRole:
        if len(name) > LONGEST_NAME:
            raise LimitError(
                f"The column name {quote(name)} is over {LONGEST_NAME} characters long. Shorten it."
            )
        special = self._match("special", name)
        # The column c[0], as Spark's files have it, is used if c is.
        vector = vector_of(name) if self.rules_version > 2 else None
        names = [name, vector] if vector else [name]
        is_ignored = any(self._has("ignore", own) for own in names)
        is_feature = bool(name) and special in (None, self.time) and not is_ignored
        wanted = self.special
        if self.features and is_feature:
            wanted += tuple(own for option in _CHOOSING for own in getattr(self, option))
            is_feature = any(self._has(option, own) for option in _CHOOSING for own in names)
        inside = name_key(name) + "."
        is_needed = (
            is_feature or bool(special) or any(name_key(w).startswith(inside) for w in wanted)
        )
        role = self._cell_role(name, special)
        spelling: Spelling = "stable" if self.rules_version > 2 else "canonical"
        if self._has("exact_levels", name):
            spelling = "exact"
        name = special or name
        spec = column_spec(
            self.na_values,
            role,
            spelling=spelling,
            mark=None,
            dates=self.date_style(name),
            unit=self.units.get(name) if role == "quantity" else None,
            length=self.lengths.get(name),
        )
        keeps_numbers = is_feature and special is None and spec.keeps_numbers
        return ColumnRole(name, stem_of(name), is_feature, is_needed, special, spec, keeps_numbers)

    def _cell_role(self, name: str, special: str | None) -> Role:
        """Return what a column's cells are. The role of a key goes before that of its object."""
        if self.classes is not None and special in self.targets:
            return "categorical"
        first = self._first_columns
        came_apart = self.rules_version > 2 and f"{name}[0]" in first and name not in first
        if came_apart and not special and not self._named_item(name):
            return "vector"
        path = "" if special in self.time_and_group else name
        while path and not (self._match("text", path) or self._match("categorical", path)):
            if self._match("numeric", path):
                return "quantity"
            if self._match("vectors", path) and not special:
                return "plain" if vector_of(name) else "vector"
            path = path.rpartition(".")[0]
        if self._has("text", name):
            return "text"
        return "categorical" if self._has("categorical", name) else "plain"

    def _named_item(self, vector: str) -> str | None:
        """Return an item of a vector, such as `c[3]`, that has a role of its own."""
        named = (*self.special, *self.ignore, *self.features, *self.categorical, *self.text)
        return next((name for name in named if vector_of(name) == vector), None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(self.special):
            raise ValueError("a name is empty")
        learned = [*self.targets, *filter(None, (self.weight, self.group))]
        ignored = [name for name in self.ignore if name != self.group]
        for names in (self.special, [*learned, *ignored, *self.text], [*ignored, *self.features]):
            if (twice := first_repeat(names)) is not None:
                raise ValueError(f"column {quote(twice)} has two roles")
        others = [name for name in [*learned, *ignored, *self.text] if name != self.group]
        if (twice := first_repeat([*others, *self.categorical])) is not None:
            raise ValueError(f"column {quote(twice)} has two roles")
        apart = {*self.text, *self.categorical, *self.time_and_group}
        twice = first_repeat([*apart, *self.numeric, *self.vectors])
        if twice := twice or first_repeat([*self.special, *self.vectors]):
            raise ValueError(f"column {quote(twice)} has two roles")
        if item := next(filter(None, map(self._named_item, self.vectors)), None):
            raise ValueError(f"{quote(item)} is an item of a vector, which is used whole")
        return self

    @model_validator(mode="after")
    def _check_classes(self) -> Self:
        if self.classes is None:
            return self
        if len(self.targets) > 1:
            raise ValueError(f"the targets are {listing(self.targets)}, but {ONE_TARGET}")
        if twice := first_repeat([*self.targets, *self.numeric]):
            raise ValueError(f"column {quote(twice)} holds the classes, so it cannot be numeric")
        for one in self.classes:
            check_class(one)
        if union(self.classes) != self.classes:
            raise ValueError("its classes repeat or are out of order")
        return self


# The settings that give columns a role, other than that of a target.
_LISTS = {setting.name for setting in SETTINGS if setting.is_list} - {"targets"}
ROLES = tuple(name for name in OpenLayout.model_fields if name in _LISTS)
_CHOOSING = ("features", "categorical", "text", "numeric", "vectors")  # these make it a feature


def _other_cells(column: str, ours: str, theirs: str) -> MismatchError:
    return MismatchError(
        f"Column {quote(column)} holds {ours} in one model and {theirs} in the other. Merge only "
        "models whose columns have the same units and lengths."
    )


def check_class_spellings(ours: ColumnSpec, theirs: ColumnSpec) -> None:
    """Raise `MismatchError` unless two classifiers' targets tell classes apart in the same way."""
    if ours.spelling != theirs.spelling:
        raise MismatchError(
            "exact_levels names the target in only one of the models, so they spell their classes "
            "differently. Give the target the same name in both."
        )


def new_open_layout(**fields: Any) -> OpenLayout:
    """Return a new model's layout, or raise `InputError` if its fields contradict each other."""
    try:
        return OpenLayout(rules_version=3, **fields)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"The options cannot make a model: {reason}. Correct them.") from None
