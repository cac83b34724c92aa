"""Upload rows as a dataset, in parts if they are large, and use or delete it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from pydantic import Field

from ridgestream.client.calls.models import Page, all_pages
from ridgestream.client.calls.parameters import model_path, segment
from ridgestream.client.inputs.batches import trace
from ridgestream.client.inputs.options import read_options
from ridgestream.client.retries import Call, Request, new_key, send
from ridgestream.client.session import Session, log
from ridgestream.client.whole_input import WholeInput
from ridgestream.errors import ConflictError, PartialWriteError, RidgestreamError
from ridgestream.results import Dataset, Receipt
from ridgestream.results.solves import DatasetEntry, Job, JobEntry
from sketchcore.io import Payload, Piece
from sketchcore.limits import MIB

T = TypeVar("T")

_BATCHES_AT_ONCE = 8  # input of up to so many times `batch_bytes` goes as one request
_LARGEST_BODY = 512 * MIB  # that a service takes by default
_SMALLEST_PART = 16 * 1024
_BODY_TOO_LARGE = ("body_too_large", "too_large", None)  # None is a proxy's answer


class _DatasetPage(Page[DatasetEntry]):
    entries: list[DatasetEntry] = Field(validation_alias="datasets")


class _Appended(Dataset, frozen=True):
    rows_accepted: int = 0


def create_dataset(
    session: Session, /, X: Any, y: Any = None, weights: Any = None, **options: Any
) -> Call[Dataset]:
    """Upload rows once, to solve them often.

    Large input goes in parts of `batch_bytes`. If one fails, the others are deleted.

    Args:
        X, y, weights, **options: The rows and how to read them, as in `add_rows`.

    Returns:
        The dataset. The service deletes it at `expires_at`.

    Raises:
        InvalidInputError: The rows or options cannot be used, or are too large.

    Example:
        >>> client.create_dataset([[1], [2], [3]], [2, 4, 6]).n_rows
        3
    """
    rows = WholeInput((X, y, weights), options, session.batch_bytes)

    def at_once(body: Payload) -> Call[Dataset]:
        request = Request("POST", "/v1/datasets", rows.query, body, new_key(), no_timeout=True)
        return (yield from send(session, request)).parse(Dataset)

    def from_parts(uploaded: Dataset) -> Call[Dataset]:
        yield from ()
        return uploaded

    return (yield from send_whole_input(session, rows, at_once, from_parts))


def append_to_dataset(
    session: Session,
    /,
    dataset: Dataset | str,
    X: Any,
    y: Any = None,
    weights: Any = None,
    *,
    key: str | None = None,
    **options: Any,
) -> Call[Dataset]:
    """Add rows to a dataset, and renew its life. Jobs from before do not see them.

    Args:
        dataset: The dataset, or its id.
        X, y, weights, key, **options: As in `add_rows`.

    Returns:
        The dataset with these rows.

    Raises:
        InvalidInputError: The rows do not fit the dataset. Nothing was stored.
        PartialWriteError: A part failed after others were stored. It says how to go on.
        NotFoundError: There is no such dataset.
        ConflictError: Its own upload has not ended.

    Example:
        >>> grown = client.create_dataset([[1], [2]], [2, 4])
        >>> client.append_to_dataset(grown, [[3]], [6]).n_rows
        3
    """
    path, key = f"/v1/datasets/{id_of(dataset)}", key or new_key()
    found = (yield from send(session, Request("GET", path, {"layout": True}))).parse(Dataset)
    if not found.complete:
        raise ConflictError(
            f"The upload of dataset {found.id} is under way or was cut off. Wait for it, or delete "
            "the dataset and upload it again.",
            code="dataset_incomplete",
        )

    def layout() -> Call[Any]:
        yield from ()
        return (found.model_extra or {}).get("layout")

    rows = WholeInput((X, y, weights), options, session.batch_bytes, layout)
    yield from rows.open()
    n_parts = n_rows = 0
    try:
        while piece := (yield from rows.next()):
            part_key = f"{key}/{n_parts}" if n_parts else key
            now = yield from _send_part(session, f"{path}/rows", rows.query, piece, part_key)
            n_parts, n_rows = n_parts + 1, n_rows + now.rows_accepted
    except RidgestreamError as error:
        if not n_parts:
            raise
        partial = PartialWriteError(
            error.detail, code=error.code, status=error.status, request_id=error.request_id, key=key
        )
        partial.rows_stored = n_rows
        raise partial from error
    return _plain(now, rows)


def dataset(session: Session, dataset: Dataset | str) -> Call[Dataset]:
    """Show a dataset.

    Args:
        dataset: The dataset, or its id.

    Returns:
        Its columns, size and expiry.

    Raises:
        NotFoundError: There is no such dataset, or it has expired.

    Example:
        >>> client.dataset(uploaded.id).n_features
        1
    """
    reply = yield from send(session, Request("GET", f"/v1/datasets/{id_of(dataset)}"))
    return reply.parse(Dataset)


def datasets(session: Session) -> Call[list[DatasetEntry]]:
    """List all datasets.

    Returns:
        One entry per dataset, with its `id`, `n_rows`, `complete` and `stored_bytes`.

    Example:
        >>> uploaded.id in [entry.id for entry in client.datasets()]
        True
    """
    return (yield from all_pages(session, "/v1/datasets", _DatasetPage))


def delete_dataset(session: Session, dataset: Dataset | str) -> Call[None]:
    """Delete a dataset before it expires.

    Args:
        dataset: The dataset, or its id.

    Raises:
        NotFoundError: There is no such dataset.

    Example:
        >>> client.delete_dataset(uploaded)
    """
    yield from send(session, Request("DELETE", f"/v1/datasets/{id_of(dataset)}"))


def learn_dataset(
    session: Session,
    /,
    name: str,
    dataset: Dataset | str,
    *,
    key: str | None = None,
    **options: Any,
) -> Call[Receipt]:
    """Store all of a dataset's rows in a model, so that a stream can go on from them.

    Args:
        name: The model. It is created if there is none.
        dataset: The dataset, or its id.
        key: Calls with the same key count once. By default each call counts.
        **options: `ignore` and `schema`, and the settings that a first batch can give.

    Returns:
        The number of rows stored, and warnings. These are also logged.

    Raises:
        InvalidInputError: The dataset does not fit the model. Nothing was stored.
        NotFoundError: There is no such dataset.

    Example:
        >>> client.learn_dataset("line", uploaded).rows_accepted
        3
    """
    receipt = yield from store_dataset(session, name, dataset, key or new_key(), options)
    for warning in receipt.warnings:
        log.warning("%s: %s", name, warning)
    return receipt


def store_dataset(
    session: Session, name: str, dataset: Dataset | str, key: str, options: Mapping[str, Any]
) -> Call[Receipt]:
    """Do `learn_dataset`, but leave the warnings to the caller."""
    path, query = model_path(name, "/rows"), read_options(options).query
    query["dataset"] = id_of(dataset)
    request = Request("POST", path, query, None, key, stores_rows=True, no_timeout=True)
    reply = yield from send(session, request)
    receipt = reply.parse(Receipt)
    return receipt.model_copy(update={"duplicate": False}) if reply.repeated else receipt


def send_whole_input(
    session: Session,
    rows: WholeInput,
    at_once: Callable[[Payload], Call[T]],
    from_parts: Callable[[Dataset], Call[T]],
) -> Call[T]:
    """Give small input to `at_once` as one body, and other input to `from_parts` as a dataset.

    Each way is the other's fallback: the service may take only small bodies, have no room for
    a dataset, or tell a column's kind only from all its cells.
    """
    yield from rows.open()
    is_small = rows.fits(_BATCHES_AT_ONCE * session.batch_bytes)
    if is_small:
        try:
            return (yield from at_once(rows.whole()))
        except RidgestreamError as error:
            if not _is_body_too_large(error):
                raise
    try:
        uploaded = yield from _upload_in_parts(session, rows)
    except RidgestreamError as error:
        if is_small or error.status not in (413, 422, 507) or not rows.fits(_LARGEST_BODY):
            raise
        try:
            return (yield from at_once(rows.whole()))
        except RidgestreamError as other:
            raise error if _is_body_too_large(other) else other from None
    return (yield from from_parts(uploaded))


def discard(session: Session, dataset: Dataset) -> Call[None]:
    """Delete a dataset that only this call knows of. If that fails, it is left to expire."""
    with suppress(RidgestreamError):
        yield from delete_dataset(session, dataset)


def id_of(resource: Dataset | DatasetEntry | Job | JobEntry | str) -> str:
    """Return the id of a dataset or a job, as part of a path."""
    return segment(getattr(resource, "id", resource))  # type: ignore[arg-type]


def _upload_in_parts(session: Session, rows: WholeInput) -> Call[Dataset]:
    """Upload the rows, and start again with smaller parts if the service refuses their size."""
    size = session.batch_bytes
    while True:
        try:
            return (yield from _upload(session, rows))
        except RidgestreamError as error:
            size //= 4
            if not (_is_body_too_large(error) and rows.can_repeat) or size < _SMALLEST_PART:
                raise
            rows.cut(size)


def _upload(session: Session, rows: WholeInput) -> Call[Dataset]:
    """Send each part with `more` but the last, so that no beginning passes for the whole."""
    path, stored = "/v1/datasets", None
    try:
        following = yield from rows.next()
        while piece := following:
            query, following = rows.query, (yield from rows.next())
            query["more"] = True if following else None
            stored = yield from _send_part(session, path, query, piece, new_key())
            path = f"/v1/datasets/{stored.id}/rows"
    except Exception as error:
        if isinstance(error, RidgestreamError):
            error.key = None  # nothing stays that a retry could count twice
        if stored:
            yield from discard(session, stored)
        raise
    assert stored is not None
    return _plain(stored, rows)


def _send_part(
    session: Session, path: str, query: Mapping[str, Any], piece: Piece, key: str
) -> Call[_Appended]:
    request = Request("POST", path, query, piece, key, stores_rows=True, no_timeout=True)
    try:
        return (yield from send(session, request)).parse(_Appended)
    except RidgestreamError as error:
        error.detail = trace(piece, error.detail)
        raise


def _plain(appended: _Appended, rows: WholeInput) -> Dataset:
    fields = appended.model_dump(exclude={"rows_accepted", "duplicate"})
    return Dataset(**fields | {"warnings": [*appended.warnings, *dict.fromkeys(rows.warnings)]})


def _is_body_too_large(error: RidgestreamError) -> bool:
    return error.status == 413 and error.code in _BODY_TOO_LARGE
