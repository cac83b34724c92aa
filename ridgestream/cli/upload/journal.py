"""Record how far each push has come. The record outlasts the service's idempotency keys."""

import os
import sqlite3
import time
import uuid
from ast import literal_eval
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import BaseModel, Field, model_validator

from ridgestream.cli.exit_codes import Failure
from ridgestream.cli.output import warn
from ridgestream.cli.upload.cursor import Mark
from ridgestream.cli.upload.file_start import Opening
from ridgestream.results.models import Model, Origin

PIPE = "-"  # the source of all that has no path
_KEPT_BATCHES = 10_000  # of each push

# A model's take-backs and its rows. Compared in this order, the pair never falls.
Count: TypeAlias = tuple[int, int]

# A push is found by its clues: each path and each opening that its file has had.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS pushes (
    id TEXT PRIMARY KEY, generation TEXT, n_rows INTEGER, updated REAL, entry TEXT);
CREATE INDEX IF NOT EXISTS pushes_by_generation ON pushes (generation);
CREATE TABLE IF NOT EXISTS clues (
    model TEXT, clue TEXT, id TEXT, PRIMARY KEY (model, clue, id)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS batches (
    id TEXT, start INTEGER, place TEXT, take_backs INTEGER, n_rows INTEGER,
    PRIMARY KEY (id, start)) WITHOUT ROWID;
"""
_SEARCH = """
SELECT entry FROM clues JOIN pushes USING (id) WHERE model = ?1 AND clue IN (?2, ?3)
GROUP BY id ORDER BY sum(clue = ?2) + 2 * sum(clue = ?3) DESC, updated DESC LIMIT 100
"""


def count_of(model: Model | Origin | None) -> Count:
    """Return how far a model has come."""
    return (model.take_backs, model.n_rows) if model else (0, 0)


class Place(BaseModel, frozen=True):
    """How far a push has come. The fields are those of `Entry`."""

    stored: Mark
    n_rows: int
    stored_by: Count
    is_refilling: bool


class Stray(BaseModel, frozen=True):
    """A batch that was sent while the model was replaced, so the new one may have it."""

    start: Mark
    end: Mark
    sent: float


class Refill(BaseModel):
    """The part of a file of which only the rows that were taken back are sent."""

    after: int  # the model's take-backs when the file was pushed before
    end: int | None  # an offset in the rows; None for the whole of a file that has changed
    rows_before: int  # that the earlier push stored
    rows_resent: int = 0


class Entry(BaseModel):
    """One push of one file into one model. It holds hashes and counts, but no rows."""

    id: str = Field(default_factory=lambda: uuid.uuid4().hex)
    url: str
    generation: str | None  # None until the model exists
    source: str = "another file"
    opening: Opening
    row_sample: tuple[int, ...] = ()  # hashes of some rows of the first batch
    again: bool = False  # its keys are then its own, and not those of the content alone
    ended: bool = False
    stored: Mark = Mark()
    n_rows: int = 0  # before `stored`
    stored_by: Count = (0, 0)  # the model's, just after `stored` was reached
    model_rows: int = 0  # its rows when it was last seen with all before `stored`
    pending: Mark | None = None  # the end of a batch that was sent and not answered
    pending_since: float = 0.0
    take_backs: int = 0  # the model's count of them at that time
    first_pushed_at: int = 0  # that count when the file was new
    key_salt: str = ""  # keys outlast a take-back, so later pushes need others
    refill: Refill | None = None
    started: float = 0.0  # 0 if an older release began it
    stray: Stray | None = None  # until `stored` has passed it
    is_lost: bool = False  # which of its rows the model has can no longer be known

    @model_validator(mode="before")
    @classmethod
    def _of_any_release(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return {"stored_by": (fields.get("take_backs", 0), fields.get("model_rows", 0))} | fields

    @property
    def count(self) -> Count:
        """The model's count when this push last saw it."""
        return self.take_backs, self.model_rows

    @property
    def pending_as_stray(self) -> Stray | None:
        if self.pending is None:
            return None
        return Stray(start=self.stored, end=self.pending, sent=self.pending_since)

    @property
    def salt(self) -> str:
        """What sets its keys apart from those of other pushes of the same rows."""
        return f"{self.id if self.again else ''}{self.key_salt}"

    @property
    def place(self) -> Place:
        known = self.model_dump(include={"stored", "n_rows", "stored_by"})
        return Place(**known, is_refilling=self.open_refill is not None)

    @property
    def open_refill(self) -> Refill | None:
        """The refill, if the next batch is part of it."""
        end = self.refill.end if self.refill else None
        return self.refill if end is None or self.stored.offset < end else None

    @property
    def has_sent(self) -> bool:
        """Whether the model has, or may have, rows from this push."""
        return bool(self.stored.offset or self.pending or self.stray)


class Journal:
    """The pushes into the models of one name, kept in SQLite."""

    def __init__(self, model: str) -> None:
        self._model = ascii(model)
        self.in_use: dict[str, Entry] = {}  # by this command
        try:
            self._database = _open(location())
        except (OSError, RuntimeError, sqlite3.Error) as error:
            warn(
                f"The journal of pushes cannot be kept ({error}). Run again after 24 hours, or on "
                "a file that has changed, push may count rows twice. Set XDG_STATE_HOME."
            )
            self._database = sqlite3.connect(":memory:")
            self._database.executescript(_SCHEMA)

    def search(self, source: str, opening: Opening) -> list[Entry]:
        """Return the pushes from this source or with this opening, the likeliest first."""
        found = self._execute(_SEARCH, self._model, ascii(source), opening.digest)
        return [Entry.model_validate_json(entry) for (entry,) in found]

    def latest(self, generation: str, limit: int = 500) -> list[Entry]:
        """Return the newest pushes into one model, or with a limit of -1 all."""
        query = "SELECT entry FROM pushes WHERE generation = ? ORDER BY updated DESC LIMIT ?"
        found = self._execute(query, generation, limit)
        return [Entry.model_validate_json(entry) for (entry,) in found]

    def batches(self, entry: Entry) -> Iterator[tuple[Place, Count]]:
        """Yield a push's place and the model's count before each batch, the last batch first."""
        query = "SELECT place, take_backs, n_rows FROM batches WHERE id = ? ORDER BY start DESC"
        for place, take_backs, n_rows in self._execute(query, entry.id):
            yield Place.model_validate_json(place), (take_backs, n_rows)

    def sources_in(self, folder: str, generation: str) -> list[str]:
        """Return the paths below a folder from which rows were pushed into one model."""
        query = (
            "SELECT DISTINCT clue FROM pushes JOIN clues USING (id) "
            "WHERE model = ? AND generation = ? AND n_rows > 0"
        )
        clues = [clue for (clue,) in self._execute(query, self._model, generation)]
        sources = [literal_eval(clue) for clue in clues if not clue.isalnum()]  # not the digests
        return [source for source in sources if Path(source).is_relative_to(folder)]

    def forget_source(self, source: str) -> None:
        """Stop finding pushes by this path."""
        self._execute("DELETE FROM clues WHERE model = ? AND clue = ?", self._model, ascii(source))

    def rows_pushed(self, generation: str) -> int:
        """Return the rows that all pushes into one model have stored."""
        query = "SELECT total(n_rows) FROM pushes WHERE generation = ?"
        return int(self._execute(query, generation)[0][0])

    def begin(self, entry: Entry, source: str, opening: Opening) -> None:
        """Let `search` find this entry by these clues, once it is saved."""
        self.in_use[entry.id] = entry
        self._execute(
            "INSERT OR IGNORE INTO clues VALUES (?1, ?2, ?4), (?1, ?3, ?4)",
            *(self._model, ascii(source), opening.digest, entry.id),
        )

    def save(self, entry: Entry) -> None:
        self._execute(
            "REPLACE INTO pushes VALUES (?, ?, ?, ?, ?)",
            *(entry.id, entry.generation, entry.n_rows, time.time(), entry.model_dump_json()),
        )

    def note_batch(self, entry: Entry) -> None:
        """Record where a push stands, as it sends a batch that the model does not have yet."""
        self._execute(
            "REPLACE INTO batches VALUES (?, ?, ?, ?, ?)",
            *(entry.id, entry.stored.offset, entry.place.model_dump_json(), *entry.count),
        )

    def forget_batches(self, entry: Entry, keep: int = 0) -> None:
        """Drop the records of a push's batches, but for the newest."""
        self._execute(
            "DELETE FROM batches WHERE id = ?1 AND start <= "
            "(SELECT start FROM batches WHERE id = ?1 ORDER BY start DESC LIMIT 1 OFFSET ?2)",
            *(entry.id, keep),
        )

    def archive(self, entry: Entry) -> None:
        """Keep a push as it is now under another id, so that `entry` can start again."""
        copy = entry.model_copy(update={"id": uuid.uuid4().hex})
        self.save(copy)
        ids = copy.id, entry.id
        self._execute("INSERT INTO clues SELECT model, clue, ? FROM clues WHERE id = ?", *ids)
        self._execute("UPDATE batches SET id = ? WHERE id = ?", *ids)

    def end_all(self) -> None:
        """Mark this command's pushes as ended. Until then, a rerun goes on with all its files."""
        for entry in self.in_use.values():
            entry.ended = True
            self.save(entry)
            self.forget_batches(entry, keep=_KEPT_BATCHES)

    def close(self) -> None:
        self._database.close()

    def _execute(self, statement: str, *values: Any) -> list[Any]:
        try:
            with self._database:
                return self._database.execute(statement, values).fetchall()
        except sqlite3.Error as error:
            raise Failure(f"The journal {location()} cannot be used: {error}.") from None


def location() -> Path:
    """Return the journal's path. The format's version is in the name."""
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(home) / "ridgestream" / "pushes-1.sqlite"


def _open(path: Path) -> sqlite3.Connection:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    database = sqlite3.connect(path, timeout=60)
    try:
        database.executescript(_SCHEMA)
    except sqlite3.Error:
        database.close()
        raise
    return database
