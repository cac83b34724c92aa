"""Ask a model for predictions, a batch at a time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ridgestream.client.batch_answers import BatchAnswer, joined, predictions_of, with_all_classes
from ridgestream.client.calls.models import definition
from ridgestream.client.calls.parameters import (
    Alphas,
    Duration,
    GroupName,
    Time,
    commas,
    model_path,
    penalty,
    selection,
)
from ridgestream.client.inputs.batches import trace
from ridgestream.client.inputs.streams import Parts
from ridgestream.client.retries import Call, Request, send
from ridgestream.client.session import Session, log
from ridgestream.errors import InvalidInputError
from ridgestream.results import Explanation, Model, Predictions, Probabilities, Quantiles
from ridgestream.warning_filter import worth_telling
from sketchcore.io import Piece

INTERVAL_FIELDS = ("lower", "upper", "std", "mean_std")
EXPLAINED_BYTES = 2**18  # of a batch at most, as its explanation can be hundreds of times as large
_OTHER_CALLS = {
    "interval": "intervals, call predict_interval",
    "explain": "contributions, call explain",
    "quantiles": "quantiles, call predict_quantiles",
}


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
) -> Call[NDArray[Any]]:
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
        a fixed one gives NaN for a row with missing cells. A classifier gives the likeliest class.

    Raises:
        NotFoundError: There is no such model.
        ConflictError: The model has no rows yet.
        InvalidInputError: The rows or a parameter cannot be used.

    Example:
        >>> client.predict("homes", [{"area": 70, "town": "oslo"}, {"area": 55}]).shape
        (2,)
    """
    for option, call in _OTHER_CALLS.items():
        if option in options:
            raise InvalidInputError(f"predict returns one array. For {call}.")
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"strict": strict or None}
    return predictions_of((yield from _predict_all(session, name, X, options, query)))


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
    return Predictions.model_validate(joined(answers, INTERVAL_FIELDS))


def predict_proba(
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
) -> Call[Probabilities]:
    """Give each row of a classifier the probability of each class.

    Args:
        name, X, alpha, standardize, since, until, window, half_life, group, pool, strict,
        **options: As in `predict`.

    Returns:
        `classes`, `probabilities` as (rows, classes), and the likeliest classes in `predictions`.

    Raises:
        NotFoundError, ConflictError: As in `predict`.
        InvalidInputError: The model is no classifier, or as in `predict`.

    Example:
        >>> client.predict_proba("churn", [{"calls": 9}]).predictions.tolist()
        ['left']
    """
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"strict": strict or None}
    answers = yield from _predict_all(session, name, X, options, query)
    if not answers[-1].classes:
        raise InvalidInputError(
            f"Model {name!r} predicts numbers, and has no probabilities. Call predict, or create "
            "a model with task='classification'.",
            code="invalid_request",
        )
    return Probabilities.model_validate(joined(answers, ["probabilities"]))


def predict_quantiles(
    session: Session,
    /,
    name: str,
    X: Any,
    quantiles: Iterable[float],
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
) -> Call[Quantiles]:
    """Predict for rows, with quantiles of a new observation. The model needs a `sample_size`.

    Args:
        quantiles: Up to 100 levels between 0 and 1, such as [0.05, 0.5, 0.95].
        name, X, alpha, standardize, since, until, window, half_life, group, pool, strict,
        **options: As in `predict`.

    Returns:
        `predictions`, and `quantiles` as (rows, levels) or (rows, targets, levels).

    Raises:
        NotFoundError, ConflictError: As in `predict`.
        InvalidInputError: The model keeps no sample, or as in `predict`.

    Example:
        >>> client.predict_quantiles("homes", [{"area": 70}], [0.1, 0.9]).quantile_levels
        [0.1, 0.9]
    """
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"quantiles": commas(quantiles) or ""}
    query["strict"] = strict or None
    answers = yield from _predict_all(session, name, X, options, query)
    return Quantiles.model_validate(joined(answers, ["quantiles"]))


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
        to the first, or with `log_target` to its `log1p`. A classifier's have a number for each
        of its `classes`, from before calibration, and come with its `probabilities`.

    Raises:
        NotFoundError, ConflictError, InvalidInputError: As in `predict`.

    Example:
        >>> sorted(client.explain("homes", [{"area": 70, "town": "Oslo"}]).contributions[0])
        ['area', 'town']
    """
    query = selection(since, until, window, half_life, group, pool)
    query |= penalty(alpha, standardize) | {"explain": True, "strict": strict or None}
    answers = yield from _predict_all(session, name, X, options, query)
    found = joined(answers, ["probabilities"] if answers[-1].classes else [])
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
        if self._has_one_fit and self._has_one_alpha and not answer.classes:  # those may grow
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
    return with_all_classes(answers)
