"""Collect the contributions to the predictions of one body, group by group."""

from typing import Any

import numpy as np

from app.models.queries.fits import check_answer_size
from app.models.queries.shapes import Answer, shape_of
from app.server.hang_ups import stop_if_hung_up
from app.settings import Settings
from sketchcore.classes import Classes, placed, positions
from sketchcore.features import AnyLayout
from sketchcore.fitting import LiveFit
from sketchcore.fitting.effects import explain, terms_of_fit
from sketchcore.named_rows import AnyMatrix, Indices


class Explanations:
    """The `intercept` and `contributions` of `n_rows` rows, within the limit of one answer."""

    def __init__(self, layout: AnyLayout, n_rows: int, settings: Settings) -> None:
        self._layout, self._settings, self._numbers = layout, settings, 0
        self._contributions: list[Any] = [None] * n_rows
        self._intercepts: list[Any] = []
        self._classes: list[Classes] = []

    def add(self, fit: LiveFit, X: "AnyMatrix | None", places: Indices) -> None:
        """Explain the next fit's rows X, which are at these places. Raises `TooLarge`."""
        terms = terms_of_fit(fit, self._layout, stop_if_hung_up)
        self._intercepts.append(shape_of(fit.classes).each(terms.intercept))
        self._classes.append(fit.classes)
        if X is not None:
            rows = explain(terms, X, self._spend).contributions
            for place, row in zip(places.tolist(), rows, strict=True):
                self._contributions[place] = row

    def answer(self, rows: slice, fit_of: Indices, used: list[int], classes: Classes) -> Answer:
        """Return the fields for these rows, given the fit of each, or -1 if it has none.

        A classifier's have a list over `classes`. One that a fit has not seen gets 0, which is
        the fit of a column of zeros.
        """
        fits, contributions = fit_of.tolist(), self._contributions[rows]
        intercepts = {at: self._intercepts[at] for at in used}
        if len(classes) == 1 or (classes and len(used) > 1):
            entries = sum(map(len, contributions))
            check_answer_size(entries * len(classes), "rows", self._settings, is_partial=True)
            places = {at: positions(self._classes[at], classes) for at in used}

            def over_all(values: Any, at: int) -> Any:
                return placed(np.atleast_1d(values), places[at], len(classes)).tolist()

            intercepts = {at: over_all(intercepts[at], at) for at in used}
            contributions = [
                {term: over_all(values, at) for term, values in row.items()}
                for row, at in zip(contributions, fits, strict=True)
            ]
        intercept = intercepts[used[0]] if len(used) == 1 else list(map(intercepts.get, fits))
        return {"intercept": intercept, "contributions": contributions}

    def _spend(self, numbers: int) -> None:
        self._numbers += numbers
        check_answer_size(self._numbers, "rows", self._settings, is_partial=True)
