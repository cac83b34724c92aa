"""Make the log entry for a batch of a sliced model, after checking its times and its size."""

import time

import numpy as np

from app.definition import Model
from app.errors import Refusal, TooLarge
from app.models.slices.selection import FIRST_SECOND, Clock
from app.models.views.sliced_view import SlicedView
from app.settings import Settings
from app.store.appender import Entry
from sketchcore.features import Batch
from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_table import MAX_PERIOD, SliceTable

MOST_SECONDS_AHEAD = 86400


def sliced_entry(model: Model, batch: Batch, limits: Settings) -> Entry:
    """Return one entry with all rows of the batch. Raises `Refusal` for a time that cannot be."""
    rows, groups = batch.rows, batch.groups
    assert rows is not None
    model.spec.check_shape(rows)
    codes, names = (groups.codes, groups.names) if groups else (np.zeros(len(rows), np.intp), [""])
    table = SliceTable.of_batch(
        slice_codec(model.spec), rows, periods_of(model, batch), codes, names
    )
    data = table.to_bytes()
    if len(data) > limits.max_state_bytes:
        raise _too_many_bytes(model, len(data), limits)
    return Entry(data, len(rows), kind="slices")


def periods_of(model: Model, batch: Batch) -> Indices:
    """Return the period of each row. Raises `Refusal` for a time that cannot be."""
    assert batch.rows is not None
    clock, column = Clock.of(model.settings), model.settings.time
    if clock.length is None:
        return np.zeros(len(batch.rows), np.int64)
    times = np.full(len(batch.rows), time.time()) if batch.times is None else batch.times
    if clock.is_counter and batch.times_are_dates:
        raise Refusal(
            f"Column {column!r} holds dates, but period={model.settings.period} has no unit, so it "
            "must be a counter. Create the model with a period such as 1h or 1d.",
            code="invalid_time",
        )
    if not clock.is_counter:
        _check_clock(column, times, batch.times_are_dates)
    periods = clock.periods(times)
    if not abs(periods).max() < MAX_PERIOD:
        raise Refusal(
            f"The time {times[abs(periods).argmax()]:g} is more than 2^53 periods from 0. "
            "Correct it, or create the model with a longer period.",
            code="invalid_time",
        )
    return periods.astype(np.int64)


def check_room(view: SlicedView, entry: Entry, limits: Settings) -> None:
    """Raise `TooLarge` if the entry would take the model past a limit on its slices.

    The view's changed slices must have been read.
    """
    table, index = SliceTable.from_bytes(entry.data), view.index
    keys = [(last, group) for _, last, group, _, _ in table.additions(view.codec)]
    count = index.count_after(keys, table.past_end)
    if count > max(limits.max_slices, len(index)):
        raise TooLarge(
            f"Model {view.model.name!r} would have {count} slices, and the limit is "
            f"{limits.max_slices}, so this batch was not stored. {_REMEDY}_SLICES.",
            code="model_full",
        )
    needed = view.compacted_bytes() + len(entry.data)
    if needed > limits.max_state_bytes:
        raise _too_many_bytes(view.model, needed, limits)


_REMEDY = (
    "Take back old periods or groups, use a model with a longer period, a smaller keep or fewer "
    "groups, or raise RIDGESTREAM_MAX"
)


def _too_many_bytes(model: Model, size: int, limits: Settings) -> TooLarge:
    return TooLarge(
        f"The slices of model {model.name!r} would take about {size} bytes, and the limit is "
        f"{limits.max_state_bytes}, so this batch was not stored. {_REMEDY}_STATE_BYTES.",
        code="model_full",
    )


def _check_clock(column: str | None, times: Array, are_dates: bool) -> None:
    now, oldest, newest = time.time(), float(times.min()), float(times.max())
    if oldest >= FIRST_SECOND and newest <= now + MOST_SECONDS_AHEAD:
        return
    wrong = oldest if oldest < FIRST_SECOND else newest
    if abs(wrong) >= 1e11 and not are_dates:
        digits = 3 if abs(wrong) < 1e14 else 6 if abs(wrong) < 1e17 else 9
        unit = {3: "milliseconds", 6: "microseconds", 9: "nanoseconds"}[digits]
        raise Refusal(
            f"Column {column!r} holds the time {wrong:.15g}, which looks like {unit}, so nothing "
            f"was stored. Divide it by {10**digits} to get Unix seconds, or send dates.",
            code="invalid_time",
        )
    second = Clock(1.0, False).start
    fault = f"more than a day ahead of the server's clock ({second(int(now))})"
    raise Refusal(
        f"Column {column!r} holds the time {second(int(wrong)) if wrong > 0 else wrong}, which is "
        f"{fault if wrong > 0 else 'before the year 1'}, so nothing was stored. Correct the time "
        "or the sender's clock: a time in the future would move every window.",
        code="invalid_time",
    )
