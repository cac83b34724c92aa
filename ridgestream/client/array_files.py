"""Cut npy and npz files into request bodies, without loading them.

`push` sends these files whole, as it knows a file by the bytes of its pieces.
"""

import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ridgestream.client.inputs import encodings
from ridgestream.errors import InvalidInputError
from sketchcore.io import Piece
from sketchcore.io.parsers.named_arrays import split_members

_READ_HEADER = {(1, 0): npy.read_array_header_1_0, (2, 0): npy.read_array_header_2_0}
_CSR_KEYS = {"data", "indices", "indptr", "shape"}
_DAMAGE = (ValueError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError)


def array_pieces(paths: Mapping[str, Path], most_bytes: int) -> Iterator[Piece]:
    """Yield the rows of the files of X, and perhaps of y and weights, as npz.

    It yields nothing unless all are numpy's files, with a dense or a CSR matrix X.
    """
    try:
        with ExitStack() as stack:
            arrays = _open_all(paths, stack)
            if arrays is not None:
                yield from _pieces(arrays, most_bytes)
    except InvalidInputError:
        raise
    except _DAMAGE as error:
        raise InvalidInputError(
            f"{' or '.join(map(str, paths.values()))} is damaged or cut short ({error}). "
            "Save it again with numpy.savez."
        ) from None


class _Array:
    """An array in an npy file, whose rows are read in turn."""

    def __init__(self, file: IO[bytes], size: int, stack: ExitStack) -> None:
        read_header = _READ_HEADER.get(npy.read_magic(file), npy.read_array_header_2_0)
        self.shape, is_fortran, self.dtype = read_header(file)
        self._by_column = is_fortran and len(self.shape) == 2
        self._file, self._start, self._n_taken = file, file.tell(), 0
        if self.dtype.hasobject:
            raise InvalidInputError(
                "An array holds objects. Save numbers, such as X.astype(float)."
            )
        if self._start + math.prod(self.shape) * self.dtype.itemsize != size:
            raise ValueError("an array's size is not that of its shape")
        if self._by_column and isinstance(file, zipfile.ZipExtFile):  # which seeks by reading
            self._file, self._start = stack.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
            shutil.copyfileobj(file, self._file)

    @property
    def is_numbers(self) -> bool:
        return self.dtype.kind in "biuf" and len(self.shape) in (1, 2) and 0 not in self.shape[1:]

    def take(self, n_rows: int) -> NDArray[Any]:
        shape, first = (n_rows, *self.shape[1:]), self._n_taken
        self._n_taken += n_rows
        if not self._by_column:
            return self._read(math.prod(shape)).reshape(shape)
        block = np.empty(shape, self.dtype, order="F")
        for column in range(shape[1]):
            self._file.seek(self._start + (column * self.shape[0] + first) * self.dtype.itemsize)
            block[:, column] = self._read(n_rows)
        return block

    def whole(self) -> NDArray[Any]:
        return self._read(math.prod(self.shape))

    def _read(self, count: int) -> NDArray[Any]:
        return np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype, count)


def _open_all(paths: Mapping[str, Path], stack: ExitStack) -> dict[str, Any] | None:
    """Return the arrays by name, with a sparse X as a dict. None leaves them to the service."""
    arrays: dict[str, Any] = {}
    for name, path in paths.items():
        file = stack.enter_context(path.open("rb"))
        start = file.peek(len(npy.MAGIC_PREFIX))
        if start.startswith(npy.MAGIC_PREFIX):
            found = {name: _Array(file, path.stat().st_size, stack)}
        elif name == "X" and start.startswith(b"PK\x03\x04"):
            found = _members(stack.enter_context(zipfile.ZipFile(file)), stack)
        else:
            return None
        if found.keys() & arrays.keys():
            return None
        arrays |= found
    if "X" not in arrays or not arrays.keys() <= {"X", "y", "weights"}:
        return None
    return arrays


def _members(archive: zipfile.ZipFile, stack: ExitStack) -> dict[str, Any]:
    entries = archive.infolist()
    if not all(entry.filename.endswith(".npy") for entry in entries):  # such as a workbook
        return {}
    opened = ((entry, stack.enter_context(archive.open(entry))) for entry in entries)
    return split_members(
        {entry.filename[:-4]: _Array(file, entry.file_size, stack) for entry, file in opened}
    )


def _pieces(arrays: dict[str, Any], most_bytes: int) -> Iterator[Piece]:
    X, beside = arrays["X"], [arrays.get("y"), arrays.get("weights")]
    given = [array for array in beside if array is not None]
    if not all(array.is_numbers for array in given):
        return
    row_bytes = sum(8 * math.prod(array.shape[1:]) for array in given) + 8
    if isinstance(X, dict):
        form = X["format"].whole().astype(str).item() if "format" in X else "csr"
        if form != "csr" or not X.keys() >= _CSR_KEYS:
            return
        shape = tuple(map(int, X["shape"].whole()))
        blocks = _sparse_blocks(X, shape, row_bytes, most_bytes)
    elif X.is_numbers and len(shape := X.shape) == 2:
        step = max(most_bytes // (row_bytes + 8 * shape[1]), 1)
        blocks = (X.take(min(step, shape[0] - at)) for at in range(0, shape[0], step))
    else:
        return
    for name, array in zip(("y", "weights"), beside, strict=True):
        if array is not None and array.shape[0] != shape[0]:
            raise InvalidInputError(
                f"X has {shape[0]} rows but {name} has {array.shape[0]}. "
                f"Give one entry of {name} per row."
            )
    rows_before = 0
    for block in blocks:
        y, weights = (array and array.take(block.shape[0]) for array in beside)
        if weights is not None and weights.shape[1:] == (1,):
            weights = weights[:, 0]
        body, n_rows = encodings.arrays(block, y, weights), block.shape[0]
        del block  # or it would be held while the body is sent, and the next is read
        yield Piece(body.data, body.content_type, rows_before=rows_before)
        rows_before += n_rows


def _sparse_blocks(
    X: dict[str, _Array], shape: tuple[int, ...], row_bytes: int, most_bytes: int
) -> Iterator[Any]:
    """Yield runs of rows as the arrays of a CSR matrix, which the service will check."""
    (n_rows, width), ends = shape, X["indptr"].whole().astype(np.int64)
    n_values = {(ends[-1],) if len(ends) else (), X["data"].shape, X["indices"].shape}
    if len(ends) != n_rows + 1 or ends[0] or len(n_values) > 1 or (np.diff(ends) < 0).any():
        raise ValueError("indptr does not fit the shape and the values")
    sizes = 16 * ends[:-1] + row_bytes * np.arange(n_rows)
    starts = np.unique(sizes // most_bytes, return_index=True)[1].tolist()
    for start, stop in zip(starts, [*starts[1:], n_rows], strict=False):
        count = int(ends[stop] - ends[start])
        yield SimpleNamespace(
            data=X["data"].take(count),
            indices=X["indices"].take(count),
            indptr=ends[start : stop + 1] - ends[start],
            shape=(stop - start, width),
        )
