"""Take the rows of a call a part at a time, if they come from a cursor or an iterator of frames."""

import inspect
from collections.abc import AsyncIterable, Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any

from ridgestream.client.inputs.batches import NO_ROWS, Input
from ridgestream.client.inputs.kinds import is_cursor, is_table
from ridgestream.client.inputs.options import read_options
from ridgestream.client.retries import Call
from ridgestream.errors import InvalidInputError
from ridgestream.results import Model
from sketchcore.io.names import first_repeat, quote

_MOST_ROWS, _MOST_CELLS = 10_000, 2**19  # of a cursor, in one part
_END = object()


class Parts:
    """The parts of a call's rows, each ready for the model. Only a stream has more than one.

    `ask` fetches the model. It is called at most once, and only if a part needs that.
    """

    def __init__(
        self,
        rows: tuple[Any, Any, Any],
        options: Mapping[str, Any],
        batch_bytes: int,
        ask: Callable[[], Call[Model | None]],
    ) -> None:
        self._rows, self._options, self._batch_bytes, self._ask = rows, options, batch_bytes, ask
        self._pull: Callable[[], Any] | None = None
        self._is_started = False
        self.model: Model | None = None
        self.n_rows = 0  # in the parts so far

    @property
    def is_stream(self) -> bool:
        return self._pull is not None

    @property
    def is_callers_iterator(self) -> bool:
        """Whether X is an iterator, which may take a pull to mean that the last part is stored."""
        X = self._rows[0]
        return isinstance(X, Iterator | AsyncIterable) and not is_cursor(X)

    def next(self) -> Call[Input | None]:
        """Return the next part, or None after the last. A stream's own errors pass through."""
        if not self._is_started:
            self._is_started = True
            return (yield from self._first())
        return (yield from self._next_of_stream()) if self.is_stream else None

    def _first(self) -> Call[Input]:
        X, y, weights = self._rows
        if y is None and weights is None and (pull := _puller(X)):
            read_options(self._options)  # a wrong option, or no service, uses up no rows
            if is_cursor(X) or not isinstance(X, Iterator):
                return (yield from self._start_stream(pull))
            first = yield from _pulled(pull)
            X = chain(() if first is _END else (first,), X)
            if first is not _END and is_table(first):
                return (yield from self._start_stream(partial(next, X, _END)))
        part = Input(X, y, weights, self._options)
        if part.needs_model(self._batch_bytes):
            self.model = yield from self._ask()
        return self._ready(part)

    def _start_stream(self, pull: Callable[[], Any]) -> Call[Input]:
        self._pull, self.model = pull, (yield from self._ask())
        if part := (yield from self._next_of_stream()):
            return part
        raise InvalidInputError(NO_ROWS)

    def _next_of_stream(self) -> Call[Input | None]:
        assert self._pull is not None
        while (table := (yield from _pulled(self._pull))) is not _END:
            if not (isinstance(table, _Fetched) or is_table(table)):
                raise InvalidInputError(
                    f"The stream yields {table!r:.80}. Let it yield frames or lists of dicts, or "
                    "give single rows to a writer."
                )
            if len(table):
                return self._ready(Input(table, None, None, self._options, self.n_rows))
        return None

    def _ready(self, part: Input) -> Input:
        part.adapt_to(self.model)
        self.n_rows += part.n_rows
        return part


class _Fetched(dict[str, Any]):
    """Some rows of a cursor, as a dict of columns."""


def _puller(X: Any) -> Callable[[], Any] | None:
    """Return a function that gives the next item of what may be a stream, and at last `_END`."""
    if is_cursor(X):
        return partial(_fetch, X)
    if isinstance(X, AsyncIterable):
        return partial(anext, aiter(X), _END)
    if hasattr(type(X), "collect_batches"):  # a lazy frame of polars
        X = X.collect_batches()
    elif hasattr(type(X), "to_arrow_reader"):  # a relation of DuckDB
        X = X.to_arrow_reader(_MOST_ROWS)
    elif isinstance(X, list | tuple) and X and is_table(X[0]):
        X = iter(X)
    return partial(next, X, _END) if isinstance(X, Iterator) else None


def _pulled(pull: Callable[[], Any]) -> Call[Any]:
    """Have the client pull an item. It does so in the caller's thread, as SQLite demands."""
    item = yield pull
    if isinstance(item, Exception):
        raise item
    if inspect.isawaitable(item):
        getattr(item, "close", lambda: None)()
        raise InvalidInputError("X is asynchronous. Send it with an AsyncClient.")
    return item


def _fetch(cursor: Any) -> Any:
    """Return a cursor's next rows. How many depends only on their width, so that keys hold."""
    if inspect.iscoroutinefunction(cursor.fetchmany):
        raise InvalidInputError(
            "X is an asynchronous cursor. Give an async generator that yields its rows as frames "
            "or lists of dicts."
        )
    if not (rows := list(cursor.fetchmany(1))):
        return _END
    rows += cursor.fetchmany(max(1, min(_MOST_ROWS - 1, _MOST_CELLS // max(1, len(rows[0])))))
    if isinstance(rows[0], Mapping):
        return rows
    described = getattr(cursor, "description", None)  # some have it only after a fetch
    names = [str(column[0]) for column in described] if described else list(cursor.keys())
    if (twice := first_repeat(names)) is not None:
        raise InvalidInputError(f"Two columns are named {quote(twice)}. Rename one with AS.")
    return _Fetched(zip(names, zip(*rows, strict=True), strict=True))
