"""Save all models and bring them back: `ridgestream backup` and `restore`."""

from pathlib import Path
from typing import Any

import click

from ridgestream.cli.backup_format import (
    INDEX,
    Saved,
    read_index,
    read_state,
    write_index,
    write_state,
)
from ridgestream.cli.escaping import count
from ridgestream.cli.exit_codes import Exit, Failure
from ridgestream.cli.flags import json_flag, with_client
from ridgestream.cli.output import say, show_json, warn
from ridgestream.cli.state import content_key
from ridgestream.client import Client
from ridgestream.client.calls.models import definition, find
from ridgestream.client.calls.parameters import model_path
from ridgestream.client.calls.rows import store
from ridgestream.client.retries import Request, send
from ridgestream.errors import (
    AccessError,
    ConflictError,
    NotFoundError,
    RidgestreamError,
    UnavailableError,
)
from sketchcore.errors import StateError
from sketchcore.io import Payload
from sketchcore.stored import count_rows

_DIRECTORY = click.argument("directory", type=click.Path(file_okay=False, path_type=Path))


@click.command()
@_DIRECTORY
@click.option(
    "--prune", is_flag=True, help="Drop from DIRECTORY the models that the service no longer has."
)
@json_flag
@with_client
def backup(client: Client, directory: Path, prune: bool, json: bool) -> None:
    """Write all models to DIRECTORY. A backup that is there is brought up to date."""
    names = [entry.name for entry in client.models()]
    directory.mkdir(parents=True, exist_ok=True)
    earlier = {s.name: s for s in read_index(directory)} if (directory / INDEX).exists() else {}
    saved: dict[str, Saved] = {}
    failed: dict[str, str] = {}
    for name in names:
        try:
            saved[name] = _save(client, directory, name)
        except NotFoundError:
            continue  # deleted since it was listed
        except (RidgestreamError, StateError) as error:
            failed[name] = _report_failure(name, error)
    # A service that has lost a model must not cost its last copy too.
    kept = {n: s for n, s in earlier.items() if n not in saved and (n in failed or not prune)}
    write_index(directory, sorted([*saved.values(), *kept.values()], key=lambda s: s.name))
    for name in kept:
        hint = "" if name in failed else " The service no longer has it; --prune drops it."
        warn(f"{name}: the copy from an earlier backup is kept.{hint}")
    if json:
        show_json({"saved": list(saved), "kept": list(kept), "failed": failed})
    else:
        say(f"Saved {count(len(saved), 'model')} to {directory}.")
    _fail_if_any(failed, "saved")


@click.command()
@_DIRECTORY
@click.argument("names", nargs=-1)
@json_flag
@with_client
def restore(client: Client, directory: Path, names: tuple[str, ...], json: bool) -> None:
    """Bring back the models of the backup in DIRECTORY, or only those in NAMES.

    A model that has rows is left alone, so this is safe to run again.
    """
    models = {saved.name: saved for saved in read_index(directory)}
    if unknown := [name for name in names if name not in models]:
        raise Failure(f"The backup has no model {unknown[0]!r}.")
    restored: list[str] = []
    present: list[str] = []
    failed: dict[str, str] = {}
    for name in names or models:
        try:
            (restored if _restore(client, directory, models[name]) else present).append(name)
        except (RidgestreamError, Failure, OSError) as error:
            failed[name] = _report_failure(name, error)
    if json:
        show_json({"restored": restored, "present": present, "failed": failed})
    else:
        already = f" Already there: {count(len(present), 'model')}." if present else ""
        say(f"Restored {count(len(restored), 'model')}.{already}")
    _fail_if_any(failed, "restored")


def _save(client: Client, directory: Path, name: str) -> Saved:
    model = client._run(definition(client, name))
    saved = Saved(name=name, settings=model.settings, undeclared=model.undeclared)
    is_older_service = model.undeclared is None  # it exports only rows
    if not (model.n_rows if is_older_service else model.layout):
        return saved
    query = {} if is_older_service else {"allow_empty": True}
    state = client._run(send(client, Request("GET", model_path(name, "/state"), query))).content
    found: dict[str, Any] = {"n_rows": count_rows(state)}  # which also proves that it opens
    found["file"], found["sha256"] = write_state(directory, name, state)
    moment = {"generation", "take_backs"}
    before, after = model, client._run(find(client, name))
    if after and before.model_dump(include=moment) == after.model_dump(include=moment):
        found |= model.model_dump(include=moment)
    return saved.model_copy(update=found)


def _restore(client: Client, directory: Path, saved: Saved) -> bool:
    """Restore one model. Returns False if the service has it already."""
    existing = client._run(find(client, saved.name))
    if not saved.file:
        client.create(saved.name, **saved.declared)  # refused if the settings differ
        return existing is None
    state = read_state(directory, saved)
    if existing:
        client.create(saved.name, **saved.settings)
    query: dict[str, Any] = {"restore": True}
    if saved.generation:
        query |= {"origin_generation": saved.generation, "origin_take_backs": saved.take_backs}
    path, body = model_path(saved.name, "/merge"), Payload(state, "application/octet-stream")
    try:
        return not client._run(store(client, path, query, body, content_key(state))).duplicate
    except ConflictError:
        if existing is None or not existing.layout:
            raise
    if existing.n_rows != saved.n_rows:
        raise Failure(
            f"It has {count(existing.n_rows, 'row')} and the backup {saved.n_rows:,}, so it was "
            "left alone. To go back to the backup, delete it first."
        )
    return False


def _report_failure(name: str, error: Exception) -> str:
    """Report one model's error, and return its text. An error that all would meet is raised."""
    if isinstance(error, AccessError | UnavailableError) and error.status != 500:
        raise error
    reason = error.detail if isinstance(error, RidgestreamError) else str(error)
    warn(f"{name}: {reason}")
    return reason


def _fail_if_any(failed: dict[str, str], done: str) -> None:
    if failed:
        raise Failure(f"{count(len(failed), 'model')} could not be {done}.", Exit.INCOMPLETE)
