"""Add to slices the parts that wait for them, and merge slices into one summary.

A slice's bytes are the length of its summary, that summary (none at first), and its newest rows.
They depend only on the order of its parts, not on how many of them were flushed at a time.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sketchcore.limits import MIB
from sketchcore.stored.slice_codecs import SliceCodec, Step
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import Slice, Thinning

_LENGTH = struct.Struct("<Q")
_NO_SUMMARY = _LENGTH.pack(0)


def unread(slices: Iterable[Slice]) -> Iterator[Slice]:
    """Yield the slices whose data must be read from the store before these can be flushed."""
    for piece in slices:
        if piece.data is None:
            yield piece
        if piece.parts:
            yield from (old for old in piece.parts if type(old) is Slice and old.data is None)


def open_slice(codec: SliceCodec, data: bytes | None) -> tuple[bytes, list[Any]]:
    """Return a slice's summary, which may be empty, and a list of one run of rows or none."""
    assert data is not None
    if not data:
        return b"", []
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    return data[_LENGTH.size : end], [codec.load_run(data, end)] if end < len(data) else []


def flush_slices(codec: SliceCodec, slices: Iterable[Slice]) -> None:
    """Add each slice's parts to its data, which must have been read. They must be distinct."""
    waiting = [piece for piece in slices if piece.parts]
    if retired := [old for piece in waiting for old in piece.parts if type(old) is Slice]:
        flush_slices(codec, retired)
    for start in range(0, len(waiting), codec.merged_at_once):
        some = waiting[start : start + codec.merged_at_once]
        plans = [_plan(codec, piece) for piece in some]
        ready = [_only_summary(codec, steps) for steps, _ in plans]
        jobs = [steps for (steps, _), known in zip(plans, ready, strict=True) if known is None]
        summaries = iter(codec.summarise(jobs))
        for piece, (_, runs), known in zip(some, plans, ready, strict=True):
            summary = next(summaries) if known is None else known
            rows = codec.dump_runs(runs) if runs else b""
            piece.data = b"".join([_LENGTH.pack(len(summary)), summary, rows])
            piece.data_stamp, piece.parts = piece.stamp, []


def merge_at_once(codec: SliceCodec, slices: Sequence[Slice]) -> bool:
    """Return whether flushed slices are few, or so small that merging them in parts costs more."""
    if len(slices) <= codec.merged_at_once:
        return True
    spec, contents = codec.spec, [piece.data or b"" for piece in slices]
    n_summaries = sum(not data.startswith(_NO_SUMMARY) for data in contents)
    most = 4 * spec.state_bytes if spec.has_fixed_size else 64 * spec.n_features
    return n_summaries <= codec.merged_at_once and sum(map(len, contents)) <= max(most, MIB)


def merge_slices(
    codec: SliceCodec, slices: Sequence[Slice], half_life: float | None = None, newest: int = 0
) -> Summary:
    """Return the summary of flushed slices.

    Their weights halve for each `half_life` periods that they are older than `newest`.
    """
    summaries, runs = [], []
    for piece in sorted(slices, key=lambda piece: piece.last) if half_life else slices:
        factor = 2.0 ** ((piece.last - newest) / half_life) if half_life else 1.0
        summary, rows = open_slice(codec, piece.data)
        summaries += [(summary, factor)] if summary else []
        runs += [(run, factor) for run in rows]
    return codec.total(summaries, runs, sum(piece.n_rows for piece in slices))


def _plan(codec: SliceCodec, piece: Slice) -> tuple[list[Step], list[Any]]:
    """Return the steps that give the slice's new summary, and the runs that stay as rows."""
    summary, runs = open_slice(codec, piece.data)
    steps: list[Step] = [summary] if summary else []
    n_rows, least_rows, n_thinned = sum(map(len, runs)), codec.least_rows, len(steps)
    for part in _flattened(codec, piece.parts) if Slice in map(type, piece.parts) else piece.parts:
        if type(part) is bytes:
            steps.append(part)
            continue
        if type(part) is Thinning:
            if len(steps) > (0 if part.has_fallen else n_thinned):
                steps.append(part.share)
            n_thinned = len(steps)
            continue
        if part is None:  # a rewrite leaves a summary or rows, whichever is smaller
            is_due = bool(runs) and (bool(steps) or codec.is_due(runs, 0, n_rows))
        else:
            runs.append(part)
            before, n_rows = n_rows, n_rows + len(part)
            is_due = n_rows >= least_rows and codec.is_due(runs, before, n_rows)
        if is_due:
            steps.append(runs)
            runs, n_rows = [], 0
    return steps, runs


def _flattened(codec: SliceCodec, parts: list[Any]) -> Iterator[Any]:
    for part in parts:
        if type(part) is Slice:
            summary, runs = open_slice(codec, part.data)
            yield from [summary, *runs] if summary else runs
        else:
            yield part


def _only_summary(codec: SliceCodec, steps: list[Step]) -> bytes | None:
    """Return the summary that the steps give if there is nothing to compute, else None."""
    if not steps:
        return b""
    only = steps[0]
    return only if len(steps) == 1 and isinstance(only, bytes) and codec.keeps(only) else None
