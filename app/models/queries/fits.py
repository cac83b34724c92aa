"""Answer from a model's summary as it stands now: its fits, outliers and contents."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, WrapValidator

from app.definition import Model
from app.errors import TooLarge
from app.models.queries.column_profiles import column_warnings, profile
from app.models.queries.feature_choice import FeatureChoice, Shown
from app.models.queries.room import room_for
from app.models.queries.shapes import Answer, Shape, shape_of
from app.models.slices.choice import Chosen, Slices
from app.models.slices.selection import Selection
from app.models.views.replay import Replay
from app.models.views.sliced_view import SlicedView
from app.server.hang_ups import stop_if_hung_up
from app.settings import Settings
from sketchcore.errors import InputError
from sketchcore.features import AnyLayout
from sketchcore.fitting import Fit, LiveFit, Penalty
from sketchcore.fitting.effects import effects, terms_of_fit
from sketchcore.fitting.effects.results import TermEffect


def _read_alpha(value: Any, validate: Any) -> Any:
    try:
        return validate(value.split(",") if isinstance(value, str) and "," in value else value)
    except ValueError:
        raise ValueError(
            "give a finite number of 0 or more, one for each target with commas, or `auto`"
        ) from None


Number = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Each = Annotated[
    tuple[Number, ...], WithJsonSchema({"type": "string", "pattern": r"^[\d.eE+-]+(,[\d.eE+-]+)+$"})
]
Alpha = Annotated[Number | Literal["auto"] | _Each | None, WrapValidator(_read_alpha)]
WITH_COMMAS = BeforeValidator(lambda texts: ",".join(texts).split(","))
Alphas = Annotated[tuple[Number, ...], Field(max_length=2048), WITH_COMMAS]


class _Standardize(Selection, frozen=True):
    standardize: bool | None = Field(
        None,
        description="Penalise as if each numeric column had unit variance. Units are kept. "
        "Default: the model's own.",
    )

    @cached_property
    def penalty(self) -> Penalty:
        return Penalty(getattr(self, "alpha", None), self.standardize)


class FitQuery(_Standardize, frozen=True):
    alpha: Alpha = Field(
        None,
        description="The penalty, one for each target with commas, or `auto`. "
        "Default: the model's own.",
    )


class IntervalQuery(FitQuery, frozen=True):
    interval: float | None = Field(
        None, gt=0, lt=1, description="Add intervals at this level, such as 0.95."
    )


class CoefficientsQuery(FeatureChoice, IntervalQuery, frozen=True):
    pass


class EffectsQuery(IntervalQuery, frozen=True):
    top: int | None = Field(None, ge=1, description="Keep only this many terms.")
    columns: tuple[str, ...] = Field(
        (), description="Keep only the terms that involve these columns. `a*b` names a pair."
    )


class HistoryQuery(FeatureChoice, FitQuery, frozen=True):
    pass


class OutliersQuery(FitQuery, frozen=True):
    top: int = Field(20, ge=1, description="How many rows to show, at most the whole sample.")


class PathQuery(FeatureChoice, _Standardize, frozen=True):
    alphas: Alphas = Field((), description="Repeated or with commas. Default: from the spectrum.")


class Query:
    """The queries for a model's fit. They answer while they hold its view, as fits are lazy."""

    def __init__(self, settings: Settings, replay: Replay, slices: Slices) -> None:
        self._settings, self._replay, self._slices = settings, replay, slices

    async def coefficients(self, name: str, query: CoefficientsQuery) -> Answer:
        """Return the fit of the selected rows. Raises `Refusal` or `InputError`."""

        def solve(layout: AnyLayout, chosen: Chosen) -> Answer:
            fit = chosen.solver.fit(query.penalty)
            shown, shape = query.pick(layout, fit), shape_of(fit.classes)
            found = _solution(fit, shown) | _context(fit, shown)
            if query.interval:
                parts = fit.coef_interval(query.interval)
                for field, values in zip(("std_error", "lower", "upper"), parts, strict=True):
                    found[field] = shape.each(values[:, shown.positions])
                found["interval"] = query.interval
                found["warnings"] = [*fit.warnings, *fit.interval_warnings]
            return found | {
                "criterion": fit.criterion,
                "suggested_sketch_size": fit.suggested_sketch_size,
            }

        return await self._answer(name, query, solve)

    async def path(self, name: str, query: PathQuery) -> Answer:
        """Return the fits of the selected rows at many alphas. Raises as `coefficients` does."""

        def solve(layout: AnyLayout, chosen: Chosen) -> Answer:
            def check_count(n_alphas: int) -> None:
                numbers = n_alphas * chosen.summary.width * chosen.summary.n_targets
                check_answer_size(numbers, "alphas", self._settings)

            check_count(len(query.alphas))
            path = chosen.solver.path(query.alphas or None, query.penalty, check_count)
            best: Fit | LiveFit
            if np.ndim(path.best_alpha):  # each target has its own
                best = chosen.solver.fit(Penalty(path.best_alpha, query.standardize))
            else:
                best = next((f for f in path.fits if f.alpha == path.best_alpha), path.fits[0])
            shown = query.pick(layout, best, "coef" if layout.feature_names else "effect")
            return _context(best, shown) | {
                "path": [_solution(fit, shown) | {"score": fit.score} for fit in path.fits],
                "best_alpha": path.best_alpha,
                "criterion": path.criterion,
                "spectrum": path.spectrum,
                "shrinkage": path.shrinkage,
                "warnings": path.warnings,
            }

        return await self._answer(name, query, solve)

    async def effects(self, name: str, query: EffectsQuery) -> Answer:
        """Return the fit of the selected rows, term by term. Raises as `coefficients` does."""

        def solve(layout: AnyLayout, chosen: Chosen) -> Answer:
            fit = chosen.solver.fit(query.penalty)
            terms = terms_of_fit(fit, layout, stop_if_hung_up)
            check_size = partial(check_answer_size, fewer="terms", settings=self._settings)
            found = effects(terms, query.top, query.columns, query.interval, check_size)
            notes = fit.interval_warnings if query.interval else []
            shape = shape_of(fit.classes)
            return ({"interval": query.interval} if query.interval else {}) | {
                **shape.labels,
                **(shape.quality(fit) if fit.classes else {}),
                "intercept": shape.of_library(found.intercept, 1),
                "terms": [_term(term, shape) for term in found.terms],
                "n_terms": found.n_terms,
                "left_out": list(map(_given_fields, found.left_out)),
                "log_target": chosen.summary.spec.settings.log_target,
                "alpha": fit.alpha,
                "criterion": fit.criterion,
                "method": fit.method,
                "quality": fit.quality,
                "warnings": [*found.warnings, *fit.warnings, *notes],
            }

        return await self._answer(name, query, solve)

    async def outliers(self, name: str, query: OutliersQuery) -> Answer:
        """Return the sampled rows that are predicted worst. Raises as `coefficients` does."""

        def solve(layout: AnyLayout, chosen: Chosen) -> Answer:
            fit = chosen.solver.fit(query.penalty)
            found = fit.outliers(query.top)
            check_answer_size(sum(len(one.row) + 4 for one in found), "rows", self._settings)
            rows = [{k: v for k, v in one._asdict().items() if v is not None} for one in found]
            return shape_of(fit.classes).labels | {
                "rows": rows,
                "n_sampled": fit.n_sampled,
                "alpha": fit.alpha,
                "warnings": fit.warnings,
            }

        return await self._answer(name, query, solve)

    async def contents(self, model: Model, n_rows: int) -> Answer:
        """Return the fields of a model's details that are in its summary or slices, if any are."""
        if not (model.layout and n_rows and (model.is_sliced or not model.layout.feature_names)):
            return {}
        async with self._replay.current(model.name) as view:
            layout = view.model.layout
            found = {"slices": await self._slices.overview(view)} if view.model.is_sliced else {}
            is_empty = isinstance(view, SlicedView) and not view.index.n_rows  # just taken back
            if layout and not layout.feature_names and not is_empty:
                found |= await self._slices.answer(
                    view, Selection(), lambda chosen: profile(chosen.summary, layout)
                )
            return found

    async def _answer(
        self, name: str, query: _Standardize, solve: Callable[[AnyLayout, Chosen], Answer]
    ) -> Answer:
        async with self._replay.current(name) as view:
            layout, default = view.model.layout, view.model.settings.standardize

            def answer(chosen: Chosen) -> Answer:
                assert layout is not None
                if chosen.group is not None and not chosen.summary.weight:
                    raise InputError(
                        f"The chosen rows of group {chosen.group!r:.100} all have a weight of "
                        "zero, so there is nothing to fit. Add rows with a weight, or add pool=."
                    )
                chosen.solver.advise_within(room_for(view, self._settings))
                found, of_columns = solve(layout, chosen), column_warnings(chosen.summary, layout)
                return found | {
                    "targets": layout.targets,
                    "n_rows": chosen.n_rows,
                    "standardize": default if query.standardize is None else query.standardize,
                    "since": chosen.since,
                    "until": chosen.until,
                    "group": chosen.group,
                    "warnings": [*chosen.warnings, *found["warnings"], *of_columns],
                }

            return await self._slices.answer(view, query, answer)


