"""Check the rows of a body to predict, apart for each request from which it was joined."""

import numpy as np
from numpy.typing import NDArray

from app.server import metrics
from sketchcore.features import Inputs
from sketchcore.named_rows import AnyMatrix, Indices
from sketchcore.prediction.checks.learned import Learned
from sketchcore.prediction.checks.report import Report, misread_error


class RowChecks:
    """The findings about a body whose requests begin at the rows `starts`."""

    def __init__(self, inputs: Inputs, starts: list[int]) -> None:
        self._inputs, self._starts = inputs, starts
        self._reports: dict[int, Report] = {}
        self._unusual: list[Indices] = []

    def add(self, learned: Learned, X: AnyMatrix, rows: Indices) -> None:
        """Check these rows of the body, in rising order, against the fit that predicts them."""
        if learned.is_usual(X):
            return
        found = learned.check(X)
        self._unusual.append(rows[found.is_unusual])
        requests = np.searchsorted(self._starts, rows, "right") - 1
        for request in np.unique(requests[found.is_unusual]).tolist():
            own, start = np.flatnonzero(requests == request), self._starts[request]
            findings = (found if len(own) == len(rows) else learned.check(X[own])).findings
            self._reports.setdefault(start, Report()).add(findings, rows[own] - start)

    def finish(self, *, strict: bool) -> dict[int, list[str]]:
        """Count the unusual rows, and return the warnings by each request's first row.

        Raises `InputError` with `strict`. Joined requests then run again alone, and count there.
        """
        if not (self._reports or self._inputs.warnings):
            return {}
        is_alone = len(self._starts) == 1
        if strict and not is_alone:
            self._refuse_misread()
        metrics.UNUSUAL_ROWS.inc(int(np.count_nonzero(self._is_unusual())))
        if strict:
            self._refuse_misread()
        return {start: report.warnings() for start, report in self._reports.items()}

    def _refuse_misread(self) -> None:
        inputs, cause = self._inputs, ""
        if not inputs.kept.all():
            cause = f"Row {inputs.kept.argmin() + 1} has missing cells. Fill them in."
        elif inputs.has_unknown_column is not None:
            row = inputs.has_unknown_column.argmax() + 1
            cause = f"Row {row} has an index that the model has not learned. Leave it out."
        if cause:
            raise misread_error(cause)
        for report in self._reports.values():
            report.refuse_misread()

    def _is_unusual(self) -> NDArray[np.bool_]:
        inputs = self._inputs
        is_unusual = ~inputs.kept
        for marked in inputs.has_unknown_level, inputs.has_unknown_column:
            if marked is not None:
                is_unusual[inputs.kept] |= marked
        for rows in self._unusual:
            is_unusual[rows] = True
        return is_unusual
