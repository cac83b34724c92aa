"""Predict for posted rows, each from the fit of its own group, with the outputs asked for."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Annotated

import numpy as np
from pydantic import Field

from app.definition import Model
from app.errors import Refusal, Unavailable
from app.models.queries.explanations import Explanations
from app.models.queries.fits import WITH_COMMAS, IntervalQuery
from app.models.queries.room import room_for
from app.models.queries.row_checks import RowChecks
from app.models.queries.row_outputs import Numbers, Probabilities
from app.models.queries.shapes import Answer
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
from sketchcore.prediction.quantiles import MOST_QUANTILES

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
    quantiles: Annotated[tuple[Annotated[float, Field(gt=0, lt=1)], ...], WITH_COMMAS] = Field(
        (),
        max_length=MOST_QUANTILES,
        description="Add the quantiles at these levels, such as 0.05,0.5,0.95. They need a sample.",
    )

    @cached_property
    def reading(self) -> ReadOptions:
        given = (self.model_fields_set & set(ReadOptions.model_fields)) - {"group"}
        return ReadOptions.model_construct(**{name: getattr(self, name) for name in given})

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.interval, self.quantiles)


class _Predicted:
    """The `answers` to the requests from which a body was joined. `ranges` are their rows.

    It is filled in group by group, and keeps no fit. Row i came from fit `fit_of[i]`. Where that
    is -1, the row had missing cells.
    """

    def __init__(
        self,
        model: Model,
        inputs: Inputs,
        query: PredictQuery,
        ranges: list[slice],
        settings: Settings,
    ) -> None:
        assert model.layout is not None
        self._targets, n_rows = model.layout.targets, len(inputs.kept)
        self._inputs, self._query, self._ranges = inputs, query, ranges
        collector = Probabilities if model.settings.is_classifier else Numbers
        self._outputs = collector(query.outputs, n_rows, len(self._targets), settings)
        self._explanations = Explanations(model.layout, n_rows, settings) if query.explain else None
        self._checks = RowChecks(inputs, [rows.start for rows in ranges])
        self.groups, self._parts = _groups(inputs, query)
        self._kept, self._fit_of = inputs.kept.nonzero()[0], np.full(n_rows, -1)
        self._per_fit: list[Answer] = []
        self.answers: list[Answer] = []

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
            self._outputs.add(fit, X, places, weights)
        if self._explanations:
            self._explanations.add(fit, X, places)
        asked = {"interval": query.interval, "quantile_levels": query.quantiles}
        asked = {field: value for field, value in asked.items() if value}
        notes = fit.interval_warnings if asked else []
        self._per_fit.append(
            (asked | {"quality": fit.quality} if asked else {})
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
            of_rows = self._checks.finish(strict=query.strict)
            self.answers = [self._answer(own, of_rows.get(own.start, [])) for own in self._ranges]

    def _answer(self, rows: slice, warnings: list[str]) -> Answer:
        """Return the answer for one request's rows. It speaks only of the fits that they used."""
        fit_of = self._fit_of[rows]
        used = sorted(set(fit_of.tolist()) - {-1}) if len(self._per_fit) > 1 else [0]
        found = self._outputs.answer(rows, fit_of, used)
        if self._explanations:
            found |= self._explanations.answer(rows, fit_of, used, self._outputs.classes(used))
        fits = [self._per_fit[at] for at in used]
        found |= fits[0] if len(fits) == 1 else _combined(fits)
        if warnings:
            found["warnings"] = [*warnings, *found["warnings"]]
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
        return (await self._predict(name, payload, query))[0]

    async def _predict_together(
        self, name: str, query: PredictQuery, requests: list[SmallRequest]
    ) -> list[Answer]:
        # This task serves a queue, so its work is wanted for as long as any of these clients waits.
        has_hung_up.set(lambda: all(request.has_hung_up() for request in requests))
        if len(requests) == 1:
            return await self._predict(name, requests[0].payload, query)
        try:
            return await self._predict(name, requests, query)
        except Unavailable:
            raise
        except (InputError, Refusal) as error:
            raise NotJoinable from error

    async def _predict(self, name: str, body: Body, query: PredictQuery) -> list[Answer]:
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
    ) -> list[Answer]:
        ranges = [slice(0, None)] if isinstance(body, Payload) else list(row_ranges(body))
        predicted = _Predicted(view.model, inputs, query, ranges, self._settings)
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
        return predicted.answers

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


def _combined(fits: list[Answer]) -> Answer:
    """Return several fits' fields as one: the alpha if they share it, and the worst of the rest."""
    alpha, bounds = fits[0]["alpha"], [fit["error_bound"] for fit in fits]
    warnings = dict.fromkeys(warning for fit in fits for warning in fit["warnings"])
    return next((fit for fit in fits if fit.get("quality") == "estimate"), fits[0]) | {
        "alpha": alpha if all(np.array_equal(fit["alpha"], alpha) for fit in fits) else None,
        "error_bound": None if None in bounds else max(bounds),
        "warnings": list(warnings)[:_MOST_WARNINGS],
    }
