"""Run parsing and linear algebra in a thread pool, so that the event loop stays free."""

import asyncio
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import ParamSpec, TypeVar
from weakref import WeakValueDictionary

P = ParamSpec("P")
T = TypeVar("T")


class Threads:
    """A thread pool. Its size also bounds how many decoded batches are in memory at once."""

    def __init__(self, count: int, name: str) -> None:
        self._executor, self._share = ThreadPoolExecutor(count, name), max(count - 1, 1)
        self._turns: WeakValueDictionary[str, asyncio.Semaphore] = WeakValueDictionary()

    async def run(self, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Return the result of the work, which sees the caller's context variables."""
        call = partial(contextvars.copy_context().run, work, *args, **kwargs)
        return await asyncio.get_running_loop().run_in_executor(self._executor, call)

    def turn(self, model: str) -> asyncio.Semaphore:
        """Return what a model's work holds while it runs, so that it leaves others a thread."""
        return self._turns.setdefault(model, asyncio.Semaphore(self._share))

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
