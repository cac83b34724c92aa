"""Manage models: `ridgestream models`, `create`, `update` and `delete`."""

import csv
import sys
from collections.abc import Iterable
from typing import Any

import click
from rich.filesize import decimal

from ridgestream.cli.flags import flags_of, json_flag, number_or_text, with_client
from ridgestream.cli.output import say, show_facts, show_json, show_table, shown, warn
from ridgestream.client import Client
from ridgestream.client.inputs.options import BatchOptions
from ridgestream.results import Model
from sketchcore.column_pairs import spelled
from sketchcore.settings import SETTINGS, Settings

_COLUMNS_SHOWN = 100
# The settings for which `create` has the flags of a batch. The others have flags of their own.
_AS_OPTIONS = {
    setting.public_name: setting
    for setting in SETTINGS
    if setting.part != "summary" and setting.name not in ("features", "targets", "categorical")
}


@click.command()
@click.argument("name", required=False)
@json_flag
@with_client
def models(client: Client, name: str | None, json: bool) -> None:
    """List the models, or show the model NAME."""
    if name is not None:
        return _show(client.model(name), json)
    found = client.models()
    warn(*(entry.error for entry in found if entry.error))
    if json:
        return show_json({"models": found})
    if not found:
        return say("There are no models. `ridgestream push NAME FILE` makes one.")
    rows = [
        (m.name, m.method or "corrupt", m.n_rows, m.n_features, decimal(m.stored_bytes or 0))
        for m in found
    ]
    return show_table(("model", "method", "rows", "features", "stored"), rows)


@click.command()
@click.argument("name")
@flags_of(Settings, "settings")
@flags_of(BatchOptions, "reading", lambda name: name in _AS_OPTIONS)
@click.option("--features", multiple=True, help="The columns to learn from; repeat or use commas.")
@click.option("--target", "--targets", multiple=True, help="The columns to predict, likewise.")
@click.option(
    "--categorical",
    multiple=True,
    metavar="COLUMN[=LEVEL,...]",
    help="A column to one-hot encode. Without levels, the first batch shows them.",
)
@json_flag
@with_client
def create(
    client: Client,
    name: str,
    settings: dict[str, Any],
    reading: dict[str, Any],
    features: tuple[str, ...],
    target: tuple[str, ...],
    categorical: tuple[str, ...],
    json: bool,
) -> None:
    """Create the model NAME. The first batch settles what is left out."""
    columns = {
        "features": _names(features),
        "targets": _names(target),
        "categorical": _categories(categorical),
        "unpenalized": _names(settings.pop("unpenalized", ())),
    }
    given = {setting: names for setting, names in columns.items() if names}
    reading = {
        key: _names(value) if _AS_OPTIONS[key].is_list else value for key, value in reading.items()
    }
    _show(client.create(name, **settings, **reading, **given), json)


@click.command()
@click.argument("name")
@click.option("--alpha", type=number_or_text, metavar="NUMBER|auto", help="The default penalty.")
@click.option(
    "--standardize/--no-standardize", default=None, help="Whether queries standardize by default."
)
@click.option(
    "--criterion",
    type=click.Choice(["gcv", "evidence", "default"]),
    help="What alpha=auto goes by. `default` leaves that to the method.",
)
@click.option(
    "--alpha-per-target/--no-alpha-per-target",
    default=None,
    help="Whether alpha=auto chooses for each target by itself.",
)
@click.option(
    "--unpenalized",
    multiple=True,
    metavar="COLUMN",
    help="The columns that the penalty leaves alone; repeat or use commas. '' is none.",
)
@click.option("--pair-budget", type=int, help="Fewer features for all pairs together.")
@click.option(
    "--target-range",
    metavar="LOW,HIGH",
    help="Drop later rows whose target lies outside. An end may be empty, so ',' is no range.",
)
@json_flag
@with_client
def update(
    client: Client, name: str, json: bool, unpenalized: tuple[str, ...], **changes: Any
) -> None:
    """Change the defaults of the model NAME's queries. Its rows stay as they are."""
    changes["unpenalized"] = _names(unpenalized) if unpenalized else None
    if all(value is None for value in changes.values()):
        raise click.UsageError(
            "Give --alpha, --standardize, --criterion, --alpha-per-target, --unpenalized, "
            "--pair-budget or --target-range."
        )
    _show(client.update(name, **changes), json)


@click.command()
@click.argument("name")
@click.option("--yes", "-y", is_flag=True, help="Do not ask, even on a terminal.")
@json_flag
@with_client
def delete(client: Client, name: str, yes: bool, json: bool) -> None:
    """Delete the model NAME with all that it has learned."""
    if not yes and sys.stdin and sys.stdin.isatty():
        click.confirm(f"Delete {name!r} for good?", abort=True, err=True)
    client.delete(name)
    if json:
        show_json({"deleted": name})
    else:
        say(f"Deleted {name}.")


def _show(model: Model, json: bool) -> None:
    warn(*model.warnings)
    if json:
        return show_json(model)
    is_chosen = model.settings.get("method") == "best" != model.method
    facts = {
        "model": model.name,
        "schema": model.schema,
        "method": model.method + " (chosen by best)" * is_chosen,
        "sketch size": model.sketch_size,
        "task": None if model.task == "regression" else model.task,
        "sample size": model.sample_size or None,
        "target range": model.target_range and " to ".join(map(shown, model.target_range)),
        "terms": None if model.terms == "lines" else model.terms,
        "pairs": spelled(model.pairs) or None,
        "pair budget": model.pair_budget,
        "log target": model.log_target or None,
        "alpha": model.alpha,
        "criterion": model.criterion,
        "alpha per target": model.alpha_per_target or None,
        "standardize": model.standardize,
        "unpenalized": model.unpenalized or None,
        "intercept": model.fit_intercept,
        "half-life": model.half_life,
        "time": model.time,
        "period": model.period,
        "periods kept": model.keep,
        "group": model.group,
        "rows": model.n_rows,
        "features": model.n_features if model.schema == "open" else model.features,
        "targets": model.targets,
        "classes": model.classes or None,
        "categorical": model.categorical or None,
        "stored": decimal(model.stored_bytes),
    }
    show_facts(facts)
    return _show_columns(model) if model.columns else None


def _show_columns(model: Model) -> None:
    profiles = model.columns[:_COLUMNS_SHOWN]
    rows = [(c.name, c.kinds, f"{c.missing:.1%}", c.levels or None) for c in profiles]
    say()
    show_table(("column", "kinds", "missing", "levels"), rows)
    if (model.n_columns or 0) > len(rows):
        say(f"(the first {len(rows)} of {model.n_columns:,} columns; --json gives more)")


def _names(given: Iterable[str]) -> list[str]:
    """Split lists of names at their commas. As in CSV, quotes keep a comma in a name."""
    try:
        return [name for names in csv.reader(given, skipinitialspace=True) for name in names]
    except csv.Error as error:
        raise click.UsageError(f"A list of names cannot be read: {error}.") from None


def _categories(given: tuple[str, ...]) -> list[str] | dict[str, list[str]]:
    parts = [text.partition("=") for text in given]
    if not any(equals for _, equals, _ in parts):
        return _names(given)
    if not all(levels for _, _, levels in parts):
        raise click.UsageError("Give levels for every --categorical, or for none.")
    return {column: _names([levels]) for column, _, levels in parts}
