"""Express a fit in an open summary's stored columns, so that the summary can score it."""

from collections.abc import Mapping, Sequence

import numpy as np

from sketchcore.curves.axis import Side
from sketchcore.named_rows import NamedMatrix, NamedRows
from sketchcore.rows import Array
from sketchcore.summaries.columns.feature_map import of_entries, state_entries
from sketchcore.summaries.columns.vocabulary import IS_NUMBER, IS_OTHER, LEVEL, VALUE, Vocabulary
from sketchcore.summaries.curves.grid import Grid, Reader
from sketchcore.summaries.summary import LinearFit


def errors_of_rows(fit: LinearFit, batches: Sequence[NamedRows]) -> Array:
    """Return each target's weighted sum of squared errors, by predicting the rows themselves."""
    errors = np.zeros(len(fit.intercept))
    for rows in batches:
        squares = (rows.y - fit.scores(rows.X)) ** 2
        errors += squares.sum(axis=0) if rows.weights is None else rows.weights @ squares
    return errors


def on_stored_columns(
    fit: LinearFit, grid: Grid, vocabulary: Vocabulary, reference: Array
) -> LinearFit:
    """Return the fit with its `coef` and `intercept` for the stored columns.

    A curve or a pair is taken at the grid's own knots, which is an estimate if the fit has others.
    """
    slopes = dict(zip(fit.features or (), fit.coef.T, strict=False))
    coef, intercept = _of_lines(fit, slopes, vocabulary, reference)
    coef = np.pad(coef, ((grid.width, 0), (0, 0)))
    if fit.curves:
        reader, basis = Reader(grid, vocabulary), fit.curves.basis
        terms = list(basis.split(fit.curves.coef))
        for date, span in zip(basis.dates, basis.spans, strict=True):
            if (axis := grid.plan.curves.get(date)) and date in slopes:  # what holding it takes
                axis = grid.plan.variables[date].within_range(axis)
                days = axis.knots.clip(*span) - axis.knots
                terms.append(([Side(axis, days[:, None])], slopes[date][None]))
        for sides, own in terms:
            block = reader.block(_on_grid(sides, grid))
            coef[block.columns] += block.matrix @ own
            intercept = intercept + block.constant @ own
    return fit._replace(coef=coef.T, intercept=intercept)


def _on_grid(sides: Sequence[Side], grid: Grid) -> Sequence[Side]:
    """Return a term's sides as they are at the grid's knots, within the range of its rows."""
    if (axes := grid.axes.get(tuple(side.axis.variable for side in sides))) is None:
        return sides
    inner = (grid.plan.variables[axis.variable].within_range(axis) for axis in axes)
    return [Side(axis, side.on(axis)) for side, axis in zip(sides, inner, strict=True)]


def _of_lines(
    fit: LinearFit, slopes: Mapping[str, Array], vocabulary: Vocabulary, reference: Array
) -> tuple[Array, Array]:
    """Return the coefficients of the vocabulary's columns, and the intercept.

    The lines are a sum over a row's cells. So what each name adds is found by predicting a row
    that has nothing else, with a number at its column's `reference`.
    """
    named = vocabulary.in_rows
    role, column = vocabulary.role[named], vocabulary.column[named]
    names = [vocabulary.names[at] for at in named.tolist()]
    values = np.where(role == VALUE, reference[column], 1.0)
    indptr = np.append(0, np.arange(len(named) + 1))  # the first row is empty
    of_lines = fit.curves.lines.scores if fit.curves else fit.scores
    predictions = of_lines(NamedMatrix(names, indptr, np.arange(len(named)), values))
    intercept, steps = predictions[0], predictions[1:] - predictions[0]

    coef = np.zeros((len(vocabulary), len(intercept)))
    coef[named[role == LEVEL]] = steps[role == LEVEL]
    for at in np.flatnonzero(role == VALUE).tolist():
        coef[named[at]] = slopes.get(names[at], 0.0)
    each = np.arange(len(vocabulary.stems))
    for state, of_role in (IS_NUMBER, VALUE), (IS_OTHER, IS_OTHER):
        by_column = np.zeros((len(each), len(intercept)))
        by_column[column[role == of_role]] = steps[role == of_role]
        entries = state_entries(vocabulary, state, each, each, np.ones(len(each)))
        coef = coef + of_entries([entries], (len(vocabulary), len(each))) @ by_column
        intercept = intercept + (vocabulary.usual == state) @ by_column
    return coef, intercept
