"""Tabulate a fit's terms: each one's contribution at the points of its columns."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from sketchcore.errors import InputError
from sketchcore.fitting.effects.bands import half_widths
from sketchcore.fitting.effects.fit_terms import BLOCK_ROWS, FitTerms, Probe, ShownAxis, entry_rows
from sketchcore.fitting.effects.results import Effects, TermEffect, squeezed
from sketchcore.io.names import comma_list, quote
from sketchcore.linalg import finite, within_float64
from sketchcore.named_rows import Indices
from sketchcore.rows import Array, Csr

MOST_TERMS = 2000  # in one answer
MOST_LEVELS, MOST_LEVELS_IN_ALL = 1000, 100_000

# A point's interval costs work in proportion to the features, so a wide fit shows fewer terms.
_INTERVAL_WORK, _FEWEST_WITH_INTERVALS = 2**24, 100


def effects(
    terms: FitTerms,
    top: int | None = None,
    columns: Iterable[str] = (),
    interval: float | None = None,
    check_size: Callable[[int], None] = lambda numbers: None,
) -> Effects:
    """Return the `top` terms of these `columns`, or of all, with intervals at this level.

    `check_size` may refuse the count of numbers in the answer. Raises `InputError` for an unknown
    column, and if a value overflows.
    """
    with within_float64():
        shown, importances, warnings = _ranked(terms, _chosen(terms, columns), top, interval)
        most_levels = min(MOST_LEVELS, MOST_LEVELS_IN_ALL // max(len(shown), 1))
        sides = [terms.sides(term, most_levels) for term in shown]
        sizes = [math.prod(len(side.points) for side in own) for own in sides]
        check_size(sum(sizes) * (1 + terms.coef.shape[1] * (3 if interval else 1)))
        owners = np.repeat(np.array(shown, np.intp), sizes)
        features = _own_features(terms, [probe for own in sides for probe in _grid(own)], owners)
        tables = {"values": finite(np.asarray(features @ terms.coef) + terms.offsets[owners])}
        if interval is not None:
            half = half_widths(terms, features, shown, sizes, interval)
            tables |= {"lower": tables["values"] - half, "upper": tables["values"] + half}
        ends = np.cumsum([0, *sizes]).tolist()
        found = [
            _effect(terms, term, importance, own, {n: t[a:b] for n, t in tables.items()})
            for term, importance, own, a, b in zip(
                shown, importances, sides, ends, ends[1:], strict=False
            )
        ]
        intercept = squeezed(finite(terms.intercept))
    return Effects(intercept, found, len(terms.live), terms.left_out, warnings)


def _chosen(terms: FitTerms, columns: Iterable[str]) -> Indices:
    """Return the live terms that involve any of the columns, or all if none is named."""
    if not (wanted := list(dict.fromkeys(columns))):
        return terms.live
    by_name: dict[str, list[int]] = {}
    for term in range(terms.count):
        for name in terms.names(term):
            by_name.setdefault(name, []).append(term)
    parts = ([name] if name in by_name else comma_list(name) or [name] for name in wanted)
    names = dict.fromkeys(name for several in parts for name in several)
    if unknown := [name for name in names if name not in by_name]:
        raise InputError(
            f"columns names {quote(unknown[0])}, but this fit has no such column or pair. Leave "
            "columns out to see those that it has, and why it lacks others.",
            code="invalid_request",
        )
    return np.intersect1d([term for name in names for term in by_name[name]], terms.live)


def _ranked(
    terms: FitTerms, chosen: Indices, top: int | None, interval: float | None
) -> tuple[list[int], Array, list[str]]:
    """Return the most important of the chosen terms, their importances, and warnings."""
    variances, estimated = terms.variances(chosen)
    importances = finite(np.sqrt(variances.clip(0)))
    most, warnings = MOST_TERMS, []
    if interval:
        most = min(most, max(_INTERVAL_WORK // max(len(terms.term), 1), _FEWEST_WITH_INTERVALS))
    if min(top or len(chosen), len(chosen)) > most:
        warnings.append(
            f"These are the {most:,} most important of {len(chosen):,} terms, which is the limit"
            f"{' with intervals' if interval else ''}. Name others in columns."
        )
    order = np.argsort(-importances.max(axis=1), kind="stable")[: min(top or most, most)]
    if n_estimated := np.isin(chosen[order], estimated).sum():
        warnings.append(
            f"The importance of {n_estimated:,} small terms is an estimate, which takes their "
            "features to be uncorrelated. Name a few in columns to get theirs exactly."
        )
    return chosen[order].tolist(), importances[order], warnings


def _grid(sides: Sequence[ShownAxis]) -> list[Probe]:
    """Return a probe for each combination of the sides' points. The last side varies fastest."""
    combinations = product(*(side.probes for side in sides))
    return [{name: cell for part in parts for name, cell in part.items()} for parts in combinations]


def _own_features(terms: FitTerms, probes: Sequence[Probe], owners: Indices) -> Csr:
    """Return each probe's features, without those of other terms than its owner."""
    blocks = [sparse.csr_array((0, len(terms.term)))]
    for start in range(0, len(probes), BLOCK_ROWS):
        block = terms.features(terms.rows(probes[start : start + BLOCK_ROWS]))
        rows = entry_rows(block)
        own = terms.term[block.indices] == owners[start + rows]
        entries = block.data[own], (rows[own], block.indices[own])
        blocks.append(sparse.csr_array(entries, shape=block.shape))
    return sparse.csr_array(sparse.vstack(blocks, "csr"))


def _effect(
    terms: FitTerms,
    term: int,
    importance: Array,
    sides: Sequence[ShownAxis],
    tables: dict[str, Array],
) -> TermEffect:
    """Return a term's effect, given its (points, targets) tables."""
    shape = len(importance), *(len(side.points) for side in sides)
    nested: dict[str, Any] = {name: squeezed(own.T.reshape(shape)) for name, own in tables.items()}
    return TermEffect(
        terms.columns(term),
        squeezed(importance),
        squeezed(np.array(terms.alphas(term))),
        [side.points for side in sides],
        [side.n_knots for side in sides],
        [side.n_levels for side in sides],
        **nested,
    )
