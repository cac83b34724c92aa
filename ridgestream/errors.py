"""Define the errors that the client raises about the service or the rows."""

from collections.abc import Iterator
from contextlib import contextmanager

from sketchcore.errors import InputError


class RidgestreamError(Exception):
    """The base class of all errors that the client raises.

    Attributes:
        detail: The cause and the remedy, in the service's words if it answered.
        code: A stable name for the cause, such as "no_rows": decide by it, never by `detail`.
            None if the answer had none, as from a proxy or an older service.
        status: The HTTP status. None if nothing was sent, or no answer came.
        request_id: Finds the request in the service's log.
        key: Set if rows were or may have been stored. Give it to the same call again as
            `key`, and they count once.

    Example:
        >>> try:
        ...     client.model("no-such-model")
        ... except RidgestreamError as error:
        ...     print(type(error).__name__, error.status, error.code)
        NotFoundError 404 unknown_model
    """

    code: str | None = "client_error"  # of errors that the client finds itself

    def __init__(
        self,
        detail: str,
        *,
        code: str | None = None,
        status: int | None = None,
        request_id: str | None = None,
        key: str | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail, self.status, self.request_id, self.key = detail, status, request_id, key
        self.code = code or (self.code if status is None else None)

    def __str__(self) -> str:
        if self.key is None:
            return self.detail
        return f"{self.detail} {self._advice()}"

    def _advice(self) -> str:
        return (
            f"The rows may have been stored. Call again with key={self.key!r} to count them once."
        )


class InvalidInputError(RidgestreamError, ValueError):
    """The rows or options cannot be used: 400, 413, 415, 422, or found before sending."""

    code = InputError.code


class AccessError(RidgestreamError):
    """The API key is missing, unknown or may only read: 401, 403."""


class NotFoundError(RidgestreamError):
    """There is no such model, dataset or job: 404."""


class ConflictError(RidgestreamError):
    """The model has other settings, no rows, or is corrupt: 409."""

    code = "conflict"


class UnavailableError(RidgestreamError):
    """After all retries the service is still unreachable, busy or failing: 408, 429, 5xx."""

    code = "no_answer"


class JobError(RidgestreamError):
    """A job failed, was cancelled, or did not end in the time that the caller gave it."""


class PartialWriteError(RidgestreamError):
    """Input was split, and a batch failed after others were stored. `__cause__` is its error.

    It has that error's `code` and `status`.

    Attributes:
        rows_stored: The rows that the model has taken from this input.
    """

    rows_stored = 0

    def _advice(self) -> str:
        return (
            f"The {self.rows_stored} rows before this batch are stored. Remove the cause and send "
            f"the whole input again, from its start and in the same order, with key={self.key!r}: "
            "they will not count twice."
        )


def error_for(status: int) -> type[RidgestreamError]:
    """Return the class of error for an HTTP status."""
    if status in (408, 429) or status >= 500:
        return UnavailableError
    kinds = {401: AccessError, 403: AccessError, 404: NotFoundError, 409: ConflictError}
    return kinds.get(status, InvalidInputError if status >= 400 else RidgestreamError)


@contextmanager
def as_client_error() -> Iterator[None]:
    """Raise the library's `InputError` as `InvalidInputError`."""
    try:
        yield
    except InputError as error:
        raise InvalidInputError(str(error), code=error.code) from None
