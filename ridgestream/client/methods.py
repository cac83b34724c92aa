"""List the methods of both clients once, and give each client its own form of them."""

import functools
import inspect
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, TypeVar, get_args, overload

from ridgestream.client.calls import (
    datasets,
    fits,
    models,
    predictions,
    rows,
    slices,
    solves,
    state,
)
from ridgestream.client.retries import Call
from ridgestream.client.session import Session
from ridgestream.client.writer_buffer import MAX_AGE, MAX_ROWS, Buffer

P = ParamSpec("P")
T = TypeVar("T")
W = TypeVar("W")


class _Blocking(Protocol):
    def close(self) -> None: ...


class _Awaiting(Protocol):
    async def aclose(self) -> None: ...


class Method(Generic[P, T]):
    """A call, as type checkers see it: it returns on `Client` and is awaited on `AsyncClient`."""

    def __init__(self, call: Callable[Concatenate[Session, P], Call[T]]) -> None:
        self._call: Callable[..., Call[T]] = call

    @overload
    def __get__(self, client: None, owner: type) -> Callable[..., Any]: ...
    @overload
    def __get__(self, client: _Blocking, owner: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, client: _Awaiting, owner: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, client: Any, owner: Any) -> Any:
        return self.function_for(owner).__get__(client, owner)

    def function_for(self, owner: Any) -> Any:
        """Return an ordinary method for a client class, with the call's signature and docstring."""

        def blocking(client: Any, /, *args: Any, **kwargs: Any) -> Any:
            return client._run(self._call(client, *args, **kwargs))

        async def awaiting(client: Any, /, *args: Any, **kwargs: Any) -> Any:
            return await client._run(self._call(client, *args, **kwargs))

        chosen = awaiting if inspect.iscoroutinefunction(getattr(owner, "_run", None)) else blocking
        function: Any = functools.wraps(self._call)(chosen)
        signature = inspect.signature(self._call)
        session, *parameters = signature.parameters.values()
        result = get_args(signature.return_annotation)[-1]
        function.__signature__ = signature.replace(
            parameters=[session.replace(name="self", annotation=session.empty), *parameters],
            return_annotation=None if result is type(None) else result,
        )
        function.__qualname__ = f"{owner.__name__}.{function.__name__}"
        return function


class Methods(Session, Generic[W]):
    """The methods of both clients. `W` is the client's kind of writer."""

    create = Method(models.create)
    model = Method(models.model)
    update = Method(models.update)
    delete = Method(models.delete)
    add_rows = Method(rows.add_rows)
    columns = Method(rows.columns)
    coefficients = Method(fits.coefficients)
    path = Method(fits.path)
    effects = Method(fits.effects)
    outliers = Method(fits.outliers)
    predict = Method(predictions.predict)
    predict_interval = Method(predictions.predict_interval)
    predict_proba = Method(predictions.predict_proba)
    predict_quantiles = Method(predictions.predict_quantiles)
    explain = Method(predictions.explain)
    history = Method(slices.history)
    groups = Method(slices.groups)
    take_back = Method(slices.take_back)
    export = Method(state.export)
    merge = Method(state.merge)
    merge_dask = Method(state.merge_dask)
    solve = Method(solves.solve)
    create_dataset = Method(datasets.create_dataset)
    append_to_dataset = Method(datasets.append_to_dataset)
    learn_dataset = Method(datasets.learn_dataset)
    dataset = Method(datasets.dataset)
    delete_dataset = Method(datasets.delete_dataset)
    submit = Method(solves.submit)
    job = Method(solves.job)
    jobs = Method(solves.jobs)
    wait = Method(solves.wait)
    predict_from_job = Method(solves.predict_from_job)
    delete_job = Method(solves.delete_job)
    datasets = Method(datasets.datasets)  # these two last, as they hide their modules
    models = Method(models.models)

    def __init_subclass__(cls) -> None:
        """Give each client real functions, which is what `help()` and `mock` look for."""
        super().__init_subclass__()
        if Methods in cls.__bases__:
            for name, method in vars(Methods).items():
                if isinstance(method, Method):
                    setattr(cls, name, method.function_for(cls))

    def writer(
        self, name: str, *, max_rows: int = MAX_ROWS, max_age: float = MAX_AGE, **options: Any
    ) -> W:
        """Make a writer, which takes one row at a time and sends them in batches.

        Args:
            name: The model. It is created if there is none.
            max_rows: Send when this many rows wait.
            max_age: Send when the oldest row has waited this many seconds.
            **options: As in `add_rows`. With an open model, each event may have other keys.

        Returns:
            A `Writer`, or an `AsyncWriter` for an `AsyncClient`. Close it to send the last rows.

        Raises:
            InvalidInputError: An argument or option cannot be used.

        Example:
            >>> with client.writer("orders", target="spend", schema="open") as writer:
            ...     writer.add({"user": {"plan": "pro"}, "tags": ["gift"], "spend": 41.5})
        """
        return self._writer_for(Buffer(self, name, max_rows, max_age, options))

    def _writer_for(self, buffer: Buffer) -> W:
        raise NotImplementedError
