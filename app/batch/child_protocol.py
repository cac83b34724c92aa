"""Define the messages between a worker and its child processes."""

import struct
from enum import IntEnum
from typing import Self

from pydantic import BaseModel, Field, computed_field

from app.batch.dataset_format import Contents
from app.errors import Refusal, TooLarge, detail_of, status_of, type_of
from sketchcore.batch import SolveOptions, check_shape
from sketchcore.errors import InputError
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions

HEADER = struct.Struct("<BQ")  # a frame's kind and length

# For failed jobs that were stored without a code.
_CODE_OF_STATUS = {
    404: "unknown_dataset",
    409: "corrupt",
    413: "too_large",
    422: "invalid_input",
    503: "unavailable",
    507: "store_full",
}


class Frame(IntEnum):
    TASK = 1  # to the child: a `Task`
    DATA = 2  # to the child: the task's bytes
    PROGRESS = 3
    CHUNK = 4  # packed rows, or an item of a job's fits
    DONE = 5  # a solve's answer, or the `Contents` of the chunks
    FAILED = 6  # a `Failure`
    GROWN = 7  # before either of those: only the child's end would give its memory back


class Upload(BaseModel, frozen=True):
    """The options and headers by which a request's body is read."""

    options: ReadOptions
    content_type: str | None
    content_encoding: str | None
    earlier: Contents | None = None  # of the dataset that the rows are appended to
    more: bool = False  # more parts may follow


class SolveLimits(Limits, frozen=True):
    max_solve_bytes: int
    max_coefficients: int


class Task(BaseModel, frozen=True):
    """A request to solve the rows, or without `options` to pack them as a dataset."""

    source: Upload | Contents
    options: SolveOptions | None
    limits: SolveLimits
    keeps_fits: bool = False  # also send, as chunks, what predictions need


class Failure(BaseModel, frozen=True):
    """An error as the HTTP status, the message and the code to answer with."""

    status: int
    detail: str
    code: str = Field(
        default_factory=lambda given: _CODE_OF_STATUS.get(given["status"], "internal_error")
    )

    @computed_field  # type: ignore[prop-decorator]
    @property
    def type(self) -> str:
        """A URN that ends in `code`."""
        return type_of(self.code)

    @classmethod
    def of(cls, error: Refusal | InputError) -> Self:
        return cls(status=status_of(error), detail=detail_of(error), code=error.code)

    def to_bytes(self) -> bytes:
        return self.model_dump_json(exclude={"type"}).encode()


def check_solvable(contents: Contents, options: SolveOptions, max_coefficients: int) -> None:
    """Refuse a solve whose shape does not suit the solver, or whose answer would be too large."""
    check_shape(options, contents.n_rows, len(contents.features))
    each = len(contents.features) * (options.degree or 1) * len(contents.targets)
    if each * len(options.penalties) > max_coefficients:
        raise TooLarge(
            f"The answer would hold {each * len(options.penalties)} coefficients, past the limit "
            f"of {max_coefficients}. Ask for fewer alphas or targets at a time, or raise "
            "RIDGESTREAM_MAX_COEFFICIENTS.",
            code="answer_too_large",
        )
