"""Print coefficients as a table for people or as CSV, for `coefficients` and `solve`."""

from collections.abc import Iterator
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from ridgestream.cli.flags import Command, json_flag
from ridgestream.cli.output import as_csv, fitted_names, say, show_table, target_header
from ridgestream.results import Coefficients, Solution

_FEATURES_SHOWN = 50
_INTERVAL = ("std_error", "lower", "upper")


def format_flags(command: Command) -> Command:
    """Add `--top`, `--csv` and `--json`."""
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
    """Refuse `--csv` together with `--json`."""
    if csv and json:
        raise click.UsageError("Give --csv or --json, not both.")


def show_csv(fit: Coefficients | Solution) -> None:
    """Write a line per feature, in the model's order, with all digits."""
    header, *rows = _lines(fit, np.arange(len(fit.features)))
    click.echo(as_csv([header, *rows]), nl=False)


def show_largest(fit: Coefficients | Solution, top: int, *, with_effects: bool = False) -> None:
    """Print the `top` features, ranked. If all fit, only a table `with_effects` is ranked."""
    width = getattr(fit, "n_features", None) or len(fit.features)
    effects = getattr(fit, "effects", None)
    sizes = np.nan_to_num(np.abs(np.atleast_2d(fit.coef if effects is None else effects)))
    chosen = np.arange(len(fit.features))
    is_cut = 0 < top < width and top <= len(chosen)
    if is_cut or with_effects:
        largest = sizes.max(axis=0)
        chosen = np.argsort(-largest, kind="stable")[: top or None]
        if columns := getattr(fit, "columns", None):
            chosen = _by_column(chosen, columns, largest)
    header, *rows = _lines(fit, chosen)
    if with_effects:
        header.append("effect")
        for row, size in zip(rows, ["", *sizes.T[chosen]], strict=True):
            row.append(size)
    show_table(header, rows)
    if is_cut:
        say(f"(the {top:,} largest of {width:,}; --top 0, --csv or --json gives them all)")


def _by_column(ranked: Any, columns: list[str], sizes: NDArray[np.float64]) -> Any:
    """Put each column's features together. The column with the largest joint effect is first."""
    together: dict[str, list[int]] = {}
    for feature in ranked.tolist():
        together.setdefault(columns[feature], []).append(feature)
    groups = sorted(together.values(), key=lambda features: -np.hypot.reduce(sizes[features]))
    return np.array([feature for features in groups for feature in features], np.intp)


def _lines(fit: Coefficients | Solution, chosen: Any) -> Iterator[list[Any]]:
    """Yield the header, the intercept's line, and a line for each chosen feature."""
    parts = _INTERVAL if getattr(fit, "std_error", None) is not None else ()
    header, first = (
        ["feature", *target_header(fitted_names(fit), parts)],
        list[Any](["(intercept)"]),
    )
    for intercept in np.atleast_1d(fit.intercept).tolist():
        first += [intercept, *[""] * len(parts)]
    yield from (header, first)
    values = np.stack([np.atleast_2d(getattr(fit, p)).T[chosen] for p in ("coef", *parts)], axis=2)
    cells = values.reshape(len(chosen), len(header) - 1).tolist()
    yield from ([fit.features[at], *row] for at, row in zip(chosen.tolist(), cells, strict=True))
