"""What a parser knows before it reads a batch: options, hints, earlier batches and limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from sketchcore.classes import Classes
from sketchcore.errors import LimitError
from sketchcore.io.names import comma_list, name_key
from sketchcore.limits import Limits
from sketchcore.options import ReadOptions


@dataclass(frozen=True, slots=True)
class Hints:
    """What to do where a file can be parsed in two ways. The defaults suit a table of numbers."""

    nested_cells: bool = False  # keep lists and objects, so a lone JSON object may be one record
    exact_cells: bool = False  # keep Arrow's timestamps and durations, and all digits of long ids
    sheet_times: bool = False  # give a sheet's durations in days, and its midnights as times
    optional_keys: bool = False  # let a record lack a key, and never respell one
    nan_is_missing: bool = False  # take a bare NaN in JSON for null
    lone_quotes: bool = False  # take a quote that a tab-separated cell does not close for text
    words_are_data: bool = False  # in doubt, a row of words is data, and no header, units or note


class EarlierBatches(NamedTuple):
    """What a model's earlier batches showed. It helps to find a header or a delimiter."""

    inputs: tuple[str, ...]  # column names to expect
    targets: tuple[str, ...]
    time_and_group: tuple[str, ...]
    columns: tuple[str, ...]  # of a table without a header
    named: bool  # whether the names came from the user
    levels: Mapping[str, Sequence[str]]  # cells to expect, which help to tell a code page
    feature_names: tuple[str, ...] | None  # of svmlight rows
    index_base: int | None
    missing: str | None
    na_values: tuple[str, ...]
    delimiter: str | None
    header: bool | None
    encoding: str | None
    sheet: str | None
    vectors: tuple[str, ...]
    rules_version: int
    classes: Classes | None


@dataclass
class Context:
    """The options, hints and limits for one batch. `earlier` is None for a model's first."""

    options: ReadOptions
    hints: Hints
    earlier: EarlierBatches | None
    limits: Limits
    predicting: bool = False
    wants_weights: bool = False  # of rows to predict, whose intervals depend on them
    weights: Any = None  # those, if they came as an array beside the rows
    content_type: str | None = None
    encoding: str | None = None  # the legacy code page that the text was read in, if any

    @property
    def missing(self) -> str | None:
        """What to do with rows that have missing cells, as given now or with the first batch."""
        return self.options.missing or (self.earlier.missing if self.earlier else None)

    @property
    def na_values(self) -> tuple[str, ...]:
        """The further spellings of missing, as given now and with the first batch."""
        return self.options.na_values + (self.earlier.na_values if self.earlier else ())

    @property
    def time_and_group(self) -> tuple[str, ...]:
        """The names of the time and group columns, if there are any."""
        if self.earlier:
            return self.earlier.time_and_group
        return tuple(filter(None, (self.options.time, self.options.group)))

    @property
    def targets(self) -> tuple[str, ...]:
        """The model's targets, or those that a first batch's options name."""
        return self.earlier.targets if self.earlier else self.options.target

    @property
    def has_classes(self) -> bool:
        """Whether the target holds classes, so that y may be words."""
        return self.earlier.classes is not None if self.earlier else self.options.is_classifier

    @cached_property
    def vectors(self) -> frozenset[str]:
        """The columns whose lists are vectors, by `name_key`: set so, or first seen as `c[0]`."""
        earlier = self.earlier
        if earlier is None:
            names = [name for given in self.options.vectors for name in comma_list(given)]
        else:
            names = [*earlier.vectors, *(n[:-3] for n in earlier.inputs if n.endswith("[0]"))]
        return frozenset(map(name_key, names))

    @cached_property
    def categorical(self) -> frozenset[str]:
        """The columns that the options or a fixed model say are categorical, by `name_key`."""
        names = [name for given in self.options.categorical for name in (given, *comma_list(given))]
        return frozenset(map(name_key, [*names, *(self.earlier.levels if self.earlier else ())]))

    @property
    def is_old_model(self) -> bool:
        """Whether the model is an open one from before format 3, which reads cells as it did."""
        return self.hints.exact_cells and bool(self.earlier and self.earlier.rules_version < 3)

    @property
    def exact_cells(self) -> bool:
        """The hint of that name. A time or a group column needs it too."""
        return self.hints.exact_cells or bool(self.time_and_group)

    @property
    def keeps_word_rows(self) -> bool:
        """Whether a row that looks like units or a note stays, as it may need a prediction."""
        return self.hints.words_are_data and self.predicting

    def mentioned(self) -> list[str]:
        """Return the column names that the options and the model lead one to expect."""
        options, earlier = self.options, self.earlier
        given = [*options.named_columns, *self.time_and_group]
        given += [name for names in given if "," in names for name in comma_list(names)]
        return given + ([*earlier.inputs, *earlier.targets] if earlier else [])

    def expects(self, name: str) -> bool:
        """Return whether the options or the model name a column."""
        return name_key(name) in self._expected

    @cached_property
    def _expected(self) -> frozenset[str]:
        return frozenset(map(name_key, self.mentioned()))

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
        if self.hints.optional_keys:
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
