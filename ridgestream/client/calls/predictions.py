"""Ask a model for predictions, a batch at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from ridgestream.client.calls.models import definition
from ridgestream.client.calls.parameters import (
    Alphas,
    Duration,
    GroupName,
    Time,
    model_path,
    penalty,
    selection,
)
from ridgestream.client.inputs.batches import trace
from ridgestream.client.inputs.streams import Parts
from ridgestream.client.retries import Call, Request, send
from ridgestream.client.session import Session, log
from ridgestream.errors import InvalidInputError
from ridgestream.results import Explanation, Model, Predictions
from ridgestream.warning_filter import worth_telling
from sketchcore.io import Piece

INTERVAL_FIELDS = ("lower", "upper", "std", "mean_std")
EXPLAINED_BYTES = 2**18  # of a batch at most, as its explanation can be hundreds of times as large


class BatchAnswer(BaseModel, extra="allow"):
    """The answer for one batch, as the service sent it. A row without a prediction has None."""

    predictions: list[Any]
    targets: list[str]
    alpha: float | list[float] | None
    error_bound: float | None
    warnings: list[str]
    intercept: Any = None  # these two with `explain`
    contributions: list[Any] = []

    @property
    def shares_intercept(self) -> bool:
        """Whether `intercept` is that of all rows, and not a list with each row's."""
        if not isinstance(self.intercept, list):
            return True
        return len(self.targets) > 1 and isinstance(self.intercept[0], int | float)

    def row_intercepts(self) -> list[Any]:
        """Return each row's intercept, or None for a row without a prediction."""
        if not self.shares_intercept:
            return list(self.intercept)
        return [None if row is None else self.intercept for row in self.contributions]

    def array(self, field: str) -> NDArray[np.float64]:
        """Return a field that has a value per row, as (rows,) or (rows, targets)."""
        rows = self.row_intercepts() if field == "intercept" else getattr(self, field)
        gap = np.nan if len(self.targets) == 1 else [np.nan] * len(self.targets)
        return np.array([gap if row is None else row for row in rows], np.float64)


def predict(
    session: Session,
    /,
    name: str,
    X: Any,
    alpha: Alphas = None,
    *,
    standardize: bool | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
    strict: bool = False,
    **options: Any,
) -> Call[NDArray[np.float64]]:
    """Predict for rows. Warnings go to the logger `ridgestream`.

    Args:
        name: The model.
        X: The rows, in any form that `add_rows` takes. A target column is ignored.
        group: Use this group's fit for all rows. By default each row uses its own group's.
        strict: Refuse the rows, where otherwise there is a warning, if one has an unknown column,
            a gap where no learned row had one, or words where those had numbers.
        alpha, standardize, since, until, window, half_life, pool: As in `coefficients`.
        **options: How to read the rows, as in `add_rows`.

    Returns:
        (rows,) or (rows, targets), in the order of the rows. An open model answers every row;
        a fixed one gives NaN for a row with missing cells.

    Raises:
        NotFoundError: There is no such model.
        ConflictError: The model has no rows yet.
        InvalidInputError: The rows or a parameter cannot be used.

    Example:
        >>> client.predict("homes", [{"area": 70, "town": "oslo"}, {"area": 55}]).shape
        (2,)
    """
    if "interval" in options:
        raise InvalidInputError("predict returns one array. For intervals, call predict_interval.")
    if "explain" in options:
        raise InvalidInputError("predict returns one array. For contributions, call explain.")
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"strict": strict or None}
    answers = yield from _predict_all(session, name, X, options, query)
    return np.concatenate([answer.array("predictions") for answer in answers])


def predict_interval(
    session: Session,
    /,
    name: str,
    X: Any,
    alpha: Alphas = None,
    *,
    interval: float = 0.9,
    standardize: bool | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
    strict: bool = False,
    **options: Any,
) -> Call[Predictions]:
    """Predict for rows, and say how sure each prediction is.

    Args:
        interval: The share of new observations that should fall between `lower` and `upper`.
        name, X, alpha, standardize, since, until, window, half_life, group, pool, strict,
        **options: As in `predict`.

    Returns:
        `predictions`, `lower`, `upper`, `std` and `mean_std`, each with a value per row.

    Raises:
        NotFoundError, ConflictError, InvalidInputError: As in `predict`.

    Example:
        >>> found = client.predict_interval("homes", [{"area": 70}], alpha=1, interval=0.9)
        >>> bool(found.lower[0] < found.predictions[0] < found.upper[0])
        True
    """
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"interval": interval}
    query["strict"] = strict or None
    answers = yield from _predict_all(session, name, X, options, query)
    fields = ("predictions", *INTERVAL_FIELDS)
    arrays = {field: np.concatenate([a.array(field) for a in answers]) for field in fields}
    rest = answers[-1].model_dump(exclude=set(fields), exclude_unset=True)
    return Predictions.model_validate(rest | arrays)


