"""Collect the contributions to the predictions of one body, group by group."""

from typing import Any

from app.models.queries.fits import Answer, check_answer_size, per_target
from app.server.hang_ups import stop_if_hung_up
from app.settings import Settings
from sketchcore.features import AnyLayout
from sketchcore.fitting import LiveFit
from sketchcore.fitting.effects import explain, terms_of_fit
from sketchcore.named_rows import AnyMatrix, Indices


class Explanations:
    """The `intercept` and `contributions` of `n_rows` rows, within the limit of one answer."""

    def __init__(self, layout: AnyLayout, n_rows: int, settings: Settings) -> None:
        self._layout, self._settings, self._numbers = layout, settings, 0
        self._contributions: list[dict[str, Any] | None] = [None] * n_rows
        self._intercepts: list[Any] = []

    def add(self, fit: LiveFit, X: "AnyMatrix | None", places: Indices) -> None:
        """Explain the next fit's rows X, which are at these places. Raises `TooLarge`."""
        terms = terms_of_fit(fit, self._layout, stop_if_hung_up)
        self._intercepts.append(per_target(terms.intercept))
        if X is not None:
            rows = explain(terms, X, self._spend).contributions
            for place, row in zip(places.tolist(), rows, strict=True):
                self._contributions[place] = row

    def answer(self, rows: slice, fit_of: Indices) -> Answer:
        """Return the fields for these rows, given the fit of each, or -1 if it has none."""
        fits = fit_of.tolist()
        used = set(fits) - {-1} or {0}
        if len(used) == 1:
            intercept = self._intercepts[used.pop()]
        else:
            intercept = [None if at < 0 else self._intercepts[at] for at in fits]
        return {"intercept": intercept, "contributions": self._contributions[rows]}

    def _spend(self, numbers: int) -> None:
        self._numbers += numbers
        check_answer_size(self._numbers, "rows", self._settings, is_partial=True)
