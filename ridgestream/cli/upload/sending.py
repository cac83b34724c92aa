"""Send one file to one model, and record each step in the journal."""

import hashlib
import itertools
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import BinaryIO

from ridgestream.cli.exit_codes import Failure
from ridgestream.cli.output import Warnings
from ridgestream.cli.upload.cursor import Cursor, joined, rows_of
from ridgestream.cli.upload.file_start import Opening, first_pieces
from ridgestream.cli.upload.journal import Entry, Journal, count_of
from ridgestream.cli.upload.recognition import IncomingFile, interrupted_again, recognise
from ridgestream.cli.upload.refill import (
    CANNOT_REFILL,
    TAKEN_BACK_MEANWHILE,
    end_refill,
    plan_refill,
    spooled,
)
from ridgestream.cli.upload.restores import note_losses, start_over
from ridgestream.cli.upload.resume import Changed, Lost, Unsure, resolve_pending
from ridgestream.cli.upload.row_hashes import row_hashes, sample_of
from ridgestream.client import Client
from ridgestream.client.calls.models import find
from ridgestream.client.calls.parameters import model_path
from ridgestream.client.calls.rows import store
from ridgestream.client.inputs.batches import split_for
from ridgestream.client.inputs.dry_run import DryRun
from ridgestream.client.inputs.options import BatchOptions
from ridgestream.errors import InvalidInputError, RidgestreamError
from ridgestream.results import Model, Receipt
from sketchcore.features import Batch
from sketchcore.io import Piece
from sketchcore.io.payload import NoRowsError


@dataclass(frozen=True)
class Push:
    """The arguments of one `push` command, and the state that its files share."""

    client: Client
    name: str
    options: BatchOptions
    batch_bytes: int
    again: bool
    last_batch: str | None
    taken_back: str | None
    journal: Journal
    warnings: Warnings


@dataclass
class Tally:
    """The counts of a file's rows so far. `rows_skipped` were stored by an earlier run."""

    rows_accepted: int = 0
    rows_dropped: int = 0
    rows_skipped: int = 0


@dataclass
class Siblings:
    """The files of one folder that have had their turn, counted by how they begin."""

    folder: str
    openings: Counter[str] = field(default_factory=Counter)


