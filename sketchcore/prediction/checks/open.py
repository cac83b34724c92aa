"""Check the rows of an open model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.feature_lookup import FeatureLookup
from sketchcore.feature_names import Kind, column_of, parse_name, vector_of
from sketchcore.lazy import cached_property
from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.prediction.checks.learned import (
    MOST_EXAMPLES,
    MOST_FINDINGS,
    Fault,
    Finding,
    Findings,
    Learned,
    Unread,
    first_distinct,
    number_text,
)
from sketchcore.rows import Array

_FEW_VALUES = 256  # up to here, a loop is quicker than numpy
_MOST_REMEMBERED = 4096
_STATES = Kind.NUMBER, Kind.OTHER  # a cell that is not missing has one of these names
_CALENDAR = [f":month={m}" for m in range(1, 13)] + [f":hour={h}" for h in range(24)]


class _Expected(NamedTuple):
    """What one name of a row means to an open model.

    Its value is usual from `low` to `high`, which no value is if the name itself has a `fault`.
    `fills` is 1 if it shows that the row has a column which no learned row lacked.
    """

    low: float
    high: float
    fills: int
    column: int
    fault: int


_HARMLESS = _Expected(-np.inf, np.inf, 0, -1, 0)


@dataclass(frozen=True, eq=False)
class LearnedColumns(Learned):
    """An open model's columns, by their `stems`.

    `had` is (columns, 3): whether any row had a number, another value, or a gap. `extremes` is
    (columns, 2). A number is far if it lies beyond them by more than their distance.
    """

    lookup: FeatureLookup
    stems: Sequence[str]
    had: NDArray[np.bool_]
    extremes: Array
    _known: dict[str, _Expected] = field(default_factory=dict, init=False, compare=False)

    def is_usual(self, X: NamedMatrix) -> bool:
        known, n_rows = self._known, len(X.indptr) - 1
        if len(X.values) > _FEW_VALUES:
            low, high, fills = self._expected_of(X)[:3]
            is_inside = (low[X.indices] <= X.values) & (X.values <= high[X.indices])
            counts = np.bincount(X.indices, minlength=len(fills))
            return bool(is_inside.all() and fills @ counts == n_rows * self._n_complete)
        n_filled, names = 0, X.names
        for at, value in zip(X.indices.tolist(), X.values.tolist(), strict=True):
            least, most, filled, _, _ = known.get(names[at]) or self._expected(names[at])
            if not least <= value <= most:
                return False
            n_filled += filled
        return bool(n_filled == n_rows * self._n_complete)

    def check(self, X: NamedMatrix) -> Findings:
        low, high, fills, columns, faults = self._expected_of(X)
        rows, n_rows = X.entry_rows(), X.shape[0]
        odd = np.flatnonzero((X.values < low[X.indices]) | (X.values > high[X.indices]))
        filled = np.flatnonzero(fills[X.indices])
        is_unusual = np.bincount(rows[filled], minlength=n_rows) < self._n_complete
        is_unusual[rows[odd]] = True
        gaps = list(self._gaps(rows[filled], columns[X.indices[filled]], n_rows))
        findings = [*self._of_entries(X, odd, rows[odd], faults, gaps), *gaps]
        return Findings(sorted(findings, key=lambda f: f.fault)[: MOST_FINDINGS + 1], is_unusual)

    def unread(self, X: NamedMatrix) -> Unread | None:
        if self.is_usual(X):
            return None
        _, _, fills, columns, faults = self._expected_of(X)
        is_unread = faults == Fault.NUMBERS
        for word in np.flatnonzero(faults == Fault.WORDS).tolist():
            is_unread[word] = parse_name(X.names[word]).kind is Kind.OTHER  # one for each cell
        changes = np.where(is_unread, 1 - fills, -fills)[X.indices]
        at = np.flatnonzero(changes)
        entries = changes[at], (X.entry_rows()[at], columns[X.indices[at]])
        shape = X.shape[0], len(self.stems)
        return Unread(np.where(self.had[:, 2], 0.0, 1.0), sparse.csr_array(entries, shape=shape))

    def _expected_of(self, X: NamedMatrix) -> tuple[Array, Array, Array, Indices, Indices]:
        """Return each field of `_Expected` as an array over X's names."""
        fields, rest = np.tile(_HARMLESS, (len(X.names), 1)), np.arange(len(X.names))
        if len(rest) > _FEW_VALUES:  # known levels and words need no closer look
            features = self.lookup.features(X.names)
            rest = np.flatnonzero((features < 0) | np.isin(features, self._number_features))
        each = [self._known.get(X.names[at]) or self._expected(X.names[at]) for at in rest.tolist()]
        fields[rest] = np.fromiter(chain(*each), np.float64).reshape(-1, len(_HARMLESS))
        low, high, fills, columns, faults = fields.T
        return low, high, fills, columns.astype(np.intp), faults.astype(np.intp)

    def _expected(self, name: str) -> _Expected:
        stem, kind, _ = parse_name(name)
        if (column := self._positions.get(stem)) is None:
            return _Expected(np.inf, -np.inf, 0, -1, Fault.UNKNOWN_COLUMN)
        had_numbers, had_others, had_gaps = self.had[column].tolist()
        fills, is_known = int(kind in _STATES and not had_gaps), self.lookup.feature(name) >= 0
        fault = 0
        if kind is Kind.CALENDAR:  # a new month or hour is no surprise, but a first date is
            fault = 0 if is_known or not had_numbers or self._is_date(stem) else Fault.DATES
        elif kind is Kind.NUMBER:
            fault = 0 if had_numbers else Fault.NUMBERS
        elif not had_others:
            fault = Fault.WORDS
        elif kind is Kind.LEVEL and not is_known:
            fault = Fault.UNKNOWN_LEVEL
        if fault:
            return _Expected(np.inf, -np.inf, fills, column, fault)
        if kind not in _STATES:  # of which there may be millions, so only a few are remembered
            if len(self._known) < _MOST_REMEMBERED:
                self._known[name] = _HARMLESS
            return _HARMLESS
        low, high = self.extremes[column].tolist() if kind is Kind.NUMBER else (1.0, 1.0)
        reach = high - low + 1e-6 * abs(high)
        expected = self._known[name] = _Expected(low - reach, high + reach, fills, column, 0)
        return expected

    def _gaps(self, rows: Indices, columns: Indices, n_rows: int) -> Iterator[Finding]:
        """Yield the first columns with a gap, given the cells of those that had none so far."""
        counts = np.bincount(columns, minlength=len(self.stems))
        gappy: dict[str, list[int]] = {}  # the items of a vector go together
        for column in np.flatnonzero(~self.had[:, 2] & (counts < n_rows)).tolist():
            name = column_of(self.stems[column])
            gappy.setdefault(vector_of(name) or name, []).append(column)
        for name, own in islice(sorted(gappy.items()), MOST_FINDINGS + 1):
            lacks = np.bincount(rows[np.isin(columns, own)], minlength=n_rows) < len(own)
            name = name if own[1:] else column_of(self.stems[own[0]])
            yield Finding(Fault.GAP, name, int(lacks.sum()), int(lacks.argmax()))

    def _of_entries(
        self, X: NamedMatrix, odd: Indices, rows: Indices, faults: Indices, gaps: list[Finding]
    ) -> Iterator[Finding]:
        """Yield the gravest findings among X's `odd` entries, which are in these rows."""
        names: dict[tuple[Fault, str], list[int]] = {}
        for at in np.unique(X.indices[odd]).tolist():
            fault = Fault(faults[at] or Fault.FAR)
            names.setdefault((fault, parse_name(X.names[at]).stem), []).append(at)
        for (fault, stem), own in islice(sorted(names.items()), MOST_FINDINGS + 1):
            is_own = np.isin(X.indices[odd], own)
            entries, found = odd[is_own], np.unique(rows[is_own])
            examples, learned, similar = list[str](), "", list[str]()
            if fault is Fault.UNKNOWN_COLUMN:
                similar = [gap.column for gap in gaps] + list(map(column_of, self.stems))
            elif fault in (Fault.NUMBERS, Fault.FAR):
                show = _date if self._is_date(stem) else number_text
                examples = list(map(show, first_distinct(X.values[entries])))
                learned = self._held(stem)
            elif fault is not Fault.DATES:
                levels = first_distinct(X.indices[entries], MOST_EXAMPLES + 1)
                examples = [v for at in levels if (v := parse_name(X.names[at]).value)]
                learned = self._held(stem)
            first = int(found[0])
            yield Finding(fault, column_of(stem), len(found), first, examples, learned, similar)

    def _held(self, stem: str) -> str:
        """Say what a column has held."""
        column = self._positions[stem]
        if not self.had[column, 0]:
            is_boolean = any(self.lookup.feature(f"{stem}={v}") >= 0 for v in ("true", "false"))
            return "true and false" if is_boolean else "words"
        low, high = map(
            _date if self._is_date(stem) else number_text, self.extremes[column].tolist()
        )
        kind = "dates" if self._is_date(stem) else "numbers"
        return f"only {low}" if low == high else f"{kind} from {low} to {high}"

    def _is_date(self, stem: str) -> bool:
        return any(self.lookup.feature(stem + part) >= 0 for part in _CALENDAR)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {stem: at for at, stem in enumerate(self.stems)}

    @cached_property
    def _number_features(self) -> Indices:
        return self.lookup.features(self.stems)

    @cached_property
    def _n_complete(self) -> int:
        return len(self.stems) - int(np.count_nonzero(self.had[:, 2]))


def _date(days: float) -> str:
    """Write days since 1970 as a date, or as a time of day within the first, else as a number."""
    try:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(days=days, seconds=0.5)
    except OverflowError:
        return number_text(days)
    return moment.strftime("%H:%M:%S") if 0 <= days < 1 else moment.date().isoformat()
