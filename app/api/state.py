"""Routes that export a model's summary as bytes, and merge or restore such bytes."""

from fastapi import APIRouter, Request, Response
from pydantic import Field

from app.api.shared.answers import ACCEPTED, accepted
from app.api.shared.body import body_of
from app.api.shared.large_answers import large_answer
from app.api.shared.openapi import BINARY
from app.api.shared.parameters import (
    documented,
    key_of,
    name_of,
    parse_query,
    services_of,
)
from app.models.slices.selection import Selection
from app.models.writes.merge import MergeQuery

router = APIRouter(tags=["state"])

_MEDIA_TYPE = "application/octet-stream"
_CONTENT = {"content": {_MEDIA_TYPE: BINARY}}


class ExportQuery(Selection, frozen=True):
    allow_empty: bool = Field(
        False, description="Also export a model whose rows were all taken back, for a restore."
    )


@router.get(
    "/v1/models/{name}/state",
    response_class=Response,
    responses={200: _CONTENT},
    openapi_extra=documented(ExportQuery),
)
async def export_state(request: Request) -> Response:
    """The summary, settings and column names as versioned, checksummed bytes.

    They hold all slices of a model with periods or groups, or a selection as one summary.
    """
    name, query = name_of(request), parse_query(request, ExportQuery)
    state = await services_of(request).exchange.export(name, query, query.allow_empty)
    response = large_answer(request, state, _MEDIA_TYPE)
    response.headers["Content-Disposition"] = f'attachment; filename="{name}.state"'
    return response


@router.post(
    "/v1/models/{name}/merge",
    responses=ACCEPTED,
    openapi_extra=documented(MergeQuery, keyed=True)
    | {"requestBody": {"required": True, **_CONTENT}},
)
async def merge_state(request: Request) -> Response:
    """Add the rows that an exported state sums up. Into an unknown name, this is a restore."""
    name, query, key = name_of(request), parse_query(request, MergeQuery), key_of(request)
    async with body_of(request) as payload:
        exchange = services_of(request).exchange
        return accepted(await exchange.merge(name, payload, key, query))
