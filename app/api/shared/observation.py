"""Give each request an id, write its line in the log, and count it in the metrics."""

import asyncio
import logging
import random
import re
import time
from functools import cache

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.shared.parameters import headers_of
from app.api.shared.problems import problem
from app.errors import Fault, Unavailable
from app.server import metrics
from app.server.hang_ups import has_hung_up
from app.server.log_format import log_request, request_id

log = logging.getLogger(__name__)

_USABLE_ID = re.compile(rb"[\w.:-]{1,128}")
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE")
_QUIET = ("/healthz", "/readyz", "/metrics")
_STOPPED = (
    "The service is stopping, and this request outlasted RIDGESTREAM_DRAIN_SECONDS. A write may "
    "or may not have been stored. Try again, with the same Idempotency-Key; a long solve is safer "
    "as a job."
)
_latency = cache(metrics.LATENCY.labels)


class Observation:
    """The outermost middleware. It also turns an unexpected exception into a logged 500."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        identity = headers_of(scope).get(b"x-request-id")
        if not (identity and _USABLE_ID.fullmatch(identity)):
            identity = b"%016x" % random.getrandbits(64)
        ours = [(b"x-request-id", identity), (b"x-content-type-options", b"nosniff")]
        status = 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, message["headers"] = message["status"], [*message["headers"], *ours]
            await send(message)

        if "has_hung_up" in scope:  # set by the connection; each request has its own context
            has_hung_up.set(scope["has_hung_up"])
        token, started = request_id.set(identity.decode()), time.perf_counter()
        try:
            await self._app(scope, receive, send_marked)
        except asyncio.CancelledError:  # by uvicorn, whose own answer would be a bare 500
            if not status:
                await problem(Unavailable(_STOPPED))(scope, receive, send_marked)
        except Exception:
            log.exception("The request failed.")
            if not status:
                detail = "The service has a fault. Please report it with its log of this request."
                await problem(Fault(detail))(scope, receive, send_marked)
        finally:
            _record(scope, status, time.perf_counter() - started)
            request_id.reset(token)


def _record(scope: Scope, status: int, seconds: float) -> None:
    # Labels come from short lists of ours, so that no caller can make the metrics grow.
    method = scope["method"] if scope["method"] in _METHODS else "other"
    route = getattr(scope.get("route"), "path", "other")
    _latency(method, route).observe(seconds)
    if status >= 400:
        metrics.REFUSALS.labels(str(status)).inc()
    level = logging.DEBUG if route in _QUIET and status == 200 else logging.INFO
    # Still percent-encoded, so it holds no control codes; the query could hold a stray key.
    path = scope["raw_path"][:300].decode("ascii", "backslashreplace")
    log_request(level, method, path, status, seconds, request_id.get() or "")
