"""Hold the service's predictions for one batch, and join those of several batches."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from ridgestream.results.base import row_array
from sketchcore.classes import Class, Classes, Label, placed, positions, union


class BatchAnswer(BaseModel, extra="allow"):
    """The answer for one batch, as the service sent it. A row without a prediction has None."""

    predictions: list[Any]
    targets: list[str]
    alpha: float | list[float] | None
    error_bound: float | None
    warnings: list[str]
    intercept: Any = None  # these two with `explain`
    contributions: list[Any] = []
    classes: list[Label] = []  # these four of a classifier
    class_keys: list[str] = []
    probabilities: list[Any] = []
    n_rows: int = 0

    @property
    def own_classes(self) -> Classes:
        return tuple(map(Class, self.class_keys, self.classes))

    @property
    def has_lists(self) -> bool:
        """Whether an intercept or a contribution is a list, over classes or several targets."""
        return bool(self.classes or self.targets[1:])

    @property
    def shares_intercept(self) -> bool:
        """Whether `intercept` is that of all rows, and not a list with each row's."""
        if not isinstance(self.intercept, list):
            return True
        return self.has_lists and isinstance(self.intercept[0], int | float)

    def row_intercepts(self) -> list[Any]:
        """Return each row's intercept, or None for a row without a prediction."""
        if not self.shares_intercept:
            return list(self.intercept)
        return [None if row is None else self.intercept for row in self.contributions]

    def rows(self, field: str) -> list[Any]:
        """Return a field that has an entry per row."""
        return self.row_intercepts() if field == "intercept" else getattr(self, field)

    def array(self, field: str) -> NDArray[np.float64]:
        """Return a field that has numbers for each row, with NaN for a row without any."""
        gap = np.nan if len(self.targets) == 1 else [np.nan] * len(self.targets)
        return np.array([gap if row is None else row for row in self.rows(field)], np.float64)

    def over(self, classes: Classes) -> Self:
        """Return the answer over `classes`, which include its own, as the service would for groups.

        A class that its fit had not seen gets a small probability, and contributions of 0.
        """
        if classes == (own := self.own_classes):
            return self
        from sketchcore.prediction.probabilities import among  # slow to import, and seldom needed

        labels, places = [one.label for one in classes], positions(own, classes)
        found = among(self.array("probabilities"), own, classes, self.n_rows)
        changes: dict[str, Any] = {
            "predictions": [labels[at] for at in found.argmax(axis=1).tolist()],
            "classes": labels,
            "class_keys": [one.key for one in classes],
            "probabilities": found.tolist(),
        }

        def in_order(values: Any) -> Any:
            return placed(np.array(values), places, len(classes)).tolist()

        if self.contributions:
            rows = [{term: in_order(v) for term, v in row.items()} for row in self.contributions]
            changes |= {"intercept": in_order(self.intercept), "contributions": rows}
        return self.model_copy(update=changes)


def with_all_classes(answers: Sequence[BatchAnswer]) -> list[BatchAnswer]:
    """Return the answers over the same classes. A later batch may have found new ones."""
    classes = union(*(answer.own_classes for answer in answers))
    return [answer.over(classes) for answer in answers]


def predictions_of(answers: Sequence[BatchAnswer]) -> NDArray[Any]:
    """Return the predictions of all batches. Labels get a type that suits every class."""
    if not (classes := answers[-1].classes):
        return np.concatenate([answer.array("predictions") for answer in answers])
    labels = [label for answer in answers for label in answer.predictions]
    return np.array(labels, row_array(classes).dtype)


def joined(answers: Sequence[BatchAnswer], fields: Iterable[str]) -> dict[str, Any]:
    """Return the last answer's fields, with `predictions` and these `fields` for all rows."""
    arrays = {field: np.concatenate([a.array(field) for a in answers]) for field in fields}
    arrays["predictions"] = predictions_of(answers)
    return answers[-1].model_dump(exclude={*arrays, "contributions"}, exclude_unset=True) | arrays
