"""Routes that create, change, list, show and delete models."""

from typing import TypeVar

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, ValidationError

from app.api.shared.body import body_of
from app.api.shared.model_schemas import Details, Overview, details, overview
from app.api.shared.openapi import json_body
from app.api.shared.parameters import (
    NoParameters,
    documented,
    explain,
    name_of,
    parse_query,
    services_of,
)
from app.definition import Model
from app.errors import Conflict, Damaged, NotFound, Refusal, TooLarge
from app.model_settings import QueryDefaults
from app.services import Services
from app.store.catalog import Record, blaming
from sketchcore.io import decompress
from sketchcore.limits import MIB
from sketchcore.settings import ModelSettings

M = TypeVar("M", bound=BaseModel)

router = APIRouter(tags=["models"])

_MOST_SETTINGS_BYTES = 32 * MIB  # a million feature names


class Corrupt(BaseModel):
    name: str
    error: str


class Listing(BaseModel):
    models: list[Overview | Corrupt]
    next: str | None = Field(description="Pass it as `after` for the next page.")


class PageQuery(BaseModel, frozen=True):
    limit: int = Field(100, ge=1, le=1000)
    after: str = Field("", max_length=128, description="Start after this name.")


class ShowQuery(BaseModel, frozen=True):
    profile: bool = Field(
        True, description="False leaves out what needs the summary: columns, slices and warnings."
    )


@router.put(
    "/v1/models/{name}",
    responses={201: {"model": Details, "description": "Created."}},
    openapi_extra=json_body(ModelSettings, {"method": "auto", "alpha": 1.0, "fit_intercept": True}),
)
async def create_model(request: Request, response: Response) -> Details:
    """Create a model: 201. The same settings again answer 200, and others 409."""
    name, services = name_of(request), services_of(request)
    settings = await _settings_in_body(request, ModelSettings)
    Model.new(name, settings).check_limits(services.settings)
    if await services.writer.create(name, settings):
        response.status_code = 201
    return await _details(services, name)


@router.patch("/v1/models/{name}", openapi_extra=json_body(QueryDefaults, {"alpha": "auto"}))
async def change_model(request: Request) -> Details:
    """Change the alpha or standardize of queries that do not name their own."""
    name, services = name_of(request), services_of(request)
    await services.writer.change_defaults(name, await _settings_in_body(request, QueryDefaults))
    return await _details(services, name)


@router.get("/v1/models", openapi_extra=documented(PageQuery))
async def list_models(request: Request) -> Listing:
    """The models in the order of their names, a page at a time."""
    query, services = parse_query(request, PageQuery), services_of(request)
    records, after = await services.catalog.page(query.after, query.limit)
    models = [
        Corrupt(name=name, error=str(found))
        if isinstance(found, Damaged)
        else overview(await _counted(services, found))
        for name, found in records.items()
    ]
    return Listing(models=models, next=after)


@router.get("/v1/models/{name}", openapi_extra=documented(ShowQuery))
async def show_model(request: Request) -> Details:
    """A model's settings, columns and size."""
    name, query = name_of(request), parse_query(request, ShowQuery)
    return await _details(services_of(request), name, query.profile)


@router.delete("/v1/models/{name}", status_code=204)
async def delete_model(request: Request) -> None:
    """Delete a model with all that it has learned, and its idempotency keys."""
    parse_query(request, NoParameters)
    await services_of(request).writer.delete(name_of(request))


async def _counted(services: Services, record: Record) -> Record:
    """Return a listed record with its true rows. One model's fault must not fail the listing."""
    try:
        return await services.slices.counted(record)
    except (Conflict, NotFound):
        return record


async def _details(services: Services, name: str, profile: bool = True) -> Details:
    with blaming(name):
        record = await services.catalog.get(name)
    record = await services.slices.counted(record)
    contents = await services.query.contents(record.model, record.n_rows) if profile else {}
    return details(record, contents, services.settings.idempotency_seconds)


async def _settings_in_body(request: Request, kind: type[M]) -> M:
    if request.query_params:
        raise Refusal('Settings go in the body as JSON, such as {"alpha": 10}, not in the query.')
    services = services_of(request)
    async with body_of(request) as payload:
        return await services.ingest_threads.run(
            lambda: _parse_settings(decompress(payload, services.settings), kind)
        )


def _parse_settings(data: bytes, kind: type[M]) -> M:
    if len(data) > _MOST_SETTINGS_BYTES:
        raise TooLarge("These settings are too large. Rows go to /v1/models/{name}/rows.")
    try:
        text = data.removeprefix(b"\xef\xbb\xbf").strip() or b"{}"
        return kind.model_validate_json(text, strict=True)
    except ValidationError as error:
        known = [field.alias or name for name, field in kind.model_fields.items()]
        reasons = explain(error.errors(), known)
        if kind is QueryDefaults:
            raise Refusal(f"PATCH can change only {' and '.join(known)}. {reasons}") from None
        raise Refusal(f"The settings must be a JSON object of valid values. {reasons}") from None
