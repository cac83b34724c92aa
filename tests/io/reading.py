"""Short ways to read a batch and to build files, for the tests of the reader."""

import io
import json
from pathlib import Path

import httpx
import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, settings

from sketchcore.errors import InputError
from sketchcore.features import read_inputs, read_rows
from sketchcore.io import Payload
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions

LIMITS = Limits()


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def case(name):
    """A file that the real program has written."""
    return (Path(__file__).parents[1] / "samples" / "cases" / name).read_bytes()


def payload(body):
    if isinstance(body, dict | list):
        body = json.dumps(body)
    if isinstance(body, str):
        body = body.encode()
    return Payload(body) if isinstance(body, bytes) else body


def read(body, layout=None, *, limits=LIMITS, levels=None, **options):
    return read_rows(payload(body), ReadOptions(**options), layout, limits, levels=levels)


def inputs(body, layout, **options):
    return read_inputs(payload(body), ReadOptions(**options), layout, LIMITS)


def dense(X):
    return (X if isinstance(X, np.ndarray) else X.toarray()).tolist()


def numbers(batch):
    """Each row's features, then its targets."""
    return [x + y for x, y in zip(dense(batch.rows.X), batch.rows.y.tolist(), strict=True)]


def refusal(body, layout=None, *, kind=InputError, **options):
    """The message, which must come from a check and not from the last-resort guard."""
    with pytest.raises(InputError) as caught:
        read(body, layout, **options)
    assert type(caught.value) is kind
    assert caught.value.__cause__ is None
    return str(caught.value)


def saved(write, *args, **kwargs):
    file = io.BytesIO()
    write(file, *args, **kwargs)
    return file.getvalue()


def npz(**arrays):
    return saved(np.savez, **arrays)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def form(**parts):
    files = {name: payload(body).data for name, body in parts.items()}
    label = "multipart/form-data; boundary=between-the-parts"
    request = httpx.Request(
        "POST", "http://localhost", files=files, headers={"Content-Type": label}
    )
    return Payload(request.read(), label)
