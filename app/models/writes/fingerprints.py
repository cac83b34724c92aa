"""Digest a batch's rows, to tell a retry from another batch under the same Idempotency-Key.

What counts is what was read, as a retry's bytes can differ: zip times, multipart boundaries, the
order of an event's keys. Redis keeps these digests, so their recipe must never change.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.models.writes.writer import digest
from sketchcore.features import Batch
from sketchcore.named_rows import AnyRows, NamedMatrix, NamedRows
from sketchcore.summaries.sample.hashing import class_hashes, name_hashes


class Fingerprints:
    """Some rows of a batch have the fingerprint that they would have as a batch of their own."""

    def __init__(self, batch: Batch) -> None:
        assert batch.rows is not None
        X, groups = batch.rows.X, batch.groups
        self._per_value: list[NDArray[Any]] = []
        self._starts: NDArray[np.int64] | None = None
        if isinstance(X, NamedMatrix):
            self._per_value, self._starts = _sorted_by_name(X), X.indptr.astype("<i8")
        elif not isinstance(X, np.ndarray):
            self._per_value = [np.ascontiguousarray(X.data), X.indices.astype("<i8")]
            self._starts = X.indptr.astype("<i8")
        per_row = [
            X if isinstance(X, np.ndarray) else None,
            _targets(batch.rows),
            batch.rows.weights,
            batch.times,
            None if groups is None else name_hashes(groups.names)[groups.codes],
        ]
        self._per_row = [np.ascontiguousarray(part) for part in per_row if part is not None]

    def of(self, rows: slice) -> bytes:
        """Return the fingerprint of the rows from `rows.start` up to `rows.stop`."""
        parts = [part[rows] for part in self._per_row]
        if self._starts is not None:
            starts = self._starts[rows.start : rows.stop + 1]
            values = slice(starts[0], starts[-1])
            parts = [*[part[values] for part in self._per_value], starts - starts[0], *parts]
        return digest(b"%d" % (rows.stop - rows.start), *[part.data for part in parts])


def _targets(rows: AnyRows) -> NDArray[Any]:
    """Return the targets, or each row's hashed class."""
    if isinstance(rows, NamedRows) and rows.classes:
        return class_hashes(rows)
    return rows.y


def _sorted_by_name(X: NamedMatrix) -> list[NDArray[Any]]:
    """Return the stored values and the hashes of their names, sorted by hash within each row."""
    hashes = name_hashes(X.names)
    ranks = hashes.argsort().argsort()
    order = (X.entry_rows() * len(hashes) + ranks[X.indices]).argsort(kind="stable")
    return [X.values[order], hashes[X.indices[order]]]
