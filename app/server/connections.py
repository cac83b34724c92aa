"""Limit the number of HTTP connections, and the time for which one may stall.

uvicorn times only the pause between requests, and stops that clock at the next byte. A request's
body is timed by the route that reads it. An offer to upgrade to another protocol is ignored.
"""

import asyncio
import logging
import secrets
from functools import cache
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.errors import HeadersTooLarge, Refusal, TooSlow, Unavailable, problem_details
from app.server import metrics
from app.server.log_format import log_request
from app.settings import Settings
from sketchcore import fast_json

_MAX_HEADER_BYTES = 2**20
_PROGRESS_BYTES = 16 * 1024  # of a refused request's body, which renew its deadline
_LINGER_SECONDS = 1  # closing at once could reset the connection before our refusal is read
_JOINED_BYTES = 16 * 1024
_INVALID = "Invalid HTTP request received."

_settings = cache(Settings)


class _OneWrite:
    """The transport of one answer. It sends the head together with the start of the body.

    uvicorn writes them apart, and the second packet costs an eighth of a one-row request.
    """

    __slots__ = ("_head", "_transport", "close", "is_closing")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self.close, self.is_closing = (
            transport,
            transport.close,
            transport.is_closing,
        )
        self._head: bytes | None = None  # and b"" once it has been sent

    def write(self, data: bytes) -> None:
        if self._head is None:
            self._head = data
        elif len(data) <= _JOINED_BYTES:
            self._transport.write(self._head + data)
            self._head = b""
        else:
            self._transport.writelines([self._head, data])
            self._head = b""


class Connection(HttpToolsProtocol):
    """uvicorn's connection, with deadlines. A request that arrives in one piece sets no timer."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._deadline: asyncio.TimerHandle | None = None  # for what the client must still send
        self._stall_check: asyncio.TimerHandle | None = None  # for what it must still read
        self._unhandled_bytes = 0  # received since the deadline was set
        self._in_body = self._refused = False

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        if len(self.connections) > _settings().max_connections:
            detail = (
                "The service has too many open connections, so this request was not read. "
                "Try again shortly, or raise RIDGESTREAM_MAX_CONNECTIONS."
            )
            self._refuse(Unavailable(detail, code="too_many_connections"))
        else:
            self._set_deadline()

    def connection_lost(self, exc: Exception | None) -> None:
        self._clear_deadline()
        if self._stall_check:
            self._stall_check.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        was_in_body = self._in_body
        self._unset_keepalive_if_required()
        self._parse(data)
        if self.transport.is_closing() or (self.cycle and not self.cycle.response_complete):
            return
        # No route is at work: these are headers, or the body of a request that has its answer.
        self._unhandled_bytes += len(data)
        if was_in_body and not self._in_body:
            self._clear_deadline()
            self.timeout_keep_alive_task = self.loop.call_later(
                self.timeout_keep_alive, self.timeout_keep_alive_handler
            )
        elif not self._deadline or (self._in_body and self._unhandled_bytes >= _PROGRESS_BYTES):
            self._set_deadline()
        elif self._unhandled_bytes > _MAX_HEADER_BYTES:
            self._refuse(HeadersTooLarge(f"The headers are longer than {_MAX_HEADER_BYTES} bytes."))

    def _parse(self, data: bytes | memoryview) -> None:
        """Feed the parser. It skips the body of a request with `Upgrade`, so that is fed again."""
        head = b""
        while True:
            try:
                if head:
                    self.parser.feed_data(head)
                self.parser.feed_data(data)
                return
            except httptools.HttpParserUpgrade as upgrade:
                if self.parser.get_method() == b"CONNECT":
                    break
                head, data = self._head_without_upgrade(), memoryview(data)[upgrade.args[0] :]
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's
            except httptools.HttpParserError:
                break
        self.logger.warning(_INVALID)
        self.send_400_response(_INVALID)

    def _head_without_upgrade(self) -> bytes:
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        fields = (b"%s: %s\r\n" % field for field in self.headers if field[0] != b"upgrade")
        return b"%s %s HTTP/%s\r\n%s\r\n" % (method, self.url, version, b"".join(fields))

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        self._in_body = True
        if self._deadline:
            self._clear_deadline()
        # So that long work in a thread can ask whether anyone still waits for it.
        self.scope["has_hung_up"] = self.transport.is_closing  # type: ignore[typeddict-unknown-key]
        super().on_headers_complete()
        if self.scope["method"] == "POST" and not self.expect_100_continue:
            self.cycle.transport = _OneWrite(self.transport)  # type: ignore[assignment]

    def on_message_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        self._in_body = False
        # So that the route need not time a body that is already here.
        self.scope["body_arrived"] = True  # type: ignore[typeddict-unknown-key]
        super().on_message_complete()

    def pause_writing(self) -> None:
        super().pause_writing()
        if not self._stall_check:
            self._check_stall(None)

    def _check_stall(self, unsent_before: int | None) -> None:
        """Drop a client that has stopped reading, or its answer would stay in memory for ever."""
        unsent, self._stall_check = self.transport.get_write_buffer_size(), None
        if unsent and unsent == unsent_before:
            self.transport.abort()
        elif unsent:
            seconds = self.timeout_keep_alive
            self._stall_check = self.loop.call_later(seconds, self._check_stall, unsent)

    def _set_deadline(self) -> None:
        self._clear_deadline()
        self._deadline = self.loop.call_later(_settings().header_timeout, self._time_out)

    def _clear_deadline(self) -> None:
        if self._deadline:
            self._deadline.cancel()
        self._deadline, self._unhandled_bytes = None, 0

    def _time_out(self) -> None:
        in_headers = self.scope is not None and "method" not in self.scope
        if in_headers and not self.transport.is_closing():
            detail = (
                "The headers arrived too slowly, so the request was not read. Send them in one "
                "go, or raise RIDGESTREAM_HEADER_TIMEOUT."
            )
            self._refuse(TooSlow(detail))
        else:
            self.transport.close()

    def _refuse(self, refusal: Refusal) -> None:
        """Answer with problem details, although there is no request to hand to the routes."""
        status, identity = refusal.status, secrets.token_hex(8)
        problem = problem_details(refusal, identity)
        title, body = problem["title"], fast_json.dumps(problem)
        head = (
            f"HTTP/1.1 {status} {title}\r\ncontent-type: application/problem+json\r\n"
            f"content-length: {len(body)}\r\nx-request-id: {identity}\r\nconnection: close\r\n"
            + (f"retry-after: {refusal.retry_after}\r\n\r\n" if refusal.retry_after else "\r\n")
        )
        self.transport.write(head.encode() + body)
        self.transport.write_eof()
        self._refused = True
        self.connections.discard(self)
        self._clear_deadline()
        self._deadline = self.loop.call_later(_LINGER_SECONDS, self.transport.abort)
        metrics.REFUSALS.labels(str(status)).inc()
        log_request(logging.INFO, "-", "-", status, 0, identity)
