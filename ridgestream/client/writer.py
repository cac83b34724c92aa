"""Take rows one at a time and send them in batches: a `Buffer`, a lock and a clock."""

import asyncio
import atexit
import threading
from collections.abc import Awaitable, Callable
from typing import Any, Self

from ridgestream.client.retries import Call
from ridgestream.client.writer_buffer import Buffer, Row
from ridgestream.results import Receipt

_PAUSE_AFTER_FAILURE = 1.0


def _until_due(buffer: Buffer) -> float:
    """Return the seconds to sleep. Rows that are overdue right after a flush have failed."""
    left = buffer.seconds_left()
    return left if left > 0 else _PAUSE_AFTER_FAILURE


class Writer:
    """A writer of one row at a time. `Client.writer` makes one, and threads may share it.

    Rows whose batch failed stay in it, and go out again under the same key.

    Example:
        >>> with client.writer("line", max_rows=100) as points:
        ...     points.add([1.0], y=2.0)
    """

    def __init__(
        self, buffer: Buffer, run: Callable[[Call[None]], None], unclosed: set["Writer"]
    ) -> None:
        self._buffer, self._run, self._unclosed = buffer, run, unclosed
        self._lock, self._closed = threading.Lock(), threading.Event()
        threading.Thread(target=self._flush_when_due, daemon=True).start()
        unclosed.add(self)
        atexit.register(self.close)

    def add(self, x: Any, y: Any = None, weight: float | None = None) -> None:
        """Take one row. If this raises, the row was not taken.

        Args:
            x: A dict, or a row of features as a list, an array or a sparse matrix.
            y: The target or targets. Leave it out if the dict holds them.
            weight: The row's weight. By default 1.

        Raises:
            InvalidInputError: The model would refuse this row.
            RidgestreamError: The writer is closed, or it is full and cannot send its rows.

        Example:
            >>> writer.add({"area": 64, "town": "Oslo", "price": 410})
        """
        with self._lock:
            self._run(self._buffer.make_ready())
            self._buffer.take(x, y, weight)
            if self._buffer.is_full:
                self._run(self._buffer.try_flush())

    def flush(self) -> Receipt:
        """Send the rows that wait.

        Returns:
            One receipt for all rows that this writer has stored so far.

        Raises:
            RidgestreamError: The rows could not be sent. They stay, for the next flush.

        Example:
            >>> writer.flush().rows_dropped
            0
        """
        with self._lock:
            self._run(self._buffer.flush())
            return self._buffer.receipt

    def discard(self) -> list[Row]:
        """Give up the rows that wait, for when they can never be sent.

        Returns:
            Each row as `(x, y, weight)`.

        Example:
            >>> writer.discard()
            []
        """
        with self._lock:
            return self._buffer.discard()

    def close(self) -> Receipt:
        """Send the rows that wait, and stop. The end of a `with` block does the same.

        Returns:
            One receipt for all rows that this writer has stored.

        Raises:
            RidgestreamError: The rows could not be sent. The writer stays open and keeps them.

        Example:
            >>> writer.close().rows_accepted
            0
        """
        with self._lock:
            self._run(self._buffer.flush())
            self._buffer.closed = True
        self._closed.set()
        self._unclosed.discard(self)
        atexit.unregister(self.close)
        return self._buffer.receipt

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _flush_when_due(self) -> None:
        seconds = 0.0
        while not self._closed.wait(seconds):
            with self._lock:
                if self._buffer.seconds_left() <= 0:
                    self._run(self._buffer.try_flush())
                seconds = _until_due(self._buffer)


class AsyncWriter:
    """`Writer` for asyncio, made by `AsyncClient.writer`. Tasks may share one.

    Its methods have the same arguments, results and errors, and are awaited. It must be closed.

    Example:
        >>> async def produce():
        ...     async with AsyncClient() as client, client.writer("line") as points:
        ...         await points.add([1.0], y=2.0)
        >>> asyncio.run(produce())
    """

    def __init__(
        self,
        buffer: Buffer,
        run: Callable[[Call[None]], Awaitable[None]],
        unclosed: set["AsyncWriter"],
    ) -> None:
        self._buffer, self._run, self._unclosed = buffer, run, unclosed
        self._lock = asyncio.Lock()
        self._clock: asyncio.Task[None] | None = None
        unclosed.add(self)

    async def add(self, x: Any, y: Any = None, weight: float | None = None) -> None:
        """Take one row, as `Writer.add` does. If this raises, the row was not taken."""
        async with self._lock:
            await self._run(self._buffer.make_ready())
            self._buffer.take(x, y, weight)
            # The clock sends a full buffer, as a caller cancelled here would think the row lost.
            if self._clock is None or self._buffer.is_full:
                self._stop_clock()
                self._clock = asyncio.create_task(self._flush_when_due())

    async def flush(self) -> Receipt:
        """Send the rows that wait, and return the receipt, as `Writer.flush` does."""
        async with self._lock:
            await self._run(self._buffer.flush())
            return self._buffer.receipt

    async def discard(self) -> list[Row]:
        """Give up the rows that wait, and return them, as `Writer.discard` does."""
        async with self._lock:
            return self._buffer.discard()

    async def aclose(self) -> Receipt:
        """Send the rows that wait, stop, and return the receipt, as `Writer.close` does."""
        async with self._lock:
            await self._run(self._buffer.flush())
            self._buffer.closed = True
            self._stop_clock()
        self._unclosed.discard(self)
        return self._buffer.receipt

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def _stop_clock(self) -> None:
        if self._clock:
            self._clock.cancel()

    async def _flush_when_due(self) -> None:
        while True:
            async with self._lock:
                if self._buffer.seconds_left() <= 0:
                    await self._run(self._buffer.try_flush())
                seconds = _until_due(self._buffer)
            await asyncio.sleep(seconds)
