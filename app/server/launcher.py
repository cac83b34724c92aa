"""Run `ridgestream serve`: check the settings, then start the embedded store and the workers."""

import difflib
import errno
import logging
import os
import re
import signal
import socket
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

import uvicorn
from pydantic import ValidationError

from app.errors import StartError
from app.server.log_format import configure_logging
from app.server.resources import allow_connections, memory_bytes
from app.settings import LINK_SCHEMES, PREFIX, Settings, is_loopback
from app.store.address import Address
from app.store.embedded import embedded_server

log = logging.getLogger(__name__)

_CLIENT_VARIABLES = {f"{PREFIX}URL", f"{PREFIX}API_KEY"}
_PORT_SECONDS = 5
# What Kubernetes sets for each Service whose name starts with "ridgestream".
_SERVICE_LINK = re.compile(
    r"_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?)$"
)


def launch(flags: Mapping[str, object]) -> None:
    """Serve until SIGTERM or Ctrl-C. Flags become variables, which is how workers get them."""
    os.environ.update({PREFIX + name.upper(): str(value) for name, value in flags.items()})
    settings = _read_settings()
    configure_logging(settings)
    warn_of_mistakes(settings)
    _limit_connections(settings.max_connections)
    # Uvicorn drains, then raises the signal again. As an interrupt it unwinds, and we exit with 0.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        port = _free_port(settings.host, settings.port)
        if settings.redis_url is None:
            url = stack.enter_context(embedded_server(settings.data_dir, _store_bytes(settings)))
            os.environ[f"{PREFIX}REDIS_URL"] = url
            log.info("Models are kept in %s.", settings.data_dir.expanduser().resolve())
        if settings.workers > 1:
            shared = stack.enter_context(tempfile.TemporaryDirectory(prefix="ridgestream-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = shared
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        log.info("Serving on http://%s:%d (the API is described at /docs).", host, port)
        uvicorn.run(
            "app.worker:start",
            factory=True,
            host=settings.host,
            port=port,
            workers=settings.workers,
            http="app.server.connections:Connection",
            ws="none",
            lifespan="on",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=75,  # longer than clients and proxies keep an idle connection
            timeout_graceful_shutdown=settings.drain_seconds,
            timeout_worker_healthcheck=120,  # parsing a huge JSON body holds the interpreter
        )


def _read_settings() -> Settings:
    try:
        settings = Settings()
    except ValidationError as error:
        problems = (f"{PREFIX}{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise StartError(" ".join(["A setting is wrong.", *problems])) from None
    if settings.redis_url:
        try:
            Address.parse(settings.redis_url.get_secret_value(), settings.redis_timeout)
        except ValueError as error:
            raise StartError(str(error)) from None
    elif settings.wait_replicas:
        raise StartError(
            f"The embedded server has no replicas. Unset {PREFIX}WAIT_REPLICAS, or set "
            f"{PREFIX}REDIS_URL to a Redis that has some."
        )
    return settings


def _store_bytes(settings: Settings) -> int:
    """Return Valkey's maxmemory. By default half the memory: its fork and the workers need some."""
    if settings.max_store_bytes is not None:
        return settings.max_store_bytes
    return memory_bytes() // 2 if os.name == "posix" else 0


def _limit_connections(wanted: int) -> None:
    allowed = allow_connections(wanted)
    if allowed < wanted:
        log.warning("A worker takes only %d connections. For more, raise `ulimit -n`.", allowed)
        os.environ[f"{PREFIX}MAX_CONNECTIONS"] = str(allowed)


def warn_of_mistakes(settings: Settings) -> None:
    """Log a warning for each misspelt variable, and for a public address without keys."""
    known = {PREFIX + name.upper() for name in Settings.model_fields}
    for name in sorted(set(os.environ) - known - _CLIENT_VARIABLES):
        is_link = _SERVICE_LINK.search(name) or os.environ[name].startswith(LINK_SCHEMES)
        if name.startswith(PREFIX) and not is_link:
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
            log.warning("%s is no setting, and is ignored. Did you mean %s?", name, nearest)
    if settings.redis_url and settings.max_store_bytes is not None:
        log.warning("%sMAX_STORE_BYTES is for the embedded store. Set Redis's maxmemory.", PREFIX)
    if not (is_loopback(settings.host) or settings.api_keys or settings.read_keys):
        log.warning(
            "NO KEYS ARE SET, and the service listens on %s: anyone who can reach it can read, "
            "change and delete every model. Set %sAPI_KEYS.",
            settings.host,
            PREFIX,
        )


def _free_port(host: str, port: int) -> int:
    """Return the port once it is free, or for port 0 any free one. Raises `StartError`.

    The workers of a `serve` that was just killed can hold the port a moment longer.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    attempts = 0
    while True:
        try:
            with socket.create_server((host, port), family=family) as trial:
                return int(trial.getsockname()[1])
        except OSError as error:
            if error.errno != errno.EADDRINUSE or attempts >= _PORT_SECONDS * 10:
                reason = str(error.strerror).partition(" (while")[0]
                raise StartError(
                    f"Cannot listen on {host} port {port}: {reason}. "
                    "Choose another --port or --host."
                ) from None
        if not attempts:
            log.warning("Port %d is in use. Waiting up to %d s for it.", port, _PORT_SECONDS)
        attempts += 1
        time.sleep(0.1)
