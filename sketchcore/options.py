"""The options of a batch of rows. Their names are also the HTTP query parameters."""

import codecs
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    PlainSerializer,
    WithJsonSchema,
    create_model,
    model_validator,
)

from sketchcore.column_pairs import spelled
from sketchcore.ranges import spelled_range
from sketchcore.settings import (
    SETTINGS,
    DateFormat,
    Pairs,
    SchemaName,
    TargetRange,
    fill_in_implied_schema,
    fill_in_implied_terms,
)

M = TypeVar("M", bound=type[BaseModel])

BLANKS = " "  # as a delimiter: any run of spaces and tabs
_DELIMITERS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": BLANKS,
    "blanks": BLANKS,
}
_MARKS = {"point": ".", "comma": ","}
_SPELLED_MARK = Literal[".", ",", "point", "comma"]  # for the JSON schema
# Python also has codecs that are no character sets, and some of them take quadratic time.
_NO_CHARSETS = {"idna", "punycode", "raw-unicode-escape", "undefined", "unicode-escape", "utf-7"}


def _delimiter(given: str) -> str:
    delimiter = _DELIMITERS.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter not in ",;\t| :~^":
        raise ValueError("use comma, semicolon, tab, pipe, blanks, or one of : ~ ^")
    return delimiter


def charset(given: str) -> str:
    """Return Python's name for a character set. Raises ValueError if there is none."""
    try:
        name = codecs.lookup(given).name
        if name not in _NO_CHARSETS:
            "a".encode(name)
            return name
    except (LookupError, ValueError):
        pass
    raise ValueError("name a character set such as utf-8, utf-16, cp1252 or shift_jis")


def _mark(given: Any) -> Any:
    return _MARKS.get(given, given) if isinstance(given, str) else given


def _several(given: Any) -> Any:
    return (given,) if isinstance(given, str) else given


def _filled(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in names if name.strip())


def _split(names: tuple[str, ...]) -> tuple[str, ...]:
    return _filled(tuple(part.strip() for name in names for part in name.split(",")))


Delimiter: TypeAlias = Annotated[str, AfterValidator(_delimiter)]
Charset: TypeAlias = Annotated[str, AfterValidator(charset)]
Mark: TypeAlias = Literal[".", ","]
Values: TypeAlias = Annotated[tuple[str, ...], BeforeValidator(_several)]
Names: TypeAlias = Annotated[Values, AfterValidator(_filled)]
SplitNames: TypeAlias = Annotated[Values, AfterValidator(_split)]
SpelledPairs: TypeAlias = Annotated[
    Pairs, PlainSerializer(spelled), WithJsonSchema({"type": "array", "items": {"type": "string"}})
]
SpelledRange: TypeAlias = Annotated[
    TargetRange,
    PlainSerializer(spelled_range, when_used="unless-none"),
    WithJsonSchema({"type": "string"}),
]

_OPTIONS = {setting.option_name: setting for setting in SETTINGS if setting.option}
_COLUMN_LISTS = [name for name, s in _OPTIONS.items() if s.is_list and s.part == "columns"]


def with_fields(fields: Mapping[str, Any]) -> Callable[[M], M]:
    """Return a decorator that adds to a pydantic model those of the fields that it lacks."""

    def extend(model: Any) -> Any:
        more = {name: field for name, field in fields.items() if name not in model.model_fields}
        about = {"__doc__": model.__doc__, "__module__": model.__module__}
        return create_model(model.__name__, __base__=model, **about, **more)

    return extend


def _option(name: str) -> Any:
    """Return the field by which a batch gives a setting."""
    setting = _OPTIONS[name]
    default = () if setting.is_list else None
    return Field(default, alias=setting.info.alias, description=setting.option)


def _options(*parts: str) -> dict[str, Any]:
    """Return the type and the field of each option that gives a setting of these parts."""
    return {
        name: (Names if setting.is_list else setting.type | None, _option(name))
        for name, setting in _OPTIONS.items()
        if setting.part in parts
    }


@with_fields(_options("columns"))
class _ColumnOptions(
    BaseModel, frozen=True, extra="forbid", validate_by_name=True, serialize_by_alias=True
):
    """An option for each setting of the columns. Those that the readers name are spelled out."""

    target: Names = _option("target")
    weight: str | None = Field(None, description="The column of row weights.")
    features: Names = _option("features")
    ignore: Names = _option("ignore")
    categorical: Names = _option("categorical")
    schema_: SchemaName | None = _option("schema_")
    vectors: Names = _option("vectors")

    @model_validator(mode="after")
    def _imply_schema(self) -> Self:
        fill_in_implied_schema(self)
        return self


class ReadOptions(_ColumnOptions, frozen=True):
    """How to read a batch. All are optional, and a model keeps most from its first batch."""

    date_format: DateFormat | None = _option("date_format")
    time: str | None = _option("time")
    group: str | None = _option("group")
    drop_first: bool | None = Field(
        None, description="Give the first level of each categorical column no feature, as R does."
    )
    missing: Literal["drop", "error"] | None = Field(
        None,
        description="Drop rows with missing cells, or refuse the batch. "
        "By default tables drop them and arrays are refused.",
    )
    na_values: Values = Field((), description="Further values that mean missing, such as -200.")
    decimal: Annotated[Mark, BeforeValidator(_mark, _SPELLED_MARK)] | None = Field(
        None, description="The decimal mark, where the numbers do not show it (1,234)."
    )
    delimiter: Delimiter | None = Field(
        None, description="What separates cells: comma, semicolon, tab, pipe or blanks."
    )
    header: bool | None = Field(None, description="Whether the first row names the columns.")
    columns: Values = Field((), description="Names for all columns of a table without a header.")
    skip_rows: int | None = Field(
        None, ge=0, le=100_000, description="Lines of text, or rows of a sheet, above the table."
    )
    encoding: Charset | None = Field(None, description="The character set, such as cp1252.")
    sheet: str | None = Field(None, description="The workbook's sheet, by name.")
    n_features: int | None = Field(
        None, gt=0, description="The width of svmlight rows, if more than the largest index."
    )
    index_base: int | None = Field(
        None, ge=0, le=1, description="The index of the first feature in svmlight rows."
    )
    constant: Values = Field(
        (), description="A further column with one value for all rows, such as shop=north."
    )

    @property
    def is_classifier(self) -> bool:
        """Whether a first batch's target holds classes. Only `ModelOptions` can say so."""
        return vars(self).get("task") == "classification"

    @property
    def named_columns(self) -> list[str]:
        """The names in the options that list columns, and that of the weight."""
        lists = (getattr(self, name) for name in _COLUMN_LISTS)
        return [name for names in lists for name in names] + ([self.weight] if self.weight else [])


@with_fields(_options("summary", "slices"))
class ModelOptions(ReadOptions, frozen=True):
    """How to read a batch, and the other settings that it can give to a new model."""

    pairs: SpelledPairs = _option("pairs")
    unpenalized: SplitNames = _option("unpenalized")
    target_range: SpelledRange = _option("target_range")
    jump: bool | None = Field(
        None,
        description="Accept times so far ahead that every period that the model keeps would join "
        "the merged past. Without it they are taken for a wrong clock.",
    )

    @model_validator(mode="after")
    def _imply_terms(self) -> Self:
        fill_in_implied_terms(self)
        return self
