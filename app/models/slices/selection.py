"""Turn a query's times and lengths of time into periods, and periods back into times."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from app.errors import Refusal
from sketchcore.dates import LIKELY_YEARS, DateStyle, number_format
from sketchcore.dates.moments import FIRST_SECOND, LAST_SECOND
from sketchcore.durations import Duration, length_of
from sketchcore.features import parse_time
from sketchcore.linalg import EPS
from sketchcore.rows import Array
from sketchcore.settings import ModelSettings
from sketchcore.stored.slice_table import MAX_PERIOD
from sketchcore.summaries.slices.index import EARLIEST, LATEST, SliceIndex

Time = str | float | None

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NEAR_ZERO = 1e8  # seconds, so until March 1973. 20260131 is below it


class Selection(BaseModel, frozen=True):
    """The query parameters that choose and weight the rows of a model with periods or groups."""

    since: str | None = Field(
        None, max_length=100, description="Use the periods from this date, time or count on."
    )
    until: str | None = Field(
        None, max_length=100, description="Use the periods before this date, time or count."
    )
    window: Duration | None = Field(
        None, description="Use only this much, such as `7d`, back from the newest period with rows."
    )
    half_life: Duration | None = Field(
        None, description="Halve a period's weight for each such length of age, such as `3d`."
    )
    group: str | None = Field(None, max_length=1000, description="Use only this group's rows.")
    pool: float = Field(
        0.0,
        ge=0,
        le=1e50,
        allow_inf_nan=False,
        description="For a group, also use the rows of all groups, with this total weight.",
    )

    @property
    def given(self) -> list[str]:
        """The names of the parameters that are set."""
        return [name for name in _PARAMETERS if getattr(self, name) not in (None, 0)]


_PARAMETERS = tuple(Selection.model_fields)


@dataclass(frozen=True)
class Span:
    """A selection in periods. `since` and `until` are EARLIEST and LATEST if not given."""

    since: int = EARLIEST
    until: int = LATEST
    window: int | None = None
    half_life: float | None = None


@dataclass(frozen=True)
class Clock:
    """A model's periods: `length` seconds each, or that many counts. Without any, it is None.

    To read a parameter's time as the model reads its own, it needs the `index` of the slices.
    """

    length: float | None
    is_counter: bool
    date_format: str | None = None
    index: SliceIndex | None = field(default=None, compare=False)

    @classmethod
    def of(cls, settings: ModelSettings, index: SliceIndex | None = None) -> "Clock":
        """Return the clock of a model with these settings."""
        return cls(settings.period_length, settings.has_counter, settings.date_format, index)

    @property
    def counts_from_zero(self) -> bool:
        """Whether there are rows, and all near the time 0, as seconds since some start are."""
        if self.index is None:
            return False
        ends = self.index.oldest(EARLIEST, LATEST), self.index.newest(EARLIEST, LATEST)
        return all(period is not None and self.is_near_zero(period) for period in ends)

    def is_near_zero(self, period: int) -> bool:
        """Return whether a period starts within about three years of the time 0."""
        return abs(period * (self.length or 0)) < NEAR_ZERO

    def first_period_like(self, pattern: str) -> int:
        """Return the period of the least number that looks like a date of this pattern."""
        digits = datetime(LIKELY_YEARS.start, 1, 1, tzinfo=UTC).strftime(pattern)
        return int(self.periods(np.array([float(digits)]))[0])

    def periods(self, times: Array) -> Array:
        """Return the number of the period that each time is in."""
        assert self.length is not None
        with np.errstate(all="ignore"):
            if self.length.is_integer():
                return np.floor_divide(times, self.length)
            return np.floor(_without_rounding(times / self.length))

    def start(self, period: int) -> Time:
        """Return a period's start as answers give it: ISO 8601 in UTC, or the count."""
        if self.length is None:
            return None
        time = (
            period * self.length
            if self.length.is_integer()
            else float(f"{period * self.length:.15g}")
        )
        if self.is_counter:
            return int(time) if time.is_integer() and abs(time) < 2**63 else time
        moment = _EPOCH + timedelta(seconds=min(max(time, FIRST_SECOND), LAST_SECOND))
        return moment.isoformat().replace("+00:00", "Z")

    def span(self, selection: Selection) -> Span:
        """Return the selection rounded outwards to whole periods. Raises `Refusal`."""
        if self.length is None:
            if timed := [name for name in selection.given if name not in ("group", "pool")]:
                raise Refusal(
                    f"{timed[0]} needs a model with periods, and this one has none. Leave it out, "
                    "or create a model with a period, such as period=1d."
                )
            return Span()
        since, until, window = EARLIEST, LATEST, None
        if selection.since is not None:
            since, _ = self.locate("since", selection.since)
        if selection.until is not None:
            period, is_inside = self.locate("until", selection.until)
            until = period + is_inside
        start, end = selection.since, selection.until
        if start and end and self._parse("since", start) >= self._parse("until", end):
            raise Refusal("since is not before until, so no row is chosen. Swap or widen them.")
        if selection.window is not None:
            window = max(math.ceil(min(self._in_periods("window", selection.window), LATEST)), 1)
        decay = selection.half_life and self._in_periods("half_life", selection.half_life)
        return Span(since, until, window, decay or None)

    def locate(self, name: str, text: str) -> tuple[int, bool]:
        """Return the period of a parameter's time, and whether the time is after its start."""
        time = self._parse(name, text)
        before, minus_after = self.periods(np.array([time, -time])).clip(-MAX_PERIOD, MAX_PERIOD)
        return int(before), bool(before != -minus_after)

    def _parse(self, name: str, text: str) -> float:
        if self.is_counter:
            try:
                if math.isfinite(count := float(text)):
                    return count
            except ValueError:
                pass
            raise Refusal(f"{name} is {text!r}, but this model's time is a counter. Give a number.")
        time = parse_time(text, DateStyle(self.date_format, is_time=True))
        if text.strip() == f"{time:.0f}" and 0 < time < NEAR_ZERO:
            self._check_number(name, text.strip())
        if not FIRST_SECOND <= time <= LAST_SECOND:
            raise Refusal(
                f"{name} is {text!r}, which looks like milliseconds. Give Unix seconds, or "
                "a date such as 2026-12-31."
            )
        return time

    def _check_number(self, name: str, digits: str) -> None:
        """Refuse 20260401, unless the model's own times are such small numbers of seconds."""
        pattern = number_format(np.array([float(digits)]))
        if pattern and self.index and not self.counts_from_zero:
            raise Refusal(
                f"{name}={digits} looks like a date, but a number is Unix seconds, which would be "
                f"in 1970. Write {name}={datetime.strptime(digits, pattern):%Y-%m-%d}.",
                code="invalid_time",
            )

    def _in_periods(self, name: str, duration: str | float) -> float:
        assert self.length is not None
        if isinstance(duration, str) == self.is_counter:
            remedy = "a plain number, as this model's time is a counter"
            raise Refusal(
                f"{name} is {duration}. Give {remedy if self.is_counter else 'a unit, as in 7d'}."
            )
        return max(float(_without_rounding(length_of(duration) / self.length)), 1e-300)


def _without_rounding(quotients: Any) -> Array:
    """Return quotients such as 0.3 / 0.1 as the whole numbers that they stand for."""
    nearest = np.rint(quotients)
    is_whole = abs(quotients - nearest) <= 2 * EPS * abs(nearest)
    return np.asarray(np.where(is_whole, nearest, quotients))
