"""Put a batch, or another summary's columns, into the columns that a vocabulary names."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from sketchcore.named_rows import Indices, NamedMatrix
from sketchcore.rows import Array, Csr, Matrix
from sketchcore.summaries.columns.feature_map import of_entries, state_entries
from sketchcore.summaries.columns.number_stats import NumberStats
from sketchcore.summaries.columns.vocabulary import (
    IS_MISSING,
    IS_NUMBER,
    IS_OTHER,
    LEVEL,
    STATES,
    VALUE,
    Vocabulary,
)


class Columns(Protocol):
    """What says how an open summary stores its rows."""

    vocabulary: Vocabulary
    numbers: NumberStats
    n_rows: int


def stored_rows(
    ours: Columns,
    X: NamedMatrix,
    positions: Indices,
    counts: Indices,
    entry_rows: Indices,
    *,
    may_be_dense: bool,
) -> Matrix:
    """Return a batch in the stored columns. Its names are at `positions`, `counts` times."""
    vocabulary, n = ours.vocabulary, X.shape[0]
    role, column = vocabulary.role[positions], vocabulary.column[positions]
    usual = vocabulary.usual[column]
    reference = np.where(role == VALUE, ours.numbers.reference[column], 1.0 * (role == usual))
    parts = [(entry_rows, positions[X.indices], X.values - reference[X.indices])]

    marked = (role == VALUE) & (usual != IS_NUMBER)
    if marked.any():
        entries = np.flatnonzero(marked[X.indices])
        slots = vocabulary.slots[column, IS_NUMBER][X.indices[entries]]
        parts.append((entry_rows[entries], slots, np.ones(len(entries))))

    tells_state = role != LEVEL
    filled = np.bincount(column[tells_state], counts[tells_state], len(vocabulary.stems))
    gappy = np.flatnonzero((vocabulary.usual != IS_MISSING) & (filled < n))
    if len(gappy):
        rank = np.full(len(filled), -1)
        rank[gappy] = np.arange(len(gappy))
        ranks = np.where(tells_state, rank[column], -1)[X.indices]
        lacking = np.ones((n, len(gappy)), bool)
        lacking[entry_rows[ranks >= 0], ranks[ranks >= 0]] = False
        gap_rows, gaps = np.nonzero(lacking)
        parts.append((gap_rows, vocabulary.slots[gappy, IS_MISSING][gaps], np.ones(len(gaps))))

    shape, (_, columns, values) = (n, len(vocabulary)), parts[0]
    if n * len(vocabulary) <= 4 * len(values) and may_be_dense:
        dense = np.zeros(shape)
        for rows, columns, values in parts:
            dense[rows, columns] = values
        return dense
    matrix: sparse.csr_array[Any] = sparse.csr_array((values, columns, X.indptr.copy()), shape)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    for rows, columns, values in parts[1:]:
        matrix = matrix + sparse.csr_array((values, (rows, columns)), shape=shape)
    return matrix


def alignment(
    own: Columns, other: Columns, named: Indices, positions: Indices, columns: Indices
) -> tuple[Csr, Array]:
    """Return M and b such that `their stored columns @ M + b` are ours.

    Their names `named` are ours at `positions`, and their table columns are ours `columns`.
    """
    ours, theirs = own.vocabulary, other.vocabulary
    copied, offset = theirs.role[named] != IS_OTHER, np.zeros(len(ours))
    parts = [(named[copied], positions[copied], np.ones(np.count_nonzero(copied)))]

    def add_indicator(state: int, which: Indices, role: int, by: Array) -> None:
        targets = ours.slots[columns[which], role]
        parts.append(state_entries(theirs, state, which, targets, by))
        offset[targets] += by * (theirs.usual[which] == state)

    occurred = theirs.state_counts(other.n_rows) > 0
    for state in STATES:
        if len(stored := np.flatnonzero(occurred[:, state] & (ours.usual[columns] != state))):
            add_indicator(state, stored, state, np.ones(len(stored)))
    numeric = np.flatnonzero(other.numbers.weight > 0)
    shifts = other.numbers.reference - own.numbers.reference[columns]
    add_indicator(IS_NUMBER, numeric, VALUE, shifts[numeric])
    absent = ours.usual != IS_MISSING
    absent[columns] = False
    offset[ours.slots[absent, IS_MISSING]] = 1
    return of_entries(parts, (len(theirs), len(ours))), offset
