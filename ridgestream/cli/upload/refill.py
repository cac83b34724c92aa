"""Plan how a file is pushed again after rows were taken back from the model.

The service does the choosing: with `taken_back_after=K` it stores only those rows of a batch that
fall into the periods and groups that were taken back after its K-th take-back.
"""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ridgestream.cli.escaping import count
from ridgestream.cli.upload.cursor import Cursor, Mark, rows_of
from ridgestream.cli.upload.journal import Entry, Refill
from ridgestream.cli.upload.restores import BEFORE_RESTORE
from ridgestream.cli.upload.resume import Changed, Lost, Unsure
from sketchcore.io import Piece

_SKIP = "--taken-back=skip leaves them out"
CANNOT_REFILL = (
    "Rows were taken back after this file was pushed, and the service cannot tell whether they "
    f"were this file's. If all of its rows were taken back, use --again. If none, {_SKIP}."
)
TAKEN_BACK_MEANWHILE = (
    "Rows were taken back from the model during this push. If some were this file's, they stay "
    "out, also when it is pushed again."
)


def plan_refill(earlier: Entry, pieces: Iterator[Piece], is_asked: bool, others: bool) -> Refill:
    """Compare the file with its `earlier` push, and return which part of it to filter.

    Unless it `is_asked` for, a refill is only started where it is the one reason to push. The
    file may have grown, or `others` may have been pushed since and hold the corrected rows.
    """
    if earlier.is_lost:
        raise Lost
    if earlier.take_backs == BEFORE_RESTORE:
        raise Unsure(CANNOT_REFILL)
    if earlier.pending or earlier.stray or earlier.refill:
        raise Unsure(
            "Rows were taken back while a push of this file was unfinished, so it is not known "
            f"which of its rows the model lacks. {_SKIP} and goes on."
        )
    cursor = Cursor(pieces)
    for _ in cursor.take_to(earlier.stored):
        pass
    is_unchanged = cursor.mark == earlier.stored
    has_grown = is_unchanged and any(rows_of(piece).strip() for piece in iter(cursor.take, None))
    if (has_grown or others) and not is_asked:
        reason = "it has grown" if has_grown else "other files were pushed"
        raise Unsure(
            f"Rows were taken back from the model after this file was pushed, and {reason} since. "
            "--taken-back=resend sends this file's rows for those periods and groups again, and "
            f"{_SKIP}."
        )
    end = earlier.stored.offset if is_unchanged else None
    return Refill(after=earlier.take_backs, end=end, rows_before=earlier.n_rows)


def end_refill(entry: Entry) -> str | None:
    """Close a push's refill, if it has one, and return what the user should know about it."""
    refill, entry.refill = entry.refill, None
    if refill is None:
        return None
    resent = f"Sent {count(refill.rows_resent, 'row')} again, for what had been taken back."
    if refill.end is not None or refill.rows_resent == entry.n_rows:
        return resent if refill.rows_resent else None
    if not refill.rows_resent:
        entry.stored = Mark()  # the model has nothing of this version
        raise Changed(refill.rows_before)
    if entry.n_rows > refill.rows_before:
        raise Unsure(
            f"{resent} But the file has changed and also has more rows than before, and push "
            "cannot tell which are new. Push those of other periods and groups from a new file."
        )
    return f"{resent} Changes to the file's other rows have not reached the model."


@contextmanager
def spooled(pieces: Iterable[Piece]) -> Iterator[tuple[Iterator[Piece], Iterator[Piece]]]:
    """Keep the pieces of a pipe in a temporary file, and give two passes over them, in turn."""
    with tempfile.TemporaryFile() as file:
        n_pieces = sum(bool(file.write(pickle.dumps(piece))) for piece in pieces)

        def read() -> Iterator[Piece]:
            file.seek(0)
            yield from (pickle.load(file) for _ in range(n_pieces))

        yield read(), read()
