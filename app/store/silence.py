"""Make redis-py's timeout measure silence, so that a slow link can carry a large value.

redis-py gives a whole command, and a whole reply, `socket_timeout` seconds. Here the clock starts
again whenever bytes move. A connection also lets go of the buffer that a large reply has left.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from typing import Any

from redis.asyncio.connection import AbstractConnection

_SLICE_BYTES = 64 * 1024
_KEPT_BYTES = 128 * 1024
_bytes_moved: ContextVar[Callable[[], None]] = ContextVar("bytes_moved", default=lambda: None)


@asynccontextmanager
async def silence_timeout(seconds: float) -> AsyncIterator[None]:
    """Raise TimeoutError once the block has exchanged no bytes with Redis for `seconds`."""
    now = asyncio.get_running_loop().time
    async with asyncio.timeout(seconds) as deadline:

        def restart() -> None:
            with suppress(RuntimeError):  # it has expired, or a task has outlived the block
                deadline.reschedule(now() + seconds)

        token = _bytes_moved.set(restart)
        try:
            yield
        finally:
            _bytes_moved.reset(token)


def timing_silence(connection_class: type[AbstractConnection]) -> type[Any]:
    """Return a subclass of a redis-py connection class whose timeout measures silence."""
    return type(connection_class.__name__, (_TimesSilence, connection_class), {})


class _TimesSilence(AbstractConnection):
    _received = 0  # bytes since the parser was new

    async def on_connect_check_health(self, check_health: bool = True) -> None:
        assert self._reader is not None
        assert self._writer is not None
        read = self._reader.read

        async def read_and_restart(n: int = -1) -> bytes:
            data = await read(n)
            self._received += len(data)
            self.update_current_socket_timeout(self.socket_timeout)
            _bytes_moved.get()()
            return data

        self._reader.read = read_and_restart  # type: ignore[method-assign]
        # Or megabytes would wait in the kernel, and their slow way out would look like silence.
        with suppress(OSError, AttributeError):  # a unix socket, or a system without the option
            own = self._writer.get_extra_info("socket")
            own.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _SLICE_BYTES)
        await super().on_connect_check_health(check_health)

    async def read_response(self, *args: Any, **kwargs: Any) -> Any:
        reply = await super().read_response(*args, **kwargs)
        # hiredis keeps a buffer as large as its last reply, until the connection's next use.
        if self._received > _KEPT_BYTES:
            hiredis = getattr(self._parser, "_reader", None)
            if hiredis is not None and not hiredis.has_data():
                self._parser.on_connect(self)  # type: ignore[no-untyped-call]
                self._received = 0
        return reply

    async def send_packed_command(
        self, command: bytes | str | Iterable[bytes], check_health: bool = True
    ) -> None:
        if isinstance(command, list) and sum(map(len, command)) > _SLICE_BYTES:
            for number, part in enumerate(_slices(command)):
                if number and not self.is_connected:  # a new connection must not get half a command
                    raise ConnectionResetError("The connection was closed in the middle of a write")
                await super().send_packed_command([part], check_health and not number)
                _bytes_moved.get()()
        else:
            await super().send_packed_command(command, check_health)


def _slices(command: list[bytes]) -> Iterator[Any]:
    """Cut long parts of a packed command and join short ones, to about `_SLICE_BYTES` each."""
    pending = bytearray()
    for part in command:
        for start in range(0, len(part), _SLICE_BYTES):
            pending += memoryview(part)[start : start + _SLICE_BYTES]
            if len(pending) >= _SLICE_BYTES:
                yield pending
                pending = bytearray()
    if pending:
        yield pending
