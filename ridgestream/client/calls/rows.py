"""Send rows to a model."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from ridgestream.client.calls.models import find
from ridgestream.client.calls.parameters import model_path
from ridgestream.client.inputs.batches import Input, trace
from ridgestream.client.inputs.dry_run import DryRun
from ridgestream.client.retries import Call, Request, new_key, send
from ridgestream.client.session import Session, log
from ridgestream.errors import InvalidInputError, PartialWriteError, RidgestreamError
from ridgestream.results import Columns, Receipt
from sketchcore.io import Payload, Piece


def add_rows(
    session: Session,
    /,
    name: str,
    X: Any,
    y: Any = None,
    weights: Any = None,
    *,
    key: str | None = None,
    **options: Any,
) -> Call[Receipt]:
    """Store rows in a model, which is created if there is none.

    Input above `batch_bytes` is split, and checked whole before the first batch is sent.

    Args:
        name: The model.
        X: An array, a sparse matrix, a data frame, a dict, a list of dicts, or a file's path.
        y: The targets, (rows,) or (rows, targets). Leave it out if `target` names a column.
        weights: A weight for each row, (rows,).
        key: Calls with the same key count once. By default each call counts.
        **options: How to read the rows, such as `target="price"`. With `schema="open"`, a new
            model learns from words, dates, lists, nested dicts and gaps too. `time`, `period`,
            `keep` and `group` make it keep periods and groups apart.

    Returns:
        The numbers of rows stored and dropped, and warnings. These are also logged.

    Raises:
        InvalidInputError: The rows or options cannot be used. Nothing was stored.
        PartialWriteError: A batch failed after others were stored. It says how to go on.
        OSError: The file cannot be opened.

    Example:
        >>> home = {"area": 64, "town": "Oslo", "price": 410}
        >>> client.add_rows("homes", [home], target="price", schema="open").rows_accepted
        1
    """
    rows, model = Input(X, y, weights, options), None
    if rows.needs_model(session.batch_bytes):
        rows.adapt_to(model := (yield from find(session, name)))
    first_two = list(itertools.islice(rows.batches(session.batch_bytes), 2))
    batches: Iterable[Piece] = first_two
    if len(first_two) > 1:
        _check_all(DryRun(model, rows.options), rows.batches(session.batch_bytes))
        batches = rows.batches(session.batch_bytes)
    receipt = yield from _send_all(session, name, batches, rows.options.query, key or new_key())
    for warning in receipt.warnings:
        log.warning("%s: %s", name, warning)
    return receipt


def columns(session: Session, /, X: Any, **options: Any) -> Call[Columns]:
    """Show how the service reads the columns of some rows. Nothing is stored.

    Args:
        X: The rows, in any form that `add_rows` takes.
        **options: How to read them, as in `add_rows`.

    Returns:
        Each column's name, kind and profile, and warnings about what was guessed.

    Raises:
        InvalidInputError: The rows or options cannot be used.

    Example:
        >>> [column.kind for column in client.columns([{"area": 64, "town": "Oslo"}]).columns]
        ['number', 'text']
    """
    rows = Input(X, None, None, options)
    request = Request("POST", "/v1/columns", rows.options.query, rows.whole())
    return (yield from send(session, request)).parse(Columns)


def store(
    session: Session, path: str, query: Mapping[str, Any], body: Payload, key: str
) -> Call[Receipt]:
    """Send one batch of rows, or one state, and return its receipt."""
    reply = yield from send(session, Request("POST", path, query, body, key, stores_rows=True))
    receipt = reply.parse(Receipt)
    # What an attempt of this very call stored is no duplicate to the caller.
    return receipt.model_copy(update={"duplicate": False}) if reply.repeated else receipt


def _check_all(dry_run: DryRun, batches: Iterable[Piece]) -> None:
    for batch in batches:
        try:
            dry_run.read(batch)
        except InvalidInputError as error:
            raise InvalidInputError(trace(batch, error.detail), code=error.code) from None


def _send_all(
    session: Session, name: str, batches: Iterable[Piece], query: Mapping[str, Any], key: str
) -> Call[Receipt]:
    path, total = model_path(name, "/rows"), None
    for number, batch in enumerate(batches):
        try:
            batch_key = f"{key}/{number}" if number else key
            receipt = yield from store(session, path, query, batch, batch_key)
        except RidgestreamError as error:
            if total is None:
                raise
            detail = trace(batch, error.detail)
            partial = PartialWriteError(
                detail, code=error.code, status=error.status, request_id=error.request_id, key=key
            )
            partial.rows_stored = total.rows_accepted
            raise partial from error
        total = total.followed_by(receipt) if total else receipt
    return total or Receipt.empty()
