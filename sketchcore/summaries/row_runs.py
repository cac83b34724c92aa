"""Join runs of rows from many batches into one batch, at little cost for each run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sketchcore.classes import Class, union
from sketchcore.named_rows import AnyRows, Indices, NamedMatrix, NamedRows
from sketchcore.rows import Rows


@dataclass(slots=True)
class Run:
    """The rows of a batch from `start` up to `stop`."""

    rows: AnyRows
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start


def join_runs(runs: Sequence[Run]) -> AnyRows:
    """Return the rows of all runs in order, with just the names and classes that they have.

    Those come sorted, however the runs were cut.
    """
    y = np.concatenate([run.rows.y[run.start : run.stop] for run in runs])
    weights = None
    if any(run.rows.weights is not None for run in runs):
        weights = np.concatenate(list(map(_weights, runs)))
        weights = None if (weights == 1).all() else weights
    matrices: list[Any] = [run.rows.X for run in runs]
    if all(isinstance(X, np.ndarray) for X in matrices):
        parts = [X[run.start : run.stop] for X, run in zip(matrices, runs, strict=True)]
        return Rows(np.concatenate(parts), y, weights)

    numbers: dict[str, int] = {}
    lengths, indices, values = zip(*(_entries(run, numbers) for run in runs), strict=True)
    indptr = np.concatenate([[0], np.cumsum(np.concatenate(lengths))])
    columns, stored = np.concatenate(indices), np.concatenate(values)
    if not isinstance(matrices[0], NamedMatrix):
        shape = len(y), matrices[0].shape[1]
        return Rows(sparse.csr_array((stored, columns, indptr), shape=shape), y, weights)
    names = sorted(numbers)
    rank = np.empty(len(names), np.intp)
    rank[[numbers[name] for name in names]] = np.arange(len(names))
    X = NamedMatrix(names, indptr, rank[columns], stored)
    return _with_classes(NamedRows(X, y, weights), runs)


def _with_classes(rows: NamedRows, runs: Sequence[Any]) -> NamedRows:
    """Return joined rows, whose `y` are still positions in each run's own classes, with theirs."""
    if not runs[-1].rows.classes:
        return rows
    listed: list[Class] = []
    starts: dict[int, int] = {}
    for run in runs:
        if starts.setdefault(id(run.rows), len(listed)) == len(listed):
            listed += run.rows.classes
    offsets = np.repeat([starts[id(run.rows)] for run in runs], list(map(len, runs)))
    rows = NamedRows(rows.X, rows.y + offsets[:, None], rows.weights, tuple(listed))
    return rows.among(union(listed[at] for at in np.unique(rows.codes).tolist()))


def _weights(run: Run) -> NDArray[Any]:
    weights = run.rows.weights
    return np.ones(len(run)) if weights is None else weights[run.start : run.stop]


def _entries(run: Run, numbers: dict[str, int]) -> tuple[Indices, Indices, NDArray[Any]]:
    """Return a run's values per row, their columns and themselves. Names are given `numbers`."""
    X: Any = run.rows.X
    start, stop = run.start, run.stop
    if isinstance(X, np.ndarray):
        X, start, stop = sparse.csr_array(X[start:stop]), 0, stop - start
    indptr = X.indptr[start : stop + 1]
    lengths, entries = indptr[1:] - indptr[:-1], slice(indptr[0], indptr[-1])
    indices = X.indices[entries]
    if not isinstance(X, NamedMatrix):
        return lengths, indices, X.data[entries]
    names, is_short = X.names, len(indices) < 64
    used, at = (indices, slice(None)) if is_short else np.unique(indices, return_inverse=True)
    numbered = [numbers.setdefault(names[index], len(numbers)) for index in used.tolist()]
    return lengths, np.array(numbered, np.intp)[at], X.values[entries]
