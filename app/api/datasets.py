"""The routes of datasets, which are rows that are uploaded once and solved often."""

from contextlib import suppress
from datetime import UTC, datetime
from operator import not_
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.models import PageQuery
from app.api.shared.batch_parameters import Id, batch_of, documented_for_batch
from app.api.shared.body import body_of
from app.api.shared.parameters import NoParameters, documented, key_of, parse_query, services_of
from app.batch.dataset_store import Dataset
from app.batch.ids import new_id
from app.errors import Damaged, NotFound
from sketchcore.batch.read_options import check_read_options
from sketchcore.options import ReadOptions

router = APIRouter(tags=["batch"])


class PartQuery(ReadOptions, frozen=True):
    more: bool = Field(
        False,
        description="More parts follow, so the dataset cannot be used yet.",
    )

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=self.model_fields_set - {"more"}))


class LayoutQuery(BaseModel, frozen=True):
    layout: bool = Field(
        False, description="Show how rows are read, as a client must know to cut a file for it."
    )


class DatasetOverview(BaseModel):
    id: str = Field(description="Pass it as `dataset` to /v1/solve, /v1/jobs or a model's rows.")
    n_rows: int
    n_features: int
    n_parts: int
    complete: bool = Field(description="False if its last part came with `more=true`.")
    stored_bytes: int
    expires_at: datetime


class DatasetDetails(DatasetOverview):
    features: tuple[str, ...]
    targets: tuple[str, ...]
    sparse: bool
    weighted: bool
    rows_dropped: int = Field(description="Rows that had missing cells.")
    warnings: tuple[str, ...]
    layout: dict[str, Any] | None = Field(None, exclude_if=not_, description="If it was asked for.")


class DatasetAfterAppend(DatasetDetails):
    rows_accepted: int = Field(description="Of this part.")
    duplicate: bool = Field(description="The key was seen before, and nothing was stored again.")


class CorruptEntry(BaseModel):
    id: str
    stored_bytes: int
    error: str


class DatasetListing(BaseModel):
    datasets: list[DatasetOverview | CorruptEntry]
    next: str | None = Field(description="Pass it as `after` for the next page.")


@router.post(
    "/v1/datasets",
    status_code=201,
    responses={200: {"model": DatasetDetails, "description": "The key was seen before."}},
    openapi_extra=documented_for_batch(PartQuery, keyed=True),
)
async def upload_dataset(request: Request, response: Response) -> DatasetDetails:
    """Read and check the rows, and keep them for any replica to solve until they expire."""
    query, batch = parse_query(request, PartQuery), batch_of(request)
    check_read_options(query)
    key, seconds = key_of(request), services_of(request).settings.dataset_seconds
    async with (
        body_of(request) as payload,
        batch.solving.packed(payload, query.reading, query.more) as packed,
    ):
        dataset, is_new = await batch.datasets.add(new_id(key), packed, seconds)
    response.status_code = 201 if is_new else 200
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return _details(dataset)


@router.post("/v1/datasets/{id}/rows", openapi_extra=documented_for_batch(PartQuery, keyed=True))
async def append_to_dataset(id: Id, request: Request) -> DatasetAfterAppend:
    """Add rows, whole or not at all, and renew the expiry. They are read as the first part was."""
    query, solving = parse_query(request, PartQuery), batch_of(request).solving
    check_read_options(query)
    key, seconds = key_of(request), services_of(request).settings.dataset_seconds
    async with body_of(request) as payload:
        done = await solving.append(id, payload, query.reading, query.more, key, seconds)
    details = dict(_details(done.dataset))
    return DatasetAfterAppend(**details, rows_accepted=done.n_rows, duplicate=done.duplicate)


@router.get("/v1/datasets", openapi_extra=documented(PageQuery))
async def list_datasets(request: Request) -> DatasetListing:
    """The datasets in the order of their ids, a page at a time."""
    query, datasets = parse_query(request, PageQuery), batch_of(request).datasets
    sizes, after = await datasets.sizes(query.after, query.limit)
    listed: list[DatasetOverview | CorruptEntry] = []
    for id, size in sizes.items():
        try:
            with suppress(NotFound):
                listed.append(_overview(await datasets.get(id)))
        except Damaged as error:
            listed.append(CorruptEntry(id=id, stored_bytes=size, error=str(error)))
    return DatasetListing(datasets=listed, next=after)


@router.get("/v1/datasets/{id}", openapi_extra=documented(LayoutQuery))
async def show_dataset(id: Id, request: Request) -> DatasetDetails:
    """A dataset's shape, columns and expiry."""
    query = parse_query(request, LayoutQuery)
    dataset = await batch_of(request).datasets.get(id)
    layout = dataset.contents.layout_fields() if query.layout else None
    return _details(dataset).model_copy(update={"layout": layout})


@router.delete("/v1/datasets/{id}", status_code=204)
async def delete_dataset(id: Id, request: Request) -> None:
    """Delete a dataset. A job that has yet to read it fails."""
    parse_query(request, NoParameters)
    await batch_of(request).datasets.delete(id)


def _overview(dataset: Dataset) -> DatasetOverview:
    contents = dataset.contents
    return DatasetOverview(
        id=dataset.id,
        n_rows=contents.n_rows,
        n_features=len(contents.features),
        n_parts=len(contents.parts),
        complete=dataset.is_complete,
        stored_bytes=contents.nbytes,
        expires_at=datetime.fromtimestamp(dataset.expires_at, UTC),
    )


def _details(dataset: Dataset) -> DatasetDetails:
    contents = dataset.contents
    return DatasetDetails(
        **dict(_overview(dataset)),
        **contents.model_dump(
            include={"features", "targets", "weighted", "rows_dropped", "warnings"}
        ),
        sparse=contents.is_sparse,
    )
