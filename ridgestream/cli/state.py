"""Move summaries between files and models: `ridgestream export` and `merge`."""

import hashlib
import sys
from typing import Any

import click

from ridgestream.cli import files
from ridgestream.cli.escaping import count
from ridgestream.cli.flags import json_flag, selection_flags, with_client
from ridgestream.cli.output import say, show_json, warn
from ridgestream.client import Client
from ridgestream.errors import RidgestreamError


@click.command()
@click.argument("name")
@click.argument("file", required=False)
@click.option("--output", "-o", metavar="FILE", help="The same as FILE.")
@selection_flags
@json_flag
@with_client
def export(
    client: Client,
    name: str,
    file: str | None,
    output: str | None,
    selection: dict[str, Any],
    json: bool,
) -> None:
    """Write the summary of the model NAME to FILE, or to standard output.

    Periods and groups stay apart, unless some are chosen: those become one ordinary summary.
    """
    if file and output:
        raise click.UsageError("Name the file once.")
    path = file or output or files.STANDARD
    if path == files.STANDARD and (json or sys.stdout.isatty()):
        raise click.UsageError("The summary is binary. Name a file to write it to.")
    state = client.export(name, **selection)
    with files.writing(path) as sink:
        sink.write(state)
    if json:
        show_json({"name": name, "file": path, "bytes": len(state)})
    elif path != files.STANDARD:
        say(f"Wrote {count(len(state), 'byte')} to {path}.")


@click.command()
@click.argument("name")
@click.argument("paths", nargs=-1, metavar="[FILE]...")
@click.option("--again", is_flag=True, help="Count the rows even if they were merged before.")
@click.option("--jump", is_flag=True, help="Accept periods far ahead of all that the model keeps.")
@json_flag
@with_client
def merge(
    client: Client, name: str, paths: tuple[str, ...], again: bool, jump: bool, json: bool
) -> None:
    """Merge exported summaries, or standard input, into the model NAME.

    A summary that is merged again counts once, while the service remembers it (24 hours).
    """
    merged: list[dict[str, Any]] = []
    for path in paths or [files.STANDARD]:
        state = files.read_all(path)
        try:
            key = None if again else content_key(state)
            receipt = client.merge(name, state, jump=jump, key=key)
        except RidgestreamError as error:
            error.detail = f"{path}: {error.detail}"
            raise
        warn(*receipt.warnings)
        if receipt.duplicate:
            warn(f"{path} was merged before. To count its rows once more, use --again.")
        rows = 0 if receipt.duplicate else receipt.rows_accepted
        merged.append({"file": path, "rows_accepted": rows, "duplicate": receipt.duplicate})
        if not json:
            say(f"{path}: merged {count(rows, 'row')} into {name}.")
    if json:
        total = sum(entry["rows_accepted"] for entry in merged)
        show_json({"rows_accepted": total, "files": merged})


def content_key(state: bytes) -> str:
    """Return an idempotency key that is the same whenever the state is."""
    return f"state-{hashlib.sha256(state).hexdigest()}"
