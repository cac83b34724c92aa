"""Hash rows by their content.

Stored samples and the fingerprints of batches hold these hashes, so the recipe must never change.
"""

import hashlib
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.rows import Array

Hashes: TypeAlias = NDArray[np.uint64]


def row_hashes(rows: NamedRows) -> Hashes:
    """Return a hash of each row's features, its targets or class, and its weight."""
    hashes = feature_hashes(rows.X)
    parts = [class_hashes(rows)] if rows.classes else list(map(_bits, rows.y.T))
    for part in [*parts, _bits(np.ones(1) if rows.weights is None else rows.weights)]:
        hashes = _mixed(_mixed(hashes) ^ part)
    return hashes


def feature_hashes(X: NamedMatrix) -> Hashes:
    """Return a hash of each row's names and values, whatever their order."""
    sums = np.zeros(len(X.values) + 1, np.uint64)
    np.cumsum(_mixed(_mixed(_bits(X.values)) ^ name_hashes(X.names)[X.indices]), out=sums[1:])
    return np.diff(sums[X.indptr])


def class_hashes(rows: NamedRows) -> Hashes:
    """Return a hash of each row's class. Unlike its position, it does not depend on other rows."""
    return name_hashes(one.key for one in rows.classes)[rows.codes]


def name_hashes(names: Iterable[str]) -> Hashes:
    """Return a hash of each name."""
    encoded = (name.encode(errors="surrogatepass") for name in names)
    digests = (hashlib.blake2b(name, digest_size=8).digest() for name in encoded)
    return np.frombuffer(b"".join(digests), "<u8")


def uniform(hashes: Hashes) -> Array:
    """Return the hashes as numbers that are spread evenly between 0 and 1, but are never 0."""
    return ((hashes >> np.uint64(11)) + np.uint64(1)) * 2.0**-53


def _bits(values: Array) -> Hashes:
    return (values + 0.0).view(np.uint64)  # which makes -0 and 0 the same


def _mixed(values: Hashes) -> Hashes:
    """Return the values scrambled as by the generator SplitMix64."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        values ^= values >> np.uint64(shift)
        values *= np.uint64(factor)
    values ^= values >> np.uint64(31)
    return values
