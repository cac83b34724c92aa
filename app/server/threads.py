"""Run parsing and linear algebra in a thread pool, so that the event loop stays free."""

import asyncio
import contextvars
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar
from weakref import WeakValueDictionary

P = ParamSpec("P")
T = TypeVar("T")

_BRIEF_SECONDS = 0.25


class Threads:
    """A thread pool. Its size also bounds how many decoded batches are in memory at once."""

    def __init__(self, count: int, name: str) -> None:
        self._executor, self._share = ThreadPoolExecutor(count, name), max(count - 1, 1)
        self._for_long_work = ThreadPoolExecutor(count, f"long-{name}")
        self._turns: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    async def run(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Return the result of the work, which sees the caller's context variables."""
        return await _run(self._executor, partial(work, *args, **kwargs))

    async def run_steps(self, steps: Iterator[None]) -> None:
        """Run an iterator to its end. If that takes long, it moves to threads for long work.

        There it keeps its thread, so that only as many hold their memory as there are threads.
        """

        def run_for(seconds: float) -> bool:
            deadline = time.thread_time() + seconds
            return any(time.thread_time() > deadline for _ in steps)

        if await self.run(run_for, _BRIEF_SECONDS):
            await _run(self._for_long_work, partial(run_for, math.inf))

    def turn(self, model: str) -> asyncio.Semaphore:
        """Return what a model's work holds while it runs, so that it leaves others a thread."""
        return self._turns.setdefault(model, asyncio.Semaphore(self._share))

    def close(self) -> None:
        for executor in self._executor, self._for_long_work:
            executor.shutdown(wait=False, cancel_futures=True)


async def _run(executor: ThreadPoolExecutor, work: Callable[[], T]) -> T:
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(executor, contextvars.copy_context().run, work)
