"""Decide what became of an interrupted push's last batch, or stop and ask the user."""

import time

from ridgestream.cli.escaping import count
from ridgestream.cli.exit_codes import Exit, Failure
from ridgestream.cli.upload.journal import Entry, count_of
from ridgestream.results import Model

_CLOCK_MARGIN = 0.9  # the share of a key's life that is relied on


class Unsure(Failure):
    """A stop at which the user must decide, as going on could count rows twice or lose some."""

    def __init__(self, message: str) -> None:
        super().__init__(message, Exit.UNSURE)


class Changed(Unsure):
    """The file differs from its earlier push, within the `rows` that were stored."""

    def __init__(self, rows: int = 0) -> None:
        stored = count(rows, "row") if rows else "rows"
        super().__init__(
            f"This file resembles one that was pushed before, but differs within the {stored} "
            "that the model took from that one, and a model cannot unlearn a row. If it is a "
            "correction, take its periods or groups back, or else delete the model, and push "
            "again. If its rows are all new, use --again."
        )


class Lost(Unsure):
    """The model lacks rows that it had after an earlier push."""

    def __init__(self) -> None:
        super().__init__(
            "The model's store has lost rows since this file was pushed, or was put back to an "
            "earlier time, so push cannot tell which of the file's rows it has. Delete the model "
            "and push again, after `ridgestream restore` if you have a backup. If it has none of "
            "them, use --again."
        )


def is_remembered(sent: float, model: Model) -> bool:
    """Return whether the service still has the key of a batch that was sent at this time."""
    return time.time() - sent < _CLOCK_MARGIN * model.idempotency_seconds


def resolve_pending(entry: Entry, model: Model | None, verdict: str | None) -> None:
    """Decide about an unanswered batch. It stays pending only if the service still has its key."""
    model_rows = model.n_rows if model else 0
    is_stray_lost = model and entry.stray and not is_remembered(entry.stray.sent, model)
    if entry.is_lost or is_stray_lost or count_of(model) < entry.count:
        entry.ended = True  # so that --again starts afresh
        raise Lost
    if entry.pending is None or model is None or model_rows == entry.model_rows:
        entry.pending, entry.model_rows = None, model_rows
    elif is_remembered(entry.pending_since, model):
        return
    elif verdict is None:
        raise Unsure(
            "The last push of this file was cut off at a batch that may have been stored, and "
            f"the service has forgotten its key. The model had {count(entry.model_rows, 'row')} "
            f"before it and has {model_rows:,} now. If nothing else has written to the model, "
            "use --last-batch=stored. To send that batch again, use --last-batch=lost."
        )
    else:
        if verdict == "stored":
            entry.stored, entry.stored_by = entry.pending, count_of(model)
        entry.pending, entry.model_rows = None, model_rows
