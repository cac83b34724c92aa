"""The service's errors, each with its HTTP status and its code. docs/api.md lists the codes."""

from http import HTTPStatus
from typing import Any

from sketchcore.errors import FormatError, InputError, LimitError, MismatchError

_STATUSES = ((FormatError, 415), (LimitError, 413), (MismatchError, 409), (InputError, 422))
_MOST_CHARACTERS = 4000


class StartError(Exception):
    """The service cannot start. The message says what to do."""


class Refusal(Exception):
    """An error for the caller. Its message names the cause and the remedy.

    Each class has a default `code`. Give a more exact one where a program would act on it.
    """

    status, code = 422, "invalid_request"
    retry_after: int | None = None

    def __init__(self, detail: str, *, code: str | None = None) -> None:
        super().__init__(detail)
        self.code = code or self.code


class HungUp(Refusal):
    status, code = 400, "hung_up"


class Unauthorized(Refusal):
    status, code = 401, "unauthorized"


class Forbidden(Refusal):
    status, code = 403, "forbidden"


class NotFound(Refusal):
    status, code = 404, "not_found"


class WrongMethod(Refusal):
    status, code = 405, "method_not_allowed"


class TooSlow(Refusal):
    status, code = 408, "too_slow"


class Conflict(Refusal):
    status, code = 409, "conflict"


class Damaged(Conflict):
    """What Redis holds for one resource cannot be read. Asking again will not help."""

    code = "corrupt"


class TooNew(Damaged):
    """What Redis holds is whole, but only a newer release can read it."""


class TooLarge(Refusal):
    status, code = 413, "too_large"


class Busy(Refusal):
    status, code = 429, "busy"
    retry_after = 1


class HeadersTooLarge(Refusal):
    status, code = 431, "headers_too_large"


class Fault(Refusal):
    """The service itself has failed."""

    status, code = 500, "internal_error"


class Unavailable(Refusal):
    """Redis did not answer. A write may or may not have been stored."""

    status, code = 503, "unavailable"
    retry_after = 1


class StoreFull(Refusal):
    status, code = 507, "store_full"


def status_of(error: Refusal | InputError) -> int:
    """Return the HTTP status for an error of the service or of the library."""
    if isinstance(error, Refusal):
        return error.status
    return next(status for kind, status in _STATUSES if isinstance(error, kind))


def detail_of(error: Refusal | InputError) -> str:
    """Return the error's message as valid Unicode. It may quote any input."""
    return str(error).encode(errors="backslashreplace").decode()


def type_of(code: str) -> str:
    """Return a problem's `type`. It is a URN, so it is the same behind any proxy."""
    return f"urn:ridgestream:problem:{code}"


def problem_details(error: Refusal | InputError, request_id: str | None) -> dict[str, Any]:
    """Return the body of the answer to an error, as RFC 9457 defines it."""
    status, detail = status_of(error), detail_of(error)
    if len(detail) > _MOST_CHARACTERS:  # the remedy comes last
        detail = f"{detail[: _MOST_CHARACTERS // 2]} ... {detail[-_MOST_CHARACTERS // 2 :]}"
    return {
        "type": type_of(error.code),
        "title": HTTPStatus(status).phrase,
        "status": status,
        "code": error.code,
        "detail": detail,
        "request_id": request_id,
    }
