"""Predict for posted rows, each from the fit of its own group, with intervals if asked."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import Field

from app.definition import Model
from app.errors import Refusal, Unavailable
from app.models.queries.fits import Answer, IntervalQuery, check_answer_size
from app.models.queries.row_checks import RowChecks
from app.models.slices.choice import Chosen, Slices
from app.models.small_requests import (
    NotJoinable,
    SmallRequest,
    SmallRequests,
    is_quick,
    join_bodies,
    row_ranges,
)
from app.models.views.replay import Replay
from app.server.threads import Threads
from app.settings import Settings
from app.store.catalog import Catalog
from sketchcore.errors import InputError
from sketchcore.features import Inputs, read_inputs
from sketchcore.fitting import LiveFit
from sketchcore.io import Payload
from sketchcore.named_rows import Indices
from sketchcore.options import ReadOptions
from sketchcore.prediction import Outputs
from sketchcore.rows import Array

_MOST_WARNINGS = 50  # each of thousands of groups may have its own

Body = Payload | Sequence[SmallRequest]


class PredictQuery(IntervalQuery, ReadOptions, frozen=True):
    """Which fit to predict from, and how to read the rows. `group` is a group's name here."""

    strict: bool = Field(
        False,
        description="Refuse the rows, and do not just warn, if one has an unknown column, a gap "
        "where no learned row had one, or words where those had only numbers.",
    )

    @cached_property
    def reading(self) -> ReadOptions:
        given = (self.model_fields_set & set(ReadOptions.model_fields)) - {"group"}
        return ReadOptions.model_construct(**{name: getattr(self, name) for name in given})

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.interval)


@dataclass(frozen=True, slots=True)
class _Predicted:
    """The answer for a body that may be joined from several requests.

    `per_row` are the fields with an entry per row, and `per_fit` the others, for each fit.
    Row i came from fit `fit_of[i]`. Where that is -1, the row had missing cells. `of_rows` are
    the warnings about each request's rows, by its first row.
    """

    per_row: dict[str, Any]
    per_fit: list[Answer]
    fit_of: list[int]
    of_rows: dict[int, list[str]]

    def answer(self, rows: slice) -> Answer:
        """Return the answer for some of the rows, which speaks only of the fits that they used."""
        fits = self.per_fit
        if len(fits) > 1:
            fits = [fits[at] for at in sorted(set(self.fit_of[rows]) - {-1})]
        found = {field: values[rows] for field, values in self.per_row.items()}
        found |= fits[0] if len(fits) == 1 else _combined(fits)
        if self.of_rows:
            found["warnings"] = [*self.of_rows.get(rows.start or 0, ()), *found["warnings"]]
        return found


class Predicting:
    """The query for predictions.

    It reads a body before it takes the model's view, so that a large one holds up no one else.
    """

    def __init__(
        self, settings: Settings, catalog: Catalog, replay: Replay, slices: Slices, threads: Threads
    ) -> None:
        self._settings, self._catalog, self._threads = settings, catalog, threads
        self._replay, self._slices = replay, slices
        self._small = SmallRequests(self._predict_together)

    async def predict(self, name: str, payload: Payload, query: PredictQuery) -> Answer:
        """Predict from every row acknowledged so far. Raises `InputError` or `Refusal`."""
        request = SmallRequest.of(payload)
        if request and (answer := await self._small.submit(name, query, request)):
            return answer
        return (await self._predict(name, payload, query)).answer(slice(None))

    async def _predict_together(
        self, name: str, query: PredictQuery, requests: list[SmallRequest]
    ) -> list[Answer]:
        if len(requests) == 1:
            return [(await self._predict(name, requests[0].payload, query)).answer(slice(None))]
        try:
            predicted = await self._predict(name, requests, query)
        except Unavailable:
            raise
        except (InputError, Refusal) as error:
            raise NotJoinable from error
        return list(map(predicted.answer, row_ranges(requests)))

    async def _predict(self, name: str, body: Body, query: PredictQuery) -> _Predicted:
        """Read the rows for the model as last seen, and again if it turns out to have changed."""
        model = self._catalog.remembered(name)
        while True:
            inputs: Inputs | Exception | None = None
            try:
                inputs = await self._read(model, body, query) if model and model.layout else None
            except (InputError, Refusal) as error:
                inputs = error
            async with self._replay.current(name) as view:
                if inputs is None or model is None or not _reads_alike(model, view.model):
                    model = view.model
                    continue
                if isinstance(inputs, Exception):
                    raise inputs
                names, parts = _groups(inputs, query)
                chosen = await self._slices.select_each(view, query, names)
                fits = (one.solver.fit(query.penalty) for one in chosen)
                starts = [0] if isinstance(body, Payload) else [r.start for r in row_ranges(body)]
                work = model, zip(chosen, fits, parts, strict=True), inputs, query, starts
                is_small = not isinstance(body, Payload) or is_quick(model, body)
                is_solved = all(one.solver.can_predict_at_once(query.penalty) for one in chosen)
                if is_solved and is_small and not query.outputs.need_uncertainty:
                    return _predict(*work)  # less work than handing it to a thread
                return await self._threads.run(_predict, *work)

    async def _read(self, model: Model, body: Body, query: PredictQuery) -> Inputs:
        assert model.layout is not None
        payload = body if isinstance(body, Payload) else join_bodies(body)
        arguments = payload, query.reading, model.layout, self._settings
        read = partial(
            read_inputs,
            *arguments,
            singly=payload is not body,
            weights=query.outputs.need_uncertainty,
        )
        inputs = read() if is_quick(model, payload) else await self._threads.run(read)
        if not isinstance(body, Payload):
            whole = inputs.kept.sum() == sum(len(request.rows) for request in body)
            if inputs.warnings or not whole:
                raise NotJoinable
        numbers = len(query.outputs.names) * len(inputs.kept) * len(model.layout.targets)
        check_answer_size(numbers, "rows", self._settings)
        return inputs


