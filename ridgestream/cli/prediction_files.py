"""Write the answers of `predict` as one CSV or JSON text, with one batch in memory at a time."""

import json
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import Any, BinaryIO

import click
import numpy as np

from ridgestream.cli.output import as_csv, as_json, fitted_names, target_header
from ridgestream.client.batch_answers import BatchAnswer
from sketchcore.classes import Classes, union

_MOST_TERM_COLUMNS = 2000


def with_all_classes(answers: Iterable[BatchAnswer]) -> Iterator[BatchAnswer]:
    """Yield the answers over the same classes. They wait in a file, as a later one may add some."""
    classes: Classes = ()
    with tempfile.TemporaryFile("w+") as spool:
        for answer in answers:
            classes = union(classes, answer.own_classes)
            print(json.dumps(answer.model_dump(exclude_unset=True)), file=spool)
        spool.seek(0)
        for line in spool:
            yield BatchAnswer.model_validate(json.loads(line)).over(classes)


def write_csv(answers: Iterable[BatchAnswer], extras: Sequence[str], sink: BinaryIO) -> None:
    """Write a column per target, each followed by those of the fields `extras`."""
    for number, answer in enumerate(answers):
        if not number:
            sink.write(as_csv([_header(answer, extras)]))
        sink.write(as_csv(_cells(answer, extras)))


def write_explained_csv(
    answers: Iterable[BatchAnswer], extras: Sequence[str], sink: BinaryIO
) -> None:
    """Write the columns of `write_csv`, and then the intercept and terms of each target or class.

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
        targets, names = fitted_names(answer), ["(intercept)", *terms]
        more = [f"{t} {name}" if answer.has_lists else name for t in targets for name in names]
        sink.write(as_csv([[*_header(answer, extras), *more]]))
        spool.seek(0)
        for line in spool:
            for cells, intercept, row in zip(*json.loads(line), strict=True):
                parts = [intercept, *map((row or {}).get, terms)]
                if answer.has_lists:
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
                rows = answer.rows(field)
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


def _header(answer: BatchAnswer, extras: Sequence[str]) -> list[str]:
    several = {
        "probabilities": [f"p({label})" for label in answer.classes],
        "quantiles": [f"q{level}" for level in getattr(answer, "quantile_levels", ())],
    }
    return target_header(
        answer.targets, [n for field in extras for n in several.get(field, [field])]
    )


def _cells(answer: BatchAnswer, extras: Sequence[str]) -> list[list[Any]]:
    if answer.classes:
        return [[a, *b] for a, b in zip(answer.predictions, answer.probabilities, strict=True)]
    if not (n_rows := len(answer.predictions)):
        return []
    shape = n_rows, len(answer.targets), -1
    values = np.dstack([answer.array(field).reshape(shape) for field in ("predictions", *extras)])
    return list(values.reshape(n_rows, -1).tolist())
