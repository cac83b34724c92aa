"""Refuse a batch that would take a sliced model past the service's limits, with the remedies."""

from bisect import bisect_right
from dataclasses import replace
from functools import partial

from app.errors import TooLarge
from app.models.views.sliced_view import SlicedView
from app.settings import Settings
from app.store.appender import Entry
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_contents import merge_slices
from sketchcore.stored.slice_table import SliceTable
from sketchcore.stored.state_format import load_state
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import Slice

_SPARE_COLUMNS = 32  # for a summary's means, names and header
_REMEDY = (
    "Take back old periods or groups, use a model with a longer period, a smaller keep or fewer "
    "groups, or raise RIDGESTREAM_MAX"
)


def read_for_room(view: SlicedView) -> list[Slice]:
    """Return the slices that must have been read for `check_room`."""
    return [*view.changed(), *_sample(view)]


def check_room(view: SlicedView, entry: Entry, limits: Settings) -> None:
    """Raise `TooLarge` if the entry would take the model past a limit on its slices."""
    table, index = SliceTable.from_bytes(entry.data), view.index
    keys = [(last, group) for _, last, group, _, _ in table.additions(view.codec)]
    count = index.count_after(keys, table.past_end)
    if count > max(limits.max_slices, len(index)):
        raise TooLarge(
            f"Model {view.model.name!r} would have {count} slices, and the limit is "
            f"{limits.max_slices}, so this batch was not stored. {_REMEDY}_SLICES.",
            code="model_full",
        )
    if view.compacted_bytes() + len(entry.data) > limits.max_state_bytes:
        raise too_many_bytes(view, table, len(entry.data), limits)


def too_many_bytes(view: SlicedView, table: SliceTable, size: int, limits: Settings) -> TooLarge:
    """Return the refusal of a table of `size` bytes that has no room beside the view's slices."""
    model, most = view.model, limits.max_state_bytes
    sentences = [
        f"The slices of model {model.name!r} would take about {view.compacted_bytes() + size} "
        f"bytes, and the limit is {most}, so this batch was not stored."
    ]
    remedy = f"{_REMEDY}_STATE_BYTES."
    if model.settings.terms == "pairs" and model.settings.pair_budget:
        remedy = f"{_budget_advice(view, table, size, most)} Other remedies: {remedy}"
    sentences.append(remedy)
    if model.spec.has_fixed_size:
        sentences.append("With method=best and a max_bytes, each slice takes at most that.")
    return TooLarge(" ".join(sentences), code="model_full")


def _budget_advice(view: SlicedView, table: SliceTable, size: int, most: int) -> str:
    """Return a sentence with a lower `pair_budget` at which the slices and the table fit."""
    model, like = view.model, _without_pairs(view, table)
    tally, sizes = like.tally(), [piece.nbytes for piece in view.index]
    assert tally is not None
    # A slice is a triangle of `width` columns, or rows up to the size that the spec expects of it.
    expected = len(tally.names) + like.spec.curve_columns(int(tally.counts.sum()) // tally.n_rows)
    width = max(like.width, expected) + model.spec.n_targets + _SPARE_COLUMNS
    beside, n_parts = view.compacted_bytes() - sum(sizes), table.columns.shape[1]

    def needed(slack: int, budget: int) -> int:
        full = slack * 4 * (width + budget) ** 2
        return beside + sum(min(own, full) for own in sizes) + min(size, n_parts * full)

    lower = range(model.settings.pair_budget)
    roomy, tight = (bisect_right(lower, most, key=partial(needed, slack)) - 1 for slack in (2, 1))
    # Leave room for later rows beside each summary, unless that costs most of the budget.
    if (budget := max(roomy, tight // 2)) < 0:
        return "A lower pair_budget gives smaller slices, but even 0 may not be enough."
    budget -= budget % 10 if budget > 100 else 0
    return (
        f"They fit with pair_budget={budget}, which gives coarser pairs: PATCH "
        f'/v1/models/{model.name} with {{"pair_budget": {budget}}}, or give it to a new model.'
    )


def _without_pairs(view: SlicedView, table: SliceTable) -> Summary:
    """Return a summary of the table and of the largest slice, at a `pair_budget` of 0."""
    spec = view.model.spec
    codec = slice_codec(replace(spec, settings=spec.settings.model_copy(update={"pair_budget": 0})))
    summary = merge_slices(codec, _sample(view))
    if table.summaries:
        summary = summary.merge(load_state(max(table.summaries, key=len)).summary)
    if table.rows is not None:
        summary.add(table.rows)
    return summary.flushed()


def _sample(view: SlicedView) -> list[Slice]:
    """Return the slice with the most rows, if the model has pairs."""
    has_pairs = view.model.settings.terms == "pairs"
    return sorted(view.index, key=lambda piece: piece.n_rows)[-1:] if has_pairs else []
