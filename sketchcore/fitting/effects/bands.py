"""Confidence bands of terms: the intervals of their contributions, point by point."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from sketchcore.fitting.effects.fit_terms import FitTerms
from sketchcore.prediction.predictor import own_targets
from sketchcore.rows import Array, Csr

_MOST_ENTRIES = 2**21  # in the centred rows of one batch


def half_widths(
    terms: FitTerms, features: Csr, shown: Sequence[int], sizes: Sequence[int], level: float
) -> Array:
    """Return (points, targets): half the width of each contribution's interval.

    `features` has `sizes[i]` rows for the term `shown[i]`, with only that term's features.
    A contribution is `(x - centre) @ coef` over those, so its variance is the form of `x - centre`
    in the coefficients' covariance. It is infinite where the rows set no limit.
    """
    live, each = np.flatnonzero(terms.problem.live), []
    for part in terms.fit.predictor(intervals=True).uncertainty:
        forms = [np.empty(0)]
        for rows, centre in _centred(terms, features, shown, sizes):
            terms.may_stop()
            forms.append(part.inverse.forms(rows[:, live], centre[live]))
        std = part.noise.std(part.noise.fading * np.concatenate(forms))
        each.append(part.noise.limits(np.zeros_like(std), std, level)[1])
    return own_targets(each, axis=1)


def _centred(
    terms: FitTerms, features: Csr, shown: Sequence[int], sizes: Sequence[int]
) -> Iterator[tuple[Csr, Array]]:
    """Yield the rows in order, in batches, each with a centre that is still to be subtracted.

    Small terms share a batch, as each use of the inverse may cost a solve. Their centres differ,
    so those are subtracted here. A large term goes alone, since that would fill in its rows.
    """
    width, first, end, n_entries = features.shape[1], 0, 0, 0
    waiting: list[tuple[int, int]] = []
    for term, size in zip(shown, sizes, strict=True):
        members = terms.members(term)
        if waiting and n_entries + size * len(members) > _MOST_ENTRIES:
            yield features[first:end] - _centres(terms, waiting), np.zeros(width)
            waiting, first, n_entries = [], end, 0
        end += size
        if size * len(members) > _MOST_ENTRIES:
            yield features[first:end], np.where(terms.term == term, terms.centre, 0.0)
            first = end
        else:
            waiting.append((term, size))
            n_entries += size * len(members)
    if waiting:
        yield features[first:end] - _centres(terms, waiting), np.zeros(width)


def _centres(terms: FitTerms, counted: Sequence[tuple[int, int]]) -> Csr:
    """Return each term's centre, as so many rows."""
    rows = [terms.members(term) for term, size in counted for _ in range(size)]
    features, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    shape = len(rows), len(terms.term)
    return sparse.csr_array((terms.centre[features], features, starts), shape=shape)
