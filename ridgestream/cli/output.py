"""Print results on standard output, for people or programs, and all else on standard error."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import click
from pydantic import BaseModel
from rich.cells import cell_len, set_cell_size

from ridgestream.cli.escaping import printable, spreadsheet_text
from ridgestream.warning_filter import worth_telling

_WIDEST_CELL = 128  # a model's name


def say(line: str = "") -> None:
    """Print a line of the result."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def note(line: str) -> None:
    """Print a line on standard error."""
    click.echo(printable(line), file=sys.stderr)  # a progress bar replaces sys.stderr


def warn(*warnings: str) -> None:
    """Print warnings on standard error."""
    for warning in warnings:
        note(f"Warning: {warning}")


class Warnings:
    """The warnings of a file's batches. A few of each kind are printed as they come."""

    def __init__(self) -> None:
        self.shown: list[str] = []

    def add(self, warnings: Iterable[str]) -> None:
        fresh = worth_telling(warnings, self.shown)
        self.shown += fresh
        warn(*fresh)


def as_json(content: Any) -> str:
    """Return JSON in ASCII, which is harmless on a terminal and exact for a program."""
    return json.dumps(content, default=_fields, allow_nan=False)


def show_json(content: Any) -> None:
    click.echo(as_json(content))


def as_csv(rows: Iterable[Sequence[Any]]) -> bytes:
    """Return rows as CSV. Numbers keep all their digits. A missing one is an empty cell."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_csv_cells, rows))
    return buffer.getvalue().encode()


def fitted_names(answer: Any) -> list[str]:
    """Return a name for each list of coefficients: each target, or each `target=class`."""
    classes = getattr(answer, "classes", None) or ()
    return [f"{answer.targets[0]}={label}" for label in classes] or list(answer.targets)


def quality_of(answer: Any, scored: Any) -> dict[str, Any]:
    """Return, by their headings, the figures that say how good a part of an answer is."""
    if answer.classes:
        return {"log loss": scored.log_loss, "accuracy": scored.accuracy}
    return {"R^2": scored.r2, "RMSE": scored.rmse}


def target_header(targets: Sequence[str], extras: Sequence[str]) -> list[str]:
    """Return the names of a CSV's columns: each target, followed by its `extras`."""
    names = ([t, *(f"{t} {e}" if targets[1:] else e for e in extras)] for t in targets)
    return [name for several in names for name in several]


def show_table(header: Sequence[str] | None, rows: Iterable[Sequence[Any]]) -> None:
    """Print a table. Below a header, all columns but the first are aligned to the right."""
    lines = [[_fitted(shown(cell)) for cell in row] for row in [*filter(None, [header]), *rows]]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [
            gap + cell if header and at else cell + gap
            for at, (cell, gap) in enumerate(zip(line, gaps, strict=True))
        ]
        say("  ".join(cells).rstrip())


def show_facts(facts: Mapping[str, Any]) -> None:
    """Print a line for each name whose value is not None."""
    show_table(None, [(name, value) for name, value in facts.items() if value is not None])


def shown(value: Any) -> str:
    """Return a value as a person would read it: rounded, shortened, and `-` if missing."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        more = f", ... ({len(value):,} in all)" if len(value) > 8 else ""
        return ", ".join(map(shown, value[:8])) + more
    if isinstance(value, datetime):
        return value.replace(tzinfo=None).isoformat().removesuffix("T00:00:00")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.6g}"
    return "-" if value is None else printable(str(value))


def _fitted(cell: str) -> str:
    return cell if cell_len(cell) <= _WIDEST_CELL else f"{set_cell_size(cell, _WIDEST_CELL - 3)}..."


def _csv_cells(row: Sequence[Any]) -> list[Any]:
    cells = (None if cell != cell else cell for cell in row)  # NaN is missing
    return [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells]


def _fields(answer: BaseModel) -> dict[str, Any]:
    """Return just the fields that the service sent."""
    return answer.model_dump(mode="json", exclude_unset=True)
