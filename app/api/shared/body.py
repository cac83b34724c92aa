"""Receive a request's body, within the limits on its size, its pace and all bodies together."""

import asyncio
import io
from contextlib import AbstractAsyncContextManager

from fastapi import Request

from app.api.shared.parameters import headers_of, services_of
from app.errors import HungUp, TooLarge, TooSlow
from app.server.in_flight import InFlight
from sketchcore.io import Payload

_SLOWEST = 16 * 1024  # bytes per second that a body must average once its grace has passed


def body_of(request: Request) -> AbstractAsyncContextManager[Payload, None]:
    """Give the whole body. It counts as in flight until the `async with` block ends.

    Raises `TooLarge`, `Busy`, `TooSlow` or `HungUp`.
    """
    return _Body(request)


class _Body:
    def __init__(self, request: Request) -> None:
        self._request, self._settings = request, services_of(request).settings
        self._in_flight: InFlight = request.scope["state"]["in_flight"]
        self._is_batch = "batch" in getattr(request.scope.get("route"), "tags", ())
        self._size = 0

    async def __aenter__(self) -> Payload:
        headers = headers_of(self._request.scope)
        self._check_room(int(headers.get(b"content-length", 0)))
        try:
            data = await self._receive()
        except BaseException:
            await self.__aexit__()
            raise
        kind, encoding = headers.get(b"content-type"), headers.get(b"content-encoding")
        return Payload(data, _text(kind), _text(encoding))

    async def __aexit__(self, *_: object) -> None:
        self._in_flight.add(-self._size, is_batch=self._is_batch)

    async def _receive(self) -> bytes:
        if self._request.scope.get("body_arrived"):  # set by the connection, to spare a timer
            return (await self._next_chunk())[0]
        buffer, grace, more = io.BytesIO(), self._settings.body_timeout, True
        now = asyncio.get_running_loop().time
        started = now()
        try:
            async with asyncio.timeout(grace) as deadline:
                while more:
                    chunk, more = await self._next_chunk()
                    if buffer.tell() and chunk:
                        deadline.reschedule(grace + min(now(), started + buffer.tell() / _SLOWEST))
                    buffer.write(chunk)
        except TimeoutError:
            raise TooSlow(
                "The body arrived too slowly, so nothing was stored. Send it in one go, or raise "
                "RIDGESTREAM_BODY_TIMEOUT."
            ) from None
        return buffer.getvalue()

    async def _next_chunk(self) -> tuple[bytes, bool]:
        """Return the bytes that have arrived, and whether more are to come."""
        message = await self._request.receive()
        if message["type"] != "http.request":
            raise HungUp("The connection closed in the middle of the body.")
        chunk = message.get("body", b"")
        self._check_room(len(chunk))
        self._size += len(chunk)
        self._in_flight.add(len(chunk), is_batch=self._is_batch)
        return chunk, message.get("more_body", False)

    def _check_room(self, more: int) -> None:
        most = self._settings.max_body_bytes
        if self._size + more > most:
            raise TooLarge(
                f"The body is larger than the limit of {most} bytes. Send the rows in several "
                "batches, as `ridgestream push` does, or raise RIDGESTREAM_MAX_BODY_BYTES.",
                code="body_too_large",
            )
        self._in_flight.check_room(more, self._size, is_batch=self._is_batch)


def _text(header: bytes | None) -> str | None:
    return None if header is None else header.decode("latin-1")
