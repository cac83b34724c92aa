"""`Learned`: what a fit knows of its rows, and what a check of new rows against that finds."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sketchcore.rows import Array, Csr

MOST_FINDINGS = 20  # that are put into words
MOST_EXAMPLES = 3


class Fault(IntEnum):
    """A way in which a cell is unlike those learned, the gravest first."""

    WORDS = 1  # in a column that had only numbers or dates
    NUMBERS = 2  # in a column that had none
    DATES = 3  # in a column whose numbers were no dates
    UNKNOWN_COLUMN = 4
    GAP = 5  # in a column that had none
    UNKNOWN_LEVEL = 6
    FAR = 7  # a number far outside the learned ones

    @property
    def is_misread(self) -> bool:
        """Whether the row was likely not read as it was meant, so that `strict` refuses it."""
        return self <= Fault.GAP


@dataclass(frozen=True)
class Finding:
    """One fault of one column, in `n_rows` rows from `first_row` on.

    `examples` are levels or numbers that have it. `learned` says what the column held, such as
    "numbers from 1 to 40". `similar` are the columns for which an unknown one may stand.
    """

    fault: Fault
    column: str
    n_rows: int
    first_row: int
    examples: Sequence[str] = ()
    learned: str = ""
    similar: Sequence[str] = ()


class Findings(NamedTuple):
    """The gravest `findings`, at most one more than are put into words, and which rows have any."""

    findings: list[Finding]
    is_unusual: NDArray[np.bool_]


class Unread(NamedTuple):
    """Row i tells nothing of column c where `usually[c] + changes[i, c]` is 1, and not 0."""

    usually: Array
    changes: Csr

    @property
    def columns(self) -> NDArray[np.bool_]:
        """Which columns some row tells nothing of."""
        return np.asarray(self.usually * self.changes.shape[0] + self.changes.sum(axis=0) > 0)


class Learned(ABC):
    """What a fit knows of the columns of its rows."""

    @abstractmethod
    def is_usual(self, X: Any) -> bool:
        """Return whether `check` would surely find nothing. It is much faster."""

    @abstractmethod
    def check(self, X: Any) -> Findings:
        """Return the cells that are unlike the learned ones."""

    def unread(self, X: Any) -> Unread | None:
        """Return the cells of which a prediction knows nothing, though it should, if any."""
        return None


def first_distinct(values: NDArray[Any], most: int = MOST_EXAMPLES) -> list[Any]:
    """Return the first few distinct values, in the order in which they come."""
    return list(values[np.sort(np.unique(values, return_index=True)[1])[:most]].tolist())


def number_text(value: float) -> str:
    """Write a number for a message."""
    return f"{value:.10g}"
