"""Export a model's summary, and merge summaries into a model."""

from typing import Any, Protocol

from ridgestream.client.calls.models import find
from ridgestream.client.calls.parameters import Duration, GroupName, Time, model_path, selection
from ridgestream.client.calls.rows import store
from ridgestream.client.retries import Call, Request, new_key, send
from ridgestream.client.session import Session
from ridgestream.errors import InvalidInputError, as_client_error
from ridgestream.results import Model, Receipt
from sketchcore.io import Payload


class HasState(Protocol):
    """An estimator that can be merged: `sketchcore.StreamingRidge` or `TableRidge`."""

    def to_bytes(self) -> bytes: ...


def export(
    session: Session,
    name: str,
    *,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
) -> Call[bytes]:
    """Download a model's summary, with its settings and column names.

    Args:
        name: The model.
        since, until, window, half_life, group, pool: As in `coefficients`. With any of them,
            the chosen periods and groups come as one ordinary summary. Without, they stay apart.

    Returns:
        Bytes for `merge`. `from_bytes` of `StreamingRidge`, or of `TableRidge` for an open
        model, takes an ordinary summary too.

    Raises:
        NotFoundError, ConflictError, InvalidInputError: As in `coefficients`.

    Example:
        >>> state = client.export("homes")
    """
    query = selection(since, until, window, half_life, group, pool)
    reply = yield from send(session, Request("GET", model_path(name, "/state"), query))
    return reply.content


def merge(
    session: Session,
    name: str,
    state: bytes | HasState,
    *,
    restore: bool = False,
    jump: bool = False,
    key: str | None = None,
) -> Call[Receipt]:
    """Add the rows that a summary stands for to a model, which is created if there is none.

    Args:
        name: The model.
        state: Bytes from `export`, or a fitted `StreamingRidge` or `TableRidge`.
        restore: Refuse if the model already has rows.
        jump: Accept periods so far ahead that all which the model keeps join its merged past.
        key: Calls with the same key count once. By default each call counts.

    Returns:
        The number of rows that were added.

    Raises:
        InvalidInputError: The state is damaged, or has other columns or settings than the model.
        ConflictError: `restore` was given, and the model has rows.

    Example:
        >>> client.merge("all-homes", client.export("homes")).rows_accepted
        4
    """
    if isinstance(state, bytes | bytearray | memoryview):
        data = bytes(state)
    elif hasattr(state, "to_bytes"):
        data = state.to_bytes()
    else:
        raise InvalidInputError(
            "Give the state as bytes, or as a fitted StreamingRidge or TableRidge."
        )
    path, body = model_path(name, "/merge"), Payload(data, "application/octet-stream")
    query = {"restore": restore} | ({"jump": True} if jump else {})  # older services lack it
    return (yield from store(session, path, query, body, key or new_key()))


def merge_dask(
    session: Session,
    /,
    name: str,
    X: Any,
    y: Any,
    weights: Any = None,
    *,
    estimator: Any = None,
    key: str | None = None,
    **compute: Any,
) -> Call[Receipt]:
    """Summarise a Dask array or data frame where it is, and merge the summary into a model.

    Only this process talks to the service, and once, so a task that Dask runs again adds no
    rows. It needs the `dask` extra.

    Args:
        name: The model. It must have neither a `period` nor a `group`.
        X: A Dask array or data frame.
        y, weights: Dask collections with the same rows, or names of the frame's columns.
        estimator: A `StreamingRidge` or `TableRidge` whose parameters to use. By default the
            model's own settings. Give `TableRidge()` to create an open model.
        key: Calls with the same key count once.
        **compute: Passed to Dask's `compute`, such as `scheduler`.

    Returns:
        The number of rows that were added.

    Raises:
        InvalidInputError: The rows cannot be used, or do not suit the model.

    Example:
        >>> frame = dask.dataframe.from_dict({"area": [45, 90], "price": [290, 560]}, npartitions=2)
        >>> client.merge_dask("homes", frame, "price").rows_accepted
        2
    """
    from sketchcore import dask  # needs the `dask` extra

    model = yield from find(session, name)
    if model and (model.period or model.group):
        raise InvalidInputError(
            f"Model {name!r} keeps periods or groups apart, and a Dask summary has neither. "
            "Send each partition with add_rows."
        )
    with as_client_error():
        chosen = _estimator_like(model) if estimator is None else estimator
        fitted = dask.fit(X, y, weights, estimator=chosen, **compute)
    return (yield from merge(session, name, fitted, key=key))


def _estimator_like(model: Model | None) -> Any:
    """Return an estimator whose summary merges into the model."""
    import sketchcore

    if model is None:
        return sketchcore.StreamingRidge()
    kind: Any = sketchcore.TableRidge if model.schema == "open" else sketchcore.StreamingRidge
    kind = sketchcore.TableRidgeClassifier if model.task == "classification" else kind
    # A first batch can decide how columns are read, and those choices are in the layout.
    known = model.settings | ((model.layout or {}) if model.schema == "open" else {})
    if model.schema != "open":
        known |= {"method": model.method, "sketch_size": model.sketch_size}
    return kind(**{name: known[name] for name in kind().get_params() if name in known})
