"""Open the state that a merge brings, and check that it fits the model that it is meant for."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from pydantic import ValidationError

from app.definition import Definition, Model
from app.errors import TooLarge
from app.models.slices.selection import Clock
from app.models.writes.sliced_entries import MOST_SECONDS_AHEAD, SlicedEntry
from app.settings import Settings
from app.store.appender import Entry
from sketchcore.classes import Class, Classes
from sketchcore.errors import MismatchError, StateError
from sketchcore.features import AnyLayout, Layout
from sketchcore.features.labels import check_known
from sketchcore.features.layouts.base import BaseLayout
from sketchcore.io.names import default_features, default_targets
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.settings import OPEN_DEFAULTS, ModelSettings, matched_in_merges
from sketchcore.stored import State, dump_state, encode_merge, load_state
from sketchcore.stored.envelope import corrupt
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_table import SliceTable, load_slices
from sketchcore.stored.state_format import SLICED_MAGIC
from sketchcore.summaries import Spec, Summary, check_mergeable, new_summary
from sketchcore.summaries.slices.index import EARLIEST
from sketchcore.summaries.spec import check_pair_budget


@dataclass(frozen=True)
class Incoming:
    """Checked state: the model that it would create, and the entry that adds its rows."""

    definition: Definition
    layout: AnyLayout
    spec: Spec
    entry: Entry

    def first_model(self, name: str, stored: Model | None, limits: Settings) -> Model:
        """Return the model that these rows are the first of: a new one, or one made by PUT."""
        undeclared = frozenset(self.definition.undeclared)
        # The state's own alpha and standardize hold, and not its schema's defaults.
        open_to_layout = undeclared.difference(OPEN_DEFAULTS)
        model = stored or Model(name, self.definition.settings, undeclared=open_to_layout)
        layout = self._layout_for(model.settings)
        model = model.with_first_layout(layout, limits, self.spec.sparse_rows, self.spec)
        return model if stored else replace(model, undeclared=undeclared)

    def check_fits(self, model: Model) -> None:
        """Raise `MismatchError` unless the model, which has a layout, can take these rows."""
        assert model.layout is not None
        check_mergeable(model.spec, self.spec)
        patch = f'PATCH /v1/models/{model.name} with {{"pair_budget": {{}}}}'
        check_pair_budget(model.settings, self.spec.settings, patch)
        self._check_slicing(model)
        # Targets without names go by position, as those of arrays do.
        targets = model.layout.targets, self.layout.targets
        has_names = default_targets(len(targets[0])) not in targets
        ours: BaseLayout = model.layout  # of the state's schema, since their specs agree
        ours.check_mergeable(self.layout, targets=has_names)

    def needs_sketching(self, model: Model) -> bool:
        """Return whether this is an exact state for a model that keeps a sketch."""
        return self.spec.kind == "exact" and model.spec.kept_rows > 0

    def sketched_entry(self, model: Model, past: Summary | None, limits: Settings) -> Entry:
        """Return the entry as the model's sketch, so that no reader of the log repeats the work.

        `past` is the model's summary, if it has anchors. Raises `TooLarge`.
        """
        d, most = self.spec.n_features, limits.max_sketched_cells
        if (n_rows := min(self.entry.n_rows, d)) * d > most:
            raise TooLarge(
                f"Sketching this exact state is the work of {n_rows} rows of {d} features, and the "
                f"limit is {most} cells. Summarise the rows with the model's own method, or raise "
                "RIDGESTREAM_MAX_SKETCHED_CELLS."
            )
        sketch = new_summary(model.spec)
        if past is not None:
            sketch.take_anchor(past)
        sketch = sketch.merge(load_state(self.entry.data).summary)
        return replace(self.entry, data=dump_state(State(sketch)))

    def relabelled_entry(self, classes: Classes) -> Entry:
        """Return a classifier's slices with the model's labels, as each answers by its own."""
        ours = {one.key: one for one in classes}
        if all(repr(one) == repr(ours[one.key]) for one in self.layout.classes or ()):  # 1 == 1.0
            return self.entry
        table = SliceTable.from_bytes(self.entry.data)
        summaries, rows = [_relabelled(data, ours) for data in table.summaries], table.rows
        if isinstance(rows, NamedRows):
            rows = replace(rows, classes=tuple(ours[one.key] for one in rows.classes))
        *_, sizes = columns = table.columns.copy()
        sizes[sizes > 0] = list(map(len, summaries))
        table = replace(table, columns=columns, summaries=summaries, rows=rows)
        return replace(self.entry, data=table.to_bytes())

    def _layout_for(self, settings: ModelSettings) -> AnyLayout:
        """Return the layout that a model without rows takes, given the names that it declares."""
        if settings.schema_ not in (None, self.layout.schema_name):
            raise _misfit(f"schema is {self.layout.schema_name}, not {settings.schema_}")
        try:
            return self.layout.with_settings(settings)
        except ValidationError:
            raise MismatchError(
                "The state's columns clash with those in the model's settings. Use another model."
            ) from None

    def _check_slicing(self, model: Model) -> None:
        if self.entry.kind != "slices":
            if model.is_sliced:
                raise MismatchError(
                    f"Model {model.name!r} keeps slices, and this state does not say which periods "
                    "and groups its rows are of. Export the whole of a model with the same slices."
                )
            return
        if not model.is_sliced:
            raise MismatchError(
                f"This state has slices, and model {model.name!r} has none. Export it with a range "
                "or a group, such as since=1970-01-01, to get one summary."
            )
        for setting in matched_in_merges("slices"):
            name = setting.name
            own, other = getattr(model.settings, name), getattr(self.definition.settings, name)
            if not setting.is_same(own, other):
                raise _misfit(f"{name} is {other!r}, not {own!r}")
        if model.spec.kind != self.spec.kind:
            raise _misfit(f"method is {self.spec.method}, not {model.spec.method}")


def open_state(data: bytes, limits: Settings) -> Incoming:
    """Return what untrusted bytes hold. Raises `StateError`, or `TooLarge` past a limit."""
    try:
        return _open_slices(data) if data.startswith(SLICED_MAGIC) else _open_summary(data, limits)
    except ValidationError as error:
        raise StateError(
            "The settings or column names in this state cannot be used: "
            f"{error.errors()[0]['msg']}. Export it again."
        ) from None


def _open_summary(data: bytes, limits: Settings) -> Incoming:
    """Open the state of one summary. The service's has a definition, the library's only names."""
    state = load_state(data, max_bytes=limits.max_state_bytes)
    spec = state.summary.spec
    if spec.n_features > limits.max_features or spec.n_targets > limits.max_targets:
        raise TooLarge(  # before names are made for its columns
            f"The state has {spec.n_features} features and {spec.n_targets} targets, and the "
            f"limits are {limits.max_features} and {limits.max_targets}. Use fewer, or raise "
            "RIDGESTREAM_MAX_FEATURES or RIDGESTREAM_MAX_TARGETS."
        )
    stored = Definition.model_validate({"settings": spec.settings.model_dump(), **state.extra})
    layout, targets = stored.layout, state.targets or default_targets(spec.n_targets)
    if layout is None and not spec.is_open:
        features, named = state.features or default_features(spec.n_features), bool(state.features)
        layout = Layout(features=features, targets=targets, named=named)
    elif layout and not layout.targets:
        layout = layout.changed(targets=targets)
    n_features = len(layout.feature_names or ()) if layout else 0
    if not layout or (n_features, len(layout.targets)) != (spec.n_features, spec.n_targets):
        raise StateError("The column names in this state do not fit its shape. Export it again.")
    check_known(layout.classes, spec.settings, state.summary.classes)
    entry = Entry(encode_merge(state.summary), state.summary.n_rows)
    return Incoming(stored, layout, spec, entry)


def _open_slices(data: bytes) -> Incoming:
    text, entry = load_slices(data)
    model = Definition.model_validate_json(text).model("", "", "")
    settings, layout = model.settings, model.layout
    table, clock = SliceTable.from_bytes(entry), Clock.of(settings)
    if (
        not (layout and layout.targets and model.is_sliced)
        or layout.schema_name != settings.schema_name
        or (bool(layout.time), bool(layout.group)) != (bool(settings.time), bool(settings.group))
        or (table.groups and (list(table.groups) != [""]) != bool(settings.group))
    ):
        raise corrupt("its settings do not fit its slices")
    table.check(slice_codec(model.spec))
    check_known(layout.classes, settings, _classes_in(table) if settings.is_classifier else ())
    oldest, newest = table.span
    if not clock.length and (oldest or newest or table.past_end > EARLIEST):
        raise corrupt("it has periods, although its model has none")
    if not clock.is_counter and newest * (clock.length or 0) > time.time() + MOST_SECONDS_AHEAD:
        raise StateError(
            f"This state has rows of {clock.start(newest)}, which is more than a day ahead of the "
            "server's clock. Correct the clock, or take those rows back and export it again."
        )
    return Incoming(model.definition, layout, model.spec, SlicedEntry.of(table, entry))


def _classes_in(table: SliceTable) -> Iterator[Class]:
    if isinstance(table.rows, NamedRows):
        yield from table.rows.classes
    for data in table.summaries:
        yield from load_state(data).summary.classes


def _relabelled(data: bytes, ours: dict[str, Class]) -> bytes:
    """Merge a summary into one that has only our labels, which also gives it their order."""
    theirs = load_state(data).summary
    summary, classes = new_summary(theirs.spec), tuple(ours[one.key] for one in theirs.classes)
    summary.add(NamedRows(NamedMatrix.from_dicts([]), np.empty((0, 1)), None, classes))
    return dump_state(State(summary.merge(theirs)))


def _misfit(difference: str) -> MismatchError:
    return MismatchError(
        f"The state does not fit this model: its {difference}. Merge only models with the same "
        "settings."
    )
