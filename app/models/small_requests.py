"""Handle small JSON requests that wait for the same model as one batch.

Reading, checking and storing cost about as much for a hundred rows as for one. So while one batch
is under way, the requests that arrive are collected, and become the next. Nothing waits for a
timer. If anything about a joined batch is unusual, each request is handled alone instead, and so
gets the very answer that it would have got without the others.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any, Generic, TypeVar

from app.definition import Model
from app.errors import Unavailable
from app.server import hang_ups
from sketchcore import fast_json
from sketchcore.features import MOST_EVENTS, NeedsBatchError
from sketchcore.io import Payload
from sketchcore.limits import MIB
from sketchcore.options import ReadOptions

Options = TypeVar("Options", bound=ReadOptions)
Result = TypeVar("Result")

_SMALL_BYTES, _QUICK_FEATURES = 16 * 1024, 2048
_FEW_REQUESTS, _JOINED_REQUESTS, _JOINED_BYTES = 8, 256, MIB // 4
_SCALARS = frozenset({int, float, str, bool})
_MEMBERS = frozenset({"X", "columns", "indptr"})  # keys by which an object may be a whole table


class NotJoinable(Exception):
    """These requests must each be handled alone. Nothing has been changed."""


@dataclass(slots=True)
class SmallRequest:
    """A body of records, or of `X` with or without `y`, and the rows in it."""

    payload: Payload
    key: str | None
    rows: list[Any]
    y: list[Any] | None = None
    has_hung_up: Callable[[], bool] = field(default_factory=hang_ups.has_hung_up.get)

    @classmethod
    def of(cls, payload: Payload, key: str | None = None) -> "SmallRequest | None":
        """Return None unless the body is small, and in a shape that can be joined with others."""
        data = payload.data
        if len(data) > _SMALL_BYTES or payload.content_encoding or data[:1] not in b"{[":
            return None
        try:
            document = fast_json.loads(data)
        except fast_json.JSONDecodeError:
            return None
        if type(document) is list:
            is_records = len(document) <= MOST_EVENTS and set(map(type, document)) == {dict}
            return cls(payload, key, document) if is_records else None
        if type(X := document.get("X")) is list and X and type(X[0]) is list:
            y = document.get("y")
            # The quotes show a further or a repeated key, which joining would hide.
            quotes = 4 if type(y) is list and len(y) == len(X) else 2
            return cls(payload, key, X, y) if data.count(b'"') == quotes else None
        is_record = _MEMBERS.isdisjoint(document) and type(document.get("y")) is not list
        if is_record and not _SCALARS.isdisjoint(map(type, document.values())):
            return cls(payload, key, [document])
        return None

    @property
    def has_records(self) -> bool:
        return type(self.rows[0]) is dict


def is_quick(model: Model, payload: Payload) -> bool:
    """Return whether reading a body costs less than handing it to a thread would."""
    layout, data = model.layout, payload.data
    if layout is None or payload.content_encoding or not data.startswith((b"{", b"[")):
        return False
    return len(layout.feature_names or ()) <= _QUICK_FEATURES and len(data) <= _SMALL_BYTES


def join_bodies(requests: Sequence[SmallRequest]) -> Payload:
    """Return one body with all their rows. Read it `singly`, so that no row affects another."""
    first = requests[0]
    if not first.has_records:
        rows = [row for request in requests for row in request.rows]
        y = {"y": [cell for r in requests for cell in r.y or ()]} if first.y else {}
        return Payload(fast_json.dumps({"X": rows, **y}), first.payload.content_type)
    bodies = (request.payload.data for request in requests)
    records = (body.rstrip()[1:-1] if body.startswith(b"[") else body for body in bodies)
    return Payload(b"[%b]" % b",".join(records), first.payload.content_type)


def row_ranges(requests: Sequence[SmallRequest]) -> Iterator[slice]:
    """Yield each request's rows in the joined batch."""
    ends = accumulate((len(request.rows) for request in requests), initial=0)
    return (slice(start, stop) for start, stop in pairwise(ends))


Handler = Callable[[str, Options, list[SmallRequest]], Awaitable[Sequence[Result]]]
_Waiter = tuple[SmallRequest, "asyncio.Future[Any]"]


class SmallRequests(Generic[Options, Result]):
    """Queues of waiting requests. `handle` returns a result for each, or raises for all."""

    def __init__(self, handle: Handler[Options, Result]) -> None:
        self._handle = handle
        self._queues: dict[Hashable, deque[_Waiter]] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def submit(
        self, name: str, options: Options, request: SmallRequest
    ) -> "asyncio.Future[Result | None]":
        """Return the request's future result. None means that the caller must handle it alone."""
        # Parsed queries are cached, so the same query is the same object, and need not be hashed.
        shape = request.has_records, request.y is None
        kind = name, id(options), request.payload.content_type, shape
        if (queue := self._queues.get(kind)) is None:
            queue = self._queues[kind] = deque()
            task = asyncio.create_task(self._drain(kind, name, options))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        future: asyncio.Future[Result | None] = asyncio.Future()
        queue.append((request, future))
        return future

    async def _drain(self, kind: Hashable, name: str, options: Options) -> None:
        queue, group = self._queues[kind], list[_Waiter]()
        while queue:
            group = _next_group(queue, len(group))
            results: Sequence[Result | None]
            try:
                results = await self._handle(name, options, [request for request, _ in group])
            except (NotJoinable, NeedsBatchError):
                results = [None] * len(group)
            except Exception as error:
                if isinstance(error, Unavailable):  # the others would only wait as long again
                    group += queue
                    queue.clear()
                for _, future in group:
                    if not future.done():
                        future.set_exception(error)
                continue
            for (_, future), result in zip(group, results, strict=True):
                if not future.done():
                    future.set_result(result)
        del self._queues[kind]


def _next_group(queue: deque[_Waiter], just_answered: int) -> list[_Waiter]:
    """Take about half of the busy connections' requests.

    Then one half is at Redis while the other gets its answers and sends again. Taking all would
    leave only stragglers for the next batches, each of which costs as much as a full one.
    """
    half = (len(queue) + just_answered + 1) // 2
    most, group, size = min(max(half, _FEW_REQUESTS), _JOINED_REQUESTS), list[_Waiter](), 0
    while queue and len(group) < most and size < _JOINED_BYTES:
        group.append(queue.popleft())
        size += len(group[-1][0].payload.data)
    return group
