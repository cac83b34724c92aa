"""Collect what the fits of one body predict for its rows: numbers, or classes and probabilities.

Both collectors take the fits in turn and keep none. Then `answer` gives the fields for the `rows`
of one request, of which row i came from fit `fit_of[i]`, or had missing cells where that is -1.
"""

from typing import Any, NamedTuple

import numpy as np

from app.models.queries.fits import check_answer_size
from app.models.queries.shapes import Answer, PerClass
from app.settings import Settings
from sketchcore.classes import Classes, union
from sketchcore.fitting import LiveFit
from sketchcore.named_rows import AnyMatrix, Indices
from sketchcore.prediction import Outputs
from sketchcore.prediction.probabilities import among
from sketchcore.rows import Array


class Numbers:
    """A regression's `outputs` for `n_rows` rows. Raises `TooLarge` if they are too many."""

    def __init__(self, outputs: Outputs, n_rows: int, n_targets: int, settings: Settings) -> None:
        levels = {"quantiles": [len(outputs.quantiles)]}
        per_target = len(outputs.names) + max(len(outputs.quantiles) - 1, 0)
        check_answer_size(n_rows * n_targets * per_target, "rows", settings)
        self._outputs = outputs
        self._arrays = {
            name: np.full((n_rows, n_targets, *levels.get(name, ())), np.nan)
            for name in outputs.names
        }

    def add(self, fit: LiveFit, X: AnyMatrix, places: Indices, weights: Array | None) -> None:
        """Predict the next fit's rows X, which are at these places."""
        for name, found in fit.answering(self._outputs).answer(X, self._outputs, weights).items():
            self._arrays[name][places] = found

    def classes(self, used: list[int]) -> Classes:
        """Return the classes of the fits that a request used. A regression has none."""
        return ()

    def answer(self, rows: slice, fit_of: Indices, used: list[int]) -> Answer:
        return {name: _per_row(values[rows], fit_of) for name, values in self._arrays.items()}


class _OfFit(NamedTuple):
    classes: Classes
    n_learned: int
    probabilities: Array


class Probabilities:
    """A classifier's probabilities for `n_rows` rows, with the methods of `Numbers`."""

    def __init__(self, outputs: Outputs, n_rows: int, n_targets: int, settings: Settings) -> None:
        self._outputs, self._settings = outputs, settings
        self._fits: list[_OfFit] = []
        self._keys: set[str] = set()
        self._place_in_fit = np.zeros(n_rows, np.intp)

    def add(self, fit: LiveFit, X: AnyMatrix, places: Indices, weights: Array | None) -> None:
        self._keys.update(one.key for one in fit.classes)
        numbers = len(self._place_in_fit) * (1 + len(self._keys))
        check_answer_size(numbers, "rows", self._settings, is_partial=True)
        found = fit.answering(self._outputs).probabilities(X)
        self._fits.append(_OfFit(fit.classes, fit.n_rows, found))
        self._place_in_fit[places] = np.arange(len(places))

    def classes(self, used: list[int]) -> Classes:
        if len(used) == 1:
            return self._fits[used[0]].classes
        # Groups may spell a class differently. Their order in a joined body must not decide.
        return union(*sorted((self._fits[at].classes for at in used), key=repr))

    def answer(self, rows: slice, fit_of: Indices, used: list[int]) -> Answer:
        classes, places = self.classes(used), self._place_in_fit[rows]
        if len(used) == 1:
            found = self._fits[used[0]].probabilities[places]
        else:
            found, order = np.empty((len(places), len(classes))), np.argsort(fit_of, kind="stable")
            parts = np.split(order, np.searchsorted(fit_of[order], used[1:]))
            for fit, own in zip(map(self._fits.__getitem__, used), parts, strict=True):
                values = fit.probabilities[places[own]]
                found[own] = among(values, fit.classes, classes, fit.n_learned)
        return {
            "predictions": [classes[at].label for at in found.argmax(axis=1).tolist()],
            **PerClass(classes).labels,
            "probabilities": found,
            "class_keys": [one.key for one in classes],
            "n_rows": min(self._fits[at].n_learned for at in used),
        }


def _per_row(values: Array, fit_of: Indices) -> Any:
    """Return an entry per row, or for several targets a list. NaN and None are written as null."""
    if values.shape[1] == 1:
        return values[:, 0]
    return [None if at < 0 else row for row, at in zip(values, fit_of.tolist(), strict=True)]
