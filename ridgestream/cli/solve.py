"""Solve one whole file, here or on the service: `ridgestream solve`."""

import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ridgestream.cli import files
from ridgestream.cli.coefficient_table import check_one_format, format_flags, show_csv, show_largest
from ridgestream.cli.flags import Command, flags_of, reader_flags, with_client
from ridgestream.cli.output import say, show_facts, show_json, show_table, warn
from ridgestream.client import Client
from ridgestream.client.inputs import encodings
from ridgestream.client.inputs.options import read_options
from ridgestream.client.session import DEFAULT_URL
from ridgestream.results import Solution
from sketchcore.batch import SolveOptions, solve_rows, to_answer
from sketchcore.batch.read_options import check_read_options
from sketchcore.features import Layout, read_rows
from sketchcore.io import Payload
from sketchcore.limits import MIB, Limits
from sketchcore.options import ReadOptions
from sketchcore.rows import Rows

# The service's limit guards against strangers. A user's own file is limited by their memory.
_OWN_FILES = Limits(max_decoded_bytes=2**20 * MIB, max_rows=2**31 - 1)


dataset_flag = click.option("--dataset", metavar="ID", help="Solve this dataset, and no file.")


def _with_client_if_needed(command: Command) -> Command:
    """Pass a `client` if a URL or a dataset is given, and else None."""
    connected = with_client(command, optional=True)

    @functools.wraps(connected)
    def run(url: str | None, **flags: Any) -> None:
        usual = os.environ.get("RIDGESTREAM_URL") or DEFAULT_URL
        connected(url=url or (flags["dataset"] and usual), **flags)

    return run


@click.command()
@click.argument("file", default=files.STANDARD)
@click.argument("y_file", required=False)
@dataset_flag
@flags_of(SolveOptions, "solving")
@format_flags
@reader_flags
@_with_client_if_needed
def solve(
    client: Client | None,
    file: str,
    y_file: str | None,
    dataset: str | None,
    solving: dict[str, Any],
    top: int,
    csv: bool,
    json: bool,
    reading: dict[str, Any],
) -> None:
    """Solve the rows of FILE, or of standard input. Y_FILE holds the targets, if FILE does not.

    It needs no service, and uses one only if --url or --dataset is given.
    """
    check_one_format(csv, json)
    options, how_to_read = SolveOptions.checked(**solving), read_options(reading)
    check_read_options(how_to_read)
    if client:
        with rows_or_dataset(file, y_file, dataset) as source:
            solution = client.solve(**source, **options.model_dump(exclude_unset=True), **reading)
    else:
        body = Payload(files.read_all(file))
        if y_file is not None:
            body = encodings.form({"X": body.data, "y": files.read_all(y_file)})
        solution = _solve_locally(body, how_to_read, options)
    show_solution(solution, top, csv, json)


@contextmanager
def rows_or_dataset(file: str, y_file: str | None, dataset: str | None) -> Iterator[dict[str, Any]]:
    """Give the arguments that name the rows for the client's `solve` and `submit`."""
    if dataset is None:
        with files.on_disk(file, y_file) as (X, y):
            yield {"X": X, "y": y}
    elif file == files.STANDARD:
        yield {"dataset": dataset}
    else:
        raise click.UsageError("Give either a file or --dataset.")


def show_solution(solution: Solution, top: int, csv: bool = False, json: bool = False) -> None:
    warn(*solution.warnings)
    if json:
        show_json(solution)
    elif csv:
        show_csv(solution)
    else:
        _show(solution, top)


def _solve_locally(body: Payload, how_to_read: ReadOptions, options: SolveOptions) -> Solution:
    batch = read_rows(body, how_to_read, None, _OWN_FILES)
    assert isinstance(batch.rows, Rows)  # a first batch has rows, or is refused
    assert isinstance(batch.layout, Layout)
    answer = to_answer(
        solve_rows(batch.rows, options),
        batch.layout.features,
        batch.layout.targets,
        n_rows=len(batch.rows),
        rows_dropped=batch.dropped,
        warnings=batch.warnings,
    )
    return Solution.model_validate(answer)


def _show(solution: Solution, top: int) -> None:
    if solution.path:
        steps = [
            (s.alpha, s.score, s.converged, s.iterations, s.residual, s.error_bound)
            for s in solution.path
        ]
        show_table(("alpha", "score", "converged", "iterations", "residual", "error bound"), steps)
        say()
    show_largest(solution, top)
    say()
    facts = {
        "rows": solution.n_rows,
        "solver": solution.solver,
        "alpha": solution.alpha,
        "best alpha": solution.best_alpha if solution.path else None,
        f"{solution.criterion}{' (estimate)' * solution.score_is_estimate}": solution.score,
        "converged": solution.converged,
        "iterations": solution.iterations,
        "residual": solution.residual,
        "error bound": solution.error_bound,
        "sketch size": solution.sketch_size,
        "seed": None if solution.seed is None else str(solution.seed),
        "seconds": round(solution.seconds, 3),
    }
    show_facts(facts)
