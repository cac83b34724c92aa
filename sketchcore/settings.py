"""The settings of a model, each declared once: a field with its default, and a `Setting`.

The parameters of a batch, the body of PATCH, the flags of the command line and the checks of a
merge all follow from `SETTINGS`.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from sketchcore.column_pairs import in_order, read_pairs, role_problem
from sketchcore.dates import check_date_format
from sketchcore.durations import Duration, length_of
from sketchcore.limits import MIB
from sketchcore.ranges import read_range

DEFAULT_SKETCH_SIZE = 256
WIDEST_AUTO_EXACT = 2048
MAX_ALPHA = 1e300
DEFAULT_MAX_BYTES = 128 * MIB
LEAST_MAX_BYTES = 4096
DEFAULT_KEEP = 400
DEFAULT_PAIR_BUDGET = 1600
MOST_PAIR_BUDGET = 4096
MOST_KNOTS = 49  # of one curve
MOST_CURVE_FEATURES = 2048  # the knots of all curves together
DEFAULT_SAMPLE_SIZE = 4096  # of a classifier
MOST_SAMPLE_SIZE = 65_536
NOT_FOR_CLASSES = ("log_target", "target_range", "alpha_per_target")
ONE_TARGET = "a classifier has one target, so use a model for each"

Method = Literal["auto", "best", "exact", "fd", "rfd", "anchored", "sparse"]
Criterion = Literal["gcv", "evidence"]
TermsName = Literal["lines", "curves", "pairs"]
Task = Literal["regression", "classification"]
SchemaName = Literal["fixed", "open"]
Part = Literal["summary", "columns", "slices"]
DateFormat = Annotated[str, AfterValidator(check_date_format)]
Column = Annotated[str, Field(min_length=1, max_length=1000)]
Columns = Annotated[tuple[Column, ...], Field(min_length=1)]
Levels = Annotated[tuple[str | int, ...], Field(min_length=1)]
Pairs = Annotated[
    tuple[tuple[Column, Column], ...],
    BeforeValidator(read_pairs, json_schema_input_type=list[tuple[Column, Column] | str]),
    AfterValidator(in_order),
]
TargetRange = Annotated[
    tuple[float | None, float | None] | None,
    BeforeValidator(read_range),
]

_MAX_BYTES = "The most that a `best`, sparse or open summary may take. Past it, it is approximate."
_CRITERION = (
    "What `alpha=auto` goes by: `gcv` is generalised cross-validation, and `evidence` the marginal "
    "likelihood, which needs an exact summary. The default is `gcv`, but `evidence` where `best` "
    "is exact."
)
_ALPHA_PER_TARGET = "Whether `alpha=auto` chooses for each target by itself."
_TERMS = (
    "`lines` (the default): a straight line for each column. `curves`: a curve for each numeric or "
    "date column. `pairs`: also a surface for pairs of columns. The last two make a new model open."
)
_PAIRS = "Only these pairs of columns, such as `hr*workingday`. It implies `terms=pairs`."
_PAIR_BUDGET = f"The most features that all pairs together may have ({DEFAULT_PAIR_BUDGET})."
_LOG_TARGET = "Whether to fit log1p of the target, and give predictions back through expm1."
_TARGET_RANGE = (
    "The lowest and the highest target to learn, such as `0,120`. Either may be left open. Other "
    "rows are dropped and counted."
)
_TASK = (
    "`regression` (the default) predicts numbers. `classification` predicts a class, with "
    "probabilities, and makes a new model open."
)
_SAMPLE_SIZE = (
    "How many rows are kept, as they came, for probabilities, quantiles and outliers: none by "
    f"default, or {DEFAULT_SAMPLE_SIZE} for classification. It makes a new model open."
)
_UNPENALIZED = "Columns that the penalty leaves alone, such as a treatment. Not for a sketch."
_PERIOD = (
    "Keep a summary for each period of this length: `15m`, `1h`, `1d`, `7d`, or a plain number "
    "if `time` is a counter."
)
_KEEP = f"How many of the newest periods stay apart ({DEFAULT_KEEP}). Older ones merge into one."
_NUMERIC = (
    "Columns in which every cell is a number or missing, such as `1248 CC` or `2h 50m`. "
    "It makes a new model open."
)
_VECTORS = (
    "Columns that hold a list of numbers, which gives the columns `c[0]`, `c[1]` and so on. "
    "It makes a new model open."
)


@dataclass(frozen=True)
class Setting:
    """How a setting behaves. It annotates the field that has its type, default and description."""

    part: Part  # what it shapes
    must_match: bool = True  # whether two models merge only if they agree on it
    patch: str = ""  # its description in PATCH, if it can change
    option: str = ""  # its description as a parameter of a batch, if a first batch can give it
    option_name: str = ""  # if not its own name
    is_inferred: bool = False  # whether a first batch can fill it in without giving it
    needs: Literal["model", "open model"] | None = None  # if a batch solve cannot use it
    implies_open: bool = False  # whether a new model that is given it is open
    in_tables: bool = True  # whether `TableRidge` takes it, if it is not about slices
    open_default: Any = None  # if an open model has another default
    meaning: Callable[[Any], object] = lambda value: value  # what is compared, as 1d equals 24h
    is_most: bool = False  # whether a model with a lower value satisfies a batch that gives it
    name: str = ""  # this and `info` are taken from the field
    info: FieldInfo = field(default_factory=Field, compare=False)

    @property
    def public_name(self) -> str:
        """Its name in JSON and in messages."""
        return self.info.alias or self.name

    @property
    def type(self) -> Any:
        """Its type, with the field's bounds."""
        bounds = [item for item in self.info.metadata if not isinstance(item, Setting)]
        return Annotated[self.info.annotation, *bounds] if bounds else self.info.annotation

    @cached_property
    def is_list(self) -> bool:
        """Whether it is a list of columns."""
        return self.info.default == () or self.info.annotation == Columns | None

    def is_empty(self, value: object) -> bool:
        """Return whether a value is null or an empty list, and so counts as not given."""
        return self.info.default in (None, ()) and not value and value != 0

    def is_set_in(self, given: BaseModel) -> bool:
        """Return whether settings, or a batch's options, give it another value than its default."""
        value = getattr(given, self.name, None)
        return value is not None and not self.is_same(value, self.info.default)

    def is_same(self, ours: object, theirs: object) -> bool:
        """Return whether two values mean the same."""
        return self.meaning(ours) == self.meaning(theirs)


