"""Convert checked rows to and from the bytes in which a dataset is stored and passed on.

A dataset is a sequence of parts, one per upload or append. Each is its arrays end to end, with X
coded as `sketchcore/features/fixed/coded.py` describes.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, model_validator
from scipy import sparse

from sketchcore.features import Layout
from sketchcore.features.fixed.coded import final_features
from sketchcore.features.fixed.onehot import is_mostly_zeros
from sketchcore.features.fixed.origin import Origin
from sketchcore.features.layouts.fixed import encoded_names
from sketchcore.io.names import default_features
from sketchcore.limits import MIB
from sketchcore.rows import Rows

CHUNK_BYTES = 4 * MIB  # Redis serves nobody else while it copies one

_MOST_ALIKE, _MOST_WARNINGS = 3, 50


class Part(BaseModel, frozen=True):
    """The shape of one part, which fixes the type and length of each of its arrays."""

    n_rows: int
    width: int
    n_targets: int
    weighted: bool = False
    nonzeros: int | None = None  # None for a dense matrix
    is_float32: bool = False  # of X
    rows_dropped: int = 0
    n_levels: tuple[int, ...] = ()  # of each categorical column, up to and with this part
    warnings: tuple[str, ...] = ()

    @property
    def nbytes(self) -> int:
        return sum(np.dtype(dtype).itemsize * count for dtype, count in self.arrays.values())

    @property
    def arrays(self) -> dict[str, tuple[str, int]]:
        """Each array's type and length, in stored order. Floats come first, to align them all."""
        n_rows, nonzeros, real = self.n_rows, self.nonzeros, "<f4" if self.is_float32 else "<f8"
        arrays = {"y": ("<f8", n_rows * self.n_targets)}
        if self.weighted:
            arrays["weights"] = ("<f8", n_rows)
        if nonzeros is None:
            return arrays | {"X": (real, n_rows * self.width)}
        index = "<i4" if max(nonzeros, n_rows, self.width) < 2**31 else "<i8"
        return arrays | {
            "data": (real, nonzeros),
            "indices": (index, nonzeros),
            "indptr": (index, n_rows + 1),
        }


class Columns(BaseModel, frozen=True):
    """How a dataset's rows are read: a `Layout` as plain data, which is far quicker to load."""

    inputs: tuple[str, ...] | None = None  # None if they are the features
    levels: dict[str, tuple[str, ...]] = {}  # in the order of their arrival
    drop_first: bool = False
    origin: Origin = Origin()
    conventions: dict[str, Any]  # the layout's other fields

    @classmethod
    def of(cls, layout: Layout, origin: Origin, drop_first: bool) -> Self:
        own = {"features", "targets", "levels", "drop_first"}
        return cls(
            inputs=layout.inputs if layout.levels else None,
            levels=layout.levels,
            drop_first=drop_first,
            origin=origin,
            conventions=layout.model_dump(mode="json", exclude=own, exclude_defaults=True),
        )


