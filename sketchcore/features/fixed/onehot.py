"""One-hot encode the categorical columns of a fixed model."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from sketchcore.errors import InputError, LimitError
from sketchcore.features.columns import Levels
from sketchcore.features.layouts.fixed import Layout
from sketchcore.io.context import Context
from sketchcore.io.names import count, listing, quote, tidy
from sketchcore.io.table import Mask
from sketchcore.io.text.numerals import level_name, parse_number
from sketchcore.rows import Array, Matrix

_LONGEST_LEVEL = 256
_SPARSE_FROM = 8  # features per column, from which the matrix is mostly zeros


def choose_levels(
    name: str, found: Levels, kept: Mask, declared: Sequence[str], context: Context
) -> tuple[str, ...]:
    """Return the declared levels in their order, or else those of the kept rows, sorted."""
    if declared:
        return checked_levels(name, declared_levels(declared), context)
    levels = [found.names[code] for code in np.unique(found.codes[kept])]
    return sorted_levels(checked_levels(name, levels, context))


def checked_levels(name: str, levels: Sequence[str], context: Context) -> tuple[str, ...]:
    """Return a column's levels, or refuse them if they are too many, too long or too few."""
    if len(levels) > context.limits.max_levels:
        raise LimitError(
            f"Column {quote(name)} has {len(levels)} levels, more than the limit of "
            f"{context.limits.max_levels}. Group the rare ones, raise max_levels, or use "
            "schema=open."
        )
    if max(map(len, levels)) + len(name) > _LONGEST_LEVEL:
        raise InputError(
            f"Column {quote(name)} and a level of it are over {_LONGEST_LEVEL} characters "
            "together. Shorten them, or take the column out of categorical."
        )
    if context.options.drop_first and len(levels) == 1:
        raise InputError(
            f"Column {quote(name)} has only the level {quote(levels[0])}, so drop_first leaves "
            "nothing of it. Declare its levels with the model, or send a batch that has them all."
        )
    return tuple(levels)


def sorted_levels(levels: Sequence[str]) -> tuple[str, ...]:
    """Return the levels in the order of their features: numbers by size, and then words."""
    return tuple(sorted(levels, key=_numbers_first))


def declared_levels(declared: Sequence[str]) -> tuple[str, ...]:
    """Return declared levels, each once and spelled as its cells will be."""
    return tuple(dict.fromkeys(level_name(tidy(str(level))) for level in declared))


def _numbers_first(level: str) -> tuple[bool, float, str]:
    number = parse_number(level, ".")
    return number is None, number or 0.0, level


def is_mostly_zeros(n_features: int, n_inputs: int) -> bool:
    """Return whether the encoded rows are mostly zeros, and so are stored as CSR."""
    return n_features > _SPARSE_FROM * n_inputs


def encode(
    numbers: Array, columns: Mapping[str, Levels], layout: Layout, context: Context
) -> tuple[Matrix, list[str], Mask]:
    """Return the features, a warning for each column with unknown levels, and the rows with any."""
    n_rows, n_inputs = len(numbers), len(layout.inputs)
    context.check_bytes(12 * n_rows * n_inputs, "The one-hot encoded batch")
    # Each input gives one entry per row: its number, or a 1 at its level's feature.
    values = np.empty((n_rows, n_inputs))
    features = np.empty((n_rows, n_inputs), dtype=np.int32)
    warnings: list[str] = []
    start, plain, is_unknown = 0, iter(numbers.T), np.zeros(n_rows, np.bool_)
    for at, name in enumerate(layout.inputs):
        if name not in columns:
            values[:, at], features[:, at] = next(plain), start
            start += 1
            continue
        found, known = columns[name], {level: i for i, level in enumerate(layout.levels[name])}
        codes = np.array([known.get(level, -1) for level in found.names])[found.codes]
        if codes.min() < 0:
            warnings.append(_unknown(name, Levels(found.names, found.codes[codes < 0])))
            is_unknown |= codes < 0
        codes -= layout.drop_first
        values[:, at], features[:, at] = codes >= 0, start + np.maximum(codes, 0)
        start += len(known) - layout.drop_first
    if (
        not is_mostly_zeros(start, n_inputs)
        and 8 * n_rows * start <= context.limits.max_decoded_bytes
    ):
        dense = np.zeros((n_rows, start))
        np.put_along_axis(dense, features, values, axis=1)
        return dense, warnings, is_unknown
    starts = np.arange(n_rows + 1) * n_inputs
    X = sparse.csr_array((values.ravel(), features.ravel(), starts), (n_rows, start))
    return X, warnings, is_unknown


def _unknown(name: str, rows: Levels) -> str:
    levels = [rows.names[code] for code in np.unique(rows.codes)]
    return (
        f"Column {quote(name)} has levels that the model does not know: {listing(levels)}. "
        f"In {count(len(rows.codes), 'row')} all its features are 0. To fit such levels, declare "
        "them when you create a model, or use schema=open."
    )
