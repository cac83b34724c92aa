"""Send rows to a model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ridgestream.client.calls.models import find
from ridgestream.client.calls.parameters import model_path
from ridgestream.client.inputs.batches import Input, trace
from ridgestream.client.inputs.read_ahead import ReadAhead
from ridgestream.client.inputs.streams import Parts
from ridgestream.client.overlap import Overlap
from ridgestream.client.retries import Call, Outcome, Reply, Request, new_key, send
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
            yes, except from an iterator, which may count on that, as to confirm a message. False
            also keeps a large batch from being sent before the last has its answer.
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
    upload = _Upload(session, name, key or new_key(), batches, read_ahead is not False)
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
    return _receipt((yield from send(session, request)))


def _receipt(reply: Reply) -> Receipt:
    receipt = reply.parse(Receipt)
    # What an attempt of this very call stored is no duplicate to the caller.
    return receipt.model_copy(update={"duplicate": False}) if reply.repeated else receipt


class _Upload:
    """The batches of one call, each under a key of its own, and the receipt for all so far."""

    def __init__(
        self, session: Session, name: str, key: str, batches: ReadAhead, may_overlap: bool
    ) -> None:
        self._session, self._path, self._key = session, model_path(name, "/rows"), key
        self._batches, self._overlap, self._may_overlap = batches, Overlap(session), may_overlap
        self._last_was_new = False
        self.receipt, self.n_batches = Receipt.empty(), 0

    def send(self, batch: Piece, part: Input) -> Call[None]:
        request = self._request(batch, part, self.n_batches)
        try:
            first = yield from self._overlapping_attempt(request)
            alone = replace(request, meanwhile=lambda: self._session._run(self._batches.prepare()))
            receipt = _receipt((yield from send(self._session, alone, first)))
        except RidgestreamError as error:
            error.detail = trace(batch, error.detail)
            raise
        self.receipt = self.receipt.followed_by(receipt) if self.n_batches else receipt
        self.n_batches, self._last_was_new = self.n_batches + 1, not receipt.duplicate
        told = self.receipt.warnings
        told += worth_telling(part.warnings, told)

    def _overlapping_attempt(self, request: Request) -> Call[Outcome | None]:
        """Make a batch's first attempt with the next one behind it, or return None.

        A first batch goes alone, as it may settle the model. So does one after a duplicate: its
        key may be in use for other rows, and must not let the next batch in.
        """
        may_begin = (self._may_overlap and self._last_was_new) or self._overlap.has_sent_ahead
        if not (may_begin and (yield from self._overlap.begin(request))):
            return None
        yield from self._batches.prepare()
        ready = self._batches.ready if self._last_was_new else None
        following = self._request(*ready, self.n_batches + 1) if ready else None
        return (yield from self._overlap.finish(request, following))

    def _request(self, batch: Piece, part: Input, number: int) -> Request:
        key = f"{self._key}/{number}" if number else self._key
        return Request("POST", self._path, part.options.query, batch, key, stores_rows=True)

    def partial(self, error: Exception) -> PartialWriteError:
        """Return the account of a failure that came after some batches were stored."""
        if not isinstance(error, RidgestreamError):
            error = RidgestreamError(f"The input could not be read on: {error!r:.300}.")
        unsure = "This batch and the next" if self._overlap.has_sent_ahead else "This batch"
        detail = error.detail + (f" {unsure} may have been stored." if error.key else "")
        partial = PartialWriteError(
            detail, code=error.code, status=error.status, request_id=error.request_id, key=self._key
        )
        partial.rows_stored = self.receipt.rows_accepted
        return partial
