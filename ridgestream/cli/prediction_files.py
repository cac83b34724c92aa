"""Write the answers of `predict` as one CSV or JSON text, with one batch in memory at a time."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any, BinaryIO

import click
import numpy as np

from ridgestream.cli.output import as_csv, as_json, target_header
from ridgestream.client.calls.predictions import BatchAnswer

_MOST_TERM_COLUMNS = 2000


def write_csv(answers: Iterable[BatchAnswer], extras: Sequence[str], sink: BinaryIO) -> None:
    """Write a column per target, each followed by the `extras` of its interval."""
    for number, answer in enumerate(answers):
        if not number:
            sink.write(as_csv([target_header(answer.targets, extras)]))
        sink.write(as_csv(_cells(answer, extras)))


def write_explained_csv(
    answers: Iterable[BatchAnswer], extras: Sequence[str], sink: BinaryIO
) -> None:
    """Write the columns of `write_csv`, and then for each target its intercept and its terms.

    A later batch may bring new terms, so the rows wait in a file until the header is known.
    """
    terms: dict[str, None] = {}
    with tempfile.TemporaryFile("w+") as spool:
        for answer in answers:
            terms |= dict.fromkeys(chain.from_iterable(filter(None, answer.contributions)))
            if len(terms) > _MOST_TERM_COLUMNS:
                raise click.UsageError(
                    f"These rows have over {_MOST_TERM_COLUMNS:,} terms, too many for the columns "
                    "of a CSV. Add --json."
                )
            batch = _cells(answer, extras), answer.row_intercepts(), answer.contributions
            print(json.dumps(batch), file=spool)
        targets, names = answer.targets, ["(intercept)", *terms]
        more = [f"{target} {name}" if targets[1:] else name for target in targets for name in names]
        sink.write(as_csv([[*target_header(targets, extras), *more]]))
        spool.seek(0)
        for line in spool:
            for cells, intercept, row in zip(*json.loads(line), strict=True):
                parts = [intercept, *map((row or {}).get, terms)]
                if targets[1:]:
                    parts = [part and part[at] for at in range(len(targets)) for part in parts]
                sink.write(as_csv([[*cells, *parts]]))


def write_json(answers: Iterable[BatchAnswer], extras: Sequence[str], sink: BinaryIO) -> None:
    """Write one object, as the service would. `extras` are its other fields with a value per row.

    An `intercept` among them is written only once if all rows share it.
    """
    intercepts: set[str] = set()  # up to two, as JSON
    with ExitStack() as stack:
        later = {field: stack.enter_context(tempfile.TemporaryFile()) for field in extras}
        for number, answer in enumerate(answers):
            sink.write(b"" if number else b'{"predictions": [')
            for field, file in {"predictions": sink, **later}.items():
                rows = answer.row_intercepts() if field == "intercept" else getattr(answer, field)
                file.write(f"{', ' if number else ''}{as_json(rows)[1:-1]}".encode())
            if "intercept" in later and len(intercepts) < 2:
                intercepts.add(as_json(answer.intercept))
        if len(intercepts) == 1 and answer.shares_intercept:
            del later["intercept"]
        for field, spool in later.items():
            sink.write(f'], "{field}": ['.encode())
            spool.seek(0)
            shutil.copyfileobj(spool, sink)
    rest = answer.model_dump(exclude={"predictions", *later}, exclude_unset=True)
    sink.write(f"], {as_json(rest)[1:]}\n".encode())


def _cells(answer: BatchAnswer, extras: Sequence[str]) -> list[list[Any]]:
    values = np.stack([answer.array(field) for field in ("predictions", *extras)], axis=-1)
    return list(values.reshape(-1, len(answer.targets) * (1 + len(extras))).tolist())
