"""Keep child processes ready between tasks, and kill one whose task is cancelled."""

import asyncio
import errno
import io
import logging
import os
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterable, Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.batch.child_protocol import HEADER, Failure, Frame, Task
from app.errors import Fault, Refusal, TooLarge
from sketchcore.limits import MIB

log = logging.getLogger(__name__)

Listener = Callable[[Frame, bytes], None]

_WARM_UP_AFTER = 2.0  # seconds, so that the service's own start has the processors to itself
_NICENESS = 5  # a busy child then gets a third of the processor time of a busy worker


class TaskFailed(Refusal):
    """A child refused its task, or could not be started."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.detail, code=failure.code)
        self.status = failure.status


class Processes:
    """A pool of child processes, each of which runs one task at a time."""

    def __init__(self, most_idle: int, seconds: float) -> None:
        self._most_idle, self._seconds = most_idle, seconds
        self._idle: list[_Child] = []
        self._closed = False
        self._warming = asyncio.get_running_loop().call_later(_WARM_UP_AFTER, self._warm_up)

    async def perform(
        self, task: Task, size: int, data: AsyncIterable[bytes | memoryview], listen: Listener
    ) -> bytes:
        """Run a task and return its answer. `listen` gets other frames. Cancelling kills it."""
        self._warming.cancel()
        child, reusable = self._take(), False
        try:
            async with asyncio.timeout(self._seconds):
                kind, reply = await child.exchange(task, size, data, listen)
            failure = Failure.model_validate_json(reply) if kind == Frame.FAILED else None
            reusable = failure is None or failure.status != 413
        except TimeoutError:
            raise TooLarge(
                f"The solve was stopped at the limit of {self._seconds:g} seconds. Use the solver "
                "auto or a larger tol, or raise RIDGESTREAM_MAX_SOLVE_SECONDS.",
                code="solve_timeout",
            ) from None
        except (ConnectionError, asyncio.IncompleteReadError):
            raise await child.crash() from None
        finally:
            self._put_back(child, reusable and not child.has_grown)
        if failure:
            raise TaskFailed(failure)
        return reply

    def close(self) -> None:
        self._closed = True
        self._warming.cancel()
        while self._idle:
            self._idle.pop().kill()

    def _take(self) -> "_Child":
        while self._idle:
            child = self._idle.pop()
            if child.is_alive():
                return child
            child.kill()
        return _Child()

    def _put_back(self, child: "_Child", reusable: bool) -> None:
        if reusable and not self._closed and len(self._idle) < self._most_idle:
            self._idle.append(child)
        else:
            child.kill()
            self._warm_up()

    def _warm_up(self) -> None:
        if not self._idle and not self._closed:
            with suppress(Refusal):  # the next task will try again, and say why it cannot
                self._idle.append(_Child())


class _Child:
    def __init__(self) -> None:
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self.has_grown = False
        try:
            self._socket, theirs = socket.socketpair()
            # Not the event loop's own subprocesses: uvloop forks, which is unsafe beside threads.
            with theirs, _stop_signals_blocked():
                self._process = subprocess.Popen(
                    # -P: the working directory may hold another package called `app`.
                    [sys.executable, "-P", "-m", "app.batch.child_process", str(os.getpid())],
                    stdin=theirs.fileno(),
                    env=_environment(),
                )
        except OSError as error:
            detail = f"No process could be started for the solve: {error.strerror}. Try again."
            raise TaskFailed(Failure(status=503, detail=detail, code="unavailable")) from error
        _lower_priority(self._process.pid)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    async def exchange(
        self, task: Task, size: int, data: AsyncIterable[bytes | memoryview], listen: Listener
    ) -> tuple[Frame, bytes]:
        if self._streams is None:
            self._streams = await asyncio.open_connection(sock=self._socket, limit=MIB)
        reader, writer = self._streams
        request = task.model_dump_json(exclude_unset=True).encode()
        writer.write(HEADER.pack(Frame.TASK, len(request)) + request)
        writer.write(HEADER.pack(Frame.DATA, size))
        async for piece in data:
            if writer.is_closing():
                raise ConnectionError
            writer.write(piece)
            await writer.drain()
        while True:
            kind, length = HEADER.unpack(await reader.readexactly(HEADER.size))
            frame = Frame(kind), await _read(reader, length)
            if kind in (Frame.DONE, Frame.FAILED):
                return frame
            if kind == Frame.GROWN:
                self.has_grown = True
            else:
                listen(*frame)

    async def crash(self) -> Fault:
        """Return the error that says why the child closed its connection."""
        with suppress(subprocess.TimeoutExpired):
            await asyncio.to_thread(self._process.wait, 5)
        code = self._process.returncode
        how = f"signal {-code}, {signal.strsignal(-code)}" if code and code < 0 else f"code {code}"
        log.error("A solve's process ended with %s.", how)
        detail = (
            f"The solve's process crashed ({how}); nothing else was harmed. The usual cause is "
            "too little memory: use a smaller sketch or fewer rows, or add memory."
        )
        return Fault(detail, code="solve_crashed")

    def kill(self) -> None:
        self._process.kill()
        if self._streams:
            self._streams[1].transport.abort()
        else:
            self._socket.close()
        asyncio.get_running_loop().run_in_executor(None, self._process.wait)


async def _read(reader: asyncio.StreamReader, length: int) -> bytes:
    """Read so many bytes. `readexactly` alone would hold a large answer twice."""
    buffer = io.BytesIO()
    while left := length - buffer.tell():
        buffer.write(await reader.readexactly(min(left, MIB)))
    return buffer.getvalue()


@contextmanager
def _stop_signals_blocked() -> Iterator[None]:
    """Make a child that starts in the block deaf to the signals that stop the service.

    systemd and Ctrl-C send them to every process, but it is the worker that drains, queues the
    job again and kills the child. A mask is inherited, so it holds from the first instruction.
    """
    if sys.platform == "win32":
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _lower_priority(pid: int) -> None:
    """Let streams come first when processors or memory run short.

    On Linux each thread has its own priority, so this must precede numpy's start of its threads.
    The child also stays in our session, since priorities may count only within one.
    """
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
    with suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")


def _environment() -> dict[str, str]:
    """Return a child's environment. Our settings are left out: they hold keys and a password."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith("RIDGESTREAM_")}
    return kept | {"PYTHONPATH": os.pathsep.join(sys.path)}
