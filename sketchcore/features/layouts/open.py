"""`OpenLayout`: the roles of an open model's columns, and how its files are written."""

import operator
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from sketchcore.errors import InputError, LimitError, MismatchError
from sketchcore.feature_names import column_of, parse_name, stem_of
from sketchcore.features.cells import ColumnSpec, Role, Spelling, column_spec
from sketchcore.features.layouts.base import BaseLayout
from sketchcore.io.names import first_repeat, listing, name_key, quote
from sketchcore.io.text.header import column_name
from sketchcore.options import Charset, Delimiter, Mark
from sketchcore.settings import SETTINGS, DateFormat, ModelSettings, SchemaName, matched_in_merges

LONGEST_NAME = 1000
_MOST_REMEMBERED = 2048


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
        is_feature = bool(name) and special in (None, self.time) and not self._has("ignore", name)
        wanted = self.special
        if self.features and is_feature:
            wanted += (*self.features, *self.categorical, *self.text)
            is_feature = any(self._has(o, name) for o in ("features", "categorical", "text"))
        inside = name_key(name) + "."
        is_needed = (
            is_feature or bool(special) or any(name_key(w).startswith(inside) for w in wanted)
        )
        role: Role = "plain"
        if self._has("text", name):
            role = "text"
        elif self._has("categorical", name):
            role = "categorical"
        spelling: Spelling = "exact" if self._has("exact_levels", name) else "canonical"
        name = special or name
        dates = self.date_style(name)
        spec = column_spec(self.na_values, role, spelling=spelling, mark=None, dates=dates)
        keeps_numbers = is_feature and special is None and spec.keeps_numbers
        return ColumnRole(name, stem_of(name), is_feature, is_needed, special, spec, keeps_numbers)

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
        return self


# The settings that give columns a role, other than that of a target.
_LISTS = {setting.name for setting in SETTINGS if setting.is_list} - {"targets"}
ROLES = tuple(name for name in OpenLayout.model_fields if name in _LISTS)


def new_open_layout(**fields: Any) -> OpenLayout:
    """Return a new model's layout, or raise `InputError` if its fields contradict each other."""
    try:
        return OpenLayout(rules_version=3, **fields)
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"The options cannot make a model: {reason}. Correct them.") from None
