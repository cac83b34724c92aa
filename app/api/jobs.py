"""The routes of jobs, which are solves that run in the background."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.datasets import CorruptEntry, LayoutQuery
from app.api.models import PageQuery
from app.api.shared.answers import answer
from app.api.shared.batch_parameters import EXAMPLE, Id, SolveQuery, batch_of, documented_for_batch
from app.api.shared.body import body_of
from app.api.shared.fit_schemas import ErrorBound, PerTarget
from app.api.shared.large_answers import large_answer, stored_answer
from app.api.shared.openapi import rows_body
from app.api.shared.parameters import NoParameters, documented, key_of, parse_query, services_of
from app.api.solve import Solved
from app.batch.child_protocol import Failure
from app.batch.job_store import Job, Listed, Status
from app.errors import Damaged, Refusal
from sketchcore import fast_json
from sketchcore.batch import Progress
from sketchcore.batch.read_options import check_read_options
from sketchcore.options import ReadOptions

router = APIRouter(tags=["batch"])


class JobQuery(SolveQuery, frozen=True):
    delete_dataset: bool = Field(False, description="Delete the `dataset` when the job ends.")


class JobPredictQuery(ReadOptions, frozen=True):
    alpha: Annotated[float, Field(ge=0, allow_inf_nan=False)] | Literal["auto"] = Field(
        "auto", description="One of the job's alphas, or `auto` for the one with the best score."
    )

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include=self.model_fields_set - {"alpha"}))


class JobOverview(BaseModel):
    id: str
    status: Status
    dataset: str
    stored_bytes: int = Field(description="Until it ends, with the room for its result.")
    expires_at: datetime | None = Field(description="Null until it ends.")


class JobListing(BaseModel):
    jobs: list[JobOverview | CorruptEntry]
    next: str | None = Field(description="Pass it as `after` for the next page.")


class JobPredictions(BaseModel):
    predictions: list[PerTarget | None]
    targets: list[str]
    alpha: float
    error_bound: ErrorBound
    warnings: list[str]


class JobDetails(BaseModel):
    id: str
    status: Status
    attempts: int = Field(description="More than 1 if a replica died while it ran the job.")
    progress: Progress | None
    result: Solved | None = Field(description="Once the job is done.")
    error: Failure | None = Field(description="If it failed: what /v1/solve would have answered.")
    layout: dict[str, Any] | None = Field(None, description="If asked for, in place of `result`.")


@router.post(
    "/v1/jobs",
    status_code=202,
    response_model=JobDetails,
    openapi_extra=documented_for_batch(JobQuery, keyed=True) | rows_body(EXAMPLE, required=False),
)
async def submit_job(request: Request) -> Response:
    """Queue the same solve as /v1/solve, for any replica to run."""
    query, submissions = parse_query(request, JobQuery), batch_of(request).submissions
    key = key_of(request)
    async with body_of(request) as payload:
        query.check_source(payload)
        if query.dataset:
            job = await submissions.on_dataset(
                query.dataset, query.options, key, query.delete_dataset
            )
        elif query.delete_dataset:
            raise Refusal("delete_dataset needs a dataset. Leave it out: a body's rows go anyway.")
        else:
            job = await submissions.on_body(payload, query.reading, query.options, key)
    response = await _details(request, job, 202)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return response


@router.get("/v1/jobs", openapi_extra=documented(PageQuery))
async def list_jobs(request: Request) -> JobListing:
    """The jobs in the order of their ids, a page at a time."""
    query = parse_query(request, PageQuery)
    listed, after = await batch_of(request).jobs.page(query.after, query.limit)
    return JobListing(jobs=list(map(_overview, listed)), next=after)


@router.post(
    "/v1/jobs/{id}/predict",
    response_model=JobPredictions,
    openapi_extra=documented_for_batch(JobPredictQuery) | rows_body({"X": [[4], [5]]}),
)
async def predict_from_job(id: Id, request: Request) -> Response:
    """One prediction per row, in order, or null for a row with missing cells."""
    query, predicting = parse_query(request, JobPredictQuery), services_of(request).job_predicting
    check_read_options(query)
    jobs, alpha = batch_of(request).jobs, None if query.alpha == "auto" else query.alpha
    async with body_of(request) as payload:
        found = await predicting.predict(jobs, id, payload, query.reading, alpha)
    return large_answer(request, fast_json.dumps_with_arrays(found))


@router.get("/v1/jobs/{id}", response_model=JobDetails, openapi_extra=documented(LayoutQuery))
async def show_job(id: Id, request: Request) -> Response:
    """A job's status and progress, and in the end its result or error."""
    query, jobs = parse_query(request, LayoutQuery), batch_of(request).jobs
    job = await jobs.get(id)
    if not query.layout:
        return await _details(request, job, 200)
    layout = fast_json.Fragment(await services_of(request).job_predicting.layout(jobs, job))
    return large_answer(request, fast_json.dumps(_state(job) | {"result": None, "layout": layout}))


@router.delete("/v1/jobs/{id}", status_code=204)
async def delete_job(id: Id, request: Request) -> None:
    """Cancel an unfinished job, or forget a finished one and its result."""
    parse_query(request, NoParameters)
    await batch_of(request).submissions.delete(id)


async def _details(request: Request, job: Job, status: int) -> Response:
    if job.status != "done":
        return answer(_state(job) | {"result": None}, status)
    result = await batch_of(request).jobs.open_result(job)
    return stored_answer(request, _state(job), "result", result, status)


def _state(job: Job) -> dict[str, Any]:
    return {
        "id": job.id,
        "status": job.status,
        "attempts": job.attempts,
        "progress": job.progress,
        "error": job.failure and job.failure.model_dump(),
    }


def _overview(listed: Listed) -> JobOverview | CorruptEntry:
    job, expiry = listed.job, listed.expires_at
    if isinstance(job, Damaged):
        return CorruptEntry(id=listed.id, stored_bytes=listed.stored_bytes, error=str(job))
    return JobOverview(
        id=job.id,
        status=job.status,
        dataset=job.request.dataset,
        stored_bytes=listed.stored_bytes,
        expires_at=None if expiry is None else datetime.fromtimestamp(expiry, UTC),
    )
