"""Define the answers about models, their columns and groups, and stored rows."""

from typing import Any, Literal, Self

from pydantic import Field

from ridgestream.results.base import Answer
from ridgestream.warning_filter import worth_telling
from sketchcore.classes import Label

DEFAULT_KEY_SECONDS = 24 * 3600


class Receipt(Answer, frozen=True):
    """What became of the rows of a write.

    Attributes:
        rows_accepted: The rows that the model took.
        rows_dropped: The rows that it could not use, such as those without a target.
        duplicate: An earlier call with this key had stored all of these rows already.
        warnings: What was left out or guessed, each with a remedy.

    Example:
        >>> client.add_rows("homes", [{"area": 64, "price": None}]).rows_dropped
        1
    """

    rows_accepted: int
    rows_dropped: int
    duplicate: bool
    warnings: list[str]

    @classmethod
    def empty(cls) -> Self:
        """Return the receipt for no rows, to which `followed_by` can add others."""
        return cls(rows_accepted=0, rows_dropped=0, duplicate=False, warnings=[])

    def followed_by(self, later: "Receipt") -> Self:
        """Return one receipt for this batch and a `later` one, with the sums of their counts."""
        first = not (self.rows_accepted or self.rows_dropped)
        return self.model_copy(
            update={
                "rows_accepted": self.rows_accepted + later.rows_accepted,
                "rows_dropped": self.rows_dropped + later.rows_dropped,
                "duplicate": later.duplicate and (first or self.duplicate),
                "warnings": self.warnings + worth_telling(later.warnings, self.warnings),
            }
        )


class Column(Answer, frozen=True):
    """A column of some rows. `kind` is a fixed model's view of it, the rest an open one's."""

    name: str
    kind: str
    kinds: list[str] = Field(default_factory=list)
    missing: float | None = None
    levels: int | None = None


class ColumnProfile(Answer, frozen=True):
    """A column of an open model: its `kinds` of cells, the share `missing`, and its `levels`."""

    name: str
    kinds: list[str]
    missing: float
    levels: int


class Columns(Answer, frozen=True):
    """How the service reads some rows.

    Attributes:
        columns: Each column's `name` and `kind` (number, text or empty), and its profile.
        targets: Empty, unless the input itself sets its targets apart.
        n_rows: The rows that were read.
        warnings: What was guessed, each with a remedy.

    Example:
        >>> client.columns([{"area": 64}]).columns[0].name
        'area'
    """

    columns: list[Column]
    targets: list[str]
    n_rows: int
    warnings: list[str]


class Group(Answer, frozen=True):
    """One group of a model: its `name`, and `n_rows`, the number of its rows.

    Example:
        >>> client.groups("sales")[0]
        Group(name='north', n_rows=3)
    """

    name: str
    n_rows: int


class Origin(Answer, frozen=True):
    """The model whose exported state gave another its first rows, as it was at the export."""

    generation: str | None
    take_backs: int
    n_rows: int
    restored_at: float


class _Described(Answer, frozen=True, serialize_by_alias=True):
    """What the list of models and a single model both say about the kind of model."""

    name: str
    schema_: Literal["fixed", "open"] = Field("fixed", alias="schema")
    period: str | int | float | None = None
    group: str | None = None

    @property
    def schema(self) -> str:  # type: ignore[override]  # pydantic's own is deprecated
        """Whether the model is "fixed" or "open"."""
        return self.schema_


class ModelEntry(_Described, frozen=True):
    """A line of the list of models. Its fields are those of `Model`.

    A corrupt model has only `name` and `error`. An open model has no `n_features` here.

    Example:
        >>> {entry.name: entry.n_rows for entry in client.models()}["homes"]
        4
    """

    method: str | None = None
    sketch_size: int | None = None
    n_rows: int | None = None
    n_features: int | None = None
    state_bytes: int | None = None
    stored_bytes: int | None = None
    generation: str | None = None
    error: str | None = None


class Model(_Described, frozen=True):
    """A model, as its settings and its rows have made it.

    Attributes:
        settings: The arguments of `create` that would make this model again. Most are also
            attributes, with what the first batch decided filled in.
        method, sketch_size: What "auto" or "best" chose, once the first batch has settled it.
        features, targets: Their names, or None before the first batch. An open model lists its
            first 10,000 features; `n_features` counts all.
        classes: Of a classifier, all that its rows have had.
        columns: For an open model, a profile of each column: its kinds of cells, the share of
            missing ones, and the number of levels.
        warnings: What looks wrong in an open model's columns, or before the first batch in the
            settings, each with a remedy.
        state_bytes: The most that the summary takes.
        stored_bytes: What the model takes in Redis now.
        generation: Differs each time that this name is created.
        take_backs: How often rows were taken back.
        undeclared: The settings that still wait for a first batch.
        origin: If its first rows came as exported state: its `n_rows`, `restored_at`, and after
            `ridgestream restore` the saved model's `generation` and `take_backs`.
        layout: How rows are read.
        idempotency_seconds: For how long the service remembers a `key`.

    Example:
        >>> model = client.model("homes")
        >>> model.schema, model.targets, [column.name for column in model.columns]
        ('open', ['price'], ['area', 'town'])
    """

    method: str
    sketch_size: int | None
    alpha: float | Literal["auto"]
    standardize: bool = False
    criterion: str | None = None
    alpha_per_target: bool = False
    task: str = "regression"
    classes: list[Label] | None = None
    sample_size: int = 0
    target_range: tuple[float | None, float | None] | None = None
    terms: str = "lines"
    pairs: list[tuple[str, str]] = Field(default_factory=list)
    pair_budget: int | None = None
    log_target: bool = False
    unpenalized: list[str] = Field(default_factory=list)
    fit_intercept: bool
    half_life: float | None
    time: str | None = None
    keep: int | None = None
    features: list[str] | None
    targets: list[str] | None
    categorical: list[str]
    columns: list[ColumnProfile] = Field(default_factory=list)
    n_columns: int | None = None
    warnings: list[str] = Field(default_factory=list)
    n_rows: int
    n_features: int | None
    state_bytes: int
    stored_bytes: int
    generation: str
    take_backs: int = 0
    settings: dict[str, Any]
    undeclared: list[str] | None = None
    origin: Origin | None = None
    layout: dict[str, Any] | None = None
    idempotency_seconds: int = DEFAULT_KEY_SECONDS
