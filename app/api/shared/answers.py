"""Write JSON answers without pydantic, which would check every coefficient one by one."""

from functools import lru_cache
from typing import Any

from fastapi import Response
from pydantic import BaseModel, Field

from app.models.writes.writer import Receipt
from sketchcore import fast_json


class Accepted(BaseModel):
    rows_accepted: int = Field(description="For a duplicate, what the first request stored.")
    rows_dropped: int = Field(
        description="Rows that had missing cells, or a target outside target_range."
    )
    duplicate: bool = Field(description="The key was seen before, and nothing was stored again.")
    warnings: list[str]


ACCEPTED: dict[int | str, dict[str, Any]] = {
    200: {"model": Accepted, "description": "Stored."},
    201: {"model": Accepted, "description": "Stored in a new model."},
}


def answer(content: Any, status: int = 200) -> Response:
    """Return the content as JSON. It may hold numpy arrays, whose NaN and infinity become null."""
    return Response(fast_json.dumps_with_arrays(content), status, media_type="application/json")


def accepted(receipt: Receipt) -> Response:
    """Return the answer to a stored batch or merge."""
    change, status = receipt.change, 201 if receipt.created else 200
    make = _accepted if change.warnings else _cached_accepted
    return make(receipt.n_rows, change.dropped, receipt.duplicate, tuple(change.warnings), status)


def _accepted(
    n_rows: int, dropped: int, duplicate: bool, warnings: tuple[str, ...], status: int
) -> Response:
    counts = {"rows_accepted": n_rows, "rows_dropped": dropped}
    return answer(counts | {"duplicate": duplicate, "warnings": warnings}, status)


_cached_accepted = lru_cache(64)(_accepted)  # most one-row requests get the very same answer