def explain(
    session: Session,
    /,
    name: str,
    X: Any,
    alpha: Alphas = None,
    *,
    standardize: bool | None = None,
    since: Time = None,
    until: Time = None,
    window: Duration = None,
    half_life: Duration = None,
    group: GroupName = None,
    pool: float | None = None,
    strict: bool = False,
    **options: Any,
) -> Call[Explanation]:
    """Predict for rows, and say what each column and each pair adds to each prediction.

    Args:
        name, X, alpha, standardize, since, until, window, half_life, group, pool, strict,
        **options: As in `predict`.

    Returns:
        `predictions`, `intercept`, and `contributions`: a dict for each row. The last two add up
        to the first, or with `log_target` to its `log1p`.

    Raises:
        NotFoundError, ConflictError, InvalidInputError: As in `predict`.

    Example:
        >>> sorted(client.explain("homes", [{"area": 70, "town": "Oslo"}]).contributions[0])
        ['area', 'town']
    """
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"explain": True, "strict": strict or None}
    answers = yield from _predict_all(session, name, X, options, query)
    found = answers[-1].model_dump(exclude={"predictions", "contributions"})
    found["predictions"] = np.concatenate([answer.array("predictions") for answer in answers])
    found["contributions"] = [row for answer in answers for row in answer.contributions]
    if not all(a.shares_intercept and a.intercept == found["intercept"] for a in answers):
        found["intercept"] = np.concatenate([answer.array("intercept") for answer in answers])
    return Explanation.model_validate(found)


class BatchPredictor:
    """The predictions for the batches of one input. Each answer also sums up those before it."""

    def __init__(
        self, session: Session, name: str, query: dict[str, Any], model: Model | None
    ) -> None:
        self._session, self._path, self._query = session, model_path(name, "/predict"), query
        self._has_one_fit = not (model and model.group) or query.get("group") is not None
        # With curves, `auto` chooses an alpha for each term, for which no one number can stand.
        self._has_one_alpha = not model or model.settings.get("terms") in (None, "lines")
        self._last: BatchAnswer | None = None
        self._n_rows = 0

    def predict(self, batch: Piece) -> Call[BatchAnswer]:
        """Return the batch's answer, with the warnings and the worst bound of all so far."""
        batch = replace(batch, rows_before=self._n_rows)  # a piece of text knows only its lines
        try:
            reply = yield from send(self._session, Request("POST", self._path, self._query, batch))
        except InvalidInputError as error:
            error.detail = trace(batch, error.detail)
            raise
        answer = reply.parse(BatchAnswer)
        told = self._last.warnings if self._last else []
        answer.warnings = told + worth_telling((trace(batch, w) for w in answer.warnings), told)
        if last := self._last:
            bounds = last.error_bound, answer.error_bound
            answer.error_bound = None if None in bounds else max(b or 0.0 for b in bounds)
            answer.alpha = answer.alpha if answer.alpha == last.alpha else None
        if self._has_one_fit and self._has_one_alpha:
            self._query["alpha"] = penalty(answer.alpha, None)["alpha"]  # `auto` chooses once
        self._last, self._n_rows = answer, self._n_rows + len(answer.predictions)
        return answer


def _predict_all(
    session: Session, name: str, X: Any, options: dict[str, Any], query: dict[str, Any]
) -> Call[list[BatchAnswer]]:
    size = min(session.batch_bytes, EXPLAINED_BYTES) if "explain" in query else session.batch_bytes
    parts = Parts((X, None, None), options, size, lambda: definition(session, name))
    predictor, answers = None, []
    while rows := (yield from parts.next()):
        predictor = predictor or BatchPredictor(
            session, name, rows.options.query | query, parts.model
        )
        for batch in rows.batches(size):
            answers.append((yield from predictor.predict(batch)))
    for warning in answers[-1].warnings:
        log.warning("%s: %s", name, warning)
    return answers
