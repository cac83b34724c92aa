"""Hold what an open model keeps about its input: the columns' roles, and how files are written."""

from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BaseModel, Field, model_validator

from sketchcore.errors import LimitError, MismatchError
from sketchcore.feature_names import column_of, parse_name, stem_of
from sketchcore.features.cells import CellReader, Treatment, cell_reader
from sketchcore.features.date_order import date_style
from sketchcore.io.context import Hints
from sketchcore.io.names import first_repeat, fold, listing, quote
from sketchcore.io.text.header import column_name
from sketchcore.options import Charset, Delimiter, Mark
from sketchcore.settings import SETTINGS, DateFormat, matched_in_merges

LONGEST_NAME = 1000
_MOST_REMEMBERED = 2048


class ColumnRole(NamedTuple):
    """What one column is to a model. `reader` is for cells read without the rest of their batch."""

    name: str
    stem: str
    is_feature: bool
    is_needed: bool  # False if neither it nor any key inside it is used
    special: str | None  # the layout's name for it, if it is a target, the weight, time or group
    reader: CellReader
    keeps_numbers: bool  # it is only a feature, and a number in it is just that number


class OpenLayout(BaseModel, frozen=True, extra="forbid"):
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
    missing: Literal["drop", "error"] | None = None
    na_values: tuple[str, ...] = ()
    date_format: DateFormat | None = None
    # The rest is what batches showed. It only helps to read later ones.
    day_first: dict[str, bool] = {}  # by column
    decimal_marks: dict[str, Mark] = {}  # by delimiter; "" stands for all formats without one
    columns: tuple[str, ...] = Field((), description="Of the first batch. An index column is ''.")
    first_batch: Literal["records", "table", "arrays"] = "records"
    delimiter: Delimiter | None = None
    header: bool | None = None
    encoding: Charset | None = None
    sheet: str | None = None

    is_open: ClassVar[bool] = True
    schema_name: ClassVar[Literal["fixed", "open"]] = "open"

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        """None, as the features are in the model's summary."""
        return None

    def column_of(self, feature: str) -> str:
        """Return the table column that a feature comes from."""
        return column_of(parse_name(feature).stem)

    @cached_property
    def special(self) -> tuple[str, ...]:
        """The columns without which a row is dropped: targets, weight, time and group."""
        return (*self.targets, *filter(None, (self.weight, self.time, self.group)))

    @cached_property
    def hints(self) -> Hints:
        """What the parsers need to know of this layout."""
        return Hints(
            inputs=tuple(name for name in self.columns if name and name not in self.targets),
            targets=self.targets,
            n_columns=len(self.columns),
            named=True,
            missing=self.missing,
            na_values=self.na_values,
            delimiter=self.delimiter,
            header=self.header,
            encoding=self.encoding,
            sheet=self.sheet,
            time_and_group=tuple(filter(None, (self.time, self.group))),
            is_open=True,
        )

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

    def check_mergeable(self, other: "OpenLayout") -> None:
        """Raise `MismatchError` unless both layouts give their columns the same roles.

        Targets match by name. A layout without any, as the library's, matches all.
        """
        ours, theirs = (tuple(map(fold, layout.targets)) for layout in (self, other))
        if ours and theirs and ours != theirs:
            raise MismatchError(
                f"The targets differ: {listing(self.targets)} and {listing(other.targets)}. "
                "Merge only models that predict the same columns."
            )
        matched = {setting.name for setting in matched_in_merges("columns")}
        for option in filter(matched.__contains__, ROLES):
            names = getattr(self, option), getattr(other, option)
            if set(map(fold, names[0])) != set(map(fold, names[1])):
                raise MismatchError(
                    f"The models differ in {option}: {listing(names[0]) or 'none'} and "
                    f"{listing(names[1]) or 'none'}. Merge only models with the same settings."
                )

    def __getstate__(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return super().__getstate__() | {"__dict__": fields}  # without the caches

    @cached_property
    def _by_spelling(self) -> dict[str, dict[str, str]]:
        """For each role, its columns by their exact and by their folded names."""
        named = {option: getattr(self, option) for option in ROLES} | {"special": self.special}
        return {
            option: {fold(name): name for name in names} | {name: name for name in names}
            for option, names in named.items()
        }

    @cached_property
    def _first_columns(self) -> frozenset[str]:
        return frozenset(self.columns)

    def _match(self, option: str, name: str) -> str | None:
        """Return the option's name for it. T and t stay apart if a first batch had both."""
        found = self._by_spelling[option].get(name) or self._by_spelling[option].get(fold(name))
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
        inside = fold(name) + "."
        is_needed = is_feature or bool(special) or any(fold(w).startswith(inside) for w in wanted)
        treatment: Treatment = "plain"
        if self._has("text", name):
            treatment = "text"
        elif self._has("categorical", name):
            treatment = "categorical"
        exact, dates = self._has("exact_levels", name), date_style(self, special or name)
        reader = cell_reader(self.na_values, treatment, exact=exact, mark=None, dates=dates)
        keeps_numbers = is_feature and special is None and reader.keeps_numbers
        name = special or name
        return ColumnRole(
            name, stem_of(name), is_feature, is_needed, special, reader, keeps_numbers
        )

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
