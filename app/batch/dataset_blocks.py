"""Read a stored dataset in blocks of rows, so that memory does not grow with its size."""

from collections.abc import AsyncIterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.batch.dataset_format import CHUNK_BYTES, rows_of
from app.batch.dataset_store import Dataset, Datasets
from sketchcore.limits import MIB
from sketchcore.rows import Rows

_BLOCK_CELLS = 32 * MIB // 8


async def blocks(datasets: Datasets, dataset: Dataset) -> AsyncIterator[list[Rows]]:
    """Yield the coded rows in order, as lists for `join` of up to 48 MiB in float64."""
    held: list[Rows] = []
    n_cells = 0
    for number in range(len(dataset.contents.parts)):
        async for rows in _StoredPart(datasets, dataset, number).blocks():
            held.append(rows)
            n_cells += rows.X.size + rows.y.size
            if n_cells >= _BLOCK_CELLS // 2:
                yield held
                held, n_cells = [], 0
    if held:
        yield held


class _StoredPart:
    def __init__(self, datasets: Datasets, dataset: Dataset, number: int) -> None:
        self._datasets, self._dataset = datasets, dataset
        self._part, self._keys = dataset.contents.parts[number], dataset.keys_of(number)

    async def blocks(self) -> AsyncIterator[Rows]:
        part, start = self._part, 0
        per_row = part.n_targets + (part.width if part.nonzeros is None else 1)
        while start < part.n_rows:
            stop = min(start + max(_BLOCK_CELLS // per_row, 1), part.n_rows)
            if part.nonzeros is None:
                arrays = {"X": await self._read("X", start * part.width, stop * part.width)}
            else:
                ends = await self._read("indptr", start, stop + 1)
                first = int(ends[0])
                ends = ends[: max(int(np.searchsorted(ends - first, _BLOCK_CELLS, "right")), 2)]
                stop, arrays = start + len(ends) - 1, {"indptr": ends - first}
                for name in "data", "indices":
                    arrays[name] = await self._read(name, first, int(ends[-1]))
            arrays["y"] = await self._read("y", start * part.n_targets, stop * part.n_targets)
            if part.weighted:
                arrays["weights"] = await self._read("weights", start, stop)
            yield rows_of(arrays, part)
            start = stop

    async def _read(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """Return a stretch of one array, from the chunks that hold it."""
        first = 0
        for other, (dtype, count) in self._part.arrays.items():
            per_chunk = CHUNK_BYTES // np.dtype(dtype).itemsize
            if other == name:
                break
            first += -(-count // per_chunk)
        values, at = np.empty(stop - start, dtype), start
        while at < stop:
            chunk = await self._datasets.chunk(self._dataset, self._keys[first + at // per_chunk])
            count = min(stop - at, per_chunk - at % per_chunk)
            values[at - start :][:count] = np.frombuffer(chunk, dtype)[at % per_chunk :][:count]
            at += count
        return values
