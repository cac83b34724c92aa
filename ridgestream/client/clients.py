"""Define `Client` and `AsyncClient`. They differ only in how they wait."""

import asyncio
import contextvars
import functools
import inspect
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import httpx

from ridgestream.client.methods import Methods
from ridgestream.client.retries import NETWORK_ERRORS, Call, Launch, Outcome, Step
from ridgestream.client.writer import AsyncWriter, Writer
from ridgestream.client.writer_buffer import Buffer

T = TypeVar("T")


@dataclass(frozen=True)
class _End:
    """A call's result. It replaces StopIteration, which cannot be raised out of a thread."""

    value: Any


def _advance(call: Call[Any], outcome: Any) -> Step | _End:
    try:
        return call.send(outcome)
    except StopIteration as end:
        return _End(end.value)


def _in_background(work: Callable[[], T]) -> Future[T]:
    """Start work in a thread that does not keep the program from ending after Ctrl-C."""
    future = Future[T]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    return future


class Client(Methods[Writer]):
    """A connection to a ridgestream service. Threads may share one.

    `__init__` lists the arguments. Besides the errors that it names, every method can raise
    `AccessError` if the API key does not allow the call, and `UnavailableError` if the service
    does not answer after all retries. Both are a `RidgestreamError`.

    Example:
        >>> with Client() as demo:
        ...     receipt = demo.add_rows("line", [[1.0], [2.0], [3.0]], [2.0, 4.0, 6.0])
        ...     demo.predict("line", [[4.0]], alpha=0).round(6)
        array([8.])
    """

    _http: httpx.Client

    def close(self) -> None:
        """Close the writers, which sends their rows, and then the connections.

        Raises:
            RidgestreamError: A writer's rows could not be sent. It keeps them; close again.

        Example:
            >>> Client().close()  # the end of a `with` block does the same
        """
        for writer in list(self._writers):
            writer.close()
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, options: dict[str, Any]) -> None:
        self._http = httpx.Client(**options)
        self._writers: set[Writer] = set()

    def _writer_for(self, buffer: Buffer) -> Writer:
        return Writer(buffer, self._run, self._writers)

    def _run(self, call: Call[T]) -> T:
        with ExitStack() as at_end:
            return self._take_steps(call, at_end)

    def _take_steps(self, call: Call[T], at_end: ExitStack) -> T:
        outcome: Any = None
        while not isinstance(step := _advance(call, outcome), _End):
            if isinstance(step, httpx.Request):
                try:
                    outcome = self._http.send(step)
                except NETWORK_ERRORS as error:
                    outcome = error
            elif isinstance(step, Launch):
                at_end.callback(step.abandon)
                outcome = _in_background(functools.partial(self._http.send, step.request)).result
            elif callable(step):
                try:
                    outcome = step()
                except Exception as error:
                    outcome = error
            else:
                time.sleep(step)
        return cast(T, step.value)


class AsyncClient(Methods[AsyncWriter]):
    """`Client` for asyncio, with the same arguments, methods and errors. Tasks may share one.

    Await each method but `writer`. Rows are encoded in a thread, so the event loop stays free.
    Only a cursor or an iterator is read on the loop. If that is slow, give an async iterator.

    Example:
        >>> async def count_rows():
        ...     async with AsyncClient() as client:
        ...         return (await client.coefficients("homes")).n_rows
        >>> asyncio.run(count_rows())
        4
    """

    _http: httpx.AsyncClient

    async def aclose(self) -> None:
        """Close the writers, which sends their rows, and then the connections.

        Raises:
            RidgestreamError: A writer's rows could not be sent. It keeps them; close again.

        Example:
            >>> asyncio.run(AsyncClient().aclose())  # `async with` does the same
        """
        for writer in list(self._writers):
            await writer.aclose()
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def _connect(self, options: dict[str, Any]) -> None:
        self._http = httpx.AsyncClient(**options)
        self._writers: set[AsyncWriter] = set()

    def _writer_for(self, buffer: Buffer) -> AsyncWriter:
        # A thread would go on changing the buffer after its task was cancelled.
        return AsyncWriter(buffer, functools.partial(self._run, in_thread=False), self._writers)

    async def _run(self, call: Call[T], in_thread: bool = True) -> T:
        launched: set[asyncio.Task[Outcome]] = set()
        try:
            return await self._take_steps(call, in_thread, launched)
        finally:
            for task in launched:  # only a cancelled call leaves any
                task.cancel()

    async def _take_steps(
        self, call: Call[T], in_thread: bool, launched: set[asyncio.Task[Outcome]]
    ) -> T:
        outcome: Any = None
        while True:
            advance = functools.partial(_advance, call, outcome)
            step = await asyncio.to_thread(advance) if in_thread else advance()
            if isinstance(step, _End):
                return cast(T, step.value)
            if isinstance(step, httpx.Request):
                outcome = await self._attempt(step)
            elif isinstance(step, Launch):
                launched.add(task := asyncio.create_task(self._attempt(step.request)))
                task.add_done_callback(launched.discard)
                outcome = functools.partial(asyncio.ensure_future, task)
            elif callable(step):
                try:
                    outcome = await item if inspect.isawaitable(item := step()) else item
                except Exception as error:
                    outcome = error
            else:
                await asyncio.sleep(step)

    async def _attempt(self, request: httpx.Request) -> Outcome:
        try:
            return await self._http.send(request)
        except NETWORK_ERRORS as error:
            return error
