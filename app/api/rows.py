"""Rows going into a model."""

from fastapi import APIRouter, Request, Response

from app.api.answers import ACCEPTED, accepted
from app.api.body import body_of
from app.api.openapi import rows_body
from app.api.parameters import IdempotencyKey, ModelName, documented, parse_query, services_of
from sketchcore.io import ReadOptions

router = APIRouter(tags=["streaming"])


@router.post(
    "/v1/models/{name}/rows",
    responses=ACCEPTED,
    openapi_extra=documented(ReadOptions) | rows_body({"X": [[1], [2], [3]], "y": [2, 4, 6]}),
)
async def add_rows(name: ModelName, request: Request, key: IdempotencyKey = None) -> Response:
    """Store one batch, whole or not at all. An unknown model is created with the defaults."""
    options = parse_query(request, ReadOptions)
    async with body_of(request) as payload:
        return accepted(await services_of(request).ingest.rows(name, payload, options, key))
