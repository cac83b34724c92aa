"""Store a sparse summary: its held rows in CSR form, its Gram matrix, then its fold.

Arrays of 8-byte numbers come before those of 4 bytes, which are padded, so that all stay aligned.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from sketchcore.linalg import TINY
from sketchcore.named_rows import Indices
from sketchcore.rows import MAX_VALUE, Array, Csr, Rows
from sketchcore.settings import MAX_ALPHA
from sketchcore.stored.checks import (
    HEAVIEST,
    LARGEST,
    check_cross_moments,
    check_range,
    column_lengths,
    parse_fields,
    take_numbers,
)
from sketchcore.stored.envelope import Body, corrupt
from sketchcore.summaries import Spec
from sketchcore.summaries.moments import MAX_ROWS, Mean, Moments, RowCount
from sketchcore.summaries.sparse.fold import MOST_CREDIT, Folded
from sketchcore.summaries.sparse.gram import SparseGram, csr, needs_centring
from sketchcore.summaries.sparse.summary import SparseSummary


class _Held(BaseModel, extra="forbid", strict=True):
    rows: int = Field(ge=0)
    values: int = Field(ge=0)
    weighted: bool


class _Gram(BaseModel, extra="forbid", strict=True):
    columns: int = Field(ge=0)
    products: int = Field(ge=0)
    precise_means: int = Field(ge=0)


class _Folded(BaseModel, extra="forbid", strict=True):
    gram: _Gram
    alpha: float = Field(ge=TINY, le=MAX_ALPHA)
    evicted: int = Field(ge=0, le=MAX_ROWS)


class _Fields(BaseModel, extra="forbid", strict=True):
    held: _Held
    gram: _Gram | None
    folded: list[_Folded] = Field(max_length=1)
    row_count: float = Field(ge=0, le=MAX_ROWS)
    row_count_squares: float = Field(ge=0, le=MAX_ROWS)
    next_compression: int = Field(ge=0, le=2**62)


def write(summary: SparseSummary) -> tuple[dict[str, Any], list[NDArray[Any]]]:
    """Return the summary's own fields of the JSON header, and its arrays."""
    summary = summary.faded()
    rows, gram = summary.rows(), summary.gram
    assert not isinstance(rows.X, np.ndarray)
    weights = [] if rows.weights is None else [rows.weights]
    fields = _Fields(
        held=_Held(rows=len(rows), values=rows.X.nnz, weighted=bool(weights)),
        gram=_gram_fields(gram) if gram else None,
        folded=[
            _Folded(gram=_gram_fields(f.gram), alpha=f.alpha, evicted=min(f.evicted, MAX_ROWS))
            for f in summary.folded
        ],
        row_count=summary.count.total,
        row_count_squares=summary.count.squares,
        next_compression=summary.next_compression,
    )
    arrays = [*_csr_arrays(rows.X), rows.y, *weights, *(_gram_arrays(gram) if gram else ())]
    for folded in summary.folded:
        arrays += [*_gram_arrays(folded.gram), folded.surplus, *_padded(folded.credit)]
    return fields.model_dump(), arrays


def read(body: Body, spec: Spec, n_rows: int, fields: dict[str, Any]) -> SparseSummary:
    """Rebuild the summary from untrusted fields and arrays. Raises `StateError`."""
    header, summary = parse_fields(_Fields, fields), SparseSummary(spec)
    if header.held.rows + bool(header.gram or header.folded) > n_rows:
        raise corrupt("it holds more rows than it has seen")
    summary.n_rows, summary.next_compression = n_rows, header.next_compression
    summary.count = RowCount(header.row_count, header.row_count_squares)
    summary.hold(_read_rows(body, spec, header.held))
    summary.gram = _read_gram(body, spec, header.gram) if header.gram else None
    summary.folded = [_read_folded(body, spec, folded) for folded in header.folded]
    return summary


def check(summary: SparseSummary) -> None:
    """Raise `StateError` unless each product of two columns is within their lengths."""
    for folded in summary.folded:  # whose cross moments are adjusted, and so may be larger
        _check_products(folded.gram)
    if not (gram := summary.gram):
        return
    _check_products(gram)
    d, moments = len(gram.columns), gram.moments
    check_cross_moments(moments)
    # A merge fills in the products of these columns with all others.
    if d * int((gram.centred | needs_centring(moments)).sum()) > 4 * gram.upper.nnz + 2**25:
        raise corrupt("it has too few products for so many filled columns")


def _check_products(gram: SparseGram) -> None:
    upper, scatter = gram.upper.tocoo(), gram.moments.scatter[: len(gram.columns)]
    lengths = column_lengths(scatter + gram.offset**2)
    if (abs(upper.data) > lengths[upper.row] * lengths[upper.col]).any():
        raise corrupt("its covariance is larger than its scatter allows")


