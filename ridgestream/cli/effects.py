"""Show a model's fit term by term: `ridgestream effects`."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import click
import numpy as np

from ridgestream.cli import drawing
from ridgestream.cli.coefficient_table import check_one_format
from ridgestream.cli.drawing import Array, Pen, number
from ridgestream.cli.escaping import count, printable
from ridgestream.cli.flags import (
    alpha_flag,
    json_flag,
    selection_flags,
    standardize_flag,
    with_client,
)
from ridgestream.cli.output import (
    as_csv,
    fitted_names,
    say,
    show_facts,
    show_json,
    target_header,
    warn,
)
from ridgestream.client import Client
from ridgestream.results.effects import Effects, LeftOut, TermEffect

_TERMS_DRAWN = 12
_LEVELS_DRAWN = 20
_LEFT_OUT_NAMED = 8
_MOST_WHOLE_BARS = 12  # weekdays and months get bars, and hours a curve


@click.command()
@click.argument("name")
@alpha_flag
@standardize_flag
@click.option(
    "--interval", type=float, metavar="LEVEL", help="Add confidence intervals, such as 0.95."
)
@click.option(
    "--columns",
    multiple=True,
    metavar="COLUMN",
    help="Keep only the terms that involve this column, or the pair A*B; repeat.",
)
@selection_flags
@click.option(
    "--top",
    type=click.IntRange(0),
    metavar="N",
    help=f"Keep the N most important terms; 0: all.  [default: {_TERMS_DRAWN} in drawings]",
)
@click.option("--ascii", "in_ascii", is_flag=True, help="Draw without Unicode characters.")
@click.option("--csv", is_flag=True, help="Write a line for each point of each term, as CSV.")
@json_flag
@with_client
def effects(
    client: Client,
    name: str,
    alpha: Any,
    standardize: bool | None,
    interval: float | None,
    columns: tuple[str, ...],
    selection: dict[str, Any],
    top: int | None,
    in_ascii: bool,
    csv: bool,
    json: bool,
) -> None:
    """Draw what each column, and each pair of columns, adds to the predictions of the model NAME.

    A number gets a curve, levels get bars, and a pair gets a shaded grid.
    """
    check_one_format(csv, json)
    if top is None and not (csv or json):
        top = _TERMS_DRAWN
    query = {"standardize": standardize, "interval": interval, "columns": columns, **selection}
    found = client.effects(name, alpha, top=top or None, **query)
    warn(*found.warnings)
    if json:
        show_json(found)
    elif csv:
        click.echo(as_csv(_csv_lines(found)), nl=False)
    else:
        _draw(found, drawing.ASCII if in_ascii else drawing.pen_for_stdout())


def _csv_lines(found: Effects) -> Iterator[list[Any]]:
    """Yield the header, the intercept's line, and a line for each point. A gap is an empty cell."""
    targets, limits = fitted_names(found), ("lower", "upper") if found.interval else ()
    yield ["term", "first", "second", *target_header(targets, limits)]
    intercepts = np.atleast_1d(found.intercept).tolist()
    yield ["(intercept)", "", "", *(cell for i in intercepts for cell in (i, *[""] * len(limits)))]
    for term in found.terms:
        tables = [getattr(term, field).reshape(len(targets), -1).T for field in ("values", *limits)]
        for points, cells in zip(product(*term.axes), np.stack(tables, axis=2), strict=True):
            yield ["*".join(term.columns), *(*points, "")[:2], *cells.ravel().tolist()]


