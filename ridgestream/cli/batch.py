"""Manage datasets and jobs: `ridgestream upload`, `datasets`, `learn`, `submit` and `jobs`."""

from typing import Any

import click
from rich.filesize import decimal

from ridgestream.cli import files
from ridgestream.cli.coefficient_table import check_one_format, format_flags
from ridgestream.cli.exit_codes import Exit, Failure
from ridgestream.cli.flags import (
    batch_bytes_flag,
    flags_of,
    json_flag,
    reader_flags,
    with_client,
)
from ridgestream.cli.output import note, say, show_facts, show_json, show_table, warn
from ridgestream.cli.solve import dataset_flag, rows_or_dataset, show_solution
from ridgestream.client import Client
from ridgestream.client.calls.datasets import store_dataset
from ridgestream.client.inputs.options import BatchOptions
from ridgestream.errors import InvalidInputError, PartialWriteError
from ridgestream.results import Dataset, Solution
from sketchcore.batch import SolveOptions, choose_step
from sketchcore.options import ReadOptions

_NOT_FOR_DATASETS = {*ReadOptions.model_fields, "period", "keep", "jump"} - {"schema", "ignore"}

key_flag = click.option("--key", help="Runs with the same key count once.")


@click.command()
@click.argument("file", default=files.STANDARD)
@click.argument("y_file", required=False)
@click.option("--append-to", metavar="ID", help="Add the rows to this dataset.")
@key_flag
@json_flag
@reader_flags
@batch_bytes_flag
@with_client
def upload(
    client: Client,
    file: str,
    y_file: str | None,
    append_to: str | None,
    key: str | None,
    json: bool,
    reading: dict[str, Any],
    batch_bytes: int,
) -> None:
    """Upload the rows of FILE, or of standard input, as a dataset, and print its id.

    Y_FILE holds the targets, if FILE does not. A large file goes in parts.
    """
    if key and not append_to:
        raise click.UsageError("--key needs --append-to.")
    client.batch_bytes = batch_bytes
    with files.on_disk(file, y_file) as (X, y):
        if append_to is None:
            dataset = client.create_dataset(X, y, **reading)
        else:
            try:
                dataset = client.append_to_dataset(append_to, X, y, key=key, **reading)
            except PartialWriteError as error:
                raise Failure(
                    f"{error.detail} The dataset has gained the first {error.rows_stored:,} rows. "
                    f"Remove the cause and run this again with --key {error.key}."
                ) from None
    warn(*dataset.warnings)
    if json:
        return show_json(dataset)
    note(f"{dataset.n_rows:,} rows of {dataset.n_features:,} features.")
    return say(dataset.id)


@click.command()
@click.argument("id", required=False)
@click.option("--delete", is_flag=True, help="Delete the dataset ID.")
@json_flag
@with_client
def datasets(client: Client, id: str | None, delete: bool, json: bool) -> None:
    """List the datasets, or show or delete the dataset ID."""
    if delete:
        client.delete_dataset(_needed(id, "--delete"))
        return show_json({"deleted": id}) if json else say(f"Deleted dataset {id}.")
    if id is not None:
        return _show_dataset(client.dataset(id), json)
    found = client.datasets()
    warn(*(entry.error for entry in found if entry.error))
    if json:
        return show_json({"datasets": found})
    if not found:
        return say("There are no datasets. `ridgestream upload FILE` makes one.")
    rows = [
        (d.id, d.n_rows, d.n_features, d.complete, decimal(d.stored_bytes), d.expires_at)
        for d in found
    ]
    return show_table(("dataset", "rows", "features", "complete", "stored", "expires"), rows)


@click.command()
@click.argument("name")
@click.argument("dataset")
@key_flag
@json_flag
@flags_of(BatchOptions, "reading", lambda name: name not in _NOT_FOR_DATASETS)
@with_client
def learn(
    client: Client, name: str, dataset: str, key: str | None, json: bool, reading: dict[str, Any]
) -> None:
    """Store all rows of the dataset with the id DATASET in the model NAME.

    Run again within 24 hours, it counts them once, unless it is given another --key.
    """
    try:
        receipt = client._run(
            store_dataset(client, name, dataset, key or f"dataset/{dataset}", reading)
        )
    except InvalidInputError as error:
        if key or error.code != "key_reused":
            raise
        raise Failure(
            f"Model {name!r} learned this dataset before it grew, so rows would count twice. "
            "Push only the new rows, or use a new model.",
            Exit.UNSURE,
        ) from None
    warn(*receipt.warnings)
    if json:
        return show_json(receipt)
    done = "already had" if receipt.duplicate else "learned"
    return say(f"Model {name!r} {done} the dataset's {receipt.rows_accepted:,} rows.")


