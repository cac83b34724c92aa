"""The definition of a model: its settings, and the layout inferred from its first batch."""

import secrets
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from app.errors import Refusal, TooLarge
from app.model_settings import BatchOptions, QueryDefaults, contradiction
from app.settings import Settings
from sketchcore import remedies, summaries
from sketchcore.column_pairs import role_problem
from sketchcore.features import AnyLayout
from sketchcore.settings import (
    LEAST_MAX_BYTES,
    OPEN_DEFAULTS,
    SETTINGS,
    ModelSettings,
    implies_open,
)
from sketchcore.summaries.spec import AnchorVersion, Choice

_INFERRED = {setting.name: setting for setting in SETTINGS if setting.is_inferred}
# Format version 1 stored no `undeclared`.
_IN_VERSION_1 = ("method", "alpha", "features", "targets", "categorical")
_ANCHORING = ("anchored", "best")
_HIGHEST_STATE_LIMIT = Settings.model_fields["max_state_bytes"].metadata[-1].le


class Origin(BaseModel, frozen=True):
    """The model whose exported state gave another its first rows, as it was at the export."""

    generation: str | None = Field(description="Null unless the restore named it.")
    take_backs: int
    n_rows: int
    restored_at: float = Field(description="In Unix seconds.")


class Definition(BaseModel):
    """A model as Redis and exported state hold it. The fields are those of `Model`."""

    settings: ModelSettings
    layout: AnyLayout | None = None
    sparse_rows: bool = False
    undeclared: tuple[str, ...] = tuple(
        name for name in sorted(_INFERRED) if name not in _IN_VERSION_1
    )
    trusted_period: int | None = Field(None, exclude_if=lambda period: period is None)
    origin: Origin | None = Field(None, exclude_if=lambda origin: origin is None)
    choice: Choice | None = Field(None, exclude_if=lambda choice: choice is None)
    anchor_version: AnchorVersion = Field(2, exclude_if=lambda version: version == 2)

    def model(self, name: str, generation: str, revision: str) -> "Model":
        """Return the stored model that has this definition."""
        rest = self.sparse_rows, frozenset(self.undeclared), self.trusted_period, self.origin
        form = self.choice, self.anchor_version
        return Model(name, self.settings, self.layout, generation, revision, *rest, *form)


def _token() -> str:
    return secrets.token_hex(8)


