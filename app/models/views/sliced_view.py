"""The view of a model with periods or groups: the index of its slices, and merges of them."""

import zlib
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from cachetools import LRUCache

from app.definition import Model
from app.errors import Damaged
from app.models.views.cached_solver import CachedSolver
from app.models.views.view import View
from app.server.hang_ups import stop_if_hung_up
from app.store.catalog import Record
from app.store.logs import Page, Snapshot
from sketchcore.fitting.history import pooled
from sketchcore.lazy import cached_property
from sketchcore.stored import slice_snapshot
from sketchcore.stored.log_entries import REWRITE
from sketchcore.stored.slice_codecs import slice_codec
from sketchcore.stored.slice_contents import flush_slices, merge_at_once, merge_slices
from sketchcore.stored.slice_table import SliceTable
from sketchcore.summaries import Summary
from sketchcore.summaries.slices.index import Place, Slice, SliceIndex

_SLICE_BYTES = 512  # of Python objects
_INDEX_BYTES = 96
_BRANCHES = 16


@dataclass(frozen=True)
class Blend:
    """Slices to merge. With `half_life`, in periods, each is weighted by its age at `newest`.

    With `others`, those are added too, reweighted to a total weight of `pool`.
    """

    slices: Sequence[Slice]
    half_life: float | None = None
    newest: int = 0
    others: "Blend | None" = None
    pool: float = 0.0

    @cached_property
    def key(self) -> Hashable:
        """Equal for blends with the same result, as a slice's stamp changes with its content."""
        stamps = tuple(piece.stamp for piece in self.slices)
        decay = self.half_life and (self.half_life, self.newest)
        return hash(stamps), len(stamps), decay, self.others and (self.others.key, self.pool)

    @cached_property
    def n_rows(self) -> int:
        """The rows of `slices`."""
        return sum(piece.n_rows for piece in self.slices)


