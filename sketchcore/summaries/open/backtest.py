"""Express a fit in an open summary's stored columns, so that the summary can score it."""

import numpy as np

from sketchcore.named_rows import NamedMatrix
from sketchcore.rows import Array
from sketchcore.summaries.columns.feature_map import of_entries, state_entries
from sketchcore.summaries.columns.vocabulary import IS_NUMBER, IS_OTHER, LEVEL, VALUE, Vocabulary
from sketchcore.summaries.summary import LinearFit


def on_stored_columns(fit: LinearFit, vocabulary: Vocabulary, reference: Array) -> LinearFit:
    """Return the fit with its `coef` and `intercept` for the stored columns.

    A prediction is a sum over a row's cells. So what each name adds is found by predicting a row
    that has nothing else, with a number at its column's `reference`.
    """
    named = vocabulary.in_rows
    role, column = vocabulary.role[named], vocabulary.column[named]
    names = [vocabulary.names[at] for at in named.tolist()]
    values = np.where(role == VALUE, reference[column], 1.0)
    indptr = np.append(0, np.arange(len(named) + 1))  # the first row is empty
    predictions = fit.predict(NamedMatrix(names, indptr, np.arange(len(named)), values))
    intercept, steps = predictions[0], predictions[1:] - predictions[0]

    coef = np.zeros((len(vocabulary), len(intercept)))
    coef[named[role == LEVEL]] = steps[role == LEVEL]
    positions = {name: at for at, name in enumerate(fit.features or ())}
    for at in np.flatnonzero(role == VALUE).tolist():
        if names[at] in positions:
            coef[named[at]] = fit.coef[:, positions[names[at]]]
    each = np.arange(len(vocabulary.stems))
    for state, of_role in (IS_NUMBER, VALUE), (IS_OTHER, IS_OTHER):
        by_column = np.zeros((len(each), len(intercept)))
        by_column[column[role == of_role]] = steps[role == of_role]
        entries = state_entries(vocabulary, state, each, each, np.ones(len(each)))
        coef = coef + of_entries([entries], (len(vocabulary), len(each))) @ by_column
        intercept = intercept + (vocabulary.usual == state) @ by_column
    return fit._replace(coef=coef.T, intercept=intercept)
