"""Take predictions apart into what each term adds."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from sketchcore.errors import InputError
from sketchcore.fitting.effects.fit_terms import BLOCK_ROWS, FitTerms, entry_rows, sums_by
from sketchcore.fitting.effects.results import Explanation, squeezed
from sketchcore.linalg import within_float64
from sketchcore.named_rows import AnyMatrix, Indices
from sketchcore.rows import Array, Csr

MOST_ALWAYS_LISTED = 1000  # terms. With more, a row lists only those that it has
ABSENT = "(absent)"  # the key of the sum over the others

_MOST_ENTRIES = 2**20  # in the features of one block of dense rows
_NUMBER_BYTES, _ENTRY_BYTES = 32, 64  # in memory and as JSON text

Listed = tuple[Indices, Indices, Array]  # rising rows, their terms, and (entries, targets) values


def explain(
    terms: FitTerms, X: AnyMatrix, spend: Callable[[int], None] = lambda numbers: None
) -> Explanation:
    """Return each row's contributions. With the intercept they add up to its score.

    `spend` is told the size of each part of the answer before it is made, as a count of
    numbers, and may refuse it. Raises `InputError` if a contribution overflows.
    """
    listed = _of_all if len(terms.live) <= MOST_ALWAYS_LISTED else _of_present
    keys, rows = _Keys(terms), list[dict[str, Any]]()
    step = BLOCK_ROWS
    if isinstance(X, np.ndarray):
        step = max(min(_MOST_ENTRIES // X.shape[1], step), 1)
    with within_float64():
        for start in range(0, X.shape[0], step):
            features = terms.features(X[start : start + step])
            row, term, values = listed(terms, features)
            if not (is_finite := np.isfinite(values).all(axis=1)).all():
                number = start + row[is_finite.argmin()] + 1
                raise InputError(f"A contribution to row {number} overflows. Check its values.")
            names = list(map(keys.__getitem__, term.tolist()))
            spend(values.size + (_ENTRY_BYTES * len(names) + sum(map(len, names))) // _NUMBER_BYTES)
            cells = (values if values.shape[1] > 1 else values[:, 0]).tolist()
            ends = np.searchsorted(row, np.arange(features.shape[0] + 1)).tolist()
            rows += [dict(zip(names[a:b], cells[a:b], strict=True)) for a, b in pairwise(ends)]
        return Explanation(squeezed(terms.intercept), rows)


def _of_all(terms: FitTerms, features: Csr) -> Listed:
    """Return every live term's contribution to every row."""
    n_rows, live = features.shape[0], terms.live
    place = np.zeros(terms.count, np.intp)  # the coefficients of other terms are 0
    place[live] = np.arange(len(live))
    cells = entry_rows(features) * len(live) + place[terms.term[features.indices]]
    sums = sums_by(cells, _products(terms, features), max(n_rows * len(live), 1))
    row, term = np.repeat(np.arange(n_rows), len(live)), np.tile(live, n_rows)
    return row, term, sums[: len(row)] + terms.offsets[term]


def _of_present(terms: FitTerms, features: Csr) -> Listed:
    """Return the contributions of the terms that each row has, and last the sum of the others."""
    n_rows, width = features.shape[0], terms.count + 1
    is_used = terms.problem.live[features.indices]
    cells = (entry_rows(features) * width + terms.term[features.indices])[is_used]
    cells, place = np.unique(np.append(cells, np.arange(1, n_rows + 1) * width - 1), False, True)
    values = sums_by(place[:-n_rows], _products(terms, features)[is_used], len(cells))
    row, term = np.divmod(cells, width)
    is_own = term < terms.count
    offsets = terms.offsets[term[is_own]]
    values[is_own] += offsets
    values[~is_own] = terms.offsets.sum(axis=0) - sums_by(row[is_own], offsets, n_rows)
    return row, term, values


def _products(terms: FitTerms, features: Csr) -> Array:
    return np.asarray(features.data[:, None] * terms.coef[features.indices])


class _Keys(dict[int, str]):
    """Each term's key, made when first needed. The number after the last term is `ABSENT`.

    A column may be named like a pair, so a key that is taken gets a number.
    """

    def __init__(self, terms: FitTerms) -> None:
        self._terms, self._taken = terms, set[str]()

    def __missing__(self, term: int) -> str:
        key = name = "*".join(self._terms.columns(term)) if term < self._terms.count else ABSENT
        number = 1
        while key in self._taken:
            key = f"{name} ({(number := number + 1)})"
        self._taken.add(key)
        self[term] = key
        return key
