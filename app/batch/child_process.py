"""Read and solve one task after another, in a child process whose stdin is the worker's socket."""

import os
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from app.batch.child_protocol import HEADER, Failure, Frame, Task
from app.batch.child_tasks import perform
from app.errors import Refusal, TooLarge
from app.server.orphans import end_with_parent
from app.server.resources import give_back_memory, private_bytes
from sketchcore import fast_json
from sketchcore.batch import Progress
from sketchcore.errors import InputError
from sketchcore.limits import MIB

_PROGRESS_SECONDS = 0.1
_MOST_GROWTH = 64 * MIB  # allocators keep much of what a large task has freed
_OUT_OF_MEMORY = TooLarge(
    "The solve ran out of memory. Use a smaller sketch or fewer rows, or add memory.",
    code="out_of_memory",
)


class _Worker:
    """The connection to the worker process that started this child."""

    def __init__(self) -> None:
        self._socket = socket.socket(fileno=sys.stdin.fileno())
        self._reader = self._socket.makefile("rb")

    def receive(self) -> bytes:
        return self._read(HEADER.unpack(self._read(HEADER.size))[1])

    def send(self, kind: Frame, data: bytes) -> None:
        self._socket.sendall(HEADER.pack(kind, len(data)))
        self._socket.sendall(data)

    def _read(self, size: int) -> bytes:
        data = self._reader.read(size)
        if len(data) < size:
            raise ConnectionError
        return data


def main(parent: int) -> None:
    end_with_parent(lambda: _wait_for_end(parent))
    worker, at_start = _Worker(), private_bytes()
    with suppress(ConnectionError):
        while True:
            kind, reply = _outcome(Task.model_validate_json(worker.receive()), worker)
            give_back_memory()
            if private_bytes() > at_start + _MOST_GROWTH:
                worker.send(Frame.GROWN, b"")
            worker.send(kind, reply)
            del reply


def _outcome(task: Task, worker: _Worker) -> tuple[Frame, bytes]:
    try:
        return Frame.DONE, perform(task, worker.receive, worker.send, _reporter(worker))
    except (InputError, Refusal) as error:
        return Frame.FAILED, Failure.of(error).to_bytes()
    except MemoryError:
        return Frame.FAILED, Failure.of(_OUT_OF_MEMORY).to_bytes()


def _reporter(worker: _Worker) -> Callable[[Progress], None]:
    due = 0.0

    def report(progress: Progress) -> None:
        nonlocal due
        if time.monotonic() >= due:
            worker.send(Frame.PROGRESS, fast_json.dumps(progress))
            due = time.monotonic() + _PROGRESS_SECONDS

    return report


def _wait_for_end(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)


if __name__ == "__main__":
    main(int(sys.argv[1]))
