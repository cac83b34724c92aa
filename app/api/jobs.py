"""The routes of jobs, which are solves that run in the background."""

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.shared.answers import answer
from app.api.shared.batch_parameters import Id, SolveQuery, batch_of, documented_for_batch
from app.api.shared.body import body_of
from app.api.shared.parameters import NoParameters, key_of, parse_query
from app.api.solve import Solved
from app.batch.child_protocol import Failure
from app.batch.job_store import Job, Status
from sketchcore import fast_json
from sketchcore.batch import Progress

router = APIRouter(tags=["batch"])


class JobDetails(BaseModel):
    id: str
    status: Status
    attempts: int = Field(description="More than 1 if a replica died while it ran the job.")
    progress: Progress | None
    result: Solved | None = Field(description="Once the job is done.")
    error: Failure | None = Field(description="If it failed: what /v1/solve would have answered.")


@router.post(
    "/v1/jobs",
    status_code=202,
    response_model=JobDetails,
    openapi_extra=documented_for_batch(SolveQuery, keyed=True),
)
async def submit_job(request: Request) -> Response:
    """Queue the same solve as /v1/solve, for any replica to run."""
    query, submissions = parse_query(request, SolveQuery), batch_of(request).submissions
    key = key_of(request)
    async with body_of(request) as payload:
        query.check_source(payload)
        if query.dataset:
            job = await submissions.on_dataset(query.dataset, query.options, key)
        else:
            job = await submissions.on_body(payload, query.reading, query.options, key)
    response = await _details(request, job, 202)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return response


@router.get("/v1/jobs/{id}", response_model=JobDetails)
async def show_job(id: Id, request: Request) -> Response:
    """A job's status and progress, and in the end its result or error."""
    parse_query(request, NoParameters)
    return await _details(request, await batch_of(request).jobs.get(id), 200)


@router.delete("/v1/jobs/{id}", status_code=204)
async def delete_job(id: Id, request: Request) -> None:
    """Cancel an unfinished job, or forget a finished one and its result."""
    parse_query(request, NoParameters)
    await batch_of(request).submissions.delete(id)


async def _details(request: Request, job: Job, status: int) -> Response:
    result = await batch_of(request).jobs.result(job) if job.status == "done" else None
    content = {
        "id": job.id,
        "status": job.status,
        "attempts": job.attempts,
        "progress": job.progress,
        "result": result and fast_json.Fragment(result),
        "error": job.failure and job.failure.model_dump(),
    }
    return answer(content, status)
