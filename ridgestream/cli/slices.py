"""Work with periods and groups: `ridgestream history`, `groups` and `take-back`."""

import sys
from typing import Any

import click
import numpy as np

from ridgestream.cli.escaping import count
from ridgestream.cli.flags import (
    alpha_flag,
    columns_flag,
    json_flag,
    selection_flags,
    standardize_flag,
    with_client,
)
from ridgestream.cli.output import quality_of, say, show_json, show_table, shown, warn
from ridgestream.client import Client
from ridgestream.results import History

_FEATURES_SHOWN = 3


@click.command()
@click.argument("name")
@alpha_flag
@standardize_flag
@click.option(
    "--top",
    type=click.IntRange(0),
    metavar="N",
    help=f"Keep the N features with the largest effect; 0: all.  [default: {_FEATURES_SHOWN} in "
    "the table, all in JSON]",
)
@columns_flag
@selection_flags
@json_flag
@with_client
def history(
    client: Client,
    name: str,
    alpha: Any,
    standardize: bool | None,
    top: int | None,
    columns: tuple[str, ...],
    selection: dict[str, Any],
    json: bool,
) -> None:
    """Show how well the model NAME predicted each period, and how its coefficients moved.

    RMSE and R^2, or a classifier's log loss and accuracy, score a period's rows with the fit of
    the periods before it.
    """
    if top is None and not json and not columns:
        top = _FEATURES_SHOWN
    found = client.history(
        name, alpha, standardize=standardize, top=top or None, columns=columns, **selection
    )
    warn(*found.warnings)
    (show_json if json else _show_history)(found)


@click.command()
@click.argument("name")
@json_flag
@with_client
def groups(client: Client, name: str, json: bool) -> None:
    """List the groups of the model NAME, with their row counts."""
    found = client.groups(name)
    if json:
        show_json({"groups": found})
    else:
        show_table(("group", "rows"), [(group.name, group.n_rows) for group in found])


@click.command("take-back")
@click.argument("name")
@click.option("--since", metavar="TIME", help="The start of the first period to remove.")
@click.option("--until", metavar="TIME", help="The start of the first period to keep after them.")
@click.option("--group", metavar="NAME", help="Remove only this group's rows.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask, even on a terminal.")
@json_flag
@with_client
def take_back(client: Client, name: str, yes: bool, json: bool, **which: str | None) -> None:
    """Remove whole periods or groups from the model NAME, as if their rows had never come."""
    chosen = ", ".join(f"{flag} {value!r}" for flag, value in which.items() if value is not None)
    if not chosen:
        raise click.UsageError("Say which rows with --since, --until or --group.")
    if not yes and sys.stdin and sys.stdin.isatty():
        click.confirm(f"Remove the rows of {name!r} ({chosen}) for good?", abort=True, err=True)
    removed = client.take_back(name, **which)
    if json:
        show_json({"rows_removed": removed})
    else:
        say(f"Took back {count(removed, 'row')} from {name}.")


def _show_history(found: History) -> None:
    names = list(quality_of(found, found.history[0]))[:: 1 if found.classes else -1]  # error first
    rows = []
    for period in found.history:
        quality = map(quality_of(found, period).get, names)
        coef = np.transpose(period.coef) if np.ndim(period.coef) else [None] * len(found.features)
        rows.append((shown(period.start), period.n_rows, *quality, *coef))
    show_table(("start", "rows", *names, *found.features), rows)
    overall = found.log_loss if found.classes else found.rmse
    if overall is not None and np.isfinite(overall).all():
        error = "Log loss" if found.classes else "RMSE"
        say(f"{error} over all periods, each under the fit before it: {shown(overall)}")
    if found.classes:
        say(f"Log loss and accuracy are estimates from the sample. Classes: {shown(found.classes)}")
