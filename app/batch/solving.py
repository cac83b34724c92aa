"""Run uploads and solves in child processes, a limited number at a time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from app.batch.child_protocol import SolveLimits, Task, Upload, check_solvable
from app.batch.child_tasks import Read
from app.batch.dataset_format import CHUNK_BYTES, Contents
from app.batch.dataset_store import Appended, ColumnsChanged, Dataset, Datasets, Packed
from app.batch.process_pool import Listener, Processes
from app.errors import Busy
from app.settings import Settings
from sketchcore.batch import SolveOptions
from sketchcore.io import Payload
from sketchcore.options import ReadOptions

_MOST_READS = 64  # of one part, while other appends keep bringing new levels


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
            return await self._on_body(payload, _upload(payload, reading), options, _ignore)

    async def solve_dataset(self, dataset_id: str, options: SolveOptions) -> bytes:
        dataset = await self._datasets.get(dataset_id)
        dataset.check_complete()
        self.check(dataset.contents, options)
        async with self._solves.taken():
            return await self.run(dataset, options, _ignore, keeps_fits=False)

    async def run(
        self, dataset: Dataset, options: SolveOptions, listen: Listener, *, keeps_fits: bool
    ) -> bytes:
        """Solve at once. The chunks pass from Redis to the child one at a time."""
        task = Task(
            source=dataset.contents, options=options, limits=self._limits, keeps_fits=keeps_fits
        )
        chunks = self._datasets.chunks(dataset)
        return await self._processes.perform(task, dataset.contents.nbytes, chunks, listen)

    def check(self, contents: Contents, options: SolveOptions) -> None:
        check_solvable(contents, options, self._limits.max_coefficients)

    async def append(
        self,
        dataset_id: str,
        payload: Payload,
        reading: ReadOptions,
        more: bool,
        key: str | None,
        seconds: int,
    ) -> Appended:
        """Read the body by a dataset's columns, and add its rows to the dataset, whole or not."""
        for _ in range(_MOST_READS):
            dataset = await self._datasets.get(dataset_id)
            async with self.packed(payload, reading, more, dataset.contents) as packed:
                with suppress(ColumnsChanged):
                    return await self._datasets.append(dataset, packed, key, seconds)
        raise Busy(f"Dataset {dataset_id} keeps being changed by others. Try again shortly.")

    @asynccontextmanager
    async def packed(
        self,
        payload: Payload,
        reading: ReadOptions,
        more: bool = False,
        earlier: Contents | None = None,
    ) -> AsyncIterator[Packed]:
        """Yield the body's rows, ready to store. They count as an upload until the block ends."""
        chunks: list[bytes] = []
        upload = _upload(payload, reading).model_copy(update={"earlier": earlier, "more": more})
        async with self._uploads.taken():
            reply = await self._on_body(payload, upload, None, lambda _, data: chunks.append(data))
            read = Read.model_validate_json(reply)
            yield Packed(read.contents, chunks, read.fingerprint, more)

    async def _on_body(
        self, payload: Payload, upload: Upload, options: SolveOptions | None, listen: Listener
    ) -> bytes:
        async def pieces() -> AsyncIterator[memoryview]:
            for start in range(0, len(payload.data), CHUNK_BYTES):
                yield memoryview(payload.data)[start : start + CHUNK_BYTES]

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


def _upload(payload: Payload, reading: ReadOptions) -> Upload:
    kind, encoding = payload.content_type, payload.content_encoding
    return Upload(options=reading, content_type=kind, content_encoding=encoding)


def _ignore(*_: object) -> None:
    """Discard progress, which only a job can report."""
