"""Routes that create, change, list, show and delete models."""

from contextlib import suppress
from functools import partial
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
from app.model_settings import CAN_CHANGE, QueryDefaults
from app.models.writes.writer import after_write
from app.services import Services
from app.store.catalog import Record
from sketchcore.errors import InputError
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
    model = Model.new(name, settings)
    model.check_limits(services.settings)
    model.check_unpenalized()
    if await services.writer.create(name, settings):
        response.status_code = 201
    return await _details_after_write(services, name)


@router.patch("/v1/models/{name}", openapi_extra=json_body(QueryDefaults, {"alpha": "auto"}))
async def change_model(request: Request) -> Details:
    """Change the penalty, how `auto` chooses it or `target_range`, or lower `pair_budget`."""
    name, services = name_of(request), services_of(request)
    await services.writer.change_defaults(name, await _settings_in_body(request, QueryDefaults))
    return await _details_after_write(services, name)


@router.get("/v1/models", openapi_extra=documented(PageQuery))
async def list_models(request: Request) -> Listing:
    """The models in the order of their names, a page at a time."""
    query, services = parse_query(request, PageQuery), services_of(request)
    records, after = await services.catalog.page(query.after, query.limit)
    listed = [await _listed(services, name, found) for name, found in records.items()]
    return Listing(models=list(filter(None, listed)), next=after)


@router.get("/v1/models/{name}", openapi_extra=documented(ShowQuery))
async def show_model(request: Request) -> Details:
    """A model's settings, columns and size."""
    name, query = name_of(request), parse_query(request, ShowQuery)
    record = await _record(services := services_of(request), name)
    contents = await services.query.contents(record.model, record.n_rows) if query.profile else {}
    return details(record, contents, services.settings)


@router.delete("/v1/models/{name}", status_code=204)
async def delete_model(request: Request) -> None:
    """Delete a model with all that it has learned, and its idempotency keys."""
    parse_query(request, NoParameters)
    await services_of(request).writer.delete(name_of(request))


async def _record(services: Services, name: str) -> Record:
    record = await services.guard(name, partial(services.catalog.get, name))
    return await services.slices.counted(record)


async def _listed(
    services: Services, name: str, found: Record | Damaged
) -> Overview | Corrupt | None:
    """Return a model's line, or None if it has gone. One model's fault must not fail the rest."""
    try:
        if isinstance(found, Damaged):  # it may be news to other replicas, or have been mended
            return overview(await _record(services, name))
        return overview(await services.slices.counted(found))
    except Damaged as damage:
        return Corrupt(name=name, error=str(damage))
    except (Conflict, NotFound):
        return None


async def _details_after_write(services: Services, name: str) -> Details:
    """Describe a model that was just changed, without its contents if those cannot be read."""
    with after_write():
        record, contents = await _record(services, name), {}
    with suppress(InputError, Refusal):
        contents = await services.query.contents(record.model, record.n_rows)
    return details(record, contents, services.settings)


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
            raise Refusal(f"PATCH can change only {CAN_CHANGE}. {reasons}") from None
        raise Refusal(f"The settings must be a JSON object of valid values. {reasons}") from None
