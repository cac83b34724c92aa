"""The settings of a served model: the body of PUT and PATCH, and a first batch's options."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from app.durations import Duration, length_of
from app.errors import Refusal
from sketchcore import summaries
from sketchcore.io import ReadOptions
from sketchcore.io.names import comma_list
from sketchcore.io.options import DateFormat
from sketchcore.settings import MAX_ALPHA

Column = Annotated[str, Field(min_length=1, max_length=1000)]
Columns = Annotated[tuple[Column, ...], Field(min_length=1)]
Levels = Annotated[tuple[str | int, ...], Field(min_length=1)]
Keep = Annotated[int, Field(ge=1, le=1_000_000)]

DEFAULT_KEEP = 400
OPEN_DEFAULTS = {"alpha": "auto", "standardize": True}

_PERIOD = (
    "Keep a summary for each period of this length: `15m`, `1h`, `1d`, `7d`, or a plain number "
    "if `time` is a counter."
)
_KEEP = f"How many of the newest periods stay apart ({DEFAULT_KEEP}). Older ones merge into one."


class BatchOptions(ReadOptions, frozen=True):
    """The query parameters of a batch of rows: how to read it, and how to slice a new model."""

    period: Duration | None = Field(None, description=_PERIOD)
    keep: Keep | None = Field(None, description=_KEEP)
    taken_back_after: int | None = Field(
        None,
        ge=0,
        description="Store only the rows whose slices were taken back since the model's "
        "`take_backs` was this number. The others are taken to be there still.",
    )


class QueryDefaults(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """The settings that can change, as they only apply to queries that do not name their own."""

    alpha: Annotated[float, Field(ge=0, le=MAX_ALPHA)] | Literal["auto"] = Field(
        1.0, description="The penalty, or `auto` to have it chosen. Unchanged if left out."
    )
    standardize: bool = Field(
        False, description="Whether to scale numeric columns. Unchanged if left out."
    )


class ModelSettings(summaries.Settings, frozen=True, serialize_by_alias=True):
    """All optional. The first batch settles what is left out."""

    schema_: Literal["fixed", "open"] | None = Field(
        None,
        alias="schema",
        description="A `fixed` model (the default) keeps the columns of its first batch. An `open` "
        "one learns from any cells, and defaults to alpha `auto` and standardize.",
    )
    features: Columns | None = Field(None, description="The columns to learn from.")
    targets: Columns | None = Field(None, description="The columns to predict.")
    categorical: tuple[Column, ...] | dict[Column, Levels] = Field(
        (), description="Columns to encode one-hot: their names, or each with all its levels."
    )
    text: tuple[Column, ...] = Field((), description="Columns of free text, in an open model.")
    exact_levels: tuple[Column, ...] = Field(
        (), description="Columns of an open model in whose levels case and blanks matter."
    )
    ignore: tuple[Column, ...] = Field((), description="Columns to leave out.")
    date_format: DateFormat | None = Field(
        None, description="How dates are written: dmy, mdy, ymd, or a pattern such as `%d/%m/%Y`."
    )
    time: Column | None = Field(
        None, description="The column that dates a row. Default: the time of arrival."
    )
    period: Duration | None = Field(None, description=_PERIOD)
    keep: Keep = Field(DEFAULT_KEEP, description=_KEEP)
    group: Column | None = Field(None, description="Keep a summary for each value of this column.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        seen = set()
        for name in (*(self.features or ()), *(self.targets or ())):
            if name in seen:
                raise ValueError(f"{name!r} is named twice in features and targets; name it once")
            seen.add(name)
        if problem := self._schema_problem() or self._slicing_problem():
            raise ValueError(problem)
        return self

    def _schema_problem(self) -> str | None:
        if not self.is_open:
            open_only = "text" if self.text else "exact_levels" if self.exact_levels else None
            return open_only and f"{open_only} is for open models. Add schema=open"
        if isinstance(self.categorical, dict):
            return "An open model learns levels as they come. Give categorical as a list of columns"
        return None

    def _slicing_problem(self) -> str | None:
        if self.period is None and (self.time or self.keep != DEFAULT_KEEP):
            return f"{'time' if self.time else 'keep'} needs a period. Add one, such as period=1d"
        if self.has_counter and not self.time:
            return (
                f"period={self.period} has no unit, so time must name a column that counts. For "
                "the time of arrival, give a unit, as in 15m or 1d"
            )
        if self.half_life and (self.period or self.group):
            return (
                "The setting half_life counts rows, whose order a model with periods or groups "
                "does not keep. Leave it out, and give half_life with each query, such as 3d"
            )
        if self.time and self.time == self.group:
            return f"{self.time!r} cannot be both the time and the group. Name two columns"
        return None

    @property
    def is_open(self) -> bool:
        return self.schema_ == "open"

    @property
    def period_length(self) -> float | None:
        """The period in seconds, or in the counter's own units. None without periods."""
        return None if self.period is None else length_of(self.period)

    @property
    def has_counter(self) -> bool:
        """Whether `time` is a plain count, and not dates or Unix seconds."""
        return isinstance(self.period, int | float)

    @property
    def summary_settings(self) -> summaries.Settings:
        return summaries.Settings(**{n: getattr(self, n) for n in summaries.Settings.model_fields})

    @property
    def levels(self) -> dict[str, list[str]] | None:
        """The declared levels of each categorical column, if any were declared."""
        if not isinstance(self.categorical, dict):
            return None
        return {name: [str(level) for level in given] for name, given in self.categorical.items()}

    def complete(self, options: ReadOptions) -> ReadOptions:
        """Return a first batch's options with what these settings declare about its columns.

        Raises `Refusal` if the two contradict each other.
        """
        declared: dict[str, Any] = {
            "features": self.features,
            "target": self.targets,
            "categorical": tuple(self.categorical),
            "text": self.text,
            "exact_levels": self.exact_levels,
            "ignore": self.ignore,
        }
        for option, names in declared.items():
            given = getattr(options, option)
            if names and given and set(names) not in (set(given), set(comma_list(",".join(given)))):
                raise contradiction(option, given, names)
        declared |= {n: getattr(self, n) for n in ("schema_", "date_format", "time", "group")}
        return options.model_copy(update={n: value for n, value in declared.items() if value})

    def check_slicing(self, options: BatchOptions) -> None:
        """Raise `Refusal` if a later batch gives another period or keep than the model has."""
        if options.period is not None and not is_same("period", self.period, options.period):
            raise contradiction("period", options.period, self.period or "no period")
        if options.keep is not None and (options.keep != self.keep or self.period is None):
            raise contradiction("keep", options.keep, self.keep if self.period else "no period")


def contradiction(option: str, given: object, setting: object) -> Refusal:
    """Return the error for a batch's option that differs from the model's setting."""
    theirs, ours = (", ".join(v) if isinstance(v, tuple) else str(v) for v in (given, setting))
    return Refusal(
        f"{option}={theirs:.200} contradicts the model's settings ({ours:.200}). "
        "Leave the option out, or use another model."
    )


def is_same(name: str, ours: Any, theirs: Any) -> bool:
    """Return whether two values of a setting mean the same, as `1d` and `24h` do."""
    if name == "period" and isinstance(ours, str) and isinstance(theirs, str):
        return length_of(ours) == length_of(theirs)
    if name == "schema_":
        return bool((ours or "fixed") == (theirs or "fixed"))
    if name in ("text", "exact_levels", "ignore"):
        return set(ours) == set(theirs)
    return bool(ours == theirs)