class SlicedView(View):
    """The view of a sliced model.

    Applying the log only notes which slices have grown. Their numbers wait for a question.
    `answers` is for what callers work out from the index. It is emptied when the index changes.
    """

    def __init__(self, model: Model, cache_bytes: int) -> None:
        super().__init__(model)
        self.codec = slice_codec(model.spec)
        self.index = SliceIndex(model.settings.keep)
        self.answers: LRUCache[Hashable, Any] = LRUCache(256)
        self._base: list[Place] = []
        self._base_bytes = 0
        self._merged: LRUCache[Hashable, CachedSolver] = LRUCache(
            max(cache_bytes // 2, 1), lambda merged: 1024 + merged.nbytes
        )

    @property
    def nbytes(self) -> int:
        held = _SLICE_BYTES * len(self._base) + self.position.bytes + self._base_bytes
        return 4096 + held + int(self._merged.currsize)

    def drop_fits(self) -> None:
        self._merged.clear()

    def restore(self, snapshot: bytes | None) -> None:
        known = {piece.data_stamp: piece.data for piece in self.index if piece.data}
        self.index, header = SliceIndex(self.index.keep), None
        if snapshot is not None:
            self.index, header = slice_snapshot.load_index(snapshot, self.index.keep)
        self._start_at(header)
        self.codec = slice_codec(self.model.spec)
        self._base = [piece.place for piece in self.index if piece.place]
        self._base_bytes = sum(place.size for place in self._base) - self.position.bytes
        for piece in self.index if known else ():
            piece.data = known.get(piece.stamp)
        self.answers.clear()

    def apply_log(self, page: Page) -> None:
        for entry in page.entries:
            if entry.startswith(slice_snapshot.TAKE_BACK_MAGIC):
                self.index.take_back(slice_snapshot.decode_take_back(entry))
                self._merged.clear()
            elif entry == REWRITE:
                self.index.rewrite()
            else:
                table = SliceTable.from_bytes(entry)
                has_samples = bool(self.model.settings.sample_size)
                self.index.add(table.additions(self.codec), table.past_end, has_samples=has_samples)
        self.position = page.end
        self.answers.clear()

    def changed(self) -> list[Slice]:
        """Return the slices that `to_snapshot` writes, and so needs to have been read."""
        return [piece for piece in self.index if not slice_snapshot.is_stored(piece)]

    def compacted_bytes(self) -> int:
        """Return about what the store would hold after a compaction. `changed` must be read."""
        flush_slices(self.codec, self.changed())
        return sum(piece.nbytes for piece in self.index) + _INDEX_BYTES * len(self.index)

    def to_snapshot(self) -> Snapshot:
        flush_slices(self.codec, self.changed())
        base = self.base_seq, self._base
        data, changes = slice_snapshot.dump_index(self.index, self._header(), *base)
        return Snapshot(data, self.position, changes, tuple(self.index.forgotten))

    def build_on(self, snapshot: Snapshot) -> None:
        """Take a snapshot of this view, which Redis now holds, as the base, without reading it."""
        changes = snapshot.slices
        if changes and changes.index is self.index and changes.base_seq == self.base_seq:
            for piece, place in changes.moves:
                piece.place = place
            del self.index.forgotten[: len(snapshot.forgotten)]
            self.base_seq, self._base = snapshot.covers.seq, changes.places
            self._base_bytes = changes.nbytes - snapshot.covers.bytes

    def may_lead_to(self, record: Record) -> bool:
        # Another snapshot has replaced slices that this index names.
        return self.base_seq == record.base_seq and super().may_lead_to(record)

    def is_quick(self, page: Page) -> bool:
        takes_back = any(entry.startswith(slice_snapshot.TAKE_BACK_MAGIC) for entry in page.entries)
        return super().is_quick(page) and not takes_back

    def follow(self, model: Model) -> None:
        if model.spec != self.model.spec:
            self.codec = slice_codec(model.spec)
            self._merged.clear()
        super().follow(model)

    def fill(self, slices: Sequence[Slice], contents: Sequence[bytes | None]) -> bool:
        """Give slices the data that was read for them. Returns False if some has gone."""
        for piece, data in zip(slices, contents, strict=True):
            if data is not None and piece.place and zlib.crc32(data) != piece.place.checksum:
                raise Damaged("One of its slices does not match its checksum.")
            piece.data = data
        return None not in contents

    def cached(self, blend: Blend) -> CachedSolver | None:
        """Return the blend's result if it is at hand."""
        return self._merged.get(blend.key)

    def merged(
        self, blend: Blend, others: Callable[[Blend], CachedSolver] | None = None
    ) -> CachedSolver:
        """Return the blend's result, which must not be changed. Its slices must have been read.

        `others` gives the result of `blend.others`, for a caller that has many with the same.
        """
        if (found := self.cached(blend)) is None:
            stop_if_hung_up()
            if blend.others:
                everyone = (others or self.merged)(blend.others).solver.summary
                own = self._summary(Blend(blend.slices, blend.half_life, blend.newest))
                summary = pooled(own, everyone, blend.pool)
            else:
                summary = self._merge(blend)
            self.keep(blend, found := CachedSolver(summary, self.model.layout))
        return found

    def keep(self, blend: Blend, merged: CachedSolver) -> None:
        """Cache a blend's result at its present size: with as much of its fits as has room."""
        self._merged.pop(blend.key, None)
        for lighter in (CachedSolver.without_matrices, CachedSolver.without_fits):
            if merged.nbytes <= self._merged.maxsize:
                break
            merged = lighter(merged)
        with suppress(ValueError):  # still larger than the whole cache
            self._merged[blend.key] = merged

    def _summary(self, blend: Blend) -> Summary:
        return self.merged(blend).solver.summary

    def _merge(self, blend: Blend) -> Summary:
        slices, decay = blend.slices, (blend.half_life, blend.newest)
        size = self.codec.merged_at_once
        flush_slices(self.codec, slices)
        if merge_at_once(self.codec, slices):
            return merge_slices(self.codec, slices, *decay)
        # A tree of cached merges: after a write, only the branches above its slices are redone.
        while size * _BRANCHES < len(slices):
            size *= _BRANCHES
        total = self.codec.empty()
        for start in range(0, len(slices), size):
            total = total.merge(self._summary(Blend(slices[start : start + size], *decay)))
        return total
