"""Show the sampled rows that a model predicts worst: `ridgestream outliers`."""

from typing import Any

import click

from ridgestream.cli.escaping import count
from ridgestream.cli.flags import (
    alpha_flag,
    json_flag,
    selection_flags,
    standardize_flag,
    with_client,
)
from ridgestream.cli.output import say, show_json, show_table, shown, warn
from ridgestream.client import Client
from ridgestream.results import Outliers

_COLUMNS_SHOWN = 12


@click.command()
@click.argument("name")
@alpha_flag
@standardize_flag
@click.option(
    "--top", type=click.IntRange(1), metavar="N", default=20, show_default=True, help="Show N rows."
)
@selection_flags
@json_flag
@with_client
def outliers(
    client: Client,
    name: str,
    alpha: Any,
    standardize: bool | None,
    top: int,
    selection: dict[str, Any],
    json: bool,
) -> None:
    """Show the rows of the model NAME's sample that it predicts worst."""
    found = client.outliers(name, alpha, top=top, standardize=standardize, **selection)
    warn(*found.warnings)
    (show_json if json else _show)(found)


def _show(found: Outliers) -> None:
    fields = ["target", "prediction", *["probability"] * bool(found.classes), "count"]
    columns = list(dict.fromkeys(column for one in found.rows for column in one.row))
    named = columns[:_COLUMNS_SHOWN]
    rows = [[*(getattr(one, f) for f in fields), *map(one.row.get, named)] for one in found.rows]
    show_table([shown(found.targets), *fields[1:], *named], rows)
    say(f"(the worst of a sample of {found.n_sampled:,} from {count(found.n_rows, 'row')})")
    if len(named) < len(columns):
        say(f"(the first {len(named)} of {len(columns):,} columns; --json gives them all)")
