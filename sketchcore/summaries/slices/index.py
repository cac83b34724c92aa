"""Track a model's slices: one per period and group, with the oldest periods merged into a past.

The index knows which slices exist and how many rows each has. It holds a slice's numbers only
once they are needed. Until then, what the log adds to a slice waits in its `parts`.
"""

import hashlib
import itertools
import secrets
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# Periods are numbered from 0 at time 0. These two lie beyond all of them.
EARLIEST, LATEST = -(2**62), 2**62
REMEMBERED_TAKE_BACKS = 1000

_stamps = itertools.count(secrets.randbits(62))


class Place(NamedTuple):
    """Where the store holds a slice, with its size and CRC-32. It is valid for one `stamp`."""

    token: int
    number: int
    size: int
    checksum: int
    stamp: int

    @property
    def field(self) -> str:
        """The slice's name in the store."""
        return f"{self.token}:{self.number}"


@dataclass(slots=True, eq=False)
class Slice:
    """One group's rows in the periods `first` to `last`, which differ only in the merged past.

    Its content is `data` (None until it is read from `place`), followed by `parts`: stored
    summaries, runs of rows, whole slices that have become the past, a `Thinning`, or None for
    `rewrite`. `stamp` is new after each change, and `data_stamp` is the stamp that it had when
    `data` was all of it.
    """

    first: int
    last: int
    group: str
    n_rows: int = 0
    stamp: int = 0
    place: Place | None = None
    data: bytes | None = b""
    data_stamp: int = 0
    parts: list[Any] = field(default_factory=list)

    @property
    def nbytes(self) -> int:
        """The size of its data, whether that has been read or not."""
        return len(self.data) if self.data else self.place.size if self.place else 0


@dataclass(frozen=True)
class TakeBack:
    """An order to remove the periods from `since` up to `until`, of one group or of all.

    It outlives the rows, so it holds only a hash of the group. Once it is applied, `rows` says how
    many it removed, or is None if its range cut into the merged past.
    """

    id: str
    since: int
    until: int
    group_hash: str | None
    rows: int | None = None


class Thinning(NamedTuple):
    """An order to cut a slice's sample down to its `share` of the room of all slices.

    Unless the share `has_fallen`, it applies only if the parts before it have changed the summary.
    """

    share: float
    has_fallen: bool


def hash_group(group: str) -> str:
    """Return a short name for a group, from which the group cannot be read."""
    return hashlib.sha256(group.encode(errors="surrogatepass")).hexdigest()[:16]


