"""Recognise rows by their values, whatever their order, notation or file format."""

import zlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.features import Batch
from sketchcore.named_rows import NamedRows

Hashes: TypeAlias = NDArray[np.uint64]

_SAMPLE_SIZE = 64
_ROWS_AT_ONCE = 4096
_KEPT_BITS = 16  # about five digits, so that a number may be rounded when it is saved again


def row_hashes(batch: Batch | None) -> Hashes:
    """Return the distinct hashes of a batch's rows, sorted. Without a batch there are none."""
    if batch is None or batch.rows is None:
        return np.zeros(0, np.uint64)
    rows, y = batch.rows, batch.rows.y
    if isinstance(rows, NamedRows):
        named = rows.X
        X: Any = sparse.csr_array((named.values, named.indices, named.indptr), named.shape)
        columns = _of_names(named.names)
        if rows.classes:  # their positions differ from batch to batch
            y = _of_names(one.key for one in rows.classes)[rows.codes, None].astype(np.float64)
    else:
        X, columns = rows.X, np.arange(rows.X.shape[1], dtype=np.uint64)
    hashes = _summed(X, _mixed(columns)) + _summed(y, np.arange(y.shape[1], dtype="u8"))
    if batch.times is not None:
        hashes += _mixed(np.ascontiguousarray(batch.times, np.float64).view(np.uint64))
    if batch.groups is not None:
        hashes += _mixed(_of_names(batch.groups.names))[batch.groups.codes]
    return np.unique(hashes)


def sample_of(hashes: Hashes) -> tuple[int, ...]:
    """Return the smallest hashes. They are a random sample, and the same one for the same rows."""
    return tuple(hashes[:_SAMPLE_SIZE].tolist())


def mostly_shared(sample: Sequence[int], hashes: Hashes) -> bool:
    """Whether about half of the smaller of two sets of rows, or more, is in the other one."""
    if not sample:
        return False
    comparable = hashes[: np.searchsorted(hashes, np.uint64(sample[-1]), side="right")]
    if len(sample) < _SAMPLE_SIZE:  # it holds all rows
        comparable = hashes
    at = np.searchsorted(comparable, wanted := np.array(sample, np.uint64))
    found = at < len(comparable)
    shared = int((comparable[at[found]] == wanted[found]).sum())
    return shared > 0 and 2 * shared >= min(len(sample), len(comparable))


def _summed(X: Any, columns: Hashes) -> Hashes:
    """Return, for each row, the sum of the hashes of its cells that are not zero."""
    sums = []
    for start in range(0, X.shape[0], _ROWS_AT_ONCE):
        block = sparse.csr_array(X[start : start + _ROWS_AT_ONCE])
        fraction, exponent = np.frexp(block.data.astype(np.float64))
        rounded = np.ldexp(np.rint(fraction * 2**_KEPT_BITS), exponent - _KEPT_BITS)
        cells = _mixed(rounded.view(np.uint64) ^ columns[block.indices]) * (rounded != 0)
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(cells, dtype=np.uint64)])
        sums.append(np.diff(running[block.indptr]))
    return np.concatenate(sums)


def _of_names(names: Iterable[str]) -> Hashes:
    return np.array([zlib.crc32(name.encode(errors="replace")) for name in names], np.uint64)


def _mixed(values: Hashes) -> Hashes:
    """Spread each bit over all 64, by rounds of shifting and multiplying."""
    for _ in range(3):
        values = (values ^ (values >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return values