def _draw(found: Effects, pen: Pen) -> None:
    names = fitted_names(found)
    has_lists, drawn = bool(found.classes or names[1:]), list(enumerate(names))
    if len(found.classes or ()) == 2:  # the first mirrors the second
        del drawn[0]
    for term, (at, target) in product(found.terms, drawn):
        tables = [
            table[at] if has_lists else table
            for table in (term.values, term.lower, term.upper)
            if table is not None
        ]
        importance, alpha = (
            number(np.broadcast_to(value, len(names))[at])
            for value in (term.importance, term.alpha)
        )
        of_target = f" on {target}" if has_lists else ""
        say(f"{'*'.join(term.columns)}{of_target}  (importance {importance}, alpha {alpha})")
        for line in (_of_pair if term.columns[1:] else _of_column)(pen, term, tables):
            say(f"  {line}".rstrip())
        say()
    if len(found.terms) < found.n_terms:
        say(f"({len(found.terms):,} of {found.n_terms:,} terms; --top and --columns choose them)")
    for left_out in found.left_out:
        say(_why_left_out(left_out))
    interval = found.interval and f"{100 * found.interval:g}%"
    selected = {"since": found.since, "until": found.until, "group": found.group}
    scale = "log1p" if found.log_target else found.classes and "scores before calibration"
    facts = {"intercept": np.atleast_1d(found.intercept)[drawn[0][0] :], "scale": scale}
    show_facts(facts | {"rows": found.n_rows, **selected, "interval": interval})


def _of_column(pen: Pen, term: TermEffect, tables: Sequence[Array]) -> Iterator[str]:
    """Yield a curve over the knots, unless they are few, and bars for all other points."""
    (points,), (n_knots,), values = term.axes, term.n_knots, tables[0]
    labels, knots = _labels(points), list(range(n_knots))
    if n_knots > (_MOST_WHOLE_BARS if isinstance(points[0], int) else 2):
        y, *band = (table[:n_knots] for table in tables)
        ends = labels[0], labels[n_knots - 1]
        yield from drawing.curve(
            pen, _places(points[:n_knots]), y, (band[0], band[1]) if band else None, ends
        )
        knots = []
    gap = [len(points) - 1] if points[-1] is None else []
    largest = sorted(range(n_knots, len(points) - len(gap)), key=lambda at: -abs(values[at]))
    levels = sorted(largest[:_LEVELS_DRAWN], key=lambda at: -values[at])
    if shown := [*knots, *levels, *gap]:
        notes = [" to ".join(number(limits[at]) for limits in tables[1:]) for at in shown]
        yield from drawing.bars(pen, [labels[at] for at in shown], values[shown], notes)
    if len(levels) < term.n_levels[0]:
        yield f"({len(levels):,} of {term.n_levels[0]:,} levels; --csv or --json gives more)"


def _of_pair(pen: Pen, term: TermEffect, tables: Sequence[Array]) -> Iterator[str]:
    """Yield a shaded grid. The column with more levels, or else fewer points, runs down."""
    down = max((0, 1), key=lambda side: (term.n_levels[side], -len(term.axes[side])))
    rows, columns = _labels(term.axes[down]), _labels(term.axes[1 - down])
    yield f"{term.columns[down]} down, {term.columns[1 - down]} across"
    yield from drawing.grid(pen, rows, columns, tables[0].T if down else tables[0])
    if term.n_levels[1 - down]:  # unlike knots, levels cannot be guessed from their neighbours
        yield f"across: {', '.join(columns)}"


def _labels(points: Sequence[Any]) -> list[str]:
    """Return the points as text, with as many digits as it takes to tell the numbers apart."""
    numbers = {point for point in points if isinstance(point, float)}
    digits = next(
        (n for n in range(6, 17) if len({f"{x:.{n}g}" for x in numbers}) == len(numbers)), 17
    )
    texts = (f"{p:.{digits}g}" if isinstance(p, float) else p for p in points)
    return ["(missing)" if text is None else printable(str(text)) for text in texts]


def _places(knots: Sequence[Any]) -> Array:
    """Return knots as numbers. Those that are text are dates or times of day."""
    if not isinstance(knots[0], str):
        return np.array(knots, np.float64)
    moments = [knot if "-" in knot else f"1970-01-01T{knot}" for knot in knots]
    return np.array(moments, "datetime64[us]").astype(np.float64)


def _why_left_out(left_out: LeftOut) -> str:
    names = ["*".join(columns) for columns in left_out.columns[:_LEFT_OUT_NAMED]]
    if more := left_out.n_terms - len(names):
        names.append(count(more, "other term"))
    return f"Left out{': ' * bool(names)}{', '.join(names)}. {left_out.reason}"
