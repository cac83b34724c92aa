"""Show a model's fit: `ridgestream coefficients` and `path`."""

from typing import Any, Literal

import click
import numpy as np
from click.core import ParameterSource

from ridgestream.cli.coefficient_table import check_one_format, format_flags, show_csv, show_largest
from ridgestream.cli.flags import (
    alpha_flag,
    columns_flag,
    json_flag,
    selection_flags,
    standardize_flag,
    with_client,
)
from ridgestream.cli.output import (
    fitted_names,
    quality_of,
    say,
    show_facts,
    show_json,
    show_table,
    shown,
    warn,
)
from ridgestream.client import Client
from ridgestream.client.calls.models import find
from ridgestream.results import Coefficients, RidgePath


@click.command()
@click.argument("name")
@alpha_flag
@standardize_flag
@click.option(
    "--interval", type=float, metavar="LEVEL", help="Add confidence intervals, such as 0.95."
)
@columns_flag
@selection_flags
@format_flags
@with_client
def coefficients(
    client: Client,
    name: str,
    alpha: Any,
    standardize: bool | None,
    interval: float | None,
    columns: tuple[str, ...],
    selection: dict[str, Any],
    top: int,
    csv: bool,
    json: bool,
) -> None:
    """Show the fit of the model NAME, over every row so far or over chosen periods and groups."""
    check_one_format(csv, json)
    query = {"standardize": standardize, "interval": interval, "columns": columns, **selection}
    model = client._run(find(client, name))
    is_open = bool(model and model.schema == "open")
    may_be_huge = is_open or bool(model and model.settings.get("method") == "sparse")
    top_is_given = (
        click.get_current_context().get_parameter_source("top") != ParameterSource.DEFAULT
    )
    is_wide = bool(model and (model.n_features is None or model.n_features > top))
    if (may_be_huge and top_is_given) if csv or json else is_wide:
        query["top"] = top or None
    fit = client.coefficients(name, alpha, **query)
    warn(*fit.warnings)
    if json:
        show_json(fit)
    elif csv:
        show_csv(fit)
    else:
        show_largest(fit, top, with_effects=is_open)
        say()
        show_facts(_facts(fit))


@click.command()
@click.argument("name")
@click.option(
    "--alphas", multiple=True, metavar="NUMBER,...", help="[default: a grid from the spectrum]"
)
@standardize_flag
@click.option(
    "--top", type=click.IntRange(1), metavar="N", help="Keep only the N largest features."
)
@click.option(
    "--rank",
    type=click.Choice(["effect", "coef"]),
    help="What --top goes by.  [default: coef for a fixed model, effect for an open one]",
)
@columns_flag
@selection_flags
@json_flag
@with_client
def path(
    client: Client,
    name: str,
    alphas: tuple[str, ...],
    standardize: bool | None,
    top: int | None,
    rank: Literal["effect", "coef"] | None,
    columns: tuple[str, ...],
    selection: dict[str, Any],
    json: bool,
) -> None:
    """Compare the fits of the model NAME over many alphas.

    The table has a line per alpha, with the coefficients that --top or --columns choose.
    """
    try:
        grid = [float(alpha) for text in alphas for alpha in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("give numbers, such as 0.1,1,10", param_hint="--alphas") from None
    with_features = bool(top or columns)
    top = top if json or with_features else 1
    found = client.path(
        name, grid, standardize=standardize, top=top, rank=rank, columns=columns, **selection
    )
    warn(*found.warnings)
    if json:
        show_json(found)
    else:
        _show_path(found, with_features)


def _facts(fit: Coefficients) -> dict[str, Any]:
    estimate = " (estimate)" if fit.quality == "estimate" else ""
    of_quality = " (estimate)" if fit.classes else estimate
    return {
        "rows": fit.n_rows,
        "since": fit.since,
        "until": fit.until,
        "group": fit.group,
        "method": fit.method,
        "alpha": shown(fit.alpha) + (f" (chosen by {fit.criterion})" if fit.criterion else ""),
        "standardized": fit.standardize or None,
        "interval": fit.interval and f"{100 * fit.interval:g}%",
        "error bound": "unknown" if fit.error_bound is None else fit.error_bound,
        **{name + of_quality: value for name, value in quality_of(fit, fit).items()},
        f"degrees of freedom{estimate}": fit.df,
        "suggested sketch size": fit.suggested_sketch_size,
    }


def _show_path(found: RidgePath, with_features: bool) -> None:
    header = ["alpha", "df", *quality_of(found, found.path[0]), "error bound", "score"]
    if with_features:
        header += found.features
    rows = []
    for point in found.path:
        alpha = shown(point.alpha) + (" *" if np.any(point.alpha == found.best_alpha) else "")
        coef = list(np.transpose(point.coef)) if with_features else []
        quality = quality_of(found, point).values()
        rows.append([alpha, point.df, *quality, point.error_bound, point.score, *coef])
    show_table(header, rows)
    if isinstance(found.best_alpha, np.ndarray):
        say(f"* the best for some target by {found.criterion}:")
        show_table(
            ("target", "alpha"), zip(fitted_names(found), found.best_alpha.tolist(), strict=True)
        )
    elif found.best_alpha is not None:
        say(f"* the best by {found.criterion}")
    if found.classes:
        say(f"Log loss and accuracy are estimates from the sample. Classes: {shown(found.classes)}")
    elif found.quality == "estimate":
        say("df, R^2 and RMSE are estimates from the sketch.")
