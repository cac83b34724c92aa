"""The results of reading a batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchcore.features.columns import Levels
from sketchcore.features.layouts.fixed import Layout
from sketchcore.features.layouts.open import OpenLayout
from sketchcore.features.profiles import CellKind
from sketchcore.io.table import row_number
from sketchcore.named_rows import AnyMatrix, AnyRows
from sketchcore.rows import Array
from sketchcore.settings import Settings
from sketchcore.target_scale import check_scale, outside, outside_warning

AnyLayout: TypeAlias = Layout | OpenLayout

OPEN_KEEPS_GAPS = "A model with schema=open needs only the target."


@dataclass(slots=True)
class Batch:
    """Rows to learn from.

    `rows` is None if every row was dropped; a fixed model's first batch is then refused instead.
    `layout` is the very object that was passed in, unless the batch taught it something to keep.
    `times` (Unix seconds, or a counter) and `groups` have one entry per kept row, and are None for
    a model without that column. `times_are_dates` says whether any time was written as a date.
    `place` says where a kept row was in the input.
    """

    rows: AnyRows | None
    layout: AnyLayout
    dropped: int
    warnings: list[str]
    times: Array | None = None
    times_are_dates: bool = False
    groups: Levels | None = None
    place: Callable[[int], str] = row_number

    def checked(self, settings: Settings) -> "Batch":
        """Return the batch without `place`, which holds on to the input.

        Raises `InputError` if a model with these settings cannot learn one of its targets.
        """
        if self.rows is not None:
            check_scale(self.rows, settings, self.layout.targets, self.place)
        return self if self.place is row_number else replace(self, place=row_number)

    def in_range(self, settings: Settings) -> "Batch":
        """Return the batch without the rows that `target_range` drops, or itself if it has none."""
        if self.rows is None or (is_outside := outside(self.rows.y, settings)) is None:
            return self
        n_rows = int(is_outside.sum())
        warnings = [*self.warnings, outside_warning(n_rows, settings)]
        return replace(self.only(~is_outside), dropped=self.dropped + n_rows, warnings=warnings)

    def only(self, kept: NDArray[np.bool_]) -> "Batch":
        """Return a `checked` batch with some of its rows, and their times and groups."""
        return replace(
            self,
            rows=self.rows[np.flatnonzero(kept)] if self.rows and kept.any() else None,
            times=None if self.times is None else self.times[kept],
            groups=self.groups and self.groups.take(kept),
        )


def among_kept(kept: NDArray[np.bool_], place: Callable[[int], str]) -> Callable[[int], str]:
    """Return `place` for rows that are counted among the kept ones."""
    return lambda row: place(int(np.flatnonzero(kept)[row]))


@dataclass(slots=True)
class Inputs:
    """Rows to predict for. `kept` has one entry per row sent; `X` holds the kept rows only.

    `groups` has one entry per kept row, with the code -1 for a row that names no group.
    So has `weights`, if they were asked for and the rows have any. The last two mark the kept rows
    of which a fixed model's reader warns. Only svmlight rows can have an unknown column.
    """

    X: "AnyMatrix | None"
    kept: NDArray[np.bool_]
    warnings: list[str]
    groups: Levels | None = None
    weights: Array | None = None
    has_unknown_level: NDArray[np.bool_] | None = None
    has_unknown_column: NDArray[np.bool_] | None = None


@dataclass(frozen=True)
class ColumnInfo:
    """A column of a batch.

    `kind` is how the fixed schema sees it, which leaves out "text" and "empty" columns. The rest
    is how an open model does: the `kinds` of its cells, the share that is `missing`, and the
    number of its `levels` or words.
    """

    name: str
    kind: Literal["number", "text", "empty"]
    kinds: tuple[CellKind, ...] = ()
    missing: float | None = None
    levels: int | None = None


@dataclass(frozen=True)
class Contents:
    """A look at a batch. Arrays have no `columns`; `targets` are those that it sets apart."""

    columns: list[ColumnInfo]
    targets: tuple[str, ...]
    n_rows: int
    warnings: list[str]
