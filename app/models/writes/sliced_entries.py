"""Make the log entry for a batch of a sliced model, after checking its times and its size."""

import time
from dataclasses import dataclass, replace

import numpy as np

from app.definition import Model
from app.errors import Refusal
from app.models.slices.selection import NEAR_ZERO, Clock
from app.models.views.sliced_view import SlicedView
from app.models.writes.slice_room import too_many_bytes
from app.settings import Settings
from app.store.appender import Entry
from sketchcore.dates import DAY, number_format
from sketchcore.dates.moments import FIRST_SECOND
from sketchcore.features import Batch
from sketchcore.named_rows import Indices
from sketchcore.rows import Array
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_table import MAX_PERIOD, SliceTable
from sketchcore.summaries.slices.index import EARLIEST

MOST_SECONDS_AHEAD = 86400


@dataclass(frozen=True, kw_only=True)
class SlicedEntry(Entry):
    """An entry that adds to slices, with what the check of its clock needs to know."""

    periods: Indices  # of each part, or its last if it is a merged past
    past_end: int
    number_format: str | None = None  # by which its times are dates, if they look like 20260131
    is_bunched: bool = False  # its times are various numbers, all in the first long period of 1970

    @classmethod
    def of(cls, table: SliceTable, data: bytes) -> "SlicedEntry":
        """Return the entry for a table, given its bytes."""
        _, last, *_ = table.columns
        return cls(data, table.n_rows, kind="slices", periods=last, past_end=table.past_end)

    @property
    def newest(self) -> int:
        """Its newest period, or EARLIEST if it has no rows."""
        return int(self.periods.max(initial=EARLIEST))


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
        raise too_many_bytes(SlicedView(model, 0), table, len(data), limits)
    return _with_doubts(SlicedEntry.of(table, data), Clock.of(model.settings), batch)


def _with_doubts(entry: SlicedEntry, clock: Clock, batch: Batch) -> SlicedEntry:
    """Note in the entry if numbers that were taken for Unix seconds seem to be something else."""
    times, length = batch.times, clock.length
    if times is None or length is None or clock.is_counter or times.min() >= NEAR_ZERO:
        return entry
    if batch.times_are_dates and times.max() < NEAR_ZERO:
        return entry
    pattern = number_format(times[(times > 0) & (times < NEAR_ZERO)])
    if length < DAY:  # nobody keeps years or months by the hour
        return replace(entry, number_format=pattern if pattern == "%Y%m%d" else None)
    return replace(entry, number_format=pattern, is_bunched=0 <= times.min() < times.max() < length)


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


def _check_clock(column: str | None, times: Array, are_dates: bool) -> None:
    now, oldest, newest = time.time(), float(times.min()), float(times.max())
    if oldest >= FIRST_SECOND and newest <= now + MOST_SECONDS_AHEAD:
        return
    wrong = oldest if oldest < FIRST_SECOND else newest
    if not are_dates and (pattern := number_format(times[times > now])):
        raise Refusal(
            f"Column {column!r} holds the time {wrong:.15g}, which as Unix seconds is in the "
            f"future, so nothing was stored. If it is a date, give date_format={pattern}.",
            code="invalid_time",
        )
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
