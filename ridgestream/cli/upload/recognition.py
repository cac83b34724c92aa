"""Find out whether a file was pushed before, and say so where that cannot be known."""

from dataclasses import dataclass
from pathlib import Path

from ridgestream.cli.escaping import count
from ridgestream.cli.upload.file_start import Opening
from ridgestream.cli.upload.journal import PIPE, Entry, Journal
from ridgestream.cli.upload.restores import MAY_BE_RESTORED, as_restored, may_be_in
from ridgestream.cli.upload.resume import Unsure
from ridgestream.cli.upload.row_hashes import Hashes, mostly_shared
from ridgestream.results import Model
from sketchcore.io import Piece

_IF_NEW = "If they are all new, --again says so and spares you this warning."


@dataclass(frozen=True)
class IncomingFile:
    """A file that is about to be pushed: its path, its first rows, and their hashes."""

    source: str
    start: Piece
    opening: Opening
    hashes: Hashes
    folder: str | None = None  # if it is a part of one

    def begins_like(self, entry: Entry) -> bool:
        """Whether the file starts with the same bytes as the one of an earlier push."""
        return entry.opening.opens(self.start, self.opening.sheet)

    def shares_rows_with(self, entry: Entry) -> bool:
        """Whether the file has lines of an earlier push, or mostly the same values."""
        same_lines = entry.opening.may_share_rows(self.start, self.opening.sheet)
        return same_lines or (not self.is_other_sheet(entry) and self.has_values_of(entry))

    def may_be_version_of(self, entry: Entry) -> bool:
        """Whether it may be the changed file of a push that the journal found by its path."""
        return self.source != PIPE and self.shares_rows_with(entry)

    def is_beside(self, entry: Entry) -> bool:
        """Whether the earlier push was of another part of its folder."""
        return self.folder is not None and Path(entry.source).is_relative_to(self.folder)

    def has_values_of(self, entry: Entry) -> bool:
        """Whether the first batches of both files hold mostly the same rows."""
        return mostly_shared(entry.row_sample, self.hashes)

    def is_other_sheet(self, entry: Entry) -> bool:
        """Whether the earlier push was of another sheet of the workbook."""
        return entry.opening.is_other_sheet(self.opening.sheet)


@dataclass(frozen=True)
class Recognition:
    """The `earlier` push of this file, if any. `warning` is about a file that counts as new."""

    earlier: Entry | None = None
    warning: str | None = None


def recognise(file: IncomingFile, model: Model | None, url: str, journal: Journal) -> Recognition:
    """Look for an earlier push of the file, or of a version of it, into this model."""
    found = [entry for entry in journal.search(file.source, file.opening) if entry.has_sent]
    ours = [entry for entry in found if _is_for_model(entry, model, url)]
    if model and model.take_backs and not model.n_rows:  # all that was pushed has been taken back
        ours = [entry for entry in ours if entry.take_backs == model.take_backs]
    same = next(filter(file.begins_like, ours), None)
    if same or model is None or not model.n_rows:
        return Recognition(same)
    if version := next(filter(file.may_be_version_of, ours), None):
        return Recognition(version)
    others = [*filter(file.begins_like, found), *filter(file.may_be_version_of, found)]
    if restored := _in_origin(file, others, model, url, journal):
        return restored
    from_elsewhere = model.n_rows - journal.rows_pushed(model.generation)
    if any(may_be_in(model, entry, url, from_elsewhere) for entry in others):
        raise Unsure(MAY_BE_RESTORED)
    path_is_known = file.source != PIPE and not all(map(file.is_other_sheet, ours))
    warning = _duplicate_warning(file, model, journal, path_is_known, from_elsewhere)
    return Recognition(warning=warning)


def interrupted_again(
    file: IncomingFile, model: Model | None, url: str, journal: Journal
) -> Entry | None:
    """Return the unfinished `push --again` that this one repeats, which must not start over."""
    found = journal.search(file.source, file.opening)
    ours = [e for e in found if _is_for_model(e, model, url) and e.id not in journal.in_use]
    same = next(filter(file.begins_like, ours), None)
    return same if same and same.again and not same.ended else None


def _in_origin(
    file: IncomingFile, pushes: list[Entry], model: Model, url: str, journal: Journal
) -> Recognition | None:
    """Return what a restored model has of the file, if it was pushed to the model of the backup."""
    origin = model.origin and model.origin.generation
    inherited = [entry for entry in pushes if origin and entry.generation == origin]
    for entry in inherited:
        if restored := as_restored(entry, model, url, journal):
            return Recognition(restored)
    is_after_backup = any(file.begins_like(entry) and not entry.again for entry in inherited)
    return Recognition() if is_after_backup else None


def _duplicate_warning(
    file: IncomingFile, model: Model, journal: Journal, path_is_known: bool, from_elsewhere: int
) -> str | None:
    for entry in journal.latest(model.generation):
        is_held = entry.has_sent and entry.take_backs == model.take_backs
        if is_held and not file.is_beside(entry) and file.has_values_of(entry):
            return (
                f"Many of these rows equal rows that were pushed from {entry.source}, and they "
                f"now count twice. {_IF_NEW}"
            )
    if path_is_known:
        return (
            f"{file.source} was pushed before with other content. If it holds the same rows, "
            f"rounded or written in another way, they now count twice. {_IF_NEW}"
        )
    if from_elsewhere > 0:
        return (
            f"The model has {count(from_elsewhere, 'row')} that this machine has no record of "
            f"pushing. If this file's rows are among them, they now count twice. {_IF_NEW}"
        )
    return None


def _is_for_model(entry: Entry, model: Model | None, url: str) -> bool:
    if model and model.origin and entry.count < (0, model.origin.n_rows):
        return False  # it last saw the model before the restore
    if entry.generation is None:
        return entry.url == url
    return model is not None and entry.generation == model.generation