@click.command()
@click.argument("file", default=files.STANDARD)
@click.argument("y_file", required=False)
@dataset_flag
@click.option("--wait", is_flag=True, help="End only when the job has, and fail if it fails.")
@flags_of(SolveOptions, "solving")
@json_flag
@reader_flags
@with_client
def submit(
    client: Client,
    file: str,
    y_file: str | None,
    dataset: str | None,
    wait: bool,
    solving: dict[str, Any],
    json: bool,
    reading: dict[str, Any],
) -> None:
    """Start a job that solves FILE, standard input or a dataset, and print its id."""
    options = SolveOptions.checked(**solving).model_dump(exclude_unset=True)
    with rows_or_dataset(file, y_file, dataset) as source:
        job = client.submit(**source, **options, **reading)
    if not json:
        say(job.id)
    if wait:
        warn(*client.wait(job).warnings)
    if json:
        show_json(client.job(job) if wait else job)


@click.command()
@click.argument("id", required=False)
@click.option("--wait", is_flag=True, help="Wait for the job ID, and fail if it fails.")
@click.option("--delete", is_flag=True, help="Cancel the job ID, or forget it if it has ended.")
@click.option("--alpha", type=float, help="Show this one of the job's alphas. Default: the best.")
@format_flags
@with_client
def jobs(
    client: Client,
    id: str | None,
    wait: bool,
    delete: bool,
    alpha: float | None,
    top: int,
    csv: bool,
    json: bool,
) -> None:
    """List the jobs, or show or delete the job ID."""
    check_one_format(csv, json)
    if alpha is not None:
        _needed(id, "--alpha")
        if delete or json:
            raise click.UsageError("--alpha chooses what a table or --csv shows. Leave it out.")
    if delete:
        if wait or csv:
            raise click.UsageError("--delete shows nothing, so it takes neither --wait nor --csv.")
        client.delete_job(_needed(id, "--delete"))
        return show_json({"deleted": id}) if json else say(f"Deleted job {id}.")
    if wait or csv:
        solution = client.wait(_needed(id, "--wait or --csv"), None if wait else 0)
        if not json:
            return _show_result(solution, alpha, top, csv)
    return _list_jobs(client, json) if id is None else _show_job(client, id, alpha, top, json)


def _list_jobs(client: Client, json: bool) -> None:
    found = client.jobs()
    warn(*(entry.error for entry in found if entry.error))
    if json:
        return show_json({"jobs": found})
    if not found:
        return say("There are no jobs. `ridgestream submit FILE` starts one.")
    rows = [(j.id, j.status or "corrupt", decimal(j.stored_bytes), j.expires_at) for j in found]
    return show_table(("job", "status", "stored", "expires"), rows)


def _show_job(client: Client, id: str, alpha: float | None, top: int, json: bool) -> None:
    job = client.job(id)
    if json:
        return show_json(job)
    if job.result:
        return _show_result(job.result, alpha, top)
    progress = {k.replace("_", " "): v for k, v in job.progress or ()}
    warn(*([job.error.detail] if job.error else []))
    return show_facts({"status": job.status, "attempts": job.attempts} | progress)


def _show_result(solution: Solution, alpha: float | None, top: int, csv: bool = False) -> None:
    """Show the step that `predict --job` uses: that of `alpha`, or else the best."""
    steps = solution.path or [solution]
    if alpha is None and solution.best_alpha is None:
        alpha = solution.alpha
    step = steps[choose_step([s.alpha for s in steps], [s.score for s in steps], alpha)]
    if csv and solution.path:
        note(f"These are the coefficients at alpha {step.alpha:.12g}. --alpha chooses another.")
    show_solution(
        solution.model_copy(update=dict(step) | {"warnings": solution.warnings}), top, csv
    )


def _show_dataset(dataset: Dataset, json: bool) -> None:
    warn(*dataset.warnings)
    if json:
        return show_json(dataset)
    facts = {
        "rows": dataset.n_rows,
        "rows dropped": dataset.rows_dropped or None,
        "features": dataset.features,
        "targets": dataset.targets,
        "sparse": dataset.sparse,
        "weighted": dataset.weighted,
        "parts": dataset.n_parts,
        "complete": dataset.complete,
        "stored": decimal(dataset.stored_bytes),
        "expires": dataset.expires_at,
    }
    return show_facts(facts)


def _needed(id: str | None, flag: str) -> str:
    if id is None:
        raise click.UsageError(f"{flag} needs an ID.")
    return id
