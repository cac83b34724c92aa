"""Check a write's times against the periods that its model has, so a wrong clock destroys none.

A model's definition holds `trusted_period`: the newest period that it has reached without a
leap. A write that stays near it needs no look at the slices. Any other that opens a period also
changes the definition, so of two that race, the second is checked again after the first.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakValueDictionary

from app.definition import Model
from app.errors import Refusal
from app.models.slices.selection import Clock
from app.models.views.replay import Replay
from app.models.views.sliced_view import SlicedView
from app.models.writes.sliced_entries import MOST_SECONDS_AHEAD, SlicedEntry
from app.store.appender import Write
from sketchcore.stored.log_entries import REWRITE
from sketchcore.stored.slice_snapshot import decode_take_back
from sketchcore.summaries.slices.index import EARLIEST, LATEST, SliceIndex, TakeBack, hash_group

LEAP = 100  # times `keep` periods
_OUTSTANDING = 10  # times the span of the periods after it, for a leap that took several writes


class _Leap(NamedTuple):
    """Two periods that are far apart, with no rows between them."""

    start: int
    end: int


class ClockGuard:
    """One worker's check of the times that are written."""

    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    @asynccontextmanager
    async def checked(self, write: Write, jump: bool) -> AsyncIterator[tuple[Write, list[str]]]:
        """Yield the write to store inside the block, and warnings. Raises `Refusal`.

        Writes that need a look at the slices take turns, or they would make each other stale.
        """
        model, expected = write.model, write.expected
        if _is_usual(write):
            yield write, []
        elif expected is None or expected.layout is None:
            yield _checked(write, SliceIndex(model.settings.keep), jump)
        else:
            async with self._locks.setdefault(model.name, asyncio.Lock()):
                async with self._replay.current(model.name) as view:
                    if not write.defines and _differ_only_in_clock(view.model, expected):
                        write = replace(write, expected=view.model, model=view.model)
                    result = write, list[str]()  # which is stale, if the model has changed
                    if isinstance(view, SlicedView) and view.model.generation == model.generation:
                        result = _checked(write, view.index, jump)
                yield result


def _is_usual(write: Write) -> bool:
    """Return whether a write needs no look at the slices."""
    settings, entry, trusted = write.model.settings, write.entry, write.model.trusted_period
    if not (entry and entry.data and settings.time):  # the time of arrival is our own clock's
        return True
    if entry.data == REWRITE:
        return True
    horizon = EARLIEST if trusted is None else trusted + LEAP * settings.keep
    return isinstance(entry, SlicedEntry) and entry.newest <= horizon and not entry.number_format


def _differ_only_in_clock(one: Model, other: Model) -> bool:
    return replace(one, trusted_period=other.trusted_period, revision=other.revision) == other


def _checked(write: Write, index: SliceIndex, jump: bool) -> tuple[Write, list[str]]:
    model, entry = write.model, write.entry
    assert entry is not None
    trusted, warnings, is_leaping = model.trusted_period, [], False
    if isinstance(entry, SlicedEntry):
        warnings = _check_numbers(model, entry, index)
        trusted, leap = _follow(model, entry, index, jump)
        if leap and not index.periods.keys() >= set(entry.periods.tolist()):
            is_leaping = True
            warnings += _leap_warning(model, index, leap)
    elif trusted is not None:
        left = _newest_left(index, decode_take_back(entry.data), trusted)
        trusted = trusted if left is not None and trusted - left <= index.keep else left
    if is_leaping or trusted != model.trusted_period:
        write = replace(write, model=model.with_trusted_period(trusted))
    return write, warnings


