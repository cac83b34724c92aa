"""Predict for posted rows, each from the fit of its own group, with intervals or contributions."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import Field

from app.definition import Model
from app.errors import Refusal, Unavailable
from app.models.queries.explanations import Explanations
from app.models.queries.fits import Answer, IntervalQuery, check_answer_size
from app.models.queries.room import room_for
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
from app.models.views.view import View
from app.server.hang_ups import has_hung_up, stop_if_hung_up
from app.server.threads import Threads
from app.settings import Settings
from app.store.catalog import Catalog
from sketchcore.errors import InputError
from sketchcore.features import Inputs, read_inputs
from sketchcore.fitting import Solver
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
    explain: bool = Field(
        False, description="Add `intercept` and each term's `contributions` to each prediction."
    )

    @cached_property
    def reading(self) -> ReadOptions:
        given = (self.model_fields_set & set(ReadOptions.model_fields)) - {"group"}
        return ReadOptions.model_construct(**{name: getattr(self, name) for name in given})

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.interval)


class _Predicted:
    """The answer for a body that may be joined from several requests, which begin at `starts`.

    It is filled in group by group, and keeps no fit. Row i came from fit `fit_of[i]`. Where that
    is -1, the row had missing cells.
    """

    def __init__(
        self,
        targets: Sequence[str],
        inputs: Inputs,
        query: PredictQuery,
        starts: list[int],
        explanations: Explanations | None,
    ) -> None:
        self._explanations = explanations
        self._targets, self._inputs, self._query = targets, inputs, query
        self.groups, self._parts = _groups(inputs, query)
        shape, self._kept = (len(inputs.kept), len(targets)), inputs.kept.nonzero()[0]
        self._per_row = {name: np.full(shape, np.nan) for name in query.outputs.names}
        self._fit_of, self._checks = np.full(len(inputs.kept), -1), RowChecks(inputs, starts)
        self._per_fit: list[Answer] = []
        self._of_rows: dict[int, list[str]] = {}

    def add(self, group: int, chosen: Chosen) -> None:
        """Predict the rows of the group at this position from the fit of the `chosen` rows."""
        inputs, query, rows = self._inputs, self._query, self._parts[group]
        fit = chosen.solver.fit(query.penalty)
        X, places, weights = inputs.X, self._kept, inputs.weights
        if X is not None:
            if rows is not None:
                X, places = X[rows], places[rows]
                weights = None if weights is None else weights[rows]
            self._fit_of[places] = len(self._per_fit)
            self._checks.add(fit.learned, X, places)
            predictor = fit.predictor(intervals=query.outputs.need_uncertainty)
            for name, found in predictor.answer(X, query.outputs, weights).items():
                self._per_row[name][places] = found
        if self._explanations:
            self._explanations.add(fit, X, places)
        notes = fit.interval_warnings if query.interval else []
        self._per_fit.append(
            ({"interval": query.interval, "quality": fit.quality} if query.interval else {})
            | {
                "targets": self._targets,
                "alpha": fit.alpha,
                "error_bound": fit.error_bound,
                "since": chosen.since,
                "until": chosen.until,
                "group": query.group,
                "warnings": [*inputs.warnings, *chosen.warnings, *fit.warnings, *notes],
            }
        )
        if len(self._per_fit) == len(self.groups):
            self._of_rows = self._checks.finish(strict=query.strict)

    def answer(self, rows: slice) -> Answer:
        """Return the answer for one request's rows. It speaks only of the fits that they used."""
        fits, fit_of = self._per_fit, self._fit_of[rows]
        if len(fits) > 1:
            fits = [fits[at] for at in sorted(set(fit_of.tolist()) - {-1})]
        found = {name: _per_row(values[rows], fit_of) for name, values in self._per_row.items()}
        if self._explanations:
            found |= self._explanations.answer(rows, fit_of)
        found |= fits[0] if len(fits) == 1 else _combined(fits)
        if self._of_rows:
            found["warnings"] = [*self._of_rows.get(rows.start or 0, ()), *found["warnings"]]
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
        # This task serves a queue, so its work is wanted for as long as any of these clients waits.
        has_hung_up.set(lambda: all(request.has_hung_up() for request in requests))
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
                return await self._from_fits(view, body, inputs, query)

    async def _from_fits(
        self, view: View, body: Body, inputs: Inputs, query: PredictQuery
    ) -> _Predicted:
        layout = view.model.layout
        assert layout is not None
        starts = [0] if isinstance(body, Payload) else [rows.start for rows in row_ranges(body)]
        explained = (
            Explanations(layout, len(inputs.kept), self._settings) if query.explain else None
        )
        predicted = _Predicted(layout.targets, inputs, query, starts, explained)
        is_small = not isinstance(body, Payload) or is_quick(view.model, body)
        is_light = is_small and not (query.outputs.need_uncertainty or query.explain)
        room = room_for(view, self._settings)

        def is_solved(solver: Solver) -> bool:
            solver.advise_within(room)
            return is_light and solver.can_predict_at_once(query.penalty)

        def add(group: int, chosen: Chosen) -> None:
            chosen.solver.advise_within(room)
            predicted.add(group, chosen)

        await self._slices.for_each(view, query, predicted.groups, add, is_solved)
        return predicted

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
        if is_quick(model, payload):
            inputs = read()
        else:
            async with self._threads.turn(model.name):
                stop_if_hung_up()
                inputs = await self._threads.run(read)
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


def _per_row(values: Array, fit_of: Indices) -> Any:
    """Return a number per row, or for several targets a list. NaN and None are written as null."""
    if values.shape[1] == 1:
        return values[:, 0]
    return [None if at < 0 else row for row, at in zip(values, fit_of.tolist(), strict=True)]


def _combined(fits: list[Answer]) -> Answer:
    """Return several fits' fields as one: the alpha if they share it, and the worst of the rest."""
    alpha, bounds = fits[0]["alpha"], [fit["error_bound"] for fit in fits]
    warnings = dict.fromkeys(warning for fit in fits for warning in fit["warnings"])
    return next((fit for fit in fits if fit.get("quality") == "estimate"), fits[0]) | {
        "alpha": alpha if all(np.array_equal(fit["alpha"], alpha) for fit in fits) else None,
        "error_bound": None if None in bounds else max(bounds),
        "warnings": list(warnings)[:_MOST_WARNINGS],
    }