class Contents(BaseModel, frozen=True):
    """A dataset's names and parts, with their totals."""

    n_rows: int
    features: tuple[str, ...]
    targets: tuple[str, ...]
    weighted: bool
    nonzeros: int | None  # None if every part is dense
    rows_dropped: int
    warnings: tuple[str, ...]
    parts: tuple[Part, ...]
    columns: Columns | None = None  # None in what releases 1 and 2 stored

    @classmethod
    def of(
        cls,
        parts: Sequence[Part],
        inputs: Sequence[str],
        targets: tuple[str, ...],
        columns: Columns | None,
    ) -> Self:
        levels, drop_first = (columns.levels, columns.drop_first) if columns else ({}, False)
        counts = [part.nonzeros for part in parts if part.nonzeros is not None]
        dense_cells = sum(part.n_rows * part.width for part in parts if part.nonzeros is None)
        return cls(
            n_rows=sum(part.n_rows for part in parts),
            features=final_features(inputs, levels, drop_first),
            targets=targets,
            weighted=any(part.weighted for part in parts),
            nonzeros=sum(counts) + dense_cells if counts else None,
            rows_dropped=sum(part.rows_dropped for part in parts),
            warnings=tuple(warning for part in parts for warning in part.warnings),
            parts=tuple(parts),
            columns=columns,
        )

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.parts)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The name of each column of the stored X."""
        return (self.columns and self.columns.inputs) or self.features

    @property
    def is_sparse(self) -> bool:
        """Whether a solve gets the rows as a sparse matrix."""
        return self.nonzeros is not None or is_mostly_zeros(len(self.features), len(self.inputs))

    @property
    def drop_first(self) -> bool:
        return bool(self.columns and self.columns.drop_first)

    @property
    def origin(self) -> Origin:
        return self.columns.origin if self.columns else Origin()

    def coded_layout(self) -> Layout:
        """Return the layout of the stored rows. That takes a while for a million features."""
        return Layout(**self.layout_fields())

    def layout_fields(self) -> dict[str, Any]:
        """Return `coded_layout` as plain data."""
        inputs, columns = self.inputs, self.columns
        if columns is None:
            named = inputs != default_features(len(inputs))
            return {"features": inputs, "targets": self.targets, "named": named}
        features = encoded_names(inputs, columns.levels, drop_first=False)
        names = {"features": features, "targets": self.targets, "levels": columns.levels}
        return names | columns.conventions

    def reads_like(self, other: "Contents") -> bool:
        """Return whether a part that was read for one of the two can join the other."""
        return self.columns == other.columns

    def followed_by(self, later: "Contents") -> "Contents":
        """Return these contents with the one part that was read by their layout."""
        (part,) = later.parts
        kinds = [_kind(warning) for warning in self.warnings]
        fresh = [w for w in part.warnings if kinds.count(_kind(w)) < _MOST_ALIKE]
        place = f"In part {len(self.parts) + 1}: "
        told = tuple(place + warning for warning in fresh[: max(_MOST_WARNINGS - len(kinds), 0)])
        parts = [*self.parts, part.model_copy(update={"warnings": told})]
        return Contents.of(parts, self.inputs, self.targets, self.columns and later.columns)

    def until(self, n_parts: int) -> "Contents":
        """Return the contents as they were with so many parts."""
        parts, columns = self.parts[:n_parts], self.columns
        if columns:
            counted = zip(columns.levels.items(), parts[-1].n_levels, strict=True)
            levels = {name: levels[:count] for (name, levels), count in counted}
            columns = columns.model_copy(update={"levels": levels})
        return Contents.of(parts, self.inputs, self.targets, columns)

    @model_validator(mode="before")
    @classmethod
    def _as_one_part(cls, fields: Any) -> Any:
        """Give a part to what releases 1 and 2 stored."""
        if not isinstance(fields, dict) or "parts" in fields or "features" not in fields:
            return fields
        shape = {"width": len(fields["features"]), "n_targets": len(fields["targets"])}
        return fields | {"parts": [fields | shape]}


def pack(rows: Rows, part: Part) -> Iterator[bytes]:
    """Yield the arrays in turn, each in chunks of `CHUNK_BYTES` and a last one of at most that."""
    X = rows.X
    arrays: dict[str, Any] = {"y": rows.y, "weights": rows.weights}
    if isinstance(X, np.ndarray):
        arrays["X"] = X
    else:
        arrays |= {"data": X.data, "indices": X.indices, "indptr": X.indptr}
    for name, (dtype, _) in part.arrays.items():
        raw = np.ascontiguousarray(arrays[name], dtype).reshape(-1).view(np.uint8)
        for start in range(0, len(raw), CHUNK_BYTES):
            yield raw[start : start + CHUNK_BYTES].tobytes()


def unpack(data: bytes, parts: Sequence[Part]) -> Rows:
    """Return the rows of all parts in float64. Those of one such part are views of `data`."""
    pieces, offset = [], 0
    for part in parts:
        arrays: dict[str, NDArray[Any]] = {}
        for name, (dtype, count) in part.arrays.items():
            arrays[name] = np.frombuffer(data, dtype, count, offset)
            offset += arrays[name].nbytes
        pieces.append(rows_of(arrays, part))
    return join(pieces)


def rows_of(arrays: dict[str, NDArray[Any]], part: Part) -> Rows:
    """Return the rows in a part's arrays, or in stretches of them. X keeps its stored type."""
    y, weights = arrays["y"].reshape(-1, part.n_targets), arrays.get("weights")
    shape = (len(y), part.width)
    if part.nonzeros is None:
        return Rows(arrays["X"].reshape(shape), y, weights)
    csr = (arrays["data"], arrays["indices"], arrays["indptr"])
    return Rows(sparse.csr_array(csr, shape=shape), y, weights)


def join(pieces: Sequence[Rows]) -> Rows:
    """Return the rows in turn, in float64. They are sparse if any are, and weigh 1 by default."""
    if len(pieces) == 1:
        return Rows(pieces[0].X.astype(np.float64, copy=False), pieces[0].y, pieces[0].weights)
    blocks: list[Any] = [rows.X for rows in pieces]
    X: Any
    if any(map(sparse.issparse, blocks)):
        X = sparse.vstack(list(map(sparse.csr_array, blocks)), "csr", dtype=np.float64)
    else:
        X = np.concatenate(blocks, dtype=np.float64)
    weights = None
    if any(rows.weights is not None for rows in pieces):
        each = [np.ones(len(rows)) if rows.weights is None else rows.weights for rows in pieces]
        weights = np.concatenate(each)
    return Rows(X, np.concatenate([rows.y for rows in pieces]), weights)


def _kind(warning: str) -> str:
    """Return a warning without its part, its counts and its details."""
    return re.sub(r"^In part \d+: |\d+ rows?|\(.*\)|\d", "", warning)
