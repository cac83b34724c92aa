"""Describe a model: briefly for the listing, and in full for GET, PUT and PATCH."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from app.definition import Origin
from app.model_settings import QueryDefaults
from app.models.queries.column_profiles import MOST_COLUMNS, MOST_FEATURES
from app.settings import Settings
from app.store.catalog import Record
from sketchcore.classes import Label
from sketchcore.features import AnyLayout, ColumnProfile
from sketchcore.ranges import Range
from sketchcore.settings import SETTINGS, Criterion, ModelSettings, Task, TermsName

_SHOWN_AS_SET = (
    *QueryDefaults.model_fields,
    *("fit_intercept", "half_life", "time", "terms", "pairs", "log_target", "task"),
)


class Overview(BaseModel, validate_by_name=True):
    name: str
    schema_: Literal["fixed", "open"] = Field(alias="schema")
    method: str = Field(
        description="What `auto` or `best` chose. It is `auto` or `best` until a first batch "
        "settles it, or if it can change."
    )
    sketch_size: int | None
    period: str | int | float | None
    group: str | None = Field(description="The column that says whose row it is.")
    n_rows: int
    n_features: int | None = Field(description="Null in the listing for an open model.")
    state_bytes: int = Field(description="The most that a summary takes, whatever the rows.")
    stored_bytes: int = Field(description="The snapshot and the log in Redis now.")
    generation: str = Field(description="Differs each time that this name is created.")


class SliceCounts(BaseModel):
    n_slices: int
    n_groups: int
    n_periods: int
    since: str | int | float | None = Field(description="The start of the oldest period.")
    until: str | int | float | None = Field(description="The end of the newest period.")
    merged_until: str | int | float | None = Field(description="The periods before this are one.")


class Details(Overview):
    alpha: float | Literal["auto"]
    standardize: bool
    criterion: Criterion | None = Field(description="Null leaves it to the method.")
    alpha_per_target: bool
    terms: TermsName
    pairs: tuple[tuple[str, str], ...] = Field(description="Those that the settings name.")
    pair_budget: int | None = Field(description="Null for a model without pairs.")
    log_target: bool
    target_range: Range | None = Field(description="Rows with a target outside it are dropped.")
    task: Task
    classes: list[Label] | None = Field(
        description="Of a classifier: all that its rows have had, also rows that were taken back."
    )
    sample_size: int = Field(description="The most rows that are kept as they came.")
    unpenalized: tuple[str, ...]
    fit_intercept: bool
    half_life: float | None
    time: str | None
    keep: int | None
    slices: SliceCounts | None = Field(None, description="For a model with periods or groups.")
    take_backs: int = Field(description="How often rows were taken back.")
    features: tuple[str, ...] | None = Field(
        description=f"Of an open model, the first {MOST_FEATURES} at most."
    )
    targets: tuple[str, ...] | None
    categorical: tuple[str, ...]
    columns: list[ColumnProfile] = Field(
        [], description=f"What an open model's columns hold; the first {MOST_COLUMNS} at most."
    )
    n_columns: int | None = None
    warnings: list[str] = Field(
        [],
        description="What looks wrong in an open model's columns, or before the first "
        "batch, in the settings.",
    )
    settings: ModelSettings = Field(description="What would create this model again.")
    undeclared: list[str] = Field(description="The settings that still wait for a first batch.")
    origin: Origin | None = Field(description="If its first rows came as exported state.")
    layout: AnyLayout | None = Field(description="How rows are read, as the batches settled it.")
    idempotency_seconds: int = Field(description="For how long a key is remembered.")


def overview(record: Record) -> Overview:
    """Return what a model's record says. This needs no summary."""
    return Overview(**_overview(record))


def details(record: Record, contents: dict[str, Any], limits: Settings) -> Details:
    """Return all that is shown of a model, with the `contents` of its summary if they were read."""
    settings, layout = record.model.settings, record.model.layout
    undeclared = () if layout else record.model.undeclared
    classes = (layout.classes if layout else None) or ()
    fields = _overview(record) | {
        "features": _features(record),
        "targets": (layout or settings).targets,
        "categorical": tuple(
            layout.levels if layout and layout.feature_names else settings.categorical
        ),
        "classes": [one.label for one in classes] if settings.is_classifier else None,
        "sample_size": settings.sample_size or 0,
        "take_backs": record.take_backs,
        "undeclared": [s.public_name for s in SETTINGS if s.name in undeclared],
        "origin": record.model.origin,
        "keep": settings.keep if settings.period else None,
        "warnings": [] if layout else record.model.sketch_warnings(limits),
    }
    fields |= {name: getattr(settings, name) for name in _SHOWN_AS_SET}
    if settings.terms != "pairs":
        fields["pair_budget"] = None
    fields |= contents
    return Details(
        **fields, settings=settings, layout=layout, idempotency_seconds=limits.idempotency_seconds
    )


def _overview(record: Record) -> dict[str, Any]:
    model, settings, features = record.model, record.model.settings, _features(record)
    method, sketch_size = model.kind
    return {
        "name": model.name,
        "schema_": settings.schema_name,
        "method": settings.method if settings.is_open else method,
        "sketch_size": sketch_size,
        "period": settings.period,
        "group": settings.group,
        "n_rows": record.n_rows,
        "n_features": len(features) if features else None,
        "state_bytes": model.spec.state_bytes if model.layout else 0,
        "stored_bytes": record.stored_bytes,
        "generation": model.generation,
    }


def _features(record: Record) -> tuple[str, ...] | None:
    """Return a fixed model's features. An open model's are in its summary."""
    settings, layout = record.model.settings, record.model.layout
    if layout:
        return layout.feature_names
    return None if settings.is_open else settings.features