def _gram_fields(gram: SparseGram) -> _Gram:
    precise = int(np.count_nonzero(gram.moments.mean.low))
    return _Gram(columns=len(gram.columns), products=gram.upper.nnz, precise_means=precise)


def _gram_arrays(gram: SparseGram) -> Iterator[NDArray[Any]]:
    moments, precise = gram.moments, np.flatnonzero(gram.moments.mean.low)
    yield np.array([moments.weight, moments.effective_rows])
    yield from (moments.mean.high, moments.mean.low[precise], moments.scatter, moments.cross)
    yield from _padded(precise.astype(np.int32), gram.columns.astype(np.int32), gram.centred)
    yield from _csr_arrays(gram.upper)


def _csr_arrays(matrix: Csr) -> list[NDArray[Any]]:
    lengths = np.diff(matrix.indptr).astype(np.int32)
    return [matrix.data, *_padded(matrix.indices.astype(np.int32, copy=False), lengths)]


def _padded(*arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Return the arrays, and zeros up to a multiple of 8 bytes."""
    return [*arrays, np.zeros(-sum(array.nbytes for array in arrays) % 8, np.uint8)]


def _read_rows(body: Body, spec: Spec, held: _Held) -> Rows:
    X = _read_csr(body, "held row", MAX_VALUE, held.values, held.rows, spec.n_features)
    y = take_numbers(body, "held target", -MAX_VALUE, MAX_VALUE, held.rows, spec.n_targets)
    weights = take_numbers(body, "held weight", 0, HEAVIEST, held.rows) if held.weighted else None
    if weights is not None:
        check_range(weights.sum(keepdims=True), "weight", 0, HEAVIEST)
    return Rows(X, y, weights)


def _read_gram(body: Body, spec: Spec, header: _Gram) -> SparseGram:
    d, t, k = header.columns, spec.n_targets, header.precise_means
    weight = take_numbers(body, "weight", 5e-324, HEAVIEST, 1).item()
    effective = take_numbers(body, "effective row count", 1, MAX_ROWS, 1).item()
    high = take_numbers(body, "mean", -MAX_VALUE, MAX_VALUE, d + t)
    lows = take_numbers(body, "mean", -MAX_VALUE * 1e-15, MAX_VALUE * 1e-15, k)
    scatter = take_numbers(body, "scatter", 0, LARGEST, d + t)
    cross = take_numbers(body, "cross moment", -LARGEST, LARGEST, d, t)
    low: Array = np.zeros(d + t)
    low[_read_positions(body, k, d + t)] = lows
    columns, centred = _read_positions(body, d, spec.n_features), body.take("u1", d) != 0
    body.take("u1", -(4 * k + 5 * d) % 8)
    upper = _read_csr(body, "covariance", LARGEST, header.products, d, d)
    if (upper.indices <= np.arange(d, dtype=np.int32).repeat(np.diff(upper.indptr))).any():
        raise corrupt("its covariance has entries that are not above the diagonal")
    moments = Moments(weight, effective, Mean(high.copy(), low), scatter.copy(), cross.copy())
    return SparseGram(columns, moments, centred, upper)


def _read_folded(body: Body, spec: Spec, header: _Folded) -> Folded:
    gram = _read_gram(body, spec, header.gram)
    if not gram.centred.all():
        raise corrupt("its fold is not centred")
    surplus = take_numbers(body, "squared error", -LARGEST, LARGEST, spec.n_targets)
    credit = body.take("<f4", len(gram.columns))
    body.take("u1", credit.nbytes % 8)
    check_range(credit, "credit", 0, 2 * MOST_CREDIT)
    return Folded(gram, surplus.copy(), header.alpha, credit.copy(), header.evicted)


def _read_positions(body: Body, count: int, width: int) -> Indices:
    positions = body.take("<i4", count)
    check_range(positions, "column number", 0, width - 1)
    if (np.diff(positions) <= 0).any():
        raise corrupt("its column numbers are not in order")
    return positions.copy()


def _read_csr(body: Body, what: str, most: float, values: int, rows: int, width: int) -> Csr:
    data = take_numbers(body, what, -most, most, values)
    indices, lengths = body.take("<i4", values), body.take("<i4", rows)
    body.take("u1", 4 * ((values + rows) % 2))
    check_range(indices, "column number", 0, width - 1)
    check_range(lengths, "row length", 0, width)
    if lengths.sum(dtype=np.int64) != values:
        raise corrupt("its rows' lengths do not add up to its values")
    indptr = np.zeros(rows + 1, np.int32 if values < 2**31 else np.int64)
    np.cumsum(lengths, out=indptr[1:])
    matrix = csr(data.copy(), indices.copy(), indptr, width)
    matrix.sum_duplicates()
    if matrix.nnz < values:
        raise corrupt(f"its {what} has two values in one place")
    return matrix
