"""Read and solve one task after another, in a child process whose stdin is the worker's socket."""

import os
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from app.batch.child_protocol import HEADER, Failure, Frame, Task, Upload, check_solvable
from app.batch.dataset_format import Contents, pack, unpack
from app.errors import Refusal, TooLarge
from app.server.orphans import end_with_parent
from app.server.resources import give_back_memory, private_bytes
from sketchcore import fast_json
from sketchcore.batch import Progress, solve_rows, to_answer
from sketchcore.errors import InputError
from sketchcore.features import OpenLayout, read_rows
from sketchcore.io import Payload
from sketchcore.limits import MIB, Limits
from sketchcore.rows import Rows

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
        return Frame.DONE, _perform(task, worker)
    except (InputError, Refusal) as error:
        return Frame.FAILED, Failure.of(error).to_bytes()
    except MemoryError:
        return Frame.FAILED, Failure.of(_OUT_OF_MEMORY).to_bytes()


def _perform(task: Task, worker: _Worker) -> bytes:
    if isinstance(task.source, Upload):
        rows, contents = _read(worker.receive(), task.source, task.limits)
    else:
        rows, contents = unpack(worker.receive(), task.source), task.source
    if task.options is None:
        for chunk in pack(rows, contents):
            worker.send(Frame.CHUNK, chunk)
        return contents.model_dump_json().encode()
    check_solvable(contents, task.options, task.limits.max_coefficients)
    result = solve_rows(
        rows,
        task.options,
        max_solve_bytes=task.limits.max_solve_bytes,
        on_progress=_reporter(worker),
    )
    answer = to_answer(
        result,
        contents.features,
        contents.targets,
        n_rows=contents.n_rows,
        rows_dropped=contents.rows_dropped,
        warnings=contents.warnings,
    )
    return fast_json.dumps(answer)


def _read(data: bytes, upload: Upload, limits: Limits) -> tuple[Rows, Contents]:
    payload = Payload(data, upload.content_type, upload.content_encoding)
    batch = read_rows(payload, upload.options, None, limits)
    rows = batch.rows
    # A first batch with no rows left is refused, and so is an open schema.
    assert isinstance(rows, Rows)
    assert not isinstance(batch.layout, OpenLayout)
    return rows, Contents(
        n_rows=len(rows),
        features=batch.layout.features,
        targets=batch.layout.targets,
        weighted=rows.weights is not None,
        nonzeros=getattr(rows.X, "nnz", None),
        rows_dropped=batch.dropped,
        warnings=tuple(batch.warnings),
    )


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
