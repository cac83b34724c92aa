"""Turn every error into an answer with RFC 9457 problem details."""

from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from app.api.shared.parameters import explain
from app.errors import Fault, NotFound, Refusal, WrongMethod, problem_details
from app.server.log_format import request_id
from sketchcore import fast_json
from sketchcore.errors import InputError

MEDIA_TYPE = "application/problem+json"

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 408: {"Connection": "close"}}


class Problem(BaseModel):
    type: str = Field(description="A URN that ends in `code`.")
    title: str
    status: int
    code: str = Field(description="A stable name for the cause, such as `key_reused`.")
    detail: str = Field(description="The cause, the row and column if any, and the remedy.")
    request_id: str = Field(description="Finds the request in the service's log.")


def problem(error: Refusal | InputError) -> Response:
    """Return the answer for an error whose message is meant for the caller."""
    body = problem_details(error, request_id.get())
    response = Response(
        fast_json.dumps(body), body["status"], _HEADERS.get(body["status"]), MEDIA_TYPE
    )
    if isinstance(error, Refusal) and error.retry_after:
        response.headers["Retry-After"] = str(error.retry_after)
    return response


async def _refusal(_: Request, error: Refusal | InputError) -> Response:
    return problem(error)


async def _bad_parameter(_: Request, error: RequestValidationError) -> Response:
    return problem(Refusal(explain([{**e, "loc": e["loc"][1:]} for e in error.errors()])))


async def _no_route(request: Request, error: HTTPException) -> Response:
    detail = f"There is no route {request.method} {request.scope['path']}. /docs lists them."
    refusal: Refusal
    if error.status_code == 404:
        refusal = NotFound(detail, code="unknown_route")
    elif error.status_code == 405:
        refusal = WrongMethod(detail)
    else:  # such as a file of the page that cannot be opened
        refusal = Fault(error.detail)
        refusal.status = error.status_code
    response = problem(refusal)
    response.headers.update(error.headers or {})
    # Starlette names only the method of the first route with this path.
    path = getattr(request.scope.get("route"), "path", None)
    if error.status_code == 405 and (methods := request.app.openapi()["paths"].get(path)):
        response.headers["Allow"] = ", ".join(sorted(methods)).upper()
    return response


HANDLERS: dict[Any, Any] = {
    Refusal: _refusal,
    InputError: _refusal,
    RequestValidationError: _bad_parameter,
    HTTPException: _no_route,
}

_CONTENT = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
RESPONSES: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "Refused, and nothing was changed.", "content": _CONTENT},
    "503": {"description": "Redis is unreachable. Try again.", "content": _CONTENT},
    "507": {"description": "Redis is full. Nothing was stored.", "content": _CONTENT},
}
