"""Rows going into a model."""

from fastapi import APIRouter, Request, Response

from app.api.answers import ACCEPTED, accepted
from app.api.body import body_of
from app.api.openapi import rows_body
from app.api.parameters import documented, key_of, name_of, parse_query, services_of
from sketchcore.io import ReadOptions

router = APIRouter(tags=["streaming"])


@router.post(
    "/v1/models/{name}/rows",
    responses=ACCEPTED,
    openapi_extra=documented(ReadOptions, keyed=True)
    | rows_body({"X": [[1], [2], [3]], "y": [2, 4, 6]}),
)
async def add_rows(request: Request) -> Response:
    """Store one batch, whole or not at all. An unknown model is created with the defaults."""
    name, options, key = name_of(request), parse_query(request, ReadOptions), key_of(request)
    async with body_of(request) as payload:
        return accepted(await services_of(request).ingest.rows(name, payload, options, key))
