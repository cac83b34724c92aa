"""Send files to a model: `ridgestream push`."""

import dataclasses
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import click
from rich import progress
from rich.console import Console

from ridgestream.cli import files
from ridgestream.cli.escaping import count, printable
from ridgestream.cli.flags import batch_bytes_flag, batch_flags, json_flag, with_client
from ridgestream.cli.output import Warnings, note, say, show_json, warn
from ridgestream.cli.upload.journal import PIPE, Journal
from ridgestream.cli.upload.sending import Push, Tally, Upload
from ridgestream.client import Client
from ridgestream.client.inputs.options import read_options
from ridgestream.errors import RidgestreamError
from sketchcore.errors import InputError


@click.command()
@click.argument("name")
@click.argument("paths", nargs=-1, metavar="[FILE]...")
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
    """Send the rows of files of any size, or of standard input, to the model NAME.

    With --schema open, a new model learns from words, dates, lists and gaps too.
    Run again, it sends only the rows that the model does not have yet.
    """
    options, warnings, tallies = read_options(reading), Warnings(), []
    for path in set(paths) - {files.STANDARD}:
        Path(path).stat()  # a mistyped name is found before anything is sent
    with closing(Journal(name)) as journal:
        command = Push(
            client, name, options, batch_bytes, again, last_batch, taken_back, journal, warnings
        )
        for path in paths or [files.STANDARD]:
            with files.reading(path) as file:
                upload = Upload(command, file, _source(path))
                with _reporting_stop(path, upload.tally):
                    _run_with_progress(upload.run(), upload.tally, path, file)
            tallies.append({"file": path, **dataclasses.asdict(upload.tally)})
            _report(path, name, upload.tally, json)
        journal.end_all()
    if json:
        totals = {key: sum(t[key] for t in tallies) for key in dataclasses.asdict(Tally())}
        show_json(totals | {"warnings": warnings.shown, "files": tallies})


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
def _reporting_stop(path: str, tally: Tally) -> Iterator[None]:
    try:
        yield
    except (RidgestreamError, InputError, OSError, KeyboardInterrupt):
        if rows := tally.rows_accepted + tally.rows_skipped:
            note(
                f"{path}: stopped with {count(rows, 'row')} stored. Run again, the command goes "
                "on from there."
            )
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
