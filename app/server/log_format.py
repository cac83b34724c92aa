"""Write the service's log: a line of JSON per event, or plain text on a terminal."""

import asyncio
import logging
import os
import sys
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime

from app.settings import Settings
from sketchcore import fast_json

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_WRITE_BYTES = 4096  # a pipe keeps a write of this size whole, whatever other workers write
_requests = logging.getLogger("app.requests")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line, current = super().format(record), request_id.get()
        return f"{line} [{current}]" if current else line


class _JsonLines(logging.StreamHandler):  # type: ignore[type-arg]
    """Writes ordinary records at once, and requests together, once per turn of the event loop."""

    def __init__(self) -> None:
        super().__init__()
        self._pending = bytearray()

    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": record.getMessage().encode(errors="replace").decode(),
            "pid": record.process,
            "request_id": request_id.get(),
        }
        if record.exc_info:
            event["exception"] = logging.Formatter().formatException(record.exc_info)
        return fast_json.dumps({k: v for k, v in event.items() if v is not None}).decode()

    def emit(self, record: logging.LogRecord) -> None:
        self.flush()
        super().emit(record)

    def defer(self, event: dict[str, object]) -> None:
        line = fast_json.dumps(event) + b"\n"
        with self.lock:  # type: ignore[union-attr]
            if not self._pending:
                asyncio.get_running_loop().call_soon(self.flush)
            elif len(self._pending) + len(line) > _WRITE_BYTES:
                self.flush()
            self._pending += line

    def flush(self) -> None:
        with self.lock, suppress(OSError, ValueError):  # type: ignore[union-attr]
            lines, self._pending = self._pending, bytearray()
            self.stream.write(lines.decode())
            self.stream.flush()


_json_lines: _JsonLines | None = None


def configure_logging(settings: Settings) -> None:
    """Send this process's log and warnings to standard error, as the settings ask."""
    global _json_lines
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    _json_lines = None if as_text else _JsonLines()
    handler = _json_lines or logging.StreamHandler()
    handler.setFormatter(_Text("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("app").setLevel(settings.log_level.upper())
    logging.getLogger("python_multipart").setLevel(logging.ERROR)  # the caller is told
    logging.captureWarnings(True)


def log_request(
    level: int, method: str, path: str, status: int, seconds: float, identity: str
) -> None:
    """Log one answered request. Call it on the event loop.

    As JSON it bypasses `logging`, whose record would cost a third of a one-row request.
    """
    if not _requests.isEnabledFor(level):
        return
    message = f"{method} {path} {status}"
    if _json_lines is None:
        _requests.log(level, "%s", message)
        return
    _json_lines.defer(
        {
            "time": datetime.now(UTC),
            "level": logging.getLevelName(level).lower(),
            "message": message,
            "pid": os.getpid(),
            "request_id": identity,
            "method": method,
            "path": path,
            "status": status,
            "seconds": round(seconds, 6),
        }
    )
