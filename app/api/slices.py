"""Routes of models with periods or groups: the history, the groups, and taking rows back."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.shared.answers import answer
from app.api.shared.fit_schemas import History
from app.api.shared.parameters import documented, key_of, name_of, parse_query, services_of
from app.models.queries.fits import HistoryQuery

router = APIRouter(tags=["time and groups"])


class GroupsQuery(BaseModel, frozen=True):
    limit: int = Field(100, ge=1, le=1000)
    after: str = Field("", description="Start after this group.")


class Group(BaseModel):
    name: str
    n_rows: int


class Groups(BaseModel):
    groups: list[Group]
    next: str | None = Field(description="Pass it as `after` for the next page.")


class TakeBackQuery(BaseModel, frozen=True):
    since: str | None = Field(None, max_length=100, description="From this start of a period.")
    until: str | None = Field(
        None, max_length=100, description="Up to, not including, this start of a period."
    )
    group: str | None = Field(None, max_length=1000, description="Only this group's rows.")


class Removed(BaseModel):
    rows_removed: int = Field(description="For a duplicate, what the first request removed.")


@router.get(
    "/v1/models/{name}/history", response_model=History, openapi_extra=documented(HistoryQuery)
)
async def history(request: Request) -> Response:
    """For each period, the fit up to its end, and its rows' error under the fit before it."""
    name, query = name_of(request), parse_query(request, HistoryQuery)
    return answer(await services_of(request).history.of(name, query))


@router.get("/v1/models/{name}/groups", openapi_extra=documented(GroupsQuery))
async def list_groups(request: Request) -> Groups:
    """The groups and their rows, in the order of their names, a page at a time."""
    name, query = name_of(request), parse_query(request, GroupsQuery)
    groups, after = await services_of(request).slices.groups(name, query.after, query.limit)
    return Groups(groups=[Group(name=group, n_rows=n) for group, n in groups], next=after)


@router.delete("/v1/models/{name}/rows", openapi_extra=documented(TakeBackQuery, keyed=True))
async def take_back_rows(request: Request) -> Removed:
    """Remove whole periods or groups, as if their rows had never come. Give a parameter."""
    name, query, key = name_of(request), parse_query(request, TakeBackQuery), key_of(request)
    take_back = services_of(request).take_back
    n_rows = await take_back.rows(name, query.since, query.until, query.group, key)
    return Removed(rows_removed=n_rows)
