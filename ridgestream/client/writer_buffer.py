"""A writer's rows, which are checked one by one and sent in batches that count once."""

import math
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from scipy import sparse

from ridgestream.client.calls.models import find
from ridgestream.client.calls.parameters import model_path
from ridgestream.client.calls.rows import store
from ridgestream.client.inputs.batches import Input
from ridgestream.client.inputs.cells import Destination
from ridgestream.client.inputs.dry_run import DryRun
from ridgestream.client.inputs.kinds import labels
from ridgestream.client.inputs.options import read_options
from ridgestream.client.retries import Call, new_key
from ridgestream.client.session import Session, log
from ridgestream.errors import ConflictError, InvalidInputError, RidgestreamError, as_client_error
from ridgestream.results import DEFAULT_KEY_SECONDS, Receipt
from ridgestream.warning_filter import worth_telling
from sketchcore.rows import check_rows

MAX_ROWS = 1000
MAX_AGE = 1.0

Row = tuple[Any, Any, float | None]  # the arguments of `add`


@dataclass
class _Batch:
    """Rows that go out together. Once it has been tried, its rows and key never change."""

    rows: list[Row] = field(default_factory=list)
    nbytes: int = 0
    key: str = field(default_factory=new_key)
    begun: float = field(default_factory=time.monotonic)
    tried: bool = False
    in_doubt_since: float | None = None


class Buffer:
    """The rows that wait. It has no lock: its writer lets one method run at a time."""

    def __init__(
        self,
        session: Session,
        name: str,
        max_rows: int,
        max_age: float,
        options: Mapping[str, Any],
    ) -> None:
        if max_rows < 1 or not 0 < max_age < math.inf:
            raise InvalidInputError("Give max_rows of 1 or more, and max_age above 0 seconds.")
        self.name, self.receipt, self.closed = name, Receipt.empty(), False
        self._session, self._path = session, model_path(name, "/rows")
        self._max_rows, self._max_age = max_rows, max_age
        self._given, self._options = options, read_options(options)
        self._batches: deque[_Batch] = deque()
        self._dry_run: DryRun | None = None
        self._form: tuple[Any, ...] | None = None
        self._to = Destination(None, self._options)

    @property
    def rows(self) -> list[Row]:
        return [row for batch in list(self._batches) for row in batch.rows]

    @property
    def is_full(self) -> bool:
        return (
            sum(len(batch.rows) for batch in self._batches) >= self._max_rows
            or sum(batch.nbytes for batch in self._batches) >= self._session.batch_bytes
        )

    def seconds_left(self) -> float:
        """Return the seconds until the rows must be sent. With no rows, that is `max_age`."""
        if self.is_full:
            return 0.0
        age = time.monotonic() - self._batches[0].begun if self._batches else 0.0
        return self._max_age - age

    def make_ready(self) -> Call[None]:
        """Do all that needs the service before a row is taken: fetch the model, make room."""
        if self._dry_run is None:
            model = yield from find(self._session, self.name)
            self._to = Destination(model, self._options)
            self._dry_run = DryRun(model, self._options)
        if self.is_full:
            yield from self.flush()

    def take(self, x: Any, y: Any, weight: float | None) -> None:
        """Check a row, and keep a copy of it."""
        if self.closed:
            raise RidgestreamError("This writer is closed. Ask the client for another.")
        with as_client_error():
            row = _copy(x, y, weight, self._to)
        nbytes = self._check(row)
        if not self._batches or self._batches[-1].tried:
            self._batches.append(_Batch())
        self._batches[-1].rows.append(row)
        self._batches[-1].nbytes += nbytes

    def flush(self) -> Call[None]:
        """Send the batches in order. One that fails stays, with those after it."""
        while self._batches:
            receipt = yield from self._send(self._batches[0])
            self._batches.popleft()
            for warning in worth_telling(receipt.warnings, self.receipt.warnings):
                log.warning("%s: %s", self.name, warning)
            self.receipt = self.receipt.followed_by(receipt.model_copy(update={"duplicate": False}))

    def try_flush(self) -> Call[None]:
        """Flush by size or age. If that fails, log a warning and keep the rows."""
        try:
            yield from self.flush()
        except RidgestreamError as error:
            log.warning("%s: %d rows wait to be sent. %s", self.name, len(self.rows), error.detail)

    def discard(self) -> list[Row]:
        """Drop the rows that wait, and return them."""
        rows = self.rows
        self._batches.clear()
        self._dry_run = self._form = None  # the model may have been replaced
        return rows

    def _send(self, batch: _Batch) -> Call[Receipt]:
        doubted, now, model = batch.in_doubt_since, time.time(), self._to.model
        key_seconds = model.idempotency_seconds if model else DEFAULT_KEY_SECONDS
        if doubted is not None and now - doubted > key_seconds:
            raise ConflictError(
                f"{len(batch.rows)} rows may have been stored, so long ago that the service has "
                "forgotten their key. Compare the model's n_rows, and drop them with discard.",
                code="key_expired",
            )
        rows = self._input(batch.rows)
        batch.tried, batch.in_doubt_since = True, doubted or now  # also if this is interrupted
        try:
            return (
                yield from store(
                    self._session, self._path, rows.options.query, rows.whole(), batch.key
                )
            )
        except RidgestreamError as error:
            if error.key is None:
                batch.in_doubt_since = doubted
            error.key = None  # it is the writer's to use, not the caller's
            raise

    def _input(self, rows: list[Row]) -> Input:
        xs, ys, weights = map(list, zip(*rows, strict=True))
        X = sparse.vstack(xs) if sparse.issparse(xs[0]) else xs
        y = None if ys[0] is None else ys
        weighted = any(weight is not None for weight in weights)
        weights = [1.0 if weight is None else weight for weight in weights]
        together = Input(X, y, weights if weighted else None, self._given)
        together.adapt_to(self._to.model)
        return together

    def _check(self, row: Row) -> int:
        """Refuse what would spoil a batch. Returns about the row's size."""
        assert self._dry_run is not None
        x, y, _ = row
        shape = x.shape if not isinstance(x, dict) else None if self._to.is_open else set(x)
        form = (type(x), shape, y is None or y.shape)
        if self._form not in (None, form):
            raise InvalidInputError(
                "This row differs from the first in its kind, its length, its keys or in having "
                "y. Give all rows one form. Records may differ in their keys if the model has "
                "schema='open'; otherwise use None for a missing cell."
            )
        nbytes = 0 if isinstance(x, dict) else x.data.nbytes
        if isinstance(x, dict) or self._form is None:  # `_copy` has checked an array's numbers
            payload = self._input([row]).whole()
            self._dry_run.read(payload, refuse_text=True)
            nbytes = len(payload.data)
        self._form = form
        return int(nbytes)


def _copy(x: Any, y: Any, weight: float | None, to: Destination) -> Row:
    """Return a checked copy, since a producer may reuse its array or dict for the next row."""
    if isinstance(x, Mapping) or hasattr(x, "to_dict"):  # as a row of a pandas frame is
        record = to.record(dict(x))
        if y is None and weight is None:
            return record, None, None
        return record, *_copy([0.0], y, weight, to)[1:]
    if y is None:
        raise InvalidInputError("The row has no target. Give y, or a record that holds it.")
    X = x.reshape(1, -1) if hasattr(x, "tocsr") else [x]
    rows = check_rows(X, [0 if to.is_classifier else y], None if weight is None else [weight])
    features = rows.X.copy() if sparse.issparse(rows.X) else rows.X[0]
    target = labels([y], 1)[0] if to.is_classifier else rows.y[0]
    return features, target, None if rows.weights is None else float(rows.weights[0])
