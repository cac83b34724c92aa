"""Hold what is known before a batch is parsed, and apply the limits on its size."""

from dataclasses import dataclass
from typing import Protocol

from sketchcore.errors import LimitError
from sketchcore.io.names import comma_list
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions


@dataclass(frozen=True, slots=True)
class Hints:
    """What a model's earlier batches showed. It helps to find a header or a delimiter."""

    inputs: tuple[str, ...]  # column names to expect
    targets: tuple[str, ...]
    n_columns: int  # of a table without a header
    named: bool  # whether the names came from the user
    missing: str | None
    na_values: tuple[str, ...]
    delimiter: str | None
    header: bool | None
    encoding: str | None
    sheet: str | None
    words: tuple[str, ...] = ()  # cells to expect, which help to tell a code page
    n_features: int = 0  # the width of svmlight rows
    index_base: int | None = None
    time_and_group: tuple[str, ...] = ()
    is_open: bool = False


class HasHints(Protocol):
    """A model's layout, as far as a parser needs it."""

    @property
    def hints(self) -> Hints:
        """What the model's earlier batches showed."""


@dataclass(slots=True)
class Context:
    """The options, hints and limits for one batch. `hints` is None for a model's first."""

    options: ReadOptions
    hints: Hints | None
    limits: Limits
    predicting: bool = False
    content_type: str | None = None
    encoding: str | None = None  # the legacy code page that the text was read in, if any

    @property
    def missing(self) -> str | None:
        """What to do with rows that have missing cells, as given now or with the first batch."""
        return self.options.missing or (self.hints.missing if self.hints else None)

    @property
    def na_values(self) -> tuple[str, ...]:
        """The further spellings of missing, as given now and with the first batch."""
        return self.options.na_values + (self.hints.na_values if self.hints else ())

    @property
    def is_open(self) -> bool:
        """Whether any key may come or go, and cells may be lists or objects."""
        return self.hints.is_open if self.hints else self.options.schema_ == "open"

    @property
    def time_and_group(self) -> tuple[str, ...]:
        """The names of the time and group columns, if there are any."""
        if self.hints:
            return self.hints.time_and_group
        return tuple(filter(None, (self.options.time, self.options.group)))

    @property
    def keeps_cells(self) -> bool:
        """Whether timestamps and all digits of long ids are needed."""
        return self.is_open or bool(self.time_and_group)

    def mentioned(self) -> list[str]:
        """Return the column names that the options and the model lead one to expect."""
        options, hints = self.options, self.hints
        given = [*options.named_columns, *self.time_and_group]
        given += [name for names in given if "," in names for name in comma_list(names)]
        return given + ([*hints.inputs, *hints.targets] if hints else [])

    def check_bytes(self, size: int, what: str) -> None:
        """Raise `LimitError` if `what` would take more bytes than one batch may."""
        check_bytes(size, what, self.limits)

    def check_shape(self, n_rows: int, n_features: int = 0, n_targets: int = 0) -> None:
        """Raise `LimitError` if there are too many rows, features or targets."""
        limits = self.limits
        _check_count(n_rows, "rows", limits.max_rows, "max_rows", "Send smaller batches")
        _check_count(n_features, "features", limits.max_features, "max_features", "Use fewer")
        _check_count(n_targets, "targets", limits.max_targets, "max_targets", "Use fewer")

    def check_table(self, n_rows: int, n_columns: int, cell_bytes: int = 8) -> None:
        """Raise `LimitError` if a table has too many rows or columns, or takes too many bytes."""
        self.check_shape(n_rows)
        remedy = "Send wide rows as npz or in a sparse format"
        if self.is_open:
            remedy = "If the keys are ids or words, send them as the items of a list"
        _check_count(n_columns, "columns", self.limits.max_columns, "max_columns", remedy)
        self.check_bytes(n_rows * n_columns * cell_bytes, f"A table of {n_rows} x {n_columns}")


def check_bytes(size: int, what: str, limits: Limits) -> None:
    """Raise `LimitError` if `what` would take more bytes than one batch may."""
    if size > limits.max_decoded_bytes:
        raise LimitError(
            f"{what} would take more than the limit of {limits.max_decoded_bytes} bytes. "
            "Send smaller batches, or raise max_decoded_bytes."
        )


def _check_count(count: int, what: str, limit: int, setting: str, remedy: str) -> None:
    if count > limit:
        raise LimitError(
            f"The batch has {count} {what}, more than the limit of {limit}. "
            f"{remedy}, or raise {setting}."
        )
