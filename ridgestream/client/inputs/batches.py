"""Cut the rows that a caller holds, in any form, into request bodies of a bounded size."""

import os
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import chain, islice, pairwise, starmap
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from ridgestream.client.inputs import encodings
from ridgestream.client.inputs.cells import Destination
from ridgestream.client.inputs.dry_run import DryRun, layout_of
from ridgestream.client.inputs.frames import column_names
from ridgestream.client.inputs.kinds import (
    Matrix,
    Records,
    held_rows,
    holds_numbers,
    labels,
    plain_array,
)
from ridgestream.client.inputs.options import read_options
from ridgestream.errors import InvalidInputError, as_client_error
from ridgestream.results import Model
from sketchcore.features import schema_of
from sketchcore.io import Payload, Piece, split_file
from sketchcore.io.table import Arrays
from sketchcore.options import ReadOptions
from sketchcore.rows import check_rows

NO_ROWS = "X has no rows. Send at least one."
_INDEX = re.compile(r" \((X|y|weights)(\[\d+\])+\)")


class Input:
    """Rows in any form that the client takes, with the options that say how to read them.

    If they are a part of a stream, `first_row` is the number of rows before them.
    """

    def __init__(
        self, X: Any, y: Any, weights: Any, options: Mapping[str, Any], first_row: int = 0
    ) -> None:
        self.options = read_options(options)
        self._given, self._first_row = (X, y, weights), first_row
        self._path = Path(X) if isinstance(X, str | os.PathLike) else None
        self.n_rows = 0
        if not self._path:
            with as_client_error():
                self._held = held_rows(X, self.options.features)
                self.n_rows = len(self._held)
                if not self.n_rows:
                    raise InvalidInputError(NO_ROWS)
                self._weights = self._column(weights, "weights")
            self._targets = None if isinstance(self._held, Records) else column_names(y)
            if self._targets and isinstance(self._held, Matrix) and not self.options.target:
                self.options = self.options.model_copy(update={"target": self._targets})
        self._to = Destination(None, self.options)

    def needs_model(self, most_bytes: int) -> bool:
        """Whether to ask for the model first: the rows may be split, or its settings matter."""
        if self._path or self._held.needs_model(self._to):
            return True
        if self._may_be_labels and not self._to.is_classifier:
            return True
        try:
            X = self._X
        except InvalidInputError:  # the model may ignore that column
            return True
        return getattr(X, "nbytes", 0) > most_bytes or len(self._starts(most_bytes)) > 1

    @property
    def warnings(self) -> list[str]:
        """The warnings about the rows as they were encoded, which the service cannot give."""
        return self._to.warnings

    def adapt_to(self, model: Model | None) -> None:
        """Encode and cut the rows as this model reads them."""
        self._to = Destination(model, self.options)
        if not self._path:
            _ = self._y  # a fault in it is raised before anything is sent

    def batches(self, most_bytes: int) -> Iterator[Piece]:
        """Yield the bodies. The same rows are cut at the same places, whatever comes after them."""
        if not self._path:
            for rows in self._runs(most_bytes):
                body = self._encode(rows)
                yield Piece(body.data, body.content_type, rows_before=self._first_row + rows.start)
        elif any(part is not None for part in self._given[1:]):
            body = self.whole()
            yield Piece(body.data, body.content_type)
        else:
            with self._path.open("rb") as file, as_client_error():
                yield from split_for(self._to.model, file, self.options, most_bytes)

    def checked_batches(self, most_bytes: int) -> Iterator[Piece]:
        """Return the bodies. If there are several, all are first read as the service will."""
        sources: Iterator[tuple[Piece, Piece | Arrays]]
        if self._path or self._may_be_labels or not isinstance(self._X, np.ndarray):
            batches = self.batches(most_bytes)
            if len(first_two := list(islice(batches, 2))) < 2:
                return iter(first_two)
            sources = ((batch, batch) for batch in chain(first_two, batches))
        elif len(runs := self._runs(most_bytes)) > 1:  # an npz would only give these arrays back
            sources = (
                (Piece(b"", rows_before=rows.start), Arrays(self._X[rows], *self._beside(rows)))
                for rows in runs
            )
        else:
            return self.batches(most_bytes)
        dry_run = DryRun(self._to.model, self.options)
        for place, source in sources:
            try:
                dry_run.read(source)
            except InvalidInputError as error:
                raise InvalidInputError(trace(place, error.detail), code=error.code) from None
        return self.batches(most_bytes)

    def whole(self) -> Payload:
        """Return all rows as one body."""
        if not self._path:
            return self._encode(slice(None))
        files = dict(zip(("X", "y", "weights"), self._given, strict=True))
        files = {name: path for name, path in files.items() if path is not None}
        if not all(isinstance(path, str | os.PathLike) for path in files.values()):
            raise InvalidInputError("X is a path, so give y and weights as paths, or use target=.")
        parts = {name: Path(path).read_bytes() for name, path in files.items()}
        return encodings.form(parts) if len(parts) > 1 else Payload(parts["X"])

    @cached_property
    def _X(self) -> Any:
        """The rows as a dense or CSR matrix, an Arrow table, or a list of plain rows.

        They are converted before the model is known only if that gives the same for every model.
        """
        with as_client_error():
            return self._held.converted(self._to, self._first_row)

    @cached_property
    def _may_be_labels(self) -> bool:
        """Whether `y` holds what an array of numbers would change, if it is for a classifier."""
        y = self._given[1]
        return not (y is None or isinstance(y, str) or holds_numbers(y))

    @cached_property
    def _y(self) -> Any:
        """The targets as numbers, or a classifier's labels as objects."""
        with as_client_error():
            if self._may_be_labels and self._to.is_classifier:
                return labels(self._given[1], self.n_rows)
            return self._column(self._given[1], "y")

    def _column(self, values: Any, name: str) -> Any:
        """Return `y` or `weights` as an array. The model judges missing and extreme numbers."""
        if values is None:
            return None
        if isinstance(values, str):
            option = "target" if name == "y" else "weight"
            raise InvalidInputError(f"{name} takes numbers. Name a column as {option}={values!r}.")
        array = plain_array(values)
        if array is not None and array.ndim in (1, 2) and len(array) == self.n_rows:
            return array
        rows = np.zeros((self.n_rows, 1))
        return check_rows(rows, values).y if name == "y" else check_rows(rows, rows, values).weights

    def _runs(self, most_bytes: int) -> list[slice]:
        """Return each batch's rows."""
        return list(starmap(slice, pairwise([*self._starts(most_bytes), self.n_rows])))

    def _starts(self, most_bytes: int) -> list[int]:
        """Return the number of each batch's first row."""
        X, beside = self._X, 8 + (0 if self._y is None else 8 * self._y[0].size)
        if self.n_rows == 1:
            return [0]
        if isinstance(X, sparse.csr_array):
            sizes = 12 * np.diff(X.indptr).astype(np.int64)
        elif self._to.is_open and not _is_matrix(X):  # the first row says little about the others
            sizes = encodings.row_sizes(X)
        else:
            per_row = encodings.row_bytes(X) + beside
            return list(range(0, self.n_rows, max(1, most_bytes // per_row)))
        before = np.cumsum(sizes + beside) - sizes - beside
        return np.unique(before // most_bytes, return_index=True)[1].tolist()  # type: ignore[no-any-return]

    def _beside(self, rows: slice) -> list[Any]:
        """Return the targets and the weights of these rows."""
        return [None if part is None else part[rows] for part in (self._y, self._weights)]

    def _encode(self, rows: slice) -> Payload:
        y, weights = self._beside(rows)
        if _is_matrix(self._X):
            return encodings.arrays(self._X[rows], y, weights)
        if isinstance(self._X, list):
            return encodings.rows(self._X[rows], y, weights, self._targets)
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
        declared["task"] = model.settings.get("task")
        options = options.model_copy(update={k: v for k, v in declared.items() if v})
    hints, earlier = schema_of(options, layout).hints, layout.earlier if layout else None
    return split_file(file, options, hints=hints, earlier=earlier, piece_bytes=most_bytes)


def _is_matrix(X: Any) -> bool:
    return isinstance(X, np.ndarray) or sparse.issparse(X)
