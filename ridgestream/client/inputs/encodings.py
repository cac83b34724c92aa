"""Encode rows as request bodies: npz for matrices, Arrow for frames, JSON for records."""

import io
import json as standard_json
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ridgestream.client.inputs.npz import npz_bytes
from ridgestream.errors import InvalidInputError
from sketchcore import fast_json
from sketchcore.io import Payload
from sketchcore.io.python_values import NARROW_FLOATS, plain_value

# The metadata of a table's field that is sent as a category, with the values of its batch only.
CATEGORY = {b"category": b""}


def arrays(X: Any, y: Any, weights: Any) -> Payload:
    """Return a dense or CSR matrix as npz, which is part of a form if `y` has labels."""
    if _has_labels(y):
        return _beside(arrays(X, None, None), y, weights, None)
    parts = {"X": X}
    if not isinstance(X, np.ndarray):
        parts = {"data": X.data, "indices": X.indices, "indptr": X.indptr, "shape": X.shape}
    return Payload(npz_bytes(parts | _given(y=y, weights=weights)), "application/x-npz")


def table(X: pa.Table, y: Any, weights: Any, targets: Sequence[str] | None) -> Payload:
    """Return a table as Arrow, or as a form if targets or weights come beside it."""
    for at, field in enumerate(X.schema):
        if field.metadata == CATEGORY:
            X = X.set_column(at, field.name, X.column(at).combine_chunks().dictionary_encode())
    return _beside(Payload(_arrow(X), "application/vnd.apache.arrow.stream"), y, weights, targets)


def rows(X: Sequence[Any], y: Any, weights: Any, targets: Sequence[str] | None) -> Payload:
    """Return plain records or lists as JSON. Labels, named targets and lists need a form."""
    beside = _given(y=y, weights=weights)
    is_narrow = y is not None and y.dtype.type in NARROW_FLOATS  # as a label, it is rounded
    if beside and not (targets or _has_labels(y) or is_narrow) and isinstance(X[0], dict):
        return _exact_json({"X": X} | plain_value(beside))
    return _beside(_exact_json(X), y, weights, targets)


def json(content: Any) -> Payload:
    """Return any content as JSON."""
    try:
        return Payload(fast_json.dumps(content, default=_listed), "application/json")
    except fast_json.JSONEncodeError as error:
        raise InvalidInputError(f"This cannot be sent as JSON: {error}.") from None


def form(parts: Mapping[str, bytes]) -> Payload:
    """Return named files as a multipart form."""
    boundary, chunks = secrets.token_hex(16), []
    for name, data in parts.items():
        head = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"; filename="{name}"'
        chunks += [head.encode(), b"\r\n\r\n", data, b"\r\n"]
    chunks.append(f"--{boundary}--\r\n".encode())
    return Payload(b"".join(chunks), f"multipart/form-data; boundary={boundary}")


def row_bytes(X: Any) -> int:
    """Estimate a row's bytes from the first alone, so that correcting a row moves no cut."""
    if isinstance(X, np.ndarray):
        return int(8 * X.shape[1])
    first = len(_exact_json(X[:1]).data) if isinstance(X, list) else X[:1].nbytes
    width = len(X[0]) if isinstance(X, list) else X.num_columns
    return int(max(8 * width, 2 ** first.bit_length() // 2))


def row_sizes(X: Any) -> NDArray[np.int64]:
    """Estimate the bytes of each record, or of each row of a table. Returns (rows,)."""
    if isinstance(X, list):
        return np.array([len(_standard_json(row)) for row in X])
    sizes = np.full(X.num_rows, 8 * X.num_columns, np.int64)
    for column in X.columns:
        if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
            sizes += pc.binary_length(column).fill_null(0).to_numpy()
        elif pa.types.is_nested(column.type):
            sizes += 2 ** (column.nbytes // X.num_rows).bit_length()  # a correction hardly moves it
    return sizes


def _beside(X: Payload, y: Any, weights: Any, targets: Sequence[str] | None) -> Payload:
    parts = {}
    if _has_labels(y):
        cells = [{targets[0]: label} for label in y[:, 0]] if targets else y.tolist()
        parts["y"] = _exact_json(cells).data
    elif targets:
        parts["y"] = _arrow(pa.table(list(y.reshape(len(y), -1).T), list(targets)))
    elif y is not None:
        parts["y"] = _npy(y)
    if weights is not None:
        parts["weights"] = _npy(weights)
    return form({"X": X.data, **parts}) if parts else X


def _has_labels(y: Any) -> bool:
    return y is not None and y.dtype.kind == "O"


def _exact_json(content: Any) -> Payload:
    """Return JSON that keeps long ids and infinities, which orjson refuses or writes as null."""
    with suppress(fast_json.JSONEncodeError):
        data = fast_json.dumps(content)
        if b"null" not in data or fast_json.loads(data) == content:
            return Payload(data, "application/json")
    return Payload(_standard_json(content), "application/json")


def _standard_json(content: Any) -> bytes:
    return standard_json.dumps(content, separators=(",", ":")).encode()


def _listed(value: Any) -> Any:
    """Convert numpy's numbers and arrays, and pandas's lists of names."""
    return value.tolist()


def _given(**parts: Any) -> dict[str, Any]:
    return {name: values for name, values in parts.items() if values is not None}


def _npy(values: Any) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, values, allow_pickle=False)
    return buffer.getvalue()


def _arrow(frame: pa.Table) -> bytes:
    buffer = io.BytesIO()
    with pa.ipc.new_stream(buffer, frame.schema) as writer:
        writer.write_table(frame)
    return buffer.getvalue()
