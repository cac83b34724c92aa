"""Run uploads and solves in child processes, a limited number at a time."""

import asyncio
import hashlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.batch.child_protocol import SolveLimits, Task, Upload, check_solvable
from app.batch.dataset_format import CHUNK_BYTES, Contents
from app.batch.dataset_store import Dataset, Datasets, Packed
from app.batch.process_pool import Listener, Processes
from app.errors import Busy
from app.settings import Settings
from sketchcore.batch import SolveOptions
from sketchcore.io import Payload
from sketchcore.options import ReadOptions


class Solving:
    """The runner of solves and uploads. Each has its own limit, so a solve delays no upload."""

    def __init__(self, settings: Settings, processes: Processes, datasets: Datasets) -> None:
        self._processes, self._datasets = processes, datasets
        self._limits = SolveLimits(**settings.model_dump(include=set(SolveLimits.model_fields)))
        self._solves, self._uploads = _Slots(settings, "solves"), _Slots(settings, "uploads")

    async def solve_body(
        self, payload: Payload, reading: ReadOptions, options: SolveOptions
    ) -> bytes:
        async with self._solves.taken():
            return await self._on_body(payload, reading, options, _ignore)

    async def solve_dataset(self, dataset_id: str, options: SolveOptions) -> bytes:
        dataset = await self._datasets.get(dataset_id)
        self.check(dataset.contents, options)
        async with self._solves.taken():
            return await self.run(dataset, options, _ignore)

    async def run(self, dataset: Dataset, options: SolveOptions, listen: Listener) -> bytes:
        """Solve at once. The chunks pass from Redis to the child one at a time."""
        task = Task(source=dataset.contents, options=options, limits=self._limits)
        chunks = self._datasets.chunks(dataset)
        return await self._processes.perform(task, dataset.contents.nbytes, chunks, listen)

    def check(self, contents: Contents, options: SolveOptions) -> None:
        check_solvable(contents, options, self._limits.max_coefficients)

    @asynccontextmanager
    async def packed(self, payload: Payload, reading: ReadOptions) -> AsyncIterator[Packed]:
        """Yield the body's rows, ready to store. They count as an upload until the block ends."""
        chunks: list[bytes] = []
        # Of the numbers, as a retry's bytes can differ: zip times, multipart boundaries.
        fingerprint = hashlib.sha256()

        def collect(_: object, chunk: bytes) -> None:
            chunks.append(chunk)
            fingerprint.update(chunk)

        async with self._uploads.taken():
            reply = await self._on_body(payload, reading, None, collect)
            fingerprint.update(reply)
            yield Packed(Contents.model_validate_json(reply), chunks, fingerprint.hexdigest())

    async def _on_body(
        self, payload: Payload, reading: ReadOptions, options: SolveOptions | None, listen: Listener
    ) -> bytes:
        async def pieces() -> AsyncIterator[memoryview]:
            for start in range(0, len(payload.data), CHUNK_BYTES):
                yield memoryview(payload.data)[start : start + CHUNK_BYTES]

        upload = Upload(
            options=reading,
            content_type=payload.content_type,
            content_encoding=payload.content_encoding,
        )
        task = Task(source=upload, options=options, limits=self._limits)
        return await self._processes.perform(task, len(payload.data), pieces(), listen)


class _Slots:
    """A limit on the tasks that run at once, and on those that wait."""

    def __init__(self, settings: Settings, what: str) -> None:
        self._what = what
        self._running = asyncio.Semaphore(settings.max_solves)
        self._room = settings.max_solves + settings.max_waiting_solves

    @asynccontextmanager
    async def taken(self) -> AsyncIterator[None]:
        if not self._room:
            raise Busy(
                f"Too many {self._what} are running or waiting. Try again shortly, or raise "
                "RIDGESTREAM_MAX_SOLVES or RIDGESTREAM_MAX_WAITING_SOLVES."
            )
        self._room -= 1
        try:
            async with self._running:
                yield
        finally:
            self._room += 1


def _ignore(*_: object) -> None:
    """Discard progress, which only a job can report."""
