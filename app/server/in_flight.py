"""Count the bytes of bodies and large answers in memory, and keep a share of them for streams."""

from dataclasses import dataclass

from app.errors import Busy

_NO_ROOM = (
    "Too many bytes of other requests are in flight, so nothing was stored. "
    "Try again shortly, or raise RIDGESTREAM_MAX_INFLIGHT_BYTES."
)


@dataclass
class InFlight:
    """The bytes that a worker holds. Bodies count on arrival, not when declared."""

    most: int
    held: int = 0
    batch: int = 0  # the part of `held` that is batch work, or large answers

    def check_room(self, more: int, own: int, *, is_batch: bool) -> None:
        """Raise `Busy` unless a request that holds `own` bytes may hold `more`.

        A request that is alone always has room, since trying again would not help it. Batch work
        that passes its share in that way takes nothing from the streams' share.
        """
        streams = self.held - self.batch
        if is_batch:
            self.check_share(more, own)
            is_full = self.held > own and self.held + more > self.most
        else:
            is_full = streams > own and streams + min(self.batch, self._share) + more > self.most
        if more and is_full:
            raise Busy(_NO_ROOM)

    def check_share(self, more: int, own: int = 0) -> None:
        """Raise `Busy` unless batch work may hold `more` bytes, whatever streams hold."""
        if more and self.batch > own and self.batch + more > self._share:
            raise Busy(_NO_ROOM)

    def add(self, size: int, *, is_batch: bool) -> None:
        """Count bytes, or give them back if `size` is negative."""
        self.held += size
        self.batch += size * is_batch

    @property
    def _share(self) -> int:
        return self.most * 3 // 4