class SliceIndex:
    """The slices of one model. They depend only on the order of the calls that change it.

    The newest `keep` periods that have rows stay apart, in `periods`. Each group's older rows are
    one slice in `past`. Without groups the only group is "", and without periods the period is 0.
    """

    def __init__(self, keep: int) -> None:
        self.keep = keep
        self.periods: dict[int, dict[str, Slice]] = {}
        self.past: dict[str, Slice] = {}
        self.past_start = self.past_end = EARLIEST
        self.n_rows = self.rows_removed = self.n_take_backs = 0
        self.take_backs: list[TakeBack] = []
        self.forgotten: list[TakeBack] = []  # pushed out of `take_backs`, for the caller to keep

    def __len__(self) -> int:
        return len(self.past) + sum(map(len, self.periods.values()))

    def __iter__(self) -> Iterator[Slice]:
        """Yield all slices, in no order that can be relied on."""
        return itertools.chain(self.past.values(), *map(dict.values, self.periods.values()))

    def find(self, period: int, group: str) -> Slice | None:
        """Return the slice that holds the group's rows of this period, if there is one."""
        return (self.past if period < self.past_end else self.periods.get(period, {})).get(group)

    def restore(self, past: Iterable[Slice], apart: Iterable[Slice]) -> None:
        """Fill an empty index with the slices of a snapshot."""
        self.past = {piece.group: piece for piece in past}
        for piece in apart:
            self.periods.setdefault(piece.first, {})[piece.group] = piece
        self.n_rows = sum(piece.n_rows for piece in self)
        self._measure_past()

    def add(
        self,
        additions: Iterable[tuple[int, int, str, int, Any]],
        past_end: int,
        *,
        has_samples: bool = False,
    ) -> None:
        """Add parts, each given as (first period, last period, group, rows, part).

        `past_end` is where the merged past of their source ends, or EARLIEST if it has none.
        """
        periods, self.past_end = self.periods, max(self.past_end, past_end)
        has_older, grown = past_end > EARLIEST, set[Slice]()
        scale = self._scale() if has_samples else None
        for first, last, group, n_rows, part in additions:
            if last < self.past_end:
                piece = self._past_slice(first, last, group)
            else:
                groups = periods.get(first) or periods.setdefault(first, {})
                piece = groups.get(group) or groups.setdefault(group, Slice(first, last, group))
            piece.parts.append(part)
            piece.n_rows += n_rows
            piece.stamp = next(_stamps)
            self.n_rows += n_rows
            grown.add(piece)
        if has_older or len(periods) > self.keep:
            grown.update(self._retire())
        if scale:
            self._share_room(grown, scale)

    def rewrite(self) -> None:
        """Have each slice written anew, as the model's settings now give a smaller summary."""
        for piece in self:
            piece.parts.append(None)
            piece.stamp = next(_stamps)

    def count_after(self, keys: Sequence[tuple[int, str]], past_end: int) -> int:
        """Return how many slices there would be after `add` with these periods and groups."""
        new: dict[int, set[str]] = {}
        for period, group in keys:
            if self.find(period, group) is None:
                new.setdefault(period, set()).add(group)
        past_end, past, count = max(self.past_end, past_end), set(self.past), 0
        for age, period in enumerate(sorted(new.keys() | self.periods.keys(), reverse=True)):
            groups = self.periods.get(period, {}), new.get(period, set())
            if age < self.keep and period >= past_end:
                count += sum(map(len, groups))
            else:
                past.update(*groups)
        return count + len(past)

    def cuts_past(self, since: int, until: int) -> bool:
        """Return whether a range of periods holds a part of the merged past, but not all of it."""
        return any(self.past_start < edge < self.past_end for edge in (since, until))

    def has_group(self, group: str) -> bool:
        """Return whether the group has rows in any period."""
        return any(group in groups for groups in (self.past, *self.periods.values()))

    def oldest(self, since: int, until: int) -> int | None:
        """Return the oldest period with rows in a range that does not cut the past."""
        with_rows = [*self.periods, self.past_start] if self.past else self.periods
        return min((period for period in with_rows if since <= period < until), default=None)

    def newest(self, since: int, until: int) -> int | None:
        """Return the newest period with rows in a range that does not cut the past."""
        with_rows = [*self.periods, self.past_end - 1] if self.past else self.periods
        return max((period for period in with_rows if since <= period < until), default=None)

    def choose(self, since: int, until: int, group: str | None) -> list[list[Slice]]:
        """Return the slices of a range that does not cut the past: a list per period, oldest first.

        The past counts as one period. Groups come in the order of their names.
        """
        chosen = [
            self.periods[period] for period in sorted(self.periods) if since <= period < until
        ]
        if self.past and since <= self.past_start < until:
            chosen.insert(0, self.past)
        if group is not None:
            return [[groups[group]] for groups in chosen if group in groups]
        return [[groups[name] for name in sorted(groups)] for groups in chosen]

    def take_back(self, order: TakeBack) -> None:
        """Remove the slices that the order names, and remember what came of it."""
        rows = None
        if not self.cuts_past(order.since, order.until):
            chosen = list(itertools.chain(*self.choose(order.since, order.until, None)))
            if order.group_hash:
                names = {piece.group for piece in chosen}
                names = {name for name in names if hash_group(name) == order.group_hash}
                chosen = [piece for piece in chosen if piece.group in names]
            for piece in chosen:
                groups = self.past if piece.last < self.past_end else self.periods[piece.first]
                del groups[piece.group]
            self.periods = {period: groups for period, groups in self.periods.items() if groups}
            self._measure_past()
            rows = sum(piece.n_rows for piece in chosen)
            self.n_rows -= rows
            self.rows_removed += rows
        self.n_take_backs += 1
        self.take_backs.append(TakeBack(order.id, order.since, order.until, order.group_hash, rows))
        self.forgotten += self.take_backs[:-REMEMBERED_TAKE_BACKS]
        del self.take_backs[:-REMEMBERED_TAKE_BACKS]

    def _past_slice(self, first: int, last: int, group: str) -> Slice:
        self.past_start = min(self.past_start, first) if self.past else first
        piece = self.past.get(group) or self.past.setdefault(group, Slice(first, last, group))
        piece.first, piece.last = min(piece.first, first), max(piece.last, last)
        return piece

    def _scale(self) -> tuple[int, int]:
        """Return the number of slices and that of rows, each rounded up to a power of two."""
        return 1 << (len(self) - 1).bit_length(), 1 << (self.n_rows - 1).bit_length()

    def _share_room(self, grown: set[Slice], before: tuple[int, int]) -> None:
        """Keep the samples of all slices together within bounds.

        A slice has an equal share, so that it can answer alone, or else its share of the rows, so
        that a merge is not held to its few. Shares fall only when the `_scale` doubles.
        """
        n_slices, n_rows = self._scale()
        has_fallen = n_slices > before[0] or n_rows > before[1]
        for piece in grown.union(self) if has_fallen else grown:
            share = max(1 / n_slices, piece.n_rows / n_rows)
            piece.parts.append(Thinning(share, has_fallen))
            piece.stamp = next(_stamps)

    def _retire(self) -> list[Slice]:
        """Move into the past the periods that are older than its end, or than the newest `keep`.

        Returns the slices that have grown.
        """
        ordered, grown = sorted(self.periods), []
        for count, period in enumerate(ordered):
            if period >= self.past_end and len(ordered) - count <= self.keep:
                break
            self.past_end = max(self.past_end, period + 1)
            for group, old in self.periods.pop(period).items():
                piece = self._past_slice(period, period, group)
                piece.parts.append(old)
                piece.n_rows += old.n_rows
                piece.stamp = next(_stamps)
                grown.append(piece)
        return grown

    def _measure_past(self) -> None:
        past = self.past.values()
        self.past_start = min((piece.first for piece in past), default=EARLIEST)
        self.past_end = max((piece.last + 1 for piece in past), default=EARLIEST)
