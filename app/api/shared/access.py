"""Check a request's API key, and its Host and Origin, which keeps other sites' pages out."""

import hashlib
import hmac
import re
from collections.abc import Iterable
from functools import lru_cache

from pydantic import SecretStr
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.shared.parameters import headers_of
from app.api.shared.problems import problem
from app.errors import Forbidden, Refusal, Unauthorized
from app.settings import Settings, is_loopback

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_PREDICT = re.compile(r"/v1/(models|jobs)/[^/]+/predict")
_SHOWS_ROWS = re.compile(r"/v1/models/[^/]+/outliers")  # as a prefix: routes allow a final newline
_PROBES = ("/healthz", "/readyz", "/metrics")
_PORT = re.compile(r":\d*$")


class Access:
    """Middleware that answers 401 or 403. A read key may predict, and GET all but outliers."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._writers, self._readers = _digests(settings.api_keys), _digests(settings.read_keys)
        self._origins = settings.allowed_origins
        self._hosts = {_hostname(host) for host in settings.allowed_hosts}
        self._on_loopback = is_loopback(settings.host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] == "http":
            headers, method, path = headers_of(scope), scope["method"], scope["path"]
            try:
                self._check_host(headers.get(b"host"), path)
                if method not in _SAFE_METHODS:
                    self._check_origin(headers)
                if path.startswith("/v1") and (self._writers or self._readers):
                    self._check_key(headers.get(b"authorization", b""), method, path)
            except Refusal as refusal:
                answer = problem(refusal)
        await answer(scope, receive, send)

    def _check_host(self, host: bytes | None, path: str) -> None:
        """Refuse an unknown host name. By DNS rebinding, a foreign page could pass as our own."""
        # Orchestrators and Prometheus call a replica by its address.
        exempt = not self._on_loopback and (not self._hosts or path in _PROBES)
        if exempt or host is None or "*" in self._hosts:
            return
        name = _hostname(host.decode("latin-1"))
        if name not in self._hosts and not is_loopback(name):
            raise Forbidden(
                f"The service does not answer to the host {name!r:.100}. Call it as localhost, "
                "or add that name to RIDGESTREAM_ALLOWED_HOSTS.",
                code="host_not_allowed",
            )

    def _check_origin(self, headers: dict[bytes, bytes]) -> None:
        """Refuse a foreign web page. It can forge neither `Origin` nor `Sec-Fetch-Site`."""
        if b"origin" not in headers:
            return
        origin, host = (headers.get(name, b"?").decode("latin-1") for name in (b"origin", b"host"))
        if origin in self._origins or "*" in self._origins:
            return
        same_host = origin.partition("://")[2].lower() == host.lower()
        if not same_host and headers.get(b"sec-fetch-site") != b"same-origin":
            raise Forbidden(
                f"A web page at {origin!r:.100} may not write here. "
                "If it is yours, add it to RIDGESTREAM_ALLOWED_ORIGINS.",
                code="origin_not_allowed",
            )

    def _check_key(self, authorization: bytes, method: str, path: str) -> None:
        scheme, _, key = authorization.partition(b" ")
        if scheme.lower() != b"bearer" or not key.strip():
            raise Unauthorized("This service needs a key. Send it as `Authorization: Bearer KEY`.")
        given = hashlib.sha256(key.strip()).digest()
        may_write, may_read = _among(given, self._writers), _among(given, self._readers)
        if not (may_write or may_read):
            raise Unauthorized("This key is not known. Ask the service's operator for one.")
        if not may_write and _SHOWS_ROWS.match(path):
            raise Forbidden("A read key may not see outliers. Use one from RIDGESTREAM_API_KEYS.")
        if not (may_write or method in _SAFE_METHODS or _PREDICT.fullmatch(path)):
            raise Forbidden("This key may only read. Use one from RIDGESTREAM_API_KEYS.")


def _digests(keys: Iterable[SecretStr]) -> list[bytes]:
    """Return the keys' hashes. All have one length, so a comparison does not reveal a key's."""
    return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]


def _among(given: bytes, known: list[bytes]) -> bool:
    return sum(hmac.compare_digest(given, key) for key in known) > 0


@lru_cache(maxsize=64)
def _hostname(host: str) -> str:
    return _PORT.sub("", host).lower().rstrip(".")
