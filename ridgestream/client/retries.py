"""Send one request with its retries, without doing any I/O here.

A call is a generator. It yields what it needs, a request or a pause, and is sent the outcome.
`Client` and `AsyncClient` each supply only the loop that does so, and share everything else.
"""

import email.utils
import itertools
import math
import random
import ssl
import threading
import time
import uuid
from collections.abc import AsyncIterator, Callable, Generator, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import httpx
import socksio
from pydantic import BaseModel, ValidationError

from ridgestream.client.session import Session, header_value, log
from ridgestream.errors import InvalidInputError, RidgestreamError, UnavailableError, error_for
from sketchcore import fast_json
from sketchcore.io import Payload

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)
Outcome: TypeAlias = httpx.Response | Exception  # one of NETWORK_ERRORS
Flight: TypeAlias = Callable[[], Any]  # waits for the outcome of a request that was launched


@dataclass(frozen=True)
class Launch:
    """A request to send in the background. The call is given its `Flight` at once."""

    request: httpx.Request
    abandon: Callable[[], None]  # breaks off what is left of its upload


# A request, seconds to pause, or a function to call: a flight, or a pull from the caller's stream.
Step: TypeAlias = httpx.Request | Launch | float | Callable[[], Any]
Call: TypeAlias = Generator[Step, Any, T]

# httpx lets the errors of a SOCKS handshake, and some of TLS, through as they are.
NETWORK_ERRORS = (httpx.RequestError, socksio.SOCKSError, ssl.SSLError)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0
_LONGEST_RETRY_AFTER = 300.0  # asked to wait longer, a caller would sooner hear of it
_RETRIED = (408, 429, 502, 503, 504)
_NEVER_SENT = (
    httpx.ConnectError,
    httpx.ConnectTimeout,
    httpx.PoolTimeout,
    httpx.ProxyError,
    socksio.SOCKSError,
)
_SMALLEST_CHUNK, _LARGEST_CHUNK = 64 * 1024, 512 * 1024
_SLOW_LINK = 4096  # bytes per second, a quarter of the least that the service accepts


@dataclass(frozen=True)
class Request:
    """One HTTP request. Query parameters that are None are left out."""

    method: str
    path: str
    query: Mapping[str, Any] = field(default_factory=dict)
    body: Payload | None = None
    key: str | None = None
    stores_rows: bool = False  # so a failure must say whether it may have
    no_timeout: bool = False  # the answer takes as long as it takes, as a solve's does
    # Work to do in the caller's thread while the service has the request. It is called after each
    # attempt's last byte, if the transport gets that far, and must not raise. It may be async.
    meanwhile: Callable[[], Any] | None = None


@dataclass(frozen=True)
class Reply:
    """A successful answer. `repeated` says that an earlier attempt may have had its effect too."""

    content: bytes
    repeated: bool

    def parse(self, model: type[M]) -> M:
        """Return the answer's JSON as a `model`."""
        try:
            return model.model_validate(fast_json.loads(self.content))
        except (fast_json.JSONDecodeError, ValidationError) as error:
            raise RidgestreamError(
                f"The answer is not that of a ridgestream service: {self.content!r:.100}. "
                "Check the URL.",
                code="unexpected_answer",
            ) from error


def new_key() -> str:
    """Return an idempotency key that no other request has."""
    return uuid.uuid4().hex


def launch(session: Session, request: Request) -> Call[Flight]:
    """Start one attempt, and return without waiting for it."""
    built = _build(session, request)
    assert isinstance(built.stream, _InChunks)
    flight: Flight = yield Launch(built, built.stream.abandoned.set)
    return flight


def land(flight: Flight) -> Call[Outcome]:
    """Wait for an attempt that was launched."""
    outcome: Outcome = yield flight
    if not isinstance(outcome, (httpx.Response, *NETWORK_ERRORS)):
        raise outcome
    return outcome


def send(session: Session, request: Request, first: Outcome | None = None) -> Call[Reply]:
    """Try until the service accepts or refuses the request, or the retries are used up.

    `first` is the outcome of a first attempt that has been made already.
    """
    built, in_doubt = _build(session, request), False
    for attempt in itertools.count():
        outcome: Outcome = (yield built) if first is None or attempt else first
        if isinstance(outcome, httpx.Response):
            # httpx ties a response and its stream in a cycle, which would hold on to each
            # batch's bytes until the next full garbage collection.
            outcome.stream = httpx.ByteStream(b"")
            gone = request.method == "DELETE" and outcome.status_code == 404 and in_doubt
            if outcome.is_success or (gone and not request.key):
                return Reply(outcome.content, in_doubt)
        in_doubt = in_doubt or _may_have_acted(outcome)
        error, pause = _error(session, outcome), _pause(outcome, attempt)
        if pause is None or attempt >= session.retries:
            break
        log.info("%s Trying again in %.1f s.", error.detail, pause)
        yield pause
    if in_doubt and request.stores_rows:
        error.key = request.key
        if not _may_have_acted(outcome):  # whose own message may say that nothing was stored
            error.detail += " An earlier attempt got no clear answer, and may have stored the rows."
    raise error from (outcome if isinstance(outcome, Exception) else None)


