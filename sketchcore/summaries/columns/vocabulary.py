"""The names of an open summary's stored columns, in the order in which they first appeared.

A cell is in one of three states: a number, another value, or missing. Each table column has a
*usual* state, for which nothing is stored, and an indicator for each other state that has
occurred. So a column that is always there costs no indicator, a column that appears late is
usually missing, and in both cases a new name is 0 in all earlier rows.
"""

import copy
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore import fast_json
from sketchcore.feature_names import HAS_NUMBER, MISSING, OTHER, Kind, parse_name
from sketchcore.named_rows import Indices

# The roles of stored columns. The first three are also the states of a cell.
IS_NUMBER, IS_OTHER, IS_MISSING, VALUE, LEVEL = range(5)
STATES = IS_NUMBER, IS_OTHER, IS_MISSING

_SUFFIXES = {IS_NUMBER: HAS_NUMBER, IS_OTHER: OTHER, IS_MISSING: MISSING}
_ROLES = {
    Kind.HAS_NUMBER: IS_NUMBER,
    Kind.OTHER: IS_OTHER,
    Kind.MISSING: IS_MISSING,
    Kind.NUMBER: VALUE,
}


class Vocabulary:
    """A list of names that only grows.

    The indicator of a column's usual state may have a name, but holds zeros.
    Per name: its `role`, its table `column`, and `counts`, the rows that had it in a batch.
    Per table column: its `usual` state, and `slots`, the position of each role below LEVEL or -1.
    """

    def __init__(self) -> None:
        self.names: list[str] = []
        self.positions: dict[str, int] = {}
        self.role = np.empty(0, np.int8)
        self.column = np.empty(0, np.int32)
        self.counts = np.empty(0, np.int64)
        self.stems: list[str] = []
        self.columns: dict[str, int] = {}
        self.usual = np.empty(0, np.int8)
        self.slots = np.empty((0, LEVEL), np.intp)
        self._text_bytes = 0
        self._buffers: dict[str, NDArray[Any]] = {}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def nbytes(self) -> int:
        """The bytes that the vocabulary takes when it is stored."""
        return self._text_bytes + 8 * (len(self) + len(self.stems))

    @property
    def is_feature(self) -> NDArray[np.bool_]:
        """Which stored columns give a feature of the same name."""
        return self.role >= IS_MISSING

    @property
    def in_rows(self) -> Indices:
        """The positions of the names that rows bring. The other indicators follow from those."""
        return np.flatnonzero(np.isin(self.role, (IS_OTHER, VALUE, LEVEL)))

    def copy(self) -> "Vocabulary":
        """Return a vocabulary that can grow without changing this one."""
        twin = Vocabulary()
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        twin._buffers = {}
        return twin

    def subset(self, positions: Indices) -> tuple["Vocabulary", Indices]:
        """Return the vocabulary of these names, and where each of its table columns is here."""
        kept = Vocabulary()
        kept._append([self.names[at] for at in positions.tolist()])
        columns = np.array([self.columns[stem] for stem in kept.stems], np.intp)
        kept.counts, kept.usual = self.counts[positions], self.usual[columns]
        return kept, columns

    def sizes(self) -> Indices:
        """Return the bytes that each name takes when it is stored."""
        return np.fromiter(map(len, map(fast_json.dumps, self.names)), np.int64, len(self)) + 9

    def find(self, names: Sequence[str]) -> Indices:
        """Return the position of each name, or -1 if it is unknown."""
        return np.fromiter(map(self.positions.get, names, repeat(-1)), np.intp, len(names))

    def extend(self, names: Sequence[str]) -> Indices:
        """Add those of the distinct `names` that are new, and return the position of each."""
        positions = self.find(names)
        unknown = np.flatnonzero(positions < 0)
        if len(unknown):
            positions[unknown] = np.arange(len(self), len(self) + len(unknown))
            self._append([names[at] for at in unknown.tolist()])
        return positions

    def extend_indicators(self, columns: Indices, state: int) -> None:
        """Give these distinct columns an indicator of `state`, if they have none."""
        if lacking := columns[self.slots[columns, state] < 0].tolist():
            self._append([self.stems[column] + _SUFFIXES[state] for column in lacking])

    def state_counts(self, n_rows: int) -> Indices:
        """Return (columns, 3): how many of the `n_rows` rows had each state in each column."""
        slots = self.slots[:, [VALUE, IS_OTHER]]
        present = np.where(slots >= 0, self.counts[slots], 0)
        return np.column_stack([present, n_rows - present.sum(axis=1)])

    def _append(self, names: list[str]) -> None:
        start, known = len(self), len(self.stems)
        # All levels of a column start alike, so only each distinct start is parsed.
        heads = [name.partition("=")[0].partition("~")[0] for name in names]
        pairs = zip(names, heads, strict=True)
        starts = [name if "\\" in head else name[: len(head) + 1] for name, head in pairs]
        ranks = {text: rank for rank, text in enumerate(dict.fromkeys(starts))}
        parsed = list(map(parse_name, ranks))
        for name in parsed:
            if name.stem not in self.columns:
                self.columns[name.stem] = len(self.stems)
                self.stems.append(name.stem)
        at = np.fromiter(map(ranks.__getitem__, starts), np.intp, len(names))
        role = np.array([_ROLES.get(name.kind, LEVEL) for name in parsed], np.int8)[at]
        column = np.array([self.columns[name.stem] for name in parsed], np.int32)[at]
        if more := len(self.stems) - known:
            self._grow("usual", np.full(more, IS_MISSING))
            self._grow("slots", np.full((more, LEVEL), -1))
        special = np.flatnonzero(role < LEVEL)
        self.slots[column[special], role[special]] = start + special
        self._grow("role", role)
        self._grow("column", column)
        self._grow("counts", np.zeros(len(names), np.int64))
        self.positions.update(zip(names, range(start, start + len(names)), strict=True))
        self.names += names
        self._text_bytes += len(fast_json.dumps(names)) - 1 if names else 0

    def _grow(self, attribute: str, more: NDArray[Any]) -> None:
        """Append to an array that is a view of a longer buffer, so that it is seldom copied."""
        array, buffer = getattr(self, attribute), self._buffers.get(attribute)
        length = len(array) + len(more)
        if buffer is None or array.base is not buffer or len(buffer) < length:
            buffer = np.zeros((length + length // 4 + 16, *array.shape[1:]), array.dtype)
            buffer[: len(array)], self._buffers[attribute] = array, buffer
        buffer[len(array) : length] = more
        setattr(self, attribute, buffer[:length])
