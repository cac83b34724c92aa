"""Read and write a backup: a directory with an index, and a state per model that has had rows."""

import hashlib
import re
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from ridgestream.cli import files
from ridgestream.cli.exit_codes import Failure
from sketchcore.settings import ModelSettings

INDEX = "backup.json"
VERSION = 1

_STATE_FILE = re.compile(r"model-[A-Za-z0-9._-]+\.[0-9a-f]{16}\.state")


class Saved(BaseModel, frozen=True):
    """One model in the index. A model that has had no batch has no file.

    `generation` and `take_backs` say which model the file is of, and at which moment, so that
    `push` can go on after a restore. Older backups have neither these nor `undeclared`.
    """

    name: str
    settings: dict[str, Any]
    n_rows: int = 0
    file: str | None = Field(None, pattern=f"^{_STATE_FILE.pattern}$")
    sha256: str | None = None
    undeclared: list[str] | None = None
    generation: str | None = None
    take_backs: int = 0

    @property
    def declared(self) -> dict[str, Any]:
        """The settings without those that still wait for a first batch."""
        undeclared = self.undeclared
        if undeclared is None:  # declared, the default could be past the service's limit
            is_default = self.settings.get("max_bytes") == ModelSettings().max_bytes
            undeclared = ["max_bytes"] if is_default else []
        return {name: value for name, value in self.settings.items() if name not in undeclared}


class _Stamp(BaseModel):
    format: Literal["ridgestream-backup"]
    version: int


class _Index(_Stamp):
    models: list[Saved]


def write_state(directory: Path, name: str, state: bytes) -> tuple[str, str]:
    """Write a model's state, and return the file's name and the checksum.

    The name holds a hash of the model's name and state. So models that differ in letter case
    alone stay apart on any file system, and no file of an earlier backup is changed.
    """
    checksum = hashlib.sha256(state).hexdigest()
    tag = hashlib.sha256(f"{name}/{checksum}".encode()).hexdigest()[:16]
    file = f"model-{re.sub(r'[^A-Za-z0-9._-]', '_', name)}.{tag}.state"
    with files.writing(directory / file) as sink:
        sink.write(state)
    return file, checksum


def read_state(directory: Path, saved: Saved) -> bytes:
    """Return a saved model's state, if its checksum is right."""
    state = (directory / str(saved.file)).read_bytes()
    if hashlib.sha256(state).hexdigest() != saved.sha256:
        raise Failure(f"{saved.file} is damaged: its checksum is not the one in {INDEX}.")
    return state


def write_index(directory: Path, models: list[Saved]) -> None:
    """Replace the index, which completes the backup, and then remove the files of the old one."""
    index = _Index(format="ridgestream-backup", version=VERSION, models=models)
    with files.writing(directory / INDEX) as sink:
        sink.write(index.model_dump_json(indent=1).encode() + b"\n")
    files.sync_directory(directory)
    needed = {saved.file for saved in models}
    for path in directory.iterdir():
        if _STATE_FILE.fullmatch(path.name) and path.name not in needed:
            path.unlink()


def read_index(directory: Path) -> list[Saved]:
    """Return the models of the backup in a directory."""
    path = directory / INDEX
    if not path.is_file():
        raise Failure(f"{directory} holds no finished backup: there is no {INDEX} in it.")
    text = path.read_bytes()
    try:
        if _Stamp.model_validate_json(text).version > VERSION:
            raise Failure(f"{path} is of a newer format. Upgrade ridgestream to use it.")
        return _Index.model_validate_json(text).models
    except ValidationError as error:
        reason = error.errors()[0]["msg"]
        raise Failure(f"{path} is damaged, or is no backup of ridgestream: {reason}.") from None