@dataclass(frozen=True)
class Model:
    """A named model. It has no `layout` until its first batch.

    `generation` is new each time that the name is created, and `revision` each time that the
    definition changes. `sparse_rows` says that the first batch was sparse. `undeclared` names the
    settings that PUT left to the first batch. It has an `origin` if it began with exported state.
    `trusted_period` is for `models/writes/clock_guard.py`. `choice` is what `method=best` chose.
    `anchor_version` is as in `Spec`.
    """

    name: str
    settings: ModelSettings
    layout: AnyLayout | None = None
    generation: str = field(default_factory=_token)
    revision: str = field(default_factory=_token)
    sparse_rows: bool = False
    undeclared: frozenset[str] = frozenset()
    trusted_period: int | None = None
    origin: Origin | None = None
    choice: Choice | None = None
    anchor_version: AnchorVersion = 3
    has_batch_budget: bool = field(default=False, compare=False)  # see `with_options`

    @classmethod
    def new(cls, name: str, settings: ModelSettings) -> "Model":
        """Return a model without rows that has these settings, and its schema's defaults.

        Null or an empty list, as in the settings that GET shows, leaves a setting undeclared.
        """
        undeclared = frozenset(
            key
            for key, setting in _INFERRED.items()
            if key not in settings.model_fields_set or setting.is_empty(getattr(settings, key))
        )
        return cls(name, settings, undeclared=undeclared)._filled_in({})

    @property
    def definition(self) -> Definition:
        """The definition as exported state holds it."""
        return Definition(
            settings=self.settings,
            layout=self.layout,
            sparse_rows=self.sparse_rows,
            undeclared=tuple(sorted(self.undeclared)),
            choice=self.choice,
            anchor_version=self.anchor_version if self.settings.method in _ANCHORING else 2,
        )

    @property
    def stored_definition(self) -> Definition:
        """The definition with what only Redis holds."""
        own = {"trusted_period": self.trusted_period, "origin": self.origin}
        return self.definition.model_copy(update=own)

    @cached_property
    def spec(self) -> summaries.Spec:
        """What its summary, or each of its slices, is. Needs the layout."""
        assert self.layout is not None
        n_features = 0 if self.settings.is_open else len(self.layout.feature_names or ())
        return self._spec(n_features, len(self.layout.targets))

    @property
    def is_sliced(self) -> bool:
        """Whether it keeps a summary per period or group."""
        return self.settings.period is not None or self.settings.group is not None

    @property
    def kind(self) -> tuple[str, int | None]:
        """The method and sketch size. `best` and a plain `auto` need the layout to resolve them."""
        settings = self.settings
        is_plain_auto = settings.method == "auto" and settings.sketch_size is None
        if not self.layout and (is_plain_auto or settings.method == "best"):
            return settings.method, None
        spec = self.spec if self.layout else self._spec(0 if settings.is_open else 1, 1)
        return spec.method, spec.sketch_size

    def with_options(self, options: BatchOptions) -> "Model":
        """Return this model, which has no rows, with the settings that its first batch gives."""
        given = {}
        if implies_open(options) and self.settings.schema_:  # declared beats implied
            options = options.model_copy(update={"schema_": None})
        for setting in SETTINGS:
            if not setting.option or (setting.is_list and setting.part == "columns"):
                continue  # the layout will have the columns, as the batch spells them
            if (value := getattr(options, setting.option_name)) in (None, ()):
                continue
            ours = getattr(self.settings, setting.name)
            if not self._can_fill_in(setting.name) and not setting.is_same(ours, value):
                raise contradiction(setting, value, ours)
            given[setting.name] = value
        # A max_bytes that the batch gives is not lowered, as later batches may repeat it.
        return replace(self._filled_in(given), has_batch_budget="max_bytes" in given)

    def with_first_layout(
        self,
        layout: AnyLayout,
        limits: Settings,
        sparse_rows: bool = False,
        state: summaries.Spec | None = None,
    ) -> "Model":
        """Return this model with its layout. Raises `TooLarge` if it would pass a limit.

        Give the spec of the `state` that brings its first rows, if they are no batch.
        """
        model = self.with_budget(limits)
        if self.settings.schema_ in (None, layout.schema_name):
            model = model._filled_in(layout.implied_settings())
        if problem := role_problem(model.settings.pairs, layout):
            raise Refusal(f"{problem}.")
        model = replace(model, layout=layout, revision=_token(), sparse_rows=sparse_rows)
        spec = state.with_settings(model.settings.summary_settings) if state else model.spec
        model = replace(model, choice=spec.choice)
        if self.is_sliced and spec.kind == "anchored":  # slices hold rows that are yet to sketch
            model = replace(model, anchor_version=spec.anchor_version)
        _check_size(model.spec, limits)
        return model

    def with_layout(self, layout: AnyLayout) -> "Model":
        """Return this model after a later batch has taught its layout something."""
        return replace(self, layout=layout, revision=_token())

    def with_trusted_period(self, period: int | None) -> "Model":
        """Return this model after a write has moved its clock."""
        return replace(self, trusted_period=period, revision=_token())

    def with_defaults(self, defaults: QueryDefaults) -> "Model":
        """Return this model with the defaults for queries that were given."""
        given = defaults.model_dump(exclude_unset=True)
        settings, undeclared = _changed(self.settings, given), self.undeclared - set(given)
        return replace(self, settings=settings, undeclared=undeclared, revision=_token())

    def with_budget(self, limits: Settings) -> "Model":
        """Return this model with an undeclared `max_bytes` within the service's limit."""
        if self.has_batch_budget:
            return self
        most = max(limits.max_state_bytes, LEAST_MAX_BYTES)
        return self._filled_in({"max_bytes": min(self.settings.max_bytes, most)})

    def check_limits(self, limits: Settings) -> None:
        """Raise `TooLarge` now if no first batch could fit these settings."""
        settings = self.settings
        for name, levels in (settings.levels or {}).items():
            if len(levels) > limits.max_levels:
                raise TooLarge(
                    f"Column {name!r} has {len(levels)} levels, and the limit is "
                    f"{limits.max_levels}. Group rare levels, or raise RIDGESTREAM_MAX_LEVELS."
                )
        if settings.is_open or settings.features:
            n_features = 0 if settings.is_open else len(settings.features or ())
            model = self.with_budget(limits)
            _check_size(model._spec(n_features, len(settings.targets or "y")), limits)

    def sketch_warnings(self, limits: Settings) -> list[str]:
        """Return a warning if a plain `auto` has chosen a sketch, or will for dense rows."""
        settings = self.settings
        if settings.method != "auto" or settings.sketch_size or settings.is_open:
            return []
        declared = len(settings.features or ()), len(settings.targets or "y")
        spec = self.spec if self.layout else self._spec(*declared)
        if not spec.kept_rows:
            return []
        return [remedies.sketch_by_default(spec, limits.max_state_bytes, self.is_sliced)]

    def difference(self, settings: ModelSettings) -> str | None:
        """Describe the first setting that is not this model's, as it was given or was inferred."""
        known: dict[str, object] = dict(zip(("method", "sketch_size"), self.kind, strict=True))
        if self.layout:
            known |= {"features": self.layout.features, "targets": self.layout.targets}
        other = Model.new(self.name, settings)
        for setting in SETTINGS:
            name = setting.name
            ours, theirs = getattr(self.settings, name), getattr(other.settings, name)
            if name in self.undeclared & other.undeclared or setting.is_same(ours, theirs):
                continue
            if name not in known or theirs != known[name]:
                return f"{setting.public_name} {ours!r:.200}, not {theirs!r:.200}"
        return None

    def _spec(self, n_features: int, n_targets: int) -> summaries.Spec:
        settings, is_open = self.settings.summary_settings, self.settings.is_open
        shape = n_features, n_targets
        spec = summaries.Spec(settings, *shape, is_open, self.sparse_rows, choice=self.choice)
        is_anchored = spec.kind == "anchored"
        return replace(spec, anchor_version=self.anchor_version) if is_anchored else spec

    def _can_fill_in(self, name: str) -> bool:
        return name in self.undeclared or _INFERRED[name].is_empty(getattr(self.settings, name))

    def _filled_in(self, values: dict[str, Any]) -> "Model":
        """Return this model with those of the values that are for undeclared settings."""
        if values.get("schema_", self.settings.schema_) == "open" and not self.layout:
            values = OPEN_DEFAULTS | values
        changes = {name: value for name, value in values.items() if self._can_fill_in(name)}
        if all(getattr(self.settings, name) == value for name, value in changes.items()):
            return self
        return replace(self, settings=_changed(self.settings, changes))


