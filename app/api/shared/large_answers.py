"""Send large answers in pieces, and count what they hold as in flight until they have gone."""

import logging
from collections.abc import AsyncIterable, AsyncIterator
from typing import Any

from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from app.errors import Refusal
from app.server.hang_ups import has_hung_up
from app.server.in_flight import InFlight
from app.store.job_results import READ_BYTES, StoredResult
from sketchcore import fast_json

log = logging.getLogger(__name__)

_JSON = "application/json"


def large_answer(request: Request, body: bytes, media_type: str = _JSON) -> Response:
    """Return an answer that is in memory. Raises `Busy` if too many bytes wait to be read."""
    if len(body) <= READ_BYTES:
        return Response(body, media_type=media_type)

    async def pieces() -> AsyncIterator[bytes]:
        for start in range(0, len(body), READ_BYTES):
            yield body[start : start + READ_BYTES]

    _in_flight(request.scope).check_share(len(body))
    return _InPieces(pieces(), len(body), len(body), 200, media_type)


def stored_answer(
    request: Request, content: dict[str, Any], field: str, result: StoredResult, status: int = 200
) -> Response:
    """Return `content` as JSON, with a stored result as one more field. Raises `Busy`."""
    head = b'%s,"%s":' % (fast_json.dumps_with_arrays(content)[:-1], field.encode())

    async def pieces() -> AsyncIterator[bytes]:
        yield head
        async for piece in result.pieces():
            yield piece
        yield b"}"

    held = 2 * READ_BYTES if result.size > READ_BYTES else 0  # one is sent while the next waits
    _in_flight(request.scope).check_share(held)
    return _InPieces(pieces(), len(head) + result.size + 1, held, status, _JSON)


class _InPieces(Response):
    """An answer that takes its next piece only when the client has read the last."""

    def __init__(
        self, pieces: AsyncIterable[bytes], size: int, held: int, status: int, media_type: str
    ) -> None:
        super().__init__(None, status, {"Content-Length": str(size)}, media_type)
        self._pieces, self._held = pieces, held

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"status": self.status_code, "headers": self.raw_headers}
        _in_flight(scope).add(self._held, is_batch=True)
        try:
            await send({"type": "http.response.start", **start})
            async for piece in self._pieces:
                await send({"type": "http.response.body", "body": piece, "more_body": True})
                if has_hung_up.get()():
                    break
            else:
                await send({"type": "http.response.body"})
        except Refusal as refusal:  # the connection closes, short of the declared length
            log.warning("An answer was cut off: %s", refusal)
        finally:
            _in_flight(scope).add(-self._held, is_batch=True)


def _in_flight(scope: Scope) -> InFlight:
    in_flight: InFlight = scope["state"]["in_flight"]
    return in_flight
