"""The routes of datasets, which are rows that are uploaded once and solved often."""

from datetime import UTC, datetime

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.shared.batch_parameters import Id, batch_of, documented_for_batch
from app.api.shared.body import body_of
from app.api.shared.parameters import NoParameters, key_of, parse_query, services_of
from app.batch.dataset_store import Dataset
from app.batch.ids import new_id
from sketchcore.batch.read_options import check_read_options
from sketchcore.options import ReadOptions

router = APIRouter(tags=["batch"])


class DatasetDetails(BaseModel):
    id: str = Field(description="Pass it as `dataset` to /v1/solve or /v1/jobs.")
    n_rows: int
    n_features: int
    features: tuple[str, ...]
    targets: tuple[str, ...]
    sparse: bool
    weighted: bool
    rows_dropped: int = Field(description="Rows that had missing cells.")
    warnings: tuple[str, ...]
    stored_bytes: int
    expires_at: datetime


@router.post(
    "/v1/datasets",
    status_code=201,
    responses={200: {"model": DatasetDetails, "description": "The key was seen before."}},
    openapi_extra=documented_for_batch(ReadOptions, keyed=True),
)
async def upload_dataset(request: Request, response: Response) -> DatasetDetails:
    """Read and check the rows, and keep them for any replica to solve until they expire."""
    reading, batch = parse_query(request, ReadOptions), batch_of(request)
    check_read_options(reading)
    key, seconds = key_of(request), services_of(request).settings.dataset_seconds
    async with body_of(request) as payload, batch.solving.packed(payload, reading) as packed:
        dataset, is_new = await batch.datasets.add(new_id(key), packed, seconds)
    response.status_code = 201 if is_new else 200
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return _details(dataset)


@router.get("/v1/datasets/{id}")
async def show_dataset(id: Id, request: Request) -> DatasetDetails:
    """A dataset's shape, columns and expiry."""
    parse_query(request, NoParameters)
    return _details(await batch_of(request).datasets.get(id))


@router.delete("/v1/datasets/{id}", status_code=204)
async def delete_dataset(id: Id, request: Request) -> None:
    """Delete a dataset. A job that has yet to read it fails."""
    parse_query(request, NoParameters)
    await batch_of(request).datasets.delete(id)


def _details(dataset: Dataset) -> DatasetDetails:
    contents = dataset.contents
    return DatasetDetails(
        **contents.model_dump(exclude={"nonzeros"}),
        id=dataset.id,
        n_features=len(contents.features),
        sparse=contents.nonzeros is not None,
        stored_bytes=contents.nbytes,
        expires_at=datetime.fromtimestamp(dataset.expires_at, UTC),
    )
