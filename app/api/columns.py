"""The route that describes a body's columns, to help choose a target. It stores nothing."""

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from app.api.shared.body import body_of
from app.api.shared.openapi import rows_body
from app.api.shared.parameters import documented, parse_query, services_of
from sketchcore.features import ColumnInfo, list_columns
from sketchcore.options import ReadOptions

router = APIRouter(tags=["streaming"])


class Columns(BaseModel):
    columns: list[ColumnInfo] = Field(
        description="A table's columns, in order. A first batch leaves out text and empty ones."
    )
    targets: tuple[str, ...] = Field(description="Empty unless the body settles them, as y does.")
    n_rows: int = Field(description="Before rows with missing cells are dropped.")
    warnings: list[str]


@router.post(
    "/v1/columns",
    openapi_extra=documented(ReadOptions) | rows_body({"X": [[1], [2], [3]], "y": [2, 4, 6]}),
)
async def show_columns(request: Request) -> Columns:
    """The names and kinds of a body's columns. It needs no target, and stores nothing."""
    options, services = parse_query(request, ReadOptions), services_of(request)
    async with body_of(request) as payload:
        found = await services.ingest_threads.run(list_columns, payload, options, services.settings)
    return Columns.model_validate(found, from_attributes=True)
