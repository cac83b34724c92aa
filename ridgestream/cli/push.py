"""Send files to a model: `ridgestream push`."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from stat import S_ISDIR
from typing import Any, BinaryIO

import click
from rich import progress
from rich.console import Console

from ridgestream.cli import files
from ridgestream.cli.escaping import count, printable
from ridgestream.cli.exit_codes import Failure
from ridgestream.cli.flags import batch_bytes_flag, batch_flags, json_flag, with_client
from ridgestream.cli.folders import Folder, list_folder, lone_file_warnings
from ridgestream.cli.output import Warnings, note, say, show_json, warn
from ridgestream.cli.upload.journal import PIPE, Journal
from ridgestream.cli.upload.resume import Unsure
from ridgestream.cli.upload.sending import Push, Siblings, Tally, Upload
from ridgestream.client import Client
from ridgestream.client.calls.models import find
from ridgestream.client.inputs.options import BatchOptions, read_options
from ridgestream.errors import RidgestreamError
from ridgestream.results import Model
from sketchcore.errors import InputError
from sketchcore.io.names import Finder


@click.command()
@click.argument("name")
@click.argument("paths", nargs=-1, metavar="[PATH]...")
@batch_flags
@click.option("--again", is_flag=True, help="Count every row, even if it was pushed before.")
@click.option(
    "--last-batch",
    type=click.Choice(["stored", "lost"]),
    help="What became of the batch at which a push was cut off, if push says it cannot tell.",
)
@click.option(
    "--taken-back",
    type=click.Choice(["resend", "skip"]),
    help="What to do with a file's rows that were taken back, if push asks.",
)
@batch_bytes_flag
@json_flag
@with_client
def push(
    client: Client,
    name: str,
    paths: tuple[str, ...],
    reading: dict[str, Any],
    again: bool,
    last_batch: str | None,
    taken_back: str | None,
    batch_bytes: int,
    json: bool,
) -> None:
    """Send the rows of files of any size, of folders, or of standard input, to the model NAME.

    A folder's partitions, such as shop=north, become columns.
    With --schema open, a new model learns from words, dates, lists and gaps too.
    Run again, it sends only the rows that the model does not have yet.
    """
    options, warnings, results = read_options(reading), Warnings(), list[dict[str, Any]]()
    folders = _look_at(paths, options, warnings)
    with closing(Journal(name)) as journal:
        command = Push(
            client, name, options, batch_bytes, again, last_batch, taken_back, journal, warnings
        )
        for path in paths or [files.STANDARD]:
            folder = folders.get(path)
            tallies = _push_folder(command, folder) if folder else {path: _push_file(command, path)}
            results += [{"file": file, **asdict(tally)} for file, tally in tallies.items()]
            _report(path, name, Tally(**_totals(map(asdict, tallies.values()))), json)
        journal.end_all()
    if json:
        show_json(_totals(results) | {"warnings": warnings.shown, "files": results})


def _look_at(paths: Iterable[str], options: BatchOptions, warnings: Warnings) -> dict[str, Folder]:
    """Return the folders among the paths. A mistyped name is found before anything is sent."""
    folders = {}
    for path in paths:
        if path == files.STANDARD:
            continue
        if S_ISDIR(Path(path).stat().st_mode):
            folders[path] = list_folder(Path(path))
            warnings.add(folders[path].warnings)
        else:
            warnings.add(lone_file_warnings(Path(path), options.constant))
    return folders


def _push_folder(command: Push, folder: Folder) -> dict[str, Tally]:
    """Send each file of a folder with the columns of its partition."""
    options, siblings = command.options, Siblings(str(folder.path.resolve()))
    model = command.client._run(find(command.client, command.name))
    if model is None:
        _declare_levels(command, folder)
    else:
        _check_not_rewritten(command, folder, model)
    tallies = {}
    for part in folder.parts:
        constant = (*part.partition, *options.constant)
        own = replace(command, options=options.model_copy(update={"constant": constant}))
        tallies[str(part.path)] = _push_file(own, str(part.path), siblings)
    if not siblings.openings:
        raise Failure(f"{folder.path}: all of its files are empty.")
    return tallies


def _check_not_rewritten(command: Push, folder: Folder, model: Model) -> None:
    """Stop if files that were pushed have given way to others, as when Spark overwrites a table."""
    journal, path = command.journal, str(folder.path.resolve())
    restored_from = model.origin.generation if model.origin else None
    generations = filter(None, [model.generation, restored_from])
    pushed = {Path(s) for generation in generations for s in journal.sources_in(path, generation)}
    if command.again or not model.n_rows:
        for gone in (source for source in pushed if not source.exists()):
            journal.forget_source(str(gone))
    elif replaced := folder.replaced(pushed):
        raise Unsure(
            f"{replaced[0]} was pushed before and is gone, and the new {replaced[1]} may hold the "
            "same rows. If the table was written anew, delete the model and push again. If the "
            "rows of all its files are new, use --again. Otherwise name the new files."
        )


def _declare_levels(command: Push, folder: Folder) -> None:
    """Create a fixed model with all levels of the partitions, as its first batch has only one."""
    options, levels = command.options, folder.levels()
    columns = Finder(list(levels))
    found = [columns.find(name) for name in columns.expand(options.categorical)]
    names = [columns.names[index] for index in found if index is not None]
    if names and options.schema_ != "open":
        command.client.create(command.name, categorical={name: levels[name] for name in names})


def _push_file(command: Push, path: str, siblings: Siblings | None = None) -> Tally:
    with files.reading(path) as file:
        upload = Upload(command, file, _source(path), siblings)
        with _reporting_stop(path, upload.tally, siblings):
            _run_with_progress(upload.run(), upload.tally, path, file)
    return upload.tally


def _totals(tallies: Iterable[dict[str, Any]]) -> dict[str, Any]:
    tallies = list(tallies)
    return {key: sum(tally[key] for tally in tallies) for key in asdict(Tally())}


def _source(path: str) -> str:
    return str(Path(path).resolve()) if _is_file(path) else PIPE


def _is_file(path: str) -> bool:
    return path != files.STANDARD and Path(path).is_file()


def _run_with_progress(steps: Iterator[None], tally: Tally, path: str, file: BinaryIO) -> None:
    """Take the steps, with a progress bar if somebody watches."""
    size = Path(path).stat().st_size if _is_file(path) else None
    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[rows]:,} rows"),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    with bar:
        task = bar.add_task(printable(Path(path).name), total=size, rows=0)
        for _ in steps:
            rows = tally.rows_accepted + tally.rows_skipped
            bar.update(task, completed=file.tell() if size else 0, rows=rows)


@contextmanager
def _reporting_stop(path: str, tally: Tally, siblings: Siblings | None) -> Iterator[None]:
    try:
        yield
    except Failure:
        if siblings:  # its message speaks of "this file"
            note(f"{path}: stopped.")
        raise
    except (RidgestreamError, InputError, OSError, KeyboardInterrupt):
        if rows := tally.rows_accepted + tally.rows_skipped:
            note(
                f"{path}: stopped with {count(rows, 'row')} stored. Run again, the command goes "
                "on from there."
            )
        elif siblings:
            note(f"{path}: stopped. Run again, the command goes on from there.")
        elif path != files.STANDARD:
            note(f"{path}: stopped.")
        raise


def _report(path: str, name: str, tally: Tally, json: bool) -> None:
    if tally.rows_skipped:
        warn(
            f"{path}: skipped {count(tally.rows_skipped, 'row')} that an earlier push stored. "
            "--again counts a file's rows once more."
        )
    if not json:
        dropped = f", dropped {tally.rows_dropped:,}" if tally.rows_dropped else ""
        say(f"{path}: stored {count(tally.rows_accepted, 'row')} in {name}{dropped}.")
