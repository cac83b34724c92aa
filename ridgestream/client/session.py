"""Hold what both clients know about the service: its address, the key and the time limits."""

import logging
import os
from typing import Any

import httpx

from ridgestream.client.environment import proxy_for, tls_context
from ridgestream.errors import InvalidInputError
from sketchcore.limits import MIB

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_RETRIES = 8
DEFAULT_BATCH_BYTES = 16 * MIB

log = logging.getLogger("ridgestream")


class Session:
    """The connection settings. Each client adds `_connect`, which makes its httpx client."""

    _http: httpx.Client | httpx.AsyncClient

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float | None = 120.0,
        retries: int = DEFAULT_RETRIES,
        batch_bytes: int = DEFAULT_BATCH_BYTES,
        **httpx_options: Any,
    ) -> None:
        """Set up the client. It connects when the first method is called.

        Args:
            url: The service, with its path prefix if it has one. By default RIDGESTREAM_URL,
                or else http://127.0.0.1:8000.
            api_key: Sent as a bearer token. By default RIDGESTREAM_API_KEY.
            timeout: Seconds of silence after which an attempt has failed. A slow transfer
                that keeps moving never times out.
            retries: Further attempts after a failure that may pass.
            batch_bytes: About the size to which large input is split.
            **httpx_options: Passed to httpx's client: `verify`, `proxy`, `transport`, ...

        Raises:
            InvalidInputError: An argument, the proxy or the certificates cannot be used.
        """
        if retries < 0 or batch_bytes < 1:
            raise InvalidInputError("Give retries of 0 or more, and batch_bytes of 1 or more.")
        base = _base_url(url or os.environ.get("RIDGESTREAM_URL") or DEFAULT_URL)
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self.retries, self.batch_bytes = retries, batch_bytes
        key = os.environ.get("RIDGESTREAM_API_KEY", "") if api_key is None else api_key
        headers = httpx.Headers(httpx_options.pop("headers", None))
        if key := key.strip():
            headers["Authorization"] = f"Bearer {header_value(key, 'The API key')}"
        defaults = {
            "base_url": base,
            "headers": headers,
            "timeout": httpx.Timeout(timeout, connect=min(timeout or 10.0, 10.0), pool=None),
        }
        self._proxy = proxy_for(base, httpx_options)
        # httpx would fail on proxy variables that do not even apply to this URL.
        network = {
            "trust_env": False,
            "proxy": self._proxy,
            "verify": tls_context(base, httpx_options),
        }
        self._connect(defaults | httpx_options | network)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.url!r})"

    def _connect(self, options: dict[str, Any]) -> None:
        raise NotImplementedError

    def _run(self, call: Any) -> Any:
        """Take a call's steps, and return its result or something to await it by."""
        raise NotImplementedError


def header_value(text: str, what: str) -> str:
    """Return `text` if it can stand in an HTTP header. `what` names it in the error."""
    if not (text and text.isascii() and text.isprintable() and text == text.strip()):
        raise InvalidInputError(f"{what} must be printable ASCII, with no blank at either end.")
    return text


def _base_url(given: str) -> httpx.URL:
    try:
        url = httpx.URL(given if "://" in given else f"http://{given}")
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
            return url
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise InvalidInputError(f"The service's URL cannot be used. Write it like {DEFAULT_URL}.")
