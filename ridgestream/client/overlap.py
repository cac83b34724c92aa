"""Keep two large batches in flight, so that the service works on both and stores them in order.

The later one names the earlier one's key in `after_key`, and the service holds it back until that
is stored. Whatever goes wrong, a batch then goes again by itself, with the usual retries.
"""

from collections import deque
from dataclasses import replace

import httpx

from ridgestream.client.retries import Call, Flight, Outcome, Request, land, launch
from ridgestream.client.session import Session
from sketchcore.limits import MIB

_LEAST_BYTES = 4 * MIB  # smaller batches spend too little time in the service to gain
_MOST_MISSES = 3  # as with a service too old for `after_key`. Each miss sends a batch twice


class Overlap:
    """The first attempts that are under way for one call: at most this batch's and the next's."""

    def __init__(self, session: Session) -> None:
        self._session, self._misses = session, 0
        self._flights: deque[Flight] = deque()
        self._has_landed = False  # the next batch's attempt has ended, and may have failed too

    @property
    def has_sent_ahead(self) -> bool:
        """Whether the next batch has been sent, and not refused."""
        return bool(self._flights)

    def begin(self, request: Request) -> Call[bool]:
        """Send a batch if that pays and has not happened yet. Return whether it is on its way."""
        if not self._flights and self._pays(request):
            self._flights.append((yield from launch(self._session, request)))
        return bool(self._flights)

    def finish(self, request: Request, following: Request | None) -> Call[Outcome | None]:
        """Send the `following` batch, and return how the first attempt at this one went.

        A refusal gives None, and is no attempt: its cause may be the other batch in flight.
        """
        if following and self._pays(request) and not self._has_landed:
            behind = replace(following, query={**following.query, "after_key": request.key})
            self._flights.append((yield from launch(self._session, behind)))
        outcome = yield from land(self._flights.popleft())
        self._has_landed = False
        if not (isinstance(outcome, httpx.Response) and outcome.is_success):
            self._misses += 1
            # Nothing may be on its way while this batch is tried again, or when the call fails.
            if self._flights and _is_refusal((yield from land(self._flights[0]))):
                self._flights.clear()
            self._has_landed = bool(self._flights)
        return None if _is_refusal(outcome) else outcome

    def _pays(self, request: Request) -> bool:
        size = len(request.body.data) if request.body else 0
        return size >= _LEAST_BYTES and self._misses < _MOST_MISSES


def _is_refusal(outcome: Outcome) -> bool:
    return isinstance(outcome, httpx.Response) and outcome.is_client_error