class Settings(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """How rows are summarised, and the defaults of queries. Each field describes itself.

    A value that is out of range raises pydantic's `ValidationError`.

    Example:
        >>> Settings(method="sparse", max_bytes=2**24).alpha
        1.0
    """

    method: Annotated[
        Method,
        Setting(
            "summary",
            option="How a new model summarises its rows. `best` is the most accurate way that "
            "fits max_bytes.",
        ),
    ] = Field(
        "auto",
        description="`best` is the most accurate summary that fits `max_bytes`: `sparse` for wide "
        "sparse rows, else `exact` if it fits, else the largest `anchored`. `exact` keeps the "
        "whole covariance; `fd`, `rfd` and `anchored` keep a sketch of it; `sparse` keeps sparse "
        f"rows exactly, within `max_bytes`. `auto` is `exact` up to {WIDEST_AUTO_EXACT} features. "
        "Above that it is `sparse` for sparse rows and open models, and otherwise `rfd`, as it "
        "also is if `sketch_size` is given.",
    )
    sketch_size: Annotated[int | None, Setting("summary", in_tables=False)] = Field(
        None,
        ge=1,
        le=2**20,
        description=f"Directions that a sketch keeps: {DEFAULT_SKETCH_SIZE} unless given. With "
        "`best`, the most that it may choose.",
    )
    alpha: Annotated[
        Annotated[float, Field(ge=0, le=MAX_ALPHA)] | Literal["auto"],
        Setting(
            "summary",
            must_match=False,
            patch="The penalty, or `auto` to have it chosen.",
            is_inferred=True,
            open_default="auto",
        ),
    ] = Field(
        1.0, description="The penalty for queries that name none, or `auto` to have it chosen."
    )
    fit_intercept: Annotated[bool, Setting("summary", in_tables=False)] = Field(
        True, description="Whether to fit an unpenalised intercept."
    )
    half_life: Annotated[float | None, Setting("summary")] = Field(
        None, gt=0, description="A row's weight halves with every so many newer rows."
    )
    standardize: Annotated[
        bool,
        Setting(
            "summary",
            must_match=False,
            patch="Whether to scale numeric columns.",
            is_inferred=True,
            open_default=True,
        ),
    ] = Field(
        False, description="Whether queries penalise as if each numeric column had unit variance."
    )
    max_bytes: Annotated[int, Setting("summary", must_match=False, option=_MAX_BYTES)] = Field(
        DEFAULT_MAX_BYTES, ge=LEAST_MAX_BYTES, le=2**62, description=_MAX_BYTES
    )
    criterion: Annotated[
        Criterion | None, Setting("summary", must_match=False, patch=_CRITERION, option=_CRITERION)
    ] = Field(None, description=_CRITERION, exclude_if=operator.not_)
    alpha_per_target: Annotated[
        bool,
        Setting("summary", must_match=False, patch=_ALPHA_PER_TARGET, option=_ALPHA_PER_TARGET),
    ] = Field(False, description=_ALPHA_PER_TARGET, exclude_if=operator.not_)
    terms: Annotated[
        TermsName, Setting("summary", option=_TERMS, needs="open model", implies_open=True)
    ] = Field("lines", description=_TERMS, exclude_if=lambda terms: terms == "lines")
    pairs: Annotated[
        Pairs, Setting("summary", option=_PAIRS, needs="open model", implies_open=True)
    ] = Field((), description=_PAIRS, exclude_if=operator.not_)
    pair_budget: Annotated[
        int,
        Setting(
            "summary",
            must_match=False,
            patch=f"{_PAIR_BUDGET} Once there are rows it can only be lowered.",
            option=_PAIR_BUDGET,
            is_most=True,
            needs="open model",
            implies_open=True,
        ),
    ] = Field(
        DEFAULT_PAIR_BUDGET,
        ge=0,
        le=MOST_PAIR_BUDGET,
        description=_PAIR_BUDGET,
        exclude_if=lambda budget: budget == DEFAULT_PAIR_BUDGET,
    )
    log_target: Annotated[bool, Setting("summary", option=_LOG_TARGET)] = Field(
        False, description=_LOG_TARGET, exclude_if=operator.not_
    )
    unpenalized: Annotated[
        tuple[Column, ...],
        Setting("summary", must_match=False, patch=_UNPENALIZED, option=_UNPENALIZED, meaning=set),
    ] = Field((), description=_UNPENALIZED, exclude_if=operator.not_)
    task: Annotated[
        Task,
        Setting("summary", option=_TASK, needs="open model", implies_open=True, in_tables=False),
    ] = Field("regression", description=_TASK, exclude_if=lambda task: task == "regression")
    sample_size: Annotated[
        int | None,
        Setting(
            "summary",
            option=_SAMPLE_SIZE,
            needs="open model",
            implies_open=True,
            meaning=lambda size: size or 0,
        ),
    ] = Field(
        None,
        ge=0,
        le=MOST_SAMPLE_SIZE,
        description=_SAMPLE_SIZE,
        exclude_if=lambda size: size is None,
    )
    target_range: Annotated[
        TargetRange,
        Setting(
            "summary",
            must_match=False,
            patch=f"{_TARGET_RANGE} It holds for later rows, and null removes it.",
            option=_TARGET_RANGE,
        ),
    ] = Field(None, description=_TARGET_RANGE, exclude_if=operator.not_)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Open a pickle. The settings that its release lacked get their defaults."""
        defaults = {name: info.default for name, info in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    @property
    def numeric_alpha(self) -> float:
        """The alpha, with 1 in place of `auto`, for where the rows cannot choose one."""
        return 1.0 if self.alpha == "auto" else self.alpha

    @property
    def has_curves(self) -> bool:
        """Whether numeric and date columns get curves, as they do with pairs too."""
        return self.terms != "lines"

    @property
    def is_classifier(self) -> bool:
        """Whether the target holds classes."""
        return self.task == "classification"

    @model_validator(mode="after")
    def _imply(self) -> Self:
        fill_in_implied_terms(self)
        if self.is_classifier and self.sample_size is None:
            vars(self)["sample_size"] = DEFAULT_SAMPLE_SIZE
        return self

    @model_validator(mode="after")
    def _suit_the_task(self) -> Self:
        for name in NOT_FOR_CLASSES if self.is_classifier else ():
            if getattr(self, name):
                raise ValueError(
                    f"{name} is for targets that are numbers, and task=classification has classes. "
                    "Leave one of the two out"
                )
        return self

    @field_validator(
        *("sketch_size", "alpha", "half_life", "max_bytes", "pair_budget", "sample_size"),
        mode="before",
    )
    @classmethod
    def _no_truth_values(cls, value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            raise ValueError("must be a number, not true or false")
        return value


def _with_unit(period: str | float | None) -> object:
    return (length_of(period), "seconds") if isinstance(period, str) else period


class ModelSettings(Settings, frozen=True, serialize_by_alias=True):
    """All optional. The first batch settles what is left out."""

    schema_: Annotated[
        SchemaName | None,
        Setting(
            "columns",
            option="fixed (the default): the first batch settles the features. open: learn from "
            "words, dates, lists and gaps too, and from columns that appear later.",
            in_tables=False,
            meaning=lambda schema: schema or "fixed",
        ),
    ] = Field(
        None,
        alias="schema",
        description="A `fixed` model (the default) keeps the columns of its first batch. An `open` "
        "one learns from any cells, and defaults to alpha `auto` and standardize.",
    )
    features: Annotated[
        Columns | None,
        Setting(
            "columns",
            option="Use only these columns, in this order. For arrays, their names.",
            in_tables=False,
        ),
    ] = Field(None, description="The columns to learn from.")
    targets: Annotated[
        Columns | None,
        Setting(
            "columns",
            option="The column to predict; repeat it or use commas for several. In a table "
            "without a header, a position: 0 is the first column and -1 the last.",
            option_name="target",
            in_tables=False,
        ),
    ] = Field(None, description="The columns to predict.")
    categorical: Annotated[
        tuple[Column, ...] | dict[Column, Levels],
        Setting("columns", option="Columns to one-hot encode."),
    ] = Field(
        (), description="Columns to encode one-hot: their names, or each with all its levels."
    )
    text: Annotated[
        tuple[Column, ...],
        Setting(
            "columns",
            option="Columns of free text, for an open model.",
            needs="open model",
            meaning=set,
        ),
    ] = Field((), description="Columns of free text, in an open model.")
    exact_levels: Annotated[
        tuple[Column, ...],
        Setting(
            "columns",
            option="Columns of an open model in which letter case and spaces matter.",
            needs="open model",
            meaning=set,
        ),
    ] = Field((), description="Columns of an open model in whose levels case and blanks matter.")
    numeric: Annotated[
        tuple[Column, ...],
        Setting("columns", option=_NUMERIC, needs="open model", implies_open=True, meaning=set),
    ] = Field((), description=_NUMERIC, exclude_if=operator.not_)
    vectors: Annotated[
        tuple[Column, ...],
        Setting("columns", option=_VECTORS, needs="open model", implies_open=True, meaning=set),
    ] = Field((), description=_VECTORS, exclude_if=operator.not_)
    ignore: Annotated[
        tuple[Column, ...], Setting("columns", option="Columns to leave out.", meaning=set)
    ] = Field((), description="Columns to leave out.")
    date_format: Annotated[
        DateFormat | None,
        Setting(
            "columns",
            must_match=False,
            option="How dates such as 01/02/2026 are written: dmy, mdy, ymd, or a pattern such "
            "as %d/%m/%Y or %Y-%m.",
            needs="model",
        ),
    ] = Field(
        None, description="How dates are written: dmy, mdy, ymd, or a pattern such as `%d/%m/%Y`."
    )
    time: Annotated[
        Column | None,
        Setting(
            "slices",
            option="The column that dates a row: dates, times, Unix seconds or a counter.",
            needs="model",
        ),
    ] = Field(None, description="The column that dates a row. Default: the time of arrival.")
    period: Annotated[
        Duration | None, Setting("slices", option=_PERIOD, needs="model", meaning=_with_unit)
    ] = Field(None, description=_PERIOD)
    keep: Annotated[int, Setting("slices", must_match=False, option=_KEEP, needs="model")] = Field(
        DEFAULT_KEEP, ge=1, le=1_000_000, description=_KEEP
    )
    group: Annotated[
        Column | None,
        Setting("slices", option="The column that says whose row it is.", needs="model"),
    ] = Field(None, description="Keep a summary for each value of this column.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fill_in_implied_schema(self)
        seen = set()
        for name in (*(self.features or ()), *(self.targets or ())):
            if name in seen:
                raise ValueError(f"{name!r} is named twice in features and targets; name it once")
            seen.add(name)
        if self.is_classifier and len(self.targets or ()) > 1:
            raise ValueError(f"targets names several columns, but {ONE_TARGET}")
        if problem := self._schema_problem() or self._pairs_problem() or self._slicing_problem():
            raise ValueError(problem)
        return self

    def _schema_problem(self) -> str | None:
        if not self.is_open:
            given = (s.name for s in OPEN_ONLY if s.is_set_in(self))
            return next((f"{name} is for open models. Add schema=open" for name in given), None)
        if isinstance(self.categorical, dict):
            return "An open model learns levels as they come. Give categorical as a list of columns"
        return None

    def _pairs_problem(self) -> str | None:
        if self.terms != "pairs" and self.pair_budget != DEFAULT_PAIR_BUDGET:
            return "pair_budget is for a model with pairs. Create it with terms=pairs"
        return role_problem(self.pairs, self)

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
    def schema_name(self) -> SchemaName:
        return self.schema_ or "fixed"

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
    def summary_settings(self) -> Settings:
        return Settings(**{n: getattr(self, n) for n in Settings.model_fields})

    @property
    def levels(self) -> dict[str, list[str]] | None:
        """The declared levels of each categorical column, if any were declared."""
        if not isinstance(self.categorical, dict):
            return None
        return {name: [str(level) for level in given] for name, given in self.categorical.items()}


def _declared(name: str, info: FieldInfo) -> Setting:
    [setting] = [item for item in info.metadata if isinstance(item, Setting)]
    option_name = setting.option_name or name
    is_inferred = setting.is_inferred or bool(setting.option)
    return replace(setting, name=name, info=info, option_name=option_name, is_inferred=is_inferred)


SETTINGS = tuple(_declared(name, info) for name, info in ModelSettings.model_fields.items())
OPEN_DEFAULTS = {s.name: s.open_default for s in SETTINGS if s.open_default is not None}
OPEN_ONLY = tuple(s for s in SETTINGS if s.needs == "open model")
_IMPLYING_OPEN = tuple(s for s in SETTINGS if s.implies_open)


def implies_open(given: BaseModel) -> bool:
    """Return whether settings, or a batch's options, hold one that makes a new model open."""
    return _has_month_features(given) or any(s.is_set_in(given) for s in _IMPLYING_OPEN)


def fill_in_implied_schema(given: BaseModel) -> None:
    """Set `schema=open` in settings or options that imply it, while they are being validated."""
    if "schema_" in given.model_fields_set and _has_month_features(given):
        return  # a fixed model that has lost its time column in an export spells out its null
    if vars(given)["schema_"] is None and implies_open(given):
        vars(given)["schema_"] = "open"  # they are frozen, and validators cannot return a copy
        given.model_fields_set.add("schema_")


def fill_in_implied_terms(given: BaseModel) -> None:
    """Set `terms=pairs` in settings or options that name pairs, while they are being validated."""
    values = vars(given)
    if not values["pairs"]:
        return
    if "terms" in given.model_fields_set and values["terms"] not in (None, "pairs"):
        raise ValueError(f"terms={values['terms']} has no pairs. Leave terms or pairs out")
    values["terms"] = "pairs"
    given.model_fields_set.add("terms")


def _has_month_features(given: BaseModel) -> bool:
    """Return whether months are read, and not as the time. Only an open model can use those."""
    return vars(given).get("date_format") == "%Y-%m" and not vars(given).get("time")


def matched_in_merges(part: Part) -> list[Setting]:
    """Return the settings of one part on which two models must agree to merge."""
    return [setting for setting in SETTINGS if setting.part == part and setting.must_match]


def of_tables(part: Part) -> list[Setting]:
    """Return the settings of one part that are parameters of `TableRidge`."""
    return [setting for setting in SETTINGS if setting.part == part and setting.in_tables]