def _build(session: Session, request: Request) -> httpx.Request:
    body, http = request.body or Payload(b""), session._http
    headers = {
        "Content-Type": body.content_type,
        "Content-Encoding": body.content_encoding,
        "Idempotency-Key": None if request.key is None else header_value(request.key, "The key"),
    }
    try:
        built = http.build_request(
            request.method,
            request.path,
            params={name: value for name, value in request.query.items() if value is not None},
            content=body.data,
            headers={name: value for name, value in headers.items() if value},
            timeout=httpx.Timeout(None, connect=10.0) if request.no_timeout else http.timeout,
        )
    except UnicodeError:
        raise InvalidInputError("An option is not valid text. Write it in UTF-8.") from None
    except httpx.InvalidURL as error:
        raise InvalidInputError(
            f"The options do not fit into a URL ({error}). Give long lists of names when you "
            "create the model."
        ) from None
    built.stream = _InChunks(body.data, _chunk_bytes(http.timeout.write), request.meanwhile)
    return built


class _InChunks(httpx.ByteStream):
    """A body that is written in chunks, since httpx's timeout is a deadline for each write."""

    def __init__(self, data: bytes, size: int, meanwhile: Callable[[], Any] | None) -> None:
        super().__init__(data)
        self._size, self._meanwhile = size, meanwhile
        self.abandoned = threading.Event()

    def __iter__(self) -> Iterator[bytes]:
        yield from self._chunks()
        if self._meanwhile:
            self._meanwhile()

    async def __aiter__(self) -> AsyncIterator[bytes]:
        for chunk in self._chunks():
            yield chunk
        if self._meanwhile:
            await self._meanwhile()

    def _chunks(self) -> Iterator[bytes]:
        for start in range(0, len(self._stream), self._size):
            if self.abandoned.is_set():
                raise httpx.WriteError("The call was interrupted.")
            yield self._stream[start : start + self._size]


def _chunk_bytes(timeout: float | None) -> int:
    """Return the size of a write: large, as each costs time, but quick on a slow link."""
    most = _LARGEST_CHUNK if timeout is None else min(timeout * _SLOW_LINK, _LARGEST_CHUNK)
    return max(int(most), _SMALLEST_CHUNK)


def _may_have_acted(outcome: Outcome) -> bool:
    if isinstance(outcome, httpx.Response):
        return outcome.is_server_error and outcome.status_code != 507
    return not isinstance(outcome, _NEVER_SENT)


def _pause(outcome: Outcome, attempt: int) -> float | None:
    """Return the seconds until the next attempt, or None if there should be none."""
    asked = 0.0
    if isinstance(outcome, httpx.Response):
        asked = _retry_after(outcome.headers.get("Retry-After", ""))
        if outcome.status_code not in _RETRIED or asked > _LONGEST_RETRY_AFTER:
            return None
    elif _is_untrusted(outcome):
        return None
    # The jitter keeps producers that failed together from returning together.
    backoff = min(_FIRST_PAUSE * 2.0 ** min(attempt, 30), _LONGEST_PAUSE)
    return asked + backoff * random.SystemRandom().uniform(0.5, 1)


def _is_untrusted(error: Exception) -> bool:
    """Whether the service's certificate was rejected. httpx may wrap that error twice."""
    cause = error.__cause__ or error
    return any(isinstance(e, ssl.SSLCertVerificationError) for e in (error, cause, *cause.args))


def _retry_after(header: str) -> float:
    """Return the seconds that a Retry-After header asks for. It holds a number or a date."""
    try:
        seconds = float(header)
    except ValueError:
        date = email.utils.parsedate_tz(header)
        seconds = email.utils.mktime_tz(date) - time.time() if date else 0.0
    return max(seconds, 0.0) if math.isfinite(seconds) else 0.0


def _error(session: Session, outcome: Outcome) -> RidgestreamError:
    if not isinstance(outcome, httpx.Response):
        return _no_answer(session, outcome)
    status = outcome.status_code
    try:
        problem = fast_json.loads(outcome.content)
        detail = str(problem["detail"])
    except (fast_json.JSONDecodeError, KeyError, TypeError):  # a proxy's own page, perhaps
        said = outcome.headers.get("Location") or " ".join(outcome.text[:200].split())
        detail, problem = f"{session.url} answered {status} {outcome.reason_phrase}: {said!r}.", {}
    code = problem["code"] if isinstance(problem.get("code"), str) else None
    return error_for(status)(detail, code=code, status=status, request_id=problem.get("request_id"))


def _no_answer(session: Session, error: Exception) -> UnavailableError:
    reason = str(error).rstrip(".") or type(error).__name__
    cause = f"No answer from {session.url} ({reason})."
    if _is_untrusted(error):
        remedy = "If your own authority signed its certificate, name that in SSL_CERT_FILE."
        return UnavailableError(f"{cause} {remedy}", code="untrusted_certificate")
    remedy = "Check the URL, and that the service runs."
    if session._proxy:
        remedy = f"Check the proxy {session._proxy.url}, or name the service in NO_PROXY."
    return UnavailableError(f"{cause} {remedy}")
