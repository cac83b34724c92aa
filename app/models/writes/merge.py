"""Export a model's state as bytes, and merge such bytes into a model or restore one from them."""

import time
from dataclasses import replace
from itertools import chain

from pydantic import BaseModel, Field

from app.definition import Definition, Model, Origin
from app.errors import Conflict
from app.models.slices.choice import Slices
from app.models.slices.selection import Selection
from app.models.views.replay import Replay, no_rows
from app.models.views.sliced_view import SlicedView
from app.models.views.view import PlainView
from app.models.writes.incoming_state import Incoming, open_state
from app.models.writes.writer import Change, Receipt, Writer, digest
from app.server.threads import Threads
from app.settings import Settings
from app.store.appender import Write
from app.store.logs import Logs
from sketchcore.classes import Classes
from sketchcore.errors import StateError
from sketchcore.features.guesses import merge_warnings
from sketchcore.io import Payload, decompress
from sketchcore.settings import SETTINGS
from sketchcore.stored import State, dump_state
from sketchcore.stored.slice_contents import flush_slices
from sketchcore.stored.slice_table import SliceTable, dump_slices
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import EARLIEST, LATEST

_KEY_SECONDS = 60  # a repeated restore's key must outlast the request


class MergeQuery(BaseModel, frozen=True):
    restore: bool = Field(False, description="Answer 409 if the model already has rows.")
    jump: bool = Field(False, description="Accept periods far ahead of all that the model keeps.")
    origin_generation: str | None = Field(
        None,
        max_length=64,
        description="The `generation` of the exported model. If these are a model's first rows, "
        "its `origin` shows it.",
    )
    origin_take_backs: int = Field(0, ge=0, le=2**53, description="Likewise its `take_backs`.")


class Exchange:
    """The exchange of summaries between models, and between a model and a file."""

    def __init__(
        self,
        settings: Settings,
        writer: Writer,
        replay: Replay,
        slices: Slices,
        logs: Logs,
        threads: Threads,
    ) -> None:
        self._settings, self._writer, self._replay = settings, writer, replay
        self._slices, self._logs, self._threads = slices, logs, threads

    async def export(self, name: str, selection: Selection, allow_empty: bool) -> bytes:
        """Return the model's state with its slices, or a selection of them as one summary."""
        async with self._replay.current(name) as view:
            if isinstance(view, SlicedView) and not selection.given:
                if not (view.index.n_rows or allow_empty):
                    raise no_rows(name)
                await self._replay.read_slices(view, lambda: view.index)
                return await self._threads.run(_export_slices, view)
            if isinstance(view, PlainView) and allow_empty and not selection.given:
                return await self._threads.run(_export, view.model, view.summary)
            chosen = await self._slices.select(view, selection)
            return await self._threads.run(_export, view.model, chosen.summary)

    async def merge(
        self, name: str, payload: Payload, key: str | None, query: MergeQuery
    ) -> Receipt:
        """Add a state's rows to the model, which is created if need be.

        A restore leaves alone a model that has had rows, unless this call put them there.
        """
        state = await self._threads.run(self._open, payload, key)
        entry = state.entry
        if not (entry.n_rows or query.restore):
            raise StateError("This state holds no rows. Export it once it has some.")
        origin = Origin(
            generation=query.origin_generation,
            take_backs=query.origin_take_backs,
            n_rows=entry.n_rows,
            restored_at=time.time(),
        )

        async def prepare(stored: Model | None) -> Change:
            model = stored
            if model is None or model.layout is None:
                model = replace(state.first_model(name, stored, self._settings), origin=origin)
            elif query.restore and not await self._logs.remembers(model, entry.key, _KEY_SECONDS):
                raise Conflict(
                    f"Model {name!r} already has rows, or has had some, and a restore could count "
                    "them twice. Delete it first, or leave `restore` out to add these rows to it.",
                    code="has_rows",
                )
            state.check_fits(model)
            assert model.layout is not None
            warnings = merge_warnings(model.layout, state.layout)
            if (layout := model.layout.merged_with(state.layout)) is not model.layout:
                model = model.with_layout(layout)
            logged = entry
            if state.needs_sketching(model):
                has_anchors = stored and stored.layout and model.spec.kind == "anchored"
                past = await self._replay.summary_of(stored) if stored and has_anchors else None
                logged = await self._threads.run(state.sketched_entry, model, past, self._settings)
            elif model.is_sliced and layout.classes:
                logged = await self._threads.run(state.relabelled_entry, layout.classes)
            return Change(Write(stored, model, logged), warnings=warnings)

        return await self._writer.change(name, prepare, query.jump)

    def _open(self, payload: Payload, key: str | None) -> Incoming:
        data = decompress(payload, self._settings)
        state = open_state(data, self._settings)
        if not key:
            return state
        entry = replace(state.entry, key=digest(key.encode()), fingerprint=digest(data))
        return replace(state, entry=entry)


def _export(model: Model, summary: Summary) -> bytes:
    definition = _unsliced(model, summary.classes) if model.is_sliced else model.definition
    layout, extra = definition.layout, definition.model_dump(mode="json")
    assert layout is not None
    features, targets = (layout.feature_names, layout.targets) if layout.named else (None, None)
    return dump_state(State(summary, features, targets, extra))


def _export_slices(view: SlicedView) -> bytes:
    slices = list(chain(*view.index.choose(EARLIEST, LATEST, None)))
    flush_slices(view.codec, slices)
    table = SliceTable.of_slices(view.codec, slices, view.index.past_end)
    return dump_slices(view.model.definition.model_dump_json().encode(), table)


def _unsliced(model: Model, classes: Classes) -> Definition:
    """Return the definition of a model without slices that makes the same features of a table.

    It has only the `classes` of the selected rows.
    """
    assert model.layout is not None
    definition, layout = model.definition, model.layout.unsliced()
    if layout.classes:
        layout = layout.changed(classes=classes)
    unset = {s.name: s.info.default for s in SETTINGS if s.part == "slices"}
    roles = layout.model_dump(include={"ignore", "categorical"})  # which the group may have changed
    definition.settings, definition.layout = model.settings.model_copy(update=unset | roles), layout
    return definition
