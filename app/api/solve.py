"""The route that solves a whole matrix while the caller waits."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.shared.batch_parameters import SolveQuery, batch_of, documented_for_batch
from app.api.shared.body import body_of
from app.api.shared.fit_schemas import ErrorBound, PerTarget
from app.api.shared.large_answers import large_answer
from app.api.shared.parameters import parse_query
from app.errors import HungUp

router = APIRouter(tags=["batch"])


class SolvedAlpha(BaseModel):
    coef: list[float] | list[list[float]] = Field(description="With several targets, a list each.")
    intercept: PerTarget
    alpha: float
    solver: str = Field(description="The solver that gave the answer; never `auto`.")
    converged: bool = Field(description="The coefficients are within `tol` of the exact ones.")
    iterations: int
    residual: float = Field(description="|gradient| / |X'y|, for the worst target.")
    error_bound: ErrorBound
    sketch_size: int | None
    history: list[float] = Field(description="The residual after each iteration.")
    seconds: float
    warnings: list[str]
    score: float | None = Field(None, description="With `alphas` or `auto`. Lower is better.")
    score_is_estimate: bool = False


class Solved(SolvedAlpha):
    features: list[str]
    targets: list[str]
    n_rows: int
    rows_dropped: int
    seed: int | None = Field(description="Gives this answer again.")
    criterion: str | None = Field(None, description="What `score` measures.")
    best_alpha: float | None = Field(None, description="The alpha with the best score.")
    path: list[SolvedAlpha] = Field([], description="With `alphas`, one entry for each.")


@router.post("/v1/solve", response_model=Solved, openapi_extra=documented_for_batch(SolveQuery))
async def solve(request: Request) -> Response:
    """Solve the rows in the body, or a dataset. Hanging up stops the solve."""
    query, solving = parse_query(request, SolveQuery), batch_of(request).solving
    async with body_of(request) as payload:
        query.check_source(payload)
        if query.dataset:
            work = solving.solve_dataset(query.dataset, query.options)
        else:
            work = solving.solve_body(payload, query.reading, query.options)
        solved = await _while_connected(request, work)
    return large_answer(request, solved)


async def _while_connected(request: Request, work: Coroutine[Any, Any, bytes]) -> bytes:
    # The body has been read, so the only message still to come is the disconnect.
    solving, hang_up = asyncio.create_task(work), asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([solving, hang_up], return_when=asyncio.FIRST_COMPLETED)
        if not solving.done():
            raise HungUp("The connection closed, so the solve was stopped.")
        return solving.result()
    finally:
        solving.cancel()
        hang_up.cancel()