def _reads_alike(old: Model, new: Model) -> bool:
    return old.revision == new.revision or old.layout == new.layout


def _groups(
    inputs: Inputs, query: PredictQuery
) -> tuple[list[str | None], Sequence[Indices | None]]:
    """Return the groups whose fits are needed, and each one's rows of X. None is all of them."""
    if query.group is not None or inputs.groups is None or inputs.X is None:
        return [query.group], [None]
    used, counts = np.unique(inputs.groups.codes, return_counts=True)
    names = [inputs.groups.names[code] if code >= 0 else None for code in used.tolist()]
    if len(names) == 1:
        return names, [None]
    return names, np.split(np.argsort(inputs.groups.codes, kind="stable"), counts.cumsum()[:-1])


def _predict(
    model: Model,
    parts: Iterable[tuple[Chosen, LiveFit, Indices | None]],
    inputs: Inputs,
    query: PredictQuery,
    starts: list[int],
) -> _Predicted:
    assert model.layout is not None
    targets, kept, outputs = model.layout.targets, np.flatnonzero(inputs.kept), query.outputs
    values = {name: np.full((len(inputs.kept), len(targets)), np.nan) for name in outputs.names}
    fit_of, per_fit = np.full(len(inputs.kept), -1), list[Answer]()
    checks = RowChecks(inputs, starts)
    for chosen, fit, rows in parts:
        if inputs.X is not None:
            X, places = (inputs.X, kept) if rows is None else (inputs.X[rows], kept[rows])
            fit_of[places] = len(per_fit)
            checks.add(fit.learned, X, places)
            weights = inputs.weights
            weights = weights if weights is None or rows is None else weights[rows]
            predictor = fit.predictor(intervals=outputs.need_uncertainty)
            for name, found in predictor.answer(X, outputs, weights).items():
                values[name][places] = found
        notes = fit.interval_warnings if query.interval else []
        per_fit.append(
            ({"interval": query.interval, "quality": fit.quality} if query.interval else {})
            | {
                "targets": targets,
                "alpha": fit.alpha,
                "error_bound": fit.error_bound,
                "since": chosen.since,
                "until": chosen.until,
                "group": query.group,
                "warnings": [*inputs.warnings, *chosen.warnings, *fit.warnings, *notes],
            }
        )
    per_row = {name: _per_row(part, inputs) for name, part in values.items()}
    return _Predicted(per_row, per_fit, fit_of.tolist(), checks.finish(strict=query.strict))


def _per_row(values: Array, inputs: Inputs) -> Any:
    """Return a number per row, or for several targets a list. NaN and None are written as null."""
    if values.shape[1] == 1:
        return values[:, 0]
    return [row if kept else None for row, kept in zip(values, inputs.kept, strict=True)]


def _combined(fits: list[Answer]) -> Answer:
    """Return several fits' fields as one: the alpha if they share it, and the worst of the rest."""
    alphas, bounds = {fit["alpha"] for fit in fits}, [fit["error_bound"] for fit in fits]
    warnings = dict.fromkeys(warning for fit in fits for warning in fit["warnings"])
    return next((fit for fit in fits if fit.get("quality") == "estimate"), fits[0]) | {
        "alpha": alphas.pop() if len(alphas) == 1 else None,
        "error_bound": None if None in bounds else max(bounds),
        "warnings": list(warnings)[:_MOST_WARNINGS],
    }
