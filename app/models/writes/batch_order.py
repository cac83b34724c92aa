"""Keep the order of batches that are in flight together. Each names the key of the one before."""

import asyncio
import time

from app.definition import Model
from app.errors import Conflict
from app.models.writes.writer import digest
from app.store.appender import Appender

_GRACE_SECONDS = 1.0
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.05


class Turn:
    """A batch's turn to be stored, which comes once the batch with `after_key` is stored."""

    def __init__(self, appender: Appender, after_key: str | None) -> None:
        self._appender, self._key, self._arrived = appender, after_key, time.monotonic()

    async def wait(self, model: Model | None) -> None:
        """Return when the turn has come, or raise `Conflict`.

        The batch before set out earlier, so it gets as long again as this one has taken so far.
        Redis is asked, since another worker may have it.
        """
        if self._key is None:
            return
        now, pause = time.monotonic(), _SHORTEST_PAUSE
        deadline = now + (now - self._arrived) + _GRACE_SECONDS
        while model and time.monotonic() < deadline:
            if await self._appender.fingerprint(model, digest(self._key.encode())):
                return
            await asyncio.sleep(pause)
            pause = min(1.25 * pause, _LONGEST_PAUSE)
        raise Conflict(
            f"No batch with the Idempotency-Key {self._key!r} has been stored, so this one was "
            "not stored either. Wait for that batch's answer, then send this one again.",
            code="out_of_order",
        )
