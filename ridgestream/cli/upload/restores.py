"""Find out what a model has of an earlier push, after a restore or after its store has lost rows.

A model's `Count` only grows. So the counts before and after each batch say whether a backup,
whose count a restored model shows as its `origin`, holds that batch.
"""

import time
from collections.abc import Callable

from ridgestream.cli.upload.cursor import Mark
from ridgestream.cli.upload.journal import Entry, Journal, count_of
from ridgestream.cli.upload.resume import Unsure, is_remembered
from ridgestream.results import Model

BEFORE_RESTORE = -1  # as an entry's `take_backs`: the model no longer knows those that followed
MAY_BE_RESTORED = (
    "This file was pushed to another model of this name, and the present one may have been "
    "restored from a backup of it. push cannot tell which of the file's rows it has. If none, use "
    "--again. If some, push the others from a new file, or delete the model and push all again."
)
_CLOCK_SECONDS = 3600  # by which this machine's clock may be ahead of the service's


def as_restored(entry: Entry, model: Model, url: str, journal: Journal) -> Entry | None:
    """Return a push into the model's origin as far as the backup holds it, or None if not at all.

    Raises `Unsure` if a batch may or may not be in it.
    """
    assert model.origin is not None
    backup, place, is_pending = count_of(model.origin), entry.place, bool(entry.pending)
    for before, sent_at in journal.batches(entry):
        if sent_at < backup:
            break
        place, is_pending = before, False
    # An unanswered batch may have been retried until it reached the restored model.
    stray = entry.pending_as_stray if is_remembered(entry.pending_since, model) else None
    if entry.is_lost or entry.stray or is_pending:
        raise Unsure(MAY_BE_RESTORED)
    if not (place.stored.offset or stray):
        return None
    if place.stored_by > backup or place.is_refilling:
        raise Unsure(MAY_BE_RESTORED)
    lacks_nothing = not place.stored.offset or place.stored_by[0] == model.origin.take_backs
    return Entry(
        url=url,
        generation=model.generation,
        source=entry.source,
        opening=entry.opening,
        row_sample=entry.row_sample,
        started=time.time(),
        key_salt=entry.salt if stray else "",
        stray=stray,
        stored=place.stored,
        n_rows=place.n_rows,
        stored_by=(0, model.origin.n_rows),
        take_backs=0 if lacks_nothing else BEFORE_RESTORE,
    )


def may_be_in(model: Model, entry: Entry, url: str, rows_from_elsewhere: int) -> bool:
    """Return whether exported state may have brought this model rows of a push into another."""
    if model.origin and entry.started < model.origin.restored_at + _CLOCK_SECONDS:
        return True
    # It may have been merged into a model with rows, or restored by a release that kept no origin.
    return rows_from_elsewhere > 0 and (entry.url == url or not entry.started)


def note_losses(
    journal: Journal, model: Model, url: str, find_model: Callable[[], Model | None]
) -> None:
    """Mark the pushes that a model has lost, before new rows make up its count again."""
    if all(e.stored_by <= count_of(model) for e in journal.latest(model.generation)):
        return
    # The model is read after the journal, as another push may be running.
    entries, now = journal.latest(model.generation, limit=-1), find_model()
    if now is None or now.generation != model.generation:
        return
    for entry in entries:
        if entry.url == url and entry.stored_by > count_of(now):
            entry.is_lost = True
            journal.save(entry)


def start_over(entry: Entry, model: Model | None, journal: Journal) -> None:
    """Turn a push whose model has gone to the one that replaced it, which may have its last batch.

    It keeps its keys, so that batch counts once. What it did so far stays on record for a restore.
    """
    journal.archive(entry)
    entry.generation = model.generation if model else None
    entry.stray = entry.pending_as_stray if model else None
    entry.stored, entry.pending, entry.n_rows, entry.refill = Mark(), None, 0, None
    entry.take_backs, entry.model_rows = count_of(model)
    entry.is_lost, entry.stored_by = bool(model and model.origin), (0, 0)
