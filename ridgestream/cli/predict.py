"""Predict for the rows of a file: `ridgestream predict`."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import Any, BinaryIO

import click
import numpy as np

from ridgestream.cli import files
from ridgestream.cli.flags import (
    alpha_flag,
    batch_bytes_flag,
    flags_of,
    json_flag,
    selection_flags,
    standardize_flag,
    with_client,
)
from ridgestream.cli.output import Warnings, as_csv, as_json
from ridgestream.client import Client
from ridgestream.client.calls.models import definition
from ridgestream.client.calls.predictions import INTERVAL_FIELDS, BatchAnswer, BatchPredictor
from ridgestream.client.calls.solves import JobPredictor
from ridgestream.client.inputs.batches import split_for
from ridgestream.client.inputs.options import read_options
from sketchcore.options import ReadOptions


@click.command()
@click.argument("name")
@click.argument("file", default=files.STANDARD)
@click.option("--job", is_flag=True, help="NAME is the id of a job that is done.")
@alpha_flag
@standardize_flag
@click.option(
    "--interval",
    type=float,
    metavar="LEVEL",
    help="Add the range in which this share of new observations falls, such as 0.9.",
)
@click.option(
    "--strict",
    is_flag=True,
    help="Stop at an unknown column, a new kind of gap, or words in a column of numbers.",
)
@selection_flags
@click.option("--output", "-o", default=files.STANDARD, metavar="FILE", help="Write to this file.")
@json_flag
@flags_of(ReadOptions, "reading", lambda name: name != "group")  # here it names one group
@batch_bytes_flag
@with_client
def predict(
    client: Client,
    name: str,
    file: str,
    job: bool,
    alpha: str | None,
    standardize: bool | None,
    interval: float | None,
    strict: bool,
    selection: dict[str, Any],
    output: str,
    json: bool,
    reading: dict[str, Any],
    batch_bytes: int,
) -> None:
    """Predict with the model or job NAME for each row of FILE, or of standard input.

    The output is CSV, one line per row and in order. In a fixed model, a row with missing cells
    gets an empty cell.
    """
    write = _write_json if json else _write_csv
    if job:
        if standardize is not None or interval is not None or strict or selection:
            raise click.UsageError("Of a model's flags, a job takes only --alpha.")
        client.batch_bytes = batch_bytes
        with files.on_disk(file) as (path,), files.writing(output) as sink:
            of_job = JobPredictor(client, name, path, alpha, reading)
            write(_warning(iter(lambda: client._run(of_job.next()), None)), (), sink)
        return
    options = read_options(reading)
    query = reading | selection | {"alpha": alpha, "standardize": standardize, "interval": interval}
    query["strict"] = strict or None
    extras = () if interval is None else INTERVAL_FIELDS
    with files.reading(file) as source, files.writing(output) as sink:
        model = client._run(definition(client, name))
        pieces = split_for(model, source, options, batch_bytes)
        predictor = BatchPredictor(client, name, query, model)
        write(_warning(client._run(predictor.predict(piece)) for piece in pieces), extras, sink)


def _warning(answers: Iterable[BatchAnswer]) -> Iterator[BatchAnswer]:
    """Pass the answers on, and print their warnings as they come."""
    warnings = Warnings()
    for answer in answers:
        warnings.add(answer.warnings)
        yield answer


def _write_csv(answers: Iterable[BatchAnswer], extras: tuple[str, ...], sink: BinaryIO) -> None:
    """Write a column per target, each followed by the `extras` of its interval."""
    for number, answer in enumerate(answers):
        targets = answer.targets
        if not number:
            names = ([t, *(f"{t} {e}" if targets[1:] else e for e in extras)] for t in targets)
            sink.write(as_csv([[name for several in names for name in several]]))
        values = np.stack([answer.array(field) for field in ("predictions", *extras)], axis=-1)
        sink.write(as_csv(values.reshape(-1, len(targets) * (1 + len(extras))).tolist()))


def _write_json(answers: Iterable[BatchAnswer], extras: tuple[str, ...], sink: BinaryIO) -> None:
    """Write one object, as the service would. Only one batch is held in memory at a time."""
    with ExitStack() as stack:
        later = {field: stack.enter_context(tempfile.TemporaryFile()) for field in extras}
        for number, answer in enumerate(answers):
            sink.write(b"" if number else b'{"predictions": [')
            for field, file in {"predictions": sink, **later}.items():
                values = as_json(getattr(answer, field))[1:-1]
                file.write(f"{', ' if number else ''}{values}".encode())
        for field, spool in later.items():
            sink.write(f'], "{field}": ['.encode())
            spool.seek(0)
            shutil.copyfileobj(spool, sink)
    rest = answer.model_dump(exclude={"predictions", *extras})
    sink.write(f"], {as_json(rest)[1:]}\n".encode())
