"""A model's settings as requests give them: the body of PATCH, and a batch's options."""

from pydantic import BaseModel, Field

from app.errors import Refusal
from sketchcore.io.names import comma_list
from sketchcore.options import ModelOptions, ReadOptions, with_fields
from sketchcore.ranges import spelled_range
from sketchcore.settings import SETTINGS, ModelSettings, Setting

_BESIDE_READING = [
    s for s in SETTINGS if s.option and s.option_name not in ReadOptions.model_fields
]
*_CHANGEABLE, _LAST = (s.name for s in SETTINGS if s.patch)
CAN_CHANGE = f"{', '.join(_CHANGEABLE)} and {_LAST}"


class BatchOptions(ModelOptions, frozen=True):
    """The query parameters of a batch of rows: how to read it, and how to slice a new model."""

    taken_back_after: int | None = Field(
        None,
        ge=0,
        description="Store only the rows whose slices were taken back since the model's "
        "`take_backs` was this number. The others are taken to be there still.",
    )


@with_fields(
    {
        s.name: (s.type, Field(s.info.default, description=f"{s.patch} Unchanged if left out."))
        for s in SETTINGS
        if s.patch
    }
)
class QueryDefaults(BaseModel, frozen=True, extra="forbid", allow_inf_nan=False):
    """The settings that can change: the defaults of queries, and which later rows are learned."""


def first_options(settings: ModelSettings, options: ModelOptions) -> ReadOptions:
    """Return a first batch's options with what the settings declare about its columns.

    Raises `Refusal` if the two name different columns.
    """
    declared: dict[str, object] = {"task": settings.task} if settings.is_classifier else {}
    for setting in SETTINGS:
        value = getattr(settings, setting.name)
        if not value or setting.option_name not in ReadOptions.model_fields:
            continue
        if setting.is_list:
            value, given = tuple(value), getattr(options, setting.option_name)
            if given and set(value) not in (set(given), set(comma_list(",".join(given)))):
                raise contradiction(setting, given, value)
        declared[setting.option_name] = value
    return options.model_copy(update=declared)


def check_later_options(settings: ModelSettings, options: BatchOptions) -> None:
    """Raise `Refusal` if a later batch contradicts a setting that its reader does not check."""
    for setting in _BESIDE_READING:
        if (given := getattr(options, setting.option_name)) in (None, ()):
            continue
        ours = getattr(settings, setting.name)
        if setting.part == "slices" and settings.period is None:
            raise contradiction(setting, given, "no period")
        if not (setting.is_same(ours, given) or (setting.is_most and ours < given)):
            raise contradiction(setting, given, ours)


def contradiction(setting: Setting, given: object, kept: object) -> Refusal:
    """Return the error for a batch's option that differs from the model's setting."""
    theirs, ours = _spelled(given), _spelled(kept)
    remedy = "change the setting with PATCH" if setting.patch else "use another model"
    return Refusal(
        f"{setting.info.alias or setting.option_name}={theirs:.200} contradicts the model's "
        f"settings ({ours:.200}). Leave the option out, or {remedy}."
    )


def _spelled(value: object) -> str:
    if not isinstance(value, tuple):
        return str(value)
    if any(isinstance(item, float) for item in value):
        return spelled_range(value)
    return ", ".join(item if isinstance(item, str) else "*".join(item) for item in value) or "none"