def _changed(settings: ModelSettings, changes: dict[str, Any]) -> ModelSettings:
    """Return the settings with the changes. Raises `Refusal` if they then contradict each other."""
    try:
        return ModelSettings.model_validate(dict(settings) | changes, by_name=True)
    except ValidationError as error:
        raise Refusal(f"{error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None


def _check_size(spec: summaries.Spec, limits: Settings) -> None:
    for what, count, most in (
        ("features", spec.n_features, limits.max_features),
        ("targets", spec.n_targets, limits.max_targets),
    ):
        if count > most:
            raise TooLarge(
                f"The model would have {count} {what}, and the limit is {most}. "
                f"Use fewer, or raise RIDGESTREAM_MAX_{what.upper()}."
            )
    room, coefficients = limits.max_state_bytes, 8 * spec.n_features * spec.n_targets
    if not spec.has_fixed_size and coefficients > room:
        raise TooLarge(
            f"The coefficients of {spec.n_features} features for {spec.n_targets} targets would "
            f"take more than the limit of {room} bytes. Use fewer targets{_or_raise(coefficients)}."
        )
    if spec.state_bytes > room:
        width = f" of {spec.n_features} features" if spec.n_features else ""
        smaller = remedies.smaller(spec, room) or "fewer features or targets"
        raise TooLarge(
            f"The summary{width} would take {spec.state_bytes} bytes, and the limit is {room}. "
            f"Create the model with {smaller}{_or_raise(spec.state_bytes)}."
        )


def _or_raise(needed: int) -> str:
    """Return the advice to raise the limit on a summary, if it can go that high."""
    return ", or raise RIDGESTREAM_MAX_STATE_BYTES" if needed <= _HIGHEST_STATE_LIMIT else ""
