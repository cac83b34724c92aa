"""Prepare a call's next batch early, while the service works on the one before."""

from collections.abc import Iterator
from itertools import repeat

from ridgestream.client.inputs.batches import Input
from ridgestream.client.inputs.streams import Parts
from ridgestream.client.retries import Call
from sketchcore.io import Piece

_Found = tuple[Piece, Input]


class ReadAhead:
    """The batches of a call in order, each with the part of the input that it is from.

    At most one is ready before its turn. A failure to prepare it waits for that turn too, so the
    batch before it is always accounted for first. `may_pull` is `add_rows`'s `read_ahead`.
    """

    def __init__(self, parts: Parts, batch_bytes: int, may_pull: bool | None) -> None:
        self._parts, self._batch_bytes = parts, batch_bytes
        self._may_pull = not parts.is_callers_iterator if may_pull is None else may_pull
        self._of_part: Iterator[_Found] = iter(())
        self._ready: _Found | Exception | None = None
        self._has_ended = False

    @property
    def ready(self) -> _Found | None:
        """The next batch, if `prepare` has found one."""
        return None if isinstance(self._ready, Exception) else self._ready

    def next(self) -> Call[_Found | None]:
        """Return the next batch, or None after the last."""
        ready, self._ready = self._ready, None
        if isinstance(ready, Exception):
            raise ready
        return ready or (yield from self._take(may_pull=True))

    def prepare(self) -> Call[None]:
        """Have the next batch ready, unless it is already."""
        if self._ready is None:
            try:
                self._ready = yield from self._take(self._may_pull)
            except Exception as error:
                self._ready = error

    def _take(self, may_pull: bool) -> Call[_Found | None]:
        while not (found := next(self._of_part, None)) and may_pull and not self._has_ended:
            if part := (yield from self._parts.next()):
                cut = part.batches if self._parts.is_stream else part.checked_batches
                self._of_part = zip(cut(self._batch_bytes), repeat(part))
            self._has_ended = part is None
        return found
