"""Predict for the rows of a file: `ridgestream predict`."""

from collections.abc import Iterable, Iterator
from typing import Any

import click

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
from ridgestream.cli.output import Warnings
from ridgestream.cli.prediction_files import (
    with_all_classes,
    write_csv,
    write_explained_csv,
    write_json,
)
from ridgestream.client import Client
from ridgestream.client.batch_answers import BatchAnswer
from ridgestream.client.calls.models import definition
from ridgestream.client.calls.predictions import (
    EXPLAINED_BYTES,
    INTERVAL_FIELDS,
    BatchPredictor,
)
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
    "--quantiles",
    multiple=True,
    metavar="LEVEL,...",
    help="Add these quantiles, such as 0.05,0.5,0.95. The model needs a sample.",
)
@click.option(
    "--strict",
    is_flag=True,
    help="Stop at an unknown column, a new kind of gap, or words in a column of numbers.",
)
@click.option("--explain", is_flag=True, help="Add the intercept and what each term adds to it.")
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
    quantiles: tuple[str, ...],
    strict: bool,
    explain: bool,
    selection: dict[str, Any],
    output: str,
    json: bool,
    reading: dict[str, Any],
    batch_bytes: int,
) -> None:
    """Predict with the model or job NAME for each row of FILE, or of standard input.

    The output is CSV, one line per row and in order. In a fixed model, a row with missing cells
    gets an empty cell. A classifier gives the likeliest class, and each class's probability.
    """
    write = write_json if json else write_explained_csv if explain else write_csv
    if job:
        if (standardize, interval) != (None, None) or quantiles or strict or explain or selection:
            raise click.UsageError("Of a model's flags, a job takes only --alpha.")
        client.batch_bytes = batch_bytes
        with files.on_disk(file) as (path,), files.writing(output) as sink:
            of_job = JobPredictor(client, name, path, alpha, reading)
            write(_warning(iter(lambda: client._run(of_job.next()), None)), (), sink)
        return
    options = read_options(reading)
    query = reading | selection | {"alpha": alpha, "standardize": standardize, "interval": interval}
    query |= {"strict": strict or None, "explain": explain or None, "quantiles": quantiles or None}
    extras: tuple[str, ...] = () if interval is None else INTERVAL_FIELDS
    if quantiles:
        extras += ("quantiles",)
    if explain and json:
        extras += ("intercept", "contributions")
    if explain:
        batch_bytes = min(batch_bytes, EXPLAINED_BYTES)
    with files.reading(file) as source, files.writing(output) as sink:
        model = client._run(definition(client, name))
        pieces = split_for(model, source, options, batch_bytes)
        predictor = BatchPredictor(client, name, query, model)
        answers = _warning(client._run(predictor.predict(piece)) for piece in pieces)
        if model.task == "classification":
            answers, extras = with_all_classes(answers), ("probabilities", *extras)
        write(answers, extras, sink)


def _warning(answers: Iterable[BatchAnswer]) -> Iterator[BatchAnswer]:
    """Pass the answers on, and print their warnings as they come."""
    warnings = Warnings()
    for answer in answers:
        warnings.add(answer.warnings)
        yield answer
