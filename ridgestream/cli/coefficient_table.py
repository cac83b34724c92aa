"""Coefficients as a table for people and as CSV, for `coefficients` and `solve`."""

from typing import Any

import click
import numpy as np

from ridgestream.cli.flags import Command, json_flag
from ridgestream.cli.output import as_csv, say, show_table
from ridgestream.results import Coefficients, Solution

_FEATURES_SHOWN = 50


def format_flags(command: Command) -> Command:
    top = click.option(
        "--top",
        type=click.IntRange(0),
        metavar="N",
        default=_FEATURES_SHOWN,
        show_default=True,
        help="The table shows at most N features, the largest; 0: all.",
    )
    csv = click.option("--csv", is_flag=True, help="Write every coefficient as CSV.")
    return top(csv(json_flag(command)))


def check_one_format(csv: bool, json: bool) -> None:
    if csv and json:
        raise click.UsageError("Give --csv or --json, not both.")


def show_csv(fit: Coefficients | Solution) -> None:
    click.echo(as_csv([("feature", *fit.targets), *_rows(fit, slice(None))]), nl=False)


def show_largest(fit: Coefficients | Solution, top: int) -> None:
    width = len(fit.features)
    if not 0 < top < width:
        return show_table(("feature", *fit.targets), _rows(fit, slice(None)))
    sizes = np.abs(np.atleast_2d(fit.coef)).max(axis=0)
    show_table(("feature", *fit.targets), _rows(fit, np.argsort(-sizes, kind="stable")[:top]))
    return say(f"(the {top:,} largest of {width:,}; --top 0, --csv or --json gives them all)")


def _rows(fit: Coefficients | Solution, chosen: Any) -> list[tuple[Any, ...]]:
    names = np.array(fit.features, dtype=object)[chosen]
    values = np.atleast_2d(fit.coef).T[chosen].tolist()
    intercept = ("(intercept)", *np.atleast_1d(fit.intercept).tolist())
    return [intercept, *((name, *row) for name, row in zip(names, values, strict=True))]
