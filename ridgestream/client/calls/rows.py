"""Send rows to a model."""

from collections.abc import Callable, Mapping
from typing import Any

from ridgestream.client.calls.models import find
from ridgestream.client.calls.parameters import model_path
from ridgestream.client.inputs.batches import Input, trace
from ridgestream.client.inputs.read_ahead import ReadAhead
from ridgestream.client.inputs.streams import Parts
from ridgestream.client.retries import Call, Request, new_key, send
from ridgestream.client.session import Session, log
from ridgestream.errors import PartialWriteError, RidgestreamError
from ridgestream.results import Columns, Receipt
from ridgestream.warning_filter import worth_telling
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
    read_ahead: bool | None = None,
    **options: Any,
) -> Call[Receipt]:
    """Store rows in a model, which is created if there is none.

    Input above `batch_bytes` is split, and checked whole before the first batch is sent. A
    stream is sent as it comes, so a fault in it leaves the earlier batches stored. Each batch
    is prepared while the service works on the one before.

    Args:
        name: The model.
        X: An array, a sparse matrix, a data frame, a dict, a list of dicts, or a file's path.
            Or a stream: a DB-API cursor, or an iterator of frames or of lists of dicts.
        y: The targets, (rows,) or (rows, targets). Leave it out if `target` names a column.
        weights: A weight for each row, (rows,).
        key: Calls with the same key count once. By default each call counts.
        read_ahead: Whether to take a stream's next rows before the last are stored. By default
            yes, except from an iterator, which may count on that, as to confirm a message.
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
    parts = Parts((X, y, weights), options, session.batch_bytes, lambda: find(session, name))
    batches = ReadAhead(parts, session.batch_bytes, read_ahead)
    upload = _Upload(session, name, key or new_key(), lambda: session._run(batches.prepare()))
    try:
        while found := (yield from batches.next()):
            yield from upload.send(*found)
    except Exception as error:
        if not upload.n_batches:
            raise
        raise upload.partial(error) from error
    finally:
        for warning in upload.receipt.warnings:
            log.warning("%s: %s", name, warning)
    return upload.receipt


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
    session: Session,
    path: str,
    query: Mapping[str, Any],
    body: Payload,
    key: str,
    meanwhile: Callable[[], Any] | None = None,
) -> Call[Receipt]:
    """Send one batch of rows, or one state, and return its receipt."""
    request = Request("POST", path, query, body, key, stores_rows=True, meanwhile=meanwhile)
    reply = yield from send(session, request)
    receipt = reply.parse(Receipt)
    # What an attempt of this very call stored is no duplicate to the caller.
    return receipt.model_copy(update={"duplicate": False}) if reply.repeated else receipt


class _Upload:
    """The batches of one call, each under a key of its own, and the receipt for all so far."""

    def __init__(self, session: Session, name: str, key: str, meanwhile: Callable[[], Any]) -> None:
        self._session, self._path, self._key = session, model_path(name, "/rows"), key
        self._meanwhile = meanwhile
        self.receipt, self.n_batches = Receipt.empty(), 0

    def send(self, batch: Piece, part: Input) -> Call[None]:
        query = part.options.query
        key = f"{self._key}/{self.n_batches}" if self.n_batches else self._key
        try:
            receipt = yield from store(
                self._session, self._path, query, batch, key, self._meanwhile
            )
        except RidgestreamError as error:
            error.detail = trace(batch, error.detail)
            raise
        self.receipt = self.receipt.followed_by(receipt) if self.n_batches else receipt
        self.n_batches += 1
        told = self.receipt.warnings
        told += worth_telling(part.warnings, told)

    def partial(self, error: Exception) -> PartialWriteError:
        """Return the account of a failure that came after some batches were stored."""
        if not isinstance(error, RidgestreamError):
            error = RidgestreamError(f"The input could not be read on: {error!r:.300}.")
        detail = error.detail + (" This batch may have been stored." if error.key else "")
        partial = PartialWriteError(
            detail, code=error.code, status=error.status, request_id=error.request_id, key=self._key
        )
        partial.rows_stored = self.receipt.rows_accepted
        return partial
