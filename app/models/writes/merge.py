"""Export a model's state as bytes, and merge such bytes into a model or restore one from them."""

from dataclasses import replace
from itertools import chain

from app.definition import Definition, Model
from app.errors import Conflict
from app.models.slices.choice import Slices
from app.models.slices.selection import Selection
from app.models.views.replay import Replay, no_rows
from app.models.views.sliced_view import SlicedView
from app.models.writes.incoming_state import Incoming, open_state
from app.models.writes.writer import Change, Receipt, Writer, digest
from app.server.threads import Threads
from app.settings import Settings
from app.store.appender import Write
from app.store.logs import Logs
from sketchcore.io import Payload, decompress
from sketchcore.settings import SETTINGS
from sketchcore.stored import State, dump_state
from sketchcore.stored.slice_contents import flush_slices
from sketchcore.stored.slice_table import SliceTable, dump_slices
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import EARLIEST, LATEST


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

    async def export(self, name: str, selection: Selection) -> bytes:
        """Return the model's state with its slices, or a selection of them as one summary."""
        async with self._replay.current(name) as view:
            if isinstance(view, SlicedView) and not selection.given:
                await self._replay.read_slices(view, lambda: view.index)
                return await self._threads.run(_export_slices, view)
            chosen = await self._slices.select(view, selection)
            return await self._threads.run(_export, view.model, chosen.summary)

    async def merge(self, name: str, payload: Payload, key: str | None, restore: bool) -> Receipt:
        """Add a state's rows to the model, which is created if need be.

        With `restore`, a model that has rows is left alone, unless this call put them there.
        """
        state = await self._threads.run(self._open, payload, key)

        async def prepare(stored: Model | None) -> Change:
            model = stored
            if model is None or model.layout is None:
                model = state.first_model(name, stored, self._settings)
            elif restore and not (key and await self._logs.remembers(model, state.entry.key)):
                raise Conflict(
                    f"Model {name!r} already has rows, and a restore would count them twice. "
                    "Delete it first, or leave `restore` out to add these rows to it.",
                    code="has_rows",
                )
            state.check_fits(model)
            return Change(Write(stored, model, state.entry))

        return await self._writer.change(name, prepare)

    def _open(self, payload: Payload, key: str | None) -> Incoming:
        data = decompress(payload, self._settings)
        state = open_state(data, self._settings)
        if not key:
            return state
        entry = replace(state.entry, key=digest(key.encode()), fingerprint=digest(data))
        return replace(state, entry=entry)


def _export(model: Model, summary: Summary) -> bytes:
    definition = _unsliced(model) if model.is_sliced else model.definition
    layout, extra = definition.layout, definition.model_dump(mode="json")
    assert layout is not None
    features, targets = (layout.feature_names, layout.targets) if layout.named else (None, None)
    return dump_state(State(summary, features, targets, extra))


def _export_slices(view: SlicedView) -> bytes:
    slices = list(chain(*view.index.choose(EARLIEST, LATEST, None)))
    if not slices:
        raise no_rows(view.model.name)
    flush_slices(view.codec, slices)
    table = SliceTable.of_slices(view.codec, slices, view.index.past_end)
    return dump_slices(view.model.definition.model_dump_json().encode(), table)


def _unsliced(model: Model) -> Definition:
    """Return the definition of a model without slices that makes the same features of a table."""
    assert model.layout is not None
    definition, layout = model.definition, model.layout.unsliced()
    unset = {s.name: s.info.default for s in SETTINGS if s.part == "slices"}
    roles = layout.model_dump(include={"ignore", "categorical"})  # which the group may have changed
    definition.settings, definition.layout = model.settings.model_copy(update=unset | roles), layout
    return definition
