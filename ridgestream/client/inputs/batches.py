"""Cut the rows that a caller holds, in any form, into request bodies of a bounded size."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from ridgestream.client.inputs import encodings, frames
from ridgestream.client.inputs.cells import NESTED
from ridgestream.client.inputs.dry_run import layout_of
from ridgestream.client.inputs.options import read_options
from ridgestream.errors import InvalidInputError, as_client_error
from ridgestream.results import Model
from sketchcore.features import schema_of
from sketchcore.io import Payload, Piece, split_file
from sketchcore.options import ReadOptions
from sketchcore.rows import check_matrix, check_rows

_FEW_RECORDS = 256
_INDEX = re.compile(r" \((X|y|weights)(\[\d+\])+\)")


class Input:
    """Rows in any form that the client takes, with the options that say how to read them."""

    def __init__(self, X: Any, y: Any, weights: Any, options: Mapping[str, Any]) -> None:
        self.options = read_options(options)
        self._given = X, y, weights
        self._model: Model | None = None
        self._is_open = self.options.schema_ == "open"
        self._frame: frames.Columns | None = None
        if isinstance(X, str | os.PathLike):
            self._X: Any = Path(X)
            return
        with as_client_error():
            self._X = self._features(X)
            self._n_rows = self._X.shape[0] if hasattr(self._X, "shape") else len(self._X)
            if not self._n_rows:
                raise InvalidInputError("X has no rows. Send at least one.")
            self._y, self._weights = self._column(y, "y"), self._column(weights, "weights")
        self._targets = frames.column_names(y)
        if self._targets and _is_matrix(self._X) and not self.options.target:
            self.options = self.options.model_copy(update={"target": self._targets})

    def needs_model(self, most_bytes: int) -> bool:
        """Whether to ask for the model first: the rows may be split, or its schema matters."""
        if isinstance(self._X, Path) or (not self._is_open and self._is_loose()):
            return True
        if isinstance(self._X, list):  # whose later records may be much larger than the first
            return self._n_rows > _FEW_RECORDS or len(self._starts(most_bytes)) > 1
        return getattr(self._X, "nbytes", 0) > most_bytes or len(self._starts(most_bytes)) > 1

    def adapt_to(self, model: Model | None) -> None:
        """Encode and cut the rows as this model reads them."""
        self._model = model
        self._is_open = self._is_open or bool(model and model.schema == "open")

    def batches(self, most_bytes: int) -> Iterator[Piece]:
        """Yield the bodies. The same rows are cut at the same places, whatever comes after them."""
        if not isinstance(self._X, Path):
            starts = self._starts(most_bytes)
            for rows in map(slice, starts, [*starts[1:], self._n_rows]):
                body = self._encode(rows)
                yield Piece(body.data, body.content_type, rows_before=rows.start)
        elif any(part is not None for part in self._given[1:]):
            body = self.whole()
            yield Piece(body.data, body.content_type)
        else:
            with self._X.open("rb") as file, as_client_error():
                yield from split_for(self._model, file, self.options, most_bytes)

    def whole(self) -> Payload:
        """Return all rows as one body."""
        if not isinstance(self._X, Path):
            self._keep_loose_cells()
            return self._encode(slice(None))
        files = dict(zip(("X", "y", "weights"), self._given, strict=True))
        files = {name: path for name, path in files.items() if path is not None}
        if not all(isinstance(path, str | os.PathLike) for path in files.values()):
            raise InvalidInputError("X is a path, so give y and weights as paths, or use target=.")
        parts = {name: Path(path).read_bytes() for name, path in files.items()}
        return encodings.form(parts) if len(parts) > 1 else Payload(parts["X"])

    def _column(self, values: Any, name: str) -> Any:
        """Return `y` or `weights` as an array. The model judges missing and extreme numbers."""
        if values is None:
            return None
        if isinstance(values, str):
            option = "target" if name == "y" else "weight"
            raise InvalidInputError(f"{name} takes numbers. Name a column as {option}={values!r}.")
        array = _plain_array(values)
        if array is not None and array.ndim in (1, 2) and len(array) == self._n_rows:
            return array
        rows = np.zeros((self._n_rows, 1))
        return check_rows(rows, values).y if name == "y" else check_rows(rows, rows, values).weights

    def _features(self, X: Any) -> Any:
        """Return a dense or CSR matrix, a list of records, or an Arrow table."""
        if sparse.issparse(X):
            return _rows_first(X)
        if isinstance(X, Mapping) and not (X and all(map(_is_sequence, X.values()))):
            return [X]
        if isinstance(X, Iterator):
            X = list(X)
        if isinstance(X, list | tuple) and X and isinstance(X[0], Mapping):
            return list(X)
        if (columns := frames.columns_of(X)) is not None:
            self._frame = columns if frames.has_loose_cells(columns) else None
            return frames.as_table(columns)
        array = _plain_array(X)
        return array if array is not None and array.ndim == 2 else check_matrix(X)

    def _is_loose(self) -> bool:
        """Whether the rows are ragged or nested, so that an open model needs another encoding."""
        if not isinstance(self._X, list):
            return self._frame is not None
        records = [record for record in self._X if isinstance(record, Mapping)]
        kinds = {type(cell) for record in records for cell in record.values()}
        return len(set(map(len, records))) > 1 or any(issubclass(k, NESTED) for k in kinds)

    def _keep_loose_cells(self) -> None:
        if self._is_open and self._frame is not None:
            self._X, self._frame = frames.as_records(self._frame), None

    def _starts(self, most_bytes: int) -> list[int]:
        """Return the number of each batch's first row."""
        self._keep_loose_cells()
        X, beside = self._X, 8 + (0 if self._y is None else 8 * self._y[0].size)
        if self._n_rows == 1:
            return [0]
        if isinstance(X, sparse.csr_array):
            sizes = 12 * np.diff(X.indptr).astype(np.int64)
        elif self._is_open and not _is_matrix(X):  # the first row says little about the others
            sizes = encodings.row_sizes(X)
        else:
            per_row = encodings.row_bytes(X) + beside
            return list(range(0, self._n_rows, max(1, most_bytes // per_row)))
        before = np.cumsum(sizes + beside) - sizes - beside
        return np.unique(before // most_bytes, return_index=True)[1].tolist()  # type: ignore[no-any-return]

    def _encode(self, rows: slice) -> Payload:
        y, weights = (None if part is None else part[rows] for part in (self._y, self._weights))
        if _is_matrix(self._X):
            return encodings.arrays(self._X[rows], y, weights)
        if isinstance(self._X, list):
            return encodings.records(self._X[rows], y, weights, nested=self._is_open)
        return encodings.table(self._X[rows], y, weights, self._targets)


def trace(batch: Piece, message: str) -> str:
    """Return a message about one batch in the row numbers of the whole input."""
    return batch.trace(_INDEX.sub("", message) if batch.rows_before else message)


def split_for(
    model: Model | None, file: BinaryIO, options: ReadOptions, most_bytes: int
) -> Iterator[Piece]:
    """Cut a file for a model, whose layout or settings say where the header is and what to keep."""
    layout = layout_of(model)
    if model and not layout:
        declared = {"time": model.time, "group": model.group}
        declared["schema_"] = "open" if model.schema == "open" else None
        options = options.model_copy(update={k: v for k, v in declared.items() if v})
    hints, earlier = schema_of(options, layout).hints, layout.earlier if layout else None
    return split_file(file, options, hints=hints, earlier=earlier, piece_bytes=most_bytes)


def _rows_first(X: Any) -> Any:
    return sparse.csr_array(X) if X.ndim == 2 else check_matrix(X)


def _is_sequence(values: Any) -> bool:
    return isinstance(values, list | tuple) or bool(np.ndim(values))


def _plain_array(values: Any) -> Any:
    """Return the values as an array if they are a rectangle of real numbers, or else None."""
    try:
        array = np.asarray(values)
    except ValueError:
        return None
    return array if array.dtype.kind in "biuf" and not np.ma.is_masked(values) else None


def _is_matrix(X: Any) -> bool:
    return isinstance(X, np.ndarray) or sparse.issparse(X)