def most_numbers(settings: Settings) -> int:
    """Return how many numbers an answer may hold, each in an array and as JSON text."""
    return settings.max_decoded_bytes // 32


def check_answer_size(
    numbers: int, fewer: str, settings: Settings, *, is_partial: bool = False
) -> None:
    """Raise `TooLarge` if an answer would hold too many numbers. `fewer` names what to reduce.

    A count that `is_partial` is that of the answer so far.
    """
    if numbers > (most := most_numbers(settings)):
        raise TooLarge(
            f"The answer would hold {'at least ' * is_partial}{numbers} numbers, and the limit is "
            f"{most}. Ask for fewer {fewer} at a time, or raise RIDGESTREAM_MAX_DECODED_BYTES.",
            code="answer_too_large",
        )


def _given_fields(result: object) -> Answer:
    return {field: value for field, value in vars(result).items() if value is not None}


def _term(term: TermEffect, shape: Shape) -> Answer:
    fields = _given_fields(term)
    for table in fields.keys() & {"values", "lower", "upper"}:
        fields[table] = shape.of_library(fields[table], 1 + len(term.axes))
    return fields | {"importance": shape.of_library(term.importance, 1)}


def _solution(fit: Fit | LiveFit, shown: Shown) -> Answer:
    shape = shape_of(fit.classes)
    return {
        "coef": shape.each(fit.coef[:, shown.positions]),
        "intercept": shape.each(fit.intercept),
        "alpha": fit.alpha,
        "error_bound": fit.error_bound,
        **shape.quality(fit),
        "df": fit.df,
        "warnings": fit.warnings,
    }


def _context(fit: Fit | LiveFit, shown: Shown) -> Answer:
    shape = shape_of(fit.classes)
    return shape.labels | {
        "features": shown.features,
        "columns": shown.columns,
        "effects": shape.each(np.take(fit.effects, shown.positions, axis=1)),
        "n_features": fit.coef.shape[1],
        "method": fit.method,
        "quality": fit.quality,
    }