def _follow(
    model: Model, entry: SlicedEntry, index: SliceIndex, jump: bool
) -> tuple[int, _Leap | None]:
    """Return the period to trust after this entry, and the leap that follows it, if any.

    Raises `Refusal` if no period from before a leap would be kept.
    """
    kept, trusted = index.periods, model.trusted_period
    newest = max(kept, default=entry.newest)
    if jump or not kept:
        return max(newest, entry.newest), None
    start = max((p for p in kept if trusted is None or p <= trusted), default=newest)
    periods = sorted(p for p in kept.keys() | set(entry.periods.tolist()) if p >= start)
    leaps = [_Leap(*pair) for pair in pairwise(periods) if pair[1] - pair[0] > LEAP * index.keep]
    # A leap that began with an earlier write counts only if it stands out, as sparse rows have
    # many. Nor does it count if it led to the present: the stream has merely paused.
    longest = max(leaps, key=lambda leap: leap.end - leap.start, default=None)
    if longest and (
        longest.end - longest.start <= _OUTSTANDING * (periods[-1] - longest.end)
        or _is_pause(model, longest, periods[-1])
    ):
        longest = None
    for leap in longest, next((leap for leap in leaps if leap.start >= newest), None):
        if leap and _pushes_out(leap, periods, entry.past_end, index.keep):
            raise Refusal(
                f"{_describe(model, leap)} Every period before it would join the merged past for "
                "good, so nothing was stored. Correct the sender's clock, and take back any rows "
                "that it has already sent. If the times are right, send the batch with jump=true.",
                code="time_leap",
            )
    return (longest.start if longest else periods[-1]), longest


def _pushes_out(leap: _Leap, periods: Collection[int], past_end: int, keep: int) -> bool:
    return past_end > leap.end or sum(period >= leap.end for period in periods) >= keep


def _is_pause(model: Model, leap: _Leap, newest: int) -> bool:
    """Return whether a leap leads from a real date to what the server's clock shows."""
    clock = Clock.of(model.settings)
    if clock.is_counter or clock.length is None or clock.is_near_zero(leap.start):
        return False
    return (newest + 1) * clock.length > time.time() - MOST_SECONDS_AHEAD


def _leap_warning(model: Model, index: SliceIndex, leap: _Leap) -> list[str]:
    if leap.end - leap.start <= _OUTSTANDING * (leap.start - min(index.periods)):
        return []  # such gaps are usual in this model
    return [
        f"{_describe(model, leap)} The rows were stored. If their clock is wrong, take them back "
        f"with since={Clock.of(model.settings).start(leap.end)}, before they push the real periods "
        "into the merged past. If it is right, say so with jump=true, or a later batch is refused."
    ]


def _describe(model: Model, leap: _Leap) -> str:
    start, settings = Clock.of(model.settings).start, model.settings
    return (
        f"The times in {settings.time!r} leap from {start(leap.start)} to {start(leap.end)}, which "
        f"is more than {LEAP} times the {settings.keep} periods that the model keeps."
    )


def _newest_left(index: SliceIndex, order: TakeBack, last: int) -> int | None:
    """Return the newest period up to `last` that still has rows after a take-back."""
    for period in sorted((p for p in index.periods if p <= last), reverse=True):
        if not order.since <= period < order.until or (
            order.group_hash
            and any(hash_group(group) != order.group_hash for group in index.periods[period])
        ):
            return period
    return None


def _check_numbers(model: Model, entry: SlicedEntry, index: SliceIndex) -> list[str]:
    """Refuse times such as 20260131, unless the model's times are seconds that count from 0."""
    clock, settings, pattern = Clock.of(model.settings, index), model.settings, entry.number_format
    counter = f"make period a plain number, such as {clock.length:.15g}"
    if pattern and not clock.counts_from_zero:
        raise Refusal(
            f"Column {settings.time!r} holds numbers that look like dates, but as Unix seconds "
            f"they are in 1970, so nothing was stored. For dates, give date_format={pattern}. "
            f"If they count something, {counter}.",
            code="invalid_time",
        )
    oldest = index.oldest(EARLIEST, LATEST)
    if pattern and oldest is not None and oldest >= clock.first_period_like(pattern):
        return [
            f"Column {settings.time!r} holds numbers that look like dates. This model goes on "
            "reading them as Unix seconds, so its rows are in 1970. For dates, create a new model "
            f"with date_format={pattern}."
        ]
    if entry.is_bunched and oldest is None:
        return [
            f"The numbers in {settings.time!r} were read as Unix seconds, so all rows are in the "
            "first period of 1970. If they are days or other steps, send dates to a new model, or "
            "make its period a plain number."
        ]
    return []
