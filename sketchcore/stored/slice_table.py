"""Store rows that belong to many slices: a sliced batch in the log, or a model's export."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, compress, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchcore.named_rows import AnyRows, Indices
from sketchcore.stored.checks import check_range
from sketchcore.stored.envelope import Body, corrupt, seal, text_arrays
from sketchcore.stored.log_entries import decode_rows, encode_raw
from sketchcore.stored.names import name_arrays, take_names
from sketchcore.stored.row_checks import check_raw
from sketchcore.stored.slice_codecs import SliceCodec
from sketchcore.stored.slice_contents import open_slice
from sketchcore.stored.state_format import SLICED_MAGIC, load_state
from sketchcore.summaries.moments import MAX_ROWS
from sketchcore.summaries.slices.index import EARLIEST, Slice

MAGIC = b"RSSL"
MAX_PERIOD = 2**53

_FIRST, _LAST, _GROUP, _ROWS, _SIZE = range(5)


@dataclass(frozen=True)
class SliceTable:
    """Parts of slices, each a summary or a run of `rows`.

    `columns` is (5, parts): the first and the last period, the index into `groups`, the number of
    rows, and the size of the summary or 0 for a run. Periods before `past_end` are merged.
    """

    columns: NDArray[np.int64]
    groups: Sequence[str]
    summaries: Sequence[bytes]
    rows: AnyRows | None
    past_end: int = EARLIEST

    @classmethod
    def of_batch(
        cls, codec: SliceCodec, rows: AnyRows, periods: Indices, codes: Indices, groups: list[str]
    ) -> "SliceTable":
        """Sort rows into slices, given each one's period and its index into `groups`."""
        order = np.lexsort((codes, periods))
        if (np.diff(order) < 0).any():
            rows, periods, codes = rows[order], periods[order], codes[order]
        starts = np.flatnonzero(np.append(True, (np.diff(periods) != 0) | (np.diff(codes) != 0)))
        used, codes = np.unique(codes[starts], return_inverse=True)
        counts = np.diff(starts, append=len(rows))
        columns = np.array([periods[starts], periods[starts], codes, counts, 0 * counts], np.int64)
        summaries, left = [], rows
        if len(long := np.flatnonzero(counts >= codec.least_rows)):
            edges = np.column_stack([starts[long], starts[long] + counts[long]]).ravel()
            runs = codec.cut(rows, edges.tolist())[::2]
            due = [codec.is_due([run], 0, len(run)) for run in runs]
            summaries = codec.summarise([[[run]] for run in compress(runs, due)])
            columns[_SIZE, long[due]] = list(map(len, summaries))
            left = rows[np.flatnonzero(np.repeat(columns[_SIZE] == 0, counts))]
        names = [groups[code] for code in used.tolist()]
        return cls(columns, names, summaries, left if len(left) else None)

    @classmethod
    def of_slices(cls, codec: SliceCodec, slices: Sequence[Slice], past_end: int) -> "SliceTable":
        """Return all that these flushed slices hold."""
        codes: dict[str, int] = {}
        parts, summaries, all_runs = [], [], []
        for piece in slices:
            summary, runs = open_slice(codec, piece.data)
            key = piece.first, piece.last, codes.setdefault(piece.group, len(codes))
            if summary:
                parts.append((*key, piece.n_rows - sum(map(len, runs)), len(summary)))
                summaries.append(summary)
            parts += [(*key, len(run), 0) for run in runs]
            all_runs += runs
        rows = codec.join(all_runs) if all_runs else None
        return cls(
            np.array(parts, np.int64).reshape(-1, 5).T, list(codes), summaries, rows, past_end
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> "SliceTable":
        """Read what `to_bytes` wrote. Call `check` too if it came from elsewhere."""
        body = Body(MAGIC, data)
        n_parts, rows_size, past_end = body.take("<i8", 3).tolist()
        columns, groups = body.take("<i8", 5, n_parts), take_names(body)
        summaries = [body.take("u1", size).tobytes() for size in columns[_SIZE].tolist() if size]
        rows = decode_rows(body.take("u1", rows_size).tobytes()) if rows_size else None
        body.close()
        return cls(columns, groups, summaries, rows, past_end)

    def to_bytes(self) -> bytes:
        """Return the table as an entry of a log."""
        rows = b"" if self.rows is None else encode_raw(self.rows)
        counts = np.array([self.columns.shape[1], len(rows), self.past_end], np.int64)
        joined = np.frombuffer(b"".join([*self.summaries, rows]), np.uint8)
        return seal(MAGIC, [counts, self.columns, *name_arrays(self.groups), joined])

    @property
    def n_rows(self) -> int:
        """The rows of all parts."""
        return sum(self.columns[_ROWS].tolist())

    @property
    def span(self) -> tuple[int, int]:
        """The oldest and the newest period, or zeros if there is none."""
        if not self.columns.size:
            return 0, 0
        return int(self.columns[_FIRST].min()), int(self.columns[_LAST].max())

    def additions(self, codec: SliceCodec) -> Iterator[tuple[int, int, str, int, Any]]:
        """Yield the parts as `SliceIndex.add` takes them."""
        first, last, codes, n_rows, sizes = self.columns.tolist()
        parts: Any = self.summaries
        if self.rows is not None:
            counts = self.columns[_ROWS, self.columns[_SIZE] == 0].tolist()
            parts = codec.cut(self.rows, [0, *accumulate(counts)])
            if self.summaries:
                sources = iter(parts), iter(self.summaries)
                parts = [next(sources[size > 0]) for size in sizes]
        return zip(first, last, map(self.groups.__getitem__, codes), n_rows, parts, strict=True)

    def check(self, codec: SliceCodec) -> None:
        """Raise `StateError` unless some rows could have given this table."""
        first, last, codes, n_rows, sizes = self.columns
        check_range(self.columns[:_GROUP], "period", -MAX_PERIOD, MAX_PERIOD)
        check_range(codes, "group number", 0, len(self.groups) - 1)
        check_range(n_rows, "row count", 1, MAX_ROWS)
        is_past = last < self.past_end
        ends_right = self.past_end == (last[is_past].max() + 1 if is_past.any() else EARLIEST)
        if not ends_right or (first > last).any() or (first != last)[~is_past].any():
            raise corrupt("its periods contradict each other")
        if sum(n_rows[sizes == 0].tolist()) != (0 if self.rows is None else len(self.rows)):
            raise corrupt("its slices do not add up to its rows")
        if self.rows is not None:
            check_raw(codec.spec, self.rows)
        counts = n_rows[sizes > 0].tolist()
        for start, stop in pairwise([*range(0, len(counts), codec.merged_at_once), len(counts)]):
            codec.check(self.summaries[start:stop], counts[start:stop])


def dump_slices(definition: bytes, table: SliceTable) -> bytes:
    """Return a sliced model's state: the JSON that defines the model, and all its slices."""
    return seal(SLICED_MAGIC, [*text_arrays(definition), *text_arrays(table.to_bytes(), False)])


def count_rows(data: bytes) -> int:
    """Return how many rows exported state holds, with slices or without. Raises `StateError`."""
    if data.startswith(SLICED_MAGIC):
        return SliceTable.from_bytes(load_slices(data)[1]).n_rows
    return load_state(data).summary.n_rows


def load_slices(data: bytes) -> tuple[bytes, bytes]:
    """Return the definition and the table's bytes from what `dump_slices` wrote."""
    body = Body(SLICED_MAGIC, data)
    parts = body.take_text(), body.take_text()
    body.close()
    return parts
