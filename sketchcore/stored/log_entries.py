"""Write and apply log entries: a batch as its raw rows or its summary, whichever is smaller."""

import numpy as np
from scipy import sparse

from sketchcore.named_rows import AnyRows, NamedRows
from sketchcore.rows import Matrix, Rows
from sketchcore.stored.envelope import Body, corrupt, seal
from sketchcore.stored.named_rows import row_arrays, take_rows
from sketchcore.stored.state_format import State, check_consistent, dump_state, load_state
from sketchcore.summaries import Spec, Summary, new_summary

MAGIC = b"RSRW"
NAMED_MAGIC = b"RSNR"
# An entry without rows, after which all that a model stores is written anew under its settings.
REWRITE = seal(b"RSNW", [], version=3)
_DENSE = -1  # in place of the number of stored values


def encode_rows(spec: Spec, rows: AnyRows, past: Summary | None = None) -> bytes:
    """Return an entry for `apply_entry`. Give `past`, to be read, if `spec.needs_anchor(rows)`."""
    spec.check_shape(rows)
    if spec.is_logged_as_rows(rows):
        return encode_raw(rows)
    summary = new_summary(spec)
    if past is not None:
        summary.take_anchor(past)
    summary.add(rows)
    return dump_state(State(summary))


def encode_merge(summary: Summary) -> bytes:
    """Return an entry that merges `summary` in. Check first that the two specs are mergeable."""
    check_consistent(summary)
    return dump_state(State(summary))


def encode_raw(rows: AnyRows) -> bytes:
    """Return an entry that holds the rows themselves."""
    return _encode_raw(rows) if isinstance(rows, Rows) else seal(NAMED_MAGIC, row_arrays(rows))


def decode_rows(entry: bytes) -> AnyRows:
    """Return the rows that `encode_raw` wrote. Call `check_raw` too if they came from elsewhere."""
    return _decode_named(entry) if entry.startswith(NAMED_MAGIC) else _decode_raw(entry)


def apply_entry(summary: Summary, entry: bytes) -> Summary:
    """Add an entry's rows to the summary, and return the summary to go on with, as `merge` does.

    Raises `StateError` if the entry is damaged.
    """
    if entry == REWRITE:
        return summary
    if not entry.startswith((MAGIC, NAMED_MAGIC)):
        return summary.merge(load_state(entry).summary)
    summary.add(decode_rows(entry))
    return summary


def _decode_named(entry: bytes) -> NamedRows:
    body = Body(NAMED_MAGIC, entry)
    rows = take_rows(body)
    body.close()
    return rows


def _encode_raw(rows: Rows) -> bytes:
    X = rows.X
    if isinstance(X, np.ndarray):
        stored, arrays = _DENSE, [X]
    else:
        stored = X.nnz
        arrays = [X.data[:stored], X.indices[:stored].astype(np.int64), X.indptr.astype(np.int64)]
    weights = [] if rows.weights is None else [rows.weights]
    counts = np.array([*X.shape, rows.y.shape[1], stored, len(weights)], np.int64)
    return seal(MAGIC, [counts, *arrays, rows.y, *weights])


def _decode_raw(entry: bytes) -> Rows:
    body = Body(MAGIC, entry)
    n, d, t, stored, weighted = body.take("<i8", 5).tolist()
    X: Matrix
    if stored == _DENSE:
        X = body.take("<f8", n, d)
    else:
        parts = body.take("<f8", stored), body.take("<i8", stored), body.take("<i8", n + 1)
        try:
            X = sparse.csr_array(parts, shape=(n, d))
        except ValueError:
            raise corrupt("its sparse rows do not fit their shape") from None
    rows = Rows(X, body.take("<f8", n, t), body.take("<f8", n) if weighted else None)
    body.close()
    return rows