class Upload:
    """The upload of one file. `source` is its path, or `PIPE`.

    A file of a folder shares `siblings` with the others, and may be empty.
    """

    def __init__(
        self, push: Push, file: BinaryIO, source: str, siblings: Siblings | None = None
    ) -> None:
        self._push, self._file, self._source, self._siblings = push, file, source, siblings
        self._duplicate_warning: str | None = None
        self.tally = Tally()

    def run(self) -> Iterator[None]:
        """Send what the model lacks. Yields after each piece, for a progress bar."""
        push, model = self._push, self._model()
        if model and not push.journal.in_use:  # once for all files
            note_losses(push.journal, model, push.client.url, self._model)
        self._dry_run = DryRun(model, push.options)
        pieces = self._split(model)
        if not (first := self._first_pieces(pieces)):
            return None
        start, opening = joined(first), self._opening(first[0])
        pieces = itertools.chain(first, pieces)
        folder = self._siblings.folder if self._siblings else None
        file = IncomingFile(self._source, start, opening, row_hashes(self._read(start)), folder)
        entry = self._earlier(file, model) or self._new_entry(file, model)
        if model and entry.take_backs < model.take_backs:
            if push.taken_back != "skip" and not push.again:
                return (yield from self._refill(entry, file, model, pieces))
            entry.take_backs, entry.model_rows = model.take_backs, 0
        if not file.begins_like(entry):
            raise Changed(entry.n_rows)
        return (yield from self._finish(entry, file, model, pieces))

    def _first_pieces(self, pieces: Iterator[Piece]) -> list[Piece]:
        """Return the first pieces, or none for an empty file of a folder."""
        if self._siblings is None:
            return first_pieces(pieces)
        with suppress(NoRowsError):
            first = first_pieces(pieces)
            return [] if rows_of(first[0]).strip() in (b"", b"[]") else first
        return []

    def _opening(self, first: Piece) -> Opening:
        """Return what the file is known by. The same bytes are other rows in another sheet.

        So they are with other constant columns, and in a second file of the same folder.
        """
        options = self._push.options
        sheet = "/".join(filter(None, [options.sheet, *options.constant])) or options.sheet
        opening = Opening.of(first, sheet)
        if self._siblings is None:
            return opening
        twins = self._siblings.openings[opening.digest]
        self._siblings.openings[opening.digest] += 1
        return Opening.of(first, f"{sheet or ''}/{twins}") if twins else opening

    def _earlier(self, file: IncomingFile, model: Model | None) -> Entry | None:
        push = self._push
        if push.again:
            return interrupted_again(file, model, push.client.url, push.journal)
        recognition = recognise(file, model, push.client.url, push.journal)
        self._duplicate_warning = recognition.warning
        return recognition.earlier

    def _new_entry(self, file: IncomingFile, model: Model | None) -> Entry:
        take_backs = model.take_backs if model else 0
        return Entry(
            url=self._push.client.url,
            generation=model.generation if model else None,
            source=file.source,
            opening=file.opening,
            row_sample=sample_of(file.hashes),
            again=self._push.again,
            started=time.time(),
            take_backs=take_backs,
            first_pushed_at=take_backs,
            key_salt=f"/{take_backs}" if take_backs else "",
        )

    def _refill(
        self, earlier: Entry, file: IncomingFile, model: Model, pieces: Iterator[Piece]
    ) -> Iterator[None]:
        """Send the rows that were taken back. The file is read twice: first to compare it."""
        journal, entry = self._push.journal, self._new_entry(file, model)
        latest = journal.latest(model.generation)
        others = any(e.has_sent and e.first_pushed_at > earlier.take_backs for e in latest)
        entry.first_pushed_at = earlier.first_pushed_at
        with ExitStack() as stack:
            if self._file.seekable():
                again = self._split(model, rewind=True)
            else:
                pieces, again = stack.enter_context(spooled(pieces))
            entry.refill = plan_refill(earlier, pieces, self._push.taken_back == "resend", others)
            entry.key_salt += f"/after {earlier.take_backs}"
            try:
                yield from self._finish(entry, file, model, again)
            finally:
                if entry.has_sent:
                    earlier.take_backs, earlier.model_rows = model.take_backs, 0
                    journal.save(earlier)
                    journal.save(entry)  # so that it is the later one

    def _finish(
        self, entry: Entry, file: IncomingFile, model: Model | None, pieces: Iterator[Piece]
    ) -> Iterator[None]:
        self._push.journal.begin(entry, file.source, file.opening)
        try:
            resolve_pending(entry, model, self._push.last_batch)
            yield from self._send_rest(entry, Cursor(pieces))
        except Changed:
            entry.ended = True  # so that --again starts afresh
            raise
        finally:
            self._push.journal.save(entry)

    def _send_rest(self, entry: Entry, cursor: Cursor) -> Iterator[None]:
        for _ in cursor.take_to(entry.stored):
            yield
        if cursor.mark != entry.stored:
            raise Changed(entry.n_rows)
        self.tally.rows_skipped = entry.n_rows
        while piece := _next_batch(entry, cursor):
            if rows_of(piece).strip() or not entry.stored.offset:
                self._send(entry, piece, cursor)
            else:  # the file has grown by empty lines
                entry.stored = cursor.mark
            yield
        if warning := end_refill(entry):
            self._push.warnings.add([warning])

    def _send(self, entry: Entry, piece: Piece, cursor: Cursor) -> None:
        refill, was_pending, end = entry.open_refill, entry.pending, cursor.mark
        receipt = self._post(entry, piece, cursor, refill.after if refill else None)
        accepted = 0 if receipt.duplicate else receipt.rows_accepted
        is_stray = entry.stray is not None and entry.stray.end == end
        if is_stray or (receipt.duplicate and not was_pending):  # when it was stored is not known
            self._push.journal.forget_batches(entry)
        self._check_model(entry, accepted)
        if is_stray:
            entry.stray = None
        n_rows = receipt.rows_accepted
        if refill:
            refill.rows_resent += n_rows
            batch = self._read(piece)
            n_rows = len(batch.rows) if batch and batch.rows is not None else n_rows
        entry.stored, entry.pending, entry.n_rows = end, None, entry.n_rows + n_rows
        self.tally.rows_accepted += accepted
        self.tally.rows_skipped += n_rows - accepted
        self.tally.rows_dropped += receipt.rows_dropped
        if self._duplicate_warning and not receipt.duplicate:
            self._push.warnings.add([self._duplicate_warning])
        self._duplicate_warning = None  # if the service knew the first batch, it knows the others
        self._push.warnings.add(map(piece.trace, receipt.warnings))

    def _check_model(self, entry: Entry, accepted: int) -> None:
        """Note the model's row count after a batch, and notice what others did to the model."""
        model = self._model()
        if model is None or entry.generation not in (None, model.generation):
            start_over(entry, model, self._push.journal)
            self.tally.rows_accepted = self.tally.rows_skipped = 0
            raise Failure(
                f"The model {self._push.name!r} was deleted during the push, and with it the rows "
                "sent before. Run the command again to send them all."
            )
        if count_of(model) < (entry.take_backs, entry.model_rows + accepted):
            entry.is_lost = entry.ended = True
            raise Lost
        if model.take_backs > entry.take_backs:
            self._push.warnings.add([TAKEN_BACK_MEANWHILE])
        entry.generation, entry.model_rows = model.generation, model.n_rows
        entry.take_backs, entry.stored_by = model.take_backs, count_of(model)

    def _post(
        self, entry: Entry, piece: Piece, cursor: Cursor, taken_back_after: int | None
    ) -> Receipt:
        push, was_pending = self._push, entry.pending
        if not was_pending:
            entry.pending, entry.pending_since = cursor.mark, time.time()
            push.journal.note_batch(entry)
            push.journal.save(entry)
        query = push.options.query | {"taken_back_after": taken_back_after}
        # A pipe may be silent for hours, and the journal must have this batch's answer by then.
        meanwhile = cursor.read_ahead if self._file.seekable() else None
        path = model_path(push.name, "/rows")
        call = store(push.client, path, query, piece, _key(entry), meanwhile)
        try:
            return push.client._run(call)
        except RidgestreamError as error:
            if error.key is None:
                entry.pending = was_pending
            if error.code == "key_reused":
                raise Changed from None
            if error.code == "cannot_refill":
                raise Unsure(CANNOT_REFILL) from None
            error.detail = piece.trace(error.detail)
            raise

    def _split(self, model: Model | None, rewind: bool = False) -> Iterator[Piece]:
        if rewind:
            self._file.seek(0)
        options, size = self._push.options, self._push.batch_bytes
        yield from split_for(model, self._file, options, size)

    def _read(self, piece: Piece) -> Batch | None:
        with suppress(InvalidInputError):  # the service will say what is wrong
            return self._dry_run.read(piece)
        return None

    def _model(self) -> Model | None:
        return self._push.client._run(find(self._push.client, self._push.name))


def _next_batch(entry: Entry, cursor: Cursor) -> Piece | None:
    """Take the next batch. One that was sent before must go exactly as it did, to keep its key."""
    stray, refill = entry.stray, entry.open_refill
    if end := stray.end if stray and stray.start == entry.stored else entry.pending:
        parts = list(cursor.take_to(end))
        if cursor.mark != end:
            raise Changed
        return joined(parts)
    piece = cursor.take(stray.start.offset if stray else refill.end if refill else None)
    if stray and (piece is None or cursor.mark.offset > stray.start.offset):
        raise Changed
    return piece


def _key(entry: Entry) -> str:
    """Return a key for the batch's place, not its rows, so the service notices if they differ.

    The options have no part in it: adding one is how a refused batch is often put right.
    """
    place = f"{entry.salt}/{entry.opening.digest}/{entry.stored.digest}"
    return f"push-{hashlib.sha256(place.encode()).hexdigest()}"
